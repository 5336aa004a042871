// Sends each form that has data-api="METHOD /path" to the JSON API, and shows what went wrong.
// Such a form has method="dialog", so that the browser itself sends nothing, not even without this script.
import { SECOND_TAP_MS, callOnce } from "./calling.js";
import { reloadWithDrafts, restoreDrafts } from "./drafts.js";
import { changesOf, isEdit, markSeen } from "./editing.js";
import { leaveAfter, thenLeave, thenStay } from "./leaving.js";
import { freeze, refreshNow } from "./refresh.js";
import { shiftOf } from "./shift.js";
import { _ } from "./texts.js";

const REPLACE = _("Replace what someone else has just saved?");
const saysIn = new WeakMap(), busy = new WeakSet(), lastSent = new WeakMap();

function bodyOf(form, submitter) {
  const body = JSON.parse(form.dataset.body ?? "{}");
  for (const field of form.elements) {
    if ("merge" in field.dataset) Object.assign(body, JSON.parse(field.value));
    else if (!field.name || field.closest("[data-shift]") || (field.type === "submit" && field !== submitter)) continue;
    else if (field.dataset.list) (body[field.dataset.list] ??= []).push(...(field.checked ? [field.value] : []));
    else if (field.type === "checkbox") body[field.name] = field.checked;
    else if (field.value || field.type === "textarea") body[field.name] = field.value;
  }
  if (form.querySelector("[data-shift]")) body.shift = shiftOf(form);
  return body;
}

function editOf(form, submitter) {
  const body = { seen: {}, ...(submitter?.name && { [submitter.name]: submitter.value }) };
  for (const { field, value, seen } of changesOf(form)) {
    const orNull = (text) => (text === "" && field.type === "number" ? null : text);
    [body[field.name], body.seen[field.name]] = [orNull(value), orNull(seen)];
  }
  return body;
}

// A part that goes on refreshing would wipe the note out, so that is put outside it.
function placeOf(form) {
  const isAlive = form.closest("#alarm, #banners, #cards, [data-refresh]");
  return form.closest("[data-says-in]")?.dataset.saysIn ?? (isAlive ? "toast" : undefined);
}

function untell(form) {
  (document.getElementById(saysIn.get(form)) ?? form).querySelector(":scope > .said")?.remove();
}

function tell(form, text, tone) {
  untell(form);
  const note = Object.assign(document.createElement("p"), { className: `said note ${tone}`, role: "alert" });
  note.textContent = text;
  note.dataset.toClose = _("Tap to close.");
  (document.getElementById(saysIn.get(form)) ?? form).append(note);
  note.scrollIntoView({ block: "nearest" });
}

function labelOf(form, name) {
  const texts = [...(form.elements[name]?.labels?.[0]?.childNodes ?? [])].filter((node) => node.nodeType === Node.TEXT_NODE);
  return texts.map((node) => node.data).join("").trim();
}

function inWords(field, value) {
  if (field.type === "datetime-local") return new Date(value).toLocaleString(document.documentElement.lang, { hourCycle: "h23" });
  if (typeof value === "boolean") return value ? _("on") : _("off");
  const words = [...(field.options ?? [])].find((option) => option.value === value)?.text ?? value;
  return value === "" ? _("empty") : _("“{words}”", { words });
}

// It has now been seen, so the next press replaces it. That asks, as it may be a second tap.
function tellOfNewer(form, now, why = _("someone else has just changed this")) {
  refreshNow();
  form.dataset.confirm ??= REPLACE;
  if (!isEdit(form) || Object.keys(now).some((name) => !labelOf(form, name))) {
    const body = JSON.parse(form.dataset.body ?? "{}");
    if (body.seen) form.dataset.body = JSON.stringify({ ...body, seen: { ...body.seen, ...now } });
    return tellAndStay(form, _("Nothing was done: {why}. Look again first.", { why }), "bad");
  }
  const values = Object.entries(now).map(([name, value]) => [name, typeof value === "boolean" ? value : String(value ?? "")]);
  markSeen(form, Object.fromEntries(values));
  const news = values.map(([name, value]) => _("{label} is now: {value}", { label: labelOf(form, name), value: inWords(form.elements[name], value) }));
  tellAndStay(form, _("Nothing was saved: someone else has changed this too. To replace theirs with yours, save again. {news}", { news: news.join("; ") }), "bad");
}

function tellOfFailure(form, { detail, field, now, why }) {
  if (now) return tellOfNewer(form, now, why);
  const label = field && labelOf(form, field);
  tellAndStay(form, _("That did not work: {problem}.", { problem: label ? detail.replace(field, () => label) : detail }), "bad");
}

// For what must be read, and cannot be had again on another page.
function tellAndStay(form, text, tone) {
  tell(form, text, tone);
  thenStay();
}

function isOneOfSeveralAlarms(form) {
  return Boolean(form.closest("#alarm .screen:not(.alone)"));
}

// The next patient's alarm must not slide under a finger that taps twice.
function showDone(form, submitter) {
  freeze(form.closest("#alarm"), SECOND_TAP_MS);
  form.closest(".actions").inert = true;
  submitter.textContent = _("Done");
}

function goTo(form, path) {
  thenLeave(() => {
    busy.add(form); // until the next page has come
    setTimeout(() => busy.delete(form), 10 * SECOND_TAP_MS);
    location.assign(path);
  });
}

async function send(form, submitter) {
  const changed = Object.fromEntries(changesOf(form).map(({ field, value }) => [field.name, value]));
  const body = (isEdit(form) ? editOf : bodyOf)(form, submitter);
  if (isEdit(form) && Object.keys(body).length === 1) return tell(form, _("Saved already: nothing has changed."), "good");
  const result = await callOnce(form.dataset.api, JSON.stringify(body), form.dataset.seconds ?? 20);
  if (!result) return thenStay();
  if (!result.ok) return tellOfFailure(form, result.answer);
  const { answer } = result, filled = (path) => path.replace(/\{(\w+)\}/, (_, key) => answer[key]);
  if (form.dataset.confirm === REPLACE) delete form.dataset.confirm;
  markSeen(form, changed); // the other fields may have taken someone else's change meanwhile
  refreshNow();
  if (form.dataset.show) return tellAndStay(form, answer[form.dataset.show], "good");
  if ("stays" in form.dataset) return;
  if ("download" in form.dataset) {
    const href = URL.createObjectURL(new Blob([answer.content]));
    Object.assign(document.createElement("a"), { href, download: answer.file_name }).click();
    return tellAndStay(form, _("Saved {file}. It holds the device's password.", { file: answer.file_name }), "good");
  }
  if (form.dataset.then) return goTo(form, filled(form.dataset.then));
  if (form.dataset.home && filled(form.dataset.home) !== location.pathname) return goTo(form, filled(form.dataset.home));
  // The live parts follow by themselves, and a reload could turn the sound off.
  if (isOneOfSeveralAlarms(form)) return showDone(form, submitter);
  if (form.closest("#alarm, #banners, #cards")) return;
  if (changesOf(form).length && isEdit(form)) return tell(form, _("Not saved yet."), "warn"); // typed meanwhile
  if (isEdit(form) && "reloads" in form.dataset && "language" in body) return thenLeave(reloadWithDrafts);
  if (isEdit(form)) return tell(form, _("Saved."), "good");
  thenLeave(reloadWithDrafts);
}

async function submit(form, submitter) {
  if (busy.has(form) || (form.dataset.confirm && !confirm(form.dataset.confirm))) return;
  if (isOneOfSeveralAlarms(form)) freeze(form.closest("#alarm"), SECOND_TAP_MS);
  saysIn.set(form, placeOf(form)); // a refresh may replace the form meanwhile
  untell(form);
  if (!isEdit(form)) busy.add(form);
  if (submitter) submitter.disabled = true;
  // An edit's second button waits for its first, and sends what is left, unless that has met someone else's change.
  const confirmed = form.dataset.confirm, inTurn = () => form.dataset.confirm === confirmed && send(form, submitter);
  const sent = Promise.resolve(lastSent.get(form)).then(inTurn).catch(() => tellAndStay(form, _("The server did not answer. Try again."), "bad"));
  lastSent.set(form, sent);
  await leaveAfter(sent.finally(() => busy.delete(form)));
  if (submitter) submitter.disabled = false;
}

// "Saved." must not stand under something that has been typed since.
document.addEventListener("input", ({ target: { form } }) => {
  if (form?.dataset.api && isEdit(form)) form.querySelector(":scope > .said.good")?.remove();
});
document.getElementById("toast").addEventListener("click", ({ currentTarget }) => currentTarget.replaceChildren());

document.addEventListener("submit", (event) => {
  if (!event.target.dataset.api) return;
  event.preventDefault();
  submit(event.target, event.submitter);
});

for (const form of restoreDrafts()) {
  form.closest("details")?.setAttribute("open", "");
  tell(form, _("Not saved yet."), "warn");
}
for (const [form, submitter] of window.earlyPresses ?? []) submit(form, submitter);
delete window.earlyPresses;
document.body.classList.add("has-forms");

document.querySelector("[data-print]")?.addEventListener("click", () => print());

// The demo's link carries its throwaway login after the "#", which is never sent to a server.
const login = document.getElementById("login");
if (login && location.hash.includes(":")) {
  [login.elements.login.value, login.elements.password.value] = location.hash.slice(1).split(":");
  history.replaceState(null, "", location.pathname);
}

const zone = document.querySelector("#setup:not(:has([role=alert])) [name=time_zone]");
const own = Intl.DateTimeFormat().resolvedOptions().timeZone;
if (zone && [...zone.options].some((option) => option.value === own)) zone.value = own;

// Follows the server's stream, shows and sounds the alarm, and alarms itself when the stream stops.
import { sound } from "./siren.js";

const LOST_AFTER_MS = 15000, STALE_AFTER_MS = 5000, MUTE_MS = 5 * 60000;
const [alarm, lost, cards] = ["alarm", "lost", "cards"].map((id) => document.getElementById(id));
const shown = new WeakMap();
let heardAt = Date.now(), serverAheadMs = 0, mutedUntil = 0, holdUntil = 0, stream;

// Replacing a button between press and release would lose the tap, and one in focus its place.
for (const name of ["pointerdown", "pointerup", "pointercancel"]) {
  document.addEventListener(name, () => {
    if (name === "pointerdown") holdUntil = Date.now() + 3000;
    else holdUntil = Date.now() + 100;
  });
}
function put(element, html) {
  if (!element || shown.get(element) === html || Date.now() < holdUntil) return;
  const stops = () => [...element.querySelectorAll("a, button")];
  const focused = stops().indexOf(document.activeElement);
  shown.set(element, html);
  element.innerHTML = html;
  if (element !== alarm) stops()[focused]?.focus({ preventScroll: true });
}

function listen() {
  stream?.close();
  stream = new EventSource(cards ? `/live?search=${encodeURIComponent(cards.dataset.search)}` : "/live");
  stream.onmessage = ({ data }) => {
    const state = JSON.parse(data);
    if (state.healthy) heardAt = Date.now();
    serverAheadMs = 1000 * state.now - Date.now();
    put(document.getElementById("banners"), state.banners);
    if (state.alarm && state.alarm !== shown.get(alarm)) mutedUntil = 0; // "quiet" never covers news
    put(alarm, state.alarm || "");
    put(cards, state.cards);
    draw();
  };
}

function show(dialog, wanted) {
  if (wanted && !dialog.open) dialog.showModal();
  if (!wanted && dialog.open) dialog.close();
}

function draw() {
  const silence = Date.now() - heardAt;
  const isLost = silence > LOST_AFTER_MS && Date.now() > mutedUntil;
  if (silence < STALE_AFTER_MS) mutedUntil = 0;
  // While the server is away the alarm stays in view; "quiet" then silences it too.
  const screen = Date.now() > mutedUntil && alarm.querySelector(".screen");
  show(alarm, screen);
  show(lost, isLost);
  document.body.classList.toggle("stale", silence > STALE_AFTER_MS);
  if (silence > LOST_AFTER_MS) put(document.getElementById("banners"), '<p class="banner bad">No connection to the server.</p>');
  sound(screen && screen.classList.contains("seizure") ? "seizure" : screen || isLost ? "technical" : undefined);
  for (const timer of document.querySelectorAll("[data-since]")) {
    const seconds = Math.max(0, Math.floor((Date.now() + serverAheadMs) / 1000 - timer.dataset.since));
    timer.textContent = `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
  }
}

// Parts that change slowly are taken from a fresh copy of the page.
async function refresh() {
  const parts = document.querySelectorAll("[data-refresh]");
  const stale = Date.now() - heardAt > STALE_AFTER_MS;
  if (stale) listen();
  if (!stale && (!parts.length || document.hidden)) return;
  const response = await fetch(location.href, { signal: AbortSignal.timeout(15000) });
  document.getElementById("lost-login").hidden = !response.redirected;
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
  for (const part of parts) {
    const html = fresh.getElementById(part.id)?.innerHTML;
    if (html && !part.querySelector(".said")) put(part, html);
  }
  draw();
}

for (const dialog of [alarm, lost]) dialog.addEventListener("cancel", (event) => event.preventDefault());
document.getElementById("lost-mute").addEventListener("click", () => {
  mutedUntil = Date.now() + MUTE_MS;
  draw();
});
listen();
setInterval(draw, 500);
setInterval(() => refresh().catch(() => {}), 3000);

// Asks the server for news, shows and sounds the alarms, and alarms itself when no answer comes.
import { isLeaving } from "./leaving.js";
import { put, setServerTime } from "./refresh.js";
import { sound } from "./siren.js";
import { _ } from "./texts.js";

const LOST_AFTER_MS = 15000, STALE_AFTER_MS = 5000, MUTE_MS = 5 * 60000, BOARD_EVERY_MS = 3000;
const [alarm, lost, cards, banners] = ["alarm", "lost", "cards", "banners"].map((id) => document.getElementById(id));
const LOST_BANNER = Object.assign(document.createElement("p"), { className: "banner bad", textContent: _("No connection to the server.") }).outerHTML;
const known = new Set();
let heardAt = Date.now(), boardAt = -Infinity, mutedUntil = 0, isAsking = false;

function meta(name) {
  return document.querySelector(`meta[name=${name}]`);
}

// What is on this page is no longer theirs to see. A button that they have pressed decides first.
function leave(path) {
  if (!isLeaving()) location.replace(path);
}

// The warning covers the page, so it takes along the clock and the plan of a seizure.
function showLost() {
  const place = document.querySelector(":is(#alarm, main) .timer[data-since]")?.closest("section, article, .card");
  const kept = [place?.querySelector(".timer[data-since]"), place?.querySelector(".aid:has(.plan)")];
  document.getElementById("lost-seizure").replaceChildren(...kept.filter(Boolean).map((part) => part.cloneNode(true)));
  lost.showModal();
}

async function ask() {
  const isBoardDue = !cards?.querySelector(".board") || Date.now() - boardAt > BOARD_EVERY_MS;
  const wantsCards = cards && !document.hidden && isBoardDue;
  const query = new URLSearchParams({ patient: meta("patient").content, ...(wantsCards && { search: cards.dataset.search }) });
  const response = await fetch(`/live/state?${query}`, { signal: AbortSignal.timeout(STALE_AFTER_MS * 2) });
  const state = await response.json();
  if (response.status === 401) return leave(`/login?ended=1&next=${encodeURIComponent(location.pathname)}`);
  if (response.status === 404 || (response.ok && state.viewer !== meta("viewer").content)) return leave("/");
  if (!response.ok) return;
  meta("csrf").content = state.csrf; // they may have logged in again, in another tab
  if (state.healthy) heardAt = Date.now();
  if (wantsCards) boardAt = Date.now();
  setServerTime(state.now + Number(response.headers.get("X-Age")));
  put(banners, state.banners);
  put(alarm, state.alarm || "");
  put(cards, state.cards);
}

// The alarms stand above the page and do not block it, so a new one is brought into view.
function showNews() {
  const news = [...alarm.querySelectorAll("[data-alert]")].filter((screen) => !known.has(screen.dataset.alert));
  for (const screen of news) known.add(screen.dataset.alert);
  if (!news.length) return;
  mutedUntil = 0; // "quiet" never covers news
  document.getElementById("alarm-title").focus({ preventScroll: true });
  scrollTo(0, 0);
}

function draw() {
  const silence = Date.now() - heardAt;
  if (silence < STALE_AFTER_MS) mutedUntil = 0;
  alarm.hidden = !alarm.firstElementChild;
  showNews();
  // While the server is away the alarms stay in view; "quiet" then silences them too.
  const isMuted = Date.now() < mutedUntil, isLost = silence > LOST_AFTER_MS && !isMuted;
  if (isLost && !lost.open) showLost();
  if (!isLost && lost.open) lost.close();
  if (!isLost) document.getElementById("lost-seizure").replaceChildren();
  document.body.classList.toggle("stale", silence > STALE_AFTER_MS);
  if (silence > LOST_AFTER_MS) put(banners, LOST_BANNER);
  const isSounding = !alarm.hidden && !isMuted;
  sound(isSounding && alarm.querySelector(".seizure") ? "seizure" : isSounding || isLost ? "technical" : undefined);
}

async function tick() {
  draw();
  if (isAsking) return;
  isAsking = true;
  await ask().catch(() => {});
  isAsking = false;
  draw();
}

lost.addEventListener("cancel", (event) => event.preventDefault());
document.getElementById("lost-mute").addEventListener("click", () => {
  mutedUntil = Date.now() + MUTE_MS;
  draw();
});
document.addEventListener("visibilitychange", tick);
const pulse = new Worker("/static/pulse.js");
pulse.onmessage = tick;
pulse.onerror = () => setInterval(tick, 1000);
tick();
document.body.classList.add("has-live");

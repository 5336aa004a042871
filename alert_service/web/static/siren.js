// The page's sound. A browser plays none until the person has touched the page.

const audio = new AudioContext();
const TONES = { seizure: [988, 784, 988, 784], technical: [523, 392] };
let playing = null;

// One looped buffer, since a background tab's timers are slowed but its audio is not.
function loop(tones) {
  const rate = audio.sampleRate, step = rate / 5;
  const buffer = audio.createBuffer(1, step * (tones.length > 2 ? 6 : 12), rate);
  const samples = buffer.getChannelData(0);
  for (let i = 0; i < tones.length * step; i++) {
    const swell = Math.min(1, 8 * Math.sin((Math.PI * (i % step)) / step));
    samples[i] = 0.8 * swell * Math.sin((2 * Math.PI * tones[Math.floor(i / step)] * i) / rate);
  }
  const source = new AudioBufferSourceNode(audio, { buffer, loop: true });
  source.connect(audio.destination);
  source.start();
  return source;
}

export function sound(kind) {
  if (kind !== playing?.kind) {
    playing?.source.stop();
    playing = kind ? { kind, source: loop(TONES[kind]) } : null;
  }
  const on = audio.state === "running";
  for (const button of document.querySelectorAll("[data-sound]")) button.hidden = on;
  document.body.dataset.sounding = (on && kind) || "";
  if (kind && on) navigator.vibrate?.(400);
}

function wake() {
  if (navigator.audioSession) navigator.audioSession.type = "playback"; // past an iPhone's mute switch
  audio.resume();
  navigator.wakeLock?.request("screen").catch(() => {});
}
for (const name of ["click", "keydown", "visibilitychange"]) document.addEventListener(name, wake);
wake();

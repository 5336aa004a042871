// Draws an event's EEG, and lets a tap correct the onset.

const panel = document.getElementById("eeg");
const [status, canvas, slider] = ["[role=status]", "canvas", "input"].map((name) => panel.querySelector(name));
const { onset_offset_seconds: onset, duration_seconds: duration } = document.getElementById("verdict").elements;
const MARGIN = 62, AXIS = 24;
let clip, trace, spacing, seconds = innerWidth < 600 ? 15 : 30;

// Times count from the detection.
const left = () => Number(slider.value) - seconds / 2;
const xOf = (time) => MARGIN + ((time - left()) / seconds) * (canvas.clientWidth - MARGIN);

function draw() {
  const row = Math.max(30, Math.min(80, 320 / trace.lines.length));
  const width = canvas.clientWidth, height = row * trace.lines.length;
  canvas.width = width * devicePixelRatio;
  canvas.height = (height + AXIS) * devicePixelRatio;
  const pen = canvas.getContext("2d");
  const colour = (name) => getComputedStyle(canvas).getPropertyValue(`--${name}`);
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "13px system-ui";

  const start = Number(onset.value), end = duration.value ? start + Number(duration.value) : clip.event_seconds;
  pen.fillStyle = colour("warn-fill");
  pen.fillRect(xOf(start), 0, xOf(end) - xOf(start), height);
  const step = Math.max(1, 5 * Math.round(seconds / 25));
  for (let time = Math.ceil(left() / step) * step; time < left() + seconds; time += step) {
    pen.fillStyle = colour("line");
    pen.fillRect(xOf(time), 0, 1, height);
    pen.fillStyle = colour("quiet");
    if (xOf(time) > MARGIN + 8) pen.fillText(`${time} s`, xOf(time) - 8, height + 17);
  }
  const rate = trace.sampling_frequency, first = Math.max(0, Math.floor((left() + clip.event_offset_seconds) * rate));
  pen.strokeStyle = colour("ink");
  pen.lineWidth = 0.8;
  trace.lines.forEach(({ samples_uv: samples }, index) => {
    pen.beginPath();
    for (let i = first; i < Math.min(samples.length, first + seconds * rate); i++) {
      pen.lineTo(xOf(i / rate - clip.event_offset_seconds), row * (index + 0.5 - samples[i] / spacing));
    }
    pen.stroke();
  });
  pen.fillStyle = colour("bad");
  pen.fillRect(xOf(start) - 1, 0, 2, height);
  pen.fillText(onset.value ? "onset" : "detected", xOf(start) + 5, 13);
  pen.clearRect(0, 0, MARGIN, height + AXIS);
  pen.fillStyle = colour("quiet");
  trace.lines.forEach(({ channel }, index) => pen.fillText(channel, 4, row * (index + 0.5) + 4, MARGIN - 8));
}

async function load() {
  const response = await fetch(panel.dataset.url).catch(() => null);
  const answer = await response?.json().catch(() => null);
  if (!response?.ok) {
    status.textContent = `No EEG yet: ${answer?.detail ?? "the server did not answer"}. A device sends it once the event has ended.`;
    return setTimeout(load, 3000);
  }
  ({ clip, trace } = answer);
  const sizes = trace.lines.flatMap((line) => line.samples_uv.filter((_, i) => i % 7 === 0).map(Math.abs)).sort((a, b) => a - b);
  spacing = Math.max(50, 50 * Math.ceil((2.2 * sizes[Math.floor(0.99 * sizes.length)]) / 50));
  status.textContent = `Rows are ${spacing} µV apart.`;
  slider.min = -clip.event_offset_seconds;
  slider.max = clip.sample_count / clip.sampling_frequency - clip.event_offset_seconds;
  slider.value = Number(onset.value);
  canvas.parentElement.hidden = false;
  for (const input of [slider, onset, duration]) input.addEventListener("input", draw);
  addEventListener("resize", draw);
  canvas.addEventListener("click", ({ offsetX }) => {
    onset.value = (left() + (Math.max(0, offsetX - MARGIN) / (canvas.clientWidth - MARGIN)) * seconds).toFixed(1);
    draw();
  });
  for (const button of panel.querySelectorAll("[data-zoom]")) {
    button.addEventListener("click", () => {
      seconds = Math.max(4, Math.min(480, seconds * button.dataset.zoom));
      draw();
    });
  }
  draw();
}
load();

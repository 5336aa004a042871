// The night's strip: its zoom, the times under it, and what a tap means.

const NEAR_PIXELS = 14;

// `open` gets the tap's time, and the link of the alarm or warning that it was on, if any.
export function followStrip(open) {
  const strip = document.getElementById("strip"), scroller = strip.querySelector(".scroller"), svg = scroller.firstElementChild;
  const [start, end] = [strip.dataset.start, strip.dataset.end].map(Number);
  let zoom = 1;

  function thinTimes() {
    const times = [...svg.querySelectorAll("text")], edges = svg.getBoundingClientRect();
    if (!times.length) return;
    const needed = (1.5 * times[0].getBoundingClientRect().width * times.length) / edges.width;
    const every = [1, 2, 3, 4, 6, 12, 24, 48].find((count) => count >= needed) ?? times.length;
    const roundest = Math.max(0, times.findIndex((time) => time.textContent.endsWith(":00")));
    times.forEach((time, index) => {
      const box = time.getBoundingClientRect(), fits = box.left >= edges.left && box.right <= edges.right;
      time.classList.toggle("shown", fits && (index - roundest) % every === 0);
    });
  }

  for (const button of strip.querySelectorAll("[data-widen]")) {
    button.addEventListener("click", () => {
      const middle = (scroller.scrollLeft + scroller.clientWidth / 2) / svg.clientWidth;
      zoom = Math.max(1, Math.min(27, Math.round(zoom * button.dataset.widen)));
      svg.style.width = `${100 * zoom}%`;
      scroller.scrollLeft = middle * svg.clientWidth - scroller.clientWidth / 2;
      thinTimes();
    });
  }
  svg.addEventListener("click", ({ clientX, clientY }) => {
    const edges = svg.getBoundingClientRect();
    // A warning is caught only in its own row, or a restless night would leave nowhere else to tap.
    const kinds = clientY < edges.top + 0.2 * edges.height ? ".alarm, .false, .warning" : ".alarm";
    const near = [...svg.querySelectorAll(kinds)].reverse().map((mark) => {
      const box = mark.getBoundingClientRect();
      return { link: mark.dataset.link, distance: Math.max(box.left - clientX, clientX - box.right, 0) };
    }).filter(({ distance }) => distance <= NEAR_PIXELS).sort((a, b) => a.distance - b.distance);
    open(start + ((clientX - edges.left) / edges.width) * (end - start), near[0]?.link);
  });
  new ResizeObserver(thinTimes).observe(scroller);
}

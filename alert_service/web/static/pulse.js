// A worker that ticks every second. A page's own timers slow to one a minute in a background tab.
setInterval(() => postMessage(null), 1000);

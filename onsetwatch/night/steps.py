"""Which steps of a time line a summary tells of. It needs no NumPy."""

import math
from collections.abc import Iterable

from onsetwatch.interval import Interval
from onsetwatch.v1.device_pb2 import Summary

STEP_SECONDS = 10
"""On the server. Steps begin at its multiples, so that every span counts the same ones."""


def covered(start: float, summary: Summary, step_seconds: float = STEP_SECONDS) -> Interval:
    """With some slack, as a summary's start is known only to a second or so."""
    seconds = len(summary.watches) * summary.step_seconds
    return Interval(start, start + seconds).widened(step_seconds / 4)


def nearest_step(seconds: float, step_seconds: float = STEP_SECONDS) -> int:
    """Halves go up. `round` would take them either way, by where the counting began."""
    return math.floor(seconds / step_seconds + 0.5)


def watched_steps(span: Interval, summaries: Iterable[tuple[float, Summary]]) -> int:
    """A bit for each step that a `Night` counts as watched. The span is of whole steps."""
    watched, count = 0, round(span.duration / STEP_SECONDS)
    for start, summary in summaries:
        its, watches = covered(start, summary), summary.watches[:]
        first = max(0, nearest_step(its.start - span.start))
        stop = min(nearest_step(its.end - span.start), count)
        if first < stop and min(watches) >= Summary.WATCH_WATCHED:
            watched |= (1 << stop) - (1 << first)
            continue
        for step in range(first, stop):
            source = (span.start + (step + 0.5) * STEP_SECONDS - start) / summary.step_seconds
            if watches[int(min(max(source, 0), len(watches) - 1))] >= Summary.WATCH_WATCHED:
                watched |= 1 << step
    return watched

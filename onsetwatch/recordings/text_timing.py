"""The rate and the gaps of a text file, from times that may be rounded or come in bursts."""

import numpy as np

from onsetwatch.blocks import Floats
from onsetwatch.errors import RecordingError
from onsetwatch.recordings.text_layout import Layout

_USUAL_HZ = (
    100,
    125,
    128,
    160,
    200,
    220,
    240,
    250,
    256,
    500,
    512,
    1000,
    1024,
    2000,
    2048,
    4000,
    4096,
    8000,
)
_MAX_GAPS = 100_000
_BURST_SECONDS = 2
_DAY = 86400


class Timing:
    def __init__(self, layout: Layout) -> None:
        column = layout.time_column
        self._described = (
            "" if column is None else f"{layout.names[column]} {layout.units[column]}".lower()
        )
        self._rows = 0
        self._last: tuple[int, float] | None = None
        self._jump: float | None = None
        self._gaps: list[tuple[int, float, int]] = []
        self._span = 0.0
        self._steps = 0
        self._magnitude = 0.0

    def add(self, times: Floats) -> None:
        rows = self._rows + np.flatnonzero(~np.isnan(times))
        self._rows += len(times)
        times = times[~np.isnan(times)]
        if self._last:
            rows, times = np.r_[self._last[0], rows], np.r_[self._last[1], times]
        if len(times):
            self._last, self._magnitude = (int(rows[-1]), float(times[-1])), abs(float(times[-1]))
        steps, counts = np.diff(times), np.diff(rows)
        steps[(steps < 60 - _DAY) & (steps > -_DAY)] += _DAY  # a time of day, at midnight
        if self._jump is None and steps.any():
            # Well past the jitter of this file's own clock.
            self._jump = 3 * float(np.percentile(np.abs(steps[steps != 0]), 99, method="lower"))
        jumps = np.abs(steps) > (self._jump or np.inf)
        self._span += float(steps[~jumps].sum())
        self._steps += int(counts[~jumps].sum())
        for index in np.flatnonzero(jumps & (steps > 0)):
            self._gaps.append((int(rows[index + 1]), float(steps[index]), int(counts[index])))
        if len(self._gaps) > _MAX_GAPS:
            raise RecordingError(f"its time column jumps more than {_MAX_GAPS} times")

    def _seconds_in_unit(self) -> float | None:
        """Only one of seconds, milliseconds and microseconds can give a rate within the limits."""
        if self._span <= 0 or not self._steps:
            return None
        step = self._span / self._steps
        if "ms" in self._described.replace("_", " ").split() or "milli" in self._described:
            return 1e-3
        if step == 1 and self._magnitude < 1e11:  # it counts samples
            return None
        return 1 if step < 0.11 else 1e-3 if step < 110 else 1e-6

    def sampling_frequency(self) -> float:
        if (unit := self._seconds_in_unit()) is None:
            raise RecordingError(
                "neither its header nor a time column gives the sampling frequency; pass --rate"
            )
        rate = self._steps / (self._span * unit)
        nearest = min(_USUAL_HZ, key=lambda usual: abs(usual - rate))
        return float(nearest) if abs(nearest - rate) < 0.005 * rate else round(rate, 2)

    def gaps(self, rate: float) -> tuple[list[int], list[float]]:
        """The rows that follow a gap, and the gaps in seconds."""
        unit = self._seconds_in_unit() or 1 / rate
        # Times of arrival, as OpenBCI's are, stall and then catch up without losing a sample.
        in_bursts = (self._jump or 0) * unit * rate > 5
        least = _BURST_SECONDS if in_bursts else 1 / rate
        found = [(row, step * unit - count / rate) for row, step, count in self._gaps]
        found = [(row, seconds) for row, seconds in found if seconds >= least]
        return [row for row, _ in found], [seconds for _, seconds in found]

"""Follows a stream's stamps and counter from its first row to its last, in bounded memory.

A gap is a lasting rise in how late the stamps are. A stall that is made up for loses nothing.

Lost packets become gaps. They are found from the packets' counter, or from a lasting jump in the
stamps. Stamps that stall and then catch up within 5 s are no loss. Some programs stamp a packet
when it arrives and have no counter; there a brief loss may be missed, or put a little off its
place. A note says so if the time is then out by over 2 s.

If a time of day goes back by over 72 minutes, it is taken to have passed midnight.
"""

from array import array
from dataclasses import dataclass

import numpy as np

from onsetwatch.blocks import Floats, Ints
from onsetwatch.errors import RecordingError
from onsetwatch.limits import MAX_RECORDING_SECONDS, check_signal
from onsetwatch.recordings.timing.cadence import Cadence, find_cadence
from onsetwatch.recordings.timing.counter import SampleCounter
from onsetwatch.recordings.timing.gaps import Gaps
from onsetwatch.text.numbers import in_digits

_LEARNING_ROWS = 2**16
_CATCH_UP_SECONDS = 5
_SURE_SECONDS = 2  # at the very end, a shorter stall may have been about to catch up
_MAX_GAPS = 2_000_000
_UNITS = {1: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}


@dataclass(frozen=True)
class Expected:
    """What is known before the stamps are read."""

    rate: float | None = None
    rate_from: str = "its header"
    usual_rates: tuple[float, ...] = ()
    """Those of the headset, the likeliest first."""
    unit_seconds: float | None = None
    if_too_slow: str = ""
    """What to tell the user whose rows are too far apart to be EEG."""


class Timeline:
    def __init__(self, expected: Expected) -> None:
        self._expected = expected
        self.rate = 0.0
        self.notes: list[str] = []
        self.assumptions: list[str] = []
        self._waiting: list[tuple[Floats, Floats]] = []
        self._cadence: Cadence | None = None
        self._counter: SampleCounter | None = None
        self._unit_seconds = self._period = 1.0
        self._rows = self._counted_lost = 0
        self._last_count = np.nan
        self._gap_rows, self._gap_samples = array("q"), array("q")
        # The stamped rows that are still needed: their rows, samples' numbers and stamps.
        self._recent = np.empty((3, 0))
        self._judged = self._after_gap = 0
        self._first_stamp: float | None = None
        self._set_back = False

    def add(self, stamps: Floats, counts: Floats) -> None:
        """Each has NaN where a row gives none."""
        self._waiting.append((stamps, counts))
        if sum(len(stamps) for stamps, _ in self._waiting) >= _LEARNING_ROWS:
            self._take_waiting(is_last=False)

    def finish(self) -> Gaps:
        self._take_waiting(is_last=True)
        gaps = Gaps(np.array(self._gap_rows, np.int64), np.array(self._gap_samples, np.int64))
        self.notes += gaps.notes(self.rate)
        if self._set_back:
            self.notes.append("its time goes back; the samples are taken as following on")
        elif self._cadence and self._first_stamp is not None:
            row, _, stamp = self._recent[:, -1]
            span = (stamp - self._first_stamp) * self._unit_seconds
            filled = gaps.index_of(int(row)) / self.rate
            if abs(span - filled) > _SURE_SECONDS + self._cadence.packet_rows / self.rate:
                self.notes.append(
                    f"its stamps span {span:.0f} s and its samples {filled:.0f} s, so times of day "
                    "may be off by the difference"
                )
        return gaps

    def _take_waiting(self, *, is_last: bool) -> None:
        stamps, counts = np.concatenate([np.empty((2, 0)), *map(np.array, self._waiting)], axis=1)
        self._waiting = []
        if np.any(stamps > 1e9):  # among times since 1970, a zero stands for none
            stamps[stamps == 0] = np.nan
        if not self.rate:
            self._learn(stamps, counts)
        rows = self._rows + np.arange(len(stamps))
        self._rows += len(stamps)
        indices = rows + self._count_losses(rows, counts)
        if self._cadence:
            stamped = np.array([rows, indices, stamps])[:, ~np.isnan(stamps)]
            self._recent = np.concatenate([self._recent, stamped], axis=1)
            self._find_gaps(self._cadence, is_last=is_last)
        if len(self._gap_rows) > _MAX_GAPS:
            raise RecordingError(f"it has more than {_MAX_GAPS} gaps")

    def _learn(self, stamps: Floats, counts: Floats) -> None:
        stamped = ~np.isnan(stamps)
        rows = np.arange(len(stamps))
        cadence = find_cadence(rows[stamped], stamps[stamped])
        if not (cadence and cadence.is_even) and (counter := SampleCounter.learn(counts)):
            self._counter = counter
            indices = rows + np.cumsum([0, *counter.lost_before(counts)])
            cadence = find_cadence(indices[stamped], stamps[stamped])
        unit = self._unit(cadence, stamps[stamped]) if cadence else None
        self.rate = self._choose_rate(cadence, unit)
        check_signal(1, self.rate)
        if cadence:
            self._cadence, self._unit_seconds = cadence, unit or 1 / self.rate
            self._first_stamp = stamps[stamped][0] - rows[stamped][0] * cadence.period
            nominal = 1 / (self.rate * self._unit_seconds)
            # Stamps of arrival hide brief losses in their mean, so the known rate is better.
            is_near = 0.98 < cadence.period / nominal < 2
            self._period = nominal if is_near and not cadence.is_regular else cadence.period
            if unit and unit != 1 and not self._expected.unit_seconds:
                self.assumptions.append(f"its times are in {_UNITS[unit]}")
        if self._counter:
            self.assumptions.append("where its counter skips, samples were lost")

    def _unit(self, cadence: Cadence, stamps: Floats) -> float | None:
        """Only one unit can give a rate within the limits. None if the stamps count samples."""
        if self._expected.unit_seconds:
            return self._expected.unit_seconds
        if cadence.period == 1 and abs(stamps[0]) < 1e11:
            return None
        return next((unit for unit in _UNITS if cadence.period * unit < 0.11), 1)

    def _choose_rate(self, cadence: Cadence | None, unit: float | None) -> float:
        expected = self._expected
        measured = cadence.rate(unit) if cadence and unit else None
        if measured and measured < 20 and expected.if_too_slow:
            raise RecordingError(
                f"it has a row every {in_digits(round(1 / measured, 2))} s, {expected.if_too_slow}"
            )
        if expected.rate:
            self.assumptions.append(
                f"the rate, {in_digits(expected.rate)} Hz, is from {expected.rate_from}"
            )
            return expected.rate
        usual = expected.usual_rates
        if cadence and measured:
            near = [rate for rate in usual if abs(rate - measured) < 0.015 * rate]
            may_be_losses = usual and not cadence.is_even and 0.5 < measured / usual[0] < 1.1
            if not near and not may_be_losses:
                self.assumptions.append(f"the rate, {in_digits(measured)} Hz, is from its stamps")
                if usual:
                    self.notes.append(
                        f"its stamps give {in_digits(measured)} Hz, "
                        f"and this headset {in_digits(usual[0])} Hz; "
                        "samples may have been lost, and the stamps smoothed over them"
                    )
                return measured
            usual = (*near, *usual)
        if not usual:
            raise RecordingError(
                "neither its header nor a time column gives the sampling frequency; pass --rate"
            )
        self.assumptions.append(f"the rate, {in_digits(usual[0])} Hz, is this headset's")
        return float(usual[0])

    def _count_losses(self, rows: Ints, counts: Floats) -> Ints:
        """How many samples the counter has missed up to each row."""
        lost: Ints = np.zeros(len(rows), np.int64)
        if self._counter and len(rows):
            lost = self._counter.lost_before(np.concatenate([[self._last_count], counts]))
            self._last_count = counts[-1]
            self._gap_rows.extend(rows[lost > 0].tolist())
            self._gap_samples.extend(lost[lost > 0].tolist())
            self._check_length(lost.sum(dtype=np.float64))
        before, self._counted_lost = self._counted_lost, self._counted_lost + int(lost.sum())
        return before + np.cumsum(lost)

    def _find_gaps(self, cadence: Cadence, *, is_last: bool) -> None:
        rows, indices, stamps = self._recent
        window = round(max(_CATCH_UP_SECONDS * self.rate, 2 * cadence.packet_rows))
        lateness = stamps - stamps[:1] - (indices - indices[:1]) * self._period
        least_ahead = _least_ahead(lateness, window)
        least = cadence.least_gap(self._period, self._unit_seconds)
        if self._counter:  # it has found the brief ones
            least = max(least, 0.2 / self._unit_seconds)
        sure = _SURE_SECONDS / self._unit_seconds
        self._set_back |= bool(np.any(np.diff(stamps) < -sure))
        unsure_from = len(rows) - (cadence.packet_rows - 1 if cadence.is_regular else window / 2)
        stop = len(rows) if is_last else max(self._judged, len(rows) - window)
        rises = np.flatnonzero(least_ahead[1:] - lateness[:-1] > least / 3) + 1
        for at in rises.tolist():
            if not self._judged <= at < stop:
                continue
            before = lateness[max(self._after_gap, at - window) : at].min()
            gap = min(least_ahead[at] - before, lateness[at] - lateness[at - 1])
            if gap >= (least if at < unsure_from else max(least, sure)):
                self._check_length(gap * self._unit_seconds * self.rate)
                self._gap_rows.append(int(rows[at]))
                self._gap_samples.append(max(1, round(gap * self._unit_seconds * self.rate)))
                self._after_gap = at
        spent = max(0, stop - window)
        self._recent = self._recent[:, spent:]
        self._judged, self._after_gap = stop - spent, max(0, self._after_gap - spent)

    def _check_length(self, lost_samples: float) -> None:
        if lost_samples > MAX_RECORDING_SECONDS * self.rate:
            raise RecordingError("its times span more than a year")


def _least_ahead(values: Floats, window: int) -> Floats:
    """The least of each value and those within `window` after it, by doubling the reach."""
    least, reach = values.copy(), 1
    while reach < min(window, len(values)):
        shift = min(reach, window - reach)
        least[:-shift] = np.minimum(least[:-shift], least[shift:])
        reach += shift
    return least

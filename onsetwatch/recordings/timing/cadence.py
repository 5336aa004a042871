"""What the first stamps of a stream show: their unit, the rate, and how far they can be trusted.

A device's own stamps are even but for rounding. A phone's or a computer's give the time of
arrival: they come in packets, stall, and catch up.
"""

import math
from dataclasses import dataclass

import numpy as np

from onsetwatch.blocks import Floats, Ints

_USUAL_HZ = {100, 160, 200, 220, 240}
_USUAL_HZ |= {125, 250, 500, 1000, 2000, 4000, 8000} | {128, 256, 512, 1024, 2048, 4096}
_LEAST_JITTERY_GAP_SECONDS = 0.02


@dataclass(frozen=True)
class Cadence:
    period: float
    """From one sample to the next, in the stamps' unit."""
    mean_period: float
    """The same, with brief losses spread over the samples."""
    packet_rows: float
    spread: float
    """Of the steps between packets that are on time."""
    is_regular: bool
    """Whether a late packet is hardly ever made up for by an early one."""

    @property
    def is_even(self) -> bool:
        return self.is_regular and self.packet_rows < 2

    def least_gap(self, period: float, unit_seconds: float) -> float:
        """Less may be rounding or jitter. In the stamps' unit."""
        least = 0.6 * self.packet_rows * period
        if self.packet_rows < 2:
            least = max(least, 5 * self.spread)
        return least if self.is_regular else max(least, _LEAST_JITTERY_GAP_SECONDS / unit_seconds)

    def rate(self, unit_seconds: float) -> float:
        """Stamps are too coarse to tell 256 Hz from 255.9, so a usual rate nearby is taken."""
        usual, mean = (1 / (period * unit_seconds) for period in (self.period, self.mean_period))
        rate = usual if self.is_regular else mean
        return _usual_rate(usual) or _usual_rate(mean) or round(rate, 2) or rate


def _usual_rate(rate: float) -> float | None:
    nearest = min(_USUAL_HZ, key=lambda hz: abs(hz - rate))
    return float(nearest) if abs(nearest - rate) < 0.005 * rate else None


def _is_usual(period: float) -> bool:
    return any(_usual_rate(per_second / period) for per_second in (1, 1e3, 1e6, 1e9))


def find_cadence(indices: Ints, stamps: Floats) -> Cadence | None:
    """`indices` are the samples' numbers. None if the stamps do not advance."""
    steps, counts = np.diff(stamps), np.diff(indices)
    if not steps.any():
        return None
    mean_period = _mean_period(steps, counts)
    if not mean_period > 1e-12:
        return None
    starts = np.flatnonzero(steps > 0.35 * mean_period * counts) + 1
    if len(starts) < 3:
        return Cadence(mean_period, mean_period, float(np.ptp(indices)), 0, False)
    packet_rows = float(np.median(np.diff(indices[starts])))
    if packet_rows >= 2:
        steps, counts = np.diff(stamps[starts]), np.diff(indices[starts])
    periods = steps / counts
    usual = float(np.percentile(periods, 40, method="lower"))  # nearly half may follow a loss
    # Rounding to a whole unit makes steps of 2 and 3, or of 1 and 2, where they are even.
    early, late = periods < 0.499 * usual, periods > 1.501 * usual
    is_one_digit = usual > 1e-12 and abs(math.log10(usual) - round(math.log10(usual))) < 1e-3
    if is_one_digit and packet_rows < 2 and np.mean(late & (periods < 2.01 * usual)) > 0.05:
        late = periods > 2.01 * usual
    if usual > 1e-12 and early.sum() <= 0.2 * late.sum():
        on_time = ~(early | late)
        period = float(steps[on_time].sum() / counts[on_time].sum())
        spread = float(np.std(steps[on_time] - counts[on_time] * period))
        # Or else its stamps run a little fast, and are put right now and then.
        if _is_usual(period) or not _is_usual(mean_period):
            return Cadence(period, mean_period, packet_rows, spread, True)
    period = _period_of_the_earliest(indices, stamps, mean_period, packet_rows)
    return Cadence(period, mean_period, packet_rows, 0, False)


def _mean_period(steps: Floats, counts: Ints) -> float:
    """Leaves out long gaps, but not the waits between bursts."""
    jumps = np.abs(steps) > 3 * np.percentile(np.abs(steps[steps != 0]), 99, method="lower")
    mean = float(steps[~jumps].sum() / counts[~jumps].sum())
    wait = float(np.median(steps[jumps])) if jumps.sum() >= 5 else 0
    if wait * jumps.sum() > 4 * abs(steps[~jumps].sum()) and not (mean > 1e-12 and _is_usual(mean)):
        jumps = np.abs(steps) > 3 * wait
        return float(steps[~jumps].sum() / counts[~jumps].sum())
    return mean


def _period_of_the_earliest(
    indices: Ints, stamps: Floats, mean: float, packet_rows: float
) -> float:
    """Delay only ever adds, so the least delayed stamp in each stretch shows the true pace."""
    size = int(max(256, 8 * packet_rows))
    stretches = len(stamps) // size
    if stretches < 5:
        return mean
    earliest = (stamps - indices * mean)[: stretches * size].reshape(-1, size).min(axis=1)
    drift = np.median(np.diff(earliest) / np.diff(indices[::size][:stretches]))
    return float(mean + drift) if abs(drift) < mean / 2 else mean

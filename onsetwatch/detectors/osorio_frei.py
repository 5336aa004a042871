"""The Osorio-Frei detector, generic or adapted (Haas, Frei and Osorio 2007, appendix 1).

From "Strategies for adapting automated seizure detection algorithms". It filters the EEG, and
alarms when the power of the last 2 s is 22 times that of the last half hour. The generic filter is
a wavelet, and needs no tuning.

Adapting it tries 48 filter designs at 8 percentiles of the power, and keeps the pair that best
parts the patient's seizures from their background. It then improves that filter by a random search,
tunes the threshold and duration, and adds a filter for seizures that the first one misses. The
`--filter-*` flags set what the paper leaves to the user, recursive filters among them.

`--paper` is the published procedure: one filter, from the first 2 s of the first seizure and the 10
s before it, with the threshold at 22 and the duration at 0.84 s.

Where it departs from the paper, and why:

- The wavelet filter is resampled from 240 Hz. To keep its band.
- The background follows the appendix (every 3.75 s), and forgets only once its 30 minutes are full.
  Otherwise the first seconds would decide it.
- 65 taps; 23 and no random search with `--paper`. Scalp seizures are slower.
- Designs and ratios reckon with white noise at 0.1% of the background (not with `--paper`). On
  low-passed EEG the stop band would win.
- Equation 2 is maximised. It prints argmin, against its own text.
- Parks-McClellan follows the spectrum in steps; a design that fails is reported. SciPy takes only
  flat bands.
- The automatic segment is the first 4 s that stand out, pooled over seizures (not with `--paper`).
  A labelled onset is often too faint.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from onsetwatch import kernels
from onsetwatch.blocks import TICKS_PER_SECOND, Block, Flags, Floats, any_row, by_tick
from onsetwatch.detectors.protocol import Detector, Trace, check_numbers, check_range, check_ticks
from onsetwatch.errors import ProfileError
from onsetwatch.limits import MAX_TAPS
from onsetwatch.signal.filters import Filter, Section
from onsetwatch.signal.streaming import Every, History, Latch, RunLength, RunningMedian
from onsetwatch.v1.methods_pb2 import OsorioFrei

MAX_FILTERS = 8
MAX_POLES = 8
_PAPER_HZ = 240
_MIN_VALUES = 3  # before the background is trusted
_BASELINE_VALUES = 16  # the weight of a profile's baseline in the median


def paper() -> OsorioFrei:
    """The published constants, with the generic wavelet filter."""
    return OsorioFrei(
        filters=[OsorioFrei.Filter(percentile=50, threshold=22, hold_seconds=0.84)],
        foreground_seconds=2,
        background_count=480,
        background_interval_seconds=3.75,
        half_life_seconds=1800,
    )


default = paper


def wavelet_taps(sampling_frequency: float) -> Floats:
    """The level-3 detail filter of DAUB4: 22 taps at 240 Hz, and the same band at other rates."""
    root = math.sqrt(3)
    low = np.array([1 - root, 3 - root, 3 + root, 1 + root]) / math.sqrt(32)
    high = low[::-1] * [-1, 1, -1, 1]
    taps = np.convolve(
        np.convolve(low, np.kron(low, [1, 0])[:-1]), np.kron(high, [1, 0, 0, 0])[:-3]
    )
    if sampling_frequency == _PAPER_HZ:
        return taps
    step = _PAPER_HZ / sampling_frequency
    band = min(1, 1 / step)
    times = np.arange(-4 / band, len(taps) + 3 / band, step)
    taps = np.sinc(band * (times[:, None] - np.arange(len(taps)))) @ taps
    taps -= taps.mean()
    return taps / np.linalg.norm(taps)


def feedback_sections(feedback: Sequence[float]) -> list[Section]:
    """The recursive half of equation 9, from its coefficients a, in sections of two poles."""
    a = check_numbers("feedback coefficients", feedback, 0, MAX_POLES + 1)
    if not len(a):
        return []
    check_range("the size of the first feedback coefficient", abs(a[0]), 1e-9, 1e9)
    poles = np.roots([a[0], *-a[1:]])
    if np.abs(poles).max(initial=0) >= 1:
        raise ProfileError("its feedback is unstable; equation 9 adds a2 y[k-1], with no minus")
    sections: list[Section] = [(1 / a[0], 0, 0, 1, 0, 0)]
    sections += [(1, 0, 0, 1, -pole.real, 0) for pole in poles if pole.imag == 0]
    sections += [(1, 0, 0, 1, -2 * pole.real, abs(pole) ** 2) for pole in poles if pole.imag > 0]
    return sections


def rank(percentile: float, count: int) -> int:
    """The percentile's place among `count` values in rising order, counted from 0."""
    return max(0, math.ceil(percentile / 100 * count) - 1)


@dataclass(frozen=True)
class Measured:
    power: Floats
    """The squared output, (channels, samples), with one window of the past in front."""
    background: Floats
    """(channels, ticks); NaN where there is none yet, or the foreground has bad signal."""


class Branch:
    """One filter with its percentile and its background."""

    def __init__(
        self,
        settings: OsorioFrei,
        band: OsorioFrei.Filter,
        channels: Sequence[str],
        sampling_frequency: int,
    ) -> None:
        taps = check_numbers("taps", band.taps, 0, MAX_TAPS)
        self._taps = taps if len(taps) else wavelet_taps(sampling_frequency)
        self._feedback = Filter(feedback_sections(band.feedback), len(channels))
        self._window_ticks = check_ticks(
            "foreground_seconds", settings.foreground_seconds, 0.25, 30
        )
        self._window = self._window_ticks * sampling_frequency // TICKS_PER_SECOND
        self._rank = rank(check_range("percentile", band.percentile, 1, 100), self._window)
        self.threshold = check_range("threshold", band.threshold, 1, 1e9)
        self._hold = round(
            check_range("hold_seconds", band.hold_seconds, 0, 600) * sampling_frequency
        )
        seconds = settings.background_interval_seconds
        interval = check_ticks("background_interval_seconds", seconds, 0.25, 600)
        self._count = int(
            check_range("background_count", settings.background_count, _MIN_VALUES, 4096)
        )
        self._forgetting = 0.5 ** (
            seconds / check_range("half_life_seconds", settings.half_life_seconds, 1, 1e6)
        )

        self._input = History(len(self._taps) - 1)
        self._power = History(self._window)
        self._good = RunLength()
        self._updates = Every(interval, interval)
        self._median = RunningMedian(self._count, _MIN_VALUES)
        baseline = [
            check_range("baseline", band.baseline[name], 1e-20, 1e20)
            if name in band.baseline
            else np.nan
            for name in channels
        ]
        start = np.repeat(np.array(baseline)[:, None], _BASELINE_VALUES, axis=1)
        self._background: Floats = self._median.process(start)[:, -1]
        self._seen = np.isfinite(start).sum(axis=1)
        self._latch = Latch(self._background)
        self._run = RunLength()

    @property
    def ready(self) -> bool:
        return bool(np.isfinite(self._background).any())

    def decide(self, measured: Measured) -> Flags:
        reached = self.reaches(measured, self.threshold)
        held = self._run.count(any_row(reached)) > self._hold  # equation 12, for D seconds
        if not held.any():
            return np.zeros(measured.background.shape, np.bool_)
        return by_tick(reached & held, measured.background.shape[1]).max(axis=2)

    def ratios(self, measured: Measured) -> Floats:
        """Foreground over background at the end of each tick, shaped (channels, ticks)."""
        windows = sliding_window_view(measured.power, self._window, axis=1)
        step = self._window // self._window_ticks
        foreground = np.partition(windows[:, step::step], self._rank)[..., self._rank]
        return foreground / measured.background

    def measure(self, block: Block) -> Measured:
        output = self._feedback.process(kernels.fir(self._taps, self._input.extend(block.samples)))
        power = self._power.extend(np.square(output, out=output))
        good = self._good.count(block.usable) > self._window_ticks
        ticks = self._updates.within(block.ticks)
        windows = sliding_window_view(power, self._window, axis=1)[
            :, ticks * block.tick_samples + 1
        ]
        foreground = np.partition(windows, self._rank)[..., self._rank]  # equation 10
        background = self._latch.spread(
            self._update(np.where(good[:, ticks], foreground, np.nan)), ticks, block.ticks
        )
        return Measured(power, np.where(good & (background > 0), background, np.nan))

    def reaches(self, measured: Measured, threshold: float) -> Flags:
        """Where foreground over background reaches `threshold`, shaped (channels, samples).

        A percentile reaches a level exactly when enough of its window does, and counting is far
        cheaper than sorting.
        """
        levels = np.nan_to_num(measured.background * threshold, nan=np.inf)
        return kernels.enough_reach(measured.power, self._window, self._window - self._rank, levels)

    def _update(self, foreground: Floats) -> Floats:
        """Equation 11. Until its window is full the median stands alone.

        Otherwise the first few seconds would decide the background for half an hour.
        """
        backgrounds = self._median.process(foreground)
        seen = self._seen[:, None] + np.cumsum(np.isfinite(foreground), axis=1)
        kept = np.where(seen > self._count, self._forgetting, 0.0)
        for column in np.flatnonzero(kept.any(axis=0)):
            new = backgrounds[:, column]
            old = backgrounds[:, column - 1] if column else self._background
            blend = new + kept[:, column] * (old - new)
            np.copyto(new, blend, where=blend > 0)
        if foreground.size:
            self._seen, self._background = seen[:, -1], backgrounds[:, -1].copy()
        return backgrounds


class OsorioFreiDetector(Detector[list[Measured]]):
    def __init__(
        self, settings: OsorioFrei, channels: Sequence[str], sampling_frequency: int
    ) -> None:
        check_range("the number of filters", len(settings.filters), 1, MAX_FILTERS)
        self._branches = [
            Branch(settings, band, channels, sampling_frequency) for band in settings.filters
        ]
        self._channels = channels
        self._sight_seconds = settings.background_count * settings.background_interval_seconds / 2

    @property
    def ready(self) -> bool:
        return all(branch.ready for branch in self._branches)

    def has_lost_sight(self, seizure_seconds: float) -> bool:
        return seizure_seconds >= self._sight_seconds

    def measure(self, block: Block) -> list[Measured]:
        return [branch.measure(block) for branch in self._branches]

    def decide(self, measured: list[Measured]) -> Flags:
        return any_row(list(map(Branch.decide, self._branches, measured)))

    def trace(self, measured: list[Measured]) -> Trace:
        ratios = np.vstack(list(map(Branch.ratios, self._branches, measured)))
        thresholds = np.repeat([branch.threshold for branch in self._branches], len(self._channels))
        lines = [
            f"{channel}, filter {number + 1}" if len(self._branches) > 1 else channel
            for number in range(len(self._branches))
            for channel in self._channels
        ]
        return Trace("foreground over background", ratios, thresholds[:, None], lines)

"""What the confirmer sees of each channel, twice a second.

Every feature is a ratio and comes from 1 to 24 Hz, so that the model can learn neither a device's
gain nor its filter nor its rate. None tells how long the stream has run.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from onsetwatch.blocks import TICKS_PER_SECOND, Block, Flags, Floats, Ints
from onsetwatch.detectors.protocol import check_numbers
from onsetwatch.errors import ProfileError
from onsetwatch.signal.filters import Filter, butterworth
from onsetwatch.signal.streaming import Every, History, RunningMedian, Windows

VERSION = 1
STEP_TICKS = 2
_RATE = 64
_WINDOW = 2 * _RATE
_EDGES_HZ = (1, 2.5, 4.5, 8, 13, 18, 24)
_BANDS = ("low_delta", "high_delta", "theta", "alpha", "low_beta", "high_beta")
_HZ = np.arange(2 * _EDGES_HZ[0], 2 * _EDGES_HZ[-1]) / 2
_IN_BAND = np.equal.outer(np.digitize(_HZ, _EDGES_HZ) - 1, range(len(_BANDS))) * 1.0
_AUTOCORRELATION = np.cos(2 * np.pi * np.outer(_HZ, np.arange(6, 29) / _RATE))  # 2.3 to 11 Hz
_MEAN_STEPS = {"4s": 8, "10s": 20}
_BASELINE_STEPS = 480  # four minutes
_MIN_STEPS = 12
_PRIOR_STEPS = 60  # the weight of a profile's baseline
_LAG_STEPS = 8  # keeps a seizure's first seconds out of its own baseline
_TINY = 1e-6


@dataclass(frozen=True)
class _Window:
    """The last 2 s of each channel at each step. All are shaped (channels, steps, values)."""

    band_powers: Floats
    spectrum: Floats
    """Sums to 1. It is weighted by frequency, so that slow waves do not drown out a rhythm."""
    band_shares: Floats
    likeness: Floats
    """Of the spectrum to that of 2 s before, in each frequency."""
    sizes: Floats
    """Of the samples, sorted; and `slopes` likewise of their differences."""
    slopes: Floats
    half_second_powers: Floats


_Measure = Callable[[_Window], Floats]
_MEDIAN, _LARGEST = (..., _WINDOW // 2), (..., -1)


def _band_level(band: int) -> _Measure:
    return lambda w: np.log(w.band_powers[..., band]) / 2


def _band_share(band: int) -> _Measure:
    return lambda w: np.sqrt(w.band_shares[..., band])


# A line in one of these two tables is all that a new measure needs. Stored profiles refer to
# features by position, so it also needs a new `VERSION`.
LEVELS: dict[str, _Measure] = {
    **{name: _band_level(band) for band, name in enumerate(_BANDS)},
    "amplitude": lambda w: np.log(w.sizes[_MEDIAN]),
    "slope": lambda w: np.log(w.slopes[_MEDIAN]),
    "quietest": lambda w: np.log(w.half_second_powers.min(axis=2)) / 2,
}
"""Logarithms of microvolts. The model sees only their rise over the channel's baseline."""
SHAPES: dict[str, _Measure] = {
    **{f"{name}_share": _band_share(band) for band, name in enumerate(_BANDS)},
    "entropy": lambda w: -np.vecdot(w.spectrum, np.log(w.spectrum)),
    "peak_share": lambda w: w.spectrum.max(axis=2),
    "periodicity": lambda w: (w.spectrum @ _AUTOCORRELATION).max(axis=2),
    "amplitude_crest": lambda w: np.log(w.sizes[_LARGEST] / w.sizes[_MEDIAN]),
    "slope_crest": lambda w: np.log(w.slopes[_LARGEST] / w.slopes[_MEDIAN]),
    "burstiness": lambda w: (
        np.log(w.half_second_powers.max(axis=2) / w.half_second_powers.min(axis=2)) / 2
    ),
    "steadiness": lambda w: np.nan_to_num(w.likeness.sum(axis=2), nan=0.8),
}
"""These do not depend on gain, so they need no baseline."""

_PRESENT = (*(f"{name}_rise" for name in LEVELS), *SHAPES)
NAMES = (
    *_PRESENT,
    *(f"{name}_{span}" for span in _MEAN_STEPS for name in _PRESENT),
    "amplitude_rise_spread_4s",
    "amplitude_rise_least_4s",
)
COUNT = len(NAMES)
_LEVEL_ROWS = slice(len(LEVELS))


def columns(*names: str) -> list[int]:
    return [NAMES.index(name) for name in names]


def median_levels(levels: Floats) -> Floats:
    """Of (levels, steps), over the steps with good signal; empty if there is none."""
    good = levels[:, ~np.isnan(levels[0])]
    return np.median(good, axis=1) if good.size else np.empty(0)


class Measures:
    """The part that needs no baseline."""

    def __init__(self, rows: int, sampling_frequency: int) -> None:
        if sampling_frequency % _RATE:
            raise ProfileError(f"it needs a sampling_frequency that is a multiple of {_RATE}")
        self._stride = sampling_frequency // _RATE
        sections = butterworth(2, _EDGES_HZ[0], sampling_frequency, high_pass=True)
        self._filter = Filter(sections + butterworth(6, _EDGES_HZ[-1], sampling_frequency), rows)
        self._history = History(_WINDOW)
        self._good = Windows(2 * TICKS_PER_SECOND)
        self._steps = Every(STEP_TICKS, STEP_TICKS - 1)
        self._spectra = History(4, np.nan)
        time = np.arange(_WINDOW) / _RATE
        waves = np.exp(-2j * np.pi * np.outer(time, _HZ)) * np.hanning(_WINDOW)[:, None]
        self._transform = np.hstack([waves.real, waves.imag])

    def process(self, block: Block) -> tuple[Ints, Floats]:
        """The ticks at which a step ends, and (channels, measures, steps), NaN on bad signal."""
        signal = self._filter.process(block.samples)[:, self._stride - 1 :: self._stride]
        signal = self._history.extend(signal)
        ticks = self._steps.within(block.ticks)
        good = self._good.slide(block.usable)[:, ticks].mean(axis=2) >= 0.75
        windows = sliding_window_view(signal, _WINDOW, axis=1)[
            :, (ticks + 1) * (_RATE // TICKS_PER_SECOND)
        ]
        window = self._describe(windows)
        measures = [measure(window) for measure in (*LEVELS.values(), *SHAPES.values())]
        return ticks, np.where(good[:, None], np.stack(measures, axis=1), np.nan)

    def _describe(self, samples: Floats) -> _Window:
        parts = np.square(samples @ self._transform)
        power = parts[..., : len(_HZ)] + parts[..., len(_HZ) :] + _TINY
        spectrum = power * _HZ
        spectrum /= spectrum.sum(axis=2, keepdims=True)
        unit = np.sqrt(spectrum).transpose(0, 2, 1)
        earlier = self._spectra.extend(unit)[..., : samples.shape[1]]
        half_seconds = np.square(samples).reshape(*samples.shape[:2], 4, _WINDOW // 4)
        return _Window(
            band_powers=power @ _IN_BAND,
            spectrum=spectrum,
            band_shares=spectrum @ _IN_BAND,
            likeness=(unit * earlier).transpose(0, 2, 1),
            sizes=np.sort(np.abs(samples).astype(np.float32)) + _TINY,
            slopes=np.sort(np.abs(np.diff(samples)).astype(np.float32)) + _TINY,
            half_second_powers=half_seconds.mean(axis=3) + _TINY,
        )


class Context:
    """Sets the levels against the channel's own running median, and adds the recent means."""

    def __init__(
        self,
        channels: Sequence[str],
        baseline: Mapping[str, Sequence[float]],
        *,
        firm: bool = False,
    ) -> None:
        """With `firm`, `baseline` weighs as much as a full window of signal."""
        self._median = RunningMedian(_BASELINE_STEPS, _MIN_STEPS)
        count = len(LEVELS)
        prior = np.full((len(channels), count, _BASELINE_STEPS if firm else _PRIOR_STEPS), np.nan)
        for row, name in enumerate(channels):
            if name in baseline:
                prior[row] = check_numbers("baseline levels", baseline[name], count, count)[:, None]
        if baseline:
            self._median.process(prior)
        self._lag = History(_LAG_STEPS, np.nan)
        self._recent = History(max(_MEAN_STEPS.values()), np.nan)

    def process(self, measures: Floats) -> Floats:
        """(channels, steps, `COUNT`), with NaN where the signal is bad or has no baseline yet."""
        count = measures.shape[2]
        now = measures.copy()
        now[:, _LEVEL_ROWS] -= self._median.process(
            self._lag.extend(measures[:, _LEVEL_ROWS])[..., :count]
        )
        # Past this the size says nothing more, and the model has seen too little of it.
        now[:, _LEVEL_ROWS] = now[:, _LEVEL_ROWS].clip(-2, 3)
        recent = self._recent.extend(now)
        # What is not known counts as no rise and as the present shape, not as a hint of a start.
        known: Flags = ~np.isnan(recent[:, :1])
        sums = np.cumsum(np.where(known, recent, 0), axis=2)
        counts = np.cumsum(known, axis=2)
        stand_in = now.copy()
        stand_in[:, _LEVEL_ROWS] = 0
        parts = [now]
        for steps in _MEAN_STEPS.values():
            ends, starts = slice(-count, None), slice(-count - steps, -steps)
            lacking = steps - (counts[..., ends] - counts[..., starts])
            parts.append((sums[..., ends] - sums[..., starts] + lacking * stand_in) / steps)
        amplitude = np.where(known[:, 0], recent[:, _PRESENT.index("amplitude_rise")], 0)
        lately = sliding_window_view(amplitude, _MEAN_STEPS["4s"], axis=1)[:, -count:]
        parts.append(np.stack([lately.std(axis=2), lately.min(axis=2)], axis=1))
        return np.concatenate(parts, axis=1).transpose(0, 2, 1)

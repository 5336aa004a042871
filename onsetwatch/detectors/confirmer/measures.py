"""What is measured in each channel, twice a second, before any baseline is known.

All but `tone` come from 1 to 24 Hz, so that the model can learn neither a device's filter nor its
rate.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from onsetwatch import kernels
from onsetwatch.blocks import TICKS_PER_SECOND, Block, Floats, Ints, to_ticks
from onsetwatch.errors import ProfileError
from onsetwatch.signal.filters import Filter, butterworth
from onsetwatch.signal.streaming import Every, History, Slopes, Windows, trailing

STEP_TICKS = 2
STEP_SECONDS = STEP_TICKS / TICKS_PER_SECOND
_RATE = 64
_WINDOW = 2 * _RATE
_EDGES_HZ = (1, 2.5, 4.5, 8, 13, 18, 24)
BANDS = ("low_delta", "high_delta", "theta", "alpha", "low_beta", "high_beta")
_HZ = np.arange(2 * _EDGES_HZ[0], 2 * _EDGES_HZ[-1]) / 2
_IN_BAND = np.equal.outer(np.digitize(_HZ, _EDGES_HZ) - 1, range(len(BANDS))) * 1.0
_AUTOCORRELATION = np.cos(2 * np.pi * np.outer(_HZ, np.arange(6, 29) / _RATE))  # 2.3 to 11 Hz
_TONE_HZ = np.arange(4, 51)
_FIRST_TONE_HZ = 25
_TONE_NEIGHBOUR_HZ = 3
_LONGEST_LAG = 40  # 1.6 Hz
_LONGEST_SLOW_LAG = 80  # 0.8 Hz
_LOW_BINS = int(np.searchsorted(_HZ, 12))
_NARROW_EDGES_HZ = (1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 9.5, 11, 12.5, 14, 16, 18, 21, 24)
NARROW_BANDS = len(_NARROW_EDGES_HZ) - 1
_IN_NARROW_BAND = np.equal.outer(np.digitize(_HZ, _NARROW_EDGES_HZ) - 1, range(NARROW_BANDS)) * 1.0
_TINY = 1e-6


def to_steps(seconds: float) -> int:
    """Whole steps of the confirmer's, rounded down."""
    return to_ticks(seconds) // STEP_TICKS


@dataclass(frozen=True)
class _Window:
    """The last 2 s of each channel at each step, shaped (channels, steps, values) if not said."""

    band_powers: Floats
    narrow_powers: Floats
    spectrum: Floats
    """Sums to 1. It is weighted by frequency, so that slow waves do not drown out a rhythm."""
    band_shares: Floats
    likeness: Floats
    """Of the spectrum to that of 2 s before, shaped (channels, steps)."""
    sizes: Floats
    """Of the samples, sorted; and `slopes` likewise of their differences."""
    slopes: Floats
    half_second_powers: Floats
    """Shaped (4, channels, steps)."""
    moments: Floats
    """Shaped (3, channels, steps), as `kernels.moments` gives them; and `slope_moments` too."""
    slope_moments: Floats
    signal: Floats
    """Shaped (channels, samples), as are its `differences`."""
    differences: Floats
    starts: Ints
    """Where in `signal` the last 4 s of each step begin."""
    spectrum_4s: Floats
    """The mean `spectrum` of the last 4 s. A steady rhythm stays sharp in it."""
    low_spectrum: Floats
    """The part of `spectrum_4s` under 12 Hz, where muscle hides little. It sums to 1."""
    spectrum_10s: Floats
    spectrum_4s_before: Floats
    """`spectrum_4s` as it was 8 s ago."""
    slope_envelope: Floats
    """The mean slope in each quarter second of the last 4 s, which are the first axis."""
    wide_power: Floats
    """Of the unfiltered signal, at `_TONE_HZ`."""


_Measure = Callable[[_Window], Floats]
_MEDIAN, _LARGEST = (..., _WINDOW // 2), (..., -1)


def _band_level(band: int) -> _Measure:
    return lambda w: np.log(w.band_powers[..., band]) / 2


def _band_share(band: int) -> _Measure:
    return lambda w: np.sqrt(w.band_shares[..., band])


def _entropy(spectrum: Floats) -> Floats:
    return -np.vecdot(spectrum, np.log(spectrum))


def _peak(values: Floats) -> Floats:
    return kernels.extremes(values)[0]


def _skewness(moments: Floats) -> Floats:
    """Without its sign, which depends on which way round the electrodes are."""
    return np.abs(moments[1]) / (moments[0] + _TINY) ** 1.5 * np.sqrt(_WINDOW)


def _tone(w: _Window) -> Floats:
    """How far one narrow line above the EEG stands out. A loose electrode picks up such lines from
    the mains. Muscle is broad and a low-passed signal is empty there, and both give 0."""
    first, gap = _FIRST_TONE_HZ - _TONE_HZ[0], _TONE_NEIGHBOUR_HZ
    power = w.wide_power
    neighbours = np.maximum(power[..., first - gap : -2 * gap], power[..., first + gap :])
    line = np.maximum(_peak(power[..., first:-gap] - 6 * neighbours), 0)
    return np.log1p(10 * line / (_sum(power[..., :first]) + _TINY))


def _kurtosis(w: _Window) -> Floats:
    return np.log(_WINDOW * w.moments[2] / (w.moments[0] + _TINY) ** 2 + _TINY)


def _spike_repetition(w: _Window) -> Floats:
    """How evenly spikes or bursts come, whatever their form."""
    envelope = _spike_envelope(w.signal, w.starts)
    rows, steps, length = envelope.shape
    envelope -= _sum(envelope)[..., None] / length
    starts = length * np.arange(steps)
    return kernels.repetition(envelope.reshape(rows, -1), starts, length, _LONGEST_SLOW_LAG // 2)


# A line in one of these three tables is all that a new measure needs. Stored profiles refer to
# features by position, so it also needs a new version of the features.
LEVELS: dict[str, _Measure] = {
    **{name: _band_level(band) for band, name in enumerate(BANDS)},
    "amplitude": lambda w: np.log(w.sizes[_MEDIAN]),
    "slope": lambda w: np.log(w.slopes[_MEDIAN]),
    "quietest": lambda w: np.log(w.half_second_powers.min(axis=0)) / 2,
}
"""Logarithms of microvolts. The model sees only their rise over the channel's baseline."""
SHAPES: dict[str, _Measure] = {
    **{f"{name}_share": _band_share(band) for band, name in enumerate(BANDS)},
    "entropy": lambda w: _entropy(w.spectrum),
    "peak_share": lambda w: _peak(w.spectrum),
    "periodicity": lambda w: _peak(w.spectrum @ _AUTOCORRELATION),
    "amplitude_crest": lambda w: np.log(w.sizes[_LARGEST] / w.sizes[_MEDIAN]),
    "slope_crest": lambda w: np.log(w.slopes[_LARGEST] / w.slopes[_MEDIAN]),
    "burstiness": lambda w: (
        np.log(w.half_second_powers.max(axis=0) / w.half_second_powers.min(axis=0)) / 2
    ),
    "steadiness": lambda w: np.where(np.isnan(w.likeness), 0.8, w.likeness),
    "skewness": lambda w: _skewness(w.moments),
    "slope_skewness": lambda w: _skewness(w.slope_moments),
    "log_frequency": lambda w: w.spectrum @ np.log(_HZ),
    "lasting_entropy": lambda w: _entropy(w.spectrum_4s),
    "lasting_peak_share": lambda w: _peak(w.spectrum_4s),
    "long_entropy": lambda w: _entropy(w.spectrum_10s),
    "long_peak_share": lambda w: _peak(w.spectrum_10s),
    "long_steadiness": lambda w: _sum(np.sqrt(w.spectrum_4s * w.spectrum_4s_before)),
    "flicker": lambda w: np.log(w.slope_envelope + _TINY).std(axis=0),
    "tone": _tone,
    "repetition": lambda w: kernels.repetition(w.signal, w.starts + _WINDOW, _WINDOW, _LONGEST_LAG),
}
"""These do not depend on gain, so they need no baseline."""

RHYTHMS: dict[str, _Measure] = {
    "peak_frequency": lambda w: np.log(_HZ)[w.spectrum_4s.argmax(axis=2)],
    "slope_repetition": lambda w: kernels.repetition(
        w.differences, w.starts + _WINDOW, _WINDOW - 1, _LONGEST_LAG
    ),
    "low_entropy": lambda w: _entropy(w.low_spectrum),
    "low_peak_share": lambda w: _peak(w.low_spectrum),
    "kurtosis": _kurtosis,
    "spikiness": lambda w: np.log(w.slopes[..., _WINDOW * 9 // 10] / w.slopes[_MEDIAN]),
    "slow_repetition": lambda w: kernels.repetition(
        w.signal, w.starts, 2 * _WINDOW, _LONGEST_SLOW_LAG
    ),
    "spike_repetition": _spike_repetition,
}
"""Nor do these. They tell a rhythm from movement of the same size."""

# The rows of what `Measures` gives. The last are levels too, of bands that are narrow enough for a
# new rhythm to stand out in one.
_TABLED = (*LEVELS.values(), *SHAPES.values(), *RHYTHMS.values())
LEVEL_ROWS = slice(len(LEVELS))
RHYTHM_ROWS = slice(len(LEVELS) + len(SHAPES), len(_TABLED))
NARROW_ROWS = slice(len(_TABLED), len(_TABLED) + NARROW_BANDS)


class _Fourier:
    """Power at `hz`, with a Hann window over an even `count` of samples."""

    def __init__(self, hz: Floats | Ints, count: int, sampling_frequency: int) -> None:
        time = (np.arange(count // 2) - (count - 1) / 2) / sampling_frequency
        phases = 2 * np.pi * np.outer(time, hz)
        waves = np.array([np.cos(phases), np.sin(phases)]) * np.hanning(count)[: count // 2, None]
        self._waves = np.pad(waves, ((0, 0), (0, 0), (0, -len(hz) % 24)))
        self._count = len(hz)

    def power(self, signal: Floats, starts: Ints) -> Floats:
        power = kernels.powers(signal, starts, self._waves, self._count)
        return np.add(power, _TINY, out=power)


def _sum(windows: Floats) -> Floats:
    """Over the last axis. On short windows this is several times as fast as `sum`."""
    return np.asarray(np.einsum("...i->...", windows))


def _cut(values: Floats, length: int, starts: Ints) -> Floats:
    """The windows at evenly spaced starts, as a view."""
    step = starts[1] - starts[0] if len(starts) > 1 else 1
    return trailing(values, length)[:, starts[0] : starts[-1] + 1 : step]


def _spike_envelope(signal: Floats, starts: Ints) -> Floats:
    """Of the slopes, at half their rate, for the 4 s from each even start.

    The windows overlap, so it is made before they are cut.
    """
    slopes = np.abs(np.diff(signal, prepend=signal[:, :1]))
    halved = slopes[:, ::2] + slopes[:, 1::2]
    later = halved[:, 2:] + halved[:, 1:-1]
    windows = _cut(later + halved[:, :-2], _WINDOW - 2, starts // 2).copy()
    windows[..., 0] = later[:, starts // 2] + slopes[:, starts + 1]  # the first has no slope
    return windows


def _moving_mean(values: Floats, length: int) -> Floats:
    """Over the steps, after `length` - 1 of history."""
    return kernels.fir(np.full(length, 1 / length), values)


def _sorted_sizes(values: Floats, length: int, starts: Ints) -> Floats:
    sizes = _cut(np.abs(values, dtype=np.float32) + np.float32(_TINY), length, starts).copy()
    sizes.sort()
    return sizes


class Measures:
    def __init__(self, rows: int, sampling_frequency: int) -> None:
        if sampling_frequency % _RATE:
            raise ProfileError(f"it needs a sampling_frequency that is a multiple of {_RATE}")
        self._stride = sampling_frequency // _RATE
        sections = butterworth(2, _EDGES_HZ[0], sampling_frequency, high_pass=True)
        self._filter = Filter(sections + butterworth(6, _EDGES_HZ[-1], sampling_frequency), rows)
        self._history = History(2 * _WINDOW)
        self._good = Windows(2 * TICKS_PER_SECOND)
        self._steps = Every(STEP_TICKS, STEP_TICKS - 1)
        self._spectra = History(4, np.nan, axis=1)
        self._last_10s = History(19, 1 / len(_HZ), axis=1)
        self._spectra_4s = History(16, 1 / len(_HZ), axis=1)
        self._slopes = Slopes(rows)
        self._envelope = Windows(16)
        self._fourier = _Fourier(_HZ, _WINDOW, _RATE)
        self._unfiltered = History(sampling_frequency)
        self._wide_fourier = _Fourier(_TONE_HZ, sampling_frequency, sampling_frequency)
        self._wide_powers = History(2, axis=1)

    def process(self, block: Block) -> tuple[Ints, Floats]:
        """The ticks at which a step ends, and (channels, measures, steps), NaN on bad signal."""
        filtered = self._filter.process(block.samples)[:, self._stride - 1 :: self._stride]
        signal = self._history.extend(filtered)
        unfiltered = self._unfiltered.extend(block.samples)
        sizes, _ = self._slopes.sums(filtered, block.ticks)
        envelope = self._envelope.slide(sizes / (_RATE // TICKS_PER_SECOND))
        usable = self._good.slide(block.usable)
        ticks = self._steps.within(block.ticks)
        if not len(ticks):
            return ticks, np.empty((len(signal), NARROW_ROWS.stop, 0))
        starts = (ticks + 1) * (_RATE // TICKS_PER_SECOND)
        wide_power = self._wide_fourier.power(unfiltered, (ticks + 1) * block.tick_samples)
        window = self._describe(signal, starts, wide_power, envelope[..., ticks])
        measures = np.empty((len(signal), len(ticks), NARROW_ROWS.stop))
        for row, measure in enumerate(_TABLED):
            measures[..., row] = measure(window)
        measures[..., NARROW_ROWS] = np.log(window.narrow_powers) / 2
        measures[usable[..., ticks].mean(axis=0) < 0.75] = np.nan
        return ticks, measures.transpose(0, 2, 1)

    def _describe(
        self, signal: Floats, starts: Ints, wide_power: Floats, envelope: Floats
    ) -> _Window:
        steps, last_2s, half_second = len(starts), starts + _WINDOW, _WINDOW // 4
        power = self._fourier.power(signal, last_2s)
        spectrum = power * _HZ
        spectrum /= _sum(spectrum)[..., None]
        unit = np.sqrt(spectrum)
        last_10s = self._last_10s.extend(spectrum)
        spectrum_4s = _moving_mean(last_10s[:, 12:], 8)
        low = spectrum_4s[..., :_LOW_BINS]
        quarters = np.add.outer(half_second * np.arange(4), last_2s)
        moments = kernels.moments(signal, quarters, half_second)
        differences = np.diff(signal)
        return _Window(
            band_powers=power @ _IN_BAND,
            narrow_powers=power @ _IN_NARROW_BAND,
            spectrum=spectrum,
            band_shares=spectrum @ _IN_BAND,
            likeness=np.vecdot(unit, self._spectra.extend(unit)[:, :steps]),
            sizes=_sorted_sizes(signal, _WINDOW, last_2s),
            slopes=_sorted_sizes(differences, _WINDOW - 1, last_2s),
            half_second_powers=moments[0].swapaxes(0, 1) / half_second + _TINY,
            moments=moments.sum(axis=2),
            slope_moments=kernels.moments(differences, last_2s, _WINDOW - 1),
            signal=signal,
            differences=differences,
            starts=starts,
            spectrum_4s=spectrum_4s,
            low_spectrum=low / _sum(low)[..., None],
            spectrum_10s=_moving_mean(last_10s, 20),
            spectrum_4s_before=self._spectra_4s.extend(spectrum_4s)[:, :steps],
            slope_envelope=envelope,
            wide_power=_moving_mean(self._wide_powers.extend(wide_power), 3),
        )

"""What is measured in each channel, twice a second, before any baseline is known.

All but `tone` come from 1 to 24 Hz, so that the model can learn neither a device's filter nor its
rate.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from onsetwatch import kernels
from onsetwatch.blocks import TICKS_PER_SECOND, Block, Floats, Ints, by_tick, to_ticks
from onsetwatch.errors import ProfileError
from onsetwatch.signal.filters import Filter, butterworth
from onsetwatch.signal.streaming import Every, History, Windows, trailing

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
    """The last 2 s of each channel at each step. All are shaped (channels, steps, values)."""

    band_powers: Floats
    narrow_powers: Floats
    spectrum: Floats
    """Sums to 1. It is weighted by frequency, so that slow waves do not drown out a rhythm."""
    band_shares: Floats
    likeness: Floats
    """Of the spectrum to that of 2 s before, in each frequency."""
    sizes: Floats
    """Of the samples, sorted; and `slopes` likewise of their differences."""
    slopes: Floats
    half_second_powers: Floats
    samples: Floats
    differences: Floats
    samples_4s: Floats
    spike_envelope: Floats
    """Of the slopes of `samples_4s`, at half its rate."""
    spectrum_4s: Floats
    """The mean `spectrum` of the last 4 s. A steady rhythm stays sharp in it."""
    spectrum_10s: Floats
    spectrum_4s_before: Floats
    """`spectrum_4s` as it was 8 s ago."""
    slope_envelope: Floats
    """The mean slope in each quarter second of the last 4 s."""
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


def _skewness(values: Floats) -> Floats:
    """Without its sign, which depends on which way round the electrodes are."""
    squares = np.square(values)
    return (
        np.abs(np.vecdot(squares, values)) / (squares.sum(axis=2) + _TINY) ** 1.5 * np.sqrt(_WINDOW)
    )


def _tone(w: _Window) -> Floats:
    """How far one narrow line above the EEG stands out. A loose electrode picks up such lines from
    the mains. Muscle is broad and a low-passed signal is empty there, and both give 0."""
    first, gap = _FIRST_TONE_HZ - _TONE_HZ[0], _TONE_NEIGHBOUR_HZ
    power = w.wide_power
    neighbours = np.maximum(power[..., first - gap : -2 * gap], power[..., first + gap :])
    line = np.maximum(power[..., first:-gap] - 6 * neighbours, 0).max(axis=2)
    return np.log1p(10 * line / (power[..., :first].sum(axis=2) + _TINY))


def _low_spectrum(w: _Window) -> Floats:
    """Of the last 4 s, under 12 Hz, where muscle hides little."""
    low = w.spectrum_4s[..., :_LOW_BINS]
    return low / low.sum(axis=2, keepdims=True)


def _kurtosis(w: _Window) -> Floats:
    squares = np.square(w.samples)
    return np.log(
        _WINDOW * np.vecdot(squares, squares) / (squares.sum(axis=2) + _TINY) ** 2 + _TINY
    )


def _spike_repetition(w: _Window) -> Floats:
    """How evenly spikes or bursts come, whatever their form."""
    envelope = w.spike_envelope
    return kernels.repetition(envelope - _mean(envelope)[..., None], _LONGEST_SLOW_LAG // 2)


# A line in one of these three tables is all that a new measure needs. Stored profiles refer to
# features by position, so it also needs a new version of the features.
LEVELS: dict[str, _Measure] = {
    **{name: _band_level(band) for band, name in enumerate(BANDS)},
    "amplitude": lambda w: np.log(w.sizes[_MEDIAN]),
    "slope": lambda w: np.log(w.slopes[_MEDIAN]),
    "quietest": lambda w: np.log(w.half_second_powers.min(axis=2)) / 2,
}
"""Logarithms of microvolts. The model sees only their rise over the channel's baseline."""
SHAPES: dict[str, _Measure] = {
    **{f"{name}_share": _band_share(band) for band, name in enumerate(BANDS)},
    "entropy": lambda w: _entropy(w.spectrum),
    "peak_share": lambda w: w.spectrum.max(axis=2),
    "periodicity": lambda w: (w.spectrum @ _AUTOCORRELATION).max(axis=2),
    "amplitude_crest": lambda w: np.log(w.sizes[_LARGEST] / w.sizes[_MEDIAN]),
    "slope_crest": lambda w: np.log(w.slopes[_LARGEST] / w.slopes[_MEDIAN]),
    "burstiness": lambda w: (
        np.log(w.half_second_powers.max(axis=2) / w.half_second_powers.min(axis=2)) / 2
    ),
    "steadiness": lambda w: np.nan_to_num(w.likeness.sum(axis=2), nan=0.8),
    "skewness": lambda w: _skewness(w.samples),
    "slope_skewness": lambda w: _skewness(w.differences),
    "log_frequency": lambda w: w.spectrum @ np.log(_HZ),
    "lasting_entropy": lambda w: _entropy(w.spectrum_4s),
    "lasting_peak_share": lambda w: w.spectrum_4s.max(axis=2),
    "long_entropy": lambda w: _entropy(w.spectrum_10s),
    "long_peak_share": lambda w: w.spectrum_10s.max(axis=2),
    "long_steadiness": lambda w: np.sqrt(w.spectrum_4s * w.spectrum_4s_before).sum(axis=2),
    "flicker": lambda w: np.log(w.slope_envelope + _TINY).std(axis=2),
    "tone": _tone,
    "repetition": lambda w: kernels.repetition(w.samples, _LONGEST_LAG),
}
"""These do not depend on gain, so they need no baseline."""

RHYTHMS: dict[str, _Measure] = {
    "peak_frequency": lambda w: np.log(_HZ)[w.spectrum_4s.argmax(axis=2)],
    "slope_repetition": lambda w: kernels.repetition(w.differences, _LONGEST_LAG),
    "low_entropy": lambda w: _entropy(_low_spectrum(w)),
    "low_peak_share": lambda w: _low_spectrum(w).max(axis=2),
    "kurtosis": _kurtosis,
    "spikiness": lambda w: np.log(w.slopes[..., _WINDOW * 9 // 10] / w.slopes[_MEDIAN]),
    "slow_repetition": lambda w: kernels.repetition(w.samples_4s, _LONGEST_SLOW_LAG),
    "spike_repetition": _spike_repetition,
}
"""Nor do these. They tell a rhythm from movement of the same size."""

# The rows of what `Measures` gives. The last are levels too, of bands that are narrow enough for a
# new rhythm to stand out in one.
_TABLED = (*LEVELS.values(), *SHAPES.values(), *RHYTHMS.values())
LEVEL_ROWS = slice(len(LEVELS))
RHYTHM_ROWS = slice(len(LEVELS) + len(SHAPES), len(_TABLED))
NARROW_ROWS = slice(len(_TABLED), len(_TABLED) + NARROW_BANDS)


def _fourier(hz: Floats | Ints, count: int, sampling_frequency: int) -> Floats:
    """The matrices for `_power`, with a Hann window over an even `count` of samples."""
    time = (np.arange(count // 2) - (count - 1) / 2) / sampling_frequency
    phases = 2 * np.pi * np.outer(time, hz)
    return np.array([np.cos(phases), np.sin(phases)]) * np.hanning(count)[: count // 2, None]


def _power(windows: Floats, transform: Floats) -> Floats:
    """Seen from the middle, cosines are even and sines odd. So half of the products will do."""
    half = transform.shape[1]
    early, late = windows[..., :half], windows[..., : half - 1 : -1]
    real, imaginary = (early + late) @ transform[0], (early - late) @ transform[1]
    return real * real + imaginary * imaginary + _TINY


def _mean(windows: Floats) -> Floats:
    """Over the last axis. On short windows this is several times as fast as `mean`."""
    return np.einsum("...i->...", windows) / windows.shape[-1]


def _cut(values: Floats, length: int, starts: Ints) -> Floats:
    """The windows at evenly spaced starts, as a view."""
    step = starts[1] - starts[0] if len(starts) > 1 else 1
    return trailing(values, length)[:, starts[0] : starts[-1] + 1 : step]


def _spike_envelope(signal: Floats, starts: Ints) -> Floats:
    """For the 4 s from each even start. The windows overlap, so it is made before they are cut."""
    slopes = np.abs(np.diff(signal, prepend=signal[:, :1]))
    halved = slopes[:, ::2] + slopes[:, 1::2]
    later = halved[:, 2:] + halved[:, 1:-1]
    windows = _cut(later + halved[:, :-2], _WINDOW - 2, starts // 2).copy()
    windows[..., 0] = later[:, starts // 2] + slopes[:, starts + 1]  # the first has no slope
    return windows


def _moving_mean(values: Floats, length: int) -> Floats:
    """Over the last axis, after `length` - 1 values of history."""
    sums = kernels.fir(np.ones(length), values.reshape(-1, values.shape[-1]))
    return sums.reshape(*values.shape[:-1], -1) / length


def _sorted_sizes(values: Floats) -> Floats:
    sizes = values.astype(np.float32)
    np.abs(sizes, out=sizes).sort()
    return np.add(sizes, _TINY, out=sizes)


def _swap(values: Floats) -> Floats:
    """Between (channels, steps, values) and the (channels, values, steps) that streaming needs."""
    return values.transpose(0, 2, 1)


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
        self._spectra = History(4, np.nan)
        self._last_10s = History(19, 1 / len(_HZ))
        self._spectra_4s = History(16, 1 / len(_HZ))
        self._envelope = Windows(16)
        self._transform = _fourier(_HZ, _WINDOW, _RATE)
        self._unfiltered = History(sampling_frequency)
        self._wide_transform = _fourier(_TONE_HZ, sampling_frequency, sampling_frequency)
        self._wide_powers = History(2)

    def process(self, block: Block) -> tuple[Ints, Floats]:
        """The ticks at which a step ends, and (channels, measures, steps), NaN on bad signal."""
        filtered = self._filter.process(block.samples)[:, self._stride - 1 :: self._stride]
        signal = self._history.extend(filtered)
        unfiltered = self._unfiltered.extend(block.samples)
        slopes = np.abs(np.diff(signal[:, 2 * _WINDOW - 1 :]))
        envelope = self._envelope.slide(by_tick(slopes, block.ticks).mean(axis=2))
        usable = self._good.slide(block.usable)
        ticks = self._steps.within(block.ticks)
        if not len(ticks):
            return ticks, np.empty((len(signal), NARROW_ROWS.stop, 0))
        starts = (ticks + 1) * (_RATE // TICKS_PER_SECOND)
        second = TICKS_PER_SECOND * block.tick_samples
        last_second = _cut(unfiltered, second, (ticks + 1) * block.tick_samples)
        window = self._describe(signal, starts, last_second, envelope[:, ticks])
        tabled = np.stack([measure(window) for measure in _TABLED], axis=1)
        measures = np.concatenate([tabled, _swap(np.log(window.narrow_powers) / 2)], axis=1)
        good = usable[:, ticks].mean(axis=2) >= 0.75
        return ticks, np.where(good[:, None], measures, np.nan)

    def _describe(
        self, signal: Floats, starts: Ints, last_second: Floats, envelope: Floats
    ) -> _Window:
        samples_4s = _cut(signal, 2 * _WINDOW, starts)
        samples = _cut(signal, _WINDOW, starts + _WINDOW).copy()
        steps = samples.shape[1]
        power = _power(samples, self._transform)
        spectrum = power * _HZ
        spectrum /= spectrum.sum(axis=2, keepdims=True)
        unit = _swap(np.sqrt(spectrum))
        last_10s = self._last_10s.extend(_swap(spectrum))
        spectrum_4s = _moving_mean(last_10s[..., 12:], 8)
        wide_power = _swap(_power(last_second, self._wide_transform))
        half_seconds = np.square(samples).reshape(*samples.shape[:2], 4, _WINDOW // 4)
        differences = _cut(np.diff(signal), _WINDOW - 1, starts + _WINDOW).copy()
        return _Window(
            band_powers=power @ _IN_BAND,
            narrow_powers=power @ _IN_NARROW_BAND,
            spectrum=spectrum,
            band_shares=spectrum @ _IN_BAND,
            likeness=_swap(unit * self._spectra.extend(unit)[..., :steps]),
            sizes=_sorted_sizes(samples),
            slopes=_sorted_sizes(differences),
            half_second_powers=half_seconds.mean(axis=3) + _TINY,
            samples=samples,
            differences=differences,
            samples_4s=samples_4s,
            spike_envelope=_spike_envelope(signal, starts),
            spectrum_4s=_swap(spectrum_4s),
            spectrum_10s=_swap(_moving_mean(last_10s, 20)),
            spectrum_4s_before=_swap(self._spectra_4s.extend(spectrum_4s)[..., :steps]),
            slope_envelope=envelope,
            wide_power=_swap(_moving_mean(self._wide_powers.extend(wide_power), 3)),
        )

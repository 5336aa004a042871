"""What the confirmer sees of each channel, twice a second.

Every feature is a ratio and comes from 1 to 24 Hz, so that the model can learn neither a device's
gain nor its filter nor its rate. None tells how long the stream has run.
"""

from collections.abc import Mapping, Sequence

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
_BANDS = len(_EDGES_HZ) - 1
LEVELS = _BANDS + 3
"""The bands' power, then the median amplitude, the median slope and the quietest half second."""
_SHAPES = _BANDS + 7
_MEAN_STEPS = (8, 20)
COUNT = (LEVELS + _SHAPES) * (1 + len(_MEAN_STEPS)) + 2
RECENT_RISE = [LEVELS + _SHAPES + _BANDS, LEVELS + _SHAPES + _BANDS + 1]
"""The 4 s means of the amplitude's and the slope's rise."""
GROUPS = {
    name: [start + offset for start in range(0, COUNT - 2, LEVELS + _SHAPES) for offset in offsets]
    for name, offsets in {
        "rise": range(LEVELS),
        "spectrum": range(LEVELS, LEVELS + _BANDS),
        "rhythm": range(LEVELS + _BANDS, LEVELS + _SHAPES),
    }.items()
} | {"history": list(range(LEVELS + _SHAPES, COUNT))}

_BASELINE_STEPS = 480  # four minutes
_MIN_STEPS = 12
_PRIOR_STEPS = 60  # the weight of a profile's baseline
_LAG_STEPS = 8  # keeps a seizure's first seconds out of its own baseline
_TINY = 1e-6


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
        self._hz = np.arange(2 * _EDGES_HZ[0], 2 * _EDGES_HZ[-1]) / 2
        time = np.arange(_WINDOW) / _RATE
        waves = np.exp(-2j * np.pi * np.outer(time, self._hz)) * np.hanning(_WINDOW)[:, None]
        self._transform = np.hstack([waves.real, waves.imag])
        self._bands = np.equal.outer(np.digitize(self._hz, _EDGES_HZ) - 1, range(_BANDS)) * 1.0
        self._lags = np.cos(2 * np.pi * np.outer(self._hz, np.arange(6, 29) / _RATE))

    def process(self, block: Block) -> tuple[Ints, Floats]:
        """The ticks at which a step ends, and (channels, measures, steps), NaN on bad signal."""
        signal = self._filter.process(block.samples)[:, self._stride - 1 :: self._stride]
        signal = self._history.extend(signal)
        ticks = self._steps.within(block.ticks)
        good = self._good.slide(block.usable)[:, ticks].mean(axis=2) >= 0.75
        windows = sliding_window_view(signal, _WINDOW, axis=1)[
            :, (ticks + 1) * (_RATE // TICKS_PER_SECOND)
        ]
        parts = np.square(windows @ self._transform)
        power = parts[..., : len(self._hz)] + parts[..., len(self._hz) :] + _TINY
        bands = power @ self._bands
        sizes = np.sort(np.abs(windows).astype(np.float32)) + _TINY
        slopes = np.sort(np.abs(np.diff(windows)).astype(np.float32)) + _TINY
        halves = (
            np.square(windows).reshape(*windows.shape[:2], 4, _WINDOW // 4).mean(axis=3) + _TINY
        )
        middle = _WINDOW // 2
        # Weighted by frequency, so that the slowest waves do not drown out a rhythm above them.
        whitened = power * self._hz
        whitened /= whitened.sum(axis=2, keepdims=True)
        unit = np.sqrt(whitened).transpose(0, 2, 1)
        earlier = self._spectra.extend(unit)[..., : len(ticks)]
        measures = [
            *np.log(bands).transpose(2, 0, 1) / 2,
            np.log(sizes[..., middle]),
            np.log(slopes[..., middle]),
            np.log(halves.min(axis=2)) / 2,
            *np.sqrt(whitened @ self._bands).transpose(2, 0, 1),
            -np.vecdot(whitened, np.log(whitened)),
            whitened.max(axis=2),
            (whitened @ self._lags).max(axis=2),  # the autocorrelation's peak, for 2.3 to 11 Hz
            np.log(sizes[..., -1] / sizes[..., middle]),
            np.log(slopes[..., -1] / slopes[..., middle]),
            np.log(halves.max(axis=2) / halves.min(axis=2)) / 2,
            np.nan_to_num((unit * earlier).sum(axis=1), nan=0.8),  # is the spectrum as 2 s ago?
        ]
        return ticks, np.where(good[:, None], np.stack(measures, axis=1), np.nan)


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
        prior = np.full((len(channels), LEVELS, _BASELINE_STEPS if firm else _PRIOR_STEPS), np.nan)
        for row, name in enumerate(channels):
            if name in baseline:
                prior[row] = check_numbers("baseline levels", baseline[name], LEVELS, LEVELS)[
                    :, None
                ]
        if baseline:
            self._median.process(prior)
        self._lag = History(_LAG_STEPS, np.nan)
        self._recent = History(max(_MEAN_STEPS), np.nan)

    def process(self, measures: Floats) -> Floats:
        """(channels, steps, `COUNT`), with NaN where the signal is bad or has no baseline yet."""
        count = measures.shape[2]
        now = measures.copy()
        now[:, :LEVELS] -= self._median.process(self._lag.extend(measures[:, :LEVELS])[..., :count])
        # Past this the size says nothing more, and the model has seen too little of it.
        now[:, :LEVELS] = now[:, :LEVELS].clip(-2, 3)
        recent = self._recent.extend(now)
        # What is not known counts as no rise and as the present shape, not as a hint of a start.
        known: Flags = ~np.isnan(recent[:, :1])
        sums = np.cumsum(np.where(known, recent, 0), axis=2)
        counts = np.cumsum(known, axis=2)
        stand_in = now.copy()
        stand_in[:, :LEVELS] = 0
        columns = [now]
        for steps in _MEAN_STEPS:
            ends, starts = slice(-count, None), slice(-count - steps, -steps)
            lacking = steps - (counts[..., ends] - counts[..., starts])
            columns.append((sums[..., ends] - sums[..., starts] + lacking * stand_in) / steps)
        amplitude = np.where(known[:, 0], recent[:, _BANDS], 0)
        lately = sliding_window_view(amplitude, _MEAN_STEPS[0], axis=1)[:, -count:]
        columns.append(np.stack([lately.std(axis=2), lately.min(axis=2)], axis=1))
        return np.concatenate(columns, axis=1).transpose(0, 2, 1)

"""Line length against its own trend (Esteller et al. 2001).

From "Line length: an efficient feature for seizure onset detection". Line length is how far the
signal travels up and down in 2 s, and its trend is its recent usual value. It sees a seizure for
its `freeze_seconds`; without one, for half of its trend.

Where it departs from the paper, and why:

- A 2 s window, and a trend of 60 windows 4 s apart. The paper gives no lengths.
- Band-limited to 1 to 30 Hz; held for 5 s (not with `--paper`). Mains and muscle dominate on the
  scalp.
- Windows over the threshold stay out of the trend for up to 6 minutes (not with `--paper`). A long
  seizure would become its own background. The cost: after a lasting rise, line length alone stays
  in one event for that long.
- Tuning sets the percentage offset, not the fixed one. It does not depend on gain.
"""

from collections.abc import Sequence

import numpy as np

from onsetwatch.blocks import Block, Flags, Floats, to_ticks
from onsetwatch.detectors.protocol import Detector, Trace, band_pass, check_range, check_ticks
from onsetwatch.errors import ProfileError
from onsetwatch.signal.filters import Filter
from onsetwatch.signal.streaming import Every, Latch, RunLength, Slopes, Windows
from onsetwatch.v1.methods_pb2 import LineLength

_MIN_SEGMENTS = 3  # before the trend is trusted
_BASELINE_SEGMENTS = 6  # the weight of a profile's baseline in the trend
_SUPPRESSED = 0.4  # of the trend


def default() -> LineLength:
    """The paper's structure, with a band-pass, a hold, and a trend that a seizure freezes."""
    settings = paper()
    settings.MergeFrom(LineLength(low_hz=1, high_hz=30, hold_seconds=5, freeze_seconds=360))
    return settings


def paper() -> LineLength:
    """The published structure. The paper gives no lengths, and tunes the offset."""
    return LineLength(
        window_seconds=2,
        shift_seconds=0.25,
        trend_segments=60,
        trend_interval_seconds=4,
        offset_percent=100,
    )


class LineLengthDetector(Detector[Floats]):
    def __init__(
        self, settings: LineLength, channels: Sequence[str], sampling_frequency: int
    ) -> None:
        window = check_ticks("window_seconds", settings.window_seconds, 0.25, 60)
        shift = check_ticks("shift_seconds", settings.shift_seconds, 0.25, settings.window_seconds)
        interval = check_ticks(
            "trend_interval_seconds", settings.trend_interval_seconds, settings.window_seconds, 3600
        )
        if window % shift or interval % shift:
            raise ProfileError("the window and the trend interval must be multiples of the shift")
        if not settings.HasField("offset"):
            raise ProfileError("it needs offset_percent or offset_uv")
        self._factor = 1 + check_range("offset_percent", settings.offset_percent, 0, 1e5) / 100
        self._offset = check_range("offset_uv", settings.offset_uv, 0, 1e9)
        self._hold = to_ticks(check_range("hold_seconds", settings.hold_seconds, 0, 600))
        self._freeze = to_ticks(check_range("freeze_seconds", settings.freeze_seconds, 0, 3600))
        self._freeze //= interval
        # Without a freeze, a seizure has filled half of the trend in this time.
        learning_seconds = settings.trend_segments * settings.trend_interval_seconds / 2
        self._sight_seconds = settings.freeze_seconds or learning_seconds
        suppression = check_range("suppression_seconds", settings.suppression_seconds, 0, 3600)
        self._suppression = to_ticks(suppression) // interval
        check_range("trend_segments", settings.trend_segments, 1, 4096)

        band = band_pass(settings.low_hz, settings.high_hz, sampling_frequency, low_pass_order=4)
        self._filter = Filter(band, len(channels))
        self._slopes = Slopes(len(channels))
        self._window = Windows(window, np.nan)
        self._shifts_in_window = window // shift
        self._shifts = Every(shift, window - 1)
        self._latch = Latch(np.full(len(channels), np.nan))

        self._sampling = Every(interval, window - 1)
        self._needed = min(_MIN_SEGMENTS, settings.trend_segments)
        self._segments = np.zeros((len(channels), settings.trend_segments))
        self._taken = np.zeros(len(channels), np.int64)
        self._skipped = np.zeros(len(channels), np.int64)
        self._faint = np.zeros(len(channels), np.int64)
        for row, channel in enumerate(channels):
            if channel in settings.baseline_uv:
                baseline = check_range("baseline_uv", settings.baseline_uv[channel], 0, 1e9)
                self._segments[row, :_BASELINE_SEGMENTS] = baseline
                self._taken[row] = min(_BASELINE_SEGMENTS, settings.trend_segments)
        self._threshold = self._from_trend()
        self._last_thresholds: Floats = np.empty((len(channels), 0))
        self._run = RunLength()
        self._channels = channels

    @property
    def ready(self) -> bool:
        return bool((self._taken >= self._needed).any())

    def has_lost_sight(self, seizure_seconds: float) -> bool:
        return seizure_seconds >= self._sight_seconds

    def measure(self, block: Block) -> Floats:
        """Equation 4 at each tick, shaped (channels, ticks); NaN where most of a window is bad."""
        sizes, _ = self._slopes.sums(self._filter.process(block.samples), block.ticks)
        lengths = np.where(block.usable, sizes, np.nan)
        shifts = self._shifts.within(block.ticks)
        windows = self._window.slide(lengths)[..., shifts]
        good = np.isfinite(windows).mean(axis=0)
        lengths = (
            np.nansum(windows, axis=0)
            / np.where(good >= 0.5, good, np.nan)
            / self._shifts_in_window
        )
        return self._latch.spread(lengths, shifts, block.ticks)

    def decide(self, lengths: Floats) -> Flags:
        self._last_thresholds = thresholds = np.empty_like(lengths)
        done = 0
        for tick in self._sampling.within(lengths.shape[1]).tolist():
            thresholds[:, done : tick + 1] = self._threshold[:, None]
            done = tick + 1
            self._take(lengths[:, tick])
        thresholds[:, done:] = self._threshold[:, None]
        return self._run.count((lengths >= thresholds) & (lengths > 0)) > self._hold

    def trace(self, lengths: Floats) -> Trace:
        known = (self._last_thresholds > 0) & (self._last_thresholds < np.inf)
        thresholds = np.where(known, self._last_thresholds, np.nan)
        return Trace("line length", lengths, thresholds, self._channels)

    def _take(self, lengths: Floats) -> None:
        self._skipped = np.where(lengths >= self._threshold, self._skipped + 1, 0)
        frozen = (self._skipped > 0) & (self._skipped <= self._freeze)
        if self._suppression:
            self._faint = np.where(lengths < _SUPPRESSED * self._trend(), self._faint + 1, 0)
            frozen |= (self._faint > 0) & (self._faint <= self._suppression)
        rows = np.flatnonzero(~np.isnan(lengths) & ~frozen)
        self._segments[rows, self._taken[rows] % self._segments.shape[1]] = lengths[rows]
        self._taken[rows] += 1
        self._threshold = self._from_trend()

    def _trend(self) -> Floats:
        count = np.minimum(np.maximum(self._taken, 1), self._segments.shape[1])
        return self._segments.sum(axis=1) / count

    def _from_trend(self) -> Floats:
        threshold = self._trend() * self._factor + self._offset
        return np.where(self._taken >= self._needed, threshold, np.inf)

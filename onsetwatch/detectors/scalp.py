"""Settings for the three methods that need no fitting, to run alone on scalp EEG.

`python -m benchmarks.scalp_settings` chooses them, on the databases that docs/figures.md credits.

Their papers' constants raise far too many false alarms there. For Osorio-Frei, a recursive
band-pass takes the place of the wavelet filter, which was made for electrodes inside the skull.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from google.protobuf.message import Message

from onsetwatch.detectors import line_length, lms_averaging, osorio_frei
from onsetwatch.errors import ProfileError
from onsetwatch.signal.filters import butterworth
from onsetwatch.v1.methods_pb2 import LineLength, LmsAveraging, OsorioFrei


@dataclass(frozen=True)
class Point:
    """One way to run a method."""

    threshold: float
    """In the method's own terms: percent over the trend, or a ratio."""
    hold_seconds: float
    band_hz: tuple[float, float]


def _line_length(point: Point, _: int) -> LineLength:
    settings = line_length.default()
    settings.low_hz, settings.high_hz = point.band_hz
    settings.offset_percent, settings.hold_seconds = point.threshold, point.hold_seconds
    settings.suppression_seconds = 900
    return settings


def _lms_averaging(point: Point, _: int) -> LmsAveraging:
    settings = lms_averaging.default()
    settings.low_hz, settings.high_hz = point.band_hz
    settings.threshold, settings.hold_seconds = point.threshold, point.hold_seconds
    return settings


def _osorio_frei(point: Point, sampling_frequency: int) -> OsorioFrei:
    """A recursive band-pass takes the place of the wavelet."""
    (high,) = butterworth(2, point.band_hz[0], sampling_frequency, high_pass=True)
    (low,) = butterworth(2, point.band_hz[1], sampling_frequency)
    settings = osorio_frei.paper()
    (band,) = settings.filters
    band.taps[:] = np.convolve(high[:3], low[:3])
    band.feedback[:] = [1, *-np.convolve(high[3:], low[3:])[1:]]
    band.threshold, band.hold_seconds = point.threshold, point.hold_seconds
    return settings


BUILDERS: dict[str, Callable[[Point, int], Message]] = {
    "line-length": _line_length,
    "lms-averaging": _lms_averaging,
    "osorio-frei": _osorio_frei,
}
POINTS = {
    "line-length": {
        "sensitive": Point(85, 10, (2, 12)),
        "balanced": Point(280, 8, (2, 12)),
        "quiet": Point(120, 24, (3, 12)),
    },
    "lms-averaging": {
        "sensitive": Point(2, 10, (2, 8)),
        "balanced": Point(4, 10, (2, 8)),
        "quiet": Point(14, 10, (2, 8)),
    },
    "osorio-frei": {
        "sensitive": Point(8, 5, (2, 12)),
        "balanced": Point(6, 12, (3, 12)),
        "quiet": Point(6, 18, (3, 12)),
    },
}


def settings_at(method: str, setting: str, sampling_frequency: int) -> Message:
    """The settings of `method` for "sensitive", "balanced" or "quiet"."""
    if method not in POINTS:
        raise ProfileError(f"{method} alone has no settings; these have: {', '.join(POINTS)}")
    if setting not in POINTS[method]:
        choices = ", ".join(POINTS[method])
        raise ProfileError(f"there is no setting {setting!r}; choose from {choices}")
    return BUILDERS[method](POINTS[method][setting], sampling_frequency)

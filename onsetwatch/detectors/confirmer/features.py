"""What the confirmer's trees see of each channel, twice a second.

Every feature is a ratio, so that the model cannot learn a device's gain.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from onsetwatch.blocks import Floats
from onsetwatch.detectors.confirmer.baseline import Baseline
from onsetwatch.detectors.confirmer.measures import BANDS, LEVEL_ROWS, LEVELS, SHAPES
from onsetwatch.signal.streaming import History, trailing

VERSION = 2
_SPAN_STEPS = {"4s": 8, "10s": 20, "20s": 40}
_PRESENT = (*(f"{name}_rise" for name in LEVELS), *SHAPES)
_WATCHED = ("amplitude_rise", "slope_rise", "log_frequency", "tone")
_COMPARED = ("low_delta", "high_delta", "theta", "alpha", "high_beta", "amplitude", "slope")
_WATCHED_ROWS = [_PRESENT.index(name) for name in _WATCHED]
_AMPLITUDE_ROW = list(LEVELS).index("amplitude")
_REPETITION_ROW = _PRESENT.index("repetition")
_CLEAR_REPETITION = 0.4
_COMPARED_ROWS = [list(LEVELS).index(name) for name in _COMPARED]


@dataclass(frozen=True)
class _Recent:
    """All are shaped (channels, measures, steps). The keys are those of `_SPAN_STEPS`."""

    now: Floats
    means: dict[str, Floats]
    watched: dict[str, Floats]
    """The `_WATCHED` measures, with each step's past as a last axis."""
    high: Floats
    """How far the `_COMPARED` levels usually rise, 15% of the time; and `top`, 3% of the time."""
    top: Floats


_Group = tuple[tuple[str, ...], Callable[[_Recent], Floats]]


def _named(pattern: str, names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(pattern.format(name) for name in names)


def _means(span: str) -> _Group:
    return _named(f"{{}}_{span}", _PRESENT), lambda r: r.means[span]


def _jitter(past: Floats) -> Floats:
    """The mean change from one second to the next."""
    return np.abs(past[..., 2:] - past[..., :-2]).mean(axis=3)


def _course(span: str) -> list[_Group]:
    """A seizure builds up and stays. Movement comes and goes."""
    return [
        (_named(f"{{}}_spread_{span}", _WATCHED), lambda r: r.watched[span].std(axis=3)),
        (_named(f"{{}}_least_{span}", _WATCHED), lambda r: r.watched[span].min(axis=3)),
        (_named(f"{{}}_most_{span}", _WATCHED), lambda r: r.watched[span].max(axis=3)),
        (_named(f"{{}}_jitter_{span}", _WATCHED), lambda r: _jitter(r.watched[span])),
    ]


def _novelty(span: str) -> list[_Group]:
    """In a restless hour, a rise that has come many times before means little."""
    return [
        (
            _named(f"{{}}_over_high_{span}", _COMPARED),
            lambda r: r.means[span][:, _COMPARED_ROWS] - r.high,
        ),
        (
            _named(f"{{}}_over_top_{span}", _COMPARED),
            lambda r: r.means[span][:, _COMPARED_ROWS] - r.top,
        ),
    ]


def _colour(span: str) -> list[_Group]:
    """A seizure changes the spectrum. A change of gain or contact lifts all bands alike."""

    def beyond_amplitude(r: _Recent) -> Floats:
        return r.means[span][:, : len(BANDS)] - r.means[span][:, [_AMPLITUDE_ROW]]

    return [
        (_named(f"{{}}_over_amplitude_{span}", BANDS), beyond_amplitude),
        ((f"spectrum_change_{span}",), lambda r: beyond_amplitude(r).std(axis=1, keepdims=True)),
    ]


def _new_rhythm(r: _Recent) -> Floats:
    """Positive only for what is both larger than anything of late, and clearly a rhythm."""
    means, top = r.means["4s"], r.top[:, [_COMPARED.index("amplitude")]]
    larger = np.maximum(means[:, [_AMPLITUDE_ROW]] - top, 0)
    return larger * np.maximum(means[:, [_REPETITION_ROW]] - _CLEAR_REPETITION, 0)


_GROUPS: list[_Group] = [
    (_PRESENT, lambda r: r.now),
    *map(_means, _SPAN_STEPS),
    *_course("4s"),
    *_course("10s"),
    (_named("{}_most_20s", _WATCHED), lambda r: r.watched["20s"].max(axis=3)),
    (_named("{}_usual_rise", _COMPARED), lambda r: r.high),
    *_novelty("4s"),
    *_novelty("10s"),
    *_colour("4s"),
    *_colour("20s"),
    (("new_rhythm",), _new_rhythm),
]
NAMES = tuple(name for names, _ in _GROUPS for name in names)
COUNT = len(NAMES)


def columns(*names: str) -> list[int]:
    return [NAMES.index(name) for name in names]


_RECENT_RISE = columns("amplitude_rise_4s", "slope_rise_4s")
LEAST_RISE = 0.1
"""About 10%. A step that has not risen by this much is not scored."""


def rise_of(values: Floats) -> Floats:
    """Of (..., `COUNT`), the logarithm of the rise over 4 s; minus infinity where it is unknown."""
    rise = values[..., _RECENT_RISE].max(axis=-1)
    return np.where(np.isnan(rise), -np.inf, rise)


class Features:
    """Sets the measures against the channel's own baseline, and against their recent past."""

    def __init__(self, baseline: Baseline) -> None:
        self.baseline = baseline
        self._history = History(max(_SPAN_STEPS.values()), np.nan)

    def process(self, measures: Floats) -> Floats:
        """(channels, steps, `COUNT`), with NaN where the signal is bad or has no baseline yet."""
        count = measures.shape[2]
        median, high, top = self.baseline.process(measures[:, LEVEL_ROWS])
        now = measures.copy()
        # Past this the size says nothing more, and the model has seen too little of it.
        now[:, LEVEL_ROWS] = (measures[:, LEVEL_ROWS] - median).clip(-2, 3)
        past = self._history.extend(now)
        known = ~np.isnan(past[:, :1])
        # What is not known counts as no rise and as the present shape, not as a hint of a start.
        stand_in = now.copy()
        stand_in[:, LEVEL_ROWS] = 0
        sums, counts = np.cumsum(np.where(known, past, 0), axis=2), np.cumsum(known, axis=2)
        longest = max(_SPAN_STEPS.values())
        watched = np.where(
            trailing(known, longest)[:, :, -count:],
            trailing(past[:, _WATCHED_ROWS], longest)[:, :, -count:],
            stand_in[:, _WATCHED_ROWS, :, None],
        )
        means = {}
        for span, steps in _SPAN_STEPS.items():
            ends, starts = slice(-count, None), slice(-count - steps, -steps)
            lacking = steps - (counts[..., ends] - counts[..., starts])
            means[span] = (sums[..., ends] - sums[..., starts] + lacking * stand_in) / steps
        recent = _Recent(
            now,
            means,
            {span: watched[..., -steps:] for span, steps in _SPAN_STEPS.items()},
            high=(high - median)[:, _COMPARED_ROWS],
            top=(top - median)[:, _COMPARED_ROWS],
        )
        values = np.concatenate([compute(recent) for _, compute in _GROUPS], axis=1)
        return np.where(known[..., -count:], values, np.nan).transpose(0, 2, 1)

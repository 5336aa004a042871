"""What the confirmer's model sees of each channel, twice a second.

Every feature is a ratio, so that the model cannot learn a device's gain.

They come from windows of 2 and 4 s:

- Rise: nine levels against the channel's baseline, now and over 4, 10 and 20 s.
- Shape: shares of the spectrum, burstiness and steadiness, over the same spans.
- Rhythm: how exactly the wave, its slope and its spikes repeat, down to 0.8 Hz.
- Narrow bands: how far one of 18 narrow bands has risen above the others. Movement lifts many.
- Tone: a narrow line from 25 to 47 Hz, as a loose electrode picks up. It alone looks above 24 Hz.
- Course: how evenly the rise and the frequency have gone, and where they are drifting.
- Novelty: the rise against how far this channel often rises.
- Colour: how unevenly the bands have risen. A change of contact lifts all alike.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from onsetwatch import kernels
from onsetwatch.blocks import Flags, Floats
from onsetwatch.detectors.confirmer.baseline import BASELINE_ROWS, Baseline
from onsetwatch.detectors.confirmer.measures import (
    BANDS,
    LEVELS,
    NARROW_BANDS,
    NARROW_ROWS,
    RHYTHM_ROWS,
    RHYTHMS,
    SHAPES,
)
from onsetwatch.signal.streaming import History

VERSION = 3
_SPAN_STEPS = {"4s": 8, "10s": 20, "20s": 40}
_PAST_STEPS = max(_SPAN_STEPS.values())
_PRESENT = (*(f"{name}_rise" for name in LEVELS), *SHAPES)
_WATCHED = ("amplitude_rise", "slope_rise", "log_frequency", "tone")
_COMPARED = ("low_delta", "high_delta", "theta", "alpha", "high_beta", "amplitude", "slope")
_WATCHED_ROWS = [_PRESENT.index(name) for name in _WATCHED]
_RISE_ROWS = [_PRESENT.index(name) for name in ("amplitude_rise", "slope_rise")]
_AMPLITUDE_ROW = list(LEVELS).index("amplitude")
_REPETITION_ROW = _PRESENT.index("repetition")
_CLEAR_REPETITION = 0.4
_DRIFTING = {
    **{name: _PRESENT.index(name) for name in ("amplitude_rise", "slope_rise", "log_frequency")},
    "peak_frequency": RHYTHM_ROWS.start + list(RHYTHMS).index("peak_frequency"),
}
_ABOVE_3_HZ = slice(4, None)  # of the narrow bands
_COMPARED_ROWS = [list(LEVELS).index(name) for name in _COMPARED]


@dataclass(frozen=True)
class _Recent:
    """All are shaped (moments, measures): a moment is one step of one channel.

    The keys are those of `_SPAN_STEPS`.
    """

    now: Floats
    means: dict[str, Floats]
    watched: dict[str, Floats]
    """The `_WATCHED` measures, with each step's past as a first axis."""
    high: Floats
    """How far the `_COMPARED` levels usually rise, 15% of the time; and `top`, 3% of the time."""
    top: Floats
    narrow_top: Floats
    usual_colour: Floats
    """Each band's usual level against the usual amplitude. It tells sleep from waking."""


_Group = tuple[tuple[str, ...], Callable[[_Recent], Floats]]


def _named(pattern: str, names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(pattern.format(name) for name in names)


def _means(span: str) -> _Group:
    return _named(f"{{}}_{span}", _PRESENT), lambda r: r.means[span][:, : len(_PRESENT)]


def _jitter(past: Floats) -> Floats:
    """The mean change from one second to the next."""
    return np.abs(past[2:] - past[:-2]).mean(axis=0)


def _course(span: str) -> list[_Group]:
    """A seizure builds up and stays. Movement comes and goes."""
    return [
        (_named(f"{{}}_spread_{span}", _WATCHED), lambda r: r.watched[span].std(axis=0)),
        (_named(f"{{}}_least_{span}", _WATCHED), lambda r: r.watched[span].min(axis=0)),
        (_named(f"{{}}_most_{span}", _WATCHED), lambda r: r.watched[span].max(axis=0)),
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


def _narrow_bands(span: str) -> _Group:
    """A rhythm lifts one narrow band far above the others. Movement lifts many."""

    def compute(r: _Recent) -> Floats:
        rise = r.means[span][:, NARROW_ROWS]
        novelty = rise - r.narrow_top
        rises, novelties, middle = np.sort(rise), np.sort(novelty), NARROW_BANDS // 2
        over_neighbours = rise[:, 1:-1] - (rise[:, 2:] + rise[:, :-2]) / 2
        parts = [
            *(rises[:, -1], rises[:, -1] - rises[:, middle], rises[:, 0], rise.argmax(axis=1)),
            *(novelties[:, -1], novelties[:, -4], novelties[:, middle], novelty.argmax(axis=1)),
            *(novelty[:, _ABOVE_3_HZ].max(axis=1), over_neighbours.max(axis=1)),
        ]
        return np.array(parts).T

    names = (
        *("most_rise", "prominence", "least_rise", "risen_band"),
        *("most_novelty", "fourth_novelty", "median_novelty", "novel_band"),
        *("fast_novelty", "sharpness"),
    )
    return _named(f"narrow_{{}}_{span}", names), compute


def _drift(r: _Recent) -> Floats:
    """A seizure evolves: it grows, and its frequency moves."""
    return (r.means["4s"] - r.means["20s"])[:, list(_DRIFTING.values())]


_VERSION_2_GROUPS: list[_Group] = [
    (_PRESENT, lambda r: r.now[:, : len(_PRESENT)]),
    *map(_means, _SPAN_STEPS),
    *_course("4s"),
    *_course("10s"),
    (_named("{}_most_20s", _WATCHED), lambda r: r.watched["20s"].max(axis=0)),
    (_named("{}_usual_rise", _COMPARED), lambda r: r.high),
    *_novelty("4s"),
    *_novelty("10s"),
    *_colour("4s"),
    *_colour("20s"),
    (("new_rhythm",), _new_rhythm),
]
_GROUPS: list[_Group] = [
    *_VERSION_2_GROUPS,
    (tuple(RHYTHMS), lambda r: r.now[:, RHYTHM_ROWS]),
    (_named("{}_4s", tuple(RHYTHMS)), lambda r: r.means["4s"][:, RHYTHM_ROWS]),
    (_named("{}_10s", tuple(RHYTHMS)), lambda r: r.means["10s"][:, RHYTHM_ROWS]),
    (_named("{}_usual_colour", BANDS), lambda r: r.usual_colour),
    _narrow_bands("4s"),
    _narrow_bands("10s"),
    (_named("{}_drift", tuple(_DRIFTING)), _drift),
]
NAMES = tuple(name for names, _ in _GROUPS for name in names)
VERSION_2_NAMES = tuple(name for names, _ in _VERSION_2_GROUPS for name in names)
"""They are the first of `NAMES`, and must not change."""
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


class _Stretch:
    """Some steps of every channel with their past, of which any moments can be described."""

    def __init__(self, past: Floats, usual: Floats) -> None:
        """`past` is shaped (channels, steps, measures), with `_PAST_STEPS` more in front. `usual`
        is what the baseline gives."""
        self._past, self._usual = past, usual
        self._is_known = ~np.isnan(past[..., 0])
        self._counts = np.cumsum(self._is_known, axis=1)
        self._or_zero = (
            past if self._is_known.all() else np.where(self._is_known[..., None], past, 0)
        )
        self.known = self._is_known[:, _PAST_STEPS:]

    def rise(self) -> Floats:
        """What `rise_of` would give for each known moment."""
        steps = _SPAN_STEPS["4s"]
        rises = self._or_zero[:, _PAST_STEPS + 1 - steps :, _RISE_ROWS]
        amplitude, slope = np.moveaxis(kernels.fir(np.full(steps, 1 / steps), rises), 2, 0)
        return np.maximum(amplitude, slope)

    def describe(self, moments: Flags) -> Floats:
        """Shaped (moments, `COUNT`)."""
        rows, columns = np.nonzero(moments)
        if not len(rows):
            return np.empty((0, COUNT))
        ends = columns + _PAST_STEPS
        now, counts = self._past[rows, ends], self._counts[rows, ends]
        # What is not known counts as no rise and as the present shape, not as a hint of a start.
        stand_in = now.copy()
        stand_in[:, BASELINE_ROWS] = 0
        means = {}
        for span, steps in _SPAN_STEPS.items():
            means[span] = kernels.fir(np.full(steps, 1 / steps), self._or_zero)[
                rows, ends + 1 - steps
            ]
            if (lacking := steps - (counts - self._counts[rows, ends - steps])).any():
                means[span] += lacking[:, None] / steps * stand_in
        places = rows * self._past.shape[1] + ends + np.arange(1 - _PAST_STEPS, 1)[:, None]
        watched = self._past[..., _WATCHED_ROWS].reshape(-1, len(_WATCHED)).take(places, axis=0)
        if not self._is_known.all():
            is_known = self._is_known.take(places)[..., None]
            watched = np.where(is_known, watched, stand_in[:, _WATCHED_ROWS])
        median, high, top = self._usual.transpose(0, 1, 3, 2)[:, rows, columns]
        recent = _Recent(
            now,
            means,
            {span: watched[-steps:] for span, steps in _SPAN_STEPS.items()},
            (high - median)[:, _COMPARED_ROWS],
            (top - median)[:, _COMPARED_ROWS],
            (top - median)[:, len(LEVELS) :],
            median[:, : len(BANDS)] - median[:, [_AMPLITUDE_ROW]],
        )
        return np.concatenate([compute(recent) for _, compute in _GROUPS], axis=1)


class Features:
    """Sets the measures against the channel's own baseline, and against their recent past."""

    def __init__(self, baseline: Baseline) -> None:
        self.baseline = baseline
        self._history = History(_PAST_STEPS, np.nan, axis=1)

    def process(self, measures: Floats) -> Floats:
        """(channels, steps, `COUNT`), with NaN where the signal is bad or has no baseline yet."""
        stretch = self._take(measures)
        values = np.full((*stretch.known.shape, COUNT), np.nan)
        values[stretch.known] = stretch.describe(stretch.known)
        return values

    def process_risen(self, measures: Floats) -> tuple[Flags, Flags, Floats]:
        """Where the features are known, where they have risen, and their values there alone."""
        stretch = self._take(measures)
        risen = stretch.known & (stretch.rise() > LEAST_RISE)
        return stretch.known, risen, stretch.describe(risen)

    def warm_up(self, measures: Floats) -> None:
        """Take steps whose features are not wanted."""
        self._compare(measures)

    def _take(self, measures: Floats) -> _Stretch:
        return _Stretch(*self._compare(measures))

    def _compare(self, measures: Floats) -> tuple[Floats, Floats]:
        levels = measures[:, BASELINE_ROWS]
        usual = self.baseline.process(levels)
        now = measures.copy(order="K")
        # Past this the size says nothing more, and the model has seen too little of it.
        now[:, BASELINE_ROWS] = (levels - usual[0]).clip(-2, 3)
        return self._history.extend(now.transpose(0, 2, 1)), usual

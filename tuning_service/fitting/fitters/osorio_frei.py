"""Adapts the Osorio-Frei detector to a patient (Haas et al. 2007, section 3)."""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from onsetwatch.blocks import TICKS_PER_SECOND, Flags, Floats, Ints, by_tick
from onsetwatch.detectors import osorio_frei
from onsetwatch.detectors.osorio_frei import Branch
from onsetwatch.interval import Interval
from onsetwatch.profiles import SAMPLING_FREQUENCY as RATE
from onsetwatch.text.numbers import in_digits
from onsetwatch.v1.diagnostics_pb2 import Diagnostics, FilterSearch
from onsetwatch.v1.methods_pb2 import OsorioFrei
from onsetwatch.v1.report_pb2 import FilterDesign
from tuning_service.causes import TuningError
from tuning_service.fitting.design_settings import with_defaults
from tuning_service.fitting.examples.labelled import ConditionedExcerpt
from tuning_service.fitting.fitters.filter_bank import NO_NOISE_FLOOR, NOISE_FLOOR, Adaptation
from tuning_service.fitting.fitters.operating_point import OperatingPoint, choose
from tuning_service.fitting.fitters.protocol import Fit, Training, cached

_THRESHOLDS = np.geomspace(3, 1000, 18).round(1).tolist()
_HOLDS_SECONDS = (0.25, 0.84, 2, 4)
_SEIZURE_SECONDS = 4
_SEARCH_SECONDS = 12  # from the onset
_STRETCH_SECONDS = 2
_STRETCHES = 30
_AUTOMATIC_FILTERS = 3
# Of the paper's first example.
_PAPER_SEIZURE_SECONDS = 2
_PAPER_BACKGROUND_SECONDS = 10


def fit(training: Training) -> Fit:
    background = _background(training)
    design = with_defaults(training.filter_design, paper=training.paper)
    settings, diagnostics = osorio_frei.default(), Diagnostics()
    del settings.filters[:]
    seizures = training.seizures()

    def adapt(
        stretches: Sequence[Floats], targets: list[int]
    ) -> tuple[OsorioFrei.Filter, FilterSearch, OperatingPoint]:
        floor = NO_NOISE_FLOOR if training.paper else NOISE_FLOOR
        adaptation = Adaptation(stretches, background, design, RATE, floor)
        search = adaptation.search(evolve=not training.paper)
        adapted, point = _set_threshold(training, design, search, targets)
        return adapted, search, point

    # One filter for each segment that the user gave, as in the paper's example 2.
    for excerpt, span in list(training.locate(training.given_seizures))[: osorio_frei.MAX_FILTERS]:
        nearest = min(
            range(len(seizures)),
            key=lambda i: (seizures[i][0] is not excerpt, abs(seizures[i][1].start - span.start)),
        )
        adapted, search, _ = adapt([_given(excerpt, span)], [nearest])
        settings.filters.append(adapted)
        diagnostics.filter_searches.append(search)
    # Otherwise one for all seizures, and then one for those that it does not find. The paper takes
    # the first seizure alone.
    picked = [_onset(excerpt, seizure, training.paper) for excerpt, seizure in seizures]
    onsets = {number: onset for number, onset in enumerate(picked) if onset is not None}
    left = [] if settings.filters else list(onsets)[: 1 if training.paper else None]
    while left and len(settings.filters) < (1 if training.paper else _AUTOMATIC_FILTERS):
        adapted, search, point = adapt([onsets[number] for number in left], left)
        still = [i for i in left if point.score.delays[i] is None]
        if settings.filters and (still == left or point.over_budget):
            break
        settings.filters.append(adapted)
        diagnostics.filter_searches.append(search)
        left = still
    if not settings.filters:
        raise TuningError("no seizure has 2 s of good signal on this channel")
    return Fit(settings, diagnostics)


def _set_threshold(
    training: Training, design: FilterDesign, search: FilterSearch, targets: list[int]
) -> tuple[OsorioFrei.Filter, OperatingPoint]:
    adapted = OsorioFrei.Filter(
        taps=search.taps, feedback=search.feedback, percentile=search.percentile, threshold=1
    )
    if not training.paper:
        adapted.baseline.update(_baseline(training, adapted))
    measured = {e: _branch(training, adapted).measure(e.block) for e in training.excerpts}
    counter = _branch(training, adapted)

    def over(excerpt: ConditionedExcerpt, threshold: float) -> Flags:
        return by_tick(counter.reaches(measured[excerpt], threshold), excerpt.block.ticks).min(
            axis=2
        )

    thresholds = [design.threshold] if design.HasField("threshold") else _THRESHOLDS
    holds = [design.hold_seconds] if design.HasField("hold_seconds") else _HOLDS_SECONDS
    point = choose(training, thresholds, holds, over, targets=targets)
    adapted.threshold, adapted.hold_seconds = point.threshold, point.hold_seconds
    return adapted, point


def _baseline(training: Training, adapted: OsorioFrei.Filter) -> dict[str, float]:
    """The filter's usual foreground, for a cold start."""
    length = 2 * RATE
    place = osorio_frei.rank(adapted.percentile, length)
    usual = []
    for excerpt in training.excerpts:
        power = _branch(training, adapted).measure(excerpt.block).power[0, length:]
        starts = _quiet_starts(excerpt)[::4] * excerpt.block.tick_samples
        usual += np.partition(power[starts[:, None] + np.arange(length)], place)[:, place].tolist()
    return {training.channels[0]: max(float(np.median(usual)), 1e-12)} if usual else {}


def _branch(training: Training, adapted: OsorioFrei.Filter) -> Branch:
    return Branch(osorio_frei.default(), adapted, training.channels, RATE)


def _quiet_starts(excerpt: ConditionedExcerpt, among: Flags | None = None) -> Ints:
    """The first ticks of the whole, good stretches of background."""
    size = _STRETCH_SECONDS * TICKS_PER_SECOND
    quiet = excerpt.background & excerpt.block.usable[0] & (True if among is None else among)
    return np.flatnonzero(quiet[: len(quiet) // size * size].reshape(-1, size).all(axis=1)) * size


def _given(excerpt: ConditionedExcerpt, span: Interval) -> Floats:
    part = excerpt.part(span)
    if part.usable.mean() < 0.5:
        raise TuningError(
            f"the segment at {in_digits(excerpt.offset + span.start)} s has bad signal"
        )
    return part.samples[0]


def _background(training: Training) -> list[Floats]:
    """Stretches from all over the background, and as many again from what alarmed falsely."""
    if given := list(training.locate(training.given_background)):
        return [_given(excerpt, span) for excerpt, span in given]
    if training.paper and (before := _before_first_seizure(training)):
        return before
    stretches = _spread_stretches(training, marked_only=False)
    stretches += _spread_stretches(training, marked_only=True)
    if not stretches:
        raise TuningError("there is no good background EEG to set the seizures against")
    return stretches


def _before_first_seizure(training: Training) -> list[Floats]:
    """Empty if too little of that is there, or its signal is bad."""
    excerpt, seizure = training.seizures()[0]
    span = Interval(max(0, seizure.start - _PAPER_BACKGROUND_SECONDS), seizure.start)
    if span.duration < _STRETCH_SECONDS or not excerpt.part(span).usable.all():
        return []
    return [excerpt.part(span).samples[0]]


def _spread_stretches(training: Training, *, marked_only: bool) -> list[Floats]:
    places = []
    for excerpt in training.excerpts:
        among = excerpt.during(excerpt.false_alarms) if marked_only else None
        places += [(excerpt, tick / TICKS_PER_SECOND) for tick in _quiet_starts(excerpt, among)]
    if not places:
        return []
    stretches = []
    for index in np.unique(np.linspace(0, len(places) - 1, _STRETCHES).astype(int)):
        excerpt, start = places[index]
        stretches.append(excerpt.part(Interval(start, start + _STRETCH_SECONDS)).samples[0])
    return stretches


def _onset(excerpt: ConditionedExcerpt, seizure: Interval, paper: bool) -> Floats | None:
    """The earliest seconds in which some frequency clearly stands out from the excerpt's usual.

    A label marks the first subtle change, which is often too faint to adapt on.
    """

    def pick() -> Floats | None:
        length = min(_PAPER_SEIZURE_SECONDS if paper else _SEIZURE_SECONDS, int(seizure.duration))
        latest = 0 if paper else int(min(_SEARCH_SECONDS, seizure.duration) - length)
        blocks = [
            excerpt.part(Interval(0, length).shifted(seizure.start + s)) for s in range(latest + 1)
        ]
        parts = [block.samples[0] for block in blocks if block.ticks >= 7 and block.usable.all()]
        if not parts:
            return None
        hz, _, spectra = signal.spectrogram(excerpt.block.samples[0], RATE, "hann", RATE, 0)
        usual = np.percentile(spectra, 25, axis=1)
        usual += 1e-4 * usual.max() + 1e-9
        band = (hz >= 2) & (hz <= 58)
        contrast = np.array(
            [(signal.welch(part, RATE, nperseg=RATE)[1] / usual)[band].max() for part in parts]
        )
        return parts[np.argmax(contrast >= contrast.max() / 3)]

    return cached(excerpt, seizure, pick)

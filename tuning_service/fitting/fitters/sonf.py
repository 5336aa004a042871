"""Chooses a patient's SONF templates: one seizure for each type that the others do not cover."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from onsetwatch.blocks import Flags, Floats
from onsetwatch.detectors import sonf
from onsetwatch.interval import Interval
from onsetwatch.measuring.scoring import Score, score, total
from onsetwatch.profiles import SAMPLING_FREQUENCY as RATE
from onsetwatch.v1.diagnostics_pb2 import Diagnostics
from onsetwatch.v1.methods_pb2 import Sonf
from tuning_service.causes import TuningError
from tuning_service.fitting.examples.labelled import ConditionedExcerpt
from tuning_service.fitting.fitters.operating_point import alarm_times
from tuning_service.fitting.fitters.protocol import Fit, Training, cached
from tuning_service.fitting.fitters.sonf_template import PAPER_SHARE, Epoch, model_seizure
from tuning_service.fitting.scoring.ranking import mean_delay

# On the scalp the background often passes a third of the peak, so higher shares are tried too.
_SHARES = (PAPER_SHARE, 0.5, 0.65)
_EPOCHS = 3  # more would make it wait for the seizure's end, and miss a shorter one
_CANDIDATE_SEIZURES = 8
_AUTOMATIC_TEMPLATES = 3


@dataclass(frozen=True)
class _Candidate:
    excerpt: ConditionedExcerpt
    epochs: list[Epoch]
    template: Sonf.Template
    score: Score
    over_budget: int


def fit(training: Training) -> Fit:
    """With the paper's energy ratio, unless that for faint seizures finds more at no cost."""
    settings = sonf.paper()
    chosen = _choose_templates(training, settings)
    if not training.paper and _found(chosen) < len(training.seizures()):
        other = _choose_templates(training, sonf.faint())
        as_quiet = not chosen or _over_budget(other) <= _over_budget(chosen)
        if _found(other) > _found(chosen) and as_quiet:
            settings, chosen = sonf.faint(), other
    if not chosen:
        raise TuningError(
            "no seizure has a steady rhythm from 3 to 25 Hz that its background lacks"
        )
    return _as_fit(settings, chosen)


def _found(chosen: Sequence[_Candidate]) -> int:
    by_seizure = zip(*(candidate.score.delays for candidate in chosen), strict=True)
    return sum(any(delay is not None for delay in delays) for delays in by_seizure)


def _over_budget(chosen: Sequence[_Candidate]) -> int:
    return sum(candidate.over_budget for candidate in chosen)


def _choose_templates(training: Training, settings: Sonf) -> list[_Candidate]:
    given = list(training.locate(training.given_seizures))[: sonf.MAX_TEMPLATES]
    automatic = (
        training.seizures()[:1] if training.paper else training.seizures()[-_CANDIDATE_SEIZURES:]
    )
    by_source = [_candidates(training, settings, *source) for source in given or automatic]
    candidates = [candidate for group in by_source for candidate in group]
    if not candidates:
        return []
    left = set(range(len(training.seizures())))

    def finds(candidate: _Candidate) -> set[int]:
        return {index for index in left if candidate.score.delays[index] is not None}

    def rank(candidate: _Candidate) -> tuple[float, ...]:
        # One epoch alone cannot tell a seizure from a steady rhythm, so it is the last resort.
        return (
            not finds(candidate),
            len(candidate.template.epochs) < 2,
            candidate.over_budget,
            -len(finds(candidate)),
            mean_delay(candidate.score),
        )

    chosen = [min(group, key=rank) for group in by_source if group] if given else []
    while not given and len(chosen) < _AUTOMATIC_TEMPLATES:
        best = min(candidates, key=rank)
        if chosen and (not finds(best) or best.over_budget):
            break
        chosen.append(best)
        left -= finds(best)
    return chosen


def _as_fit(settings: Sonf, chosen: Sequence[_Candidate]) -> Fit:
    diagnostics = Diagnostics()
    for number, candidate in enumerate(chosen):
        settings.templates.append(candidate.template)
        for epoch in candidate.epochs:
            span = epoch.span.shifted(candidate.excerpt.offset)
            diagnostics.template_epochs.add(
                template=number,
                recording=candidate.excerpt.name,
                start_seconds=span.start,
                end_seconds=span.end,
                frequencies_hz=epoch.frequencies_hz,
                dropped=epoch.dropped,
            )
    return Fit(settings, diagnostics)


def _candidates(
    training: Training, settings: Sonf, source: ConditionedExcerpt, seizure: Interval
) -> list[_Candidate]:
    """The templates that one seizure gives, at each share of its peak."""
    shares = [PAPER_SHARE] if training.paper else _SHARES
    attempts = [_candidate(training, settings, source, seizure, share) for share in shares]
    return [candidate for candidate in attempts if candidate]


def _candidate(
    training: Training, settings: Sonf, source: ConditionedExcerpt, seizure: Interval, share: float
) -> _Candidate | None:
    preset = settings.SerializeToString()
    epochs = cached(
        source, (preset, seizure, share), lambda: model_seizure(source, seizure, settings, share)
    )
    kept = [epoch for epoch in epochs if not epoch.dropped]
    for epoch in kept[sonf.MAX_EPOCHS if training.paper else _EPOCHS :]:
        epoch.dropped = "too late to wait for"
    template = Sonf.Template(
        epochs=[
            Sonf.Epoch(frequencies_hz=e.frequencies_hz, peak_ratio=e.peak_ratio)
            for e in kept
            if not e.dropped
        ],
        threshold_share=share,
    )
    if not template.epochs:
        return None

    def ratios(excerpt: ConditionedExcerpt, model: Sequence[float]) -> Floats:
        return cached(
            excerpt,
            (preset, *model),
            lambda: sonf.Ratios(settings, [model], RATE).process(excerpt.block)[0],
        )

    def active(excerpt: ConditionedExcerpt) -> Flags:
        by_epoch = np.array([ratios(excerpt, epoch.frequencies_hz) for epoch in template.epochs])
        return sonf.Evolution(settings, template).process(by_epoch)

    scores = [score(alarm_times(active(s)), s.seizures, s.duration) for s in training.excerpts]
    return _Candidate(source, epochs, template, total(scores), training.over_budget(scores))

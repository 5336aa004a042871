"""Sorts the moments of a patient's EEG by what may be learnt from them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from onsetwatch.blocks import Floats
from onsetwatch.interval import Interval
from onsetwatch.measuring.scoring import AFTERMATH_SECONDS, NEAR_SECONDS
from tuning_service.fitting.examples.labelled import Excerpt, latest_headset
from tuning_service.fitting.examples.likeness import Look
from tuning_service.fitting.examples.moments import Moment, joined
from tuning_service.fitting.examples.reference import TunableModel
from tuning_service.fitting.examples.survey import Survey
from tuning_service.fitting.scoring.budget import Rate

_UNSURE_ONSET_SECONDS = 30
_SETTLING_SECONDS = 1  # a step's features look back in time


@dataclass
class Evidence:
    threshold: float
    shift: Floats
    """From other people's usual EEG to this person's, in the reference's space."""
    seizures: list[Moment] = field(default_factory=list)
    """Those that are not in doubt."""
    to_keep: list[Moment] = field(default_factory=list)
    """All that is labelled a seizure, or may be one."""
    background: list[Moment] = field(default_factory=list)
    """What is probably no seizure. It must not score higher."""
    to_quieten: list[Moment] = field(default_factory=list)
    """What is surely no seizure, and is from the present headset. It may score lower."""
    false_alarms: list[Moment] = field(default_factory=list)
    """Those of them that were marked, or would raise an alarm."""
    rate: Rate = field(default_factory=lambda: Rate(0, 0))
    """Of the false alarms that the built-in profile would raise."""


def gather(
    surveyed: Sequence[tuple[Excerpt, Survey]],
    model: TunableModel,
    threshold: float,
    unstored_seconds: float,
) -> Evidence:
    """The excerpts' labels are the corrected ones."""
    reference = model.reference
    present = {
        id(labelled) for labelled in latest_headset([excerpt.labelled for excerpt, _ in surveyed])
    }
    surveys = [seen for excerpt, seen in surveyed if id(excerpt.labelled) in present]
    shift = np.zeros_like(reference.usual)
    if count := sum(seen.risen_count for seen in surveys):
        usual = np.sum([seen.risen_sum for seen in surveys], axis=0) / count
        shift = reference.space.place(usual) - reference.usual
    evidence = Evidence(threshold, shift)
    expected, seconds = 0.0, unstored_seconds
    for excerpt, seen in surveyed:
        _add_seizures(evidence, excerpt, seen)
        alarms = _add_background(evidence, excerpt, seen, id(excerpt.labelled) in present)
        expected += excerpt.weight * alarms
        seconds += excerpt.weight * excerpt.span.duration
    evidence.rate = Rate(expected, seconds)
    settled = [
        moment
        for excerpt, seen in surveyed
        for moment in seen.moments
        if any(map(moment.span.overlaps, excerpt.labelled.settled))
    ]
    _keep_lone_false_alarms(evidence, model, settled)
    return evidence


def _keep_lone_false_alarms(
    evidence: Evidence, model: TunableModel, settled: Sequence[Moment]
) -> None:
    """One that scores as most seizures do may be one. It alarms until its like comes again."""
    looks = {moment: Look(moment, model.reference) for moment in evidence.to_quieten}
    for moment in list(evidence.false_alarms):
        is_loud = moment.peak > model.thresholds["balanced"] and moment not in settled
        if is_loud and not any(map(looks[moment].resembles, looks.values())):
            evidence.false_alarms.remove(moment)
            evidence.to_quieten.remove(moment)
            evidence.to_keep.append(moment)


def _add_seizures(evidence: Evidence, excerpt: Excerpt, seen: Survey) -> None:
    for label in excerpt.labels:
        if parts := seen.within(Interval(label.start + _SETTLING_SECONDS, label.end)):
            evidence.to_keep.append(joined(parts))
            if label not in excerpt.labelled.doubted:
                evidence.seizures.append(joined(parts))


def _add_background(evidence: Evidence, excerpt: Excerpt, seen: Survey, is_present: bool) -> int:
    """Gives the number of alarms that the built-in profile would raise for no known seizure."""
    labelled, count = excerpt.labelled, 0
    ictal = [
        Interval(label.start - _UNSURE_ONSET_SECONDS, label.end + AFTERMATH_SECONDS)
        for label in labelled.seizures
    ]
    near_seizures = [label.widened(NEAR_SECONDS) for label in labelled.seizures]
    for moment in seen.moments:
        overlaps, alarms = moment.span.overlaps, moment.peak > evidence.threshold
        if any(map(overlaps, [*ictal, *labelled.doubted])):
            continue
        is_marked = any(map(overlaps, labelled.false_alarms))
        is_sure = is_present and not any(map(overlaps, near_seizures))
        count += is_sure and (alarms or is_marked)
        if alarms and not is_marked and any(map(overlaps, labelled.unjudged)):
            continue  # it may be a seizure
        evidence.background.append(moment)
        if is_sure:
            evidence.to_quieten.append(moment)
            if alarms or is_marked:
                evidence.false_alarms.append(moment)
    return count

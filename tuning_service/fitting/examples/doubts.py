"""Holds each label against the EEG and the other labels. One in doubt is not learnt from.

What tuning does with each:

- A reported seizure that shows at another time, within 5 minutes: it learns it where it shows. The
  new profile must still alarm wherever the old one did.
- A seizure of which the EEG shows nothing, or that looks like the false alarms: it does not learn
  from it, but may not lose it. The diary asks the family to look again.
- A false alarm that looks like a seizure: it does not learn from it. The diary asks the family to
  look again.
- A false alarm that scores as high as most seizures, and resembles no other: it waits until a
  similar one comes.
- An alarm that nobody has judged: it neither learns from it nor counts it.
- A warning that nobody has judged: it learns it as a near miss.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from onsetwatch.detectors.confirmer.averaging import LOWEST_SCORE
from onsetwatch.interval import Interval
from onsetwatch.measuring.scoring import EARLY_SECONDS, NEAR_SECONDS, excused
from onsetwatch.v1.report_pb2 import Doubt, Span
from tuning_service.fitting.examples.labelled import Excerpt, LabelledRecording
from tuning_service.fitting.examples.likeness import SHOWS_ABOVE, Look
from tuning_service.fitting.examples.moments import Moment, joined
from tuning_service.fitting.examples.reference import TunableModel
from tuning_service.fitting.examples.survey import Survey

BUILD_UP_SECONDS = 20
"""A seizure is taken to begin no longer than this before the confirmer notices it."""
_CLEARLY_HIGHER = 2.0
_AGREEING_VERDICTS = 2  # so many outweigh the EEG; one that was given twice counts as that many


@dataclass(frozen=True, eq=False)
class _Claim:
    """That something was a seizure, or that it was none."""

    labelled: LabelledRecording
    label: Interval
    is_seizure: bool
    moment: Moment | None
    model: TunableModel
    verdicts: int
    """How often a person has said so."""

    @property
    def peak(self) -> float:
        return self.moment.peak if self.moment else LOWEST_SCORE

    @cached_property
    def look(self) -> Look | None:
        return Look(self.moment, self.model.reference) if self.moment else None

    def resembles(self, other: "_Claim") -> bool:
        return bool(self.look and other.look and self.look.resembles(other.look))


def find_doubts(
    surveyed: Sequence[tuple[Excerpt, Survey]], model: TunableModel, threshold: float
) -> list[Doubt]:
    """A label that a person has given twice is never in doubt."""
    doubts, claims = [], []
    for excerpt, seen in surveyed:
        labelled = excerpt.labelled
        seizures: list[Interval] = []
        for label in excerpt.labels:
            found = _real_time(label, labelled, seen, model, threshold, seizures)
            if found:
                doubts.append(_doubt(Doubt.KIND_OTHER_TIME, labelled, label, found))
            seizures.append(real := found or label)
            moment = _joined(seen.within(Interval(real.start - EARLY_SECONDS, real.end)))
            claims.append(_Claim(labelled, label, True, moment, model, _verdicts(labelled, label)))
        claims += _false_alarms(excerpt, seen, seizures, model, threshold)
    for claim in claims:
        if claim.verdicts < _AGREEING_VERDICTS and (kind := _objection(claim, claims)):
            doubts.append(_doubt(kind, claim.labelled, claim.label))
    return doubts


def corrected(labelled: LabelledRecording, doubts: Sequence[Doubt]) -> LabelledRecording:
    """With its seizures at their real times. A seizure in doubt stays one: it must not be lost."""
    moved, doubted = {}, []
    for doubt in doubts:
        if doubt.label.recording == labelled.name:
            label = Interval(doubt.label.start_seconds, doubt.label.end_seconds)
            if doubt.kind == Doubt.KIND_OTHER_TIME:
                moved[label] = Interval(doubt.found.start_seconds, doubt.found.end_seconds)
            else:
                doubted.append(label)
    if not moved and not doubted:
        return labelled
    return replace(
        labelled,
        seizures=tuple(sorted(moved.get(label, label) for label in labelled.seizures)),
        false_alarms=tuple(label for label in labelled.false_alarms if label not in doubted),
        doubted=tuple(moved.get(label, label) for label in doubted),
    )


def _real_time(
    label: Interval,
    labelled: LabelledRecording,
    seen: Survey,
    model: TunableModel,
    threshold: float,
    taken: Sequence[Interval],
) -> Interval | None:
    """Where the seizure shows, if not where the label says. An alarm's own time is not in doubt."""
    if label in labelled.alarmed or any(map(label.overlaps, labelled.settled)):
        return None
    others = [*map(excused, {*labelled.seizures, *taken} - {label}), *labelled.false_alarms]
    near = [
        moment
        for moment in seen.moments
        if moment.span.overlaps(label.widened(NEAR_SECONDS))
        and not any(map(moment.span.overlaps, others))
    ]
    at_label = [moment for moment in near if moment.span.overlaps(label)]
    own_peak = max((moment.peak for moment in at_label), default=LOWEST_SCORE)
    stands = own_peak > model.thresholds["sensitive"]
    best = max(at_label if stands else near, key=lambda moment: moment.peak, default=None)
    if best is None or best.peak <= SHOWS_ABOVE:
        return None
    if best not in at_label and best.peak < own_peak + _CLEARLY_HIGHER:
        return None
    noticed = best.noticed_at(threshold)
    if label.start - EARLY_SECONDS <= noticed <= label.end:
        return None
    first_shown = float(best.times[(best.scores > SHOWS_ABOVE).argmax()])
    start = max(0, first_shown - EARLY_SECONDS, noticed - BUILD_UP_SECONDS)
    return Interval(start, max(best.span.end, label.end if best in at_label else 0))


def _false_alarms(
    excerpt: Excerpt,
    seen: Survey,
    seizures: Sequence[Interval],
    model: TunableModel,
    threshold: float,
) -> Iterator[_Claim]:
    """Those that are marked, and what else would alarm: unjudged, or labelled free of seizures."""
    labelled = excerpt.labelled
    marked = list(filter(excerpt.span.overlaps, labelled.false_alarms))
    for label in marked:
        moment = _joined([moment for moment in seen.moments if moment.span.overlaps(label)])
        yield _Claim(labelled, label, False, moment, model, _verdicts(labelled, label))
    explained = [*marked, *map(excused, seizures)]
    for moment in seen.moments:
        if moment.peak > threshold and not any(map(moment.span.overlaps, explained)):
            is_judged = not any(map(moment.span.overlaps, labelled.unjudged))
            yield _Claim(labelled, moment.span, False, moment, model, int(is_judged))


def _objection(claim: _Claim, claims: Sequence[_Claim]) -> Doubt.Kind.ValueType | None:
    alike = list(filter(claim.resembles, claims))
    for_seizure = sum(other.verdicts * (1 if other.is_seizure else -1) for other in alike)
    is_clear = claim.peak > claim.model.thresholds["quiet"]
    if not claim.is_seizure:
        # To be unlike the person's confirmed seizures counts as one verdict more.
        confirmed = [other for other in claims if other.is_seizure and other.peak > SHOWS_ABOVE]
        is_unlike = bool(confirmed) and not any(other.is_seizure for other in alike)
        disputed = for_seizure - is_unlike > -_AGREEING_VERDICTS if is_clear else for_seizure > 0
        kind = Doubt.KIND_LIKE_A_SEIZURE if claim.verdicts else Doubt.KIND_NOT_JUDGED
        return kind if disputed else None
    if claim.peak <= SHOWS_ABOVE:
        return Doubt.KIND_NOTHING_SHOWS
    return Doubt.KIND_LIKE_A_FALSE_ALARM if for_seizure < 0 and not is_clear else None


def _verdicts(labelled: LabelledRecording, label: Interval) -> int:
    return _AGREEING_VERDICTS if any(map(label.overlaps, labelled.settled)) else 1


def _joined(moments: Sequence[Moment]) -> Moment | None:
    return joined(moments) if moments else None


def _doubt(
    kind: Doubt.Kind.ValueType,
    labelled: LabelledRecording,
    label: Interval,
    found: Interval | None = None,
) -> Doubt:
    def span(interval: Interval) -> Span:
        return Span(recording=labelled.name, start_seconds=interval.start, end_seconds=interval.end)

    later = found.start - label.start if found else 0
    reasons = {
        Doubt.KIND_OTHER_TIME: f"The EEG shows this seizure beginning {abs(later):.0f} s "
        f"{'later' if later > 0 else 'earlier'} than the time given.",
        Doubt.KIND_NOTHING_SHOWS: "The EEG shows no seizure at the time given, or near it.",
        Doubt.KIND_LIKE_A_FALSE_ALARM: "This seizure's EEG looks like that of the false alarms.",
        Doubt.KIND_LIKE_A_SEIZURE: "This false alarm's EEG looks like that of a seizure.",
        Doubt.KIND_NOT_JUDGED: "Nobody has judged this, and its EEG looks like that of a seizure.",
    }
    return Doubt(
        kind=kind,
        label=span(label),
        found=span(found) if found else None,
        event_id=next((name for event, name in labelled.event_ids if event.overlaps(label)), ""),
        reason=reasons[kind],
    )

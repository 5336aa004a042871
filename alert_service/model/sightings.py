"""Which sightings are of one seizure, and what they show together.

Nothing else on the server decides whether two things are the same seizure.

A seizure during which its device is restarted is two, and the first becomes an emergency unless
someone says that it is over. What begins after "False alarm" or "It is over" is a seizure of its
own. What was seen before "It is over" does not ring, however late it arrives. Two reports are one
if they overlap, or begin within a minute, or within two if they are from two people.
"""

from collections.abc import Iterable

from alert_service.model import escalation, states
from alert_service.model.alerts import Seizure, Sighting
from alert_service.model.kinds import Level
from onsetwatch.interval import Interval
from onsetwatch.messaging.timing import is_one_seizure

_FORM_SECONDS = 60  # the diary's form takes whole minutes
_OTHERS_CLOCK_SECONDS = 120
_SAME_START_SECONDS = 30


def is_same(first: Seizure, second: Seizure, now: float) -> bool:
    """What begins after someone has said "it is over" is a seizure of its own."""
    earlier, later = sorted((first, second), key=lambda seizure: seizure.onset_at)
    if earlier.over_at is not None and later.onset_at >= earlier.over_at:
        return False
    is_marked = any(_is_marked(seizure) for seizure in (first, second))
    is_reported = first.device_id is None and second.device_id is None
    # Replayed EEG has its own pace, so a length that was marked in it is none on the clock.
    is_replayed = not first.patient.is_real and None not in (first.device_id, second.device_id)
    if (
        is_marked
        and not (is_reported or is_replayed)
        and is_one_seizure(_gap(first.span, second.span))
    ):
        return True
    return any(_show_the_same(a, b, now) for a in first.sightings for b in second.sightings) or (
        is_reported and first.span.overlaps(second.span)
    )


def _is_marked(seizure: Seizure) -> bool:
    return seizure.onset_offset_seconds is not None or seizure.true_duration_seconds is not None


def _show_the_same(a: Sighting, b: Sighting, now: float) -> bool:
    if a.device_id is None and b.device_id is None:
        apart = abs(a.started_at - b.started_at)
        if a.reported_by == b.reported_by:
            return apart < _FORM_SECONDS
        return apart <= _OTHERS_CLOCK_SECONDS
    are_detections = a.alarmed and b.alarmed and not (a.manual or b.manual)
    if are_detections and a.device_id == b.device_id and _device_tells_them_apart(a, b):
        return False
    return is_one_seizure(_gap(_known_span(a, now), _known_span(b, now)))


def _device_tells_them_apart(a: Sighting, b: Sighting) -> bool:
    """It applies the same rule, by its samples, which keep better time than any clock.

    Across a restart only the times of arrival could tell. If they erred, the end of an earlier
    seizure would stop the clock of one that was cut off.
    """
    if a.stream_id != b.stream_id:
        return not max(a, b, key=lambda sighting: sighting.started_at).earlier_seconds
    earlier, later = sorted((a, b), key=lambda each: (each.stream_seconds, each.started_at))
    began = later.stream_seconds - later.earlier_seconds
    return not later.earlier_seconds or earlier.stream_seconds < began - 1


def _gap(a: Interval, b: Interval) -> float:
    return max(a.start, b.start) - min(a.end, b.end)


def _known_span(sighting: Sighting, now: float) -> Interval:
    """One that a dead device has left open must not take in the next day's seizure."""
    return Interval(sighting.began_at, now if _is_reported(sighting, now) else sighting.seen_until)


def _is_reported(sighting: Sighting, now: float) -> bool:
    """Whether its device's heartbeats name it as going on."""
    if sighting.ended_at is not None:
        return False
    device = sighting.seizure.patient.device(sighting.device_id)
    return bool(
        device and device.is_heard(now) and device.last_status.event_id == sighting.event_id
    )


def is_news(sighting: Sighting, now: float) -> bool:
    """Whether its alarm says more than the others of its seizure have. In doubt, it does."""
    if sighting.seen_until < (sighting.seizure.over_at or 0) <= now:
        return False
    others = [other for other in alarms(sighting.seizure) if other is not sighting]
    return sighting.manual or not any(_has_told_of(other, sighting, now) for other in others)


def _has_told_of(other: Sighting, sighting: Sighting, now: float) -> bool:
    if other.device_id == sighting.device_id:
        is_part = other.stream_id == sighting.stream_id and not other.manual
        return is_part and other.stream_seconds > sighting.stream_seconds
    if other.ended_at is None:
        return is_one_seizure(sighting.started_at - _known_span(other, now).end)
    return sighting.seen_until < other.ended_at <= now


def alarms(seizure: Seizure) -> list[Sighting]:
    """Its sightings that have alarmed, in the order in which they began."""
    alarmed = [sighting for sighting in seizure.sightings if sighting.alarmed]
    return sorted(alarmed, key=lambda sighting: sighting.started_at)


def join(seizure: Seizure, nearby: Iterable[Seizure], now: float) -> Seizure:
    """Makes one of it and all that are the same, and gives that. One that rings goes on ringing."""
    if seizure.is_trial:
        return seizure
    others = [other for other in nearby if other is not seizure and other.counts]
    while same := next((other for other in others if is_same(seizure, other, now)), None):
        others.remove(same)
        seizure, part = sorted((seizure, same), key=_claim_to_stay)
        _absorb(seizure, part, now)
    return seizure


def _claim_to_stay(seizure: Seizure) -> tuple[float, ...]:
    return (
        not seizure.unanswered,
        seizure.level is not Level.EMERGENCY,
        not seizure.has_rung,
        seizure.device_id is None,
        seizure.started_at,
    )


def _absorb(seizure: Seizure, part: Seizure, now: float) -> None:
    """All that people have said of either is kept."""
    _join_marks(seizure, part)
    if part.is_confirmed and not seizure.is_confirmed:
        seizure.verdict, seizure.verdict_by = part.verdict, part.verdict_by
    take_over_notes(seizure, part)
    if part.may_be_going_on:
        if seizure.take(states.TAKE_UP_AGAIN):
            seizure.over_at, seizure.called_off_at = None, part.called_off_at
        seizure.take(states.SEE)
    elif part.over_at and not seizure.may_be_going_on and seizure.take(states.SAY_OVER):
        seizure.over_at, seizure.called_off_at = part.over_at, part.called_off_at
    deadlines = [at for at in (seizure.prolonged_at, part.prolonged_at) if at is not None]
    seizure.prolonged_at = min(deadlines, default=None)
    part_end = part.started_at + part.duration_seconds
    seizure.duration_seconds = max(seizure.duration_seconds, part_end - seizure.started_at)
    for sighting in list(part.sightings):
        sighting.seizure = seizure
    part.take(states.JOIN)
    part.part_of_id, part.prolonged_at, part.ended_at = seizure.id, None, part.ended_at or now
    escalation.drop(part)


def take_over_notes(seizure: Seizure, part: Seizure) -> None:
    seizure.seizure_type = seizure.seizure_type or part.seizure_type
    seizure.notes = _both(seizure.notes, part.notes, "\n")
    seizure.rescue_medicine = _both(seizure.rescue_medicine, part.rescue_medicine, "; ")
    for dose in list(part.doses):
        dose.seizure = seizure


def _join_marks(seizure: Seizure, part: Seizure) -> None:
    """The times that a person gave stand against a device's, for as far as they reach."""
    first, second = sorted((seizure, part), key=lambda each: each.onset_at)
    ends = [each.span.end for each in (first, second) if each.true_duration_seconds]
    onset = first.onset_at
    if second.onset_offset_seconds is not None and not _is_marked(first):
        # Whoever marked a later part has said nothing of how the first began.
        onset = second.onset_at if second.started_at <= onset + _SAME_START_SECONDS else onset
    # Where a device saw more than was reported, the report's sighting is all that is left of it.
    has_own_length = any(each.true_duration_seconds and each.device_id for each in (first, second))
    if has_own_length and second.onset_at <= max(ends):
        seizure.true_duration_seconds = max(ends) - onset
    else:
        seizure.true_duration_seconds = None
        reach = max(ends, default=0) - seizure.started_at
        seizure.duration_seconds = max(seizure.duration_seconds, reach)
    if any(each.onset_offset_seconds is not None for each in (first, second)):
        seizure.onset_offset_seconds = onset - seizure.started_at


def _both(first: str, second: str, between: str) -> str:
    return between.join(dict.fromkeys(text for text in (first, second) if text))


def sum_up(seizure: Seizure, now: float) -> None:
    """Brings its times and its state in line with its sightings."""
    every = seizure.sightings
    seizure.earlier_seconds = seizure.started_at - min(sighting.began_at for sighting in every)
    seen = max(sighting.started_at - seizure.started_at + sighting.seconds for sighting in every)
    seizure.duration_seconds = max(seizure.duration_seconds, seen)
    deciding = alarms(seizure) or every
    going = [sighting for sighting in deciding if _is_going_on(sighting, deciding, now)]
    ended = [sighting for sighting in deciding if sighting.ended_at is not None]
    seizure.ended_at = None if going else max(sighting.ended_at or 0 for sighting in ended)
    if not alarms(seizure):
        if not going:
            seizure.take(states.PASS)
    elif any(sighting.manual and sighting.is_blind for sighting in deciding):
        seizure.take(states.LOSE_SIGHT)
    elif going:
        seizure.take(states.SEE)
    elif max(ended, key=lambda sighting: (sighting.seen_until, sighting.is_blind)).is_blind:
        seizure.take(states.LOSE_SIGHT)
    else:
        seizure.take(states.SEE_END)


def _is_going_on(sighting: Sighting, every: list[Sighting], now: float) -> bool:
    """Not if its device has fallen silent, and another sighting has followed it to its end."""
    if sighting.ended_at is not None:
        return False
    seen_ends = [
        min(other.seen_until, other.ended_at)
        for other in every
        if other.ended_at and other.ended_at <= now and not other.is_blind
    ]
    return sighting.seen_until >= max(seen_ends, default=0) or _is_reported(sighting, now)

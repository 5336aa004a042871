"""What devices and people do to a seizure: when it rings, and when it becomes an emergency."""

from collections.abc import Iterable, Sequence

from alert_service.model import device_time, escalation, sightings, states, watching
from alert_service.model.alerts import Seizure, Sighting
from alert_service.model.causes import Causes, Code, because, includes
from alert_service.model.kinds import Kind, Level, Purpose, Verdict
from alert_service.model.patients import Channel, Device, Patient
from alert_service.model.states import State
from alert_service.text import plain
from onsetwatch.interval import Interval
from onsetwatch.messaging.timing import CALL_OFF_SECONDS
from onsetwatch.v1.device_pb2 import Event, Status

_END_GRACE_SECONDS = 15  # a late alarm's end is usually right behind it
_FRESH_SECONDS = 5
_STILL_TIMED_SECONDS = 3600
LONG_OVER_SECONDS = 3600
LONG_AGO_SECONDS = 12 * 3600
_TIMED_BY_HAND_SECONDS = 1800  # an answer that comes later says nothing of the length


def new_sighting(device: Device, patient: Patient, event: Event, now: float) -> Sighting:
    """For an event's first message, with a seizure of its own. `apply_event` is to follow."""
    happened_at = device_time.happened_at(device, event, now)
    shared = {
        "device_id": device.id,
        "event_id": event.event_id,
        "started_at": max(0, happened_at - event.quiet_seconds - event.elapsed_seconds),
        "stream_seconds": event.start_seconds,
        "manual": event.manual,
    }
    seizure = Seizure(patient, Kind.SEIZURE, State.WARNING, now, **shared)
    seizure.is_trial = event.artificial and patient.is_real
    seizure.source, seizure.profile_version = plain(event.source), event.profile_version
    stream_id = plain(event.stream_id)
    return Sighting(seizure=seizure, stream_id=stream_id, is_blind=event.manual, **shared)


def new_report(patient: Patient, span: Interval, by: str, now: float) -> Seizure:
    """A seizure that a person saw, and so a confirmed one."""
    times = {"started_at": span.start, "ended_at": span.end}
    seizure = Seizure(patient, Kind.SEIZURE, State.REPORTED, now, manual=True, **times)
    seizure.event_id, seizure.verdict, seizure.verdict_by = seizure.id, Verdict.SEIZURE, by
    seizure.duration_seconds = seizure.true_duration_seconds = span.duration
    seizure.onset_offset_seconds = seizure.earlier_seconds = 0
    report = Sighting(event_id=seizure.id, reported_by=by, seconds=span.duration, **times)
    report.earlier_seconds, report.seizure = 0, seizure
    return seizure


def follow_correction(seizure: Seizure) -> None:
    """A report that was too long must not go on taking in the seizures after it."""
    if seizure.state is State.REPORTED and len(seizure.sightings) == 1:
        (report,) = seizure.sightings
        seizure.duration_seconds = report.seconds = max(0, seizure.span.end - seizure.started_at)
        seizure.ended_at = report.ended_at = report.seen_until


def is_alarm(event: Event) -> bool:
    """Any message of an event says whether it has alarmed."""
    return event.alarmed or event.kind == Event.KIND_ALARM


def is_over(event: Event, patient: Patient) -> bool:
    """By this message. An end that was not seen says so only once the patient's limit is past."""
    is_blind = event.interrupted or event.manual
    has_ended = event.has_ended or event.kind == Event.KIND_END
    return has_ended and not (is_blind and event.age_seconds < patient.prolonged_seconds)


def apply_event(
    sighting: Sighting,
    event: Event,
    happened_at: float,
    nearby: Iterable[Seizure],
    now: float,
    *,
    is_from_away: bool = False,
    rung: Sequence[Channel] = (),
    told_of_emergency: Sequence[Channel] = (),
) -> None:
    """Any message may come twice, late or before an earlier one, to the same effect.

    `is_from_away`: it is over, and was in a time away. The channels are those that the device has
    rung by itself.
    """
    is_new_alarm, was_open = is_alarm(event) and not sighting.alarmed, sighting.ended_at is None
    _note_message(sighting, event, happened_at)
    seizure = sighting.seizure
    if is_first_alarm := is_new_alarm and not seizure.has_rung:
        _take_up_again(seizure, now)  # if it was called false, that was said of a warning
    if is_first_alarm or seizure.counts:
        seizure = sightings.join(seizure, nearby, now)
    seizure.channels = max(seizure.channels, plain(", ".join(event.channels)), key=len)
    if is_new_alarm and sightings.is_news(sighting, now):
        told = because(Code.DEVICE_RANG) if rung else ()
        if is_from_away:
            _enter_without_ringing(seizure, because(Code.WHILE_AWAY) + told, now)
        elif event.age_seconds >= LONG_OVER_SECONDS:  # by its word, as our clock may be wrong
            _enter_without_ringing(seizure, told, now)
        else:
            _ring_for(sighting, event, now)
            if told_of_emergency and seizure.prolonged_at:
                declare_prolonged(seizure, now)
            seizure.causes += told
            is_emergency = seizure.level is Level.EMERGENCY
            escalation.count_as_told(seizure, told_of_emergency if is_emergency else rung, now)
        seizure.late_seconds = now - happened_at
    elif sighting.alarmed and was_open and not (is_from_away and seizure.arrived_late):
        _note_evidence(seizure, min(sighting.seen_until, happened_at), now)
    _keep_time(seizure, now)


def _note_message(sighting: Sighting, event: Event, happened_at: float) -> None:
    sighting.seconds = max(sighting.seconds, event.elapsed_seconds)
    sighting.earlier_seconds = max(sighting.earlier_seconds, event.earlier_seconds)
    sighting.alarmed = sighting.alarmed or is_alarm(event)
    if event.kind == Event.KIND_END and sighting.ended_at is None:
        sighting.ended_at = happened_at
        sighting.is_blind = sighting.is_blind or event.interrupted


def apply_heartbeat(sighting: Sighting, status: Status, sent_at: float, now: float) -> None:
    """The heartbeat names this sighting as going on. If its device dies, no end will say more."""
    sighting.seconds = max(sighting.seconds, status.event_seconds)
    quiet_seconds = max(0, status.stream_seconds - sighting.stream_seconds - status.event_seconds)
    _note_evidence(sighting.seizure, sent_at - quiet_seconds, now)


def _ring_for(sighting: Sighting, event: Event, now: float) -> None:
    seizure = sighting.seizure
    seizure.manual = seizure.manual or sighting.manual
    if event.follows_call_off or seizure.is_dismissed:
        _ring(seizure, because(Code.WENT_ON), now)
    else:
        _ring(seizure, because(Code.BEGAN_AGAIN) if seizure.has_rung else (), now)


def _enter_without_ringing(seizure: Seizure, why: Causes, now: float) -> None:
    """Its end has until the deadline to arrive, and its device to say that it still goes on."""
    if not seizure.has_rung:
        seizure.level, seizure.causes = Level.ALARM, because(Code.ARRIVED_LATE) + why
        seizure.prolonged_at = now + _END_GRACE_SECONDS


def _is_long_over(seizure: Seizure, now: float) -> bool:
    """Where its end was not seen, either the EEG shows it now, or half a day has passed."""
    if not seizure.arrived_late:
        return False
    if includes(seizure.causes, Code.WHILE_AWAY):
        return True
    is_watched = any(watching.is_watching(device, now) for device in seizure.patient.devices)
    return seizure.state is State.ENDED or is_watched or now - seizure.span.end > LONG_AGO_SECONDS


def is_known_to_go_on(seizure: Seizure) -> bool:
    """Then more evidence of it rings nobody."""
    is_in_doubt = seizure.arrived_late or seizure.called_off_at is not None
    return seizure.state is State.GOING_ON and not is_in_doubt


def _note_evidence(seizure: Seizure, seen_at: float, now: float) -> None:
    """What is seen after people were told that it is false or over rings again."""
    if seizure.arrived_late and not seizure.is_dismissed:
        if now - seen_at < LONG_OVER_SECONDS:
            _ring(seizure, (), now)
    elif seizure.called_off_at is not None:
        if seen_at > seizure.called_off_at + CALL_OFF_SECONDS:
            _ring(seizure, because(Code.WENT_ON), now)
    elif seizure.state is State.ENDED and seen_at > (seizure.ended_at or now):
        _ring(seizure, because(Code.BEGAN_AGAIN), now)


def _ring(seizure: Seizure, causes: Causes, now: float) -> None:
    is_emergency = seizure.level is Level.EMERGENCY and not seizure.is_dismissed
    _take_up_again(seizure, now)
    seizure.causes, seizure.called_off_at = causes, None
    if seizure.true_duration_seconds:  # it has outgrown the length that a person gave
        reach = seizure.span.end - seizure.started_at
        seizure.duration_seconds = max(seizure.duration_seconds, reach)
        seizure.true_duration_seconds = None
    sightings.sum_up(seizure, now)
    escalation.start(seizure, Level.EMERGENCY if is_emergency else Level.ALARM, now)
    _keep_time(seizure, now)


def _take_up_again(seizure: Seizure, now: float) -> None:
    """It has outgrown what was said of it, so it has a new clock."""
    if seizure.take(states.TAKE_UP_AGAIN):
        dismissed_at = seizure.called_off_at or now
        if seizure.has_rung:
            seizure.dismissed_seconds = dismissed_at - seizure.started_at
        for sighting in seizure.sightings:
            if sighting.manual and sighting.started_at <= dismissed_at:
                sighting.is_blind = False
        if not seizure.is_confirmed:
            seizure.verdict, seizure.verdict_by = None, ""
        seizure.over_at = seizure.called_off_at = seizure.true_duration_seconds = None


def _deadline(seizure: Seizure, now: float) -> float:
    return max(seizure.timed_from + seizure.patient.prolonged_seconds, now + _END_GRACE_SECONDS)


def _keep_time(seizure: Seizure, now: float) -> None:
    """Starts the clock, unless it is old: what is put right in the morning is no emergency."""
    is_live = seizure.unanswered or now - seizure.started_at < _STILL_TIMED_SECONDS
    if is_live and seizure.level is Level.ALARM and not seizure.is_dismissed:
        seizure.prolonged_at = seizure.prolonged_at or _deadline(seizure, now)
    follow_sightings(seizure, now)


def follow_sightings(seizure: Seizure, now: float) -> None:
    """Its clock runs while it may be going on, and those who were told hear of its end."""
    was_going_on = seizure.may_be_going_on
    sightings.sum_up(seizure, now)
    limit = seizure.patient.prolonged_seconds
    is_too_long = seizure.started_at + seizure.duration_seconds >= seizure.timed_from + limit
    if seizure.prolonged_at and seizure.ended_at and is_too_long:
        declare_prolonged(seizure, now)
    elif seizure.prolonged_at and seizure.may_be_going_on:
        seizure.prolonged_at = min(_deadline(seizure, now), seizure.prolonged_at)
    elif seizure.state is State.ENDED:
        seizure.prolonged_at = None
        if includes(seizure.causes, Code.NOT_ENDED):
            seizure.causes = because(Code.ENDED_LATE, seconds=limit)
        # If the button has cancelled it, its rest follows as another event, or was nothing.
        if was_going_on and not seizure.called_off_at:
            escalation.tell_the_told(seizure, Purpose.ENDED, now)


def declare_prolonged(seizure: Seizure, now: float) -> None:
    """It has passed the patient's limit, so everyone is told at once, unless it is long over."""
    if _is_long_over(seizure, now):
        seizure.prolonged_at = None
        if seizure.seconds >= seizure.patient.prolonged_seconds:
            seizure.level = Level.EMERGENCY
        return
    if seizure.state is State.OUT_OF_SIGHT:
        code = Code.MARKED_LONG_AGO if seizure.manual else Code.LONG_OUT_OF_SIGHT
    else:
        code = Code.LASTED_LONG if seizure.ended_at else Code.NOT_ENDED
    seizure.causes = because(code, seconds=seizure.patient.prolonged_seconds)
    seizure.prolonged_at = seizure.called_off_at = None
    escalation.start(seizure, Level.EMERGENCY, now)


def cancel(sighting: Sighting, event: Event, pressed_at: float, by: str, now: float) -> bool:
    """The device's button. Gives whether it has stopped the alarm.

    No verdict follows from it: whoever pressed it may be confused by the seizure.
    """
    seizure = sighting.seizure
    stands = event.follows_call_off and event.earlier_seconds > 0  # the device sees to this one
    seen_until = min(seizure.started_at + seizure.duration_seconds, seizure.ended_at or now)
    is_outdated = not stands and seen_until > pressed_at + CALL_OFF_SECONDS
    sounding = latest_of_each_device(seizure)
    is_latest = sighting in sounding and all(
        other is sighting or other.started_at < pressed_at for other in sounding
    )
    if is_outdated or not (is_latest and seizure.unanswered and seizure.level is Level.ALARM):
        return False
    seizure.called_off_at = None if stands else pressed_at
    escalation.answer(seizure, Purpose.CALLED_OFF, by, None, now)
    return True


def latest_of_each_device(seizure: Seizure) -> list[Sighting]:
    """The sightings for which a device may be sounding."""
    return list({alarm.device_id: alarm for alarm in sightings.alarms(seizure)}.values())


def may_silence(sighting: Sighting, status: Status, now: float) -> bool:
    """A device sounds until it is told so: once that is answered, or is over and rings nobody."""
    seizure = sighting.seizure
    if status.event_id == sighting.event_id:
        # One that heard of a call-off late would take it to cover what has happened since.
        called_off_at = seizure.called_off_at
        is_late = called_off_at is not None and now > called_off_at + _FRESH_SECONDS
        return bool(seizure.answered_at) and not is_late
    is_held = seizure.patient.paused_until > now and escalation.can_be_paused(seizure)
    return sighting.alarmed and (is_held or not seizure.unanswered)


def say_over(seizure: Seizure, name: str, person_id: str | None, now: float) -> None:
    """It answers the alarm and stops the clock. That covers only what has happened so far."""
    is_recent = now - seizure.started_at < _TIMED_BY_HAND_SECONDS
    if seizure.may_be_going_on and is_recent:
        seizure.duration_seconds = now - seizure.started_at
    seizure.take(states.SAY_OVER)
    seizure.over_at, seizure.called_off_at, seizure.prolonged_at = now, now, None
    for sighting in seizure.sightings:
        sighting.is_blind = False
    if seizure.unanswered:
        escalation.answer(seizure, Purpose.ANSWERED, name, person_id, now)
    elif is_recent:
        escalation.tell_the_told(seizure, Purpose.ENDED, now, person_id)


def call_false(seizure: Seizure, now: float) -> None:
    """It stops the clock. That covers only what has happened so far."""
    seizure.take(states.CALL_FALSE)
    seizure.called_off_at, seizure.prolonged_at = now, None


def confirm(seizure: Seizure, now: float) -> None:
    """If it had been called false, it is again what it was before."""
    if seizure.state is not State.FALSE_ALARM:
        return
    seizure.take(states.TAKE_UP_AGAIN if seizure.device_id else states.REPORT_AGAIN)
    sightings.sum_up(seizure, now)
    if seizure.over_at is not None:
        seizure.take(states.SAY_OVER)
    _keep_time(seizure, now)

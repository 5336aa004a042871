"""What a device's event does to its alert, and when a seizure becomes an emergency."""

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from alert_service.delivery.wording import plain, span
from alert_service.rules import escalation
from alert_service.storage.schema import Alert, Device, Kind, Level, Purpose, Verdict, audit, new_id
from onsetwatch.v1.device_pb2 import Event

BUTTON = "the button on the device"
_END_GRACE_SECONDS = 15  # a late alarm's end is usually right behind it


def record_event(session: Session, device: Device, event: Event, now: float) -> Alert:
    """Any message may come twice, late or before an earlier one, to the same effect."""
    alert = session.scalar(select(Alert).filter_by(device_id=device.id, event_id=event.event_id))
    happened_at = now - event.age_seconds - _seconds_in_broker(device, event, now)
    if alert is None:
        alert = Alert(
            id=new_id(),
            patient=device.patient,
            device_id=device.id,
            event_id=event.event_id,
            kind=Kind.SEIZURE,
            level=Level.WARNING,
            started_at=max(0, happened_at - event.elapsed_seconds),
            received_at=now,
            late_seconds=now - happened_at,
            earlier_seconds=event.earlier_seconds,
            manual=event.manual,
            source=plain(event.source),
            stream_seconds=event.start_seconds,
            profile_version=event.profile_version,
            deliveries=[],
        )
        session.add(alert)
        session.flush()
    elif alert.patient_id != device.patient_id:  # a repeat from before the device changed hands
        return alert
    alert.duration_seconds = max(alert.duration_seconds, event.elapsed_seconds)
    if len(channels := plain(", ".join(event.channels))) > len(alert.channels):
        alert.channels = channels
    if (event.alarmed or event.kind == Event.KIND_ALARM) and alert.level is Level.WARNING:
        _raise(session, alert, now)
    if event.kind == Event.KIND_CANCELLED and alert.unanswered and alert.level is Level.ALARM:
        # No verdict follows from it: whoever pressed the button may be confused by the seizure.
        alert.answered_at, alert.answered_by = now, BUTTON
        escalation.stop(alert, Purpose.CALLED_OFF, now)
        audit(session, now, BUTTON, "cancelled an alarm", alert.patient_id, alert.id)
    if event.kind == Event.KIND_END and alert.ended_at is None:
        alert.ended_at, alert.interrupted = happened_at, event.interrupted
        if alert.prolonged_at and alert.duration_seconds >= alert.seconds_allowed:
            declare_prolonged(alert, now)
        elif not event.interrupted:
            alert.prolonged_at = None
    return alert


def declare_prolonged(alert: Alert, now: float) -> None:
    limit = span(alert.patient.prolonged_seconds)
    alert.cause = (
        f"The signal was lost before the seizure ended, and it began more than {limit} ago."
        if alert.interrupted
        else f"The seizure lasted more than {limit}."
        if alert.ended_at
        else f"The seizure began more than {limit} ago, and has not been seen to end."
    )
    alert.prolonged_at = None
    escalation.start(alert, Level.EMERGENCY, now)


def _seconds_in_broker(device: Device, event: Event, now: float) -> float:
    """It cannot have waited there since before the last heartbeat, whatever a clock says."""
    if device.last_seen_at is None or not event.HasField("sent_at"):
        return 0
    sent_at = event.sent_at.seconds + event.sent_at.nanos / 1e9 + device.clock_behind_seconds
    return max(0, now - max(sent_at, device.last_seen_at))


def _raise(session: Session, alert: Alert, now: float) -> None:
    patient = alert.patient
    alert.prolonged_at = max(alert.started_at + alert.seconds_allowed, now + _END_GRACE_SECONDS)
    others = patient.cluster_count and session.scalar(
        select(func.count()).where(
            Alert.patient_id == patient.id,
            Alert.id != alert.id,
            # A second device would see the same seizures again.
            (Alert.device_id == alert.device_id) | Alert.device_id.is_(None),
            Alert.kind == Kind.SEIZURE,
            Alert.earlier_seconds == 0,
            (Alert.level != Level.WARNING) | (Alert.verdict == Verdict.SEIZURE),
            Alert.verdict.is_distinct_from(Verdict.FALSE_ALARM),
            Alert.started_at > alert.started_at - patient.cluster_seconds,
        )
    )
    if others and others + 1 >= patient.cluster_count and not alert.earlier_seconds:
        alert.cause = f"A cluster: {others + 1} seizures within {span(patient.cluster_seconds)}."
        escalation.start(alert, Level.EMERGENCY, now)
    else:
        escalation.start(alert, Level.ALARM, now)

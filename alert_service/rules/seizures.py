"""What a device's event does to its alert, and when a seizure becomes an emergency."""

from alert_service.rules import escalation
from alert_service.storage.schema import Alert, Device, Kind, Level, Purpose, new_id
from alert_service.text import plain, span
from onsetwatch.v1.device_pb2 import Event

BUTTON = "the button on the device"
_END_GRACE_SECONDS = 15  # a late alarm's end is usually right behind it


def new_alert(device: Device, event: Event, now: float) -> Alert:
    """The alert for an event's first message, before `apply_event` is given that message."""
    happened_at = _happened_at(device, event, now)
    return Alert(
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


def raises_alarm(alert: Alert, event: Event) -> bool:
    return (event.alarmed or event.kind == Event.KIND_ALARM) and alert.level is Level.WARNING


def apply_event(
    alert: Alert, device: Device, event: Event, recent_seizures: int, now: float
) -> bool:
    """Any message may come twice, late or before an earlier one, to the same effect.

    `recent_seizures` counts the others that would make a cluster with this one. It returns whether
    the device's button has cancelled the alarm.
    """
    alert.duration_seconds = max(alert.duration_seconds, event.elapsed_seconds)
    alert.channels = max(alert.channels, plain(", ".join(event.channels)), key=len)
    if raises_alarm(alert, event):
        _raise(alert, recent_seizures, now)
    if event.kind == Event.KIND_CANCELLED and alert.unanswered and alert.level is Level.ALARM:
        # No verdict follows from it: whoever pressed the button may be confused by the seizure.
        alert.answered_at, alert.answered_by = now, BUTTON
        escalation.stop(alert, Purpose.CALLED_OFF, now)
        return True
    if event.kind == Event.KIND_END and alert.ended_at is None:
        alert.ended_at, alert.interrupted = _happened_at(device, event, now), event.interrupted
        if alert.prolonged_at and alert.duration_seconds >= alert.seconds_allowed:
            declare_prolonged(alert, now)
        elif not event.interrupted:
            alert.prolonged_at = None
    return False


def declare_prolonged(alert: Alert, now: float) -> None:
    limit = span(alert.patient.prolonged_seconds)
    if alert.interrupted:
        cause = f"The signal was lost before the seizure ended, and it began more than {limit} ago."
    elif alert.ended_at:
        cause = f"The seizure lasted more than {limit}."
    else:
        cause = f"The seizure began more than {limit} ago, and has not been seen to end."
    alert.cause = cause
    alert.prolonged_at = None
    escalation.start(alert, Level.EMERGENCY, now)


def _happened_at(device: Device, event: Event, now: float) -> float:
    return now - event.age_seconds - _seconds_in_broker(device, event, now)


def _seconds_in_broker(device: Device, event: Event, now: float) -> float:
    """It cannot have waited there since before the last heartbeat, whatever a clock says."""
    if device.last_seen_at is None or not event.HasField("sent_at"):
        return 0
    sent_at = event.sent_at.seconds + event.sent_at.nanos / 1e9 + device.clock_behind_seconds
    return max(0, now - max(sent_at, device.last_seen_at))


def _raise(alert: Alert, recent_seizures: int, now: float) -> None:
    patient = alert.patient
    alert.prolonged_at = max(alert.started_at + alert.seconds_allowed, now + _END_GRACE_SECONDS)
    count = recent_seizures + 1
    is_cluster = patient.cluster_count and recent_seizures and count >= patient.cluster_count
    if is_cluster and not alert.earlier_seconds:
        alert.cause = f"A cluster: {count} seizures within {span(patient.cluster_seconds)}."
        escalation.start(alert, Level.EMERGENCY, now)
    else:
        escalation.start(alert, Level.ALARM, now)

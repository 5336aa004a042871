"""Stores what a device says of its events. The caller holds the patient's lock."""

from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import select
from sqlalchemy.orm import Session

from alert_service.rules import seizures
from alert_service.storage.queries import audit, owe, recent_seizures
from alert_service.storage.schema import Alert, Device
from onsetwatch.v1.device_pb2 import Event, Status
from onsetwatch.v1.tuning_pb2 import LabelEventRequest


def record_event(session: Session, device: Device, event: Event, now: float) -> Alert:
    alert = session.scalar(select(Alert).filter_by(device_id=device.id, event_id=event.event_id))
    if alert is None:
        alert = seizures.new_alert(device, event, now)
        session.add(alert)
        session.flush()
    elif alert.patient_id != device.patient_id:  # a repeat from before the device changed hands
        return alert
    is_new = seizures.raises_alarm(alert, event)
    recent = recent_seizures(session, alert.patient, now) if is_new else []
    with _watching_the_verdict(session, alert), session.no_autoflush:
        if seizures.apply_event(alert, device, event, recent, now):
            audit(session, now, seizures.BUTTON, "cancelled an alarm", alert.patient_id, alert.id)
    return alert


def called_off_event(session: Session, device: Device, status: Status) -> Alert | None:
    """The alert of the event that this heartbeat names as going on, if it has been called off."""
    if not status.event_id:
        return None
    query = select(Alert).filter_by(device_id=device.id, event_id=status.event_id, ended_at=None)
    return session.scalar(query.where(Alert.called_off_at.is_not(None)))


def record_heartbeat(session: Session, device: Device, status: Status, now: float) -> None:
    if (alert := called_off_event(session, device, status)) and device.last_seen_at:
        with _watching_the_verdict(session, alert):
            seizures.apply_heartbeat(alert, status, device.last_seen_at, now)


@contextmanager
def _watching_the_verdict(session: Session, alert: Alert) -> Iterator[None]:
    """Tuning must not learn from a verdict that the event has outgrown."""
    before = alert.verdict
    yield
    if before and not alert.verdict:
        assert alert.event_id
        request = LabelEventRequest(
            patient_id=alert.patient_id, event_id=alert.event_id, withdraw=True
        )
        owe(session, "LabelEvent", request)

"""Technical alerts. A fault must last before it alarms, and stay away before it clears."""

import json
from collections.abc import Mapping

from sqlalchemy import select
from sqlalchemy.orm import Session

from alert_service.delivery.wording import plain
from alert_service.rules import escalation
from alert_service.storage.schema import Alert, Device, Kind, Level, Patient, Purpose, new_id
from onsetwatch.v1.device_pb2 import Fault, Status

CLEAR_SECONDS = 30
# Time for a restart or a roaming Wi-Fi link. The other faults have lasted before they are reported.
_GRACE_SECONDS = {Kind.SILENT: 15, Kind.NO_SAMPLES: 15, Kind.STORAGE: 15}
_KINDS = {
    number: Kind[name.removeprefix("KIND_")]
    for name, number in Fault.Kind.items()
    if number != Fault.KIND_UNSPECIFIED
}
_GONE = {
    Status.STATE_LOST: "Its connection broke: it may have lost its power or its network.",
    Status.STATE_STOPPED: "The monitor on it was stopped.",
}
_BLIND = ". No good channel is left."
NO_HEARTBEAT = "Its heartbeat has stopped: it may have lost its power or its network, or hung."

Causes = Mapping[Kind, str]


def is_farewell(status: Status) -> bool:
    return status.state in _GONE


def stored_causes(device: Device) -> dict[Kind, str]:
    return {Kind(kind): cause for kind, cause in json.loads(device.faults).items()}


def causes_after(status: Status, before: Causes) -> dict[Kind, str]:
    if is_farewell(status):  # what else was wrong is not known to have cleared
        return {**before, Kind.SILENT: _GONE[status.state]}
    # A kind from a later version is still a fault.
    causes = {
        _KINDS.get(fault.kind, Kind.DETECTOR): plain(fault.cause) + _BLIND * fault.every_channel
        for fault in status.faults
    }
    if status.state == Status.STATE_FINISHED:
        causes[Kind.NO_SAMPLES] = "the source has reached its end"
    return causes


def reconcile_device(session: Session, device: Device, causes: Causes, now: float) -> None:
    device.faults = json.dumps(causes)
    reconcile(session, device.patient, device.id, causes, now)


def reconcile(
    session: Session, patient: Patient, device_id: str | None, causes: Causes, now: float
) -> None:
    """Bring the open technical alerts of a device, or of no device, in line with `causes`."""
    query = select(Alert).filter_by(patient_id=patient.id, device_id=device_id, ended_at=None)
    open_alerts = {alert.kind: alert for alert in session.scalars(query) if alert.kind.technical}
    for kind, alert in open_alerts.items():
        # Until it alarms, `duration_seconds` adds up its spells, so that a crash loop alarms too.
        pending, grace = alert.level is Level.WARNING, _GRACE_SECONDS.get(kind, 0)
        if kind in causes:
            worse = causes[kind].endswith(_BLIND) and not alert.cause.endswith(_BLIND)
            alert.cause, alert.clear_at = causes[kind], None
            if pending and alert.step_at is None:
                alert.step_at = now + grace - alert.duration_seconds
            elif worse and not pending:  # whoever put up with one bad electrode must hear of this
                escalation.start(alert, Level.ALARM, now)
        elif alert.clear_at is None:
            alert.clear_at = now + CLEAR_SECONDS
            if pending and alert.step_at is not None:
                alert.duration_seconds, alert.step_at = max(0, grace - (alert.step_at - now)), None
    for kind in causes.keys() - open_alerts.keys():
        session.add(
            Alert(
                id=new_id(),
                patient=patient,
                device_id=device_id,
                kind=kind,
                level=Level.WARNING,
                cause=causes[kind],
                started_at=now,
                received_at=now,
                step_at=now + _GRACE_SECONDS.get(kind, 0),
            )
        )


def clear(alert: Alert, now: float) -> None:
    alert.ended_at, alert.clear_at = now, None
    alert.duration_seconds = now - alert.started_at
    escalation.stop(alert, Purpose.CLEARED, now)

"""The locks, look-ups and entries that several kinds of transaction need."""

from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from alert_service.storage.schema import (
    Alert,
    AuditEntry,
    Kind,
    Level,
    Patient,
    TuningCall,
    Verdict,
)
from onsetwatch.errors import NotFoundError


def audit(
    session: Session,
    now: float,
    actor: str,
    action: str,
    patient_id: str | None = None,
    detail: str = "",
) -> None:
    session.add(
        AuditEntry(at=now, actor=actor, action=action, patient_id=patient_id, detail=detail)
    )


def lock_patient(session: Session, patient_id: str) -> Patient:
    """Whatever changes a patient's alerts holds this lock, so services can share a database."""
    patient = session.get(
        Patient, patient_id, with_for_update={"key_share": True}, populate_existing=True
    )
    if patient is None:
        raise NotFoundError(f"there is no patient {patient_id!r}")
    return patient


def lock_alert(session: Session, alert_id: str) -> Alert:
    patient_id = session.scalar(select(Alert.patient_id).filter_by(id=alert_id))
    patient = lock_patient(session, patient_id) if patient_id else None
    if (alert := session.get(Alert, alert_id)) is None or alert.patient is not patient:
        raise NotFoundError("there is no such alert")
    return alert


def open_faults(session: Session, patient_id: str, device_id: str | None) -> list[Alert]:
    """The technical alerts of a device, or of no device, that have not ended."""
    query = select(Alert).filter_by(patient_id=patient_id, device_id=device_id, ended_at=None)
    return [alert for alert in session.scalars(query) if alert.kind.technical]


def count_recent_seizures(session: Session, alert: Alert) -> int:
    """The patient's other seizures within the time of a cluster before this one."""
    query = select(func.count()).where(
        Alert.patient_id == alert.patient_id,
        Alert.id != alert.id,
        # A second device would see the same seizures again.
        (Alert.device_id == alert.device_id) | Alert.device_id.is_(None),
        Alert.kind == Kind.SEIZURE,
        Alert.earlier_seconds == 0,
        (Alert.level != Level.WARNING) | (Alert.verdict == Verdict.SEIZURE),
        Alert.verdict.is_distinct_from(Verdict.FALSE_ALARM),
        Alert.started_at > alert.started_at - alert.patient.cluster_seconds,
    )
    return session.scalar(query) or 0


def owe(session: Session, method: str, request: Any) -> None:
    """Queue a call to the tuning service, which is made once this transaction is stored."""
    payload = request.SerializeToString()
    session.add(TuningCall(patient_id=request.patient_id, method=method, request=payload))

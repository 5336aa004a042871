"""Tells whether the active profile has done worse in use than the one before it."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from onsetwatch.v1 import tuning_pb2 as pb
from onsetwatch.v1.device_pb2 import Cause, Clip
from tuning_service.causes import cause
from tuning_service.fitting.scoring.budget import Rate
from tuning_service.server.storage import monitoring, profile_store
from tuning_service.server.storage.schema import SEIZURE_OF_LABEL, Label, Patient, StoredRecording


def worse_in_use(session: Session, patient: Patient) -> Cause | None:
    """How it has done worse, if it has."""
    if not patient.active_version:
        return None
    row = profile_store.find(session, patient, patient.active_version)
    if row.missed_in_use:
        return cause("missed-in-use", count=row.missed_in_use, before=row.replaced_version)
    new, old = (_rate_under(session, patient.id, v) for v in (row.version, row.replaced_version))
    if not new.is_clearly_above(old):
        return None
    counts = {"count": new.false_alarms, "count_before": old.false_alarms}
    hours = {"hours": round(new.seconds / 3600), "hours_before": round(old.seconds / 3600)}
    return cause("noisier-in-use", before=row.replaced_version, **counts, **hours)


def _rate_under(session: Session, patient_id: str, version: int) -> Rate:
    judged_false = select(SEIZURE_OF_LABEL, StoredRecording.description).where(
        Label.patient_id == patient_id,
        Label.verdict == pb.VERDICT_FALSE_ALARM,
        StoredRecording.patient_id == patient_id,
        StoredRecording.event_id == Label.event_id,
        StoredRecording.profile_version == version,
    )
    rows = session.execute(judged_false)
    false_alarms = len({whole for whole, clip in rows if Clip.FromString(clip).alarmed})
    return Rate(false_alarms, monitoring.seconds_under(session, patient_id, version))

"""Simulated and replayed EEG teaches nothing about a real patient."""

import time

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from onsetwatch.text.translatable import N_
from onsetwatch.v1.device_pb2 import Clip
from tuning_service.server.rollouts import profile_history
from tuning_service.server.storage import monitoring
from tuning_service.server.storage.changes import Actor
from tuning_service.server.storage.schema import (
    Patient,
    StoredRecording,
    StoredShadowReport,
    StoredSummary,
    WatchedHour,
)


def end_trial(session: Session, patient: Patient) -> None:
    """For one who turns out to be real: all that devices have sent until now is set aside.

    The caller holds the patient's lock. A heartbeat then shows if a device needs another profile.
    """
    if patient.is_real:
        return
    patient.is_real, patient.monitored_seconds, patient.tuned_monitored_seconds = True, 0, 0
    for table in (StoredSummary, WatchedHour, StoredShadowReport):
        session.execute(delete(table).filter_by(patient_id=patient.id))
    monitoring.forget_hours(session, patient.id)
    clips = select(StoredRecording).filter_by(patient_id=patient.id, left_out=False)
    artificial = [
        row
        for row in session.scalars(clips.where(StoredRecording.device_id.is_not(None)))
        if Clip.FromString(row.description).artificial
    ]
    for row in artificial:
        row.left_out = True
    if artificial:
        patient.doubted = []
        patient.note_withdrawal(time.time())
        profile_history.forget_tuning(session, patient, Actor(N_("the first live EEG")))

"""A patient and their recordings, as the API gives them."""

from collections.abc import Mapping

from google.protobuf.timestamp_pb2 import Timestamp
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from onsetwatch.v1 import tuning_pb2 as pb
from onsetwatch.v1.report_pb2 import TuningOptions
from tuning_service.causes import in_english
from tuning_service.server.rollouts.in_use import worse_in_use
from tuning_service.server.rollouts.profile_history import describe_rollback
from tuning_service.server.rollouts.running import refusal_of
from tuning_service.server.storage.schema import (
    SEIZURE_OF_LABEL,
    Label,
    Patient,
    StoredRecording,
    WatchedHour,
)

_PAGE_RECORDINGS = 30


def describe_recordings(session: Session, patient: Patient, skip: int) -> pb.ListRecordingsResponse:
    listed = {"patient_id": patient.id, "complete": True}
    total = session.scalar(select(func.count()).select_from(StoredRecording).filter_by(**listed))
    verdict_of = select(Label.verdict).filter_by(
        patient_id=patient.id, event_id=StoredRecording.event_id
    )
    time = func.coalesce(StoredRecording.recorded_at, StoredRecording.created_at)
    order = time.desc(), StoredRecording.id
    page = select(StoredRecording.id).filter_by(**listed).order_by(*order)
    is_shown = StoredRecording.id.in_(page.offset(skip).limit(_PAGE_RECORDINGS))
    rows = select(StoredRecording, verdict_of.scalar_subquery()).where(is_shown).order_by(*order)
    response = pb.ListRecordingsResponse(total=total or 0)
    for row, verdict in session.execute(rows):
        described = response.recordings.add(
            recording_id=row.id,
            name=row.name,
            duration_seconds=row.duration_seconds,
            device_id=row.device_id,
            event_id=row.event_id,
            verdict=pb.Verdict.ValueType(verdict or 0),
            left_out=row.left_out,
        )
        described.created_at.FromSeconds(int(row.created_at))
        if row.recorded_at is not None:
            described.recorded_at.FromSeconds(int(row.recorded_at))
    return response


def bring_up_to_date(stored: Timestamp, heard_at: float) -> None:
    """Most heartbeats are not stored, and only the service's memory has their time."""
    if 0 < stored.seconds < heard_at:
        stored.FromSeconds(int(heard_at))


def _totals(session: Session, patient: Patient) -> pb.Patient:
    used = {"patient_id": patient.id, "complete": True, "left_out": False}
    stored = select(func.count(), func.sum(StoredRecording.duration_seconds))
    count, seconds = session.execute(stored.filter_by(**used)).one()
    with_eeg = select(StoredRecording.event_id).filter_by(**used)
    labelled = select(Label.verdict, SEIZURE_OF_LABEL).where(
        Label.patient_id == patient.id, Label.event_id.in_(with_eeg)
    )
    verdicts = session.scalars(labelled.distinct()).all()
    uploads = select(StoredRecording.description).filter_by(**used, device_id=None)
    headers = map(pb.UploadRecordingRequest.Header.FromString, session.scalars(uploads))
    watched = select(func.sum(WatchedHour.seconds)).filter_by(patient_id=patient.id)
    return pb.Patient(
        recordings=count,
        seizures=verdicts.count(pb.VERDICT_SEIZURE) + sum(len(h.seizures) for h in headers),
        false_alarms=verdicts.count(pb.VERDICT_FALSE_ALARM),
        eeg_seconds=seconds or 0,
        watched_seconds=session.scalar(watched) or 0,
    )


def describe_patient(
    session: Session,
    patient: Patient,
    heard_at: Mapping[str, float] = {},
    *,
    with_totals: bool = True,
) -> pb.Patient:
    worse = worse_in_use(session, patient)
    described = pb.Patient(
        patient_id=patient.id,
        settings=pb.PatientSettings(
            approve_automatically=patient.approve_automatically,
            tune_automatically=patient.tune_automatically,
            options=TuningOptions.FromString(patient.options),
        ),
        active_version=patient.active_version,
        shadow_version=patient.shadow_version,
        monitored_seconds=patient.monitored_seconds,
        doubts=patient.doubted,
        worse_in_use=in_english(worse) if worse else "",
        worse_in_use_cause=worse,
        rollback=describe_rollback(session, patient) if patient.active_version else None,
    )
    if with_totals:
        described.MergeFrom(_totals(session, patient))
    for device in patient.devices:
        entry = described.devices.add(
            device_id=device.id,
            running_version=device.running_version,
            refusal=refusal_of(device),
            runs_own_profile=device.runs_own_profile,
            running_setting=device.running_setting,
        )
        if device.reported_at:
            entry.reported_at.FromSeconds(int(device.reported_at))
            bring_up_to_date(entry.reported_at, heard_at.get(device.id, 0))
    return described

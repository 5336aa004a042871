"""The gRPC methods. They raise the library's errors, and `server` turns those into status codes."""

import time
from collections.abc import Iterator

import grpc
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from onsetwatch.errors import OnsetwatchError
from onsetwatch.messaging.topics import check_id
from onsetwatch.recordings.clip import ClipRecording
from onsetwatch.signal.display import make_trace
from onsetwatch.v1 import tuning_pb2 as pb
from onsetwatch.v1.profile_pb2 import Profile
from onsetwatch.v1.report_pb2 import TuningOptions, TuningResult
from onsetwatch.v1.tuning_pb2_grpc import TuningServiceServicer
from tuning_service.fitting.comparison import compare
from tuning_service.fitting.tuner import check_options
from tuning_service.fitting.workers import Workers
from tuning_service.server import jobs, profile_history
from tuning_service.server.approval import Decision, Request
from tuning_service.server.device_messaging import DeviceMessaging
from tuning_service.server.export import export_files
from tuning_service.server.schema import (
    Device,
    Job,
    Label,
    Patient,
    StoredProfile,
    StoredRecording,
    ensure_patient,
    find_patient,
)
from tuning_service.server.store import Store
from tuning_service.server.stored_recordings import load_stored_recordings

Context = grpc.ServicerContext
_TRACE_CHANNELS = 24
_TRACE_VALUES = 1_000_000


class Api(TuningServiceServicer):
    def __init__(self, store: Store, devices: DeviceMessaging) -> None:
        self._store = store
        self._database = store.database
        self._devices = devices

    def AssignDevice(
        self, request: pb.AssignDeviceRequest, context: Context
    ) -> pb.AssignDeviceResponse:
        with self._database.write() as session:
            patient = ensure_patient(session, request.patient_id)
            device = session.get(Device, check_id("device id", request.device_id))
            if device and device.patient_id == patient.id:
                return pb.AssignDeviceResponse()
            if device or patient.sequence:  # it must drop the last patient's profile
                profile_history.next_sequence(patient)
            session.merge(Device(id=request.device_id, patient_id=patient.id, refusal=""))
        self._devices.push(request.patient_id)
        return pb.AssignDeviceResponse()

    def GetPatient(self, request: pb.GetPatientRequest, context: Context) -> pb.GetPatientResponse:
        with self._database.read() as session:
            return pb.GetPatientResponse(
                patient=_describe(session, find_patient(session, request.patient_id))
            )

    def UpdatePatient(
        self, request: pb.UpdatePatientRequest, context: Context
    ) -> pb.UpdatePatientResponse:
        settings = request.settings
        check_options(settings.options)
        with self._database.write() as session:
            patient = ensure_patient(session, request.patient_id)
            if settings.HasField("approve_automatically"):
                patient.approve_automatically = settings.approve_automatically
            if settings.HasField("tune_automatically"):
                patient.tune_automatically = settings.tune_automatically
            if settings.HasField("options"):
                patient.options = settings.options.SerializeToString()
            return pb.UpdatePatientResponse(patient=_describe(session, patient))

    def DeletePatient(
        self, request: pb.DeletePatientRequest, context: Context
    ) -> pb.DeletePatientResponse:
        for device_id in self._store.delete_patient(request.patient_id):
            self._devices.forget(device_id)
        return pb.DeletePatientResponse()

    def ExportPatient(
        self, request: pb.ExportPatientRequest, context: Context
    ) -> Iterator[pb.ExportPatientResponse]:
        for name, data in export_files(self._store, request.patient_id):
            yield pb.ExportPatientResponse(file_name=name, data=data)

    def LabelEvent(self, request: pb.LabelEventRequest, context: Context) -> pb.LabelEventResponse:
        self._store.label(request)
        return pb.LabelEventResponse()

    def ReportSeizure(
        self, request: pb.ReportSeizureRequest, context: Context
    ) -> pb.ReportSeizureResponse:
        if not 0 < request.onset.seconds < time.time() + 60:
            raise OnsetwatchError("the onset must be in the past")
        label = pb.LabelEventRequest(
            patient_id=request.patient_id,
            event_id=request.event_id,
            verdict=pb.VERDICT_SEIZURE,
            onset_offset_seconds=0,
            duration_seconds=request.duration_seconds,
        )
        self._store.label(label, wanted_at=request.onset.seconds + request.onset.nanos / 1e9)
        self._devices.request_clips()
        return pb.ReportSeizureResponse()

    def GetEventEeg(
        self, request: pb.GetEventEegRequest, context: Context
    ) -> pb.GetEventEegResponse:
        recording = ClipRecording(self._store.event_clip(request.patient_id, request.event_id))
        labels = recording.labels[:_TRACE_CHANNELS]
        about_hz = min(128, _TRACE_VALUES / len(labels) / recording.duration)
        samples = recording.read()[:_TRACE_CHANNELS]
        trace = make_trace(samples, labels, recording.sampling_frequency, about_hz)
        return pb.GetEventEegResponse(clip=recording.clip, trace=trace)

    def UploadRecording(
        self, request_iterator: Iterator[pb.UploadRecordingRequest], context: Context
    ) -> pb.UploadRecordingResponse:
        first = next(request_iterator, None)
        if first is None or not first.HasField("header"):
            raise OnsetwatchError("an upload must begin with its header")

        row = self._store.add_upload(first.header, (part.data for part in request_iterator))
        return pb.UploadRecordingResponse(
            recording_id=row.id, duration_seconds=row.duration_seconds
        )

    def StartJob(self, request: pb.StartJobRequest, context: Context) -> pb.StartJobResponse:
        check_options(request.options)
        with self._database.read() as session:
            find_patient(session, request.patient_id)
        if not any(
            labelled.seizures
            for labelled in load_stored_recordings(self._store, request.patient_id)
        ):
            raise profile_history.RefusedError(
                "there is no confirmed seizure with EEG; tuning needs at least one"
            )
        with self._database.write() as session:
            patient = find_patient(session, request.patient_id, lock=True)
            options = (
                request.options.SerializeToString()
                if request.HasField("options")
                else patient.options
            )
            return pb.StartJobResponse(job=jobs.to_message(jobs.enqueue(session, patient, options)))

    def GetJob(self, request: pb.GetJobRequest, context: Context) -> pb.GetJobResponse:
        with self._database.read() as session:
            return pb.GetJobResponse(job=jobs.to_message(jobs.find_job(session, request.job_id)))

    def WatchJob(
        self, request: pb.WatchJobRequest, context: Context
    ) -> Iterator[pb.WatchJobResponse]:
        last = None
        while context.is_active():
            job = self.GetJob(pb.GetJobRequest(job_id=request.job_id), context).job
            if job != last:
                yield pb.WatchJobResponse(job=job)
                last = job
            if job.state not in jobs.OPEN_STATES:
                return
            time.sleep(0.25)

    def CancelJob(self, request: pb.CancelJobRequest, context: Context) -> pb.CancelJobResponse:
        with self._database.write() as session:
            job = jobs.find_job(session, request.job_id, lock=True)
            if job.state not in (*jobs.OPEN_STATES, pb.Job.STATE_CANCELLED):
                raise profile_history.RefusedError("the job has already ended")
            job.state, job.detail = pb.Job.STATE_CANCELLED, "cancelled"
            return pb.CancelJobResponse(job=jobs.to_message(job))

    def ListJobs(self, request: pb.ListJobsRequest, context: Context) -> pb.ListJobsResponse:
        with self._database.read() as session:
            query = select(Job).filter_by(patient_id=find_patient(session, request.patient_id).id)
            rows = session.scalars(query.order_by(Job.created_at.desc()).limit(100))
            return pb.ListJobsResponse(jobs=map(jobs.to_message, rows))

    def ListProfiles(
        self, request: pb.ListProfilesRequest, context: Context
    ) -> pb.ListProfilesResponse:
        with self._database.read() as session:
            query = select(StoredProfile).filter_by(
                patient_id=find_patient(session, request.patient_id).id
            )
            rows = session.scalars(query.order_by(StoredProfile.version.desc()))
            return pb.ListProfilesResponse(profiles=map(profile_history.to_record, rows))

    def GetReport(self, request: pb.GetReportRequest, context: Context) -> pb.GetReportResponse:
        with self._database.read() as session:
            row = profile_history.find_profile(
                session, find_patient(session, request.patient_id), request.version
            )
            return pb.GetReportResponse(
                record=profile_history.to_record(row),
                profile=Profile.FromString(row.profile),
                candidates=TuningResult.FromString(row.result).candidates,
                html=row.report if request.include_html else "",
            )

    def ApproveProfile(
        self, request: pb.ApproveProfileRequest, context: Context
    ) -> pb.ApproveProfileResponse:
        asked = Request.OVERRIDE if request.override else Request.APPROVAL
        self._compare_if_stale(request.patient_id, request.version, asked, context)
        with self._database.write() as session:
            patient = find_patient(session, request.patient_id, lock=True)
            row = profile_history.find_profile(session, patient, request.version)
            profile_history.approve(session, patient, row, asked, request.approved_by)
            record = profile_history.to_record(row)
        self._devices.push(request.patient_id)
        return pb.ApproveProfileResponse(record=record)

    def RollBack(self, request: pb.RollBackRequest, context: Context) -> pb.RollBackResponse:
        with self._database.write() as session:
            patient = find_patient(session, request.patient_id, lock=True)
            version = request.version if request.HasField("version") else None
            profile_history.roll_back(session, patient, version, request.approved_by)
        self._devices.push(request.patient_id)
        return pb.RollBackResponse(active_version=patient.active_version)

    def _compare_if_stale(
        self, patient_id: str, version: int, asked: Request, context: Context
    ) -> None:
        with self._database.read() as session:
            patient = find_patient(session, patient_id)
            row = profile_history.find_profile(session, patient, version)
            if profile_history.decision_on(row, patient, asked) is not Decision.COMPARE_AGAIN:
                return
            running = profile_history.active_profile(session, patient)
        recordings = load_stored_recordings(self._store, patient_id)
        comparison = compare(recordings, running, Profile.FromString(row.profile), Workers())
        with self._database.write() as session:
            profile_history.note_comparison(
                profile_history.find_profile(session, patient, version),
                comparison,
                patient.revision,
            )
        if not context.is_active():  # the result is kept for their next try
            raise profile_history.RefusedError("the caller stopped waiting")


def _describe(session: Session, patient: Patient) -> pb.Patient:
    stored = select(func.count(), func.sum(StoredRecording.duration_seconds))
    count, seconds = session.execute(stored.filter_by(patient_id=patient.id, complete=True)).one()
    with_eeg = select(StoredRecording.event_id).filter_by(patient_id=patient.id, complete=True)
    labelled = select(Label.verdict).where(
        Label.patient_id == patient.id, Label.event_id.in_(with_eeg)
    )
    verdicts = session.scalars(labelled).all()
    uploads = select(StoredRecording.description).filter_by(patient_id=patient.id, device_id=None)
    headers = map(pb.UploadRecordingRequest.Header.FromString, session.scalars(uploads))
    described = pb.Patient(
        patient_id=patient.id,
        settings=pb.PatientSettings(
            approve_automatically=patient.approve_automatically,
            tune_automatically=patient.tune_automatically,
            options=TuningOptions.FromString(patient.options),
        ),
        active_version=patient.active_version,
        recordings=count,
        seizures=verdicts.count(pb.VERDICT_SEIZURE) + sum(len(h.seizures) for h in headers),
        false_alarms=verdicts.count(pb.VERDICT_FALSE_ALARM),
        eeg_seconds=seconds or 0,
    )
    for device in patient.devices:
        entry = described.devices.add(
            device_id=device.id, running_version=device.running_version, refusal=device.refusal
        )
        if device.reported_at:
            entry.reported_at.FromSeconds(int(device.reported_at))
    return described

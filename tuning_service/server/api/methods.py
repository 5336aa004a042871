"""The gRPC methods. They raise the library's errors, and `server` turns those into status codes."""

import time
from collections.abc import Iterator, Mapping

import grpc
from sqlalchemy import select

from onsetwatch.errors import OnsetwatchError
from onsetwatch.interval import Interval
from onsetwatch.messaging.enrolments import UNNAMED
from onsetwatch.messaging.topics import check_id
from onsetwatch.text.translatable import N_
from onsetwatch.v1 import tuning_pb2 as pb
from onsetwatch.v1.report_pb2 import TuningOptions, TuningResult
from onsetwatch.v1.tuning_pb2_grpc import TuningServiceServicer
from tuning_service.causes import RefusedError, cause
from tuning_service.fitting.choosing.options import budget_of, check_options
from tuning_service.server.api import eeg_views
from tuning_service.server.api.callers import caller_of
from tuning_service.server.api.descriptions import describe_patient, describe_recordings
from tuning_service.server.api.export import export_files
from tuning_service.server.devices.device_messaging import DeviceMessaging
from tuning_service.server.jobs import job_queue
from tuning_service.server.rollouts import activation, profile_history, stale_views, trials
from tuning_service.server.rollouts.approval import Request, why_not_active
from tuning_service.server.storage import changes, nights, profile_store, shadows
from tuning_service.server.storage.changes import NOBODY
from tuning_service.server.storage.schema import (
    Device,
    Enrolment,
    Job,
    Patient,
    StoredProfile,
    ensure_patient,
    find_patient,
)
from tuning_service.server.storage.seen import require_as_seen
from tuning_service.server.storage.store import Store

Context = grpc.ServicerContext
_PART_BYTES = 2**20
_APPROVAL_WAIT_SECONDS = 2


def _guarded_settings(patient: Patient) -> dict[str, object]:
    return {
        "approve_automatically": patient.approve_automatically,
        "tune_automatically": patient.tune_automatically,
        "false_alarms_per_day": budget_of(TuningOptions.FromString(patient.options)),
    }


class Api(TuningServiceServicer):
    def __init__(
        self, store: Store, devices: DeviceMessaging, heard_at: Mapping[str, float]
    ) -> None:
        self._store = store
        self._database = store.database
        self._devices = devices
        self._heard_at = heard_at

    def AssignDevice(
        self, request: pb.AssignDeviceRequest, context: Context
    ) -> pb.AssignDeviceResponse:
        with self._database.write() as session:
            patient = ensure_patient(session, request.patient_id)
            device = session.get(Device, check_id("device id", request.device_id))
            present_id = device.enrolment_id if device else UNNAMED
            enrolment_id = check_id("enrolment id", request.enrolment_id or present_id)
            if request.patient_is_real:
                trials.end_trial(session, patient)
            if device and (device.patient_id, present_id) == (patient.id, enrolment_id):
                return pb.AssignDeviceResponse()
            # It must drop the last patient's profile. A new enrolment's key does that by itself.
            if device or (patient.sequence and not request.enrolment_id):
                patient.sequence = activation.next_sequence(patient.sequence)
            name, whose = f"device {request.device_id}", {"patient_id": patient.id}
            found = changes.between({name: device and "enrolled before"}, {name: "theirs"})
            changes.note(session, caller_of(context), N_("assigned a device"), patient.id, found)
            session.merge(Enrolment(device_id=request.device_id, id=enrolment_id, **whose))
            anew = Device(id=request.device_id, enrolment_id=enrolment_id, **whose)
            if device:  # nothing that it has said stays, but how much of its stream is counted
                anew.stream_id, anew.monitored_seconds = device.stream_id, device.monitored_seconds
                anew.alarm_count = device.alarm_count
                session.delete(device)
                session.flush()
            session.add(anew)
        self._devices.heartbeats.check_next(request.device_id)
        self._devices.push(request.patient_id)
        return pb.AssignDeviceResponse()

    def GetPatient(self, request: pb.GetPatientRequest, context: Context) -> pb.GetPatientResponse:
        with self._database.read() as session:
            patient, with_totals = (
                find_patient(session, request.patient_id),
                not request.without_totals,
            )
            described = describe_patient(session, patient, self._heard_at, with_totals=with_totals)
            return pb.GetPatientResponse(patient=described)

    def UpdatePatient(
        self, request: pb.UpdatePatientRequest, context: Context
    ) -> pb.UpdatePatientResponse:
        settings = request.settings
        check_options(settings.options)
        budget = request.false_alarms_per_day if request.HasField("false_alarms_per_day") else None
        check_options(TuningOptions(false_alarms_per_day=budget))
        with self._database.write() as session:
            patient = ensure_patient(session, request.patient_id)
            present = _guarded_settings(patient)
            before = activation.settings_of(patient)
            if settings.HasField("approve_automatically"):
                patient.approve_automatically = settings.approve_automatically
            if settings.HasField("tune_automatically"):
                patient.tune_automatically = settings.tune_automatically
            if settings.HasField("options"):
                chosen = TuningOptions.FromString(patient.options).setting
                settings.options.setting = settings.options.setting or chosen
                patient.options = settings.options.SerializeToString()
            if budget is not None:
                options = TuningOptions.FromString(patient.options)
                options.false_alarms_per_day = budget
                patient.options = options.SerializeToString()
            wanted = _guarded_settings(patient)
            require_as_seen(request.seen, **{n: v for n, v in present.items() if v != wanted[n]})
            if found := changes.between(before, activation.settings_of(patient)):
                by = caller_of(context)
                changes.note(session, by, N_("changed tuning settings"), patient.id, found)
            return pb.UpdatePatientResponse(
                patient=describe_patient(session, patient, self._heard_at)
            )

    def DeletePatient(
        self, request: pb.DeletePatientRequest, context: Context
    ) -> pb.DeletePatientResponse:
        for device_id in self._store.delete_patient(request.patient_id, caller_of(context)):
            self._devices.forget(device_id)
        return pb.DeletePatientResponse()

    def ExportPatient(
        self, request: pb.ExportPatientRequest, context: Context
    ) -> Iterator[pb.ExportPatientResponse]:
        with self._database.write() as session:
            patient = find_patient(session, request.patient_id)
            changes.note(session, caller_of(context), N_("exported EEG and tuning"), patient.id)
        for name, data in export_files(self._store, request.patient_id):
            yield pb.ExportPatientResponse(file_name=name, data=data)

    def LabelEvent(self, request: pb.LabelEventRequest, context: Context) -> pb.LabelEventResponse:
        if request.withdraw:
            self._store.withdraw_label(request.patient_id, request.event_id, caller_of(context))
        else:
            self._store.label(request, by=caller_of(context))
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
        onset = request.onset.seconds + request.onset.nanos / 1e9
        self._store.label(label, wanted_at=onset, by=caller_of(context))
        self._devices.request_clips()
        return pb.ReportSeizureResponse()

    def GetEventEeg(
        self, request: pb.GetEventEegRequest, context: Context
    ) -> pb.GetEventEegResponse:
        path = self._store.event_clip(request.patient_id, request.event_id)
        clip, trace = eeg_views.for_a_page(path)
        return pb.GetEventEegResponse(clip=clip, trace=trace)

    def ExportEventEeg(
        self, request: pb.ExportEventEegRequest, context: Context
    ) -> Iterator[pb.ExportEventEegResponse]:
        data = eeg_views.as_edf(
            self._store.event_clip(request.patient_id, request.event_id), request
        )
        for start in range(0, len(data), _PART_BYTES):
            yield pb.ExportEventEegResponse(data=data[start : start + _PART_BYTES])

    def GetMomentEeg(
        self, request: pb.GetMomentEegRequest, context: Context
    ) -> pb.GetMomentEegResponse:
        found = nights.find_moment(self._store, request.patient_id, request.at.seconds, time.time())
        if isinstance(found, nights.ToAsk):
            for device_id in found.device_ids:
                self._devices.ask_for(device_id, found.request)
            return pb.GetMomentEegResponse(waiting=True)
        clip, trace = eeg_views.for_a_page(found.path)
        clip.event_offset_seconds, clip.event_seconds = found.offset_seconds, 0
        return pb.GetMomentEegResponse(clip=clip, trace=trace)

    def ListSummaries(
        self, request: pb.ListSummariesRequest, context: Context
    ) -> pb.ListSummariesResponse:
        span = Interval(request.start.seconds, request.end.seconds)
        with self._database.read() as session:
            patient = find_patient(session, request.patient_id)
            return nights.list_summaries(session, patient, span, time.time())

    def ListMonitoredHours(
        self, request: pb.ListMonitoredHoursRequest, context: Context
    ) -> pb.ListMonitoredHoursResponse:
        with self._database.read() as session:
            patient = find_patient(session, request.patient_id)
            seconds = nights.watched_by_hour(session, patient.id, request.since.seconds)
        return pb.ListMonitoredHoursResponse(seconds=seconds)

    def UploadRecording(
        self, request_iterator: Iterator[pb.UploadRecordingRequest], context: Context
    ) -> pb.UploadRecordingResponse:
        first = next(request_iterator, None)
        if first is None or not first.HasField("header"):
            raise OnsetwatchError("an upload must begin with its header")
        parts = (part.data for part in request_iterator)
        return self._store.add_upload(first.header, parts, caller_of(context))

    def ListRecordings(
        self, request: pb.ListRecordingsRequest, context: Context
    ) -> pb.ListRecordingsResponse:
        with self._database.read() as session:
            patient = find_patient(session, request.patient_id)
            return describe_recordings(session, patient, request.skip)

    def UpdateRecording(
        self, request: pb.UpdateRecordingRequest, context: Context
    ) -> pb.UpdateRecordingResponse:
        which = request.patient_id, request.recording_id
        self._store.leave_out(
            *which, left_out=request.left_out, by=caller_of(context), seen=request.seen
        )
        return pb.UpdateRecordingResponse()

    def DeleteRecording(
        self, request: pb.DeleteRecordingRequest, context: Context
    ) -> pb.DeleteRecordingResponse:
        self._store.delete_recording(
            request.patient_id, request.recording_id, caller_of(context), request.seen
        )
        return pb.DeleteRecordingResponse()

    def StartJob(self, request: pb.StartJobRequest, context: Context) -> pb.StartJobResponse:
        check_options(request.options)
        with self._database.read() as session:
            stored = find_patient(session, request.patient_id).options
        options = request.options.SerializeToString() if request.HasField("options") else stored
        if lack := job_queue.lack_of_data(self._store, request.patient_id, options):
            raise RefusedError(lack)
        with self._database.write() as session:
            patient = find_patient(session, request.patient_id, lock=True)
            if not request.HasField("options"):
                options = patient.options  # the sensitivity may have been changed meanwhile
            if job := job_queue.asked_already(session, patient, options):
                return pb.StartJobResponse(job=job_queue.to_message(job))
            job = job_queue.enqueue(session, patient, options, automatic=False)
            found = changes.between({}, {"job": job.id})
            changes.note(session, caller_of(context), N_("started tuning"), patient.id, found)
            return pb.StartJobResponse(job=job_queue.to_message(job))

    def GetJob(self, request: pb.GetJobRequest, context: Context) -> pb.GetJobResponse:
        with self._database.read() as session:
            return pb.GetJobResponse(
                job=job_queue.to_message(job_queue.find_job(session, request.job_id))
            )

    def WatchJob(
        self, request: pb.WatchJobRequest, context: Context
    ) -> Iterator[pb.WatchJobResponse]:
        last = None
        while context.is_active():
            job = self.GetJob(pb.GetJobRequest(job_id=request.job_id), context).job
            if job != last:
                yield pb.WatchJobResponse(job=job)
                last = job
            if job.state not in job_queue.OPEN_STATES:
                return
            time.sleep(0.25)

    def CancelJob(self, request: pb.CancelJobRequest, context: Context) -> pb.CancelJobResponse:
        with self._database.write() as session:
            job = job_queue.find_job(session, request.job_id, lock=True)
            if job.state not in (*job_queue.OPEN_STATES, pb.Job.STATE_CANCELLED):
                raise RefusedError(cause("job-ended"))
            if job.state in job_queue.OPEN_STATES:
                found = changes.between({"job": job.id}, {})
                changes.note(
                    session, caller_of(context), N_("cancelled tuning"), job.patient_id, found
                )
            job_queue.cancel_open(session, Job.id == job.id, "cancelled")
            return pb.CancelJobResponse(job=job_queue.to_message(job))

    def ListJobs(self, request: pb.ListJobsRequest, context: Context) -> pb.ListJobsResponse:
        with self._database.read() as session:
            query = select(Job).filter_by(patient_id=find_patient(session, request.patient_id).id)
            rows = session.scalars(query.order_by(Job.created_at.desc()).limit(100))
            return pb.ListJobsResponse(jobs=map(job_queue.to_message, rows))

    def ListProfiles(
        self, request: pb.ListProfilesRequest, context: Context
    ) -> pb.ListProfilesResponse:
        with self._database.read() as session:
            patient = find_patient(session, request.patient_id)
            query = select(StoredProfile).filter_by(patient_id=patient.id)
            rows = session.scalars(query.order_by(StoredProfile.version.desc()))
            records = [profile_history.to_record(row, patient) for row in rows]
            shadowed = shadows.reported_versions(session, patient.id)
            for record in records:
                record.has_shadowed = record.version in shadowed
            return pb.ListProfilesResponse(profiles=records)

    def GetReport(self, request: pb.GetReportRequest, context: Context) -> pb.GetReportResponse:
        with self._database.read() as session:
            patient = find_patient(session, request.patient_id)
            row = profile_store.find(session, patient, request.version)
            result = TuningResult.FromString(row.result)
            return pb.GetReportResponse(
                record=profile_history.to_record(row, patient),
                profile=profile_store.load(session, row),
                candidates=result.candidates,
                doubts=result.doubts,
                html=row.report if request.include_html else "",
            )

    def ApproveProfile(
        self, request: pb.ApproveProfileRequest, context: Context
    ) -> pb.ApproveProfileResponse:
        asked = Request.OVERRIDE if request.override else Request.APPROVAL
        with self._database.write() as session:
            patient = find_patient(session, request.patient_id, lock=True)
            row = profile_store.find(session, patient, request.version)
            is_nameless = request.override and not request.approved_by.strip()
            stale_views.check_approval(session, patient, row, request)
            by = NOBODY if is_nameless else caller_of(context, request.approved_by)
            profile_history.approve(session, patient, row, asked, by)
            record = profile_history.to_record(row, patient)
        if record.state == pb.ProfileRecord.STATE_APPROVING:
            return pb.ApproveProfileResponse(record=self._await_approval(request, context))
        self._devices.push(request.patient_id)
        return pb.ApproveProfileResponse(record=record)

    def RejectProfile(
        self, request: pb.RejectProfileRequest, context: Context
    ) -> pb.RejectProfileResponse:
        with self._database.write() as session:
            patient = find_patient(session, request.patient_id, lock=True)
            row = profile_store.find(session, patient, request.version)
            stale_views.check_rejection(patient, row, request.seen)
            was_shadow = patient.shadow_version == row.version
            profile_history.reject(session, patient, row, caller_of(context))
            record = profile_history.to_record(row, patient)
        if was_shadow:
            self._devices.push(request.patient_id, shadow=True)
        return pb.RejectProfileResponse(record=record)

    def RollBack(self, request: pb.RollBackRequest, context: Context) -> pb.RollBackResponse:
        with self._database.write() as session:
            patient = find_patient(session, request.patient_id, lock=True)
            version = request.version if request.HasField("version") else None
            by = caller_of(context, request.approved_by)
            if stale_views.check_rollback(session, patient, request):
                profile_history.roll_back(session, patient, version, by)
            response = pb.RollBackResponse(active_version=patient.active_version)
        self._devices.push(request.patient_id)
        return response

    def SetSensitivity(
        self, request: pb.SetSensitivityRequest, context: Context
    ) -> pb.SetSensitivityResponse:
        check_options(TuningOptions(setting=request.setting or "none"))
        with self._database.write() as session:
            patient = find_patient(session, request.patient_id, lock=True)
            before, by = patient.active_version, caller_of(context, request.approved_by)
            stale_views.check_sensitivity(session, patient, request)
            profile_history.set_sensitivity(session, patient, request.setting, by)
            if patient.active_version != before:
                job_queue.cancel_open(session, Job.patient_id == patient.id, "sensitivity-changed")
            response = pb.SetSensitivityResponse(active_version=patient.active_version)
        self._devices.push(request.patient_id)
        return response

    def _await_approval(
        self, request: pb.ApproveProfileRequest, context: Context
    ) -> pb.ProfileRecord:
        """A short replay ends within the call."""
        which = pb.GetReportRequest(patient_id=request.patient_id, version=request.version)
        until = time.monotonic() + _APPROVAL_WAIT_SECONDS
        while True:
            record = self.GetReport(which, context).record
            if record.state == pb.ProfileRecord.STATE_ACTIVE:
                return record
            if record.state != pb.ProfileRecord.STATE_APPROVING:
                raise RefusedError(why_not_active(record))
            if time.monotonic() > until or not context.is_active():
                return record
            time.sleep(0.1)

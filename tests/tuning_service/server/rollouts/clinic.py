"""The tuning service in one process, with devices that are played by hand."""

import time
from contextlib import nullcontext
from unittest.mock import Mock

from onsetwatch import default_profile
from onsetwatch.profiles import built_in_setting, content_id
from onsetwatch.recordings.clip import pack
from onsetwatch.runtime.tuning_client import request_for
from onsetwatch.v1 import tuning_pb2 as pb
from onsetwatch.v1.device_pb2 import Clip, ClipPiece, ShadowStatus, Status
from tests.signals import LABELS, RATE, SEIZURE, patient
from tuning_service.server.api.fleet_methods import FleetApi
from tuning_service.server.api.methods import Api
from tuning_service.server.devices.enrolled import Enrolled
from tuning_service.server.devices.heartbeats import Heartbeats, Lack
from tuning_service.server.jobs import job_queue, job_work
from tuning_service.server.rollouts import running
from tuning_service.server.rollouts.approver import Approver
from tuning_service.server.rollouts.checker import Checker
from tuning_service.server.rollouts.replayer import Replayer
from tuning_service.server.storage.schema import Device, find_patient
from tuning_service.server.storage.store import Store

BUILT_IN = default_profile()
BUILT_IN_ID = content_id(BUILT_IN)


def approve_in_the_call(api, approver):
    """In the service, the approval's row wakes the approver."""
    await_approval = api._await_approval

    def approve(*given):
        approver.step()
        return await_approval(*given)

    api._await_approval = approve


class Pi:
    def __init__(self):
        self.profile, self.sequence, self.shadow = BUILT_IN, 0, ShadowStatus()
        self.own = self.refusal = None
        self.seconds = self.alarms = 0
        self.is_away = self.is_artificial = False

    def status(self):
        return Status(
            state=Status.STATE_MONITORING,
            profile_version=self.profile.version,
            profile_sequence=self.sequence,
            content_id=BUILT_IN_ID if self.profile is BUILT_IN else content_id(self.profile),
            running_setting=built_in_setting(self.profile),
            runs_own_profile=self.profile is self.own,
            setting="balanced",
            software_version="0.3.0",
            stream_id="s",
            monitored_seconds=self.seconds,
            alarm_count=self.alarms,
            shadow=self.shadow,
            artificial=self.is_artificial,
        )


class Clinic:
    """Each patient has a device of the same name. No push arrives but by a heartbeat's doing."""

    def __init__(self, database, folder, monkeypatch):
        monkeypatch.setattr(job_queue, "open_executor", lambda *_, **__: nullcontext())
        monkeypatch.setattr(job_work, "render_report", lambda *_: "a report")
        self.database, self.store, self.pis = database, Store(database, folder), {}
        self.restart()

    def restart(self):
        replayer = Replayer(self.store)
        self._checker = Checker(replayer)
        self._heartbeats = Heartbeats(Mock(), self.database, self._mend)
        self._api = Api(self.store, Mock(), {})
        approve_in_the_call(self._api, Approver(replayer, Mock()))
        self._fleet = FleetApi(self.database, Mock(), {}, Mock())

    def ask(self, method, **fields):
        servicer = self._api if hasattr(self._api, method) else self._fleet
        return getattr(servicer, method)(request_for(method, **fields), Mock())

    def enroll(self, *names):
        for name in names:
            self.pis[name] = Pi()
            self.ask("AssignDevice", patient_id=name, device_id=name)
            self.ask("UpdatePatient", patient_id=name, settings={"tune_automatically": False})
        self.beat()

    def add_device(self, patient_id, device_id, own=None):
        self.pis[device_id] = pi = Pi()
        pi.own, pi.profile = own, own or BUILT_IN
        self.ask("AssignDevice", patient_id=patient_id, device_id=device_id)
        self.settle()
        return pi

    def revoke(self, device_id):
        self.pis[device_id].is_away = True
        self.beat()
        del self.pis[device_id]
        folder = self.store.folder / "devices"
        folder.mkdir(exist_ok=True)
        for name in self.pis:
            (folder / name).touch()
        Enrolled(Mock(folder=folder.parent, subfolder=lambda _: folder), self.database).step()

    def beat(self):
        for name, pi in self.pis.items():
            self._heartbeats.check_next(name)
            self._heartbeats.hear(
                name, Status(state=Status.STATE_LOST) if pi.is_away else pi.status()
            )
        self._heartbeats.store()

    def _mend(self, lack, patient_id, device_id, _):
        pi = self.pis[device_id]
        with self.database.write() as session:
            person, device = find_patient(session, patient_id), session.get(Device, device_id)
            if lack is Lack.OWN_PROFILE:
                running.note_own_profile(
                    device, type(pi.own).FromString(pi.own.SerializeToString())
                )
            elif lack is Lack.SHADOW:
                pi.shadow = ShadowStatus(
                    sequence=person.shadow_sequence, version=person.shadow_version
                )
            elif pi.refusal and person.active_version not in (0, pi.profile.version):
                running.note_refusal(device, pi.refusal)
            else:
                version, pi.sequence = person.active_version, person.sequence
                pi.profile = (
                    running.load(session, person, version) if version else pi.own or BUILT_IN
                )

    def work(self):
        """One turn of the service's own workers."""
        self._checker.step()
        self._fleet.sender._watched_at = self._fleet.sender._all_watched_at = time.monotonic() - 60
        self._fleet.sender.step()

    def settle(self):
        for _ in range(3):
            self.work()
            self.beat()

    def plan(self, *names, **fields):
        plan = self.ask("PlanRollout", patient_ids=names, all=not names, **fields).rollout
        self._checker.step()
        return self.rollout(plan.rollout_id)

    def push(self, *names, allow=False, **fields):
        rollout_id = self.plan(*names, **fields).rollout_id
        self.ask("StartRollout", rollout_id=rollout_id, allow_lost_seizures=allow)
        self.settle()
        return rollout_id

    def rollout(self, rollout_id):
        return self.ask("GetRollout", rollout_id=rollout_id).rollout

    def steer(self, method, rollout_id, **fields):
        self.ask(f"{method}Rollout", rollout_id=rollout_id, **fields)
        self.settle()
        return self.rollout(rollout_id)

    def go_on(self, rollout_id):
        return self.steer("Continue", rollout_id, turn=self.rollout(rollout_id).turn)

    def holds(self):
        """Each device's hold, if it runs line length alone."""
        first = {name: pi.profile.detectors[0] for name, pi in self.pis.items()}
        return [
            d.line_length.hold_seconds if d.id == "line-length" else None for d in first.values()
        ]

    def patient(self, name):
        return self.ask("GetPatient", patient_id=name).patient

    def add_seizure(self, name, event_id="e", seizures=(SEIZURE,), **fields):
        """Simulated, and confirmed."""
        samples = patient(0, 110, seizures)[:2]
        clip = Clip(clip_id=event_id, event_id=event_id, reason=Clip.REASON_EVENT, alarmed=True)
        clip.MergeFrom(Clip(channels=LABELS[:2], sampling_frequency=RATE, event_seconds=35))
        clip.sample_count, clip.event_offset_seconds = samples.shape[1], 65
        clip.MergeFrom(Clip(started_at=fields.pop("started_at", None)))
        for field, value in ({"stream_id": event_id} | fields).items():
            setattr(clip, field, value)
        self.store.add_piece(name, ClipPiece(clip=clip, samples=pack(samples)))
        self.ask("LabelEvent", patient_id=name, event_id=event_id, verdict=pb.VERDICT_SEIZURE)

    def tune(self, name, **options):
        """Gives the record of the profile that the job has made."""
        self.ask("StartJob", patient_id=name, options=options or None)
        job_queue.JobRunner(self.store, None, Mock()).step()
        return self.ask("ListProfiles", patient_id=name).profiles[0]

"""Sensitivity, approval, rollback and verdicts in any order, with real jobs between them."""

import random
from contextlib import closing, nullcontext, suppress
from unittest.mock import Mock

import pytest

from alert_service.wording.tuning import worded
from onsetwatch.detectors.confirmer.model import SETTINGS
from onsetwatch.recordings.clip import pack
from onsetwatch.v1 import tuning_pb2 as pb
from onsetwatch.v1.device_pb2 import Clip, ClipPiece
from tests.signals import LABELS, RATE, patient
from tests.tuning_service.server.rollouts.clinic import approve_in_the_call
from tuning_service.causes import RefusedError
from tuning_service.fitting.report import render_report
from tuning_service.server.api import methods
from tuning_service.server.jobs import job_queue, job_work
from tuning_service.server.rollouts.approver import Approver
from tuning_service.server.rollouts.replayer import Replayer
from tuning_service.server.storage.schema import open_database
from tuning_service.server.storage.store import Store

State = pb.ProfileRecord


class Service:
    """Its workers take their turns when they are told to."""

    def __init__(self, store):
        self.api = methods.Api(store, Mock(), {})
        approve_in_the_call(self.api, Approver(Replayer(store), Mock()))
        self.runner = job_queue.JobRunner(store, None, Mock())
        self.ask("AssignDevice", device_id="pi")
        samples = patient(seconds=110)[:2]
        clip = Clip(clip_id="e", event_id="e", reason=Clip.REASON_EVENT, alarmed=True)
        clip.MergeFrom(Clip(channels=LABELS[:2], sampling_frequency=RATE, event_seconds=35))
        clip.sample_count, clip.event_offset_seconds = samples.shape[1], 65
        store.add_piece("pi", ClipPiece(clip=clip, samples=pack(samples)))
        self.ask("LabelEvent", event_id="e", verdict=pb.VERDICT_SEIZURE)

    def ask(self, method, **fields):
        request = getattr(pb, f"{method}Request")(patient_id="sam", **fields)
        return getattr(self.api, method)(request, Mock())

    def any_call(self, choose):
        version = choose([record.version for record in self.ask("ListProfiles").profiles] or [0])
        calls = [
            *[("SetSensitivity", {"setting": choose(list(SETTINGS))})] * 2,
            ("RollBack", {"version": choose([None, None, version])}),
            ("LabelEvent", {"event_id": "e", "verdict": choose([1, 1, 2])}),
            ("LabelEvent", {"event_id": "e", "verdict": 1, "withdraw": choose([True, False])}),
            ("UpdatePatient", {"settings": {"approve_automatically": True}}),
        ]
        if version:
            how = {"version": version, "override": choose([True, False]), "approved_by": "a nurse"}
            calls += [("ApproveProfile", how)] * 2 + [("RejectProfile", {"version": version})]
        return choose(calls)


@pytest.fixture
def service(tmp_path, monkeypatch):
    monkeypatch.setattr(job_queue, "open_executor", lambda *_, **__: nullcontext())
    monkeypatch.setattr(job_queue, "_SETTLE_SECONDS", 0)
    monkeypatch.setattr(job_work, "render_report", lambda *_: "a report")
    with closing(open_database(f"sqlite:///{tmp_path}/store.db")) as database:
        yield Service(Store(database, tmp_path))


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(n, marks=pytest.mark.long) for n in range(3, 30))]
)
def test_no_job_fails_and_one_profile_is_active(service, seed):
    dice, story = random.Random(seed), []
    for _ in range(20):
        method, fields = service.any_call(dice.choice)
        story.append((method, fields))
        with suppress(RefusedError):
            service.ask(method, **fields)
        if dice.random() < 0.6:
            service.runner.step()
        jobs, records = service.ask("ListJobs").jobs, service.ask("ListProfiles").profiles
        failures = {job.cause.code for job in jobs if job.state == pb.Job.STATE_FAILED}
        assert failures <= {"too-short"}, story
        sam = service.ask("GetPatient").patient
        active = [record for record in records if record.state == State.STATE_ACTIVE]
        assert [r.version for r in active] == [sam.active_version] * bool(sam.active_version), story
        states = [record.state for record in records]
        assert states.count(State.STATE_CANDIDATE) <= 1, story
        assert State.STATE_APPROVING not in states, story
    assert pb.Job.STATE_SUCCEEDED in [job.state for job in jobs]


def test_a_job_that_crashes_leaves_pythons_words_to_the_log(service, monkeypatch, caplog):
    monkeypatch.setattr(job_work, "tune", Mock(side_effect=KeyError("inner")))
    service.runner.step()
    (job,) = service.ask("ListJobs").jobs
    assert job.state == pb.Job.STATE_FAILED and "KeyError" in caplog.text
    for words in (job.detail, worded([job.cause], job.detail)):
        assert "log" in words and "KeyError" not in words and "inner" not in words


def test_other_options_do_not_undo_the_sensitivity(service):
    service.ask("SetSensitivity", setting="sensitive")
    sam = service.ask("UpdatePatient", settings={"options": {"false_alarms_per_day": 1}}).patient
    assert sam.settings.options.setting == "sensitive"


@pytest.mark.parametrize("is_meanwhile", [False, True])
def test_deleted_eeg_is_in_no_report(service, monkeypatch, tmp_path, is_meanwhile):
    (recording,) = service.ask("ListRecordings").recordings

    def delete():
        service.ask("DeleteRecording", recording_id=recording.recording_id)

    def render(*task):
        report = render_report(*task)
        assert "data:image" in report
        if is_meanwhile:
            delete()
        return report

    monkeypatch.setattr(job_work, "render_report", render)
    service.ask("StartJob", options={"methods": ["line-length"]})
    service.runner.step()
    if not is_meanwhile:
        delete()
    html = service.ask("GetReport", version=1, include_html=True).html
    assert "Beside the running profile" in html and "data:image" not in html
    assert not any(b"data:image" in file.read_bytes() for file in tmp_path.glob("store.db*"))

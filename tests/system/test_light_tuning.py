"""The running tuning service stays small, and leaves the disk alone when nothing happens."""

import re
import time
from pathlib import Path

import grpc
import psutil
import pytest

from onsetwatch.messaging import topics
from onsetwatch.v1 import fleet_pb2, tuning_pb2
from onsetwatch.v1.device_pb2 import Status
from onsetwatch.v1.report_pb2 import TuningOptions
from tests.signals import patient, write_patient
from tests.stack import until
from tests.system.test_tuning_api import finish, prepare


@pytest.fixture
def stack(either_stack):
    return either_stack


def process_of(stack):
    return psutil.Process(stack.tuning._process.pid)


@pytest.mark.parametrize("either_stack", ["embedded"], indirect=True, scope="module")
def test_it_loads_no_fitting_library_whatever_it_is_asked(stack, tmp_path):
    name = {"patient_id": "light"}
    device = stack.device(stack.enroll("light"))
    prepare(stack, "light", write_patient(tmp_path, 1))
    device.send_clip(patient(), "e1")
    assert stack.grpc("GetEventEeg", event_id="e1", **name).trace.lines
    assert list(stack.grpc("ExportEventEeg", event_id="e1", **name))
    assert list(stack.grpc("ExportPatient", **name))
    assert stack.grpc("ListParameters", **name).parameters
    with pytest.raises(grpc.RpcError, match="must be"):  # as an error of the detectors' own
        stack.grpc("PlanRollout", patient_ids=["light"], set={"warning.hold_seconds": "-1"})
    plan = stack.grpc("PlanRollout", patient_ids=["light"], base={"setting": "quiet"}).rollout

    def replayed():
        found = stack.grpc("GetRollout", rollout_id=plan.rollout_id).rollout
        return found.state == fleet_pb2.Rollout.STATE_PLANNED and found.patients[0].replay.seizures

    until(replayed)
    before = set(process_of(stack).children(recursive=True))
    options = TuningOptions(methods=["line-length"])
    version = finish(stack, stack.grpc("StartJob", options=options, **name).job)
    until(lambda: set(process_of(stack).children(recursive=True)) <= before, 10)
    record = stack.grpc("ApproveProfile", version=version, override=True, approved_by="t", **name)
    assert record.record.state == tuning_pb2.ProfileRecord.STATE_ACTIVE
    assert stack.grpc("GetPatient", **name).patient.rollback

    loaded = Path(f"/proc/{process_of(stack).pid}/maps").read_text()
    assert "/grpc/" in loaded
    assert not re.findall("/(numpy|scipy|sklearn|matplotlib|pandas|pywt|tornado)/", loaded)


@pytest.mark.parametrize("either_stack", ["embedded"], indirect=True, scope="module")
def test_heartbeats_that_say_nothing_new_are_seen_but_not_written(stack):
    device = stack.device(stack.enroll("quiet"))
    until(lambda: stack.grpc("GetPatient", patient_id="quiet"), ignoring=[grpc.RpcError])
    status = Status(state=Status.STATE_MONITORING, stream_id="s", running_setting="balanced")

    def beat():
        status.monitored_seconds += 1
        device.link.send(topics.STATUS, "quiet", status, qos=0)
        return stack.grpc("GetPatient", patient_id="quiet").patient

    def seen():
        return stack.grpc("ListDevices", patient_ids=["quiet"]).devices[0]

    stored = until(lambda: beat().monitored_seconds)
    later = time.time() + 1
    until(lambda: beat().devices[0].reported_at.seconds >= later)
    assert seen().last_seen.seconds >= later and not seen().away
    assert beat().monitored_seconds == stored
    device.link.send(topics.STATUS, "quiet", Status(state=Status.STATE_STOPPED), qos=0)
    until(lambda: seen().away)
    counted = stack.grpc("GetPatient", patient_id="quiet").patient.monitored_seconds
    assert counted == status.monitored_seconds

"""A real agent holds a patient's seizure, EEG and tuning when it is given to the next patient."""

import tomllib

import pytest
from grpc import RpcError

from onsetwatch import method_profile, write_profile
from onsetwatch.interval import Interval
from onsetwatch.messaging import topics
from onsetwatch.v1.device_pb2 import Status
from onsetwatch.v1.profile_pb2 import Profile
from tests.signals import patient, write_edf
from tests.stack import LONG_IN_PRODUCTION, until

pytestmark = LONG_IN_PRODUCTION
QUIET = {"kind": "simulated", "speed": 0.01}


@pytest.mark.parametrize("is_erased", [False, True])
def test_what_it_holds_goes_to_its_last_patient_or_nowhere(either_stack, is_erased):
    stack, first, second = either_stack, f"a{is_erased:d}", f"b{is_erased:d}"
    file, folder = stack.enroll(first), stack.folder / f"{first}-state"
    write_profile(method_profile("line-length"), stack.folder / "profile.json")
    eeg = patient(0, 60, [Interval(20, 40)], 128)[1:2]
    source = {"kind": "replay", "paths": [write_edf(stack.folder / "a.edf", eeg, rate=128)]}
    offline = file | {"broker": file["broker"] | {"password": "wrong"}, "profile": "profile.json"}
    agent = stack.edge(offline, source=source | {"speed": 100})
    until(lambda: list(folder.glob("clips/*.clip")))
    agent.stop()

    stack.api.call("DELETE", f"/patients/{first}" if is_erased else f"/devices/{first}")
    stack.enroll(second)
    given = stack.api.call("POST", f"/patients/{second}/devices", id=first, source="simulated")
    stack.edge(tomllib.loads(given["content"]), source=QUIET)
    until(lambda: "enrolled anew" in agent.log_file.read_text())
    until(lambda: (folder / "earlier").exists() and not list((folder / "earlier").iterdir()))

    def recordings(patient_id):
        return stack.grpc("ListRecordings", patient_id=patient_id).recordings

    until(lambda: stack.grpc("GetPatient", patient_id=second), ignoring=[RpcError])  # it is relayed
    assert not (stack.alerts(second) or stack.told(second) or recordings(second))
    assert not list(folder.glob("ring/*"))
    if not is_erased:
        assert len(stack.alerts(first)) == len(recordings(first)) == 1
        assert until(lambda: stack.told(first))


def test_a_trials_eeg_is_left_out_at_the_first_live_eeg_and_the_sensitivity_stays(either_stack):
    stack, device = either_stack, either_stack.device(either_stack.enroll("trial"))
    until(lambda: stack.grpc("GetPatient", patient_id="trial").patient.devices, ignoring=[RpcError])

    def left_out():
        listed = stack.grpc("ListRecordings", patient_id="trial").recordings
        return {recording.event_id: recording.left_out for recording in listed}

    device.send_clip(patient(), "played", artificial=True)
    assert left_out() == {"played": False}
    stack.grpc("SetSensitivity", patient_id="trial", setting="quiet")
    device.link.send(topics.STATUS, "trial", Status(state=Status.STATE_MONITORING))
    until(lambda: left_out()["played"])
    device.send_clip(patient(), "played-again", artificial=True)
    device.send_clip(patient(), "live")
    assert left_out() == {"played": True, "played-again": True, "live": False}
    running = Profile.FromString(until(lambda: device.pushes)[-1].profile)
    assert running.setting == "quiet"
    assert running.version == stack.grpc("GetPatient", patient_id="trial").patient.active_version

"""Two clinicians of one name decide about one patient, each on a page that has gone out of date."""

import datetime

import edfio
import grpc
import pytest
from playwright.sync_api import expect

from onsetwatch.errors import OnsetwatchError
from onsetwatch.v1 import tuning_pb2 as pb
from onsetwatch.v1.fleet_pb2 import Rollout
from tests.browser import log_in, open_page, press
from tests.signals import patient, write_edf
from tests.stack import until

ALONE = {"methods": ["line-length"]}


def enroll(stack, name):
    device = stack.device(stack.enroll(name, name="Sam", bed=f"bed {name}"))
    until(
        lambda: stack.grpc("GetPatient", patient_id=name).patient.devices, ignoring=[grpc.RpcError]
    )
    stack.grpc("UpdatePatient", patient_id=name, settings={"tune_automatically": False})
    return device


def plan(stack, name, **fields):
    rollout_id = stack.api.call("POST", "/rollouts", patient_ids=[name], **fields)["rollout_id"]
    which = {"rollout_id": rollout_id}
    until(lambda: stack.grpc("GetRollout", **which).rollout.state == Rollout.STATE_PLANNED)
    return rollout_id


def test_a_refusal_gives_the_present_value_in_a_pages_words(stack):
    enroll(stack, "7")
    rollout_id = plan(stack, "7", base=ALONE)
    stack.api.call("PUT", "/patients/7/sensitivity", setting="quiet", seen={"setting": ""})
    stack.api.call("PATCH", "/patients/7/tuning", false_alarms_per_day=3)
    old = {"false_alarms_per_day": "1", "seen": {"false_alarms_per_day": "2"}}
    for method, path, body, words in [
        ("PATCH", "/patients/7/tuning", old, "have been set to 3 a day since you looked"),
        ("PATCH", "/patients/7/tuning", {"false_alarms_per_day": 2000}, "false alarms a day is"),
        ("POST", "/patients/7/tuning/rollback", {"from_version": 9}, "what runs has been changed"),
        ("POST", f"/rollouts/{rollout_id}/start", {}, "what Sam, bed 7 runs has changed"),
        ("GET", "/patients/7/shadow", {}, "Sam, bed 7 has no shadow"),
        ("POST", "/rollouts", {"all": True, "set": {"x": "1"}}, "for Sam, bed 7: "),
        ("POST", "/parameters", {"base": {"methods": ["sonf"]}}, "only tuning can offer it"),
    ]:
        with pytest.raises(OnsetwatchError, match=words) as raised:
            stack.api.call(method, path, **body)
        assert "--" not in str(raised.value) and "_per_" not in str(raised.value)


@pytest.mark.long
def test_no_old_page_undoes_what_the_other_has_done(stack, browser, tmp_path):
    device, questions = enroll(stack, "12"), []

    def visit(path, *pages):
        """They stay as they are now, as in a tab that has been asleep."""
        for page in pages:
            page.unroute_all()
            page.goto(stack.site.web_url + path)
            page.route(
                page.url, lambda r: r.abort() if "x-refresh" in r.request.headers else r.continue_()
            )

    def do(page, button, status=200):
        with page.expect_response("**/api/v1/**") as answered:
            press(page, button)
        assert answered.value.status == status, button
        return answered.value

    def refused(page, button, words):
        answer = do(page, button, 409).json()
        expect(page.get_by_text(words)).to_be_visible()
        return answer["now"]

    def known():
        return stack.grpc("GetPatient", patient_id="12").patient

    def shadow(hold):
        values = {"line-length.hold_seconds": str(hold)}
        rollout_id = plan(stack, "12", base=ALONE, set=values, shadow=True)
        stack.api.call("POST", f"/rollouts/{rollout_id}/start")
        return known().shadow_version

    with open_page(browser, "desktop") as one, open_page(browser, "phone") as two:
        log_in(one, stack, "alee", "administrator", name="A. Lee")
        log_in(two, stack, "annl", name="A. Lee")
        for page in (one, two):
            page.on("dialog", lambda dialog: questions.append(dialog.message))
        tuning = "/patients/12/tuning"

        for setting in ("sensitive", "quiet"):
            stack.api.call("PUT", "/patients/12/sensitivity", setting=setting)
        visit(tuning, one, two)
        assert "Sam, bed 12" in two.title()
        do(one, "Roll back")
        assert "The sensitivity goes from quiet back to sensitive." in questions[-1]
        do(two, "Roll back")
        assert known().active_version == 1
        visit(tuning, one, two)
        stack.api.call("PUT", "/patients/12/sensitivity", setting="balanced")
        assert refused(two, "Roll back", "what runs has been changed") == {"active_version": 3}

        stack.api.call("DELETE", f"/patients/12/shadow/{shadow(8)}")
        visit(tuning, one, two)
        expect(two.get_by_text("It awaits the approval of A. Lee, and")).to_be_visible()
        two.look("awaits")
        do(one, "Reject")
        assert refused(two, "Approve", "decided on") == {"state": "STATE_REJECTED"}
        refused(two, "Try as a shadow", "decided on")

        visit(f"/patients/12/shadow?version={shadow(9)}", one, two)
        do(one, "Stop the shadow", 204)
        assert refused(two, "Promote", "stopped or replaced") == {"shadow_version": 0}

        rollout_id = plan(stack, "12", base=ALONE)
        stack.api.call("POST", f"/rollouts/{rollout_id}/start")
        visit(f"/rollouts/{rollout_id}", one, two)
        stack.api.call("POST", f"/rollouts/{rollout_id}/halt")
        refused(two, "Undo", "halted or continued")

        then = datetime.datetime(2021, 3, 4, 5, 6, tzinfo=datetime.UTC)
        device.send_clip(patient(), "night", alarmed=True, started_at=then)
        edf = edfio.read_edf(path := write_edf(tmp_path / "old.edf", patient(), []))
        edf.startdate, edf.starttime = datetime.date(2020, 7, 1), datetime.time(23, 30)
        edf.write(tmp_path / "dated.edf")
        for file in (path, tmp_path / "dated.edf"):
            header = {"patient_id": "12", "name": file.name, "size_bytes": file.stat().st_size}
            parts = [{"header": header}, {"data": file.read_bytes()}]
            stack.client.call("UploadRecording", (pb.UploadRecordingRequest(**p) for p in parts))
        label = {"patient_id": "12", "event_id": "night"}
        stack.grpc("LabelEvent", **label, verdict=pb.VERDICT_FALSE_ALARM)
        visit("/patients/12/recordings", one, two)
        expect(two.locator(".list li")).to_contain_text(
            ["Time of recording not known; it arrived", "4 Mar 2021", "1 Jul 2020, 23:30"]
        )
        two.look("recordings")
        do(one, "Delete")
        do(two, "Delete", 404)
        expect(two.get_by_text("that EEG has been deleted")).to_be_visible()
        visit("/patients/12/recordings", two)
        stack.grpc("LabelEvent", **label, verdict=pb.VERDICT_SEIZURE)
        assert refused(two, "Delete", "the verdict on that EEG") == {"verdict": "VERDICT_SEIZURE"}
        assert "of Sam, bed 12 for good? Thu, 4 Mar 2021" in questions[-1]
        assert "False alarm" in questions[-1]

        visit(tuning, one, two)
        for page, budget in ((one, "4"), (two, "6")):
            page.get_by_text("How to tune").click()
            page.get_by_label("False alarms to put up with").fill(budget)
        do(one, "Save")
        assert do(two, "Save", 409).json()["now"] == {"false_alarms_per_day": 4}
        for page in (one, two):
            do(page, "Tune now", 201)
        assert len(stack.grpc("ListJobs", patient_id="12").jobs) == 1

        audit = stack.api.call("GET", "/audit")
        assert [e["login"] for e in audit if e["action"] == "rolled back"] == ["alee"]

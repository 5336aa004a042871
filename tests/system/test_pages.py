"""The pages in real Chromium."""

import re
import time
import tomllib
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from onsetwatch.messaging import topics
from onsetwatch.messaging.addresses import free_ports
from onsetwatch.v1.device_pb2 import Status
from onsetwatch.v1.report_pb2 import TuningOptions
from tests.browser import log_in, press
from tests.signals import RATE, noise, patient, write_edf
from tests.stack import Stack, alarm, until


@pytest.mark.parametrize(
    "page", ["phone", pytest.param("desktop", marks=pytest.mark.long)], indirect=True
)
def test_from_the_first_run_to_a_tuned_profile(page, tmp_path):
    with Stack(tmp_path) as stack:
        page.goto(stack.site.setup_file.read_text().strip())
        page.look("setup")
        page.get_by_text("Use another service").click()
        for label, text in {
            "Your name": "Parent",
            "Login": "parent",
            "Password": "a long password",
            "The patient's name": "Simulated patient",
            "Where alarms go": stack.phone.url,
        }.items():
            page.get_by_label(re.compile(f"^{label}")).fill(text)
        press(page, "Continue")
        page.get_by_label("Its name").fill("bedroom-pi")
        patient = page.url.split("/")[-2]
        with page.expect_download() as download:
            press(page, "Download its file")
        page.get_by_role("textbox", name="Care plan").fill(
            "At 5 minutes, give the rescue medicine in the red bag."
        )
        press(page, "Save")
        expect(page.get_by_text("Saved.", exact=True)).to_be_visible()
        page.look("settings")

        press(page, "Send a test alarm")
        page.wait_for_url("**/alerts/*")
        until(lambda: stack.told(patient, kind="test"))
        page.locator("#alarm").get_by_role("button", name="False alarm").click()
        expect(page.locator("#alarm")).to_be_hidden()

        stack.grpc(
            "UpdatePatient",
            patient_id=patient,
            settings={"options": TuningOptions(methods=["confirmer"])},
        )
        configuration = tomllib.loads(Path(download.value.path()).read_text())
        edge = stack.edge(configuration, as_live=True, source={"kind": "simulated", "speed": 7})
        page.goto(stack.site.web_url)
        page.locator("footer").click()
        expect(page.get_by_text("Monitoring", exact=True)).to_be_visible()
        expect(page.get_by_text("Signal good on 4 channels")).to_be_visible()
        page.look("live", whole=False)

        expect(page.locator("#alarm")).to_contain_text("Possible seizure")
        expect(page.locator("#alarm .timer")).to_have_text(re.compile(r"0:\d\d"))
        expect(page.locator("body")).to_have_attribute("data-sounding", "seizure")
        page.keyboard.press("Escape")
        for name in ("I'm on it", "False alarm", "Pause 30 min"):
            expect(page.locator("#alarm").get_by_role("button", name=name)).to_be_in_viewport()
        page.look("alarm", whole=False)
        press(page, "I'm on it")

        expect(page.locator("canvas")).to_be_visible()
        edge.stop()
        edge = stack.edge(configuration, as_live=True, source={"kind": "simulated"})
        box = page.locator("canvas").bounding_box()
        page.locator("canvas").click(position={"x": box["width"] * 0.42, "y": 40})
        assert -10 < float(page.get_by_label("True onset").input_value()) < 0
        expect(page.locator("#about")).to_contain_text("It has ended")
        expect(page.locator("#about")).to_contain_text("It is over. It lasted")
        page.get_by_label("Type of seizure").select_option("tonic-clonic")
        page.get_by_label("Rescue medicine").fill("Midazolam, 5 mg")
        page.get_by_label("Notes").fill("Eyes to the <left>.")
        press(page, "Save")
        expect(page.get_by_text("Saved.", exact=True)).to_be_visible()
        page.look("review")
        press(page, "It was a seizure")
        page.get_by_role("link", name="the next tuning").click()
        expect(page.get_by_text("Awaits approval")).to_be_visible()
        expect(page.get_by_text("It finds your seizure")).to_be_visible()
        press(page, "Approve")
        expect(page.get_by_text("Tuning 1 is in use")).to_be_visible()
        expect(page.get_by_text("bedroom-pi is running it.")).to_be_visible()
        page.look("tuning")
        page.get_by_role("link", name="Technical report").click()
        assert (
            page.get_by_alt_text("The seizure's EEG").evaluate("image => image.naturalWidth") > 500
        )
        page.go_back()
        press(page, "Roll back")
        expect(page.get_by_text("It is not tuned yet")).to_be_visible()

        page.get_by_role("link", name="Settings").click()
        expect(page.get_by_text("bedroom-pi runs balanced")).to_be_visible()
        press(page, "Use quiet")
        expect(page.get_by_text("bedroom-pi runs quiet")).to_be_visible()
        page.get_by_role("link", name="Tuning").click()
        expect(page.get_by_text("built in, quiet. Approved by Parent")).to_be_visible()

        page.get_by_role("link", name="Diary").click()
        page.get_by_text("Report a seizure that was missed").click()
        page.get_by_label("When it began").fill(
            time.strftime("%Y-%m-%dT03:10", time.gmtime(time.time() - 3 * 86400))
        )
        press(page, "Report it")
        expect(page.get_by_text("holds no EEG from that time")).to_be_visible()
        page.get_by_role("link", name="Diary").click()
        expect(page.locator(".figures dd").first).to_have_text("2")
        page.look("diary")
        page.get_by_role("link", name="Summary for the doctor").click()
        expect(page.get_by_text("Seizure, by Parent")).to_have_count(2)
        for words in (
            "Midazolam, 5 mg",
            "Eyes to the <left>.",
            "tonic-clonic: 1",
            "Hours monitored",
        ):
            expect(page.locator("main")).to_contain_text(words)
        page.look("summary")
        page.emulate_media(media="print")
        page.look("summary-printed")
        page.emulate_media(media="screen")
        for name in ("people", "account", "audit"):
            page.goto(f"{stack.site.web_url}/{name}")
            page.look(name, for_caregivers=name != "audit")


@pytest.mark.long
def test_a_doubted_verdict_is_asked_again_and_a_candidate_and_a_recording_are_turned_down(
    page, tmp_path
):
    with Stack(tmp_path) as stack:
        device = stack.device(stack.enroll("sam"))
        device.deliver(topics.EVENT, event := alarm())
        device.deliver(topics.EVENT, alarm(event_id=event.event_id, kind=event.KIND_END))
        device.send_clip(patient(), event.event_id, alarmed=True)
        (alert,) = stack.alerts("sam")
        stack.api.call("POST", f"/alerts/{alert['id']}/verdict", verdict="false-alarm")
        until(lambda: stack.grpc("GetPatient", patient_id="sam").patient.doubts)
        log_in(page, stack, "nurse")
        page.get_by_role("link", name="Diary").click()
        page.look("look-again")
        page.get_by_role("link", name="looks like that of a seizure").click()
        expect(page.get_by_text("Please look again")).to_be_visible()
        press(page, "It was a seizure")
        page.get_by_role("link", name="the next tuning").click()
        expect(page.get_by_text("Awaits approval")).to_be_visible()
        expect(page.get_by_text("Please look again")).to_be_hidden()
        page.look("candidate")
        press(page, "Reject")
        expect(page.get_by_text("Rejected")).to_be_visible()

        page.get_by_role("link", name="stored EEG").click()
        press(page, "Leave out")
        expect(page.get_by_text("Left out", exact=True)).to_be_visible()
        page.look("recordings")
        press(page, "Delete")
        expect(page.get_by_text("Recordings (0)")).to_be_visible()


def test_an_undelivered_alarm_a_pause_and_a_lost_server_are_all_loud(page, tmp_path):
    with Stack(tmp_path, services=["alert"]) as stack:
        device = stack.device(stack.enroll("sam", notify=f"json://127.0.0.1:{free_ports(1)[0]}/"))
        stack.api.call(
            "POST", "/people", login="nurse", role="clinician", password="a long password"
        )
        page.goto(f"{stack.site.web_url}/login#nurse:a-guess")
        expect(page.get_by_label("Login")).to_have_value("nurse")
        page.get_by_label("Password").fill("a long password")
        press(page, "Log in")
        page.get_by_role("link", name="Tuning").click()
        expect(page.get_by_text("Alarms do not depend on it")).to_be_visible()

        device.deliver(topics.EVENT, alarm())
        expect(page.get_by_text("No notification has reached anyone")).to_be_visible()
        press(page, "Pause 30 min")
        expect(page.get_by_text("nurse paused alarms for sam until")).to_be_visible()
        press(page, "Resume")
        press(page, "False alarm")
        expect(page.locator("#alarm")).to_be_hidden()

        stack.alert.kill()
        expect(page.locator("#lost")).to_be_visible()
        expect(page.locator("body")).to_have_attribute("data-sounding", "technical")
        page.look("lost", whole=False)
        stack.alert.start()
        expect(page.locator("#lost")).to_be_hidden()
        expect(page.locator("body")).to_have_attribute("data-sounding", "")


@pytest.mark.long
def test_an_unworn_headset_and_flat_eeg_reach_the_page_and_the_phone(page, tmp_path):
    seizure = patient()[:, : 100 * RATE]
    with Stack(tmp_path, services=["alert"]) as stack:
        for name, before in (("ann", noise(10)), ("sam", seizure)):
            path = write_edf(tmp_path / f"{name}.edf", np.hstack([before, noise(1500)]))
            source = {"kind": "replay", "paths": [path], "speed": 10}
            stack.edge(stack.enroll(name), source=source)
        log_in(page, stack, "nurse")
        assert "breathing" in until(lambda: stack.told("sam", kind="flat-eeg"))[0]["message"]
        until(lambda: stack.told("ann", kind="not-worn"))
        assert not stack.told("sam", kind="not-worn") and not stack.told("ann")
        for name, state in (("ann", "Not worn"), ("sam", "Flat EEG")):
            card = page.locator("article", has=page.get_by_role("heading", name=name))
            expect(card.locator(".state").last).to_have_text(state)  # a seizure stands above it
        for alert in stack.api.call("GET", "/alerts?unanswered=true"):
            if alert["kind"] != "flat-eeg":
                stack.api.call("POST", f"/alerts/{alert['id']}/acknowledge")
        expect(page.locator("#alarm")).to_contain_text("check their breathing")
        page.look("flat-eeg", whole=False)


def test_a_marked_seizure_is_over_and_the_headset_is_off_until_bedtime(page, tmp_path):
    with Stack(tmp_path, services=["alert"]) as stack:
        device = stack.device(stack.enroll("sam"))
        log_in(page, stack, "nurse")
        stack.api.call("POST", "/patients/sam/steps", login="nurse", delay_seconds=60)

        device.deliver(topics.EVENT, alarm(manual=True))
        expect(page.locator("#alarm").get_by_text("It is over")).to_be_visible()
        page.look("marked", whole=False)
        (told,) = until(lambda: stack.told("sam"))
        page.goto(re.search(r"I'm on it: (\S+)", told["message"])[1])
        press(page, "I'm on it")
        press(page, "It is over")
        expect(page.get_by_text("It was said to be over")).to_be_visible()
        assert stack.alerts("sam")[0]["prolonged_at"] is None

        page.goto(stack.site.web_url)
        press(page, "Off until worn again")
        expect(page.get_by_text("sam is not being monitored")).to_be_visible()
        page.look("off")
        page.get_by_role("link", name="Settings").click()
        for bedtime in ("21:30", ""):
            page.get_by_label("Bedtime").fill(bedtime)
            press(page, "Save")
            until(
                lambda wanted=bedtime: stack.api.call("GET", "/patients/sam")["bedtime"] == wanted
            )
        page.look("bedtime")
        press(page, "It is on")
        expect(page.get_by_text("sam is not being monitored")).to_be_hidden()


def test_the_card_says_that_the_battery_will_not_last(page, tmp_path):
    with Stack(tmp_path, services=["alert"]) as stack:
        device = stack.device(stack.enroll("sam"))
        log_in(page, stack, "nurse")
        status = Status(state=Status.STATE_MONITORING, heartbeat_seconds=60)
        status.message_id, status.headset_battery_percent = "unknown", 35
        device.deliver(topics.STATUS, status)
        expect(page.get_by_text("It is not known yet how fast it drains")).to_be_visible()
        an_hour_ago = time.strftime("%H:%M", time.gmtime(time.time() - 3600))
        stack.api.call("PATCH", "/patients/sam", bedtime=an_hour_ago, bedtime_zone="UTC")
        status.message_id, status.headset_battery_seconds = "known", 2 * 3600
        device.deliver(topics.STATUS, status)
        expect(page.locator(".note.warn").first).to_contain_text("will not last until morning")
        page.look("battery")

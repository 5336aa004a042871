"""One patient, two real agents and two caregivers, through one night of simulated EEG."""

import csv
import io
import math
import re
import subprocess
import time
import tomllib
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import psutil
import pytest
from playwright.sync_api import expect

from onsetwatch.interval import Interval
from onsetwatch.launcher.processes import own_command
from onsetwatch.runtime.config import to_toml
from onsetwatch.runtime.running import Loop
from onsetwatch.text.durations import span
from tests.browser import log_in, open_page, press
from tests.signals import LABELS, RATE, patient
from tests.stack import Stack, until

HEARTBEAT_SECONDS = 4
SOURCE = {
    "kind": "stdin",
    "format": "float32",
    "channels": LABELS,
    "sampling_frequency": RATE,
    "stall_seconds": 120,
}


class Headsets:
    """Gives every agent the same EEG, in real time from the first time that it is hurried."""

    def __init__(self, stack):
        self._stack, self._agents = stack, {}
        self._frames = patient(0, 900, [Interval(60, 100)]).T.astype("<f4")
        self._position, self._began_at = 0, math.inf
        self.loop = Loop("headsets", self._feed, 0.25)

    def plug_in(self, name, file):
        (folder := self._stack.folder / name).mkdir()
        sound = ["sh", "-c", f"echo $$ > {folder}/new; mv {folder}/new {folder}/pid; exec sleep 99"]
        added = {"source": SOURCE, "alarm": {"command": sound, "on_faults": False}}
        path = folder / "device.toml"
        path.write_text(to_toml(file | added | {"heartbeat_seconds": HEARTBEAT_SECONDS}))
        with (self._stack.folder / f"{name}.log").open("w") as log:
            command = own_command("edge", "--config", path)
            agent = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log, bufsize=0)
        self._stack.enter_context(agent)
        self._stack.callback(agent.kill)
        self._agents[name] = agent

    def unplug(self, name):
        self._agents.pop(name).kill()

    def is_sounding(self, name):
        path = self._stack.folder / name / "pid"
        return path.exists() and psutil.pid_exists(int(path.read_text()))

    def hurry_until(self, seconds):
        self._began_at = min(self._began_at, time.monotonic() - seconds)

    def _feed(self):
        while self._position < (time.monotonic() - self._began_at) * RATE:
            data = self._frames[self._position : self._position + RATE // 4].tobytes()
            self._position += RATE // 4
            for agent in list(self._agents.values()):
                with suppress(BrokenPipeError):
                    agent.stdin.write(data)


@pytest.fixture
def stack(tmp_path):
    with Stack(tmp_path) as stack:
        yield stack
    assert [log.name for log in tmp_path.glob("*.log") if "Traceback" in log.read_text()] == []


@pytest.mark.long
def test_a_night_with_two_devices(stack, browser, page):
    url, api = stack.site.web_url, stack.api.call
    api("POST", "/patients", id="sam", name="Sam", bedtime="")
    headsets, files = Headsets(stack), {}
    for name in ("bed", "spare"):
        made = api("POST", "/patients/sam/devices", id=name, source="simulated")
        files[name] = tomllib.loads(made["content"])
        headsets.plug_in(name, files[name])
    headsets.loop.start()
    stack.callback(headsets.loop.stop)
    mum, dad = page, stack.enter_context(open_page(browser, "phone"))
    for login, phone in (("mum", mum), ("dad", dad)):
        log_in(phone, stack, login, "caregiver", notify=stack.phone.url)
        api("POST", "/patients/sam/steps", login=login)
    until(lambda: all(d["last_seen_at"] for d in api("GET", "/patients/sam")["devices"]))

    # Both see one seizure, and one answer silences both.
    headsets.hurry_until(85)
    seizure_id = until(lambda: stack.told("sam"))[0]["alert_id"]
    until(lambda: headsets.is_sounding("bed") and headsets.is_sounding("spare"))
    until(lambda: len(api("GET", f"/alerts/{seizure_id}")["events"]) == 2)
    press(mum, "I'm on it")
    mum.wait_for_url("**/alerts/*")
    until(lambda: not headsets.is_sounding("bed") and not headsets.is_sounding("spare"))
    expect(dad.locator("#alarm")).to_be_hidden()
    headsets.hurry_until(150)
    until(lambda: len(stack.told("sam", "ended")) >= 2)
    assert {message["alert_id"] for message in stack.told("sam")} == {seizure_id}
    api("PATCH", f"/alerts/{seizure_id}", seizure_type="tonic")
    times = {"onset_offset_seconds": -10, "duration_seconds": 75}
    api("POST", f"/alerts/{seizure_id}/verdict", verdict="seizure", **times)

    # A copy of the spare's file runs beside it. Then both are unplugged, and Sam is still watched.
    headsets.plug_in("copy", files["spare"])
    cloned = until(lambda: stack.told("sam", kind="cloned"))[0]
    api("POST", f"/alerts/{cloned['alert_id']}/acknowledge")
    headsets.unplug("copy")
    headsets.unplug("spare")
    expect(dad.get_by_text("spare, a spare: device silent")).to_be_visible()
    expect(dad.locator(".state.good")).to_have_text("bed: Monitoring")
    dad.look("spare")

    # The last one fails, and that rings across a restart of the service.
    headsets.unplug("bed")
    expect(dad.get_by_text("bed: Device silent", exact=True)).to_be_visible()
    stack.alert.kill()
    stack.alert.start()
    stack.wait_for(stack.site.settings.alert_metrics_port)

    # Two reports of one seizure, and a mistaken one that makes a cluster until it is removed.
    def report(minutes_ago):
        onset = (datetime.now(UTC) - timedelta(minutes=minutes_ago)).isoformat()
        return api("POST", "/patients/sam/missed-seizures", onset=onset, duration_seconds=40)["id"]

    assert report(20) == report(20.2)
    mistake = report(10)
    cluster = until(lambda: stack.told("sam", "emergency", "cluster"))[0]
    answer = re.search(r"I'm on it: (\S+)", cluster["message"])[1]
    assert [dad.request.post(answer).status for _ in range(2)] == [200, 200]
    for _ in range(2):
        api("DELETE", f"/alerts/{mistake}")
    until(lambda: stack.told("sam", "called-off", "cluster"))

    silent = until(lambda: [m for m in stack.told("sam", kind="silent") if " bed." in m["message"]])
    assert "Seizures are not being watched for" in silent[0]["message"]
    off = re.search(r"Off until worn again: (\S+)", silent[0]["message"])[1]
    assert [dad.request.post(off).status for _ in range(2)] == [200, 200]
    devices = api("GET", "/patients/sam")["devices"]
    assert [device["id"] for device in devices if device["off_since"]] == ["bed"]

    # Every page tells the same story.
    lengths = [40, 75]
    text = mum.request.get(f"{url}/api/v1/patients/sam/diary.csv").text()
    rows = [row for row in csv.DictReader(io.StringIO(text)) if row["verdict"] == "seizure"]
    assert [round(float(row["duration_seconds"])) for row in rows] == lengths
    for path, entries in (("", "li:has(.tag.bad)"), ("/summary", "[data-heading=Length]")):
        mum.goto(f"{url}/patients/sam{path}")
        expect(mum.locator("main").locator(entries)).to_have_count(2)
        for seconds in lengths:
            expect(mum.locator(entries, has_text=span(seconds))).to_have_count(1)
    for alert in [*api("GET", "/alerts?patient_id=sam"), {"id": mistake}]:
        assert mum.request.get(f"{url}/alerts/{alert['id']}").ok

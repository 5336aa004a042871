"""A real agent is upgraded by the real command. A thread stands in for systemd, and a kill for a
power cut; tests/deploy/machine has the real ones. The EEG is simulated."""

import dataclasses
import json
import os
import signal
import subprocess
import sys
import threading
import zipfile
from contextlib import suppress
from hashlib import sha256

import psutil
import pytest

from benchmarks import release_2
from edge_agent.upgrading.place import read_note, write_note
from onsetwatch.releases import contents
from onsetwatch.runtime.config import to_toml
from tests import releases
from tests.relay import Relay
from tests.signals import noise, patient, write_edf
from tests.stack import ROOT, Stack, need, until

pytestmark = pytest.mark.server


class Device:
    def __init__(self, stack, folder, command, monkeypatch):
        self.stack, self.folder, self.name = stack, folder, folder.name[-40:].strip("_")
        self._command, self._monkeypatch = command, monkeypatch
        day = {"bedtime": "22:00", "bedtime_zone": releases.zone_where_it_is(12)}
        self.file = stack.enroll(self.name, **day) | {"heartbeat_seconds": 0.2}
        self.wear(patient(1, 600, ()))
        self.starts = 0
        self._unit = self._process = None
        self._is_on = False

    def wear(self, eeg):
        paths = [write_edf(self.folder / "eeg.edf", eeg)]
        self.file["source"] = {"kind": "replay", "paths": paths, "speed": 10, "at_end": "loop"}
        self.file["storage"] = {"background_every_minutes": 0}

    def install(self, probation_seconds=15, **more):
        self.installed = releases.hasty(self.folder / "installed", probation_seconds)
        self.file |= more
        self.switch_on()
        until(lambda: self.status().get("release_id"), ignoring=[Exception])

    def switch_on(self):
        (self.folder / "device.toml").write_text(to_toml(self.file))
        self._is_on, self._unit = True, threading.Thread(target=self._restart_always)
        self._unit.start()

    def _restart_always(self):
        words = [sys.executable, "-P", "-m", "edge_agent.upgrading.starter", "releases"]
        while self._is_on:
            with (self.folder / "log").open("a") as log:
                self._process = psutil.Popen(
                    [*words, "edge", "--config", self.folder / "device.toml"],
                    cwd=self.folder,
                    env=os.environ | {"PYTHONPATH": str(self.installed)},
                    stderr=log,
                )
            self.starts += 1
            self._process.wait()
            self.on_exit()

    def on_exit(self):
        pass

    def switch_off(self):
        self._is_on = False
        while self._unit and self._unit.is_alive():
            with suppress(psutil.Error, AttributeError):
                for process in [self._process, *self._process.children(recursive=True)]:
                    process.kill()
            self._unit.join(0.1)

    def cut_the_power(self):
        self.switch_off()
        for path in self.has("due") + self.has("begun"):
            write_note(path, dataclasses.replace(read_note(path), boot_id="the last boot"))
        self.switch_on()

    def has(self, pattern):
        return list(self.folder.glob(f"releases/on-*/{pattern}"))

    def upgrade(self, *words):
        return self._command("tuning", "upgrade", *words, "--data", self.stack.site.folder)

    def offer(self, kind, *words):
        if not (root := self.folder / kind).exists():
            releases.copy(self.installed, root, releases.CHANGES[kind])
        self._monkeypatch.setattr(contents, "OWN_ROOT", root)
        self.offered_id = contents.release_id(root)
        return self.upgrade(self.name, "--yes", *words)

    def status(self):
        (device,) = self.stack.grpc("ListUpgrades", patient_ids=[self.name]).devices
        status = device.status
        state = status.State.Name(status.state).removeprefix("STATE_").lower()
        return {"state": state, "detail": status.detail, "release_id": status.release_id}

    def reaches(self, state, detail=""):
        until(lambda: (now := self.status())["state"] == state and detail in now["detail"])

    def audited(self):
        entries = self.stack.api.call("GET", f"/audit?patient_id={self.name}")
        return [each["action"] for each in entries if "release" in each["action"]][::-1]

    def press_the_button(self):
        self._process.send_signal(signal.SIGUSR1)


@pytest.fixture
def device(stack, tmp_path, command, monkeypatch):
    device = Device(stack, tmp_path, command, monkeypatch)
    yield device
    device.switch_off()
    print((tmp_path / "log").read_text()[-6000:] if (tmp_path / "log").exists() else "")


def test_it_gets_there_with_the_power_cut_at_each_step(device):
    def between_the_releases():
        for due in device.has("due"):
            del device.on_exit
            write_note(due, dataclasses.replace(read_note(due), boot_id="the last boot"))

    device.on_exit = between_the_releases
    device.install(probation_seconds=120)
    old_id = device.status()["release_id"]
    assert "It is offered" in device.offer("sound", "--reason", "it is better")[1]
    for step in ("files/*", "draft/*"):
        until(lambda step=step: device.has(step) or device.has("release-*"))
        device.cut_the_power()
    device.reaches("on_probation")
    device.cut_the_power()
    assert not device.has("kept")
    (device.folder / "enough").touch()
    status, said, _ = device.upgrade("--wait")
    assert status == 0 and "1 upgraded" in said
    assert device.status()["release_id"] == device.offered_id != old_id
    said = (device.folder / "log").read_text()
    assert "the device was off" in said and "the device lost its power" in said
    until(lambda: device.audited() == ["offered a release", "installed a release"])
    assert "1 device(s) run that" in device.offer("sound")[1]


@pytest.mark.long
def test_one_upgrade_follows_another_and_rings_nobody_and_install_sh_has_the_last_word(device):
    device.install()
    assert device.offer("sound", "--wait")[0] == 0
    installed = device.installed
    releases.copy(device.folder / "sound", device.folder / "next", releases.CHANGES["sound"])
    releases.change(device.folder / "next", "onsetwatch/kernels/module.c", "#inc", "\n#inc")
    assert device.offer("next", "--wait")[0] == 0
    (root,) = device.has("release-*")
    assert (root / "onsetwatch/kernels/_native.abi3.so").exists()
    assert "not built" not in (device.folder / "log").read_text()
    assert device.starts == 3 and not device.stack.alerts(device.name, "silent")

    device.cut_the_power()
    until(lambda: (device.folder / "log").read_text().count("metrics are at") == 4)
    assert device._process.environ()["PYTHONPATH"] == str(root)
    device.switch_off()
    releases.change(installed, "onsetwatch/errors.py", '"""', '"""Newer. ')
    device.switch_on()
    until(lambda: device.status()["release_id"] == contents.release_id(installed))
    until(lambda: not device.has("release-*"))


@pytest.mark.long
def test_a_slow_restart_rings_nobody_on_mosquitto_and_postgresql(tmp_path, command, monkeypatch):
    need("mosquitto", "initdb")
    with Stack(tmp_path, production=True) as stack:
        device = Device(stack, tmp_path, command, monkeypatch)
        stack.callback(device.switch_off)
        device.install(probation_seconds=120)
        (device.folder / "enough").touch()
        assert device.offer("slow", "--wait")[0] == 0
        assert not stack.alerts(device.name, "silent")


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "why"),
    [
        ("unloadable", "not_there"),
        ("deaf", "raises no alarm"),
        ("one-way", "no way back"),
        ("uncompilable", "cannot be compiled"),
    ],
)
def test_a_release_that_fails_its_rehearsal_is_never_started(device, kind, why):
    device.install()
    status, said, _ = device.offer(kind, "--wait")
    assert status == 3 and "refused: " in said and why in said
    assert device.starts == 1 and not device.has("*")
    until(lambda: device.audited() == ["offered a release", "refused a release"])


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "why"),
    [
        ("crashing", "it crashed: ZeroDivisionError"),
        ("hanging", "crashed or hung"),
        ("blind", "not monitoring after 15 s"),
        ("cut-off", "did not reach the server"),
    ],
)
def test_it_goes_back_says_so_and_does_not_try_again(device, kind, why):
    device.install()
    old_id = device.status()["release_id"]
    status, said, _ = device.offer(kind, "--wait")
    assert status == 3 and "went back: " in said and why in said
    assert device.status()["release_id"] == old_id
    assert "--again offers it once more" in device.offer(kind)[1]
    device.cut_the_power()
    until(lambda: (device.folder / "log").read_text().count("metrics are at") == 4)
    device.press_the_button()
    until(lambda: device.stack.told(device.name))
    assert device.starts == 4 and not device.has("*")
    assert device.audited() == ["offered a release", "went back to its earlier release"]
    assert "It is offered" in device.offer(kind, "--again")[1]


@pytest.mark.long
def test_an_alarm_that_a_failed_release_could_not_send_arrives_after_going_back(device):
    device.install()
    device.offer("cut-off")
    until(lambda: (device.folder / "log").read_text().count("metrics are at") == 2)
    device.press_the_button()
    until(lambda: device.stack.alerts(device.name))
    assert device.starts == 3
    device.reaches("went_back")


@pytest.mark.long
def test_it_waits_for_the_day_the_headset_and_an_alarms_answer(device):
    def move_to(hour):
        zone = releases.zone_where_it_is(hour)
        device.stack.api.call("PATCH", f"/patients/{device.name}", bedtime_zone=zone)

    move_to(2)
    device.wear(noise(600))
    device.install()
    device.offer("sound")
    device.reaches("waiting", "the patient's day")
    assert not device.has("release-*")
    move_to(12)
    device.reaches("waiting", "the headset is worn")
    move_to(2)
    device.reaches("waiting", "the patient's day")
    device.switch_off()
    device.wear(patient(1, 600, ()))
    device.switch_on()
    until(lambda: (device.folder / "log").read_text().count("metrics are at") == 2)
    device.press_the_button()
    (told, *_) = until(lambda: device.stack.told(device.name))
    move_to(12)
    device.reaches("waiting", "the last alarm")
    assert device.upgrade("--timeout", 5)[0] == 4 and device.starts == 2
    device.stack.api.call("POST", f"/alerts/{told['alert_id']}/verdict", verdict="false-alarm")
    device.reaches("on_probation")

    assert "withdrawn from 1 device" in device.upgrade(device.name, "--withdraw")[1]
    until(lambda: device.starts == 4 and not device.has("*"))
    assert device.status()["release_id"] != device.offered_id
    until(lambda: device.audited() == ["offered a release", "withdrew a release"])


@pytest.mark.long
def test_it_goes_on_where_a_poor_websocket_broke_and_an_alarm_passes_it(device):
    with Relay(device.stack.site.settings.web_port, bytes_per_second=40_000) as relay:
        device.file["broker"]["address"] = f"ws://{relay.address}/mqtt"
        device.install()
        device.offer("sound")
        size = max(path.stat().st_size for path in device.stack.site.folder.glob("releases/*"))

        def held():
            return sum(path.stat().st_size for path in device.has("files/*"))

        until(lambda: held() > size / 4)
        relay.hang_up()
        before = held()
        until(lambda: (now := held()) > size / 2 or (now < before and pytest.fail("it began anew")))
        device.press_the_button()
        (told, *_) = until(lambda: device.stack.told(device.name))
        assert held() < size and relay.connections > 1
        device.stack.api.call("POST", f"/alerts/{told['alert_id']}/verdict", verdict="false-alarm")
        device.reaches("upgraded")


@pytest.mark.long
def test_a_dependency_that_the_device_lacks_comes_through_the_server(device, monkeypatch):
    wheel = device.folder / "tomli_w-99.0-py3-none-any.whl"
    with zipfile.ZipFile(wheel, "w") as archive:
        archive.writestr("tomli_w/__init__.py", "import sys; print('99!', file=sys.stderr)")
        for name, text in {
            "METADATA": "Metadata-Version: 2.1\nName: tomli-w\nVersion: 99.0\n",
            "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
            "RECORD": "",
        }.items():
            archive.writestr(f"tomli_w-99.0.dist-info/{name}", text)
    device.install()
    pin = f"tomli-w==99.0 \\\n    --hash=sha256:{sha256(wheel.read_bytes()).hexdigest()}\nold=="
    releases.copy(device.installed, device.folder / "next", (contents.LOCK, "tomli-w==", pin))
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    assert "pip cannot fetch tomli-w 99.0" in device.offer("next")[1]
    assert device.status()["state"] == "unspecified"
    monkeypatch.setenv("PIP_FIND_LINKS", str(device.folder))
    assert device.offer("next", "--wait")[0] == 0
    assert "99!" in (device.folder / "log").read_text()


@pytest.mark.long
def test_those_that_cannot_take_an_offer_are_told_apart(device):
    stack = device.stack
    archive = subprocess.run(
        ["git", "-C", ROOT, "archive", release_2.COMMIT, "onsetwatch", "edge_agent"],
        capture_output=True,
    )
    if archive.returncode:
        pytest.skip("needs the repository's history")
    subprocess.run(["tar", "-x", "-C", device.folder], input=archive.stdout, check=True)
    (device.folder / "two.toml").write_text(to_toml(stack.enroll("two") | {"heartbeat_seconds": 1}))
    words = [
        sys.executable,
        "-P",
        "-m",
        "onsetwatch",
        "edge",
        "--config",
        device.folder / "two.toml",
    ]
    agents = (
        stack.run("two", ["env", f"PYTHONPATH={device.folder}", *words]),
        stack.edge(stack.enroll("by-hand")),
    )

    def details():
        found = json.loads(device.upgrade("--json")[1])
        return {each["device_id"]: each["status"]["detail"] for each in found}

    until(lambda: "one last time" in details().get("two", ""))
    until(lambda: "not started by the unit" in details().get("by-hand", ""))
    status, said, _ = device.upgrade("two", "by-hand", device.name, "--wait")
    assert status == 3 and "never been heard" in said and "Nothing was offered" in said
    for agent in agents:
        agent.stop()


def test_a_mistake_is_one_line(stack, refused):
    def complaint(*words):
        return refused("tuning", "upgrade", *words, "--data", stack.site.folder)

    assert "no patient 'nobody'" in complaint("nobody")
    assert "but not both" in complaint("sam", "--all")
    assert "name the patients" in complaint("--withdraw")
    assert "at least 1" in complaint("--all", "--first", "0")

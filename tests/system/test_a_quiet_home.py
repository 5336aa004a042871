"""`onsetwatch up` as a family's Pi runs it, with little on its card: power cuts, two caregivers,
two tabs, and an upgrade of the device. The EEG is real, and replayed; a kill is the power cut."""

import shutil
from contextlib import suppress
from datetime import UTC, datetime
from types import SimpleNamespace

import psutil
import pytest
from playwright.sync_api import expect

from onsetwatch.launcher.api_client import ApiClient
from onsetwatch.launcher.broker import Broker
from onsetwatch.launcher.processes import own_command
from onsetwatch.recordings import find_recordings
from onsetwatch.runtime.site import Site
from onsetwatch.runtime.tuning_client import TuningClient
from tests.browser import log_in, press
from tests.ntfy import Ntfy
from tests.stack import Stack, until
from tests.system.test_upgrades import Device

pytestmark = pytest.mark.server


class Home(Stack):
    def _start(self, *_):
        self.site = Site.create(self.folder / "site")
        self.up = self.run("up", own_command("up", "--data", self.site.folder))
        self._await_start()
        self.api, self.client = ApiClient(self.site), TuningClient.of(self.site)
        self.callback(self.client.close)

    def _await_start(self):
        until((self.site.folder / "endpoints.json").exists)

    def cut_the_power(self):
        up = psutil.Process(self.up.pid)
        up.suspend()
        processes = [*up.children(recursive=True), up]
        for process in processes:
            with suppress(psutil.Error):
                process.kill()
        self.up.kill()
        (self.site.folder / "endpoints.json").unlink()
        shutil.rmtree(Broker(self.site)._place)  # which also clears what the last one has left

    def switch_on(self):
        self.up.start()
        self._await_start()


@pytest.mark.long
def test_a_month_of_mishaps(corpus, page, tmp_path, command, monkeypatch):
    with Ntfy(tmp_path) as ntfy, Home(tmp_path) as home:
        home.phone = SimpleNamespace(url=f"ntfy://{ntfy.address}/mum")
        (folder := tmp_path / "sam").mkdir()
        device = Device(home, folder, command, monkeypatch)
        home.callback(device.switch_off)
        home.api.call("POST", "/people", login="dad", notify=f"ntfy://{ntfy.address}/dad")
        home.api.call("POST", "/patients/sam/steps", login="dad")
        path = find_recordings(corpus / "seizure-free")[0]
        device.file["source"] |= {"paths": [path], "speed": 4}
        device.file["storage"] = {"background_every_minutes": 4}
        device.install(probation_seconds=120, heartbeat_seconds=1)
        log_in(page, home, "gran", "caregiver")
        home.api.call("POST", "/patients/sam/steps", login="gran")
        tabs = page, page.context.new_page()
        for tab in tabs:
            tab.goto(home.site.web_url)
            expect(tab.locator("svg.trace")).to_be_visible()

        def rung(who, title, count):
            found = until(lambda: (told := ntfy.notifications(who, title))[count - 1 :] and told)
            return found[-1]

        def answered_by_dad(title, count):
            assert rung("mum", title, count)
            for tab in tabs:
                expect(tab.locator("#alarm")).to_be_visible()
            for _ in range(2):
                ntfy.press(rung("dad", title, count), "I'm on it")
            for tab in tabs:
                expect(tab.locator("#alarm")).to_be_hidden()

        def alarms():
            return [alert for alert in home.alerts("sam") if alert["level"] != "warning"]

        # The button is pressed while the server has no power, and its broker forgets everything.
        for count in (1, 2):
            home.cut_the_power()
            device.press_the_button()
            home.switch_on()
            until(lambda count=count: len(alarms()) == count)
            answered_by_dad("Seizure button", count)
            home.cut_the_power()  # an answer is on the card at once
            home.switch_on()
            newest = alarms()[0]
            assert newest["answered_by"] == "dad"
            home.api.call("POST", f"/alerts/{newest['id']}/verdict", verdict="false-alarm")

        # Heartbeats are not synced, yet a device that dies with the server is missed.
        home.cut_the_power()
        device.switch_off()
        home.switch_on()
        answered_by_dad("Device silent", 1)
        device.switch_on()
        until(lambda: all(alert["ended_at"] for alert in home.alerts("sam", "silent")))
        until(lambda: len(list(folder.rglob("ring/*.clip"))) > 2)
        before_the_upgrade = datetime.now(UTC).isoformat()

        assert "It is offered" in device.offer("sound")[1]
        device.offer("sound")
        home.cut_the_power()
        home.switch_on()
        (folder / "enough").touch()
        until(lambda: device.status()["state"] == "upgraded", ignoring=[Exception])
        assert device.status()["release_id"] == device.offered_id
        until(lambda: device.audited() == ["offered a release", "installed a release"])
        assert len(home.alerts("sam", "silent")) == 1

        # The new release finds that EEG in the ring of the old one.
        missed = {"onset": before_the_upgrade, "duration_seconds": 5}
        reports = [home.api.call("POST", "/patients/sam/missed-seizures", **missed) for _ in "ab"]
        assert reports[0]["id"] == reports[1]["id"]

        def kinds():
            listed = home.api.call("GET", "/patients/sam/recordings")["recordings"]
            return [each.get("verdict") if each.get("event_id") else "none" for each in listed]

        until(lambda: "VERDICT_SEIZURE" in kinds() and "none" in kinds())
        device.press_the_button()
        assert rung("mum", "Seizure button", 3)
        press(page, "I'm on it")
        expect(tabs[1].locator("#alarm")).to_be_hidden()
        assert "Traceback" not in (tmp_path / "up.log").read_text()

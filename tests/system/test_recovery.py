"""`onsetwatch up` mends itself after a full disk and a frozen part, and says so meanwhile."""

import os
import signal
import sqlite3
import time
from contextlib import ExitStack, closing

import httpx
import psutil
import pytest

from alert_service.running.round_trip import PROBE_SECONDS
from onsetwatch.launcher.api_client import ApiClient
from onsetwatch.launcher.demo.phone import Phone
from onsetwatch.launcher.processes import Part, own_command
from onsetwatch.messaging import topics
from onsetwatch.runtime.site import Site
from tests.breakage import SmallDisk
from tests.stack import Stack, alarm, until


class Home(Stack):
    """The same helpers, on a server that `up` runs."""

    def _start(self, *_):
        self.up = Part(
            "up", own_command("up", "--data", self.folder / "site"), self.folder / "up.log"
        )
        self.up.start()
        self.callback(self.up.stop)
        until((self.folder / "site/endpoints.json").exists)
        self.site = Site.open(self.folder / "site")
        self.api, self.messages = ApiClient(self.site), []
        self.phone = self.enter_context(Phone(self.messages.append))

    def is_healthy(self):
        return httpx.get(f"{self.site.web_url}/health", trust_env=False).json()["healthy"]

    def part(self, word):
        children = psutil.Process(self.up.pid).children()
        return next(child for child in children if word in " ".join(child.cmdline()))


def test_a_disk_that_fills_up_during_a_seizure(tmp_path):
    if not SmallDisk.is_possible(tmp_path / "site"):
        pytest.skip("needs the right to mount a file system")
    with ExitStack() as stack:
        disk = stack.enter_context(SmallDisk(tmp_path / "site"))
        home = stack.enter_context(Home(tmp_path))
        device = home.device(home.enroll("sam"))
        until(home.is_healthy)

        disk.leave(25)
        assert "filling up" in until(lambda: home.told("sam", kind="server-disk"))[0]["message"]

        disk.leave(0)  # once, so the reserve makes room
        until(lambda: not (home.site.folder / "reserve").exists())
        device.deliver(topics.EVENT, alarm())
        until(lambda: home.told("sam"))

        disk.fill()
        for _ in range(300):  # until the room within the database's own files is used up
            device.link.send(topics.EVENT, "sam", alarm(alarmed=False, kind="KIND_WARNING"))
        until(lambda: not home.is_healthy())
        event = alarm()

        def told():
            return [one for one in home.told("sam") if one["event_id"] == event.event_id]

        until(lambda: device.link.send(topics.EVENT, "sam", event, qos=0) and told())
        assert "cannot be answered" in told()[0]["message"] and not home.is_healthy()
        disk.free()
        until(home.is_healthy)
        device.deliver(topics.EVENT, event)
        assert until(lambda: told()[1:])[0]["alert_id"]
        until((home.site.folder / "reserve").exists)


def test_a_database_that_takes_the_pulse_but_no_alarm_is_not_healthy(tmp_path):
    """As on a disk with a few blocks left. Here a trigger refuses the alarm."""
    with Home(tmp_path) as home:
        device, event = home.device(home.enroll("sam")), alarm()
        until(home.is_healthy)
        path = home.site.database_url("alert").removeprefix("sqlite:///")
        with closing(sqlite3.connect(path, timeout=20)) as database:
            database.execute(
                "CREATE TRIGGER refuse BEFORE INSERT ON alert_alerts "
                "BEGIN SELECT * FROM nowhere; END"
            )
            device.link.send(topics.EVENT, "sam", event)
            assert "cannot be answered" in until(lambda: home.told("sam"))[0]["message"]
            for _ in range(PROBE_SECONDS + 2):  # a probe goes round meanwhile
                device.link.send(topics.EVENT, "sam", event)
                assert not home.is_healthy()
                time.sleep(1)
            database.execute("DROP TRIGGER refuse")
        device.deliver(topics.EVENT, event)
        until(home.is_healthy)


@pytest.mark.long
def test_a_frozen_broker_and_frozen_services_are_started_again(tmp_path):
    with Home(tmp_path) as home:
        device = home.device(home.enroll("sam"))
        until(home.is_healthy)
        broker, tuning = home.part("nats-server"), home.part("tuning-service")
        for part in (broker, tuning):
            os.kill(part.pid, signal.SIGSTOP)
        until(lambda: not home.is_healthy())
        until(lambda: not broker.is_running() and not tuning.is_running())
        until(home.is_healthy)
        (alert := home.part("alert-service")).suspend()
        device.deliver(topics.EVENT, alarm())
        assert until(lambda: home.told("sam")) and not alert.is_running()

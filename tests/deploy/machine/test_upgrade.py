"""A device's upgrade from the server, under a real systemd and at its real pace."""

import json
import re
import time

import pytest

from onsetwatch.releases.contents import release_id
from tests import releases
from tests.deploy.machine.machine import ADDRESS, CLONE, Family, manual
from tests.signals import patient, write_edf
from tests.stack import until

pytestmark = [
    pytest.mark.machine,
    pytest.mark.timeout(2400),
    pytest.mark.parametrize("machine", [600], indirect=True),
]
UPGRADE = "sudo onsetwatch-server tuning upgrade"
PACKAGES = "lib/python3.13/site-packages"
# The machine is both. So that the server's upgrade is not the device's too, that gets a copy.
APART = "[Service]\nBindReadOnlyPaths=/opt/device:/opt/onsetwatch\n"


class Home:
    def __init__(self, machine):
        self.machine = machine
        machine.check_out()
        said = machine.run(f"sudo deploy/install.sh server {ADDRESS}")
        self.family = family = Family(machine, re.search(r"https://\S+/setup/\S+", said)[0], "home")
        zone = releases.zone_where_it_is(12)
        family.call("PATCH", family.patient, bedtime="22:00", bedtime_zone=zone)
        write_edf(machine.root / "srv/quiet.edf", patient(1, 1800, ()))
        family.download_device_file("simulated", 'paths = ["/srv/quiet.edf"]\nat_end = "loop"')
        machine.run("""sed -i 's/^kind = "simulated"/kind = "replay"/' bedroom-pi.toml""")
        machine.run("sudo deploy/install.sh edge bedroom-pi.toml")
        machine.run("sudo cp -a /opt/onsetwatch /opt/device")
        self.servers_code = machine.root / "opt/onsetwatch" / PACKAGES
        self.first_id = release_id(self.servers_code)
        # As if it had an earlier NumPy, so that the real wheel must come through the server.
        machine.run(
            f"sudo sed -i 's/^Version: .*/Version: 2.0/' /opt/device/{PACKAGES}/numpy-*/METADATA"
        )
        machine.write("etc/systemd/system/onsetwatch-edge.service.d/apart.conf", APART)
        machine.run("sudo systemctl daemon-reload && sudo systemctl restart onsetwatch-edge")
        self.wait_for(lambda status: status["installed_packages"].get("numpy") == "2.0")

    def offer(self, kind):
        name, *_ = change = releases.CHANGES[kind]
        before = (self.servers_code / name).read_text()
        releases.change(self.servers_code, *change)
        offered_id = release_id(self.servers_code)
        until(lambda: "It is offered" in self.machine.attempt(f"{UPGRADE} --all --yes").stdout)
        (self.servers_code / name).write_text(before)
        return offered_id

    def wait_for(self, condition):
        def look():
            time.sleep(3)
            (device,) = json.loads(self.machine.run(f"{UPGRADE} --json"))
            return condition(device["status"]) and device["status"]

        return until(look, 600, [AssertionError])

    def outcome(self):
        ends = ("STATE_UPGRADED", "STATE_REFUSED", "STATE_WENT_BACK")
        status = self.wait_for(lambda status: status["state"] in ends)
        return status["state"], status["release_id"], status["detail"]

    def has(self, pattern):
        return list(self.machine.card.glob(f"releases/on-*/{pattern}"))

    def runs(self):
        """The id of the release in the agent's process, once that monitors its replayed EEG."""
        until(lambda: self.machine.succeeds("systemctl is-active onsetwatch-edge"))
        began = time.time()

        def is_monitoring():
            (device,) = self.family.call("GET", self.family.patient)["devices"]
            return time.time() > began + 3 and device["state"] == "on-trial"

        until(is_monitoring, ignoring=[AssertionError])
        pid = self.machine.run("systemctl show --value -p MainPID onsetwatch-edge").strip()
        assert self.machine.run(f"ps -o user:20= -p {pid}").strip() == "onsetwatch-edge"
        sent = re.search(r"/release-(\w+)", self.machine.run(f"sudo cat /proc/{pid}/environ"))
        return sent[1] if sent else self.first_id

    def press_the_button(self):
        self.machine.run("sudo systemctl kill --kill-whom main --signal USR1 onsetwatch-edge")


def test_a_full_card_a_release_that_hangs_and_one_that_works(machine):
    home = Home(machine)
    machine.run("sudo fallocate -l 450M /var/lib/onsetwatch-edge/films")
    home.offer("sound")
    state, runs, why = home.outcome()
    assert (state, runs) == ("STATE_REFUSED", home.first_id) and "MB free" in why
    machine.run("sudo rm /var/lib/onsetwatch-edge/films")

    home.offer("hanging")
    assert home.outcome() == ("STATE_WENT_BACK", home.first_id, "it crashed or hung")

    releases.change(machine.root / CLONE[1:], "onsetwatch/kernels/module.c", "#inc", "\n#inc")
    machine.run("sudo deploy/install.sh server")
    home.runs()
    rung = machine.notifications("home", "Device silent")
    offer, show = manual("upgrading.md", "Devices")
    assert "It is offered" in machine.run(offer)
    new_id = release_id(home.servers_code)
    assert home.outcome() == ("STATE_UPGRADED", new_id, "") and new_id != home.first_id
    assert "1 upgraded" in machine.run(show)
    assert machine.notifications("home", "Device silent") == rung == []
    assert home.has("release-*/numpy") and home.has("release-*/onsetwatch/kernels/*.so")

    machine.reboot()
    assert home.runs() == new_id
    home.press_the_button()
    until(home.family.seizures)


def test_the_power_is_cut_at_each_step(machine):
    home = Home(machine)

    def cut_at(step):
        deadline = time.monotonic() + 600
        while not step():
            assert time.monotonic() < deadline
            time.sleep(0.002)
        machine.cut_the_power()

    def has_fetched_some():
        return sum(path.stat().st_size for path in home.has("files/*")) > 3e6

    new_id = home.offer("sound")
    cut_at(has_fetched_some)
    assert has_fetched_some()
    assert home.runs() == home.first_id
    for step in ("draft/numpy", "release-*", "due"):
        cut_at(lambda step=step: home.has(step))
        assert home.runs() == home.first_id
    home.wait_for(lambda status: status["state"] == "STATE_ON_PROBATION")
    assert home.runs() == new_id
    machine.cut_the_power()
    assert home.runs() == home.first_id
    cut_at(lambda: home.has("kept") and not home.has("begun"))
    assert home.runs() == new_id
    assert home.outcome() == ("STATE_UPGRADED", new_id, "")

    home.offer("crashing")
    cut_at(lambda: any(b"crashed" in path.read_bytes() for path in home.has("begun")))
    assert home.runs() == new_id
    assert home.outcome()[:2] == ("STATE_WENT_BACK", new_id)
    home.press_the_button()
    until(home.family.seizures)

"""docs/home.md, word for word, under a real systemd."""

import re

import pytest

from onsetwatch import __version__
from tests.deploy.machine import roots
from tests.deploy.machine.machine import ADDRESS, Family, manual
from tests.stack import until

pytestmark = [pytest.mark.machine, pytest.mark.timeout(2400)]
FAST = "speed = 10"
PACKAGES = "/opt/onsetwatch/lib/python3.13/site-packages"


def follow(machine, heading):
    return "".join(machine.run(command) for command in manual("home.md", heading))


def set_up(machine, said):
    return Family(machine, re.search(r"https://\S+/setup/\S+", said)[0], "home")


def test_a_first_night_and_a_reboot(machine):
    machine.check_out()
    family = set_up(machine, follow(machine, "1. Install the server"))
    family.download_device_file("simulated", FAST)
    install, check = manual("home.md", "3. Set up the Pi")
    machine.run(install)
    said = machine.attempt(check).stdout
    assert set(re.findall(r"FIX +(\w+)", said)) <= {"clock", "alarm"}  # no time server or speaker
    assert "handle-lid-switch" in machine.run("systemd-inhibit --list --no-pager")
    assert "the credentials are accepted" in said and "the signal is good" in said
    family.answer_an_alarm_from_the_phone()

    push = "sudo onsetwatch-server tuning push --all --method line-length --shadow --yes"
    assert "sent, taken" in machine.run(
        f"{push} --timeout 120"
    )  # its process starts in the sandbox

    machine.run("sudo systemctl kill --signal STOP onsetwatch-edge")  # for its watchdog
    until(lambda: "NRestarts=1" in machine.run("systemctl show -p NRestarts onsetwatch-edge"))
    machine.run("sudo systemctl stop onsetwatch-edge")
    until(lambda: machine.notifications("home", "Device silent"))

    for command in manual("home.md", "5. Hear sooner of a dead server"):
        machine.run(
            command.replace("https://hc-ping.com/YOUR-CHECK", f"http://{ADDRESS}:2586/ping/trigger")
        )
    until(lambda: machine.notifications("ping", ""))

    for command in manual("clinic.md", "Commands") + manual("clinic.md", "Backups"):
        if command.startswith("sudo onsetwatch-server"):
            machine.run(command.replace("https://ntfy.sh", f"ntfy://{ADDRESS}:2586"))
    assert {"backup.tar.gz", "ward-pi.toml"} <= {
        *machine.run("sudo ls /var/lib/onsetwatch/files").split()
    }

    for command in manual("clinic.md", "Restoring"):
        machine.attempt(command)  # the first only lists what would be lost
    assert machine.run("sudo ls /var/lib/onsetwatch/set-aside")

    machine.reboot()
    until(lambda: machine.succeeds("systemctl is-active onsetwatch-edge"))
    family.answer_an_alarm_from_the_phone()
    until(
        lambda: "shadow 1 taken" in machine.attempt("sudo onsetwatch-server tuning devices").stdout
    )

    machine.run("sudo deploy/install.sh edge /var/lib/onsetwatch/files/ward-pi.toml")
    assert machine.run("sudo sh -c 'cd /var/lib/onsetwatch-edge; echo *-state'").split() == [
        "ward-pi-state"
    ]
    until(lambda: "enrolled anew" in machine.run("sudo journalctl -u onsetwatch-edge"))


def test_an_upgrade_from_release_1_loses_nothing(machine):
    machine.check_out(roots.RELEASE_1)
    family = set_up(machine, machine.run(f"sudo deploy/install.sh server {ADDRESS}"))
    family.download_device_file("simulated", FAST)
    machine.run("sudo deploy/install.sh edge bedroom-pi.toml")
    family.wait_for_a_new_alarm()
    judged = until(lambda: [a for a in family.seizures() if a["ended_at"] and a["unanswered"]])[0]
    family.call("POST", f"/alerts/{judged['id']}/verdict", verdict="seizure")
    until(lambda: family.seizures_to_learn_from(), ignoring=[AssertionError])
    before = {alert["id"] for alert in family.seizures()}

    def raised():
        log = machine.run("sudo journalctl -u onsetwatch-edge")
        return set(re.findall(r"alarm: event (\w+)", log))

    machine.run("sudo systemctl stop onsetwatch-server")
    sent = raised()
    waiting = until(lambda: raised() - sent)  # these are in the device's outbox alone
    machine.run("sudo systemctl stop onsetwatch-edge")

    for command in manual("upgrading.md", "A home"):
        machine.run(command)
    assert __version__ in machine.run("/opt/onsetwatch/bin/onsetwatch --version")
    until(lambda: waiting <= {alert["event_id"] for alert in family.seizures()})
    assert before <= {alert["id"] for alert in family.seizures()}
    assert family.call("GET", f"/alerts/{judged['id']}")["verdict"] == "seizure"
    assert family.call("GET", family.patient)["care_plan"] == "The plan"
    assert family.seizures_to_learn_from() >= 1
    family.answer_an_alarm_from_the_phone()
    machine.reboot()
    family.answer_an_alarm_from_the_phone()


# It stands in for BrainFlow's repository, which cannot be fetched here: its "build" marks the
# wheel's own libraries, and counts how often it is run.
BUILD = """
import glob, pathlib, zipfile
out = pathlib.Path("python_package/brainflow/lib")
out.mkdir(parents=True)
wheel = zipfile.ZipFile(max(glob.glob("/wheels/brainflow-*")))
library = wheel.read("brainflow/lib/libBoardController.so")
(out / "libBoardController.so").write_bytes(library + b"built here")
with open("/var/tmp/builds", "a") as count:
    count.write("x")
"""
DEVICE = """
device_id = "pi"
alarm = { command = ["true"] }
source = { kind = "brainflow", board = "synthetic" }
"""
IS_BUILT_HERE = f"grep -q 'built here' {PACKAGES}/brainflow/lib/libBoardController.so"


def test_a_pis_native_libraries_are_made_once_and_kept(machine):
    machine.check_out()
    machine.write(
        "usr/local/bin/uname", '#!/bin/sh\n[ "$1" = -m ] && echo aarch64 || /bin/uname "$@"\n'
    )
    machine.write("srv/brainflow/tools/build.py", BUILD)
    machine.write("home/parent/pi.toml", DEVICE)
    machine.run("sudo chmod +x /usr/local/bin/uname")
    install = "sudo BRAINFLOW_REPOSITORY=file:///srv/brainflow deploy/install.sh edge"
    assert "nothing has been replaced" in machine.attempt(f"{install} ~/pi.toml").stderr

    version = machine.run("sed -n 's/^brainflow==\\([0-9.]*\\).*/\\1/p' requirements.lock").strip()
    git = "sudo git -C /srv/brainflow -c user.name=a -c user.email=a@example.org"
    machine.run(f"{git} init -q && {git} add . && {git} commit -qm a && {git} tag {version}")
    machine.run(f"{install} ~/pi.toml lsl")
    assert machine.succeeds(IS_BUILT_HERE)

    # As after a new wheel, and as on a Pi, whose pylsl has no library.
    machine.run("sudo /opt/onsetwatch/bin/pip install -q --force-reinstall --no-deps brainflow")
    machine.run(f"sudo rm {PACKAGES}/pylsl/lib/liblsl*")
    assert not machine.succeeds("/opt/onsetwatch/bin/python -c 'import pylsl'")
    machine.run(install)
    assert machine.succeeds(IS_BUILT_HERE) and machine.run("cat /var/tmp/builds") == "x"
    machine.run("/opt/onsetwatch/bin/python -c 'import pylsl'")
    assert "the synthetic headset" in machine.attempt("sudo onsetwatch-edge doctor").stdout
    machine.run("systemctl is-active onsetwatch-edge")

    # As release 1's manual had users install their own build.
    machine.write(
        "srv/own/setup.py",
        "import setuptools\nsetuptools.setup(name='brainflow', version='0.0.1', "
        "packages=['brainflow'], package_data={'brainflow': ['lib/*']})\n",
    )
    machine.run(f"sudo cp -r {PACKAGES}/brainflow /srv/own")
    machine.run("sudo /opt/onsetwatch/bin/pip install -q --force-reinstall --no-deps /srv/own")
    assert "Keeping the BrainFlow" in machine.run(install)
    assert "Version: 0.0.1" in machine.run("/opt/onsetwatch/bin/pip show brainflow")

"""The Compose stack of docs/clinic.md, and the images."""

import json

import pytest

from onsetwatch import __version__
from tests.deploy.machine import containers, roots
from tests.deploy.machine.machine import ADDRESS, CLONE, Family, manual
from tests.signals import SEIZURE, patient, write_edf, write_patient
from tests.stack import until

pytestmark = [pytest.mark.machine, pytest.mark.timeout(3600)]
COMPOSE = "cd deploy && docker compose"


def follow(machine, page, heading, until_command=None):
    """buildah takes the place of `docker compose build`."""
    said = ""
    for command in manual(page, heading):
        if until_command and command.startswith(until_command):
            break
        if command == "docker compose build":
            target = "--target server --tag docker.io/library/onsetwatch-server"
            containers.build(machine, f"-f deploy/Dockerfile {target} .")
        elif command == "git pull":
            machine.check_out()
        elif command != "cd deploy":
            said = machine.run(f"cd deploy && {command}")
    return said


def start_device(machine, family):
    containers.build(machine, "-f deploy/Dockerfile --target edge --tag onsetwatch-edge .")
    family.download_device_file("simulated", "speed = 10")
    machine.run("sudo install -D -o 10001 -m 600 bedroom-pi.toml /srv/device/device.toml")
    machine.run("sudo chown 10001 /srv/device")
    options = "--detach --restart unless-stopped --network host --volume /srv/device:/data"
    machine.run(
        f"docker run {options} --add-host eeg.example.org:{ADDRESS} localhost/onsetwatch-edge"
    )


def test_the_compose_stack_from_release_1_through_an_upgrade_and_a_reboot(machine):
    machine.check_out(roots.RELEASE_1)
    containers.start_engine(machine)
    follow(machine, "clinic.md", "Compose", until_command="docker compose exec")
    link = f"{COMPOSE} exec alert cat /data/setup-link"  # release 1 cannot say when it is up
    family = Family(machine, until(lambda: machine.attempt(link).stdout.strip()), "clinic")
    start_device(machine, family)
    family.wait_for_a_new_alarm()
    judged = until(lambda: [a for a in family.seizures() if a["ended_at"] and a["unanswered"]])[0]
    family.call("POST", f"/alerts/{judged['id']}/verdict", verdict="seizure")
    before = {alert["id"] for alert in family.seizures()}

    follow(machine, "upgrading.md", "Compose")
    assert __version__ in machine.run(f"{COMPOSE} exec alert onsetwatch --version")
    family.answer_an_alarm_from_the_phone()
    assert before <= {alert["id"] for alert in family.seizures()}
    assert family.call("GET", f"/alerts/{judged['id']}")["verdict"] == "seizure"

    containers.reboot(machine)
    until(family.seizures, ignoring=[AssertionError])
    family.answer_an_alarm_from_the_phone()


def test_a_new_compose_stack(machine):
    machine.check_out()
    containers.start_engine(machine)
    family = Family(machine, follow(machine, "clinic.md", "Compose").strip(), "clinic")
    start_device(machine, family)
    family.answer_an_alarm_from_the_phone()

    for command in manual("clinic.md", "Backups"):
        if command.startswith("docker"):
            machine.run(f"cd deploy && {command}")
    assert "site.toml" in machine.run("tar -tf deploy/backup.tar.gz")

    write_patient(machine.root / CLONE[1:] / "deploy/eeg", 2)  # tuning, on Dask
    machine.run(f"{COMPOSE} cp eeg alert:/tmp/eeg")
    tuning = f"{COMPOSE} exec alert onsetwatch tuning"
    machine.run(f"{tuning} upload trial /tmp/eeg --new")
    until(lambda: "succeeded" in machine.run(f"{tuning} status trial"), 600)

    def healthy():
        query = "promtool query instant -o json http://127.0.0.1:9090 'sum(up)'"
        answer = json.loads(machine.run(f"{COMPOSE} exec prometheus {query}"))
        return answer and answer[0]["value"][1] == "3"

    until(healthy)
    machine.run(f"{COMPOSE} stop alert")  # the spare carries on
    family.wait_for_a_new_alarm()

    # Docker gives a user id no name, and podman does unless it is told not to.
    volumes = f"-v onsetwatch_data:/data -v {CLONE}/deploy/mosquitto:/recipe:ro"
    nameless = f"--passwd=false --user 10001 --network none {volumes} eclipse-mosquitto:2.0"
    machine.run(f"sudo podman run {nameless} timeout 3 /recipe/run.sh /data 8883")


def test_the_szcore_image(machine):
    machine.check_out()
    containers.start_engine(machine)
    containers.build(machine, "-f deploy/szcore/Dockerfile --tag onsetwatch-szcore .")
    write_edf(machine.root / "srv/in/sub-1/a_eeg.edf", patient())
    machine.run("sudo install -d -m 777 /srv/out")
    machine.run(
        "docker run --rm --network none -v /srv/in:/data:ro -v /srv/out:/output "
        "-e INPUT=sub-1/a_eeg.edf -e OUTPUT=sub-1/a_events.tsv localhost/onsetwatch-szcore"
    )
    _, alarm = (machine.root / "srv/out/sub-1/a_events.tsv").read_text().splitlines()
    assert SEIZURE.start < float(alarm.split("\t")[0]) < SEIZURE.end

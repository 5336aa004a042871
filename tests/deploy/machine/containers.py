"""Docker's commands on a machine that has no Docker engine and can pull no image.

podman answers them, buildah builds, and one Debian root stands in for every base image.
"""

import resource
import shlex

from tests.deploy.machine import roots
from tests.stack import until

_SOCKET = "/run/docker.sock"
# Nothing in the machine may ask for more than this computer allows.
_OPEN_FILES = min(65536, resource.getrlimit(resource.RLIMIT_NOFILE)[1])
_LIMITS = [f"nofile={_OPEN_FILES}:{_OPEN_FILES}", "nproc=4096:4096"]
_FILES = {
    "etc/containers/containers.conf": '[containers]\ncgroups = "disabled"\ndefault_sysctls = []\n'
    f"default_ulimits = {_LIMITS}\n"
    'keyring = false\n[engine]\ncgroup_manager = "cgroupfs"\nevents_logger = "file"\n'
    '[network]\nfirewall_driver = "nftables"\n',
    "etc/systemd/system/engine.service": "[Unit]\nAfter=network.target\n[Service]\n"
    f"ExecStart=podman system service --time 0 unix://{_SOCKET}\n"
    f"ExecStartPost=sh -c 'until [ -S {_SOCKET} ]; do sleep 0.1; done; chown parent {_SOCKET}'\n"
    "[Install]\nWantedBy=multi-user.target\n",
    # Grafana has no stand-in.
    "srv/override.yaml": "services:\n  grafana: {profiles: [never]}\n"
    f"  mosquitto: {{ulimits: {{nofile: {_OPEN_FILES}}}}}\n",
    "etc/profile.d/compose.sh": "export COMPOSE_FILE=compose.yaml:/srv/override.yaml\n",
    # What the official image's entry point does, in short.
    "srv/postgres.sh": """#!/bin/sh
set -e
export PGDATA=/var/lib/postgresql/data PATH=/usr/lib/postgresql/15/bin:$PATH
install -d -o postgres -m 700 $PGDATA /var/run/postgresql
as_postgres="setpriv --reuid postgres --regid postgres --init-groups"
if [ ! -f $PGDATA/PG_VERSION ]; then
    echo "$POSTGRES_PASSWORD" >/tmp/password
    $as_postgres initdb -U "$POSTGRES_USER" --pwfile /tmp/password -E UTF8
    echo "host all all all scram-sha-256" >>$PGDATA/pg_hba.conf
    echo "CREATE DATABASE $POSTGRES_USER" | $as_postgres postgres --single postgres
fi
exec $as_postgres "$@" -c listen_addresses='*'
""",
}
_STAND_INS = {
    "library/python:3.12-bookworm": "",
    "library/python:3.12-slim-bookworm": "",
    # The official one is Alpine, whose shell and tools are BusyBox.
    "library/eclipse-mosquitto:2.0": "RUN busybox --install -s /usr/local/bin"
    " && ln -sf busybox /bin/sh",
    "library/postgres:15": 'COPY postgres.sh /\nENTRYPOINT ["sh", "/postgres.sh"]\n'
    "STOPSIGNAL SIGINT",
    "prom/prometheus:v3.5.0": 'CMD ["prometheus", "--config.file=/etc/prometheus/prometheus.yml", '
    '"--storage.tsdb.path=/prometheus"]',
}


def build(machine, words):
    options = "--quiet --isolation chroot --pull=never --format docker"
    limits = " ".join(f"--ulimit {limit}" for limit in _LIMITS)
    machine.run(f"sudo buildah build {options} {limits} {words}")


def start_engine(machine):
    for name, text in _FILES.items():
        machine.write(name, text)
    roots.make_base_image(machine.root / "srv/base")
    machine.run("sudo systemctl enable --now engine")
    path = "ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin"
    machine.run(f"sudo tar -C /srv/base -c . | sudo podman import -q -c {shlex.quote(path)} - base")
    for name, steps in _STAND_INS.items():
        machine.write("srv/image/Dockerfile", f"FROM localhost/base\n{steps}\n")
        machine.run("sudo cp /srv/postgres.sh /srv/image")
        build(machine, f"--tag docker.io/{name} /srv/image")


def reboot(machine):
    """Docker's engine starts its containers again by itself, in no order. podman's must be told."""
    machine.reboot()
    until(lambda: machine.succeeds("docker ps"))
    machine.run("sudo podman start --all --filter restart-policy=unless-stopped")

"""The tuning service's CPU for a fleet's heartbeats and summaries, beside release 2's in one run.

python -m benchmarks.heartbeats [--devices 5000] [--seconds 120]

Each has a Mosquitto and a PostgreSQL database of its own, which holds 90 minutes of summaries.
One connection speaks for all the simulated devices, evenly paced, and to both at the same time.
"""

import argparse
import itertools
import tempfile
import time
import uuid
from contextlib import ExitStack, closing
from pathlib import Path

import psutil
import psycopg

from benchmarks import release_2
from benchmarks.fleet import HEARTBEAT_SECONDS, connect, simulated_status, simulated_summary
from onsetwatch.launcher.processes import Part, own_command
from onsetwatch.launcher.server import read_metrics
from onsetwatch.messaging import topics
from onsetwatch.messaging.addresses import free_ports
from onsetwatch.runtime.config import to_toml
from onsetwatch.runtime.site import PORTS, Site
from onsetwatch.runtime.tuning_client import TuningClient, request_for
from tests.stack import Postgres, find, until

_BEATS_TO_A_SUMMARY = 30
_SETTLE_SECONDS = 20
_COPIES = """
INSERT INTO {0}
SELECT (jsonb_populate_record(one, jsonb_build_object('id', id2, 'patient_id', id2))).*
FROM {0} AS one, unnest(%s::text[]) AS id2
"""
_HISTORY = """
INSERT INTO tuning_summaries (patient_id, message_id, started_at, summary)
SELECT id, 'old' || n, %s - 300 * n, %s FROM tuning_patients, generate_series(2, 19) AS n
"""


class Service:
    def __init__(self, stack, folder, command, url):
        folder.mkdir()
        self._stack, self._folder, self._url = stack, folder, url
        ports = dict(zip(PORTS, free_ports(len(PORTS)), strict=True))
        address = f"127.0.0.1:{ports['mqtt_port']}"
        settings = {"secret": uuid.uuid4().hex, "broker": address, "database": url}
        (folder / "site.toml").write_text(to_toml({"format_version": 1} | ports | settings))
        listener = f"listener {ports['mqtt_port']} 127.0.0.1\nallow_anonymous true\n"
        (folder / "mosquitto.conf").write_text(listener + "set_tcp_nodelay true\n")
        self._run("broker", [find("mosquitto"), "-c", folder / "mosquitto.conf"])
        self.process = psutil.Process(
            self._run("tuning", command("tuning-service", "--data", folder)).pid
        )
        until(lambda: "broker_connected 1" in read_metrics(ports["tuning_metrics_port"]))
        self.client = stack.enter_context(closing(TuningClient.of(Site.open(folder))))
        self.devices = connect({"address": address, "username": "fleet", "password": ""})

    def _run(self, name, command):
        part = Part(name, command, self._folder / f"{name}.log")
        part.start()
        self._stack.callback(part.stop)
        return part

    def enroll(self, names):
        first = {"patient_id": names[0], "device_id": names[0], "patient_is_real": True}
        self.client.call("AssignDevice", request_for("AssignDevice", **first), 60)
        with psycopg.connect(self._url, autocommit=True) as connection:
            for table in ("tuning_patients", "tuning_devices"):
                connection.execute(_COPIES.format(table), [names[1:]])
            connection.execute(_HISTORY, [time.time(), simulated_summary().SerializeToString()])
            connection.execute("ANALYZE")

    def count(self, rows):
        with psycopg.connect(self._url) as connection:
            return connection.execute(f"SELECT count(*) FROM {rows}").fetchone()[0]

    def stored_summaries(self):
        return self.count("tuning_summaries")

    def cpu_seconds(self):
        return sum(self.process.cpu_times()[:4])


def play(services, names, beats, seconds):
    """Gives how many summaries it has sent."""
    status, summary, sent = simulated_status(), simulated_summary(), 0
    status.stream_id, status.running_setting, summary.age_seconds = "s", "balanced", 300
    began, gap = time.monotonic(), HEARTBEAT_SECONDS / len(names)
    for number, beat in zip(range(round(seconds / gap)), beats, strict=False):
        time.sleep(max(0, began + number * gap - time.monotonic()))
        turn, device = divmod(beat, len(names))
        status.monitored_seconds = (turn + 1) * HEARTBEAT_SECONDS
        messages = [(topics.STATUS, status)]
        if (turn + device) % _BEATS_TO_A_SUMMARY == 0:
            summary.message_id, sent = uuid.uuid4().hex, sent + 1
            messages.append((topics.SUMMARY, summary))
        for (route, message), service in itertools.product(messages, services):
            service.devices.publish(route.topic(names[device]), message.SerializeToString())
            while service.devices.want_write():
                service.devices.loop_write()
    return sent


def main(devices, seconds):
    names, beats = [f"p{number}" for number in range(devices)], itertools.count()
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        postgres = stack.enter_context(closing(Postgres()))
        services = {
            name: Service(stack, Path(folder) / name, command, postgres.create_database(name))
            for name, command in {"release_2": release_2.command, "now": own_command}.items()
        }
        for service in services.values():
            service.enroll(names)
        while any(s.count("tuning_devices WHERE reported_at = 0") for s in services.values()):
            play(services.values(), names, beats, HEARTBEAT_SECONDS)
        play(services.values(), names, beats, _SETTLE_SECONDS)
        print("measuring", *(service.process.pid for service in services.values()), flush=True)
        before = {name: (s.cpu_seconds(), s.stored_summaries()) for name, s in services.items()}
        began, shares = time.monotonic(), []
        sent = play(services.values(), names, beats, seconds)
        elapsed = time.monotonic() - began
        for name, service in services.items():
            shares.append((service.cpu_seconds() - before[name][0]) / elapsed)
            megabytes = service.process.memory_info().rss / 1e6
            stored = service.stored_summaries() - before[name][1]
            print(f"{name}: {shares[-1]:.1%} of a core, {megabytes:.0f} MB")
            print(f"  {stored} summaries stored while {sent} were sent")
        print(f"ratio: {shares[1] / shares[0]:.3f}")
        last = services["now"].client.call(
            "GetPatient", request_for("GetPatient", patient_id=names[-1]), 60
        )
        age = time.time() - last.patient.devices[0].reported_at.seconds
        print(f"the last device was seen {age:.0f} s ago")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--devices", type=int, default=5000)
    parser.add_argument("--seconds", type=float, default=120)
    main(**vars(parser.parse_args()))

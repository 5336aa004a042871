"""Many simulated devices on loopback, each with a connection of its own.

python -m benchmarks.load [--devices 1000] [--production]
"""

import argparse
import multiprocessing
import random
import resource
import selectors
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from paho.mqtt import client as mqtt

from alert_service.people.roster import Roster
from alert_service.storage.schema import open_database
from onsetwatch.launcher.demo.phone import Phone
from onsetwatch.messaging import topics
from onsetwatch.messaging.addresses import split_address
from onsetwatch.signal.display import make_trace
from onsetwatch.v1 import tuning_pb2
from onsetwatch.v1.device_pb2 import Status
from tests.signals import LABELS, RATE, patient, write_patient
from tests.stack import Stack, alarm, until
from tuning_service.commands.remote import upload
from tuning_service.fitting.labelled import load_recordings

HEARTBEAT_SECONDS = 10
SINGLES = 300


def connect(broker):
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, broker["username"])
    client.username_pw_set(broker["username"], broker["password"])
    client.connect(*split_address(broker["address"]), keepalive=120)
    return client


class Fleet:
    """Drives all the clients from one thread."""

    def __init__(self):
        self.clients, self._selector = [], selectors.DefaultSelector()
        self._beats, self._beat_at = 0, time.monotonic()
        trace = make_trace(patient()[:, : 8 * RATE], LABELS, RATE, 64)
        self._status = Status(
            state=Status.STATE_MONITORING, heartbeat_seconds=10, trace=trace
        ).SerializeToString()

    def add(self, configuration):
        client = connect(configuration["broker"])
        client.subscribe(topics.RECEIPT.topic(configuration["device_id"]), 1)
        self._selector.register(client.socket(), selectors.EVENT_READ, client)
        self.clients.append((configuration["device_id"], client))
        self.run(0.002)

    def run(self, seconds):
        deadline = time.monotonic() + seconds
        while (now := time.monotonic()) < deadline:
            while self._beat_at <= now:
                name, client = self.clients[self._beats % len(self.clients)]
                client.publish(topics.STATUS.topic(name), self._status)
                self._beats += 1
                self._beat_at = max(self._beat_at, now - 1) + HEARTBEAT_SECONDS / len(self.clients)
            for key, _ in self._selector.select(min(deadline, self._beat_at) - now):
                assert key.data.loop_read() == mqtt.MQTT_ERR_SUCCESS, "a device was disconnected"

    def raise_alarm(self, index):
        name, client = self.clients[index]
        event, sent_at = alarm(), time.monotonic()
        client.publish(topics.EVENT.topic(name), event.SerializeToString(), 1)
        return event.event_id, sent_at


def flood(configuration, each_second, stop):
    client, topic = connect(configuration["broker"]), topics.EVENT.topic(configuration["device_id"])
    client.loop_start()
    while not stop.wait(0.01):
        for _ in range(each_second // 100):
            client.publish(topic, alarm().SerializeToString())


def enroll(stack, count, url):
    database = open_database(stack.site.database_url("alert"))
    configurations = []
    for number in range(count):
        with database.write() as session:
            roster = Roster(session, stack.site, "the benchmark", time.time())
            roster.save_patient(
                name := f"p{number}", cluster_count=0, repeat_seconds=3600, prolonged_seconds=3600
            )
            roster.add_channel(person := roster.save_person(name, time_zone="UTC"), url)
            roster.save_step(name, person, 0)
            configurations.append(roster.enroll_device(name, name))
    database.close()
    until(lambda: stack.grpc("GetPatient", patient_id=name), 300, [Exception])
    return configurations


def main(folder, devices, production):
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    arrived, chance, fleet = {}, random.Random(0), Fleet()
    with Stack(folder, production=production) as stack:
        phone = stack.enter_context(
            Phone(lambda m: arrived.setdefault(m["event_id"], time.monotonic()) and None)
        )
        flooder, *configurations = enroll(stack, devices + 1, phone.url)
        stack.grpc("UpdatePatient", patient_id="p1", settings={"tune_automatically": False})
        for labelled in load_recordings([write_patient(folder / "eeg", 8)]):
            upload(stack.client, "p1", labelled, None)

        def latencies(sent):
            deadline = time.monotonic() + 60
            while not dict(sent).keys() <= arrived.keys() and time.monotonic() < deadline:
                fleet.run(0.01)
            return np.array([1000 * (arrived.get(name, np.inf) - at) for name, at in sent])

        def singles(name):
            sent = []
            for _ in range(SINGLES):
                sent.append(fleet.raise_alarm(chance.randrange(devices)))
                fleet.run(chance.uniform(0.05, 0.15))
            middle, high, most = np.percentile(latencies(sent), [50, 99, 100], method="higher")
            print(
                f"{name}: median {middle:.0f} ms, p99 {high:.0f} ms, most {most:.0f} ms", flush=True
            )

        for count in sorted({min(100, devices), devices}):
            for configuration in configurations[len(fleet.clients) : count]:
                fleet.add(configuration)
            parts = [
                (part.name, psutil.Process(part.pid))
                for part in (stack.broker, stack.alert, stack.tuning)
            ]
            fleet.run(HEARTBEAT_SECONDS + 2)
            for _, process in parts:
                process.cpu_percent()
            fleet.run(2 * HEARTBEAT_SECONDS)
            use = (
                f"{name} {p.memory_info().rss / 1e6:.0f} MB, {p.cpu_percent():.0f}% CPU"
                for name, p in parts
            )
            print(f"{count} devices: {'; '.join(use)}", flush=True)
        singles("single alarms")
        burst = [fleet.raise_alarm(index) for index in range(min(100, devices))]
        latencies(burst)
        seconds = max(arrived[name] for name, _ in burst) - burst[0][1]
        print(f"a burst of {len(burst)}: {seconds:.2f} s", flush=True)
        job = stack.grpc("StartJob", patient_id="p1").job
        singles("while a tuning job runs")
        assert (
            stack.grpc("CancelJob", job_id=job.job_id).job.state == tuning_pb2.Job.STATE_CANCELLED
        )

        context = multiprocessing.get_context("spawn")
        flooding = context.Process(
            target=flood, args=(flooder, 2000, stop := context.Event()), daemon=True
        )
        flooding.start()
        fleet.run(8)
        singles("while one device sends 2,000 alarms a second")
        stop.set()
        flooding.join()


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--devices", type=int, default=1000)
    parser.add_argument("--production", action="store_true", help="Mosquitto and PostgreSQL")
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), **vars(parser.parse_args()))

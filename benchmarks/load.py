"""A fleet of simulated devices: from a device's publish to the caregiver's webhook.

python -m benchmarks.load [--devices 10000] [--production] [PART ...]

Half of the patients have a caregiver of their own. The others lie in wards of 50, except that the
last fifth all have the same caregiver. Each device has a tuned profile waiting on the broker.

Each device has its own connection, a heartbeat every 10 s and a summary every 5 minutes, and
repeats an event until its receipt comes, as the agent does. They and the webhook share the cores
with the server. In the outage, all but ten drop off together and come back.
"""

import argparse
import multiprocessing
import random
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import grpc
import numpy as np
import psutil
from paho.mqtt.client import MQTT_ERR_SUCCESS

from benchmarks.fleet import HEARTBEAT_SECONDS, Fleet, allow_many_connections, connect, enroll
from edge_agent.storage.outbox import resend_seconds
from onsetwatch import default_profile
from onsetwatch.launcher.demo.phone import Phone
from onsetwatch.messaging import topics
from onsetwatch.messaging.enrolments import UNNAMED
from onsetwatch.messaging.signing import sign
from onsetwatch.v1.tuning_pb2 import Job
from tests.signals import write_patient
from tests.stack import Stack, alarm
from tuning_service.commands.remote import upload
from tuning_service.fitting.examples.labelled import load_recordings

FEW, SINGLES, WARD = 100, 300, 50
STAYING = 10
"""The devices that keep their network in the outage, to raise the alarms. They are the first."""


def caregiver_of(number, devices):
    if number < devices / 2:
        return f"p{number}"
    return f"ward-{number // WARD}" if number < 0.8 * devices else "ward-all"


def show(name, milliseconds):
    middle, high, most = np.percentile(milliseconds, [50, 99, 100], method="higher")
    print(
        f"{name}: median {middle:.0f} ms, p99 {high:.0f} ms, most {most:.0f} ms, "
        f"of {len(milliseconds)}",
        flush=True,
    )
    return high


class Bench:
    def __init__(self, stack, devices):
        self.stack, self.fleet, self.devices = stack, Fleet(), devices
        self._arrived, self.about_faults, self._chance = {}, [], random.Random(0)
        phone = stack.enter_context(Phone(self._receive))
        *self.configurations, self.flooder = enroll(
            stack, devices + 1, phone.url, lambda number: caregiver_of(number, devices)
        )
        self._retain_profiles()

    def _receive(self, message):
        if message["kind"] == "seizure":
            self._arrived.setdefault(message["event_id"], time.monotonic())
        else:
            self.about_faults.append(message)

    def _retain_profiles(self):
        site, profile = self.stack.site, default_profile()
        client = connect(vars(site.broker_access("tuning")))
        for name in (configuration["device_id"] for configuration in self.configurations):
            push = sign(profile, 1, name, site.profile_key(name, UNNAMED)).SerializeToString()
            sent = client.publish(topics.PROFILE.topic(name), push, 1, retain=True)
            while not sent.is_published():
                assert client.loop() == MQTT_ERR_SUCCESS, "the broker closed the connection"
        client.disconnect()

    def grow_to(self, count, settle_seconds=HEARTBEAT_SECONDS + 2):
        for configuration in self.configurations[len(self.fleet) : count]:
            self.fleet.add(configuration)
        self.fleet.run(settle_seconds)

    def latencies(self, sent):
        """In milliseconds. An alarm that is lost takes for ever."""
        deadline, waiting = time.monotonic() + 120, [name for name, _ in sent]
        while waiting and time.monotonic() < deadline:
            self.fleet.run(0.05)
            waiting = [name for name in waiting if name not in self._arrived]
        return np.array([1000 * (self._arrived.get(name, np.inf) - at) for name, at in sent])

    def alarms(self, goes_on, among=None, apart=0.1):
        """Raises one after another while `goes_on`, which is told their number so far."""
        sent = []
        while goes_on(len(sent)):
            sent.append(self.fleet.raise_alarm(self._chance.randrange(among or len(self.fleet))))
            self.fleet.run(apart * self._chance.uniform(0.5, 1.5))
        return sent

    def singles(self, name):
        """Gives the p99."""
        return show(name, self.latencies(self.alarms(lambda count: count < SINGLES)))

    def use(self):
        """CPU seconds and megabytes of each part with its children, shared memory counted once."""
        stack = self.stack
        pids = {part.name: part.pid for part in (stack.broker, stack.alert, stack.tuning)}
        pids |= {"database": stack.postgres.pid} if stack.postgres else {}
        return {name: _use_of(psutil.Process(pid)) for name, pid in pids.items()}


def _use_of(parent):
    seconds = megabytes = 0
    for process in [parent, *parent.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            seconds += sum(process.cpu_times()[:4])
            megabytes += process.memory_full_info().pss / 1e6
    return seconds, megabytes


def steady(bench):
    highs = []
    for count in sorted({min(FEW, bench.devices), bench.devices}):
        bench.grow_to(count)
        before = bench.use()
        bench.fleet.run(seconds := 6 * HEARTBEAT_SECONDS if count > FEW else HEARTBEAT_SECONDS)
        use = (
            f"{name} {megabytes:.0f} MB, {(cpu - before[name][0]) / seconds:.0%} of a core"
            for name, (cpu, megabytes) in bench.use().items()
        )
        print(f"{count} devices: {'; '.join(use)}", flush=True)
        highs.append(bench.singles("  single alarms"))
    print(f"  p99 is {highs[-1] / highs[0]:.1f} times that of the few")


def bursts(bench):
    """Ten bursts of 100 reach the same patients as one of 1,000. Their means are compared."""

    def burst(numbers):
        """Seconds for them all; repeats; those that slow receipts explain; the next alarm."""
        bench.fleet.run(2)
        repeats, bench.fleet.receipt_seconds = bench.fleet.repeats, []
        sent = [bench.fleet.raise_alarm(number % bench.devices) for number in numbers]
        waits = bench.latencies(sent) / 1000
        assert np.isfinite(waits).all(), f"{np.isinf(waits).sum()} of {len(sent)} were lost"
        (next_wait,) = bench.latencies([bench.fleet.raise_alarm(bench.devices - 1)]) / 1000
        seconds = max(waits + [at for _, at in sent]) - sent[0][1]
        waited = sum(wait // resend_seconds(0) for wait in bench.fleet.receipt_seconds)
        return seconds, bench.fleet.repeats - repeats, waited, next_wait

    # Each burst adds to its patients' history, so the order favours neither size.
    results = {100: [], 1000: []}
    for count in (1000, 100, 1000, 100, 1000):
        results[count] += [burst(range(first, first + count)) for first in range(0, 1000, count)]
    means = {count: np.mean(own, axis=0) for count, own in results.items()}
    for count, (seconds, repeats, waited, next_wait) in means.items():
        print(
            f"a burst of {count}: none lost, in {seconds:.2f} s, with {repeats:.0f} repeats; "
            f"slow receipts explain {waited:.0f}; the next alarm took {next_wait:.2f} s"
        )
    print(f"  that is {means[1000][0] / means[100][0]:.1f} times as long", flush=True)


def outage(bench):
    fleet, gone = bench.fleet, list(range(STAYING, bench.devices))
    random.Random(0).shuffle(gone)
    caregivers = {caregiver_of(number, bench.devices) for number in gone}

    def told(purpose):
        assert {message["kind"] for message in bench.about_faults} <= {"silent"}
        own = [message for message in bench.about_faults if message["purpose"] == purpose]
        return Counter(caregiver_of(int(m["patient_id"][1:]), bench.devices) for m in own)

    def until_all_are_told(purpose, sent):
        began = time.monotonic()
        sent += bench.alarms(
            lambda _: len(told(purpose)) < len(caregivers) and time.monotonic() < began + 240,
            STAYING,
            0.3,
        )
        seconds = time.monotonic() - began
        sent += bench.alarms(lambda count: count < 30, STAYING, 0.3)  # for stragglers
        counts = told(purpose)
        most = max((count for name, count in counts.items() if "ward" in name), default=0)
        print(
            f"outage, {purpose}: {len(counts)} of {len(caregivers)} caregivers told in "
            f"{seconds:.0f} s; a caregiver of many got at most {most} message(s)"
        )
        show("  seizure alarms meanwhile", bench.latencies(sent))

    assert not bench.about_faults, f"a fault before the outage: {bench.about_faults[0]}"
    for number in gone:
        fleet.drop(number)
    until_all_are_told("alarm", [])
    sent = []
    for number in gone:
        fleet.reconnect(number)
        if number % 100 == 0:
            sent.append(fleet.raise_alarm(number // 100 % STAYING))
    until_all_are_told("cleared", sent)


def tuning(bench):
    stack = bench.stack
    stack.grpc("UpdatePatient", patient_id="p1", settings={"tune_automatically": False})
    for labelled in load_recordings([write_patient(stack.folder / "eeg", 8)]):
        upload(stack.client, "p1", labelled, None)
        bench.fleet.run(0.2)
    sent = []
    while len(sent) < SINGLES:  # a job may end before there are enough
        job = stack.grpc("StartJob", patient_id="p1").job
        while len(sent) < SINGLES and job.state in (Job.STATE_QUEUED, Job.STATE_RUNNING):
            sent += bench.alarms(lambda count: count < 10)
            job = stack.grpc("GetJob", job_id=job.job_id).job
        assert job.state != Job.STATE_FAILED, job.detail
    with suppress(grpc.RpcError):  # it may have ended just now
        stack.grpc("CancelJob", job_id=job.job_id)
    show("while tuning jobs run", bench.latencies(sent))


def _flood(configuration, each_second, stop):
    client, topic = connect(configuration["broker"]), topics.EVENT.topic(configuration["device_id"])
    client.loop_start()
    while not stop.wait(0.01):
        for _ in range(each_second // 100):
            client.publish(topic, alarm().SerializeToString())


def flood(bench):
    context = multiprocessing.get_context("spawn")
    stop = context.Event()
    flooding = context.Process(target=_flood, args=(bench.flooder, 2000, stop), daemon=True)
    flooding.start()
    bench.fleet.run(8)
    bench.singles("while one device sends 2,000 alarms a second")
    stop.set()
    flooding.join()


PARTS = {part.__name__: part for part in (steady, bursts, outage, tuning, flood)}


def main(folder, devices, production, parts):
    allow_many_connections()
    with Stack(folder, production=production) as stack:
        bench = Bench(stack, devices)
        for name in parts or PARTS:
            if name != "steady" and len(bench.fleet) < devices:
                bench.grow_to(devices)
            PARTS[name](bench)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", metavar="|".join(PARTS))
    parser.add_argument("--devices", type=int, default=300)
    parser.add_argument("--production", action="store_true", help="Mosquitto and PostgreSQL")
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), **vars(parser.parse_args()))

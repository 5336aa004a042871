"""Seizure events flow from real agents while everything around them is broken.

python -m benchmarks.faults [--events 10000] [--devices 4] [--seed 1] [--production]

The full disk needs root, to mount a small one.

Faults come in a seeded order, and overlap. The broker, each service and an agent get `kill -9`; a
part is frozen; the link is cut; the channel fails or hangs; the disk fills; and the clock is set
back two hours, or forward half an hour. After each round the agents are killed once more, and stay
quiet until their backlog is delivered. `--production` kills the database and each alert service
too, but does not fill the disk.

The run waits out the five minutes at its end, and `emergencies` judges those that ring. `make
test-all` runs a short form, without that wait, the freeze or the full disk.
"""

import argparse
import random
import re
import sched
import signal
import tempfile
import threading
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from benchmarks.emergencies import (
    LIMIT_SECONDS,
    cut_off_seizures,
    false_emergencies,
)
from onsetwatch import method_profile, write_profile
from onsetwatch.interval import Interval
from onsetwatch.launcher.demo.phone import Phone
from onsetwatch.launcher.server import read_metrics
from onsetwatch.launcher.supervisor import Supervisor
from tests.breakage import Cable, SmallDisk, SteppedClock
from tests.signals import patient, write_edf
from tests.stack import Stack, until

_ROUND_SECONDS = 45  # of a round with the slow faults, so that the supervisor can mend them
_SETTLE_SECONDS = 45  # for a deadline that has passed to reach the phone
_DRAIN_SECONDS = 600
_QUIET = {"kind": "simulated", "speed": 0.01}


class Channel:
    def __init__(self):
        self.failing, self.told = False, set()
        self.alarms = Counter()
        """How often the same alarm came, by all of its events."""
        self.emergencies = {}
        """When each first rang, by event id."""
        self.answering = threading.Event()
        self.answering.set()

    def receive(self, message):
        if self.failing:
            return 503
        if not self.answering.is_set():  # it hangs, and the message is lost
            self.answering.wait()
            return 503
        if message["title"].startswith("Seizure emergency"):  # also one that could not be stored
            self.emergencies.setdefault(message["event_id"], time.time())
        # One without an alert's id was sent while nothing could be stored, and does not count.
        if message["kind"] == "seizure" and message["alert_id"]:
            if message["purpose"] == "alarm":
                self.alarms[message["event_ids"]] += 1
            # An emergency, or a later part of the seizure, replaces an alarm that is still unsent.
            if message["purpose"] in ("alarm", "emergency"):
                self.told.update(message["event_ids"].split(","))
        return 200


def start_agents(stack, channel, count):
    """Each with its configuration, and the source of their seizures. All go through one cable."""
    phone = stack.enter_context(Phone(channel.receive))
    stack.callback(channel.answering.set)
    cable = Cable(stack.site.local_address(stack.site.settings.mqtt_port))
    stack.callback(cable.close)
    write_profile(method_profile("line-length"), stack.folder / "profile.json")
    path = write_edf(stack.folder / "a.edf", patient(0, 40, [Interval(20, 40)], 128)[1:2], rate=128)
    source = {"kind": "replay", "paths": [path], "speed": 100, "at_end": "loop"}
    agents = {}
    for number in range(count):
        # No reminders, so that every repeat which arrives is a duplicate.
        file = stack.enroll(f"p{number}", phone.url, repeat_seconds=3600)
        file["broker"]["address"] = cable.address
        file["profile"] = "profile.json"
        agents[stack.edge(file, source=source)] = file
    return agents, source, cable


def has_sent_all(agent):
    port = re.findall(r"metrics are at \S+:(\d+)", agent.log_file.read_text())[-1]
    wanted = {"onsetwatch_edge_broker_connected 1.0", "onsetwatch_edge_unconfirmed_events 0.0"}
    return wanted <= set(read_metrics(int(port)).splitlines())


def run(folder, events, seed, production, devices=1, *, slow_faults=True):
    """Every kind of fault happens at least once, and they overlap. The product mends itself.

    Without `slow_faults` it does not wait for the emergencies, so it sees only early ones.
    """
    chance, channel, clock = random.Random(seed), Channel(), SteppedClock(folder / "clock")
    with ExitStack() as around:
        has_disk = slow_faults and not production and SmallDisk.is_possible(folder / "site")
        disk = around.enter_context(SmallDisk(folder / "site", 1500)) if has_disk else None
        stack = around.enter_context(Stack(folder, production=production, command=clock.command))
        agents, seizures, cable = start_agents(stack, channel, devices)
        services = [stack.alert, stack.tuning, *([stack.another("alert")[0]] if production else [])]
        supervisor = Supervisor(services, None if production else stack.broker)
        if not production:
            stack.follower.stop()

        def wait(seconds):
            deadline = time.monotonic() + seconds
            while True:
                supervisor.tend()
                for part in [*agents, *[stack.broker] * production]:  # as systemd would
                    part.revive()
                if (left := deadline - time.monotonic()) <= 0:
                    return
                time.sleep(min(left, 0.1))

        def one_of(parts, action):
            return lambda: action(chance.choice(list(parts)))

        def nothing():
            pass

        killed_at = defaultdict(list)

        def kill_agent(agent):
            agent.kill()
            killed_at[agent.log_file].append(len(agent.log_file.read_text()))

        # Each is how it begins, and how it ends.
        kinds = {
            **{f"kill {part.name}": (part.kill, nothing) for part in [stack.broker, *services]},
            "kill agent": (one_of(agents, kill_agent), nothing),
            "cut link": (cable.cut, cable.mend),
            "failing channel": tuple(
                partial(setattr, channel, "failing", x) for x in (True, False)
            ),
            "hanging channel": (channel.answering.clear, channel.answering.set),
            "clock step": (partial(clock.step, -7200), nothing),
            "clock step forward": (partial(clock.step, 1800), nothing),
        }
        if production:
            kinds["kill database"] = stack.postgres.kill, stack.postgres.start
        if slow_faults:
            freeze = one_of([stack.broker, *services], lambda part: part.send(signal.SIGSTOP))
            kinds["freeze"] = freeze, nothing
        if disk:
            kinds["full disk"] = disk.fill, disk.free

        def restart_agents(source):
            for agent, file in list(agents.items()):
                kill_agent(agent)
                del agents[agent]
                agents[stack.edge(file, source=source)] = file

        def stored():
            logs = "".join(agent.log_file.read_text() for agent in agents)
            return set(re.findall(r"alarm: event (\w+)", logs))

        def is_drained():
            wait(1)
            return stored() <= channel.told and all(map(has_sent_all, agents))

        until(lambda: wait(0) or channel.told)
        faults, plan = Counter(), sched.scheduler(time.monotonic, wait)
        while not faults or len(stored()) < events:
            if faults:
                restart_agents(seizures)
            at = 0
            # A freeze comes last, or the next kill would mend it.
            for name in sorted(chance.sample(sorted(kinds), len(kinds)), key="freeze".__eq__):
                faults[name] += 1
                at += chance.uniform(0.5, 3) + 3 * (name == "freeze")
                lasts = 20 if name in ("hanging channel", "full disk") and slow_faults else 4
                plan.enter(at, 0, kinds[name][0])
                plan.enter(at + chance.uniform(0.3, lasts), 0, kinds[name][1])
            plan.enter(at + _ROUND_SECONDS * slow_faults, 0, nothing)
            plan.run()
            # The agents raise more than the server can take. Left to grow, their backlog would
            # be one outage of a quarter of an hour, in which no end could be expected in time.
            restart_agents(_QUIET)
            last_due_at = time.time() + LIMIT_SECONDS
            with suppress(AssertionError):
                until(is_drained, _DRAIN_SECONDS)
        if slow_faults:
            wait(max(0, last_due_at - time.time()) + _SETTLE_SECONDS)
        every, cut_off = stored(), {}
        for log_file, lengths in killed_at.items():
            cut_off |= cut_off_seizures(log_file.read_text(), lengths)
        false = false_emergencies(channel.emergencies, cut_off)
        missed = cut_off.keys() - channel.emergencies.keys() if slow_faults else set()
        return {
            "stored": len(every),
            "lost": len(every - channel.told),
            "duplicates": channel.alarms.total() - len(channel.alarms),
            "cut off": len(cut_off),
            "missed emergencies": len(missed),
            "false emergencies": len(false),
            "faults": dict(faults),
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--events", type=int, default=10000)
    parser.add_argument("--devices", type=int, default=4)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--production", action="store_true", help="Mosquitto, PostgreSQL and two alert services"
    )
    with tempfile.TemporaryDirectory() as name:
        print(result := run(Path(name), **vars(parser.parse_args())))
    raise SystemExit(
        any(result[name] for name in ("lost", "missed emergencies", "false emergencies"))
    )

"""Seizure events flow from a real agent while everything around it is killed and cut.

python -m benchmarks.faults [--events 1000] [--seed 1] [--production]
"""

import argparse
import random
import re
import sched
import socket
import tempfile
import threading
from collections import Counter
from contextlib import suppress
from pathlib import Path

from onsetwatch import method_profile, write_profile
from onsetwatch.interval import Interval
from onsetwatch.launcher.demo.phone import Phone
from onsetwatch.messaging.addresses import split_address
from tests.signals import patient, write_edf
from tests.stack import Stack, until


class Cable:
    """A TCP relay. While it is cut it swallows all bytes, as a dead Wi-Fi link does."""

    def __init__(self, target):
        self._target = split_address(target)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._ends, self._cut = [], False
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while near := self._listener.accept()[0]:
                try:
                    far = socket.create_connection(self._target)
                except OSError:
                    near.close()
                    continue
                self._ends += [near, far]
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._pump, args=ends, daemon=True).start()

    def _pump(self, source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                if not self._cut:
                    sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def kill(self):
        self._cut = True

    def start(self):
        ends, self._ends = self._ends, []
        for end in ends:
            with suppress(OSError), end:
                end.shutdown(socket.SHUT_RDWR)
        self._cut = False

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.start()


class Channel:
    def __init__(self):
        self.failing, self.told = False, Counter()

    def receive(self, message):
        if self.failing:
            return 503
        if (message["kind"], message["purpose"]) == ("seizure", "alarm"):
            self.told[message["event_id"]] += 1
        return 200

    def kill(self):
        self.failing = True

    def start(self):
        self.failing = False


def run(folder, events, seed, production):
    """Every kind of fault happens at least once, and they overlap."""
    chance, channel = random.Random(seed), Channel()
    with Stack(folder, production=production) as stack:
        phone = stack.enter_context(Phone(channel.receive))
        # No reminders, so that every repeat which arrives is a duplicate.
        configuration = stack.enroll("sam", phone.url, repeat_seconds=3600, prolonged_seconds=3600)
        cable = Cable(configuration["broker"]["address"])
        stack.callback(cable.close)
        configuration["broker"]["address"] = cable.address
        samples = patient(0, 40, [Interval(20, 40)], 128)[1:2]
        write_profile(method_profile("line-length"), folder / "profile.json")
        source = {
            "kind": "replay",
            "paths": [write_edf(folder / "a.edf", samples, rate=128)],
            "speed": 200,
            "at_end": "loop",
        }
        agent = stack.edge(configuration, source=source, profile="profile.json")
        victims = {
            "broker": stack.broker,
            "alert": stack.alert,
            "tuning": stack.tuning,
            "agent": agent,
            "link": cable,
            "channel": channel,
        }
        if production:
            victims |= {"database": stack.postgres, "second alert": stack.another("alert")[0]}

        def stored():
            return set(re.findall(r"alarm: event (\w+)", agent.log_file.read_text()))

        until(lambda: channel.told)
        faults, plan = Counter(), sched.scheduler()
        while not faults or len(stored()) < events:
            at = 0
            for name in chance.sample(sorted(victims), len(victims)):
                faults[name] += 1
                at += chance.uniform(0.5, 4)
                plan.enter(at, 0, victims[name].kill)
                plan.enter(at + chance.uniform(0.3, 4), 0, victims[name].start)
            plan.run()
            for part in victims.values():  # as systemd would, if it started without its database
                getattr(part, "revive", lambda: None)()
        agent.kill()
        stack.edge(
            configuration, source={"kind": "simulated", "speed": 0.01}
        )  # only to drain the outbox

        def all_told():
            for part in (stack.alert, stack.tuning):
                part.revive()
            return stored() <= channel.told.keys()

        with suppress(AssertionError):
            until(all_told, 60 + events / 2)
        return {
            "stored": len(stored()),
            "lost": len(stored() - channel.told.keys()),
            "duplicates": channel.told.total() - len(channel.told),
            "faults": dict(faults),
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--events", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--production", action="store_true", help="Mosquitto, PostgreSQL and two alert services"
    )
    with tempfile.TemporaryDirectory() as name:
        print(result := run(Path(name), **vars(parser.parse_args())))
    raise SystemExit(bool(result["lost"]))

"""A real agent and server, with a simulated network between them. It needs root.

python -m benchmarks.roaming [story] [slow] [fast] [metered] [free] [--changes 50] [--seed 0]

It takes 12 minutes. The two run in network namespaces, and the simulated network carries their IP
packets, so real TCP meets its delay and loss. The EEG is simulated, 4 channels at 256 Hz. The
device has two addresses: the broker's port, which only home reaches, and then `wss://`.

In `story`, the device moves between home, school and a hotspot, and 5% of packets are lost each
way. Each change kills every connection without a word, and catches an alarm: on its way, or in a
gap with no network, a black hole, a login page or a silent portal. The delay counts from the link's
return until the alert service has stored the alarm. Each way takes 300 ms.

`slow` has 1 kB/s each way, headers included, with EEG going up all the while. `metered` and `free`
give a day's data from five minutes of quiet EEG over `wss://`, with IP headers.
"""

import argparse
import itertools
import random
import re
import socket
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from alert_service.storage.schema import open_database
from onsetwatch import default_profile
from onsetwatch.launcher.processes import own_command
from onsetwatch.messaging import topics
from onsetwatch.messaging.link import Link
from onsetwatch.messaging.signing import sign
from onsetwatch.recordings.clip import ClipRecording
from onsetwatch.runtime.config import to_toml
from onsetwatch.signal import simulation
from onsetwatch.v1.device_pb2 import Status
from tests.relay import LOGIN_PAGE
from tests.signals import patient, write_edf
from tests.stack import ROOT, Stack, until
from tests.wire import HOME, ISOLATED, PUBLIC, Network, Wire

MOST_RETURN_SECONDS, MOST_SLOW_SECONDS = 10, 5
AT_HOME = Network("192.168.1.2", (HOME, PUBLIC))
AT_SCHOOL = Network("10.77.0.2")
ON_A_HOTSPOT = Network("172.20.10.2")  # an iPhone's
_STORY_SPEED = 20
_NAME = "child"


class Scene(ExitStack):
    """The device knows the broker's own port at home, and then the pages' port in public."""

    def __init__(self, folder, options):
        super().__init__()
        self.options = options
        self.wire = self.enter_context(Wire(options.seed))
        self.stack = stack = self.enter_context(
            Stack(folder, production=options.production, host=PUBLIC, other_names=(HOME,))
        )
        self.file = stack.enroll(_NAME)
        home = f"{HOME}:{stack.site.settings.mqtt_port}"
        self.file["broker"]["address"] = [home, stack.site.mqtt_websocket_url]
        if options.agent:  # one that knows neither lists nor WebSockets
            self.file["broker"]["address"] = f"{PUBLIC}:{stack.site.settings.mqtt_port}"
        self.raised, self.ended, self.stored, self.beats = {}, set(), {}, []
        """When the agent raised each alarm, and when the alert service had stored it."""
        self._stop = threading.Event()
        self._database = open_database(stack.site.database_url("alert"))
        self.callback(self._database.close)
        observer = Link(stack.site.broker_access("observer"))
        observer.subscribe(topics.STATUS, self._on_status)
        observer.start()
        self.callback(observer.stop)
        until(lambda: observer.connected)

    def start(self, source, **settings):
        path = self.stack.folder / "device.toml"
        settings |= {"source": source, "alarm": {"speaker": False}}
        path.write_text(to_toml(self.file | settings))
        code = ["env", "--unset=NOTIFY_SOCKET", f"PYTHONPATH={self.options.agent or ROOT}"]
        command = [*self.wire.enter, *code, *own_command("edge", "--config", path)]
        self.agent = self.stack.run("agent", command)
        thread = threading.Thread(target=self._watch, daemon=True)
        thread.start()
        self.callback(thread.join)
        self.callback(self._stop.set)

    def retain_a_profile(self):
        """As large as a tuned one. The device ignores it, as it is for another enrolment."""
        link = Link(self.stack.site.broker_access("tuning"), "benchmark")
        link.start()
        self.callback(link.stop)
        push = sign(default_profile(), 1, _NAME, "another.key")
        until(lambda: link.send(topics.PROFILE, _NAME, push))

    def portal(self, answer):
        listener, taken = self.enter_context(socket.create_server(("0.0.0.0", 0))), []

        def serve():
            while True:
                taken.append(listener.accept()[0])
                with suppress(OSError):
                    taken[-1].sendall(answer)

        threading.Thread(target=serve, daemon=True).start()
        return listener.getsockname()[1]

    def next_alarm(self):
        count, deadline = len(self.raised), time.monotonic() + 120
        while len(self.raised) == count:
            assert time.monotonic() < deadline, "the agent raises no alarm"
            time.sleep(0.005)
        return list(self.raised)[count]

    def arrival(self, event_id):
        with suppress(AssertionError):
            until(lambda: event_id in self.stored, 90)
        return self.stored.get(event_id, float("inf"))

    def sightings(self, condition):
        with self._database.read() as session:
            query = f"SELECT event_id FROM alert_sightings WHERE {condition}"
            return set(session.connection().exec_driver_sql(query).scalars())

    def clips(self):
        return [ClipRecording(path) for path in self.stack.site.folder.glob(f"*/{_NAME}/*")]

    def eeg_bytes(self):
        return sum(path.stat().st_size for path in self.stack.site.folder.glob(f"*/{_NAME}/*"))

    def _on_status(self, _, status):
        if status.state != Status.STATE_LOST:
            self.beats.append((time.monotonic(), status))

    def _watch(self):
        with self.agent.log_file.open() as log:
            for turn in itertools.count():
                if self._stop.wait(0.02):
                    return
                for kind, event_id in re.findall(r"(alarm|end): event (\w+)", log.read()):
                    if kind == "alarm":
                        self.raised[event_id] = time.monotonic()
                    else:
                        self.ended.add(event_id)
                if turn % 5 == 0 and self.raised.keys() - self.stored.keys():
                    for event_id in self.sightings("alarmed"):
                        self.stored.setdefault(event_id, time.monotonic())


def story(scene):
    """Each change catches an alarm: on its way over the old network, or in a gap before the new."""
    options, wire, chance = scene.options, scene.wire, random.Random(scene.options.seed)
    poor = {"delay_seconds": options.delay, "loss": 0.05, "bytes_per_second": 125_000}
    places = [replace(place, **poor) for place in (AT_HOME, AT_SCHOOL, ON_A_HOTSPOT)]
    portals = [scene.portal(LOGIN_PAGE), scene.portal(b"")]
    period, place, delays = simulation.CYCLE_SECONDS / _STORY_SPEED, places[0], []
    wire.join(place)
    scene.retain_a_profile()
    scene.start({"kind": "simulated", "speed": _STORY_SPEED})
    scene.arrival(scene.next_alarm())
    silences = []
    for change in range(options.changes):
        before, place = place, chance.choice(places)
        gaps = {
            "none": None,
            "no network": Network(None),
            "a black hole": replace(before, reaches=()),
            "a login page": replace(place, portal=portals[0]),
            "a silent portal": replace(place, portal=portals[1]),
        }
        name, gap = list(gaps.items())[change % len(gaps)]
        if gap:
            next_at = max(scene.raised.values()) + period
            time.sleep(max(0, next_at - chance.uniform(1, 3) - time.monotonic()))
            wire.join(gap)
        left_at, event_id = time.monotonic(), scene.next_alarm()
        if gap:
            time.sleep(chance.uniform(0, 2) + (2 * period if change % 12 == 11 else 0))
        returned_at = time.monotonic()
        wire.join(place)
        delays.append(scene.arrival(event_id) - returned_at)
        if len(scene.stack.told(_NAME, kind="silent")) > len(silences):
            silences.append(round(returned_at - left_at) if gap else 0)
        if options.verbose:
            print(f"{before.address} > {name} > {place.address}: {delays[-1]:.1f} s", flush=True)
    ended, during = set(scene.ended), scene.eeg_bytes()
    wire.join(AT_HOME)

    def lost():
        return ended - scene.sightings("ended_at > 0")

    def lacking():
        whole = {one.clip.event_id for one in scene.clips() if _is_whole(one)}
        return ended - whole

    with suppress(AssertionError):
        until(lambda: time.sleep(1) or not (lost() or lacking()), 120, [Exception])
    scene.agent.stop()
    return {
        "changes": len(delays),
        "events": len(ended),
        "lost": len(lost()),
        "median alarm": round(statistics.median(delays), 1),
        "slowest alarm": round(max(delays), 1),
        "told of silence in gaps of": silences,
        "MB of EEG during the story": round(during / 1e6, 1),
        "clips lacking": len(lacking()),
        "clips that differ": _count_wrong(scene.clips()),
        "is well": not (lost() or lacking() or _count_wrong(scene.clips()))
        and max(delays) <= MOST_RETURN_SECONDS,
    }


def _is_whole(one):
    return round(one.duration * one.sampling_frequency) == one.clip.sample_count


def _count_wrong(clips):
    """Against the simulated patient, sample by sample."""
    seconds = max(one.clip.start_seconds + one.duration for one in clips)
    cycles = itertools.islice(
        simulation.endless_patient(), int(seconds // simulation.CYCLE_SECONDS) + 1
    )
    truth, wrong = np.concatenate([cycle.astype(np.float32) for cycle in cycles], axis=1), 0
    for one in clips:
        first, samples = round(one.clip.start_seconds * one.sampling_frequency), one.read()
        wrong += not np.array_equal(samples, truth[:, first : first + samples.shape[1]])
    return wrong


def slow(scene):
    """At 1 kB/s, each alarm but the first is raised while EEG is going up."""
    poor = {"delay_seconds": 0.3, "loss": 0.05} if scene.options.lossy else {"delay_seconds": 0.05}
    scene.wire.join(replace(AT_SCHOOL, bytes_per_second=1000, **poor))
    scene.retain_a_profile()
    scene.start({"kind": "simulated", "speed": 8})
    until(lambda: scene.wire.carried_bytes[0])
    dialled_at = time.monotonic()
    connected_at = until(lambda: scene.beats)[0][0]
    until(scene.eeg_bytes)
    began, before, connections = time.monotonic(), scene.eeg_bytes(), scene.wire.connections
    alarms = [scene.next_alarm() for _ in range(scene.options.alarms)]
    delays = [scene.arrival(event_id) - scene.raised[event_id] for event_id in alarms]
    times = [began, *(at for at, _ in scene.beats if at > began), time.monotonic()]
    gap = max(np.diff(times))
    return {
        "first heartbeat after": round(connected_at - dialled_at, 1),
        "median alarm": round(statistics.median(delays), 1),
        "slowest alarm": round(max(delays), 1),
        "longest without a heartbeat": round(float(gap), 1),
        "bytes of EEG a second": round((scene.eeg_bytes() - before) / (times[-1] - began)),
        "new connections": scene.wire.connections - connections,
        "is well": bool(max(delays) <= MOST_SLOW_SECONDS and gap < 15),
    }


def fast(scene):
    """A backlog of EEG over a good link, with 10 ms each way."""
    scene.start({"kind": "simulated", "speed": 200})
    until(lambda: len(scene.ended) >= 20)
    scene.wire.join(replace(AT_HOME, delay_seconds=0.01))
    until(scene.eeg_bytes)
    began, before = time.monotonic(), sum(scene.wire.carried_bytes)
    size = until(lambda: (size := scene.eeg_bytes()) > 6e6 and size)
    carried = sum(scene.wire.carried_bytes) - before
    return {
        "kB of EEG a second": round(size / (time.monotonic() - began) / 1000),
        "bytes on the wire for one of EEG": round(carried / size, 2),
    }


def _data(scene, network):
    """Quiet EEG in real time, and no clips."""
    seconds = scene.options.seconds
    path = write_edf(scene.stack.folder / "quiet.edf", patient(seconds=seconds + 120, seizures=()))
    scene.wire.join(replace(network, delay_seconds=0.03))
    scene.start({"kind": "replay", "paths": [path]})
    until(lambda: scene.beats)
    connecting = sum(scene.wire.carried_bytes)
    time.sleep(35)
    before = list(scene.wire.carried_bytes)
    time.sleep(seconds)
    up, down = np.subtract(scene.wire.carried_bytes, before) * 86400 / seconds / 1e6
    return {
        "metered": scene.beats[-1][1].link.metered,
        "MB a day up": round(float(up), 1),
        "down": round(float(down), 1),
        "MB of memory": round(psutil.Process(scene.agent.pid).memory_info().rss / 1e6, 1),
        "kB to connect": round(connecting / 1000, 1),
    }


def metered(scene):
    return _data(scene, ON_A_HOTSPOT)


def free(scene):
    return _data(scene, AT_SCHOOL)


def _run_isolated(parts, flags):
    words = [*ISOLATED, sys.executable, "-m", "benchmarks.roaming", "--isolated", *flags]
    return any([subprocess.run([*words, part], cwd=ROOT).returncode for part in parts])  # noqa: C419


def main():
    parts = {part.__name__: part for part in (story, slow, fast, metered, free)}
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    parser.add_argument("--changes", type=int, default=50)
    parser.add_argument("--delay", type=float, default=0.3, help="seconds, each way")
    parser.add_argument("--alarms", type=int, default=8, help="on the slow link")
    parser.add_argument("--lossy", action="store_true", help="the slow link is so too")
    parser.add_argument("--seconds", type=int, default=300, help="in which data is counted")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--production", action="store_true", help="Mosquitto and PostgreSQL")
    parser.add_argument("--agent", type=Path, help="the source tree of an earlier agent")
    parser.add_argument("--keep", type=Path, help="a new folder for the logs and the data")
    parser.add_argument("--verbose", action="store_true")
    parser.add_argument("--isolated", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_intermixed_args()
    if not options.isolated:
        chosen, flags = options.parts or list(parts), [w for w in sys.argv[1:] if w not in parts]
        side_by_side = [["story"], ["slow", "metered"], ["free", "fast"]]
        lanes = [[part for part in lane if part in chosen] for lane in side_by_side]
        with ThreadPoolExecutor(len(lanes)) as pool:
            return any(list(pool.map(_run_isolated, lanes, itertools.repeat(flags))))
    (name,) = options.parts
    with tempfile.TemporaryDirectory() as temporary:
        folder = options.keep / name if options.keep else Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        with Scene(folder, options) as scene:
            print(name, result := parts[name](scene), flush=True)
    return not result.get("is well", True)


if __name__ == "__main__":
    raise SystemExit(main())

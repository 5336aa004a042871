"""What a shadow costs a real agent, and whether a bad one delays its alarms. The EEG is simulated.

python -m benchmarks.shadow_cost

A second pipeline within the agent would take far less memory, but could not be kept from delaying
an alarm.
"""

import argparse
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.speed import EIGHT, eeg
from onsetwatch import Pipeline, default_profile
from onsetwatch.interval import Interval
from onsetwatch.messaging import topics
from onsetwatch.messaging.link import Link
from onsetwatch.messaging.signing import sign
from onsetwatch.runtime.config import to_toml
from onsetwatch.v1.device_pb2 import Event
from tests.signals import RATE, alarm_times, write_edf
from tests.stack import Stack, until

SETTLING_SECONDS, MEASURED_SECONDS = 10, 30
BLOCK_SECONDS, SPEED = 4, 100  # for the delays; a block is one read of the pipe
# The agent as it is, but for what its shadow does besides detecting.
AGENT = """
import sys
from edge_agent.alarms import shadow_process
from onsetwatch.cli import main
shadow_process.COMMAND = [sys.executable, "-c", sys.argv[2]]
main(["edge", "--config", sys.argv[1]])
"""
SHADOW = """
import time
from edge_agent.alarms.shadow_worker import Worker, main
def process(self, start, samples, detect=Worker.process):
    until = time.monotonic() + {share} * samples.shape[1] / {rate}
    while time.monotonic() < until:
        pass
    return detect(self, start, samples)
Worker.process = process
main()
"""
SECOND_PROFILE = """
import sys, time, numpy
from onsetwatch.pipeline import Pipeline
from onsetwatch.profiles import default_profile
samples, size = numpy.load(sys.argv[1]), round(0.6 * {rate})
pipeline = Pipeline(default_profile("sensitive"), {labels}, {rate})
for start in range(0, samples.shape[1], size):
    pipeline.process(samples[:, start : start + size])
    time.sleep(0.6)
"""


class Server:
    """In the tuning service's place."""

    def __init__(self, stack):
        self.stack, self.statuses, self.alarmed_at = stack, {}, []
        self.link = Link(stack.site.broker_access("tuning"), "benchmark")
        self.link.subscribe(topics.STATUS, self.statuses.__setitem__)
        self.ear = Link(stack.site.broker_access("alert"), "benchmark")
        self.ear.subscribe(topics.EVENT, self._on_event)
        self._heard = set()
        for link in (self.link, self.ear):
            link.start()
            stack.callback(link.stop)
            until(lambda link=link: link.connected)

    def _on_event(self, _, event):
        if event.kind == Event.KIND_ALARM and event.event_id not in self._heard:
            self._heard.add(event.event_id)
            self.alarmed_at.append(time.monotonic())

    def give_shadow(self, device):
        name, profile = device["device_id"], default_profile("sensitive")
        profile.version = 1
        push = sign(profile, 1, name, device["profile_key"], shadow=True)
        self.link.send(topics.SHADOW, name, push)
        until(lambda: self.statuses[name].shadow.version, ignoring=[KeyError])


def family(pid):
    return [psutil.Process(pid), *psutil.Process(pid).children()]


def cpu_seconds(pid):
    """To the nanosecond; the usual counters step by 10 ms."""
    tasks = [task for one in family(pid) for task in Path(f"/proc/{one.pid}/task").iterdir()]
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


def peak_megabytes(pid):
    """Added up over its processes, so that shared libraries count for each."""
    texts = (Path(f"/proc/{one.pid}/status").read_text() for one in family(pid))
    return sum(int(text.split("VmHWM:")[1].split()[0]) for text in texts) * 1024 / 1e6


def bare_pipeline_megabytes():
    """What it adds to a process that runs one already."""
    samples, sizes, pipelines = eeg(8, 60), [], []
    for setting in ("balanced", "sensitive"):
        pipelines.append(Pipeline(default_profile(setting), EIGHT, RATE))
        for block in np.split(samples, 120, axis=1):
            pipelines[-1].process(block)
        sizes.append(psutil.Process().memory_info().rss / 1e6)
    return sizes[1] - sizes[0]


def costs(stack, server):
    """All three at once, at the pace of a headset."""
    samples = eeg(8, 90).astype(np.float32)
    np.save(stack.folder / "eeg.npy", samples)
    source = {"kind": "replay", "paths": [write_edf(stack.folder / "a.edf", samples, labels=EIGHT)]}
    devices = {name: stack.enroll(name) for name in ("alone", "shadowed")}
    parts = {n: stack.edge(d, source=source, heartbeat_seconds=10) for n, d in devices.items()}
    script = SECOND_PROFILE.format(rate=RATE, labels=EIGHT)
    parts["second"] = stack.run("second", [sys.executable, "-c", script, stack.folder / "eeg.npy"])
    server.give_shadow(devices["shadowed"])
    time.sleep(SETTLING_SECONDS)
    before = {name: cpu_seconds(part.pid) for name, part in parts.items()}
    time.sleep(MEASURED_SECONDS)
    cpu = {n: (cpu_seconds(part.pid) - before[n]) / MEASURED_SECONDS for n, part in parts.items()}
    memory = {name: peak_megabytes(part.pid) for name, part in parts.items()}
    private = family(parts["shadowed"].pid)[1].memory_full_info().uss / 1e6
    assert server.statuses["shadowed"].shadow.version
    for name, part in parts.items():
        part.stop()
        print(f"{name}: {cpu[name]:.2%} of a core, {memory[name]:.0f} MB")
    for what, of in (("CPU", cpu), ("memory", memory)):
        ratio = (of["shadowed"] - of["alone"]) / of["second"]
        print(f"the shadow's {what} is {ratio:.2f} times that of the second profile's process")
    print(f"{private:.0f} MB of the shadow's memory is shared with no other process")
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        print(f"a second pipeline within one process: {pool.apply(bare_pipeline_megabytes):.1f} MB")


def delays(stack, server, name, share, samples, blocks):
    """From writing each of those blocks until the broker hands on its alarm. All on one core."""
    device, path = stack.enroll(name), stack.folder / f"{name}.toml"
    source = {"kind": "stdin", "channels": EIGHT, "sampling_frequency": RATE, "format": "float32"}
    path.write_text(to_toml(device | {"source": source, "heartbeat_seconds": 1}))
    command = [sys.executable, "-c", AGENT, path, SHADOW.format(share=share, rate=RATE)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL) as agent:
        try:
            os.sched_setaffinity(agent.pid, {max(os.sched_getaffinity(0))})
            until(lambda: name in server.statuses)
            if share:
                server.give_shadow(device)
            server.alarmed_at.clear()
            written_at = []
            for block in np.split(samples, samples.shape[1] // (BLOCK_SECONDS * RATE), axis=1):
                written_at.append(time.monotonic())
                os.write(agent.stdin.fileno(), block.T.tobytes())
                time.sleep(BLOCK_SECONDS / SPEED)
            until(lambda: len(server.alarmed_at) == len(blocks), 10)
            assert bool(server.statuses[name].shadow.version) == bool(share)
        finally:
            agent.terminate()
    return [at - written_at[block] for at, block in zip(server.alarmed_at, blocks, strict=True)]


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    with tempfile.TemporaryDirectory() as folder, Stack(Path(folder), services=["alert"]) as stack:
        server = Server(stack)
        costs(stack, server)
        seizures = [Interval(start, start + 20) for start in range(100, 1200, 100)]
        samples = eeg(8, 1240, seizures).astype("<f4")
        raised_at = alarm_times(default_profile(), samples, labels=EIGHT)
        blocks = [int((at - 0.01) // BLOCK_SECONDS) for at in raised_at]
        usual = None
        for name, share in (("none", 0), ("slow", 0.4), ("hung", 1e9)):
            found = delays(stack, server, name, share, samples, blocks)
            median = statistics.median(found)
            usual = usual or median
            print(
                f"shadow {name}: {len(found)} alarms, median {1000 * median:.1f} ms"
                f" ({median / usual:.2f} times), worst {1000 * max(found):.1f} ms"
            )


if __name__ == "__main__":
    main()

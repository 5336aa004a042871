"""What a family's server and its one quiet device cost, beside release 2 in the same run.

python -m benchmarks.quiet [--minutes 60] [--folder DIR]

Each is `onsetwatch up` with a real agent, which replays simulated EEG of 4 channels at 256 Hz.
Bytes are what the kernel counts as bound for the disk, less those deleted before they got there,
so DIR must not be in memory. A clip of background is sent each hour, so a shorter run gives it too
much weight or none.
"""

import argparse
import tempfile
import time
import tomllib
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import psutil

from benchmarks import release_2
from benchmarks.load import show
from onsetwatch import OnsetwatchError
from onsetwatch.launcher.api_client import ApiClient
from onsetwatch.launcher.demo.phone import Phone
from onsetwatch.launcher.processes import Part, own_command
from onsetwatch.messaging import topics
from onsetwatch.runtime.config import to_toml
from onsetwatch.runtime.site import Site
from tests.signals import patient, write_edf
from tests.stack import FakeDevice, alarm, until

_SETTLE_SECONDS = 330  # a device's first summaries come faster
_ALARMS = 300
_PARTS = "alert-service", "tuning-service", "nats-server"


class Home(ExitStack):
    def __init__(self, folder, command, eeg):
        super().__init__()
        self.folder, self._command, self._eeg = folder, command, eeg
        self._arrived, self.files = {}, {}

    def start(self, *, has_device=True):
        self.folder.mkdir()
        self.phone = self.enter_context(Phone(self._receive))
        self.server = self._run("server", "up", "--data", self.folder / "site")
        until((self.folder / "site/endpoints.json").exists)
        self.site = Site.open(self.folder / "site")
        self.api = ApiClient(self.site)
        self.api.call("POST", "/people", login="parent", notify=self.phone.url)
        if has_device:
            self.server.stop()  # as it runs for years: not straight from making its stores
            self.server.start()
            until((self.folder / "site/endpoints.json").exists)
            source = {"kind": "replay", "paths": [self._eeg], "at_end": "loop"}
            (self.folder / "sam.toml").write_text(to_toml(self.enroll("sam") | {"source": source}))
            self.device = self._run("device", "edge", "--config", self.folder / "sam.toml")

    def enroll(self, name):
        self.api.call("POST", "/patients", id=name, cluster_count=0, bedtime="")
        self.api.call("POST", f"/patients/{name}/steps", login="parent")
        file = self.api.call("POST", f"/patients/{name}/devices", id=name, source="simulated")
        self.files[name] = tomllib.loads(file["content"])
        return self.files[name]

    def connect(self, name):
        device = FakeDevice(self.enroll(name))
        self.callback(device.link.stop)
        until(lambda: device.link.connected, ignoring=[OnsetwatchError])
        return device

    def time_alarm(self, device):
        """In milliseconds."""
        event, began = alarm(), time.monotonic()
        device.link.send(topics.EVENT, device.id, event)
        until(lambda: event.event_id in self._arrived)
        return 1000 * (self._arrived[event.event_id] - began)

    def use(self):
        """By part: CPU seconds, bytes written, and resident bytes."""
        server = psutil.Process(self.server.pid)
        children = [each for each in server.children(recursive=True) if each.status() != "zombie"]
        named = [("up", server)] + [(_name(each), each) for each in children]
        if device := getattr(self, "device", None):
            named.append(("device", psutil.Process(device.pid)))
        found = {what: Counter() for what in ("cpu", "written", "memory")}
        for name, process in named:
            found["cpu"][name] += sum(process.cpu_times()[:4])
            found["written"][name] += _written(process)
            found["memory"][name] += process.memory_full_info().rss
        return found

    def _receive(self, message):
        self._arrived.setdefault(message["event_id"], time.monotonic())

    def _run(self, name, *words):
        part = Part(name, self._command(*words), self.folder / f"{name}.log")
        part.start()
        self.callback(part.stop)
        return part


def _written(process):
    counts = dict(map(str.split, Path(f"/proc/{process.pid}/io").read_text().splitlines()))
    return int(counts["write_bytes:"]) - int(counts["cancelled_write_bytes:"])


def _name(process):
    words = " ".join(process.cmdline())
    return next((name for name in _PARTS if name in words), "others")


def homes(stack, folder, eeg=None, kind=Home):
    commands = {"release 2": release_2.command, "now": own_command}
    return {
        name: stack.enter_context(kind(folder / name.replace(" ", "-"), command, eeg))
        for name, command in commands.items()
    }


def _compare(what, figures):
    """`figures` are by release and part."""
    print(what)
    totals = []
    for name, parts in figures.items():
        device, server = parts.pop("device"), sum(parts.values())
        each = ", ".join(f"{part} {value:.3g}" for part, value in parts.items())
        print(f"  {name}: server {server:.4g} ({each}); device {device:.4g}")
        totals.append((server, device))
    server, device = (now / before for before, now in zip(*totals, strict=True))
    print(f"  ratio: server {server:.3f}, device {device:.3f}", flush=True)


def at_rest(both, seconds):
    before = {name: home.use() for name, home in both.items()}
    time.sleep(seconds)
    after = {name: home.use() for name, home in both.items()}

    def scaled(what, factor, *, is_running_total=True):
        return {
            name: {
                part: factor * (value - is_running_total * before[name][what][part])
                for part, value in use[what].items()
            }
            for name, use in after.items()
        }

    _compare("Percent of a core", scaled("cpu", 100 / seconds))
    _compare("MB written in a day", scaled("written", 86400 / seconds / 1e6))
    _compare("MB of memory", scaled("memory", 1e-6, is_running_total=False))


def alarms(both, count):
    """In turns, so that both meet the same machine. Every ten are another patient's."""
    waits = {name: [] for name in both}
    for number in range(count):
        for name, home in both.items():
            if number % 10 == 0:
                home.sender = home.connect(f"p{number}")
            time.sleep(0.1)
            waits[name].append(home.time_alarm(home.sender))
    before, now = (show(f"From publishing to the webhook, {n}", w) for n, w in waits.items())
    print(f"  ratio of the p99: {now / before:.2f}")


def main(minutes, folder, settle, count):
    with tempfile.TemporaryDirectory(dir=folder) as name, ExitStack() as stack:
        eeg = write_edf(Path(name) / "quiet.edf", patient(0, 1800, ()))
        both = homes(stack, Path(name), eeg)
        for home in both.values():
            home.start()
        time.sleep(settle)
        at_rest(both, 60 * minutes)
        if count:
            alarms(both, count)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--folder", default="/var/tmp")
    parser.add_argument("--settle", type=float, default=_SETTLE_SECONDS, metavar="SECONDS")
    parser.add_argument("--alarms", type=int, default=_ALARMS, dest="count")
    main(**vars(parser.parse_args()))

"""After a power cut one file is damaged, and then the patient has a seizure.

python -m benchmarks.damage [--production] [--only PATTERN] [--jobs 4]

Each kind of file of the server and of the device is in turn emptied, cut short, overwritten in the
middle and made read-only. The phone must ring, or someone must be told why it cannot.
A read-only file needs root, for `chattr +i`.

What stops is a device whose own file is damaged, a server whose store's log is read-only, and a
server whose PostgreSQL has a damaged table or index. The run does not wait for the "Device silent"
or "Server silent" that follows.
"""

import argparse
import logging
import os
import random
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import tomllib
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import grpc
import psutil
import psycopg

from benchmarks import forks
from onsetwatch.launcher.api_client import ApiClient
from onsetwatch.launcher.demo.phone import Phone
from onsetwatch.launcher.mending import mend_files
from onsetwatch.launcher.processes import Part, own_command
from onsetwatch.messaging.addresses import free_ports
from onsetwatch.runtime.backups import shelf
from onsetwatch.runtime.config import to_toml
from onsetwatch.runtime.site import Site
from onsetwatch.runtime.tuning_client import TuningClient
from onsetwatch.v1.tuning_pb2 import SetSensitivityRequest
from tests.breakage import DAMAGES, damaged
from tests.signals import patient, write_edf
from tests.stack import ROOT, Postgres, until

RANG, TOLD, STOPPED, SILENT = "rang", "told on the phone", "stopped, saying why", "SILENT"
_PATIENCE_SECONDS = 100
_TABLES = "patients", "people", "channels", "steps", "devices", "alerts", "deliveries", "pulse"


class Home(ExitStack):
    """A server with TLS, a device and a phone, as a power cut left them after a day's use."""

    def __init__(self, folder, production):
        super().__init__()
        try:
            self._prepare(folder, production)
        except BaseException:
            self.close()
            raise

    def _prepare(self, folder, production):
        self.folder, self.live, self.saved = folder, folder / "live", folder / "saved"
        self.messages, self.postgres, self.tables = [], None, {}
        self.phone = self.enter_context(Phone(self.messages.append))
        settings = {"host": "home.invalid", "listen": "127.0.0.1"}
        if production:
            self.postgres = Postgres()
            self.callback(shutil.rmtree, self.postgres.folder)
            self.callback(self._end_postgres)
            (port,) = free_ports(1)
            settings |= {"mqtt_port": port, "broker": f"127.0.0.1:{port}"}
            settings |= {"database": self.postgres.url, "shared_subscriptions": True}
        self.site = Site.create(self.live / "server", **settings)
        mend_files(self.site)
        with self._server() as server:
            until((self.site.folder / "endpoints.json").exists)
            self._use(server)
        if self.postgres:
            self._note_tables()
            self.postgres.kill()
        self.empty_files = {path for path in self.live.rglob("*") if not path.stat().st_size}
        for source, copy in self._folders():
            _copy(source, copy)

    def _end_postgres(self):
        with suppress(psutil.NoSuchProcess):
            self.postgres.kill()

    def _folders(self):
        database = [(self.postgres.folder, self.folder / "postgres")] if self.postgres else []
        return [(self.live, self.saved), *database]

    def _use(self, server):
        api, site = ApiClient(self.site), self.site
        api.call("POST", "/patients", id="sam", cluster_count=0, bedtime="")
        api.call("POST", "/people", login="mum", notify=self.phone.url)
        api.call("POST", "/patients/sam/steps", login="mum")
        api.call("POST", "/people", login="former")
        api.call("DELETE", "/people/former")
        file = api.call("POST", "/patients/sam/devices", id="pi", source="simulated")
        device = tomllib.loads(file["content"]) | {"heartbeat_seconds": 1}
        device["broker"]["address"] = site.local_address(site.settings.mqtt_port)
        eeg = write_edf(self.folder / "eeg.edf", patient())
        device["source"] = {"kind": "replay", "paths": [eeg], "speed": 200}
        (self.live / "device").mkdir()
        (self.live / "device/pi.toml").write_text(to_toml(device))
        tuning = TuningClient.of(site)
        request = SetSensitivityRequest(patient_id="sam", setting="sensitive", approved_by="mum")
        until(lambda: tuning.call("SetSensitivity", request), 20, ignoring=[grpc.RpcError])
        tuning.close()
        with self._device():
            until(lambda: any(self.live.glob("device/*/profile.push")))
            until(lambda: any(site.folder.glob("eeg/*/*")))
        for child in psutil.Process(server.pid).children():
            if any(each.laddr.port == site.settings.grpc_port for each in child.net_connections()):
                child.suspend()  # so that a clip and a summary are left waiting on the device
        with self._device() as agent:
            until(lambda: any(self.live.glob("device/*/clips/*")))
            agent.stop()
        for alert in api.call("GET", "/alerts?patient_id=sam&kind=seizure"):
            api.call("POST", f"/alerts/{alert['id']}/acknowledge")
        api.call("POST", "/people", login="dad")  # so that the backup holds all that
        until(lambda: any(shelf.is_current(site, b) for b in shelf.backups(site.folder)))

    def _note_tables(self):
        with psycopg.connect(self.postgres.url, autocommit=True) as connection:
            connection.execute("CHECKPOINT")
            for name in [*(f"alert_{table}" for table in _TABLES), "tuning_devices"]:
                for each in (name, f"pk_{name}"):
                    (path,) = connection.execute(
                        "SELECT pg_relation_filepath(%s)", [each]
                    ).fetchone()
                    self.tables[f"postgres/{each}"] = Path(self.postgres.folder, path)

    def files(self):
        """One of each kind, by a name that is the same in every run."""
        found = {}
        for path in sorted(filter(Path.is_file, self.saved.rglob("*"))):
            name = str(path.relative_to(self.saved))
            kind = re.sub(r"\$G/streams/[^/]+|(?<=obs/)[^/]+|(?<=backups/).*", "*", name)
            kind = re.sub(r"(?<=tls/\.)[a-z-]+", "*", kind)
            kind = re.sub(r"[0-9a-f]{8,}|\d+", "*", kind)
            if kind not in found or path.stat().st_size >= found[kind][0]:
                found[kind] = path.stat().st_size, self.live / name
        return {kind: path for kind, (_, path) in found.items()} | self.tables

    @contextmanager
    def _running(self, name, command):
        """It ends as in a power cut."""
        (log_file := self.folder / f"{name}.log").write_text("")
        (part := Part(name, command, log_file)).start()
        try:
            yield part
        finally:
            if part.alive:
                (process := psutil.Process(part.pid)).suspend()
                for child in (children := process.children(recursive=True)):
                    with suppress(psutil.NoSuchProcess):
                        child.send_signal(signal.SIGKILL)
                part.kill()
                until(lambda: not any(map(_is_alive, children)))
            part.stop()

    @contextmanager
    def _server(self):
        with ExitStack() as stack:
            self.broker = None
            if self.postgres:
                words = [ROOT / "deploy/mosquitto/run.sh", self.site.folder]
                command = [*words, str(self.site.settings.mqtt_port)]
                self.broker = stack.enter_context(self._running("broker", command))
            up = own_command("up", "--data", self.site.folder)
            yield stack.enter_context(self._running("server", up))

    def _device(self):
        return self._running(
            "device", own_command("edge", "--config", self.live / "device/pi.toml")
        )

    def after(self, damage, path):
        """What comes of a seizure, and the words in which anyone was told."""
        for target, copy in self._folders():
            _copy(copy, target)
        self.messages.clear()
        with ExitStack() as stack:
            stack.enter_context(damaged(path, damage))
            if self.postgres:
                self.postgres.start()
                stack.callback(self.postgres.kill)
            server = stack.enter_context(self._server())
            until(lambda: "is running" in server.log_file.read_text() or not server.alive)
            parts = [server, stack.enter_context(self._device())]
            deadline = time.monotonic() + _PATIENCE_SECONDS
            while time.monotonic() < deadline:
                if self.broker:  # as Docker would
                    self.broker.revive()
                events = re.findall(r"alarm: event (\w+)", parts[1].log_file.read_text())
                urgent = [m for m in self.messages if m["purpose"] in ("alarm", "emergency")]
                if any(e in m["event_id"] + m.get("event_ids", "") for m in urgent for e in events):
                    return RANG, ""
                for part in parts:
                    if not part.alive:
                        log = part.log_file.read_text()
                        said = re.findall(r"(?m)^onsetwatch: (.*)", log)
                        is_clear = said and "Traceback" not in log
                        return (STOPPED, said[0]) if is_clear else (SILENT, part.last_words())
                time.sleep(0.05)
            # A notice that a file was mended does not say why the seizure did not ring.
            faults = [m for m in urgent if m["kind"] not in ("seizure", "server-trouble")]
            return (TOLD, faults[0]["message"].partition("\n")[0]) if faults else (SILENT, "")


def _is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1
    return False


def _copy(source, target):
    shutil.rmtree(target, ignore_errors=True)
    subprocess.run(["cp", "-a", "--sparse=always", source, target], check=True)


def run(folder, production=False, only="", share=(0, 1)):
    """Yields each case of that `share`: its file, its damage, what came of it, and the words."""
    with Home(folder, production) as home:
        files = home.files()
        for kind, damage in ((kind, damage) for kind in files for damage in DAMAGES):
            is_ours = random.Random(f"{kind} {damage}").randrange(share[1]) == share[0]
            is_possible = damage == "read-only" or files[kind] not in home.empty_files
            if is_ours and is_possible and re.search(only, f"{kind} {damage}"):
                outcome, words = home.after(damage, files[kind])
                yield kind, damage, outcome, words.replace(f"{home.live}/", "")


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--production", action="store_true", help="Mosquitto and PostgreSQL")
    parser.add_argument("--only", default="", metavar="PATTERN", help="of a file and its damage")
    parser.add_argument("--jobs", type=int, default=4, help="most of a case is spent waiting")
    parser.add_argument("--job", type=int, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.job is not None:
        os.environ["DBUS_SYSTEM_BUS_ADDRESS"] = "unix:path=/dev/null"
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # so that its servers end too
        os.environ["ALSA_CONFIG_PATH"] = os.devnull  # so that the device makes no sound here
        logging.getLogger("onsetwatch").addHandler(logging.NullHandler())
        forks.warm_up()
        with tempfile.TemporaryDirectory() as folder:
            os.environ["TMPDIR"] = folder
            share = arguments.job, arguments.jobs
            for case in run(Path(folder), arguments.production, arguments.only, share):
                print(*case, sep=" | ", flush=True)
        return 0
    began, command = time.monotonic(), [sys.executable, "-m", "benchmarks.damage", *sys.argv[1:]]
    reading, writing = os.pipe()
    jobs = [
        subprocess.Popen([*command, f"--job={n}"], stdout=writing) for n in range(arguments.jobs)
    ]
    os.close(writing)
    outcomes = Counter()
    for line in os.fdopen(reading):
        print(line.strip(" |\n"), flush=True)
        outcomes[line.split(" | ")[2]] += 1
    print(dict(outcomes), f"in {time.monotonic() - began:.0f} s")
    return any([outcomes[SILENT], not outcomes, *(job.wait() for job in jobs)])


if __name__ == "__main__":
    raise SystemExit(main())

"""A real broker, database and services on loopback, for tests and benchmarks."""

import os
import pwd
import shutil
import signal
import subprocess
import tempfile
import time
import tomllib
import uuid
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
import psycopg
import pytest

from onsetwatch.launcher.api_client import ApiClient
from onsetwatch.launcher.broker import Broker
from onsetwatch.launcher.demo.phone import Phone
from onsetwatch.launcher.processes import Part, own_command
from onsetwatch.launcher.server import read_metrics
from onsetwatch.messaging import topics
from onsetwatch.messaging.addresses import free_ports
from onsetwatch.messaging.link import BrokerAccess, Link
from onsetwatch.recordings.clip import pack
from onsetwatch.runtime.certificates import ensure_certificates
from onsetwatch.runtime.config import to_toml
from onsetwatch.runtime.credentials import export_passwords
from onsetwatch.runtime.running import Loop
from onsetwatch.runtime.site import Site
from onsetwatch.runtime.tuning_client import TuningClient, request_for
from onsetwatch.v1.device_pb2 import Clip, ClipPiece, Event
from tests.signals import LABELS, RATE

ROOT = Path(__file__).parents[1]
PATIENCE_SECONDS = 240
"""Only a failing test waits this long. Tuning's workers yield to all else on a busy machine."""
LONG_IN_PRODUCTION = pytest.mark.parametrize(
    "either_stack",
    ["embedded", pytest.param("production", marks=pytest.mark.long)],
    indirect=True,
    scope="module",
)
"""For a long test, whose run on Mosquitto and PostgreSQL is left to `make test-all`."""
_AS_LIVE = """
from edge_agent.config import SourceConfig
from onsetwatch.cli import main
SourceConfig.is_artificial = False
raise SystemExit(main())
"""


def until(condition, seconds=PATIENCE_SECONDS, ignoring=()):
    """Waits for a true value, and gives it. Ask for a state that stays, not one that passes."""
    deadline = time.monotonic() + seconds
    while True:
        with suppress(*ignoring):
            if value := condition():
                return value
        assert time.monotonic() < deadline, f"not within {seconds} s"
        time.sleep(0.05)


def find(program):
    """Debian keeps these two off the path."""
    folders = [
        os.environ["PATH"],
        "/usr/sbin",
        *map(str, Path("/usr/lib/postgresql").glob("*/bin")),
    ]
    return shutil.which(program, path=":".join(folders))


def need(*programs):
    """Skips the test without them, except in CI, which must install them."""
    if lacking := [program for program in programs if not find(program)]:
        assert not os.environ.get("CI"), f"CI must install {lacking}"
        pytest.skip(f"needs {', '.join(lacking)}")


class Postgres:
    def __init__(self):
        self.folder = tempfile.mkdtemp(prefix="onsetwatch-postgres-")
        (self.port,) = free_ports(1)
        self.url = f"postgresql://postgres@127.0.0.1:{self.port}/postgres"
        self._options = {"cwd": "/", "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        if os.geteuid() == 0:  # it refuses to run as root
            self._options["user"] = "nobody"
            os.chown(self.folder, pwd.getpwnam("nobody").pw_uid, -1)
        initdb = [
            find("initdb"),
            "-U",
            "postgres",
            "-A",
            "trust",
            "-E",
            "UTF8",
            "-N",
        ]
        subprocess.run([*initdb, self.folder], check=True, **self._options)
        self.start()

    def start(self):
        words = ["-D", self.folder, "-p", str(self.port), "-h", "127.0.0.1", "-k", ""]
        self._process = psutil.Popen([find("postgres"), *words], **self._options)
        probe = [find("pg_isready"), "-q", "-h", "127.0.0.1", "-p", str(self.port)]
        until(lambda: subprocess.run(probe).returncode == 0)

    @property
    def pid(self):
        return self._process.pid

    def create_database(self, name):
        with psycopg.connect(self.url, autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"{self.url.rpartition('/')[0]}/{name}"

    def kill(self):
        """Its "immediate" shutdown: all processes end at once, and the next start recovers."""
        self._process.send_signal(signal.SIGQUIT)
        self._process.wait()

    def close(self):
        self.kill()
        shutil.rmtree(self.folder)


class Stack(ExitStack):
    """`production` is Mosquitto and PostgreSQL, in place of the embedded broker and SQLite."""

    def __init__(
        self,
        folder,
        *,
        production=False,
        services=("alert", "tuning"),
        command=own_command,
        **settings,
    ):
        super().__init__()
        self._command = command
        self.folder = folder
        try:
            self._start(production, services, settings)
        except BaseException:
            self.close()
            raise

    def _start(self, production, services, settings):
        self.postgres = None
        if production:
            self.postgres = Postgres()
            self.callback(self.postgres.close)
            (port,) = free_ports(1)
            settings |= {
                "mqtt_port": port,
                "broker": f"127.0.0.1:{port}",
                "database": self.postgres.url,
                "shared_subscriptions": True,
            }
        self.site = site = Site.create(self.folder / "site", **settings)
        ensure_certificates(site)
        export_passwords(site)
        if production:
            script = ROOT / "deploy/mosquitto/run.sh"
            self.broker = self.run("broker", [script, site.folder, str(site.settings.mqtt_port)])
        else:
            self.broker = Broker(site, self.folder / "broker.log")
            self.broker.start()
            self.callback(self.broker.close)
            self.follower = Loop(
                "credentials", lambda: self.broker.alive and self.broker.follow_credentials(), 0.1
            )
            self.follower.start()
            self.callback(self.follower.stop)
        for name in services:
            setattr(
                self, name, self.run(name, self._command(f"{name}-service", "--data", site.folder))
            )
        for name in services:
            self.wait_for(getattr(site.settings, f"{name}_metrics_port"))
        self.api = ApiClient(site)
        self.client = TuningClient.of(site)
        self.callback(self.client.close)
        self.messages = []
        self.phone = self.enter_context(Phone(self.messages.append))

    def run(self, name, command):
        part = Part(name, command, self.folder / f"{name}.log")
        part.start()
        self.callback(part.stop)
        return part

    def wait_for(self, metrics_port):
        until(lambda: "onsetwatch_broker_connected 1" in read_metrics(metrics_port))

    def another(self, name):
        """A second alert or tuning service. Gives it, and the port of its web app or gRPC."""
        port, metrics = free_ports(2)
        flag = "--web-port" if name == "alert" else "--grpc-port"
        words = [
            f"{name}-service",
            "--data",
            self.site.folder,
            flag,
            port,
            "--metrics-port",
            metrics,
        ]
        part = self.run(f"{name}-{port}", self._command(*words))
        self.wait_for(metrics)
        return part, port

    def grpc(self, method, **fields):
        return self.client.call(method, request_for(method, **fields), PATIENCE_SECONDS)

    def enroll(self, name, /, notify=None, **settings):
        """A patient, caregiver and device that are all called `name`. Gives the device's file."""
        self.api.call(
            "POST", "/patients", id=name, **{"cluster_count": 0, "bedtime": ""} | settings
        )
        self.api.call("POST", "/people", login=name, notify=notify or self.phone.url)
        self.api.call("POST", f"/patients/{name}/steps", login=name)
        file = self.api.call("POST", f"/patients/{name}/devices", id=name, source="simulated")
        return tomllib.loads(file["content"])

    def edge(self, configuration, *, as_live=False, **changes):
        """With `as_live`, the agent passes its simulated or replayed EEG off as a headset's."""
        name = configuration["device_id"]
        path = self.folder / f"{name}.toml"
        path.write_text(to_toml(configuration | {"heartbeat_seconds": 0.5} | changes))
        command = own_command("edge", "--config", path)
        if as_live:
            command[2:4] = ["-c", _AS_LIVE]
        return self.run(f"edge-{name}", command)

    def device(self, configuration):
        device = FakeDevice(configuration)
        self.callback(device.link.stop)
        until(lambda: device.link.connected)
        return device

    def told(self, patient_id, purpose="alarm", kind="seizure"):
        wanted = {"patient_id": patient_id, "purpose": purpose, "kind": kind}
        return [message for message in self.messages if wanted.items() <= message.items()]

    def alerts(self, patient_id, kind="seizure"):
        return self.api.call("GET", f"/alerts?patient_id={patient_id}&kind={kind}")


def alarm(**fields):
    ids = {"message_id": uuid.uuid4().hex, "event_id": uuid.uuid4().hex}
    return Event(**ids | {"kind": Event.KIND_ALARM, "alarmed": True} | fields)


class FakeDevice:
    """Speaks the contract, and does nothing by itself."""

    def __init__(self, configuration):
        self.id = configuration["device_id"]
        self.receipts, self.pushes, self.commands = [], [], []
        self.link = Link(BrokerAccess(**configuration["broker"]))
        for route, inbox in [
            (topics.RECEIPT, self.receipts),
            (topics.PROFILE, self.pushes),
            (topics.COMMAND, self.commands),
        ]:
            self.link.subscribe(route, lambda _, m, inbox=inbox: inbox.append(m), device_id=self.id)
        self.link.start()

    def publish(self, topic, payload):
        self.link._client.publish(topic, payload, 1)

    def deliver(self, route, message):
        """Repeats it until its receipt comes, as the agent does."""
        for _ in range(30):
            self.link.send(route, self.id, message)
            with suppress(AssertionError):
                return until(
                    lambda: any(r.message_id == message.message_id for r in self.receipts), 2
                )
        raise AssertionError("no receipt")

    def send_clip(self, samples, event_id, labels=LABELS, **fields):
        """Of an event that begins 65 s into it."""
        clip = Clip(
            clip_id=event_id,
            event_id=event_id,
            reason=Clip.REASON_EVENT,
            stream_id=uuid.uuid4().hex,
            channels=labels,
            sampling_frequency=RATE,
            sample_count=samples.shape[1],
            event_offset_seconds=65,
            event_seconds=35,
            **fields,
        )
        for first in [0, *range(0, samples.shape[1], 16000)]:  # the first one twice
            data = pack(samples[:, first : first + 16000])
            piece = ClipPiece(
                message_id=uuid.uuid4().hex, clip=clip, first_sample=first, samples=data
            )
            self.deliver(topics.CLIP, piece)

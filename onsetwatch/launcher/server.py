"""The broker and both services, run together."""

import json
import socket
import time
import urllib.request
from typing import Self

from onsetwatch.errors import OnsetwatchError
from onsetwatch.files import write_atomically
from onsetwatch.launcher.broker import Broker
from onsetwatch.launcher.processes import Part, own_command
from onsetwatch.launcher.supervisor import Supervisor
from onsetwatch.messaging.addresses import listen, split_address
from onsetwatch.runtime import disk
from onsetwatch.runtime.certificates import ensure_certificates
from onsetwatch.runtime.credentials import export_passwords
from onsetwatch.runtime.running import lock_folder
from onsetwatch.runtime.site import PORTS, Site

_START_SECONDS = 120


def read_metrics(port: int) -> str:
    """A part's metrics on this machine; empty while it is not serving them."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(f"http://127.0.0.1:{port}/metrics", timeout=5) as response:
            return response.read().decode()
    except OSError:
        return ""


def _accepts(address: str) -> bool:
    try:
        socket.create_connection(split_address(address), 1).close()
    except OSError:
        return False
    return True


class Server:
    """A context manager. With `quiet`, the services log to files in the site's `logs/`."""

    def __init__(self, site: Site, *, quiet: bool = False) -> None:
        self.site = site
        logs = site.subfolder("logs")
        self.broker = None if site.settings.broker else Broker(site, logs / "broker.log")
        self.alert, self.tuning = (
            Part(
                f"{name} service",
                own_command(f"{name}-service", "--data", site.folder),
                logs / f"{name}.log" if quiet else None,
            )
            for name in ("alert", "tuning")
        )
        self.parts = [part for part in (self.broker, self.alert, self.tuning) if part]
        self._supervisor = Supervisor([self.alert, self.tuning], self.broker)
        self._endpoints = site.folder / "endpoints.json"

    def __enter__(self) -> Self:
        self._lock = lock_folder(self.site.folder, "'onsetwatch up'")
        try:
            self._start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._endpoints.unlink(missing_ok=True)
        for part in reversed(self.parts):
            part.stop()
        self._lock.close()

    def tend(self) -> None:
        """Call a few times a second."""
        self._supervisor.tend()

    def _start(self) -> None:
        site, settings = self.site, self.site.settings
        self._endpoints.unlink(missing_ok=True)
        for name in PORTS[0 if self.broker else 1 :]:
            host = settings.metrics_listen if "metrics" in name else site.listen_host
            listen(host, getattr(settings, name), f"{name} of {site.folder / 'site.toml'}").close()
        disk.tend_reserve(site.folder)
        ensure_certificates(site)
        export_passwords(site)
        for part in self.parts:
            part.start()
        deadline = time.monotonic() + _START_SECONDS
        while not self._ready():
            for part in self.parts:
                if not part.alive:
                    raise OnsetwatchError(f"the {part.name} did not start: {part.last_words()}")
            if time.monotonic() > deadline:
                raise OnsetwatchError(f"the services were not ready within {_START_SECONDS} s")
            time.sleep(0.1)
        endpoints = {
            "mqtt": site.public_address(settings.mqtt_port),
            "grpc": site.public_address(settings.grpc_port),
            "web": site.web_url,
        }
        write_atomically(self._endpoints, json.dumps(endpoints) + "\n")

    def _ready(self) -> bool:
        settings = self.site.settings
        # Without its outside broker the server must still run, to tell the caregivers so.
        mark = "\nonsetwatch_broker_connected " + ("1" if self.broker else "")
        return all(
            mark in read_metrics(port)
            for port in (settings.alert_metrics_port, settings.tuning_metrics_port)
        ) and all(
            _accepts(self.site.local_address(port))
            for port in (settings.web_port, settings.grpc_port)
        )

"""The broker and both services, run together."""

import json
import logging
import socket
import time
import urllib.request
from contextlib import suppress
from threading import Event
from typing import Self

from onsetwatch.errors import OnsetwatchError
from onsetwatch.files import write_atomically
from onsetwatch.launcher.broker import Broker
from onsetwatch.launcher.keeping import Keeping
from onsetwatch.launcher.mending import mend_files
from onsetwatch.launcher.processes import Part, own_command
from onsetwatch.launcher.supervisor import Supervisor
from onsetwatch.messaging.addresses import listen, split_address
from onsetwatch.runtime import disk
from onsetwatch.runtime.credentials import device_ids
from onsetwatch.runtime.running import lock_folder
from onsetwatch.runtime.site import PORTS, Site

log = logging.getLogger(__name__)
_START_SECONDS = 120
_OTHERS_SECONDS = 30
_TUNING_PORTS = "grpc_port", "tuning_metrics_port"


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

    def __init__(self, site: Site, *, quiet: bool = False, stop: Event | None = None) -> None:
        """`stop` ends the wait for parts that are slow to start."""
        self.site = site
        self._stop = stop or Event()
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
        self._supervisor = Supervisor([self.alert, self.tuning], self.broker, site)
        self._keeping = Keeping(site)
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
        with suppress(OSError):
            self._endpoints.unlink()
        self._keeping.stop()
        self.tuning.stop()
        self.alert.stop()
        if self.broker:
            self.broker.close()
        self._lock.close()

    def tend(self) -> None:
        """Call it every `TEND_SECONDS`."""
        self._supervisor.tend()
        if self._supervisor.is_ready(self.alert):
            self._keeping.tend()

    def _start(self) -> None:
        site, settings = self.site, self.site.settings
        with suppress(OSError):
            self._endpoints.unlink()
        for name in PORTS[0 if self.broker else 1 :]:
            if name in _TUNING_PORTS and device_ids(site):
                continue  # the tuning service will fail and say why, and alarms go on
            host = settings.metrics_listen if "metrics" in name else site.listen_host
            listen(host, getattr(settings, name), f"{name} of {site.folder / 'site.toml'}").close()
        disk.tend_reserve(site.folder)
        mend_files(site)
        if self.broker:
            self.broker.load_store()
        for part in self.parts:
            part.start()
        self._wait_until_ready()
        endpoints = {
            "mqtt": site.public_address(settings.mqtt_port),
            "mqtt_websocket": site.mqtt_websocket_url,
            "grpc": site.public_address(settings.grpc_port),
            "web": site.web_url,
        }
        try:
            write_atomically(self._endpoints, json.dumps(endpoints) + "\n")
        except OSError as error:
            log.warning("cannot write %s: %s", self._endpoints, error.strerror)

    def _wait_until_ready(self) -> None:
        """Only the alert service must start. It can tell someone of any other part that fails."""
        settings, deadline = self.site.settings, time.monotonic() + _START_SECONDS
        waited_for = {
            self.alert: (settings.alert_metrics_port, settings.web_port),
            self.tuning: (settings.tuning_metrics_port, settings.grpc_port),
        }
        while waited_for and time.monotonic() < deadline and not self._stop.wait(0.1):
            if not self.alert.alive:
                raise OnsetwatchError(f"the alert service did not start: {self.alert.last_words()}")
            if self._supervisor.is_ready(self.alert):
                deadline = min(deadline, time.monotonic() + _OTHERS_SECONDS)
            waited_for = {
                part: ports
                for part, ports in waited_for.items()
                if (part.alive or part is self.alert) and not self._serves(*ports)
            }
            if self.alert.alive:
                self.tend()
        for part in waited_for:
            log.warning("the %s is not ready yet", part.name)

    def _serves(self, metrics_port: int, port: int) -> bool:
        # Without its outside broker the server must still run, to tell the caregivers so.
        mark = "\nonsetwatch_broker_connected " + ("1" if self.broker else "")
        return mark in read_metrics(metrics_port) and _accepts(self.site.local_address(port))

"""What each long-running part needs: to stop in good order, to keep going, and to be measured."""

import fcntl
import logging
import math
import os
import signal
import socket
import threading
import time
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import IO

from prometheus_client import start_http_server

from onsetwatch.errors import OnsetwatchError
from onsetwatch.limits import FROZEN_SECONDS

log = logging.getLogger(__name__)
_RETRY_SECONDS = 0.25
BROKER_FAILS = "no message gets through the broker"
"""The alert service's status for its supervisor."""


@cache
def boot_id() -> str:
    """Readings of `uptime` can be compared while this is the same."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return uuid.uuid4().hex


def uptime() -> float:
    """Seconds since boot, time asleep included. Unlike the time of day, it never jumps."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


def stop_signal() -> threading.Event:
    """An event that SIGTERM and Ctrl-C set."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        if number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN:  # nohup
            continue
        # From a thread, as the handler may interrupt code that holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop


class Loop:
    """Calls `step` on a thread of its own, every `seconds` and when woken, whatever it raises.

    With `longest_seconds` it rests: `step` gives the seconds until it next has work, or None.
    It is then called at that time, `seconds` after a `nudge`, and after `longest_seconds` anyway.
    However often it is woken, `gap_seconds` lie between two calls.
    """

    def __init__(
        self,
        name: str,
        step: Callable[[], object],
        seconds: float,
        longest_seconds: float | None = None,
        gap_seconds: Callable[[], float] = lambda: 0,
    ) -> None:
        self._gap_seconds = gap_seconds
        self._step = step
        self._seconds, self._longest_seconds = seconds, longest_seconds or seconds
        self._due_at = math.inf
        self._hurried = threading.Condition()
        self._stopping = False
        self._turned_at = time.monotonic()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    @property
    def frozen(self) -> bool:
        return time.monotonic() - self._turned_at > self._longest_seconds + FROZEN_SECONDS

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        self._call_within(0)

    def nudge(self) -> None:
        """There may be work. Many nudges make one call."""
        self._call_within(self._seconds)

    def stop(self) -> None:
        with self._hurried:
            self._stopping = True
            self._hurried.notify()
        self._thread.join(10)

    def _call_within(self, seconds: float) -> None:
        with self._hurried:
            if (at := time.monotonic() + seconds) < self._due_at:
                self._due_at = at
                self._hurried.notify()

    def _run(self) -> None:
        failure = None
        while not self._stopping:
            self._turned_at, rest = time.monotonic(), self._seconds
            try:
                ahead = self._step()
                ahead = ahead if isinstance(ahead, int | float) else math.inf
                rest = max(rest, min(ahead, self._longest_seconds))
                failure = None
            except Exception as error:
                if type(error) is not failure:
                    log.exception("%s failed; trying again", self._thread.name)
                failure, rest = type(error), max(rest, _RETRY_SECONDS)
            self._call_within(rest)
            earliest_at = time.monotonic() + self._gap_seconds()
            with self._hurried:
                while (left := max(self._due_at, earliest_at) - time.monotonic()) > 0:
                    if self._stopping:
                        return
                    self._hurried.wait(left)
                self._due_at = math.inf


def serve_metrics(host: str, port: int) -> int:
    """On a thread of its own. Gives the port, which the system picks if `port` is 0."""
    try:
        server, _ = start_http_server(port, host)
    except OSError as error:
        raise OnsetwatchError(
            f"cannot listen on port {port} for metrics: {(error.strerror or '').lower()}"
        ) from None
    log.info("metrics are at http://%s:%d/metrics", host, server.server_port)
    return server.server_port


def lock_folder(folder: Path, holder: str) -> IO[str]:
    """Hold `folder` until the returned file is closed or the process ends."""
    # Locking needs no right to write.
    file = os.fdopen(os.open(folder / "lock", os.O_RDONLY | os.O_CREAT, 0o666))
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise OnsetwatchError(f"another {holder} is already using {folder}") from None
    return file


def tell_systemd(message: str) -> None:
    """sd_notify(3). `onsetwatch up` listens as systemd does. Without either it does nothing."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            try:
                channel.sendto(
                    message.encode(), "\0" + address[1:] if address[0] == "@" else address
                )
            except BlockingIOError:  # it has not read the last ones yet
                pass
            except OSError as error:
                log.warning("cannot reach systemd: %s", error)

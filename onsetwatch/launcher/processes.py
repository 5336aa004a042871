"""Starts a part as a process, hears whether it is well, and stops it."""

import logging
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

log = logging.getLogger(__name__)
_STOP_SECONDS = 15


def own_command(*words: str | Path) -> list[str]:
    # -P: a folder that happens to be called "onsetwatch" must not stand in for the package.
    return [sys.executable, "-P", "-m", "onsetwatch", *map(str, words)]


class Part:
    """With `log_file` its output goes there, and otherwise where ours goes."""

    def __init__(self, name: str, command: Sequence[str], log_file: Path | None = None) -> None:
        self.name = name
        self.log_file = log_file
        self._command = list(command)
        # Where util-linux is there, a part ends even if we are killed and cannot end it.
        # It ends with the thread that started it, so start parts from the main thread.
        if setpriv := shutil.which("setpriv"):
            self._command[:0] = [setpriv, "--pdeathsig", "TERM"]
        self._process: subprocess.Popen[bytes] | None = None
        self._started = 0.0
        self._ear: socket.socket | None = None

    @property
    def alive(self) -> bool:
        return self._process is not None and self._process.poll() is None

    @property
    def has_failed(self) -> bool:
        return bool(self._process and self._process.poll())

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def start(self, *more: str) -> None:
        self._close_ear()
        self._ear = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        self._ear.bind("")  # the kernel picks an abstract name
        environment = os.environ | {"NOTIFY_SOCKET": "@" + self._ear.getsockname()[1:].decode()}
        environment.setdefault("MALLOC_ARENA_MAX", "2")  # glibc would give each thread its own
        try:
            output = self.log_file.open("ab") if self.log_file else None
        except OSError as error:
            log.warning("cannot write %s: %s", self.log_file, error.strerror)
            output = None
        # A session of its own keeps Ctrl-C from it, so that the parts stop in the right order.
        self._process = subprocess.Popen(
            [*self._command, *more],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=environment,
            start_new_session=True,
        )
        self._started = time.monotonic()
        if output:
            output.close()

    @property
    def is_due(self) -> bool:
        """Whether it has ended by itself, and may be started again."""
        return bool(self._process) and not self.alive and time.monotonic() > self._started + 2

    def revive(self) -> None:
        if self._process and self.is_due:
            log.error(
                "the %s ended with status %s; starting it again", self.name, self._process.poll()
            )
            self.start()

    def hear(self) -> str | None:
        """The last that it has said by sd_notify(3) since this was asked before."""
        said = None
        with suppress(BlockingIOError):
            while self._ear:
                said = self._ear.recv(1024).decode(errors="replace")
        return said

    def _close_ear(self) -> None:
        if self._ear:
            self._ear.close()
            self._ear = None

    def last_words(self) -> str:
        lines = self.log_file.read_text(errors="replace").splitlines() if self.log_file else []
        return lines[-1].removeprefix("onsetwatch: ") if lines else "see its message above"

    def send(self, number: signal.Signals) -> None:
        if self._process:
            self._process.send_signal(number)

    def kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()

    def stop(self) -> None:
        if self._process:
            self._process.terminate()
            self._process.send_signal(signal.SIGCONT)  # one that is stopped could not end
            try:
                self._process.wait(_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                log.error("the %s did not stop, and is killed", self.name)
                self.kill()
            self._process = None
        self._close_ear()

"""Gives up on a call after a fixed time, and cuts its connections so that its thread ends.

A library's own timeout starts again with every byte, so a server that trickles would hold a thread
and a socket for ever. Apprise's drivers use many libraries; an audit hook sees them all connect.
"""

import socket
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any


class _Call(threading.Thread):
    def __init__(self, work: Callable[[], str]) -> None:
        super().__init__(name="channel", daemon=True)
        self._work = work
        self._lock = threading.Lock()
        self._connections: list[socket.socket] = []
        self._is_over = False
        self.result: str | None = None

    def run(self) -> None:
        self.result = self._work()

    def note(self, connection: socket.socket) -> None:
        with self._lock:
            if self._is_over:
                raise TimeoutError
            # A copy, since TLS takes the descriptor away from the original.
            self._connections.append(connection.dup())

    def cut(self) -> None:
        with self._lock:
            self._is_over = True
        for connection in self._connections:
            with suppress(OSError), connection:
                connection.shutdown(socket.SHUT_RDWR)


def _on_audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "socket.connect" and isinstance(call := threading.current_thread(), _Call):
        call.note(arguments[0])


@cache
def _watch_connections() -> None:
    sys.addaudithook(_on_audit)


def within(seconds: float, work: Callable[[], str]) -> str | None:
    """What `work` gives, or None if it has not ended in time."""
    _watch_connections()
    call = _Call(work)
    call.start()
    call.join(seconds)
    result = call.result
    call.cut()
    return result

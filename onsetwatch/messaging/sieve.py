"""A link that offers each heartbeat to a shortcut, before paho spends time on it.

paho takes several system calls and a wake-up for each message, and a fleet sends 500 a second.
"""

import re
import ssl
import time
from collections.abc import Callable
from typing import Any, cast

from onsetwatch.messaging import topics
from onsetwatch.messaging.dialling import Stream
from onsetwatch.messaging.inbox import count_handled
from onsetwatch.messaging.link import BrokerAccess, Link

_PUBLISH = 0x30  # at QoS 0, and not retained
_READ_BYTES, _READS_IN_A_ROW = 2**16, 32
_GATHER_SECONDS_EACH, _MOST_GATHER_SECONDS = 0.02, 0.5
_STATUS = re.compile(topics.STATUS.topic(r"([\w-]+)").encode())

Shortcut = Callable[[str, bytes], bool]
"""It is given a device's id and a serialised `Status`, and says whether it has dealt with that."""


class Sieve:
    """Stands in for the stream, from which paho reads what is left."""

    def __init__(self, stream: Stream, shortcut: Shortcut) -> None:
        self._stream = stream
        self._shortcut = shortcut
        self._data, self._start, self._passed = b"", 0, b""
        self._is_drained, self._drained_at, self._taken = True, 0.0, 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def pending(self) -> bool:
        """While it is true, paho reads without asking the socket."""
        return bool(self._passed) or not self._is_drained

    def recv(self, size: int) -> bytes:
        if self._is_drained and self._taken:  # where they come thick and fast, they may gather
            seconds = min(self._taken * _GATHER_SECONDS_EACH, _MOST_GATHER_SECONDS)
            time.sleep(max(0, self._drained_at + seconds - time.monotonic()))
            self._taken = 0
        self._is_drained = False
        for _ in range(_READS_IN_A_ROW):
            if self._passed or self._sift():
                data, self._passed = self._passed[:size], self._passed[size:]
                return data
            try:
                if not (more := self._stream.recv(_READ_BYTES)):
                    return b""
            except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
                self._is_drained, self._drained_at = True, time.monotonic()
                raise
            self._data, self._start = self._data[self._start :] + more, 0
        raise BlockingIOError  # paho has pings to send

    def _sift(self) -> bool:
        """Up to the first packet for paho, since that may change what the shortcut takes."""
        data, start, taken = self._data, self._start, 0
        while not self._passed and (packet := _packet_at(data, start)):
            body, end = packet
            payload = body + 2 + int.from_bytes(data[body : body + 2])
            if (
                data[start] == _PUBLISH
                and (found := _STATUS.fullmatch(data, body + 2, payload))
                and self._shortcut(found[1].decode(), data[payload:end])
            ):
                taken += 1
            else:
                self._passed = data[start:end]
            start = end
        self._start, self._taken = start, self._taken + taken
        if taken:
            count_handled(topics.STATUS, taken)
        return bool(self._passed)


def _packet_at(data: bytes, start: int) -> tuple[int, int] | None:
    """Where its body begins and ends, if all of it is there."""
    size, body = 0, start + 1
    for shift in (0, 7, 14, 21):
        if body >= len(data):
            return None
        byte, body = data[body], body + 1
        size |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
    return (body, body + size) if body + size <= len(data) else None


class SiftingLink(Link):
    """For a fleet, its messages may wait half a second."""

    def __init__(
        self, access: BrokerAccess, name: str, shortcut: Shortcut, *, rationed: bool = False
    ) -> None:
        super().__init__(access, name, rationed=rationed)
        self._shortcut = shortcut

    def _open_stream(self) -> Stream:
        return cast(Stream, Sieve(super()._open_stream(), self._shortcut))

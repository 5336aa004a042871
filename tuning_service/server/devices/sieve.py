"""A link that drops the heartbeats which say nothing new, before paho spends time on them.

paho takes several system calls and a wake-up for each message, and a fleet sends 500 a second.
"""

import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

from onsetwatch.messaging import topics
from onsetwatch.messaging.dialling import Stream
from onsetwatch.messaging.inbox import count_handled
from onsetwatch.messaging.link import BrokerAccess, Link

_PUBLISH = 0x30  # at QoS 0, and not retained
_READ_BYTES, _MOST_BYTES = 2**16, 2**20
_GATHER_SECONDS = 0.1
_BEFORE_ID, _AFTER_ID = map(len, topics.STATUS.topic("\0").split("\0"))

IsRepeat = Callable[[str, bytes], bool]
"""It is given a device's id and a serialised `Status`."""


class Sieve:
    """Stands in for the stream, from which paho reads what is left."""

    def __init__(self, stream: Stream, is_repeat: IsRepeat) -> None:
        self._stream = stream
        self._is_repeat = is_repeat
        self._unsifted, self._passed = bytearray(), bytearray()
        self._read_at = 0.0
        self._may_hold_more = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def pending(self) -> int:
        """While it is above 0, paho reads without asking the socket."""
        return len(self._passed) + self._may_hold_more

    def recv(self, size: int) -> bytes:
        if not (self._passed or self._sift()):
            is_open = self._read()
            if not self._sift():
                if is_open:
                    raise BlockingIOError
                return b""
        data = bytes(self._passed[:size])
        del self._passed[:size]
        return data

    def _read(self) -> bool:
        """All that has come. Where they come thick and fast, it lets them gather first."""
        if not self._may_hold_more:
            time.sleep(max(0, self._read_at + _GATHER_SECONDS - time.monotonic()))
        self._read_at, self._may_hold_more = time.monotonic(), False
        with suppress(BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
            while len(self._unsifted) < _MOST_BYTES or not _packet_at(self._unsifted, 0):
                if not (data := self._stream.recv(_READ_BYTES)):
                    return False
                self._unsifted += data
            self._may_hold_more = True
        return True

    def _sift(self) -> bool:
        """Up to the first packet for paho, since that may change what is a repeat."""
        data, start, packets = self._unsifted, 0, 0
        while not self._passed and (packet := _packet_at(data, start)):
            body, end = packet
            payload = body + 2 + int.from_bytes(data[body : body + 2])
            if data[start] != _PUBLISH or not self._is_repeat(
                data[body + 2 + _BEFORE_ID : payload - _AFTER_ID].decode(errors="replace"),
                bytes(data[payload:end]),
            ):
                self._passed, self._may_hold_more = data[start:end], True
            start, packets = end, packets + 1
        del data[:start]
        if repeats := packets - bool(self._passed):
            count_handled(topics.STATUS, repeats)
        return bool(self._passed)


def _packet_at(data: bytearray, start: int) -> tuple[int, int] | None:
    """Where its body begins and ends, if all of it is there."""
    size = 0
    for count, byte in enumerate(data[start + 1 : start + 5]):
        size |= (byte & 0x7F) << 7 * count
        if byte < 0x80 or count == 3:
            body = start + count + 2
            return (body, body + size) if body + size <= len(data) else None
    return None


class SiftingLink(Link):
    """Subscribe it to `STATUS` alone."""

    def __init__(self, access: BrokerAccess, name: str, is_repeat: IsRepeat) -> None:
        super().__init__(access, name)
        self._is_repeat = is_repeat

    def _open_stream(self) -> Stream:
        return cast(Stream, Sieve(super()._open_stream(), self._is_repeat))

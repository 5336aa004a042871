"""OpenBCI's Cyton without BrainFlow: its packets, and the commands that start it.

From OpenBCI's pages "Cyton Data Format" and "Cyton Board SDK".

A packet has 33 bytes: `A0`, a counter, eight 24-bit ADS1299 counts at gain 24, six spare bytes, and
`C0` to `CF`. With a Daisy they come in pairs: an even one has channels 9 to 16, and the odd one
after it 1 to 8. Set up as a plain Cyton, a Daisy that is attached is switched off.
"""

import time
from typing import Protocol

import numpy as np

from edge_agent.sources.items import SourceError
from onsetwatch.blocks import Floats
from onsetwatch.messaging.causes import cause

CHANNELS = 8
DAISY_HZ = 125
MICROVOLTS = 4.5e6 / 24 / (2**23 - 1)
"""Of an ADS1299's count, at a gain of 24."""
_PACKET_BYTES = 33
_END_OF_REPLY = b"$$$"
_RESET_SECONDS, _REPLY_SECONDS = 4, 1


class Port(Protocol):
    def write(self, data: bytes, /) -> object: ...
    def read_until(self, expected: bytes, /) -> bytes: ...
    def reset_input_buffer(self) -> None: ...


def prepare(port: Port, *, daisy: bool) -> None:
    """Opening its port resets nothing, and by itself it sends a Daisy's channels if it has one.

    Those would pass for its own. A board that does not answer may be another with the same packets.
    """

    def ask(command: bytes, seconds: float = _REPLY_SECONDS) -> bytes:
        port.reset_input_buffer()
        port.write(command)
        reply, deadline = b"", time.monotonic() + seconds
        while _END_OF_REPLY not in reply and time.monotonic() < deadline:
            reply += port.read_until(_END_OF_REPLY)
        return reply

    ask(b"s", 0.1)  # stop, if it was left streaming
    if b"Failure" in ask(b"v", _RESET_SECONDS):  # the dongle's own answer
        raise SourceError(cause("cyton-silent"))
    if not daisy:
        ask(b"c")
    elif b"16" + _END_OF_REPLY not in ask(b"C"):
        raise SourceError(cause("daisy-missing"))
    ask(b"d")  # the default gain, and the electrodes in place of a test signal


def read_packets(data: bytes) -> tuple[Floats, bytes]:
    """Rows of a counter and eight counts, and the bytes that are left.

    A packet starts with A0 and ends with C0 to CF; anything else is passed over.
    """
    rows, position = [], 0
    while (start := data.find(0xA0, position)) >= 0 and start + _PACKET_BYTES <= len(data):
        if data[start + _PACKET_BYTES - 1] >> 4 != 0xC:
            position = start + 1
            continue
        offsets = range(start + 2, start + 2 + 3 * CHANNELS, 3)
        counts = (int.from_bytes(data[offset : offset + 3], signed=True) for offset in offsets)
        rows.append([data[start + 1], *counts])
        position = start + _PACKET_BYTES
    return np.array(rows, np.float64).reshape(-1, 1 + CHANNELS), data[start:] if start >= 0 else b""


class DaisyPairs:
    """An even packet holds the Daisy's channels, and the odd one after it the Cyton's own."""

    def __init__(self) -> None:
        self._last: Floats = np.zeros((0, 1 + CHANNELS))

    def join(self, packets: Floats) -> Floats:
        """Rows of the even counter and sixteen counts. Half of a pair is as good as lost."""
        packets = np.vstack([self._last, packets])
        self._last, counters = packets[-1:], packets[:, 0]
        even = np.flatnonzero((counters[:-1] % 2 == 0) & (np.diff(counters) == 1))
        return np.hstack([packets[even, :1], packets[even + 1, 1:], packets[even, 1:]])

"""Samples on standard input."""

import os
import select
import time
from collections.abc import Iterator

from edge_agent.config import SourceConfig
from edge_agent.sources.frames import Decoder
from edge_agent.sources.items import POLL_SECONDS, Item, Opened

_READ_BYTES = 65536


def stdin(config: SourceConfig) -> Iterator[Item]:
    """A pause does not close it, as nothing could open it again; the agent reports the pause."""
    assert config.sampling_frequency
    decoder = Decoder(config)
    opened = Opened("standard input", decoder.labels, config.sampling_frequency)
    yield opened
    while True:
        paused = not select.select([0], [], [], config.stall_seconds)[0]
        if not (data := os.read(0, _READ_BYTES)):
            return
        if paused:  # so that the time away counts as a gap
            yield opened
        yield from decoder.feed(data)
        if len(data) < _READ_BYTES // 4:
            time.sleep(POLL_SECONDS)

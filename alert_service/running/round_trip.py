"""Proves that an alarm could arrive: a message goes through the broker and comes back."""

import math
import time
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

from onsetwatch.messaging import topics
from onsetwatch.messaging.link import Link
from onsetwatch.v1.device_pb2 import Receipt

PROBE_SECONDS = 3
_FRESH_SECONDS = 10
_CHANGE = "change-"


class RoundTrip:
    """A connection that stands proves nothing: a broker may take messages and drop them.

    Every alert service gets every probe, so they also tell each other of changes by it.
    """

    def __init__(self, links: Sequence[Link]) -> None:
        """Of `links`, the first sends the probe, and the last carries the heartbeats."""
        self._links = links
        self._sent: deque[tuple[str, float]] = deque(maxlen=100)
        self._arrived_at = self._refused_at = -math.inf
        self._own_change = _CHANGE + uuid.uuid4().hex
        self.on_recovered: Callable[[], None] = lambda: None
        self.on_others_change: Callable[[], None] = lambda: None
        for link in links:
            link.subscribe(topics.PROBE, partial(self._on_probe, link))

    @property
    def is_connected(self) -> bool:
        return all(link.connected for link in self._links)

    @property
    def broker_works(self) -> bool:
        """In a burst the probe waits behind the events, which themselves show that it works."""
        times = [self._arrived_at, *(link.handled_at for link in self._links[:-1])]
        return self.is_connected and time.monotonic() - min(times) < _FRESH_SECONDS

    @property
    def works(self) -> bool:
        return self.broker_works and time.monotonic() - self._refused_at > _FRESH_SECONDS

    def note_event(self) -> None:
        """It came the way of the probe, which may be waiting behind thousands more."""
        if len(self._links) == 1:
            self._arrived_at = time.monotonic()

    def note_refused_event(self) -> None:
        """A disk that still takes the clock's one row may have no room for an alarm."""
        self._refused_at = time.monotonic()

    def probe(self) -> None:
        message_id = uuid.uuid4().hex
        self._sent.append((message_id, time.monotonic()))
        self._send(message_id, qos=1)

    def tell_of_change(self) -> None:
        self._send(self._own_change, qos=0)

    def _send(self, message_id: str, qos: int) -> None:
        probe = Receipt(message_id=message_id)
        self._links[0].send(topics.PROBE, topics.PROBE_SENDER, probe, qos=qos)

    def _on_probe(self, link: Link, sender: str, probe: Receipt) -> None:
        if link is not self._links[-1] or probe.message_id == self._own_change:
            return
        if probe.message_id.startswith(_CHANGE):
            self.on_others_change()
        elif (sent_at := dict(self._sent.copy()).get(probe.message_id)) is not None:
            worked, self._arrived_at = self.works, max(self._arrived_at, sent_at)
            if self.works and not worked:
                self.on_recovered()

"""The connections that have shown no login, signed link or device's password: the strangers.

Strangers take turns by address, or by /64 of IPv6, and the one that asks least goes first.

Together they get:

- 256 connections, each for 30 s to a request. Past that, the address that holds the most loses one.
- 20 TLS handshakes a second. Past that, they wait.
- A tenth of a core for requests, password hashing included, and two at a time. Browsers that have
  logged in before have as much again. Past that, they wait.
- 64 kB to a request, and 16 kB to an MQTT `CONNECT`. More is refused.
- One wrong MQTT password a second passed on to the broker, which logs it. Past that, they wait.
- 60 failed logins an hour in the audit trail. Past that, one entry says that more are not listed.
- One line of each kind in ten minutes in the alert service's log. Past that, they are left out.
"""

import asyncio
import logging
import socket
import time
from contextlib import suppress
from dataclasses import dataclass

from alert_service.web.door.logs import QUIET_SECONDS

log = logging.getLogger(__name__)
MOST_STRANGERS = 256
STRANGER_SECONDS = 30
"""For a handshake and a request, which take under 10 s at 1 kB/s."""
_FAIR_CHANCE_SECONDS = 3


@dataclass(eq=False)
class Visit:
    """One connection."""

    socket: socket.socket
    peer: str
    transport: asyncio.Transport | None = None
    waiting: asyncio.Task[None] | None = None
    """What waits for a turn on its behalf, and reads nothing meanwhile."""
    is_charged: bool = False
    is_ended: bool = False

    def end(self) -> None:
        self.is_ended = True
        if self.waiting:
            self.waiting.cancel()
        with suppress(OSError):  # a handshake, or a write that hangs, then fails and closes it
            self.socket.shutdown(socket.SHUT_RDWR)
        if self.transport and not self.transport.is_closing():
            self.transport.abort()


class Crowd:
    def __init__(self) -> None:
        self._parties: dict[str, dict[Visit, float]] = {}
        """Since when each has waited, the oldest first."""
        self._party_of: dict[Visit, str] = {}
        self._quiet_until = 0.0

    def __contains__(self, visit: Visit) -> bool:
        return visit in self._party_of

    def has_room_for(self, party: str) -> bool:
        """Not for one that has its share already. It is cheap, as a flood asks all the time."""
        own = self._parties.get(party)
        if len(self._party_of) < MOST_STRANGERS or not own:
            return True
        self._tell_of_crowding()
        return len(own) < MOST_STRANGERS // len(self._parties) or not _is_young(own)

    def enter(self, visit: Visit, party: str) -> None:
        """Its time begins anew. If there is no room, the party that holds the most loses one."""
        self.leave(visit)
        self._party_of[visit] = party
        self._parties.setdefault(party, {})[visit] = time.monotonic()
        if len(self._party_of) > MOST_STRANGERS:
            self._tell_of_crowding()
            largest = max(self._parties.values(), key=len)
            loses_newest = len(largest) > 1 and _is_young(largest)
            self.drop(next(reversed(largest) if loses_newest else iter(largest)))

    def leave(self, visit: Visit) -> None:
        if (party := self._party_of.pop(visit, None)) is not None:
            del self._parties[party][visit]
            if not self._parties[party]:
                del self._parties[party]

    def drop(self, visit: Visit) -> None:
        self.leave(visit)
        visit.end()

    def sweep(self) -> None:
        overdue = time.monotonic() - STRANGER_SECONDS
        for visits in list(self._parties.values()):
            for visit in [visit for visit, since in visits.items() if since < overdue]:
                self.drop(visit)

    def _tell_of_crowding(self) -> None:
        if time.monotonic() > self._quiet_until:
            self._quiet_until = time.monotonic() + QUIET_SECONDS
            log.warning("%d connections have not logged in; turning some away", MOST_STRANGERS)


def _is_young(visits: dict[Visit, float]) -> bool:
    """When a whole fleet reconnects at once, those that have begun must get to finish."""
    return time.monotonic() - next(iter(visits.values())) < _FAIR_CHANCE_SECONDS

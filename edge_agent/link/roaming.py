"""Keeps the device on the best address that works.

A connection is given up only for one that already stands. So doubting it early, or trying a better
address, delays no alarm, and a link that is merely slow is not dropped.

- An address does not answer, or a Wi-Fi's login page does: it tries the next beside it, after half
  a second to 2 s. It cannot log in to such a Wi-Fi.
- The name server does not answer: it uses its last answer of this run.
- The device joins another network: it connects anew at once, from the top of the list.
- The connection goes dead without a word: it opens another beside it, once an answer is 1.5 to 6 s
  overdue, or twice that if no event waits. It asks every 4 s, or with each heartbeat on a metered
  link.
- It is not on the first address: it tries the better ones every 10 s, but every 30 s on a slow
  link, and every 2 minutes on a metered one. The wait doubles, up to 15 minutes, for one that fails
  soon after a move.
"""

import logging
import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from edge_agent.link.connection import Connection, Terms
from onsetwatch.errors import OnsetwatchError
from onsetwatch.messaging.link import KEEPALIVE_SECONDS, BrokerAccess
from onsetwatch.messaging.topics import M, Route

log = logging.getLogger(__name__)
_BUSY_TICK_SECONDS, _TICK_SECONDS = 0.05, 0.25
_HEAD_START_SECONDS = 0.5  # of an address over the next
_ACCEPTED_SECONDS, _ANSWERED_SECONDS = 1, 2  # a try that is this silent no longer holds others up
_DRIPPING_SECONDS = 15
_FAR_SECONDS, _BRISK_SECONDS = 0.5, 1.6  # at 1 kB/s, the first answer of TLS takes longer
_RETRY_SECONDS, _SECOND_TRY_SECONDS, _THIRD_TRY_SECONDS = 1, 1.5, 2.5
_LENIENCY = 2  # while no event waits, so that a fleet does not fall on a busy server
_EAGER_SECONDS, _SPARING_RETRY_SECONDS = 120, 8
_PROBE_SECONDS, _SLOW_PROBE_SECONDS, _METERED_PROBE_SECONDS = 10, 30, 120
_MOST_PROBE_SECONDS = 900
_PROBE_SILENT_SECONDS = 4
_PROBATION_SECONDS = 2
_STEADY_SECONDS = 120
_LINGER_SECONDS = 3  # for the receipts that are on their way
_IDLE_SECONDS = 4
_CLOGGED_SECONDS = 900


@dataclass
class _Record:
    """How an address has fared."""

    tried_at: float = -math.inf
    failed_at: float = -math.inf
    letdowns: int = 0
    """How often in a row it has cost more than a knock, or has failed soon after a move to it."""
    problem: str = ""


class Roaming:
    def __init__(self, terms: Terms) -> None:
        self._terms = terms
        self._addresses = terms.access.addresses
        self._records: defaultdict[str, _Record] = defaultdict(_Record)
        self._current: Connection | None = None
        self._tries: list[Connection] = []
        self._searching_since: float | None = None
        self._clogged_at = -math.inf
        self._has_moved = self._stopping = False
        self._woken = threading.Event()
        self._thread = threading.Thread(target=self._run, name="roaming", daemon=True)
        terms.on_change = self._woken.set
        self.on_connected: Callable[[Connection], None] = lambda _: None
        self.on_refused: Callable[[], None] = lambda: None
        self.is_metered: Callable[[], bool] = lambda: False
        self.is_free: Callable[[], bool] = lambda: True
        """Whether the link is known not to be metered."""
        self.is_urgent: Callable[[], bool] = lambda: False
        """Whether an event waits."""

    @property
    def connected(self) -> bool:
        current = self._current
        return bool(current and current.is_up)

    @property
    def _leniency(self) -> float:
        return 1 if self.is_urgent() else _LENIENCY

    def use_addresses(self, addresses: Sequence[str]) -> None:
        self._addresses = usable(self._terms.access, addresses)
        self._woken.set()

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        self._woken.set()
        if self._thread.is_alive():
            self._thread.join()
        self._end_tries()
        if self._current:
            self._current.close()
            self._current.join(2)

    def send(self, route: Route[M], device_id: str, message: M, *, qos: int = 1) -> bool:
        """False if there is no connection. True is no proof that anyone got it."""
        current = self._current
        return bool(
            current and current.send(route.topic(device_id), message.SerializeToString(), qos)
        )

    def _run(self) -> None:
        while not self._stopping:
            self._woken.clear()
            try:
                self._step(time.monotonic())
            except Exception:
                log.exception("could not look after the link")
                time.sleep(1)
            is_busy = self._tries or self._searching_since
            self._woken.wait(_BUSY_TICK_SECONDS if is_busy else _TICK_SECONDS)

    def _step(self, now: float) -> None:
        addresses, current = self._addresses, self._current
        if current and current.has_ended:
            self._note_loss(current, current.problem, now)
            current = self._current = None
        for ended in [one for one in self._tries if one.has_ended]:
            self._note_failure(ended, now)
        if current and not (current.is_late(self._leniency) or current.dial.is_stranded):
            self._look_for_better(current, addresses, now)
            self._adjust(current, now)
        else:
            self._search(addresses, now)

    def _search(self, addresses: Sequence[str], now: float) -> None:
        """For any that works."""
        if self._searching_since is None:
            self._searching_since = now
            self._end_tries(but=lambda one: one.is_up)
        self._end_tries(but=lambda one: not one.dial.is_stranded)
        if standing := [one for one in self._tries if one.is_up and not one.is_late()]:
            if (old := self._current) and old.dial.is_stranded:
                log.info("the device is on another network")
                self._records.clear()
            elif old:
                if old.takes_pushes:  # one of them may have been in the way
                    self._clogged_at = now
                self._note_loss(old, "it has stopped answering", now)
            self._use(min(standing, key=lambda one: _rank(one, addresses)), is_move=False)
        elif self.is_urgent() and (alone := self._without_twin(now)):
            self._try(alone.address, now)
        elif not any(_is_advancing(one, now) for one in self._tries):
            due = [address for address in addresses if self._is_due(address, now)]
            if due:
                self._try(min(due, key=self._tried_in_search), now)

    def _without_twin(self, now: float) -> Connection | None:
        """A try on a link that is far but not slow. Of two, one is likely to lose no packet."""
        addresses = [one.address for one in self._tries]
        for one in self._tries:
            is_brisk = one.dial.has_answer and _FAR_SECONDS < now - one.began_at < _BRISK_SECONDS
            if is_brisk and addresses.count(one.address) == 1:
                return one
        return None

    def _tried_in_search(self, address: str) -> float:
        return max(self._records[address].tried_at, (self._searching_since or 0) - 1)

    def _is_due(self, address: str, now: float) -> bool:
        """A second try runs beside the first, whose packets may be lost or only slow."""
        assert self._searching_since
        tries = [one for one in self._tries if one.address == address]
        waited = now - self._records[address].tried_at
        is_eager = now - self._searching_since < _EAGER_SECONDS or self.is_urgent()
        if self.is_metered() and not is_eager and waited < _SPARING_RETRY_SECONDS:
            return False
        if not tries:
            return waited >= self._leniency * _RETRY_SECONDS
        is_third = len(tries) > 1 and any(one.dial.has_answer for one in tries)
        seconds = _THIRD_TRY_SECONDS if is_third else _SECOND_TRY_SECONDS
        return tries[-1].silent_seconds >= self._leniency * seconds

    def _try(self, address: str, now: float) -> None:
        tries = [one for one in self._tries if one.address == address]
        if len(tries) > 1:  # the first has the best chance on a slow link, if it has got anywhere
            self._end(tries[-1] if tries[0].dial.socket else tries[0])
        self._records[address].tried_at = now
        self._tries.append(Connection(self._terms, address))

    def _look_for_better(self, current: Connection, addresses: Sequence[str], now: float) -> None:
        better = addresses[: _rank(current, addresses)]
        if self._searching_since is not None:
            self._searching_since = None
            self._end_tries(but=lambda one: one.dial.has_answer and one.address in better)
        self._end_tries(but=lambda one: one.address in better)
        for one in self._tries:
            is_proven = one.is_subscribed and not one.is_late()
            if one.is_up and is_proven and now - one.up_at >= _PROBATION_SECONDS:
                self._use(one, is_move=True)
                return
        if self._tries or (current.pace.is_slow and self.is_urgent()):  # a handshake takes seconds
            return
        for address in sorted(better, key=lambda address: self._records[address].tried_at):
            record = self._records[address]
            pause = _SLOW_PROBE_SECONDS if current.pace.is_slow else _PROBE_SECONDS
            pause = (_METERED_PROBE_SECONDS if self.is_metered() else pause) * 2**record.letdowns
            if now - max(record.tried_at, record.failed_at) >= min(pause, _MOST_PROBE_SECONDS):
                record.tried_at = now
                seconds = max(_PROBE_SILENT_SECONDS, 2 * current.pace.patience_seconds)
                self._tries.append(Connection(self._terms, address, seconds))
                return

    def _adjust(self, current: Connection, now: float) -> None:
        current.idle_seconds = KEEPALIVE_SECONDS + 1 if self.is_metered() else _IDLE_SECONDS
        is_roomy = current.pace.is_fast and now - self._clogged_at > _CLOGGED_SECONDS
        if current.takes_pushes:
            current.take_pushes(wanted=not self.is_metered())
        else:
            current.take_pushes(wanted=is_roomy and self.is_free())
        if now - current.up_at > _STEADY_SECONDS:
            self._records[current.address].letdowns = 0

    def _use(self, new: Connection, *, is_move: bool) -> None:
        self._tries.remove(new)
        old, self._current, self._has_moved = self._current, new, is_move
        if old:
            old.close(_LINGER_SECONDS)
        self._records[new.address].problem = ""
        log.info("connected to the broker at %s", new.address)
        self.on_connected(new)
        self._woken.set()

    def _note_loss(self, lost: Connection, problem: str, now: float) -> None:
        record = self._records[lost.address]
        if self._has_moved and now - lost.up_at < _STEADY_SECONDS:
            record.letdowns = min(record.letdowns + 1, 10)
        self._note_problem(lost.address, problem, now)

    def _note_failure(self, failed: Connection, now: float) -> None:
        self._tries.remove(failed)
        self._note_problem(failed.address, failed.problem, now)
        if self._searching_since is None and failed.dial.socket and self.is_metered():
            record = self._records[failed.address]
            record.letdowns = min(record.letdowns + 1, 10)
        if failed.is_refused and not self.connected:
            self.on_refused()

    def _note_problem(self, address: str, problem: str, now: float) -> None:
        record = self._records[address]
        if problem != record.problem:
            log.warning("the broker at %s: %s; trying again", address, problem)
        record.problem, record.failed_at = problem, now

    def _end(self, one: Connection) -> None:
        self._tries.remove(one)
        one.close()

    def _end_tries(self, but: Callable[[Connection], bool] = lambda _: False) -> None:
        for one in [one for one in self._tries if not but(one)]:
            self._end(one)


def usable(access: BrokerAccess, addresses: Sequence[str]) -> tuple[str, ...]:
    """Those that are safe with the device's file; or else the file's own."""
    kept = []
    for address in dict.fromkeys(addresses):
        try:
            access.way(address)
            kept.append(address)
        except OnsetwatchError as error:
            log.warning("an address is left out: %s", error)
    return tuple(kept) or access.addresses


def _rank(connection: Connection, addresses: Sequence[str]) -> int:
    is_listed = connection.address in addresses
    return addresses.index(connection.address) if is_listed else len(addresses)


def _is_advancing(one: Connection, now: float) -> bool:
    if now - one.began_at > _DRIPPING_SECONDS:
        return False
    if (answer_seconds := one.dial.answer_seconds) is not None:
        return one.silent_seconds < max(_ANSWERED_SECONDS, 2 * answer_seconds)
    return one.silent_seconds < (_ACCEPTED_SECONDS if one.dial.socket else _HEAD_START_SECONDS)

"""Hands the messages that a link reads to their handlers, and outlives any bad one."""

import logging
import math
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from prometheus_client import Counter

from onsetwatch.errors import OnsetwatchError
from onsetwatch.limits import FROZEN_SECONDS
from onsetwatch.messaging.topics import PROBE, SHADOW, M, Route, check_id

log = logging.getLogger(__name__)
_MESSAGES = Counter("onsetwatch_mqtt_messages", "MQTT messages received", ["route", "outcome"])
# The share of a rationed link's time that one device may take on one route, and the most that it
# may save up. A sender repeats what matters, so what is dropped is not lost.
_SHARE = 0.15
_BURST_SECONDS = 0.3
_REFUSAL_SECONDS = 0.02  # charged for a malformed message, so that it cannot fill the log
MOST_IN_A_BATCH = 50

Handler = Callable[[str, M], None]
"""It is given a device's id and its message."""
BatchHandler = Callable[[Mapping[str, M]], Collection[str]]
"""It is given messages by their devices' ids, and gives the ids of those that it has dealt with.

The others go to the route's `Handler` one by one, and so do all if it fails.
"""


class Letter(NamedTuple):
    """A message as it was read."""

    topic: str
    payload: bytes
    acknowledge: Callable[[], object]

    @property
    def sender(self) -> str:
        return "".join(self.topic.split("/")[3:4])

    @property
    def suffix(self) -> str:
        return "/".join(self.topic.split("/")[4:])


class Inbox:
    """Letters are dealt with and acknowledged in the order in which they came. Nothing raises."""

    def __init__(self, *, rationed: bool) -> None:
        self._rationed = rationed
        self._handlers: dict[str, tuple[Route[Any], Handler[Any]]] = {}
        self._batch_handlers: dict[str, BatchHandler[Any]] = {}
        self._allowance: dict[str, tuple[float, float]] = {}
        self._batch: dict[str, Letter] = {}
        """By topic. All are on one route, so each is from another device."""
        self._failed_at = -math.inf
        self._handling_since = math.inf
        self.handled_at = -math.inf
        """When it last dealt with a letter, by `time.monotonic`."""

    @property
    def frozen(self) -> bool:
        return time.monotonic() - self._handling_since > FROZEN_SECONDS

    def add_route(
        self, route: Route[M], handler: Handler[M], batch_handler: BatchHandler[M] | None = None
    ) -> None:
        self._handlers[route.suffix] = route, handler
        if batch_handler:
            self._batch_handlers[route.suffix] = batch_handler

    def receive(self, letter: Letter) -> None:
        """A letter for a `BatchHandler` is held until `flush`, or until one that cannot join it."""
        held = next(iter(self._batch.values()), None)
        if held and (held.suffix != letter.suffix or letter.topic in self._batch):
            self.flush()
        self._batch[letter.topic] = letter
        if letter.suffix not in self._batch_handlers or len(self._batch) == MOST_IN_A_BATCH:
            self.flush()

    def flush(self) -> None:
        letters, self._batch = list(self._batch.values()), {}
        done = self._handle_batch(letters) if len(letters) > 1 else ()
        for letter in letters:
            if letter.sender not in done:
                self._handle(letter)
            self._handling_since, self.handled_at = math.inf, time.monotonic()
            letter.acknowledge()

    def _handle_batch(self, letters: Sequence[Letter]) -> Collection[str]:
        suffix, messages = letters[0].suffix, {}
        route, _ = self._handlers[suffix]
        began = self._handling_since = time.monotonic()
        try:
            for letter in letters:
                with suppress(OnsetwatchError):  # `_handle` refuses it
                    if self._credit(letter, began) > 0:
                        messages[_checked_sender(letter, route)] = route.parse(letter.payload)
            done = self._batch_handlers[suffix](messages) if len(messages) > 1 else ()
        except Exception:  # `_handle` finds the one to blame
            log.debug("could not handle a batch on %s", suffix, exc_info=True)
            return ()
        seconds = time.monotonic() - began
        for letter in letters:
            if letter.sender in done:
                self._charge(letter, seconds / len(done), began)
                _MESSAGES.labels(suffix, "handled").inc()
        return done

    def _handle(self, letter: Letter) -> None:
        suffix, outcome = "unknown", "handled"
        began = self._handling_since = time.monotonic()
        try:
            route, handler = self._handlers[letter.suffix]
            suffix = route.suffix
            if self._credit(letter, began) <= 0:
                outcome = "throttled"
            # An empty one clears what was retained. A device keeps its profile, but not its shadow.
            elif letter.payload or not route.retained or route is SHADOW:
                handler(_checked_sender(letter, route), route.parse(letter.payload))
        except OnsetwatchError as error:
            outcome = "refused"
            log.warning("refused a message on %r: %s", letter.topic[:150], error)
        except Exception:
            outcome = "failed"
            if began - self._failed_at > 10:  # a database that is down fails every one
                log.exception("could not handle a message on %s", suffix)
                self._failed_at = began
        if outcome not in ("throttled", "failed"):
            penalty = _REFUSAL_SECONDS if outcome == "refused" else 0
            self._charge(letter, time.monotonic() - began + penalty, began)
        _MESSAGES.labels(suffix, outcome).inc()

    def _credit(self, letter: Letter, now: float) -> float:
        left, then = self._allowance.get(letter.topic, (_BURST_SECONDS, now))
        return min(_BURST_SECONDS, left + (now - then) * _SHARE)

    def _charge(self, letter: Letter, seconds: float, began: float) -> None:
        if self._rationed:
            # Bounded, so that one slow commit does not shut an honest device out for long.
            self._allowance[letter.topic] = self._credit(letter, began) - min(seconds, 0.1), began


def count_handled(route: Route[Any], count: int) -> None:
    """For messages that were dealt with before they reached an inbox."""
    _MESSAGES.labels(route.suffix, "handled").inc(count)


def _checked_sender(letter: Letter, route: Route[Any]) -> str:
    return letter.sender if route is PROBE else check_id("device id", letter.sender)

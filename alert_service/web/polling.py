"""Makes the requests that open pages repeat cheap, so that they delay no alarm.

An answer is given again until something has changed. Those that must be made anew go through one
at a time: Python runs one thread at a time, and an alarm's waits for each of the others.
"""

import asyncio
import math
import time
from collections.abc import Callable, Collection, Hashable
from typing import Any, NamedTuple, TypeVar

from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from alert_service.running.service import AlertService

T = TypeVar("T")
_KEPT_SECONDS = 30
"""For what changes with time alone, such as "3 min ago". The page runs a seizure's timer itself."""
_SHARED_KEPT_SECONDS = 10
"""For an answer that draws heartbeats, which another service may hear."""
_MOST_KEPT = 300
_ASKED_BY = "cookie", "authorization", "accept-language", "host"


class _Kept(NamedTuple):
    made_at: float
    version: tuple[object, ...]
    beats: dict[str, int]
    answer: list[Message]


class _Alike(NamedTuple):
    begun_at: float
    version: tuple[object, ...]
    by_view: dict[Hashable, Any]


def keep(request: Request, devices_of: Collection[str] = ()) -> None:
    """For an answer that the alert service's store alone decides.

    It is outdated by a heartbeat of those patients too: call this before their devices are read.
    """
    beats = request.app.state.service.watchdog.beats
    request.scope["beats"] = {patient_id: beats.get(patient_id, 0) for patient_id in devices_of}


def alike(request: Request, view: Hashable, make: Callable[[], T]) -> T:
    """What `make` gives, or has just given to another whose `view` is the same.

    So `view` must hold all that decides it: what the reader may see, and how it is worded.
    """
    held: dict[Hashable, tuple[float, T]] = request.scope["alike"]
    made_at, made = held.get(view) or (time.monotonic(), make())
    if len(held) < _MOST_KEPT:
        held[view] = made_at, made
    request.scope["made_at"] = made_at
    return made


class Polling:
    def __init__(self, app: ASGIApp, service: AlertService) -> None:
        self._app, self._service = app, service
        self._is_shared = service.site.settings.shared_subscriptions
        self._live_turn = asyncio.Semaphore(1)
        self._refresh_turn = asyncio.Semaphore(2)  # one of these may be waiting for tuning
        self._kept: dict[tuple[object, ...], _Kept] = {}
        self._alike = _Alike(-math.inf, (), {})

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope) if scope.get("method") == "GET" else None
        if headers is None or not (scope["path"] == "/live/state" or "x-refresh" in headers):
            await self._app(scope, receive, send)
            return
        # Each may come several times, and cookies are read from all.
        asked_by = (tuple(headers.getlist(name)) for name in _ASKED_BY)
        key = scope["path"], scope["query_string"], *asked_by
        if not (kept := self._kept.get(key)) or self._is_outdated(kept):
            async with self._refresh_turn if "x-refresh" in headers else self._live_turn:
                kept = await self._make(key, scope, receive)
        # Only now, as a phone on a slow link must not keep the others waiting.
        start, *body = kept.answer
        age = b"x-age", b"%.2f" % (time.monotonic() - kept.made_at)
        for message in ({**start, "headers": [*start["headers"], age]}, *body):
            await send(message)

    async def _make(self, key: tuple[object, ...], scope: Scope, receive: Receive) -> _Kept:
        kept = _Kept(time.monotonic(), self._version(), {}, [])

        async def collect(message: Message) -> None:
            kept.answer.append(message)

        if self._has_passed(self._alike.begun_at, self._alike.version, _KEPT_SECONDS):
            self._alike = _Alike(kept.made_at, kept.version, {})
        scope["alike"] = self._alike.by_view
        self._kept.pop(key, None)
        await self._app(scope, receive, collect)
        kept = kept._replace(made_at=scope.get("made_at", kept.made_at))
        if "beats" in scope and kept.answer[0]["status"] == 200:
            self._kept[key] = kept._replace(beats=scope["beats"])
        while len(self._kept) > _MOST_KEPT:
            del self._kept[next(iter(self._kept))]
        return kept

    def _version(self) -> tuple[object, ...]:
        health = self._service.health
        return self._service.changes.latest, health.is_well, health.disk_problem

    def _is_outdated(self, kept: _Kept) -> bool:
        beats = self._service.watchdog.beats
        seconds = _SHARED_KEPT_SECONDS if self._is_shared and kept.beats else _KEPT_SECONDS
        return self._has_passed(kept.made_at, kept.version, seconds) or any(
            beats.get(patient_id, 0) != seen for patient_id, seen in kept.beats.items()
        )

    def _has_passed(self, made_at: float, version: tuple[object, ...], seconds: float) -> bool:
        """Without the broker, this service does not hear of what another one changes."""
        is_old = time.monotonic() - made_at > seconds
        return is_old or not self._service.health.is_well or version != self._version()

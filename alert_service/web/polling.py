"""Makes the requests that open pages repeat cheap, so that they delay no alarm.

An answer is given again until something has changed. Those that must be made anew go through one
at a time: Python runs one thread at a time, and an alarm's waits for each of the others.
"""

import asyncio
import time
from collections.abc import Collection
from typing import NamedTuple

from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from alert_service.running.service import AlertService

_KEPT_SECONDS = 30
"""For what changes with time alone, such as "3 min ago". The page runs a seizure's timer itself."""
_SHARED_KEPT_SECONDS = 5
"""Another service cannot tell of what it stores while it lacks the broker, or just as it dies."""
_MOST_KEPT = 300
_ASKED_BY = "cookie", "authorization", "accept-language", "host"


class _Kept(NamedTuple):
    made_at: float
    version: tuple[object, ...]
    beats: dict[str, int]
    answer: list[Message]


def keep(request: Request, devices_of: Collection[str] = ()) -> None:
    """For an answer that the alert service's store alone decides.

    It is outdated by a heartbeat of those patients too: call this before their devices are read.
    """
    beats = request.app.state.service.watchdog.beats
    request.scope["beats"] = {patient_id: beats.get(patient_id, 0) for patient_id in devices_of}


class Polling:
    def __init__(self, app: ASGIApp, service: AlertService) -> None:
        self._app, self._service = app, service
        is_shared = service.site.settings.shared_subscriptions
        self._kept_seconds = _SHARED_KEPT_SECONDS if is_shared else _KEPT_SECONDS
        self._live_turn = asyncio.Semaphore(1)
        self._refresh_turn = asyncio.Semaphore(2)  # one of these may be waiting for tuning
        self._kept: dict[tuple[object, ...], _Kept] = {}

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

        self._kept.pop(key, None)
        await self._app(scope, receive, collect)
        if "beats" in scope and kept.answer[0]["status"] == 200:
            self._kept[key] = kept._replace(beats=scope["beats"])
        while len(self._kept) > _MOST_KEPT:
            del self._kept[next(iter(self._kept))]
        return kept

    def _version(self) -> tuple[object, ...]:
        health = self._service.health
        return self._service.changes.latest, health.is_well, health.disk_problem

    def _is_outdated(self, kept: _Kept) -> bool:
        """Without the broker, this service does not hear of what another one changes."""
        beats = self._service.watchdog.beats
        return (
            time.monotonic() - kept.made_at > self._kept_seconds
            or not self._service.health.is_well
            or kept.version != self._version()
            or any(beats.get(patient_id, 0) != seen for patient_id, seen in kept.beats.items())
        )

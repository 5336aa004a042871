"""Accepts connections and hands them to uvicorn, which alone would take any number for ever."""

import asyncio
import logging
import socket
from asyncio import sslproto
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import h11
import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol

from alert_service.web.door import descriptors
from alert_service.web.door.crowd import Visit
from alert_service.web.door.logs import log_seldom
from alert_service.web.door.mqtt import MqttPipe
from alert_service.web.door.porch import Porch
from alert_service.web.door.proxies import party
from onsetwatch.messaging.addresses import is_loopback
from onsetwatch.runtime.site import Site
from onsetwatch.runtime.web_tls import WebTls

log = logging.getLogger(__name__)
_BUFFER_BYTES = 32768
_TLS_HANDSHAKE = b"\x16"
_HELLO_BYTES = 4096
_ACCEPTED_AT_ONCE = 64
_MOST_CHUNKS = 300


class _Parser(h11.Connection):
    """A body in chunks of one byte would keep the whole door busy for seconds."""

    is_stranger: Callable[[], bool]
    _chunks = 0

    def next_event(self) -> Any:
        event = super().next_event()
        if isinstance(event, h11.Request):
            self._chunks = 0
        elif isinstance(event, h11.Data):
            self._chunks += 1
            if self._chunks > _MOST_CHUNKS and self.is_stranger():
                raise h11.RemoteProtocolError("too many chunks")
        return event


class _Http(H11Protocol):
    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        crowd, visit = self.app_state["porch"].crowd, self.app_state["visit"]
        self._crowd, self._visit = crowd, visit
        self._visit.transport = transport
        self.conn = parser = _Parser(h11.SERVER)
        parser.is_stranger = lambda: visit in crowd
        if limit_reading := getattr(transport, "set_read_buffer_limits", None):  # with TLS
            limit_reading(_BUFFER_BYTES)
        super().connection_made(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._visit.transport = None
        self._crowd.drop(self._visit)

    def data_received(self, data: bytes) -> None:
        # A proxy sends many people's requests over one connection, so each must prove itself.
        if self.cycle and self.cycle.response_complete and self._visit not in self._crowd:
            self._crowd.enter(self._visit, party(self._visit.peer))
        super().data_received(data)


class Door(uvicorn.Server):
    def __init__(
        self,
        app: ASGIApp,
        site: Site,
        listener: socket.socket,
        tls: WebTls | None,
        on_turn: Callable[[], None],
    ) -> None:
        """`on_turn` is called every second, for as long as it is not frozen."""
        config = uvicorn.Config(
            app,
            ws=MqttPipe,
            loop="asyncio",
            log_level="warning",
            access_log=False,  # paths hold signed links
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=3,
        )
        config.load()
        super().__init__(config)
        self._porch, self._listener, self._tls, self._on_turn = Porch(site), listener, tls, on_turn
        self._arriving: dict[Visit, asyncio.Task[None]] = {}
        self._end_rest: Callable[[], object] = lambda: None
        listener.setblocking(False)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2 * _BUFFER_BYTES)
        # asyncio fills a buffer of 256 kB for each end of TLS: half a gigabyte for 1,000 devices.
        sslproto.SSLProtocol.max_size = _BUFFER_BYTES
        descriptors.raise_limit()
        log_seldom()

    def open(self) -> None:
        """Serves until `close`."""
        self.run(sockets=[])

    def close(self) -> None:
        self.should_exit = True
        self._end_rest()

    async def main_loop(self) -> None:
        loop = asyncio.get_running_loop()
        loop.add_reader(self._listener, self._accept)
        closing = asyncio.Event()
        self._end_rest = lambda: loop.call_soon_threadsafe(closing.set)
        while not await self.on_tick(0):  # uvicorn's own loop would wake ten times as often
            self._porch.crowd.sweep()
            self._on_turn()
            with suppress(TimeoutError):
                await asyncio.wait_for(closing.wait(), 1)
        loop.remove_reader(self._listener)
        self._listener.close()
        for task in self._arriving.values():
            task.cancel()

    def _accept(self) -> None:
        for _ in range(_ACCEPTED_AT_ONCE):
            try:
                connection, (peer, *_) = self._listener.accept()
                if not self._porch.crowd.has_room_for(visitor := party(peer)):
                    connection.close()
                    continue
                visit = Visit(descriptors.moved_up(connection), peer)
            except BlockingIOError:
                return
            except OSError as error:
                log.warning("cannot take a connection: %s", error.strerror)
                return
            visit.waiting = self._arriving[visit] = asyncio.create_task(self._let_in(visit))
            visit.waiting.add_done_callback(partial(self._settle, visit))
            self._porch.crowd.enter(visit, visitor)

    def _settle(self, visit: Visit, task: asyncio.Task[None]) -> None:
        del self._arriving[visit]
        if task.cancelled() or task.exception():
            self._porch.crowd.leave(visit)
            # Once it is asyncio's, closing it here would free a descriptor that is still watched.
            if visit.waiting:
                visit.socket.close()
                visit.waiting = None

    async def _let_in(self, visit: Visit) -> None:
        first = await _first_bytes(visit.socket)
        is_proxy = visit.peer in self._porch.proxies
        if self._tls and not is_proxy:
            await self._porch.await_handshake(visit)
        # What a proxy on this machine sends never leaves it.
        is_plain = is_proxy and is_loopback(visit.peer) and not first.startswith(_TLS_HANDSHAKE)
        tls = None
        if self._tls and not is_plain:
            tls = self._tls.context_for(first, visit.socket.getsockname()[0])
        state = {"porch": self._porch, "visit": visit}
        visit.waiting = None
        await asyncio.get_running_loop().connect_accepted_socket(
            lambda: _Http(self.config, self.server_state, state),
            visit.socket,
            ssl=tls,
        )


async def _first_bytes(connection: socket.socket) -> bytes:
    """They are left to be read."""
    loop, first = asyncio.get_running_loop(), None
    with suppress(BlockingIOError):
        first = connection.recv(_HELLO_BYTES, socket.MSG_PEEK)
    if first is None:
        readable = asyncio.Event()
        loop.add_reader(connection, readable.set)
        try:
            await readable.wait()
        finally:
            loop.remove_reader(connection)
        first = connection.recv(_HELLO_BYTES, socket.MSG_PEEK)
    if not first:
        raise ConnectionAbortedError
    return first

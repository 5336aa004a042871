"""The device's side of the MQTT contract."""

import threading
import time
import uuid
from collections.abc import Callable, Sequence

from edge_agent.config import Config
from edge_agent.link.connection import Connection, Terms
from edge_agent.link.metering import Metering
from edge_agent.link.pace import MOST_BYTES
from edge_agent.link.roaming import Roaming
from onsetwatch.messaging import topics
from onsetwatch.messaging.topics import M, Route
from onsetwatch.runtime.running import Loop, uptime
from onsetwatch.v1.device_pb2 import Receipt, Status

_ASK_SECONDS = 25
_METERING_SECONDS = 30
_HOLD_SECONDS = 5


class Uplink:
    """The link of this device. Without a broker in the configuration it does nothing."""

    def __init__(self, config: Config) -> None:
        self._device_id = config.device_id
        self._enrolment_id = config.enrolment_id
        self._heartbeat_seconds = config.heartbeat_seconds
        will = Status(state=Status.STATE_LOST, enrolment_id=self._enrolment_id)
        self._terms = Terms(config.broker, config.device_id, will) if config.broker else None
        self._link = Roaming(self._terms) if self._terms else None
        self._connection: Connection | None = None
        self._metering = Metering(config.metered)
        self._metering_loop = Loop("metering", self._check_metering, _METERING_SECONDS)
        self._handling = threading.Lock()  # two connections overlap during a move
        self._heard_at = uptime()
        self._has_been_heard = False
        self._question = uuid.uuid4().hex
        self._last_beat: tuple[Connection | None, int, float] = None, 0, 0
        self.headset_off = False
        """The family has said that it is off until it is worn again."""
        self.on_refused: Callable[[], None] = lambda: None
        """The broker itself has refused the credential, and no other address works."""
        self.on_room: Callable[[], None] = lambda: None
        self.is_urgent: Callable[[], bool] = lambda: False
        """Whether an event waits."""

    @property
    def connected(self) -> bool:
        return bool(self._link and self._link.connected)

    @property
    def is_metered(self) -> bool:
        return self._metering.is_metered

    @property
    def is_free(self) -> bool:
        """Whether clips may go."""
        return self._metering.is_free

    @property
    def takes_a_profile(self) -> bool:
        """Whether up to 400 kB may go in one message."""
        is_poor = self._connection and not self._connection.takes_pushes
        return not is_poor and self.room() > -MOST_BYTES  # or the last one is still under way

    def room(self) -> int:
        """The bytes that may be sent now without holding up an alarm that follows them."""
        return self._connection.pace.room(time.monotonic()) if self._connection else MOST_BYTES

    @property
    def is_ready_for_beat(self) -> bool:
        """Not while the last one is under way, or they could pile up on a slow link."""
        connection, sent, at = self._last_beat
        if not connection or connection is not self._connection or not connection.is_up:
            return True
        return connection.pace.arrived >= sent or uptime() - at > _HOLD_SECONDS

    def seconds_unheard(self) -> float:
        """Since the alert service last answered. A broker that is up proves nothing."""
        return uptime() - self._heard_at if self._link else 0

    @property
    def is_heard(self) -> bool:
        """Whether the alert service answers."""
        is_recent = (
            self.seconds_unheard() < _ASK_SECONDS + 2 * self._heartbeat_seconds + _HOLD_SECONDS
        )
        return self.connected and self._has_been_heard and is_recent

    def beat(self, status: Status) -> None:
        if status.faults or not self._has_been_heard or self.seconds_unheard() > _ASK_SECONDS:
            status.message_id = self._question
        if connection := self._connection:
            status.connection_id, link = connection.id, status.link
            link.address, link.takes_pieces = connection.address, not connection.takes_pushes
            pace = connection.pace
            link.metered, link.slow = self.is_metered, pace.is_slow and pace.arrived > 0
            if link.metered or pace.is_slow:
                status.ClearField("trace")
        self.send(topics.STATUS, status, qos=0)
        self._last_beat = connection, connection.pace.sent if connection else 0, uptime()

    def say_stopped(self) -> None:
        self.send(
            topics.STATUS, Status(state=Status.STATE_STOPPED, enrolment_id=self._enrolment_id)
        )

    def confirm(self, receipt: Receipt) -> None:
        if receipt.message_id == self._question:
            self._heard_at, self.headset_off = uptime(), receipt.headset_off
            self._has_been_heard = True

    def subscribe(self, route: Route[M], handler: Callable[[M], None]) -> None:
        """Call before `start`. Handlers run one at a time, on the link's threads."""

        def handle(_: str, message: M) -> None:
            with self._handling:
                handler(message)

        if self._terms:
            self._terms.handlers.append((route, handle))

    def use_addresses(self, addresses: Sequence[str]) -> None:
        """From any thread. The present connection is kept until one of them works."""
        if self._link:
            self._link.use_addresses(addresses)

    def start(self, on_connected: Callable[[], None]) -> None:
        def use(connection: Connection) -> None:
            self._metering.doubt()
            self._metering_loop.wake()
            self._connection = connection
            on_connected()

        if (link := self._link) and self._terms:
            self._terms.on_room = lambda: self.on_room()
            link.on_connected, link.on_refused = use, lambda: self.on_refused()
            link.is_metered, link.is_free = lambda: self.is_metered, lambda: self.is_free
            link.is_urgent = lambda: self.is_urgent()
            self._metering_loop.start()
            link.start()

    def _check_metering(self) -> None:
        self._metering.check()
        self.on_room()

    def send(self, route: Route[M], message: M, *, qos: int = 1) -> bool:
        return bool(self._link and self._link.send(route, self._device_id, message, qos=qos))

    def stop(self) -> None:
        if self._link:
            self._link.stop()
            self._metering_loop.stop()

"""One connection to the MQTT broker, that mends itself."""

import hashlib
import itertools
import logging
import ssl
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from paho.mqtt import client as mqtt

from onsetwatch.errors import OnsetwatchError
from onsetwatch.limits import MAX_ADDRESSES, require_range
from onsetwatch.messaging.addresses import check_device_address, is_loopback
from onsetwatch.messaging.authorities import announce
from onsetwatch.messaging.client import Client
from onsetwatch.messaging.dialling import Dial, Stream, Way
from onsetwatch.messaging.inbox import BatchHandler, Handler, Inbox
from onsetwatch.messaging.topics import M, Route

log = logging.getLogger(__name__)
KEEPALIVE_SECONDS = 10
_SILENT_SECONDS = 5


@dataclass(frozen=True)
class BrokerAccess:
    address: str | tuple[str, ...]
    """`host:port`, a `ws://` or `wss://` URL, or a list of up to 8 with the best first."""
    username: str
    password: str = field(repr=False)
    """The device's credential."""
    certificate_authority: str = field(default="", repr=False)
    """PEM text, or `"system"` for the machine's own. Without it, `host:port` has no TLS."""

    def __post_init__(self) -> None:
        if not isinstance(self.address, str):
            object.__setattr__(self, "address", tuple(self.address))
        require_range("the number of the broker's addresses", len(self.addresses), 1, MAX_ADDRESSES)
        for address in self.addresses:
            self.way(address)

    @property
    def addresses(self) -> tuple[str, ...]:
        return (self.address,) if isinstance(self.address, str) else self.address

    def way(self, address: str) -> Way:
        """Refuses an address over which the password would travel in the clear."""
        place, authority = check_device_address(address), self.certificate_authority
        if place.scheme == "wss":
            return Way(place, _trusting(authority, with_system=True))
        if authority and not place.scheme:
            return Way(place, _trusting(authority, with_system=authority == "system"))
        if not is_loopback(place.host):
            raise OnsetwatchError(
                f"the broker at {place.host} is not on this machine, "
                "so it needs a certificate_authority"
            )
        return Way(place, None)

    def client_id(self, name: str) -> str:
        """A broker drops the client whose id another one takes, so it must not be guessable."""
        tag = hashlib.sha256(f"{self.password} {name}".encode()).hexdigest()[:16]
        return f"{self.username.replace('.', '-')}-{tag}"


@lru_cache(maxsize=4)
def _trusting(authority: str, *, with_system: bool) -> ssl.SSLContext:
    pem = None if authority in ("", "system") else authority
    try:
        context = ssl.create_default_context(cadata=pem)
    except (ssl.SSLError, TypeError):
        raise OnsetwatchError("certificate_authority is not a PEM certificate") from None
    if pem and with_system:
        context.load_default_certs()
        announce(context, pem)
    return context


class Link:
    """Handlers run one at a time on the link's own thread, and the broker is acknowledged after.

    A handler that fails is logged and its message acknowledged too. Holding the acknowledgement
    back would stall the connection, and whatever must not be lost is repeated until a Receipt.
    """

    def __init__(
        self,
        access: BrokerAccess,
        name: str = "",
        *,
        persistent: bool = False,
        rationed: bool = False,
    ) -> None:
        self._ways = itertools.cycle([access.way(address) for address in access.addresses])
        self._dial = Dial(access.way(access.addresses[0]))
        self._inbox = Inbox(rationed=rationed)
        self._client = client = Client(
            access.client_id(name), self._inbox, self._open_stream, persistent=persistent
        )
        client.username_pw_set(access.username, access.password)
        client.reconnect_delay_set(1, 2)
        client.max_inflight_messages_set(200)
        client.max_queued_messages_set(2000)
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        # A broker answers in order, so a subscription that is still open then has been lost.
        client.on_pong = lambda: None if self.connected else self._dial.hang_up()
        client.on_disconnect = lambda *_: self._down("the connection was lost")
        client.on_connect_fail = lambda *_: self._down("it cannot be reached")
        self._filters: list[str] = []
        self._stopping = False
        self.connected = False
        """True once the subscriptions stand as well."""
        self.problem = ""
        self.on_connected: Callable[[], None] = lambda: None

    @property
    def frozen(self) -> bool:
        """Whether a handler hangs, and all later messages with it."""
        return self._inbox.frozen

    @property
    def handled_at(self) -> float:
        """When it last dealt with a message, by `time.monotonic`."""
        return self._inbox.handled_at

    def subscribe(
        self,
        route: Route[M],
        handler: Handler[M],
        *,
        device_id: str = "+",
        group: str = "",
        batch_handler: BatchHandler[M] | None = None,
    ) -> None:
        """Call before `start`. Links in one `group` share the messages between them.

        Messages of several devices that have piled up are offered to `batch_handler` first.
        """
        self._inbox.add_route(route, handler, batch_handler)
        self._filters.append((f"$share/{group}/" if group else "") + route.topic(device_id))

    def start(self) -> None:
        self._client.connect_async(self._dial.way.place.host, keepalive=KEEPALIVE_SECONDS)
        self._client.loop_start()

    def stop(self) -> None:
        self._stopping = True
        self._dial.cancel()
        self._client.disconnect()
        self._client.loop_stop()

    def send(self, route: Route[M], device_id: str, message: M, *, qos: int = 1) -> bool:
        """False if it was not handed to the broker. True is no proof that anyone got it."""
        if not self.connected:
            return False
        payload = message.SerializeToString()
        sent = self._client.publish(route.topic(device_id), payload, qos, route.retained)
        return sent.rc == mqtt.MQTT_ERR_SUCCESS

    @property
    def _address(self) -> str:
        return self._dial.way.place.text

    def _open_stream(self) -> Stream:
        """Each time by the next address."""
        self._dial = Dial(next(self._ways))
        return self._dial.open(_SILENT_SECONDS)

    def _on_connect(self, client: mqtt.Client, _: Any, flags: Any, reason: Any, __: Any) -> None:
        if reason.is_failure:
            self._down(f"it refused the connection: {str(reason).lower()}", is_refusal=True)
            return
        if self._filters:
            client.subscribe([(topic, 1) for topic in self._filters])
        else:
            self._up()

    def _on_subscribe(self, _: Any, __: Any, mid: int, reasons: list[Any], ___: Any) -> None:
        if any(reason.is_failure for reason in reasons):
            self._down("it refused a subscription", is_refusal=True)
            # Reconnecting tries again; a broker that has just started may refuse only once.
            self._dial.hang_up()
        else:
            self._up()

    def _up(self) -> None:
        self.connected, self.problem = True, ""
        log.info("connected to the broker at %s", self._address)
        try:
            self.on_connected()
        except Exception:
            log.exception("failed after connecting")

    def _down(self, problem: str, *, is_refusal: bool = False) -> None:
        """A refusal says more than the lost connection that follows it, so it stands."""
        self.connected = False
        if not self._stopping and (not self.problem or (is_refusal and problem != self.problem)):
            log.warning("the broker at %s: %s; trying again", self._address, problem)
            self.problem = problem

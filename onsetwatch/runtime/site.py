"""A server's folder and its settings, `site.toml`. Every credential derives from one secret."""

import dataclasses
import hmac
import ipaddress
import re
import secrets
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from onsetwatch.errors import OnsetwatchError
from onsetwatch.files import exclusive, write_atomically
from onsetwatch.limits import require_range
from onsetwatch.messaging.addresses import (
    LOOPBACK,
    check_device_address,
    free_ports,
    is_loopback,
    join_address,
    split_address,
)
from onsetwatch.messaging.enrolments import UNNAMED
from onsetwatch.messaging.link import BrokerAccess
from onsetwatch.runtime.aside import content_of, keep_spare, replace_damaged, spare_of
from onsetwatch.runtime.config import parse_config, read_config, to_toml

FORMAT_VERSION = 1
MQTT_PATH = "/mqtt"
_PUBLIC_URL = re.compile(
    r"https?://(?P<host>[\w.-]{1,253}|\[[0-9A-Fa-f:.]+\])(:(?P<port>\d{1,5}))?(?P<rest>(/.*)?)",
    re.ASCII,
)
PORTS = ("mqtt_port", "grpc_port", "web_port", "alert_metrics_port", "tuning_metrics_port")


@dataclass(frozen=True)
class Settings:
    """`make reference` copies each docstring's first paragraph to docs/reference.md."""

    secret: str = field(repr=False)
    """Generated. Every credential derives from it, so changing it shuts out all devices."""
    mqtt_port: int
    grpc_port: int
    web_port: int
    alert_metrics_port: int
    tuning_metrics_port: int
    """Free ports, picked once."""
    host: str = LOOPBACK
    """Where devices and phones reach the server. Anything but loopback turns TLS on."""
    listen: str | None = None
    """The address to bind. By default, with a `host`, it is all of them."""
    metrics_listen: str = LOOPBACK
    """Where Prometheus's metrics are served. They need no login, and name no patient."""
    other_names: tuple[str, ...] = ()
    """More names for the certificate."""
    public_url: str | None = None
    """Where the server is reached from away, and the base of links. It has no path."""
    proxies: tuple[str, ...] = ()
    """The only addresses or networks whose forwarded headers count.

    Without it, all visitors through a proxy share one limit on logins.
    """
    device_addresses: tuple[str, ...] = ()
    """Where devices look for the server, the best first. By default, `host` and then an https
    `public_url`.

    Enrolled devices learn of a change at their next link.
    """
    web_certificate: Path | None = None
    web_key: Path | None = None
    """A real certificate's whole chain and its key, as PEM files.

    Without them browsers get the server's own, which lasts 800 days and is renewed when the server
    starts. The administrator is told 60 days before it would expire.
    """
    broker: str | None = None
    """`host:port` of a Mosquitto from `deploy/mosquitto/run.sh`, in place of the embedded broker.
    """
    shared_subscriptions: bool = False
    """For a large fleet. Alarms then have a connection of their own."""
    tuning_address: str | None = None
    """Where the tuning service is, if not on this machine."""
    database: str | None = field(default=None, repr=False)
    """A `postgresql://` URL, in place of SQLite. It needs the `[postgres]` extra."""
    dask: str | None = None
    """A scheduler's address, in place of local cores. It needs the `[dask]` extra."""
    dead_man_url: str | None = field(default=None, repr=False)
    """Fetched every 30 s while the server is healthy and its alarms reach someone."""
    ntfy_url: str = "https://ntfy.sh"
    """Where a phone's set-up makes its topic. It must take posts without a login."""
    answers_through_ntfy: bool = True
    """If false, a notification's buttons call the server itself."""
    background_retention_days: float = 30
    """For background, the nights' summaries, and warnings that nobody judged."""
    seizure_retention_days: float | None = None
    """For the EEG of alarms, judged warnings and uploads. By default, for ever."""
    patient_eeg_limit_gib: float = 32
    """Past it, clips wait on the device."""

    def __post_init__(self) -> None:
        if len(self.secret) < 32:
            raise OnsetwatchError("secret must have at least 32 characters")
        for name in (self.host, *self.other_names):
            if not re.fullmatch(r"[A-Za-z0-9.:-]{1,253}", name) or name in ("0.0.0.0", "::"):
                raise OnsetwatchError(f"{name!r} is not a name or address at which to reach a host")
        for name in PORTS:
            require_range(name, getattr(self, name), 1, 65535)
        if len({getattr(self, name) for name in PORTS}) < len(PORTS):
            raise OnsetwatchError("two of the ports are the same")
        for name in ("background_retention_days", "seizure_retention_days"):
            require_range(name, getattr(self, name), 0.01, 36500)
        require_range("patient_eeg_limit_gib", self.patient_eeg_limit_gib, 1e-6, 1e6)
        for address in filter(None, (self.broker, self.tuning_address)):
            split_address(address)
        for name in ("public_url", "dead_man_url"):
            if not re.match(r"https?://\S+$", getattr(self, name) or "http://unset"):
                raise OnsetwatchError(f"{name} must start with http:// or https://")
        for address in self.device_addresses:
            check_device_address(address)
        for proxy in self.proxies:
            _check_proxy(proxy)
        if not re.fullmatch(r"https?://[A-Za-z0-9.-]+(:[0-9]+)?/?", self.ntfy_url):
            raise OnsetwatchError("ntfy_url must be a server's address, such as https://ntfy.sh")
        if self.shared_subscriptions and not self.broker:
            raise OnsetwatchError("shared_subscriptions needs a broker; the embedded one has none")
        if bool(self.web_certificate) != bool(self.web_key):
            raise OnsetwatchError("web_certificate and web_key go together")


def public_url_problem(url: str | None) -> str:
    """Why the pages cannot be served there, if they cannot."""
    if not url:
        return ""
    if not (parts := _PUBLIC_URL.fullmatch(url)) or not 0 < int(parts["port"] or 1) < 65536:
        return "it must be a name or an address, such as https://eeg.example.org"
    if parts["rest"].strip("/"):
        return "it has a path, and the pages need a name or a port of their own"
    return ""


def _check_proxy(proxy: str) -> None:
    try:
        is_everyone = not ipaddress.ip_network(proxy).prefixlen
    except ValueError:
        raise OnsetwatchError(
            f"proxies: {proxy!r} is no address or network, such as 127.0.0.1 or 172.18.0.0/16"
        ) from None
    if is_everyone:
        raise OnsetwatchError(f"proxies: {proxy} would let any visitor pose as any other")


def _is_damaged(content: bytes, spare: bytes) -> bool:
    """Whether it is the spare cut short or overwritten. What a person has edited is theirs."""
    if content == spare or not _is_text(spare) or not spare.endswith(b"\n"):
        return False
    if spare.startswith(content):
        lost = spare[len(content) :]
        is_mid_line = not content.endswith(b"\n") and not lost.startswith((b"\n", b"\r"))
        return is_mid_line or bool(re.search(rb"(?m)^(secret|\w+_port) ", lost))
    return len(content) == len(spare) and not _is_text(content)


def _is_text(content: bytes) -> bool:
    return not re.search(r"[\0-\x08\x0e-\x1f\ufffd]", content.decode(errors="replace"))


def _stored_settings(folder: Path) -> Settings | None:
    """None in a folder that has never been a server's."""
    path = folder / "site.toml"
    if _is_damaged(content_of(path), spare := content_of(spare_of(path))) and b"secret" in spare:
        replace_damaged(folder, path, spare)
    advice = "'onsetwatch restore' brings back that of a backup"
    if not path.exists():
        if any(folder.glob("devices/*")) or any(folder.glob("backups/*.gz")):
            raise OnsetwatchError(f"{path} is missing; {advice}")  # a new secret would not do
        return None
    try:
        return read_config(path, Settings, FORMAT_VERSION)
    except OnsetwatchError as error:
        raise OnsetwatchError(f"{error}. If the file is damaged, {advice}") from None


@dataclass(frozen=True)
class Site:
    folder: Path
    settings: Settings

    @classmethod
    def open(cls, folder: Path) -> "Site":
        if not folder.is_dir():
            settings = None
        else:
            with exclusive(folder):
                settings = _stored_settings(folder)
        if not settings:
            raise OnsetwatchError(
                f"{folder} is no server's folder; pass --data with the one that 'up' made"
            )
        return cls(folder.absolute(), settings)

    @classmethod
    def create(cls, folder: Path, /, **changes: Any) -> "Site":
        """Open the folder, making it if it is new, and store the `changes` that are not None.

        Ports are picked once and kept, since the devices' files hold them.
        """
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with exclusive(folder):  # two parts may start at once, and must share one secret
            stored = _stored_settings(folder)
            table: dict[str, Any] = {"secret": secrets.token_hex(32)}
            table |= (
                dataclasses.asdict(stored) if stored else zip(PORTS, free_ports(5), strict=True)
            )
            table |= {key: value for key, value in changes.items() if value is not None}
            text = to_toml({"format_version": FORMAT_VERSION} | table)
            settings = parse_config(text, folder / "site.toml", Settings, FORMAT_VERSION)
            # Releases 1 and 2 took any, and a server that has one must still start.
            is_new = not stored or settings.public_url != stored.public_url
            if is_new and (problem := public_url_problem(settings.public_url)):
                raise OnsetwatchError(f"public_url cannot be {settings.public_url}: {problem}")
            if settings != stored:
                write_atomically(folder / "site.toml", text, private=True)
            keep_spare(folder / "site.toml")
        return cls(folder.absolute(), settings)

    def subfolder(self, name: str) -> Path:
        (self.folder / name).mkdir(mode=0o700, exist_ok=True)
        return self.folder / name

    def key(self, purpose: str) -> str:
        return hmac.new(self.settings.secret.encode(), purpose.encode(), "sha256").hexdigest()

    def profile_key(self, device_id: str, enrolment_id: str) -> str:
        if enrolment_id == UNNAMED:
            return self.key(f"profile {device_id}")
        return f"{enrolment_id}.{self.key(f'profile {device_id} {enrolment_id}')}"

    @property
    def listen_host(self) -> str:
        host = self.settings.host
        return self.settings.listen or (
            host if is_loopback(host) else "::" if ":" in host else "0.0.0.0"
        )

    @property
    def uses_tls(self) -> bool:
        """Anything that listens beyond loopback does, and there is no switch to turn it off."""
        return not (is_loopback(self.listen_host) and is_loopback(self.settings.host))

    @property
    def setup_file(self) -> Path:
        """Holds the link that makes the first administrator, until there is one."""
        return self.folder / "setup-link"

    def tls_file(self, name: str) -> Path:
        return self.folder / "tls" / name

    @property
    def certificate_authority(self) -> str:
        """What a device or a program trusts: the phones' authority, and then the devices'."""
        return self.tls_file("ca.pem").read_text() if self.uses_tls else ""

    @property
    def phones_authority(self) -> str:
        """What a phone is told to trust."""
        return "".join(self.certificate_authority.partition("-----END CERTIFICATE-----\n")[:2])

    def public_address(self, port: int) -> str:
        return join_address(self.settings.host, port)

    def local_address(self, port: int) -> str:
        host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(self.listen_host, self.listen_host)
        return join_address(host, port)

    @property
    def web_url(self) -> str:
        scheme = "https" if self.uses_tls else "http"
        direct = f"{scheme}://{self.public_address(self.settings.web_port)}"
        return (self.settings.public_url or direct).rstrip("/")

    @property
    def public_host(self) -> str | None:
        """The name or address in `public_url`."""
        parts = _PUBLIC_URL.fullmatch(self.settings.public_url or "")
        return parts["host"].strip("[]").lower() if parts else None

    @property
    def mqtt_websocket_url(self) -> str:
        return f"ws{self.web_url.removeprefix('http')}{MQTT_PATH}"

    @property
    def device_addresses(self) -> tuple[str, ...]:
        """Where a device looks for this server, the best first."""
        direct = self.public_address(self.settings.mqtt_port)
        is_public = (self.settings.public_url or "").startswith("https:")
        usual = (direct, self.mqtt_websocket_url) if is_public else (direct,)
        return self.settings.device_addresses or usual

    @property
    def broker_address(self) -> str:
        """Where the services reach it."""
        return self.settings.broker or self.local_address(self.settings.mqtt_port)

    def service_password(self, service: str) -> str:
        return self.key(f"mqtt service {service}")

    def broker_access(self, service: str) -> BrokerAccess:
        # No device id has a dot, so no device can be given this name.
        return BrokerAccess(
            self.broker_address,
            f"service.{service}",
            self.service_password(service),
            self.certificate_authority,
        )

    def database_url(self, service: str) -> str:
        return self.settings.database or f"sqlite:///{self.subfolder(service) / 'store.db'}"

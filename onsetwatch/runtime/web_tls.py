"""Which certificate the pages' port shows to whom. Each is read again when its files change.

With a real certificate, what browsers are shown and whether the administrator is told:

- It expires within 14 days; or, if it lasts a week or less, has a quarter of its life left: that
  certificate. Told: by day.
- The files have been missing, cut short or mismatched for 15 s: the last good one. Told: by day.
- It has expired, or none could be read since the start: the server's own, with a warning. Told: at
  once; or within the hour, if its reminder was answered.
- It lacks `host` or one of `other_names`: the server's own, at that name. Told: no.

Alarms go on in each case, and the message clears when the files are mended. Devices are always
shown a certificate of the devices' authority. A proxy's certificate at `public_url` is read every
five minutes, and gets the same reminder before it expires.
"""

import ipaddress
import socket
import ssl
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import urlsplit

from cryptography import x509

from onsetwatch.messaging.authorities import marks_of
from onsetwatch.runtime import troubles
from onsetwatch.runtime.aside import content_of
from onsetwatch.runtime.site import Site
from onsetwatch.runtime.troubles import Trouble

CHECK_SECONDS = 2
PROXY_CHECK_SECONDS = 300
_RENEWAL_SECONDS = 15
"""A pair that is being replaced may be broken for so long before anyone is told."""
_WARN_WITHIN = timedelta(days=14)
_SHORT_LIFE = timedelta(days=7)


def _is_overdue(certificate: x509.Certificate) -> bool:
    """A short-lived one is renewed with a third of its life left, so it is late at a quarter."""
    life = certificate.not_valid_after_utc - certificate.not_valid_before_utc
    ahead = life / 4 if life <= _SHORT_LIFE else _WARN_WITHIN
    return certificate.not_valid_after_utc - ahead < datetime.now(UTC)


def _end_of(certificate: x509.Certificate) -> str:
    return f"{certificate.not_valid_after_utc:%d %b %Y at %H:%M} UTC"


@dataclass(frozen=True)
class _Loaded:
    certificate: x509.Certificate
    context: ssl.SSLContext

    @property
    def has_expired(self) -> bool:
        return self.certificate.not_valid_after_utc < datetime.now(UTC)

    def covers(self, host: str) -> bool:
        try:
            names = self.certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
        except (x509.ExtensionNotFound, ValueError):
            return True
        wanted = {host.lower(), "*." + host.lower().partition(".")[2]}
        return any(str(name.value).lower() in wanted for name in names.value)


class _Pair:
    """A certificate and its key. The last good ones stay while the files are not good."""

    def __init__(self, certificate: Path, key: Path) -> None:
        self._files = certificate, key
        self._contents: list[bytes] = []
        self.loaded: _Loaded | None = None
        self.problem = ""
        self.well_at = time.monotonic()
        self.read()

    def read(self) -> None:
        try:
            contents = [path.read_bytes() for path in self._files]
            if contents != self._contents:
                self._load(contents[0])
                self._contents = contents
        except OSError as error:
            self.problem = f"{Path(error.filename or '').name}: {(error.strerror or '').lower()}"
        except ValueError as error:
            self.problem = str(error)
        else:
            self.problem, self.well_at = "", time.monotonic()

    def _load(self, content: bytes) -> None:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            certificate = x509.load_pem_x509_certificate(content)
            context.load_cert_chain(*self._files, password=lambda: "")  # or it would ask for one
        except (ValueError, x509.InvalidVersion, ssl.SSLError) as error:
            if getattr(error, "reason", "") in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
                raise ValueError("the key is not the certificate's") from None
            raise ValueError("a file is cut short, is not PEM, or needs a password") from None
        loaded = _Loaded(certificate, context)
        if loaded.has_expired and self.loaded and not self.loaded.has_expired:
            raise ValueError(f"the new file expired on {_end_of(certificate)}")
        self.loaded = loaded


class WebTls:
    """For a site that uses TLS. Call `check` every CHECK_SECONDS."""

    def __init__(self, site: Site) -> None:
        self._site, settings = site, site.settings
        self._own = {
            stem: _Pair(site.tls_file(f"{stem}.pem"), site.tls_file(f"{stem}.key"))
            for stem in ("web", "server", "public")
        }
        self._real = None
        if settings.web_certificate and settings.web_key:
            self._real = _Pair(settings.web_certificate, settings.web_key)
        authority = content_of(site.tls_file("devices-ca.pem")).decode("latin-1")
        self._marks = [mark.encode() for mark in marks_of(authority)]
        self._home_names = {name.lower() for name in (settings.host, *settings.other_names)}
        self._by_name: dict[str | None, ssl.SSLContext] = {}

    def context_for(self, hello: bytes, local_address: str) -> ssl.SSLContext:
        """From the first bytes that a client has sent, and the address that it has called."""
        is_device = any(mark in hello for mark in self._marks)
        if is_device and (context := self._first_of("public", "server")):
            return context
        # A client that calls an address sends no name.
        called = local_address if local_address in self._home_names else None
        if called not in self._by_name:
            self._by_name[called] = context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.sni_callback = lambda end, name, _: self._show(end, name or called)
        return self._by_name[called]

    def check(self) -> None:
        for pair in filter(None, (*self._own.values(), self._real)):
            pair.read()
        unusable, late = self._troubles()
        for trouble, values in [
            (Trouble.CERTIFICATE_UNUSABLE, unusable),
            (Trouble.CERTIFICATE_NOT_RENEWED, late),
        ]:
            if values:
                troubles.note(self._site.folder, trouble, **values)
            else:
                troubles.clear(self._site.folder, trouble)

    def _troubles(self) -> tuple[dict[str, str], dict[str, str]]:
        if not (real := self._real):
            return {}, {}
        if not real.loaded:
            return {"cause": real.problem}, {}
        end = _end_of(real.loaded.certificate)
        if real.loaded.has_expired:
            return {"cause": f"it expired on {end}"}, {}
        if time.monotonic() - real.well_at > _RENEWAL_SECONDS and real.problem:
            return {}, {"cause": real.problem, "time": end}
        if _is_overdue(real.loaded.certificate):
            return {}, {"cause": "it has not been renewed", "time": end}
        return {}, {}

    def _real_for(self, name: str | None) -> ssl.SSLContext | None:
        """It is for every name but those of the home network that it lacks."""
        real = self._real.loaded if self._real else None
        if not real or real.has_expired:
            return None
        return None if name in self._home_names and not real.covers(name) else real.context

    def _first_of(self, *stems: str) -> ssl.SSLContext | None:
        return next((found.context for s in stems if (found := self._own[s].loaded)), None)

    def _show(self, connection: ssl.SSLObject | ssl.SSLSocket, name: str | None) -> None:
        name = name and name.lower()
        is_public = name and name == self._site.public_host and name not in self._home_names
        own = self._first_of("public", "web") if is_public else self._first_of("web", "server")
        if context := self._real_for(name) or own:
            connection.context = context


def check_proxy_certificate(site: Site) -> None:
    """Whatever answers at `public_url` may hold a certificate that this server never sees."""
    is_elsewhere = site.settings.proxies or not (site.uses_tls and site.settings.web_certificate)
    is_watched = is_elsewhere and (site.settings.public_url or "").startswith("https:")
    certificate = _certificate_at_public_url(site) if is_watched else None
    if certificate and _is_overdue(certificate):
        troubles.note(site.folder, Trouble.PROXY_CERTIFICATE, time=_end_of(certificate))
    elif certificate or not is_watched:
        troubles.clear(site.folder, Trouble.PROXY_CERTIFICATE)


def _certificate_at_public_url(site: Site) -> x509.Certificate | None:
    """Many routers do not let a home call its own public address, so the proxies come next."""
    if not site.public_host:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE  # only its dates are read
    networks = map(ipaddress.ip_network, site.settings.proxies)
    for host in [site.public_host, *(str(one[0]) for one in networks if one.num_addresses == 1)]:
        with (
            suppress(OSError, ValueError),
            socket.create_connection((host, urlsplit(site.web_url).port or 443), 3) as plain,
            context.wrap_socket(plain, server_hostname=site.public_host) as connection,
        ):
            found = x509.load_der_x509_certificate(connection.getpeercert(True) or b"")
            if _Loaded(found, context).covers(site.public_host):  # and so not the router's own
                return found
    return None

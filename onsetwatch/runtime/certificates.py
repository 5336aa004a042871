"""The server's two certificate authorities, and its certificates from them.

Phones trust `phones-ca`, which can sign only for the server's own names, and signs `web`.
`devices-ca` signs `server`, for the broker and gRPC. No phone is given it, and it has no such
limit: the server can change its name and keep its devices, and gRPC refuses a limit on addresses.
It also signs `public`, which has the name in `public_url` too.
`ca.pem` holds both, for devices and programs.
Releases 1 and 2 had one authority without a limit for all of this: the *old* one.

Its key is left out of backups, and the administrator is reminded monthly until it is replaced.
Devices go on trusting it, so such a server that is restored on another machine and also given
another `host` needs a new file on each device.
"""

import ipaddress
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from onsetwatch.files import exclusive, write_atomically
from onsetwatch.runtime import credentials, troubles
from onsetwatch.runtime.aside import Aside, content_of, keep_spare, mend_from_spare, spare_of
from onsetwatch.runtime.site import Site
from onsetwatch.runtime.troubles import Trouble

# A Pi without a clock boots in the past, and must still reach a server on a network with no NTP.
_VALID_FROM = datetime(2015, 1, 1, tzinfo=UTC)
_VALID_FOR = timedelta(days=30 * 365)
# Apple's systems refuse a server certificate that spans more than 825 days, whoever signed it.
_WEB_VALID_FOR = timedelta(days=800)
_RENEW_WITHIN = timedelta(days=400)
_WARN_WITHIN = timedelta(days=60)
_SIGNER = {"web": "phones-ca", "server": "devices-ca"}
_ISSUER = _SIGNER | {"public": "devices-ca"}
_ROLES = {"phones-ca": "phones", "devices-ca": "devices"}


def ensure_certificates(site: Site, *, new_authority: bool = False) -> None:
    """Make what is missing, mend what is damaged, and renew what expires or names another host."""
    if not site.uses_tls:
        return
    with exclusive(site.subfolder("tls")):
        for stem in (*_SIGNER.values(), *_SIGNER):
            mend_from_spare(site.folder, site.tls_file(f"{stem}.pem"), lambda b: bool(_parsed(b)))
            mend_from_spare(site.folder, site.tls_file(f"{stem}.key"), lambda b: bool(_key(b)))
        if has_old_authority(site) and not site.tls_file("devices-ca.pem").exists():
            _take_over_old_authority(site)
        names = _names(site)
        for stem, signer in _SIGNER.items():
            must_change = new_authority and signer == "phones-ca"
            if must_change or not _is_fit(site, stem, names):
                if must_change or not _can_sign(site, signer, names):
                    _replace_authority(site, signer, names, is_asked=must_change)
                _issue(site, stem, names)
        with suppress(OSError):  # a full disk must not keep the server from starting
            _ensure_public_certificate(site, names)
        both = b"".join(dict.fromkeys(content_of(site.tls_file(f"{s}.pem")) for s in _ROLES))
        if content_of(site.tls_file("ca.pem")) != both:
            write_atomically(site.tls_file("ca.pem"), both)
        for stem in (*_ROLES, *_SIGNER):
            for kind in ("pem", "key"):
                keep_spare(site.tls_file(f"{stem}.{kind}"))


def _ensure_public_certificate(site: Site, names: list[x509.GeneralName]) -> None:
    """For devices that come by `public_url`. No authority is ever replaced for its sake."""
    if site.public_host and _name(site.public_host) not in names:
        names = [*names, _name(site.public_host)]
        if _is_fit(site, "public", names):
            return
        if _can_sign(site, "devices-ca", names):
            _issue(site, "public", names)
            return
    for kind in ("pem", "key"):
        site.tls_file(f"public.{kind}").unlink(missing_ok=True)


def _take_over_old_authority(site: Site) -> None:
    """It serves as both, so that every device and phone goes on working."""
    for stem in _ROLES:
        for kind in ("key", "pem"):
            if content := content_of(site.tls_file(f"ca.{kind}")):
                write_atomically(site.tls_file(f"{stem}.{kind}"), content, private=kind == "key")


def has_old_authority(site: Site) -> bool:
    """Whether phones are still told to trust it."""
    return _is_old(_certificate(site, "ca"))


def check_certificates(site: Site) -> None:
    """Notes what the administrator must do about those that phones see."""
    is_seen = site.uses_tls and not site.settings.web_certificate
    web = _certificate(site, "web")
    expires = web and web.not_valid_after_utc < datetime.now(UTC) + _WARN_WITHIN
    for trouble, holds in [
        (Trouble.OLD_AUTHORITY, has_old_authority(site)),
        (Trouble.CERTIFICATE_EXPIRES, expires),
    ]:
        (troubles.note if is_seen and holds else troubles.clear)(site.folder, trouble)


def files_to_back_up(site: Site) -> list[Path]:
    """Never the old authority's key: a phone may believe whoever has it about any site."""
    old = ["ca.key", *(f"{stem}.key" for stem in _ROLES if _is_old(_certificate(site, stem)))]
    return [path for path in sorted(site.folder.glob("tls/[!.]*")) if path.name not in old]


def _parsed(content: bytes) -> x509.Certificate | None:
    try:
        return x509.load_pem_x509_certificate(content) if content.isascii() else None
    except ValueError:
        return None


def _key(content: bytes) -> ec.EllipticCurvePrivateKey | None:
    try:
        key = serialization.load_pem_private_key(content, None)
    except (ValueError, UnsupportedAlgorithm):
        return None
    return key if isinstance(key, ec.EllipticCurvePrivateKey) else None


def _certificate(site: Site, stem: str) -> x509.Certificate | None:
    return _parsed(content_of(site.tls_file(f"{stem}.pem")))


def _with_its_key(site: Site, stem: str) -> x509.Certificate | None:
    certificate, key = _certificate(site, stem), _key(content_of(site.tls_file(f"{stem}.key")))
    return (
        certificate
        if certificate and key and certificate.public_key() == key.public_key()
        else None
    )


def _is_old(authority: x509.Certificate | None) -> bool:
    return bool(authority and authority.subject.rfc4514_string().startswith("CN=Onsetwatch ca "))


def _names(site: Site) -> list[x509.GeneralName]:
    hosts = [site.settings.host, *site.settings.other_names, "localhost", "127.0.0.1", "::1"]
    if site.listen_host not in ("0.0.0.0", "::"):
        hosts.append(site.listen_host)
    return [_name(host) for host in dict.fromkeys(hosts)]


def _name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def _subtrees(names: list[x509.GeneralName]) -> list[x509.GeneralName]:
    """There are always names of both kinds, as a kind that is not listed would be unlimited."""
    return [
        x509.IPAddress(ipaddress.ip_network(name.value))
        if isinstance(name, x509.IPAddress)
        else name
        for name in names
    ]


def _is_fit(site: Site, stem: str, names: list[x509.GeneralName]) -> bool:
    certificate, authority = _with_its_key(site, stem), _certificate(site, _ISSUER[stem])
    if not certificate or not authority:
        return False
    try:
        certificate.verify_directly_issued_by(authority)
    except (ValueError, InvalidSignature):
        return False
    named = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    lasts = certificate.not_valid_after_utc > datetime.now(UTC) + _RENEW_WITHIN
    return list(named) == names and lasts


def _can_sign(site: Site, stem: str, names: list[x509.GeneralName]) -> bool:
    if not (authority := _with_its_key(site, stem)):
        return False
    limits = [e.value for e in authority.extensions if isinstance(e.value, x509.NameConstraints)]
    return all({*_subtrees(names)} <= {*(limit.permitted_subtrees or ())} for limit in limits)


def _replace_authority(
    site: Site, stem: str, names: list[x509.GeneralName], *, is_asked: bool
) -> None:
    if site.tls_file("ca.pem").exists():
        Aside(site.folder).take(site.tls_file(f"{stem}.pem"), site.tls_file(f"{stem}.key"))
        if credentials.device_ids(site) and not is_asked:
            if stem == "devices-ca":
                troubles.note(site.folder, Trouble.NEW_DEVICES_AUTHORITY)
            elif not site.settings.web_certificate:
                troubles.note(site.folder, Trouble.NEW_AUTHORITY)
    _issue(site, stem, names)


def _issue(site: Site, stem: str, names: list[x509.GeneralName]) -> None:
    is_authority, now = stem in _ROLES, datetime.now(UTC)
    key, serial = ec.generate_private_key(ec.SECP256R1()), x509.random_serial_number()
    title = f"Onsetwatch {_ROLES.get(stem, stem)} {serial % 16**8:08x}"
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, title)])
    signer, issuer = key, subject
    if not is_authority:
        loaded = _key(site.tls_file(f"{_ISSUER[stem]}.key").read_bytes())
        authority = _certificate(site, _ISSUER[stem])
        assert loaded and authority
        signer, issuer = loaded, authority.subject
    start, end = _VALID_FROM, now + _VALID_FOR
    if stem == "web":
        start, end = now - timedelta(days=2), now + _WEB_VALID_FOR
    usage = x509.KeyUsage(
        True, False, False, False, False, is_authority, is_authority, False, False
    )
    builder = (
        x509.CertificateBuilder(issuer, subject, key.public_key(), serial, start, end)
        .add_extension(x509.BasicConstraints(is_authority, 0 if is_authority else None), True)
        .add_extension(usage, True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), False
        )
    )
    if stem == "phones-ca":
        builder = builder.add_extension(x509.NameConstraints(_subtrees(names), None), True)
    elif not is_authority:
        builder = builder.add_extension(x509.SubjectAlternativeName(names), False)
    pem = serialization.Encoding.PEM
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    certificate = builder.sign(signer, hashes.SHA256()).public_bytes(pem)
    for kind, content in [("key", private), ("pem", certificate)]:
        spare_of(path := site.tls_file(f"{stem}.{kind}")).unlink(missing_ok=True)
        write_atomically(path, content, private=kind == "key")

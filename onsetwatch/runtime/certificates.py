"""A local certificate authority, and the server's certificate from it."""

import ipaddress
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from onsetwatch.files import write_atomically
from onsetwatch.runtime.site import Site

# A Pi without a clock boots in the past, and must still reach a server on a network with no NTP.
_VALID_FROM = datetime(2015, 1, 1, tzinfo=UTC)
_VALID_FOR = timedelta(days=30 * 365)
# Apple's systems refuse a server certificate that spans more than 825 days, whoever signed it.
_WEB_VALID_FOR = timedelta(days=800)
_RENEW_WITHIN = timedelta(days=400)


def ensure_certificates(site: Site) -> None:
    """Make what is missing, and renew what expires or no longer names the host."""
    if not site.uses_tls:
        return
    site.subfolder("tls")
    now = datetime.now(UTC)
    if not site.tls_file("ca.pem").exists():
        _issue(site, "ca", [], _VALID_FROM, now + _VALID_FOR)
    settings = site.settings
    hosts = [settings.host, *settings.other_names, "localhost", "127.0.0.1", "::1"]
    if site.listen_host not in ("0.0.0.0", "::"):
        hosts.append(site.listen_host)
    names = [_name(host) for host in dict.fromkeys(hosts)]
    for stem, start, end in [
        ("server", _VALID_FROM, now + _VALID_FOR),
        ("web", now - timedelta(days=2), now + _WEB_VALID_FOR),
    ]:
        if (path := site.tls_file(f"{stem}.pem")).exists():
            old = x509.load_pem_x509_certificate(path.read_bytes())
            named = old.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            if list(named) == names and old.not_valid_after_utc > now + _RENEW_WITHIN:
                continue
        _issue(site, stem, names, start, end)


def _name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def _issue(
    site: Site, stem: str, names: list[x509.GeneralName], start: datetime, end: datetime
) -> None:
    def subject(role: str) -> x509.Name:
        text = f"Onsetwatch {role} {site.key('certificate name')[:8]}"
        return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])

    is_authority = stem == "ca"
    signer = key = ec.generate_private_key(ec.SECP256R1())
    if not is_authority:
        loaded = serialization.load_pem_private_key(site.tls_file("ca.key").read_bytes(), None)
        assert isinstance(loaded, ec.EllipticCurvePrivateKey)
        signer = loaded
    usage = x509.KeyUsage(
        True, False, False, False, False, is_authority, is_authority, False, False
    )
    builder = (
        x509.CertificateBuilder(
            subject("ca"), subject(stem), key.public_key(), x509.random_serial_number(), start, end
        )
        .add_extension(x509.BasicConstraints(is_authority, 0 if is_authority else None), True)
        .add_extension(usage, True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), False
        )
    )
    if not is_authority:
        builder = builder.add_extension(x509.SubjectAlternativeName(names), False)
        builder = builder.add_extension(
            x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), False
        )
    pem = serialization.Encoding.PEM
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    write_atomically(site.tls_file(f"{stem}.key"), private, private=True)
    certificate = builder.sign(signer, hashes.SHA256())
    write_atomically(site.tls_file(f"{stem}.pem"), certificate.public_bytes(pem))

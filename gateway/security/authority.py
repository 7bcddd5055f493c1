"""A small certificate authority in a folder: its key, what it has issued, and what it has withdrawn."""

import ipaddress
import os
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from gateway.runtime.errors import InputError
from gateway.runtime.text import quoted, suggestion
from gateway.security.access import AUTHORITY, CERTIFICATE, KEY, WITHDRAWN, Access
from gateway.security.certificates import LOCATOR_UNIT, identity_of, load_certificates, withdrawn_serials

AUTHORITY_KEY = "ca-key.pem"
_AUTHORITY_DAYS = 20 * 365
_CLOCK_SLACK = timedelta(hours=24)
_PEM = serialization.Encoding.PEM
_HOST = re.compile(r"[A-Za-z0-9_]([A-Za-z0-9_.-]{0,251}[A-Za-z0-9])?")


def write_file(path: Path, content: bytes, mode: int = 0o644) -> None:
    """Whole or not at all, since a running service may read it at any moment."""
    draft = path.with_name(f".{path.name}.new")
    draft.unlink(missing_ok=True)
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def _key_bytes(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())


def _usage(*, signs_certificates: bool) -> x509.KeyUsage:
    return x509.KeyUsage(True, False, False, False, False, signs_certificates, signs_certificates, False, False)


def _draft(
    subject: x509.Name, issuer: x509.Name, key: ec.EllipticCurvePrivateKey, start: datetime, days: int
) -> x509.CertificateBuilder:
    return x509.CertificateBuilder(
        issuer,
        subject,
        key.public_key(),
        x509.random_serial_number(),
        start - _CLOCK_SLACK,
        start + timedelta(days=days),
    ).add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)


def _alternative_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host.strip("[]")))
    except ValueError:
        if not _HOST.fullmatch(host):
            raise InputError(
                f"{quoted(host)} is neither a host name nor an IP address; give it without a port"
            ) from None
        return x509.DNSName(host)


def create_authority(folder: Path) -> None:
    if (folder / AUTHORITY_KEY).exists() or (folder / AUTHORITY).exists():
        raise InputError(
            f"{folder}: it holds an authority already, and every certificate that it issued needs that one"
        )
    (folder / "issued").mkdir(parents=True, exist_ok=True)
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"Bayward authority {os.urandom(4).hex()}")])
    certificate = (
        _draft(name, name, key, datetime.now(UTC), _AUTHORITY_DAYS)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(_usage(signs_certificates=True), critical=True)
        .sign(key, hashes.SHA256())
    )
    write_file(folder / AUTHORITY_KEY, _key_bytes(key), 0o600)
    write_file(folder / AUTHORITY, certificate.public_bytes(_PEM))


class Authority:
    def __init__(self, folder: Path) -> None:
        if not (folder / AUTHORITY_KEY).exists():
            raise InputError(f"{folder}: it holds no authority. Make one with `bayward certs init`")
        self._folder, self._access = folder, Access(folder)
        self._certificate = load_certificates(self._access, AUTHORITY)[0]
        try:
            key = serialization.load_pem_private_key(self._access.read(AUTHORITY_KEY), None)
        except (ValueError, TypeError):
            key = None
        if not isinstance(key, ec.EllipticCurvePrivateKey):
            raise InputError(f"{folder / AUTHORITY_KEY}: it is not a key that `bayward certs init` made")
        self._key = key

    def issue(
        self, unit: str, name: str, out: Path, hosts: Sequence[str] = (), days: int = 730, start: datetime | None = None
    ) -> x509.Certificate:
        """Write a folder for `--tls`. Only a certificate with `hosts` can serve, and only under those names."""
        if not 0 < len(name.encode()) <= 64 or not name.isprintable():
            raise InputError(f"{quoted(name)}: a certificate's name must be printable, and of 1 to 64 bytes")
        if unit == LOCATOR_UNIT and not hosts:
            raise InputError(
                "a locator's certificate needs --host, once for each name or address that it is reached by"
            )
        if out.resolve() == self._folder.resolve():
            raise InputError(f"{out}: that is the authority's own folder, whose key must not go to a service")
        key = ec.generate_private_key(ec.SECP256R1())
        subject = x509.Name(
            [x509.NameAttribute(NameOID.ORGANIZATIONAL_UNIT_NAME, unit), x509.NameAttribute(NameOID.COMMON_NAME, name)]
        )
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH, *([ExtendedKeyUsageOID.SERVER_AUTH] if hosts else [])]
        draft = (
            _draft(subject, self._certificate.subject, key, start or datetime.now(UTC), days)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(_usage(signs_certificates=False), critical=True)
            .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
            .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key()), critical=False)
        )
        if hosts:
            draft = draft.add_extension(x509.SubjectAlternativeName(map(_alternative_name, hosts)), critical=False)
        certificate = draft.sign(self._key, hashes.SHA256())
        out.mkdir(parents=True, exist_ok=True)
        write_file(self._folder / "issued" / f"{certificate.serial_number:x}.pem", certificate.public_bytes(_PEM))
        write_file(out / KEY, _key_bytes(key), 0o600)
        write_file(out / CERTIFICATE, certificate.public_bytes(_PEM))
        write_file(out / AUTHORITY, self._access.read(AUTHORITY))
        if (self._folder / WITHDRAWN).exists():
            write_file(out / WITHDRAWN, self._access.read(WITHDRAWN))
        return certificate

    def issued(self) -> list[tuple[x509.Certificate, bool]]:
        """Each certificate, oldest first, and whether it is withdrawn."""
        withdrawn = {serial for _, serial in withdrawn_serials(self._access)}
        found = [
            load_certificates(self._access, f"issued/{path.name}")[0] for path in self._folder.glob("issued/*.pem")
        ]
        found.sort(key=lambda certificate: certificate.not_valid_before_utc)
        return [(certificate, certificate.serial_number in withdrawn) for certificate in found]

    def withdraw(self, name_or_serial: str) -> int:
        """Withdraw one certificate by its serial number, or all so far of a name. Returns how many."""
        issued = self.issued()
        names = {each.serial_number: identity_of(each).name for each, _ in issued}
        chosen = {serial for serial, name in names.items() if name_or_serial in (name, f"{serial:x}")}
        if not chosen:
            hint = suggestion(name_or_serial, set(names.values()))
            raise InputError(f"{self._folder}: it issued no certificate to {quoted(name_or_serial)}{hint}")
        now = datetime.now(UTC)
        entries = [
            x509.RevokedCertificateBuilder(each.serial_number, now).build()
            for each, withdrawn in issued
            if withdrawn or each.serial_number in chosen
        ]
        draft = x509.CertificateRevocationListBuilder(
            self._certificate.subject, now, self._certificate.not_valid_after_utc, revoked_certificates=entries
        )
        write_file(self._folder / WITHDRAWN, draft.sign(self._key, hashes.SHA256()).public_bytes(_PEM))
        return len(chosen)

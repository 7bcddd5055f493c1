"""Reads a folder of certificates, and says whom a certificate stands for."""

import warnings
from dataclasses import dataclass
from datetime import datetime

from cryptography import x509
from cryptography.x509.oid import NameOID

from bayward._tls_folder import check_files, no_certificate
from gateway.runtime.errors import InputError
from gateway.security.access import CERTIFICATE, WITHDRAWN, Access

GATEWAY_UNIT, LOCATOR_UNIT, CLIENT_UNIT = "bayward-gateway", "bayward-locator", "bayward-client"


@dataclass(frozen=True)
class Identity:
    """`station` is set for a gateway. Any other certificate of the authority is a client's."""

    name: str
    station: str | None
    issuer: bytes
    serial: int
    expires: datetime


def identity_of(certificate: x509.Certificate) -> Identity:
    def values(oid: x509.ObjectIdentifier) -> list[str]:
        with warnings.catch_warnings(action="ignore"):  # a station's name may be longer than X.520 likes
            return [str(attribute.value) for attribute in certificate.subject.get_attributes_for_oid(oid)]

    names = values(NameOID.COMMON_NAME)
    name = names[0] if len(names) == 1 else ""
    station = name if GATEWAY_UNIT in values(NameOID.ORGANIZATIONAL_UNIT_NAME) else None
    return Identity(
        name, station, certificate.issuer.public_bytes(), certificate.serial_number, certificate.not_valid_after_utc
    )


def load_certificates(access: Access, name: str) -> list[x509.Certificate]:
    try:
        return x509.load_pem_x509_certificates(access.read(name))
    except ValueError as error:
        raise no_certificate(access, name) from error


def check_folder(access: Access) -> x509.Certificate:
    """The folder's own certificate, if it can be used."""
    check_files(access)
    return load_certificates(access, CERTIFICATE)[0]


def host_names(certificate: x509.Certificate) -> list[str]:
    for extension in certificate.extensions:
        if isinstance(extension.value, x509.SubjectAlternativeName):
            return [str(name.value) for name in extension.value if isinstance(name, x509.DNSName | x509.IPAddress)]
    return []


def withdrawn_serials(access: Access) -> set[tuple[bytes, int]]:
    """Each issuer and serial number in the folder's revocation lists. The folder is trusted as its key is."""
    if access.stamp(WITHDRAWN) == (None,):
        return set()
    start = b"-----BEGIN X509 CRL-----"
    content = access.read(WITHDRAWN)
    try:
        lists = [x509.load_pem_x509_crl(start + part) for part in content.split(start)[1:]]
        lists = lists or [x509.load_der_x509_crl(content)]
    except ValueError as error:
        raise InputError(f"{access.tls}/{WITHDRAWN}: it is not a certificate revocation list") from error
    return {(each.issuer.public_bytes(), entry.serial_number) for each in lists for entry in each}

"""Checks a folder of certificates with the standard library alone. A handshake would fail with no word of the cause."""

import base64
import re
import ssl
import tempfile
from datetime import UTC, datetime
from pathlib import Path
from typing import NoReturn

from bayward._access import AUTHORITY, CERTIFICATE, KEY, Access
from bayward._errors import InputError

_PEM = re.compile(rb"-----BEGIN (?:X509 )?CERTIFICATE-----([^-]*)-----END (?:X509 )?CERTIFICATE-----")
_VERSION_TAG, _UTC_TIME_TAG = 0xA0, 0x17
# OpenSSL gives the second reason for a key of another algorithm than the certificate's.
_WRONG_KEY = ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED", "KEY_TYPE_MISMATCH")


def check_files(access: Access) -> None:
    """Raise InputError, with the file and the cause, unless the authority, certificate and key can be used now."""
    _first_certificate(access, AUTHORITY)
    certificate, start, end = _first_certificate(access, CERTIFICATE)
    _check_key(access, certificate)
    if not start <= datetime.now(UTC) <= end:
        raise InputError(f"{access.tls}/{CERTIFICATE}: it is valid from {start:%Y-%m-%d} to {end:%Y-%m-%d}. Renew it")


def no_certificate(access: Access, name: str) -> InputError:
    return InputError(f"{access.tls}/{name}: it holds no certificate in PEM form")


def _first_certificate(access: Access, name: str) -> tuple[bytes, datetime, datetime]:
    """As DER, with from when and until when it is valid. The file's other certificates must be readable too."""
    try:
        certificates = [base64.b64decode(text) for text in _PEM.findall(access.read(name))]
        for certificate in certificates:
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=certificate)
        return certificates[0], *_validity(certificates[0])
    except (ValueError, IndexError, ssl.SSLError) as error:
        raise no_certificate(access, name) from error


def _check_key(access: Access, certificate: bytes) -> None:
    def refuse_password() -> NoReturn:  # OpenSSL would otherwise ask on the terminal
        raise ValueError("the key has a password")

    access.read(KEY)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.set_ciphers("DEFAULT:@SECLEVEL=0")  # it never connects, and a key's strength is for the handshake to judge
    try:
        try:
            context.load_cert_chain(f"{access.tls}/{CERTIFICATE}", f"{access.tls}/{KEY}", refuse_password)
        except ssl.SSLError:
            # OpenSSL is stricter than gRPC about the rest of the certificate's file. Do not blame the key for that.
            with tempfile.TemporaryDirectory() as folder:
                (alone := Path(folder, CERTIFICATE)).write_text(ssl.DER_cert_to_PEM_cert(certificate))
                context.load_cert_chain(alone, f"{access.tls}/{KEY}", refuse_password)
    except (ValueError, OSError) as error:
        if getattr(error, "reason", None) in _WRONG_KEY:
            raise InputError(f"{access.tls}/{KEY}: it is not the key of {CERTIFICATE}") from error
        raise InputError(f"{access.tls}/{KEY}: it is not a private key in PEM form without a password") from error


def _validity(certificate: bytes) -> tuple[datetime, datetime]:
    """By RFC 5280, section 4.1. `ssl` tells the dates only of a peer or an authority."""
    signed = _elements(_elements(certificate)[0][1])[0][1]
    _serial, _algorithm, _issuer, validity, *_ = (value for tag, value in _elements(signed) if tag != _VERSION_TAG)
    start, end = (_time(tag, value.decode()) for tag, value in _elements(validity))
    return start, end


def _time(tag: int, text: str) -> datetime:
    century = ("19" if text >= "50" else "20") if tag == _UTC_TIME_TAG else ""
    return datetime.strptime(century + text, "%Y%m%d%H%M%S%z")


def _elements(der: bytes) -> list[tuple[int, bytes]]:
    """The tag and value of each DER element in a row of them."""
    elements = []
    while der:
        start, length = 2, der[1]
        if length & 0x80:
            start += length & 0x7F
            length = int.from_bytes(der[2:start])
        elements.append((der[0], der[start : start + length]))
        der = der[start + length :]
    return elements

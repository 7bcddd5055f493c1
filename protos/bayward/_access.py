"""How a service or a client protects its connections."""

import ipaddress
from dataclasses import dataclass
from pathlib import Path

from bayward._errors import InputError

AUTHORITY, CERTIFICATE, KEY = "ca.pem", "cert.pem", "key.pem"


def is_loopback(host: str) -> bool:
    """By its text alone: what another name resolves to may change."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@dataclass(frozen=True)
class Access:
    """`tls` is a folder of certificates. `insecure` allows plain text off loopback."""

    tls: Path | None = None
    insecure: bool = False

    def require_protection(self, host: str, what: str) -> None:
        if not (self.tls or self.insecure or is_loopback(host)):
            raise InputError(
                f"{what} {host} is off loopback, so it needs TLS. Give --tls DIR (see `bayward certs`), "
                "or --insecure to do without"
            )

    def read(self, name: str) -> bytes:
        """A file of the folder. It is read anew each time, so a renewed certificate needs no restart."""
        path = (self.tls or Path()) / name
        try:
            return path.read_bytes()
        except OSError as error:
            raise InputError(
                f"{path}: {error.strerror}. The folder needs {AUTHORITY}, {CERTIFICATE} and {KEY}"
            ) from error

    def stamp(self, *names: str) -> tuple[tuple[int, int] | None, ...]:
        """Changes whenever one of the files does."""
        paths = [(self.tls or Path()) / name for name in names]
        return tuple((path.stat().st_mtime_ns, path.stat().st_ino) if path.exists() else None for path in paths)


PLAIN = Access()

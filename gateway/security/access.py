"""How a service protects its connections: as a client does, with two more files in its folder."""

from bayward._access import AUTHORITY, CERTIFICATE, KEY, PLAIN, Access, is_loopback

__all__ = ["AUTHORITY", "CERTIFICATE", "KEY", "LOGINS", "PLAIN", "WITHDRAWN", "Access", "is_loopback"]

WITHDRAWN, LOGINS = "crl.pem", "logins"

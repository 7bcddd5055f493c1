"""The console's logins: a line for each user, with a salted scrypt hash of the password."""

import hashlib
import hmac
import os
import unicodedata
from pathlib import Path

from gateway.runtime.errors import InputError
from gateway.runtime.text import quoted
from gateway.security.authority import write_file

SHORTEST_PASSWORD = 10
_SCHEME = "scrypt1"  # the format's version: N = 2^14, r = 8, p = 1


def _hash(password: str, salt: bytes) -> str:
    text = unicodedata.normalize("NFC", password).encode()
    return f"{_SCHEME}${salt.hex()}${hashlib.scrypt(text, salt=salt, n=1 << 14, r=8, p=1).hex()}"


def read_logins(path: Path) -> dict[str, str]:
    logins = {}
    for number, line in enumerate(path.read_text("utf-8-sig").splitlines() if path.exists() else (), 1):
        user, _, stored = line.strip().partition(":")
        scheme, _, rest = stored.partition("$")
        if user and (scheme != _SCHEME or len(rest) != 161 or rest.strip("0123456789abcdef$")):
            raise InputError(f"{path}:{number}: this is no line that `bayward certs login` wrote")
        if user:
            logins[user] = stored
    return logins


def set_login(path: Path, user: str, password: str | None) -> None:
    """Add or change a login, or with no password remove it."""
    if not user.isprintable() or ":" in user or user != user.strip() or not 0 < len(user) <= 64:
        raise InputError(f"{quoted(user)}: a user's name has 1 to 64 printable characters, and no colon")
    logins = read_logins(path)
    if password is None:
        if logins.pop(user, None) is None:
            raise InputError(f"{path}: there is no login {quoted(user)}")
    elif len(password) < SHORTEST_PASSWORD:
        raise InputError(f"the password needs at least {SHORTEST_PASSWORD} characters")
    else:
        logins[user] = _hash(password, os.urandom(16))
    write_file(path, "".join(f"{name}:{stored}\n" for name, stored in logins.items()).encode(), 0o600)


def password_fits(logins: dict[str, str], user: str, password: str) -> bool:
    """An unknown user takes as long as a known one."""
    stored = logins.get(user, f"{_SCHEME}$00$")
    return hmac.compare_digest(_hash(password, bytes.fromhex(stored.split("$")[1])), stored)

"""Keeps strangers out of a console: TLS, a login, and checks of Host, Origin and rate."""

import asyncio
import base64
import hashlib
import ipaddress
import socket
import ssl
from urllib.parse import urlsplit

import structlog
from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from gateway.runtime.errors import InputError
from gateway.security.access import CERTIFICATE, KEY, LOGINS, Access, is_loopback
from gateway.security.certificates import check_folder, host_names
from gateway.security.logins import password_fits, read_logins
from gateway.security.rates import Rates

log = structlog.get_logger()

REQUESTS_PER_S, REQUESTS_AT_ONCE = 100, 400
LOGINS_PER_S, LOGINS_AT_ONCE = 0.5, 10


def needs_login(host: str, access: Access) -> bool:
    """A console has TLS and a login together, wherever its folder holds logins. Off loopback it must."""
    if access.tls and read_logins(access.tls / LOGINS):
        return True
    if not (is_loopback(host) or access.insecure):
        raise InputError(
            f"the console on {host} is off loopback, so it needs TLS and a login. Give --tls DIR after "
            "`bayward certs login DIR USER`, or --insecure to do without"
        )
    return False


def tls_context(access: Access) -> ssl.SSLContext:
    """A renewed certificate is taken up at the next connection."""
    folder = access.tls

    def fresh() -> ssl.SSLContext:
        if not host_names(check_folder(access)):
            raise InputError(f"{folder}/{CERTIFICATE}: it names no host, so it cannot serve. Issue it with --host")
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        context.load_cert_chain(f"{folder}/{CERTIFICATE}", f"{folder}/{KEY}")
        return context

    stamp, first = access.stamp(CERTIFICATE, KEY), fresh()
    latest = first

    def choose(connection: ssl.SSLObject | ssl.SSLSocket, _name: str | None, _context: object) -> None:
        nonlocal stamp, latest
        if stamp != (stamp := access.stamp(CERTIFICATE, KEY)):
            try:
                latest = fresh()
            except (InputError, OSError) as error:
                log.error("the console's old certificate stays in force", problem=str(error))
        connection.context = latest

    first.sni_callback = choose
    return first


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


class Guard:
    """Wraps a console's application. `login` is as `needs_login` said."""

    def __init__(self, application: ASGIApp, host: str, access: Access, *, login: bool) -> None:
        self._application, self._access, self._login = application, access, login
        self._names = {"localhost", host.lower(), socket.gethostname().lower()}
        self._names |= {name.lower() for name in host_names(check_folder(access))} if login else set()
        self._requests, self._tries = Rates(REQUESTS_PER_S, REQUESTS_AT_ONCE), Rates(LOGINS_PER_S, LOGINS_AT_ONCE)
        self._stamp: object = None
        self._logins: dict[str, str] = {}
        self._accepted: set[bytes] = set()
        self._checking = asyncio.Lock()  # scrypt is meant to be costly, and must not crowd out the analysis

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await (await self._refusal(scope) or self._application)(scope, receive, send)

    async def _refusal(self, scope: Scope) -> Response | None:
        headers, caller = Headers(scope=scope), (scope.get("client") or ("",))[0]
        if self._requests.wait_s(caller):
            return PlainTextResponse(f"More than {REQUESTS_PER_S} requests a second.", 429, {"Retry-After": "1"})
        if scope["method"] not in ("GET", "HEAD"):
            return PlainTextResponse("The console only reads.", 405, {"Allow": "GET, HEAD", "Connection": "close"})
        if not self._is_own(headers.get("host", "")):
            return PlainTextResponse("The console is not known by that name. Use its address.", 421)
        foreign = (
            headers.get("sec-fetch-site") in ("cross-site", "same-site") and headers.get("sec-fetch-mode") != "navigate"
        )
        own_origin = f"{scope['scheme']}://{headers['host']}".lower()
        if foreign or headers.get("origin", own_origin).lower() != own_origin:
            return PlainTextResponse("Another site's page may not read the console.", 403)
        return await self._check_login(headers.get("authorization", ""), caller) if self._login else None

    def _is_own(self, authority: str) -> bool:
        """A foreign name could be one that an attacker's DNS points here. An address cannot."""
        try:
            host = urlsplit(f"//{authority}").hostname or ""
        except ValueError:
            return False
        return "@" not in authority and (host in self._names or _is_address(host))

    async def _check_login(self, authorization: str, caller: str) -> Response | None:
        if self._stamp != (stamp := self._access.stamp(LOGINS)) and self._access.tls:
            self._stamp, self._accepted, self._logins = stamp, set(), {}
            try:
                self._logins = read_logins(self._access.tls / LOGINS)
            except (InputError, OSError, UnicodeError) as error:
                log.error("nobody can log in to the console", problem=str(error))
        digest = hashlib.sha256(authorization.encode()).digest()
        if digest in self._accepted:
            return None
        scheme, _, encoded = authorization.partition(" ")
        if scheme.lower() == "basic":
            async with self._checking:
                if digest in self._accepted:  # a page's other requests waited for the first
                    return None
                if self._tries.wait_s(caller):
                    return PlainTextResponse("Too many logins. Wait a few seconds.", 429, {"Retry-After": "2"})
                try:
                    user, _, password = base64.b64decode(encoded).decode().partition(":")
                except ValueError:
                    user = password = ""
                accepted = self._accepted
                if await asyncio.to_thread(password_fits, self._logins, user, password):
                    accepted.add(digest)
                    return None
            log.warning("refused a console login", peer=caller)
        return PlainTextResponse("Log in.", 401, {"WWW-Authenticate": 'Basic realm="Bayward", charset="UTF-8"'})

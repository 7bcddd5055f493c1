"""Serves a console's page, static files and routes from a thread of its own."""

import re
import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import quote

import structlog
import uvicorn
from starlette.applications import Starlette
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, JSONResponse, Response
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gateway.console.guard import Guard, needs_login, tls_context
from gateway.runtime.errors import InputError
from gateway.security.access import PLAIN, Access
from gateway.wire.transport import split_address

log = structlog.get_logger()

STATIC = Path(__file__).parent / "static"
_MOST_CONNECTIONS = 128
_HEADERS = {
    # Plotly and the printable reports style inline. No script runs but the served files.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; img-src 'self' data:; "
    "style-src 'self' 'unsafe-inline'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}
_PAGE = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>Bayward</title><link rel="icon" href="data:,"><link rel="stylesheet" href="static/console.css">
<script type="module" src="static/{entry}"></script></head>
<body><noscript>The console needs JavaScript. Allow it for this address.</noscript></body></html>
"""


@contextmanager
def serve_console(address: str, routes: Sequence[BaseRoute], *, entry: str, access: Access = PLAIN) -> Iterator[str]:
    """Yields the console's URL, which names the port chosen for port 0.

    `entry` is the page's ES module, relative to `static/`. A route's HTTPException or InputError (status 400) becomes
    `{"error": text}`, which the page shows.
    """
    page, host = _PAGE.format(entry=entry), split_address(address)[0]
    login = needs_login(host, access)
    context = tls_context(access) if login else None
    application = Starlette(
        routes=[
            Route("/", lambda _: HTMLResponse(page)),
            Route("/plotly.min.js", _plotly),
            Mount("/static", StaticFiles(directory=STATIC)),
            *routes,
        ],
        exception_handlers={HTTPException: _refusal, InputError: _refusal},
    )
    config = uvicorn.Config(
        _with_headers(Guard(application, host, access, login=login)),
        ssl_context_factory=(lambda *_: context) if context else None,
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        server_header=False,
        proxy_headers=False,
        limit_concurrency=_MOST_CONNECTIONS,
        timeout_graceful_shutdown=1,
    )
    server = uvicorn.Server(config)
    with _listen(address) as listener:
        url = f"{'https' if login else 'http'}://{host}:{listener.getsockname()[1]}/"
        thread = threading.Thread(target=server.run, args=([listener],), name="console", daemon=True)
        thread.start()
        log.info("console", url=url)
        try:
            yield url
        finally:
            server.should_exit = True
            thread.join()


def download(content: bytes | str, name: str, media_type: str) -> Response:
    """A file to save. `name` may hold users' text."""
    name = re.sub(r"[^\w.-]+", "_", name).lstrip(".-")
    disposition = f"attachment; filename*=UTF-8''{quote(name)}"
    return Response(content, media_type=media_type, headers={"Content-Disposition": disposition})


def _listen(address: str) -> socket.socket:
    host, port = split_address(address)
    try:
        family, *_, where = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)[0]
        return socket.create_server(where, family=family)
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", error)).split(" (while")[0]
        raise InputError(f"cannot serve the console on {address}: {cause}. Give --console another address") from error


def _plotly(_: Request) -> Response:
    spec = find_spec("plotly")  # importing it would take a second
    if spec is None or spec.origin is None:
        raise HTTPException(404, "The package plotly is not installed.")
    return FileResponse(Path(spec.origin).parent / "package_data" / "plotly.min.js", media_type="text/javascript")


def _refusal(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return JSONResponse({"error": error.detail}, error.status_code, error.headers)
    return JSONResponse({"error": str(error)}, 400)


def _with_headers(application: ASGIApp) -> ASGIApp:
    async def wrapped(scope: Scope, receive: Receive, send: Send) -> None:
        async def sending(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        await application(scope, receive, sending)

    return wrapped

"""`bayward locator`."""

import contextlib
import signal
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.cli.options import Insecure, Tls
from gateway.cli.terminal import announce_compiling
from gateway.runtime.errors import InputError
from gateway.security.access import Access

if TYPE_CHECKING:
    from gateway.locator.service.local_calls import LocalCalls
    from gateway.locator.service.server import Console

# `analyze` starts sooner without them, but a service's first fault must not wait for them.
_LOADED_ON_FIRST_USE = ("scipy.special", "scipy.sparse.csgraph")


def locator(
    grid: Annotated[
        Path, typer.Option(metavar="FILE", help="The grid file, the same as the gateways read. SIGHUP reloads it.")
    ],
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for a SQLite database. It is made if need be.")
    ] = None,
    database: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            envvar="BAYWARD_DATABASE",
            help="A PostgreSQL database, which replicas may share. It takes the place of --data.",
        ),
    ] = None,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where to serve gRPC. Port 0 picks a free one.")
    ] = "127.0.0.1:50051",
    console: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Also serve the console for browsers there.")
    ] = None,
    tls: Tls = None,
    insecure: Insecure = False,
) -> None:
    """Run the central service: store the gateways' reports, locate faults, and serve them over gRPC."""
    place = database or data
    if place is None:
        raise InputError("Give --data DIR for SQLite, or --database URL for PostgreSQL.")
    # A reload while the kernels load must not end the process.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    from analytics.location.memo import Memo
    from analytics.location.warm_up import warm_up
    from gateway.config.reader import read_grid
    from gateway.locator.service.server import run_locator
    from gateway.locator.solving.faults import faults_from, span_ns
    from gateway.locator.solving.report_groups import Solver
    from gateway.runtime.memory import settle

    model, access = read_grid(grid), Access(tls, insecure)
    serve_console = None if console is None else _console_at(console, access)
    announce_compiling()
    warm_up()
    for module in _LOADED_ON_FIRST_USE:
        import_module(module)
    settle()
    solver = Solver(partial(faults_from, memo=Memo()), span_ns)
    run_locator(model, listen, place, solver, serve_console, access, partial(read_grid, grid))


def _console_at(address: str, access: Access) -> "Console":
    from gateway.console.locator import locator_console

    @contextlib.contextmanager
    def serve(calls: "LocalCalls") -> Iterator[None]:
        nonlocal address
        with locator_console(address, calls.service.grid, calls, access) as url:
            # After a reload it must be on the same port, also if that was picked.
            address = f"{address.rpartition(':')[0]}:{url.rstrip('/').rpartition(':')[2]}"
            yield

    return serve

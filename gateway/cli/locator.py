"""`bayward locator`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.options import Insecure, Tls
from gateway.cli.terminal import announce_compiling
from gateway.security.access import Access


def locator(
    grid: Annotated[Path, typer.Option(metavar="FILE", help="The grid file, the same as the gateways read.")],
    data: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the database. It is made if need be.")],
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
    from analytics.impedance.warm_up import warm_up
    from gateway.config.reader import read_grid
    from gateway.locator.faults import faults_from
    from gateway.locator.grouping import span_ns
    from gateway.locator.server import run_locator
    from gateway.locator.solving import Solver

    model, access = read_grid(grid), Access(tls, insecure)
    serve_console = None
    if console is not None:
        from gateway.console.locator import locator_console

        serve_console = partial(locator_console, console, model, access=access)
    announce_compiling()
    warm_up()
    run_locator(model, listen, data, Solver(faults_from, span_ns), serve_console, access)

"""`bayward faults`."""

from typing import Annotated

import typer

from gateway.cli.options import Insecure, Tls


def faults(
    locator: Annotated[str, typer.Option(metavar="HOST:PORT", help="The locator to ask.")] = "127.0.0.1:50051",
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON; with --follow, one object a line.")] = False,
    follow: Annotated[
        bool, typer.Option("--follow", help="Then print each new, revised or withdrawn fault until interrupted.")
    ] = False,
    tls: Tls = None,
    insecure: Insecure = False,
) -> None:
    """List the faults and relay checks that a locator knows, oldest first."""
    from gateway.cli.fault_tables import show_change, show_faults, show_json_line
    from gateway.client import LocatorClient

    with LocatorClient(locator, tls=tls, insecure=insecure) as client:
        known, cursor = client.snapshot()
        checks = client.relay_checks()
        if follow and as_json:
            show_json_line(known, checks)
        else:
            show_faults(known, checks, as_json=as_json)
        if follow:
            for change in client.follow(cursor, relay_checks=True):
                show_change(change, as_json=as_json)

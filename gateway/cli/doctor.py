"""`bayward doctor`."""

from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.options import Insecure, Tls
from gateway.cli.terminal import print_json
from gateway.runtime.errors import InputError
from gateway.runtime.text import printable
from gateway.security.access import Access


def doctor(
    grid: Annotated[Path | None, typer.Option(metavar="FILE", help="The grid file.")] = None,
    station: Annotated[str | None, typer.Option(metavar="NAME", help="This gateway's station.")] = None,
    interface: Annotated[
        list[str] | None, typer.Option(metavar="IF", help="A process-bus interface. Repeat it for more.")
    ] = None,
    data: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder for the outbox and the records.")] = None,
    locator: Annotated[
        list[str] | None, typer.Option(metavar="HOST:PORT", help="A locator to try. Repeat it or use commas.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    tls: Tls = None,
    insecure: Insecure = False,
) -> None:
    """Check that this machine is fit to run a gateway, and say what to do where it is not.

    Give it the gateway's options, and run it as the gateway's user. A check whose option is missing is skipped. It
    changes nothing, and contacts only the locators that it is given.
    """
    from gateway.cli import doctor_checks as checks
    from gateway.config.reader import read_grid

    if grid is not None and station is None:
        raise InputError("--grid needs --station")
    access, interfaces = Access(tls, insecure), list(dict.fromkeys(interface or ()))
    addresses = [part.strip() for each in locator or () for part in each.split(",") if part.strip()]
    ring = checks.skipped("ring", "--grid and --station")
    if grid is not None and station is not None:
        model = read_grid(grid)
        station = model.station(station).name
        ring = checks.ring(model.station(station), model.frequency_hz, len(interfaces))
    findings = [
        checks.rights(),
        *([checks.interface(name) for name in interfaces] or [checks.skipped("interface", "--interface")]),
        ring,
        checks.time_source(),
        checks.disk(data) if data else checks.skipped("disk", "--data"),
        checks.certificates(access, station) if tls else checks.skipped("certificates", "--tls"),
        *([checks.locator(each, access, station) for each in addresses] or [checks.skipped("locator", "--locator")]),
    ]
    if as_json:
        print_json({"checks": [finding._asdict() for finding in findings]})
        return
    for finding in findings:
        print(f"{finding.result:<8} {finding.check:<13} {printable(finding.found)}")
        if finding.remedy:
            print(f"{'':<22} To do: {printable(finding.remedy)}")

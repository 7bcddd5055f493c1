"""`bayward status`."""

from typing import Annotated

import typer

from gateway.cli.options import Insecure, Tls
from gateway.cli.terminal import print_json, print_table


def status(
    locator: Annotated[str, typer.Option(metavar="HOST:PORT", help="The locator to ask.")] = "127.0.0.1:50051",
    station: Annotated[str, typer.Option(metavar="NAME", help="Show only this station.", show_default=False)] = "",
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    tls: Tls = None,
    insecure: Insecure = False,
) -> None:
    """Show every gateway and bay of a locator's grid, with its condition and its problems."""
    from bayward.v1.fault_service_pb2 import CONDITION_HEALTHY, Condition
    from gateway.client import LocatorClient
    from gateway.wire.json_form import json_of

    with LocatorClient(locator, tls=tls, insecure=insecure) as client:
        health = client.health(station)
    if as_json:
        print_json(json_of(health))
        return

    words = {number: name.removeprefix("CONDITION_").replace("_", " ").lower() for name, number in Condition.items()}
    gateways: list[list[object]] = []
    bays: list[list[object]] = []
    for gateway in health.gateways:
        row: list[object] = [gateway.station, words.get(gateway.condition), gateway.version, None, None]
        if gateway.HasField("last_heard_time"):
            row[3:] = f"{gateway.last_heard_time.ToDatetime():%Y-%m-%d %H:%M:%S}", gateway.heartbeat.outbox_depth
        gateways += _rows(row, list(gateway.problems))
    for bay in health.bays:
        bays += _rows([bay.station, bay.bay, bay.line, words.get(bay.condition)], list(bay.problems))
    print_table("Gateways", ("Station", "Condition", "Version", "Last heard (UTC)", "Outbox", "Problems"), gateways)
    print_table("Bays", ("Station", "Bay", "Line", "Condition", "Problems"), bays)
    well = [sum(each.condition == CONDITION_HEALTHY for each in part) for part in (health.gateways, health.bays)]
    print(f"Healthy: {well[0]} of {len(health.gateways)} gateways, {well[1]} of {len(health.bays)} bays.")


def _rows(cells: list[object], problems: list[str]) -> list[list[object]]:
    """A row for each problem."""
    blanks: list[object] = [None] * len(cells)
    return [[*(blanks if index else cells), problem] for index, problem in enumerate(problems or [""])]

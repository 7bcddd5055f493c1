"""`bayward plan`."""

import csv
from collections import Counter
from dataclasses import asdict
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gateway.cli.terminal import print_json, print_table
from gateway.runtime.errors import InputError
from gateway.runtime.text import clean_name, printable, quoted, suggestion

if TYPE_CHECKING:
    from analytics.network import Network
    from gateway.config.grid import Grid

MOST_STATIONS = 500
MOST_LINE_KM = 60_000
_WAVE_RATE_HZ = 96_000
_CAUSES = {
    "unseen": "reaches no recorder",
    "one_end": "looks like a fault at {}",
    "look_alike": "gives the same times as a place on {}",
}


def plan(
    grid: Annotated[Path, typer.Option(metavar="FILE", help="The grid file.")],
    recorders: Annotated[
        str | None,
        typer.Option(
            metavar="A,B,C", help="The given set. By default, stations with a wave recorder or 96 kHz stream."
        ),
    ] = None,
    keep: Annotated[bool, typer.Option("--keep", help="Keep the given set, and add to it.")] = False,
    range_km: Annotated[float | None, typer.Option(metavar="KM", help="How far a front can be detected.")] = None,
    survive_loss: Annotated[bool, typer.Option("--survive-loss", help="Allow for the loss of one recorder.")] = False,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="When to stop seeking the fewest.")] = 30,
    json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Place travelling-wave recorders, and list the stretches that a given set cannot locate."""
    from analytics.wide_area.coverage import unlocatable
    from analytics.wide_area.optimum import place_optimally
    from analytics.wide_area.rules import place_by_rules
    from gateway.config.reader import read_grid

    for flag, value in (("--range-km", range_km), ("--time-limit", time_limit)):
        if value is not None and not (isfinite(value) and value > 0):
            raise InputError(f"{flag} must be a number above zero, not {value:g}")
    model = read_grid(grid)
    network = model.network()
    total_km = sum(line.length_km for line in network.lines)
    if not 0 < len(network.stations) <= MOST_STATIONS or total_km > MOST_LINE_KM:
        raise InputError(
            f"{grid}: plan takes 2 to {MOST_STATIONS} stations and up to {MOST_LINE_KM} km of line, "
            f"but this grid has {len(network.stations)} and {total_km:.0f} km"
        )
    given = _installed(model) if recorders is None else _named(recorders, network)
    best = place_optimally(
        network, keep=given if keep else (), range_km=range_km, survive_loss=survive_loss, time_limit_s=time_limit
    )
    sets = {
        "given": given,
        "published_rules": place_by_rules(network, corrected=False),
        "corrected_rules": place_by_rules(network, corrected=True),
        "optimised": best.stations,
    }
    result: dict[str, Any] = {
        name: {"stations": stations, "unlocatable": [asdict(s) for s in unlocatable(network, stations, range_km)]}
        for name, stations in sets.items()
    }
    result["optimised"] |= {"proven_optimal": best.proven_optimal, "irreplaceable": best.irreplaceable}
    ends = {line.name: frozenset((line.from_station, line.to_station)) for line in network.lines}
    circuits = Counter(ends.values())
    parallel = [name for name, pair in ends.items() if circuits[pair] > 1]
    if json:
        print_json({"placements": result, "parallel_lines": parallel})
    else:
        _show(result, parallel)


def _installed(model: "Grid") -> tuple[str, ...]:
    return tuple(
        station.name
        for station in model.stations
        if any(b.wave_recorder or any(s.rate_hz == _WAVE_RATE_HZ for s in b.sampled_values) for b in station.bays)
    )


def _named(text: str, network: "Network") -> tuple[str, ...]:
    """Names between commas. One that holds a comma goes in double quotes."""
    try:
        fields = [field for row in csv.reader(text.splitlines(), skipinitialspace=True) for field in row]
    except csv.Error as error:
        raise InputError(f"--recorders: {error}") from None
    names = tuple(dict.fromkeys(filter(None, map(clean_name, fields))))
    stations = [name for name in network.stations if name not in network.junctions]
    for name in names:
        if name in network.junctions:
            raise InputError(f"--recorders: {quoted(name)} is a junction, which has no bay to hold a recorder")
        if name not in stations:
            raise InputError(f"--recorders: no line ends at a station named {quoted(name)}{suggestion(name, stations)}")
    return names


def _show(result: dict[str, Any], parallel: list[str]) -> None:
    print_table(
        "Recorders",
        ("Set", "Count", "Unlocatable, km", "Stations"),
        [
            (
                name.replace("_", " "),
                len(each["stations"]),
                round(sum(stretch["to_km"] - stretch["from_km"] for stretch in each["unlocatable"])),
                ", ".join(each["stations"]),
            )
            for name, each in result.items()
        ],
    )
    for name in ("given", "optimised"):
        rows = [
            (
                s["line"],
                round(s["from_km"]),
                round(s["to_km"]),
                _CAUSES[s["cause"]].format(", ".join(s["confused_with"])),
            )
            for s in result[name]["unlocatable"]
        ]
        if not result[name]["stations"]:
            print(f"The {name} set is empty, and locates nothing.")
        elif rows:
            print_table(f"What the {name} set cannot locate", ("Line", "From, km", "To, km", "A fault there"), rows)
        else:
            print(f"The {name} set locates faults on every line.")
    if not result["optimised"]["proven_optimal"]:
        print("The optimised set is not proven optimal: the search reached --time-limit.")
    if alone := result["optimised"]["irreplaceable"]:
        print(printable(f"No other station can back up these, so fit two recorders at each: {', '.join(alone)}."))
    if parallel:
        print(printable(f"Only a recorder on the circuit tells parallel lines apart: {', '.join(parallel)}."))

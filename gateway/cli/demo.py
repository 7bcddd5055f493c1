"""`bayward demo`: real gateway and locator processes on a simulated grid."""

import signal
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.cli.consent import say
from gateway.cli.terminal import announce_compiling, print_table
from gateway.runtime.text import printable

if TYPE_CHECKING:
    from bayward.v1.fault_pb2 import Fault
    from bayward.v1.relay_pb2 import RelayCheck
    from gateway.testset.demo.script import Outcome, RelayOutcome
    from gateway.testset.demo.services import Services

_LOCATOR_ANSWER_S = 10.0
_REPLAY_S = 600.0  # a first run on a small computer compiles for minutes
_SLOW_REPLAY_S = 8.0
_COLUMNS = ("Played", "True km", "Found", "Found km", "± km", "Error km", "Method", "Result")


def demo(
    serve: Annotated[
        bool, typer.Option("--serve", help="Keep running with web consoles and a fault every 15 s, until Ctrl-C.")
    ] = False,
) -> None:
    """Play faults on a simulated grid through real gateways and a locator, and show their answers beside the truth.

    One relay misoperates. The exit status is 1 unless every fault is found rightly and that relay alone is accused.
    Needs no root, and listens only on loopback.
    """
    from gateway.config.reader import read_grid
    from gateway.testset.demo import script
    from gateway.testset.demo.services import ServiceError, Services, free_address

    announce_compiling()
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, lambda number, _frame: sys.exit(128 + number))
    with tempfile.TemporaryDirectory(prefix="bayward-demo-") as name, Services(Path(name)) as services:
        folder, address = Path(name), free_address()
        grid_file = script.write_grid(folder)
        grid = read_grid(grid_file)
        if serve:
            from gateway.cli.demo_serve import keep_serving

            try:
                keep_serving(services, grid_file, grid, address)
            except ServiceError as error:
                say(str(error))
                raise typer.Exit(1) from error
            return
        say(f"Starting a locator on {address}.")
        services.start("locator", "locator", "--grid", grid_file, "--listen", address, "--data", folder / "locator")
        say(f"Simulating faults on a {grid.voltage_kv:g} kV grid of {len(grid.stations)} stations, as SV and GOOSE.")
        played = script.play_faults(grid, folder)
        try:
            faults, checks = _locate(services, grid_file, played.captures, address)
        except ServiceError as error:
            say(str(error))
            raise typer.Exit(1) from error

    outcomes = script.judge(grid, played.truth, faults)
    print(file=sys.stderr)
    print_table("Faults read from the locator over gRPC, beside the truth", _COLUMNS, map(_row, outcomes))
    print(f"{sum(not outcome.problem for outcome in outcomes)} of {len(played.truth)} faults located rightly.")
    relays = script.judge_relays(played.truth, checks)
    _show_relays(relays, len(checks))
    if any(outcome.problem for outcome in outcomes) or any(outcome.problem for outcome in relays):
        raise typer.Exit(1)


def _locate(
    services: "Services", grid_file: Path, captures: Mapping[str, Path], address: str
) -> "tuple[list[Fault], list[RelayCheck]]":
    from gateway.client import LocatorClient, LocatorError

    first, *others = captures
    # The first gateway runs alone, so that it alone compiles the kernels and the others find them cached.
    for stations in ([first], others):
        say(f"Replaying the process bus through a gateway at {' and at '.join(stations)}.")
        for station in stations:
            capture = captures[station]
            arguments = "--station", station, "--replay", capture, "--locator", address
            data = "--data", capture.with_suffix("")
            services.start(f"gateway at {station}", "gateway", "--grid", grid_file, *arguments, *data)
        for station in stations:
            _await_replay(services, f"gateway at {station}")
    # gRPC starts threads, so it is left until every child has been forked.
    with LocatorClient(address) as client:
        try:
            client.wait_until_ready(_LOCATOR_ANSWER_S)
            return client.faults(), client.relay_checks()
        except LocatorError as error:
            raise services.failure("locator", f"did not answer ({error})") from error


def _await_replay(services: "Services", name: str) -> None:
    started_s, explained = time.monotonic(), False
    while not services.has_finished(name, timeout_s=0.5):
        services.check_running("locator")
        waited_s = time.monotonic() - started_s
        if waited_s > _REPLAY_S:
            raise services.failure(name, f"did not finish in {_REPLAY_S:g} s")
        if waited_s > _SLOW_REPLAY_S and not explained:
            say(f"The {name} is still at work. A first run compiles its kernels, which can take a minute.")
            explained = True


def _show_relays(outcomes: "list[RelayOutcome]", checked: int) -> None:
    rows, sentences = [], []
    for outcome in outcomes:
        findings = list(outcome.check.findings) if outcome.check else []
        codes = ", ".join(finding.code for finding in findings)
        rows.append([outcome.bay, outcome.played or "-", codes or "-", outcome.problem or "caught"])
        sentences += [f"{outcome.bay}: {finding.text}" for finding in findings]
    print()
    print_table("Relay misoperations, beside the truth", ("Bay", "Played", "Found", "Result"), rows)
    accused = sum(not outcome.played for outcome in outcomes)
    print(*map(printable, sentences), f"{accused} of {checked} relay checks accused a healthy relay.", sep="\n")


def _row(outcome: "Outcome") -> list[str]:
    from gateway.testset.demo.script import type_name

    row = dict.fromkeys(_COLUMNS, "-")
    row["Result"] = outcome.problem or "ok"
    played = outcome.truth.fault if outcome.truth else None
    if played:
        row["Played"], row["True km"] = f"{played.fault_type} on {played.line}", f"{played.distance_km:.2f}"
    if (found := outcome.found) is not None:
        row["Found"], row["Method"] = f"{type_name(found)} on {found.line or '?'}", found.method or "-"
        if found.HasField("distance_km"):
            row["Found km"], row["± km"] = f"{found.distance_km:.2f}", f"{found.uncertainty_km:.2f}"
            if played and played.line == found.line:
                row["Error km"] = f"{found.distance_km - played.distance_km:+z.2f}"
    return list(row.values())

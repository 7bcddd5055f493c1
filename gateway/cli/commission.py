"""`bayward commission`: plays a plan of shots into a relay, and judges its answers."""

import signal
import time
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.cli.consent import NoSimulationBit, Yes, ask_to_send, say
from gateway.cli.terminal import announce_compiling, print_json, print_table
from gateway.runtime.errors import InputError

if TYPE_CHECKING:
    from gateway.testset.commissioning.plan import Expected, Plan
    from gateway.testset.commissioning.playing import Result

_COLUMNS = ("Shot", "Type", "Position %", "R ohm", "Expected", "Zone", "Operate ms", "Arrival ms", "Result", "Remark")
_VERDICTS = ("pass", "fail", "undecidable", "invalid")


def commission(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A YAML file that names the bay and lists the shots.")],
    grid: Annotated[Path, typer.Option(metavar="FILE", help="The grid file.")],
    interface: Annotated[str | None, typer.Option(metavar="IF", help="Send and listen here.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what each shot expects, and send nothing.")] = False,
    json: Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")] = False,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a new HTML report.")] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the table as a new CSV file.")] = None,
    no_simulation_bit: NoSimulationBit = False,
    yes: Yes = False,
) -> None:
    """Test a relay with a plan of shots. This trips the relay, so it asks first.

    The exit status is 0 if the plan was run, also if shots failed: --json tells that in `passed`.
    """
    if dry_run and (json or report or csv):
        raise InputError("--dry-run has no results for --json, --report or --csv")
    if not dry_run and interface is None:
        raise InputError("give --interface, or --dry-run to see what the plan expects")
    if report and csv and report.resolve() == csv.resolve():
        raise InputError("--report and --csv name the same file")
    for path in filter(None, (report, csv)):
        if path.exists():
            raise InputError(f"{path}: it exists already; remove it or choose another name")
        path.touch()  # to learn now, and not after the shots, that it cannot be written
        path.unlink()

    from gateway.config.reader import read_grid
    from gateway.testset.commissioning.plan import read_plan

    announce_compiling()
    prepared = read_plan(plan, read_grid(grid))
    if dry_run:
        rows = [_shot_cells(prepared, index) for index in range(len(prepared.shots))]
        print_table(f"Shots for {prepared.target.bay.name}", _COLUMNS[:5], rows)
        return
    results, stopped = _run(prepared, interface or "", simulated=not no_simulation_bit, yes=yes)
    counts: Counter[str] = Counter(result.verdict for result in results)
    passed = not (stopped or counts["fail"] or counts["invalid"]) and counts["pass"] > 0
    outcome = "Passed" if passed else "Failed" if counts["fail"] else "Not proven"
    summary = f"{outcome}: " + ", ".join(f"{counts[verdict]} {verdict}" for verdict in _VERDICTS)
    if not_run := len(prepared.shots) - len(results):
        summary += f", {not_run} not run"
    rows = [_row(prepared, index, result) for index, result in enumerate(results)]
    title = f"Relay test of {prepared.target.bay.name}"
    if csv:
        from gateway.reports.csv_text import csv_text

        csv.write_text(csv_text(_COLUMNS, rows), encoding="utf-8", newline="")
    if report:
        facts = {"Result": summary, "Plan": str(plan), "Grid file": str(grid), "Interface": interface or ""}
        facts |= _facts(prepared, results) | {"Simulation bit": "off" if no_simulation_bit else "set"}
        report.write_text(_html(title, prepared, results, facts), encoding="utf-8")
    if json:
        shots = [_as_json(result) for result in results]
        tally = {verdict: counts[verdict] for verdict in _VERDICTS} | {"not_run": not_run}
        print_json({"version": 1, "bay": prepared.target.bay.name, "passed": passed, "summary": tally, "shots": shots})
    else:
        print_table(title, _COLUMNS, rows)
        print(f"{summary}.")
    if stopped:
        raise stopped


def _run(plan: "Plan", interface: str, *, simulated: bool, yes: bool) -> "tuple[list[Result], BaseException | None]":
    """The results so far, and what cut the run short if anything did."""
    from gateway.bus.capture.live import LiveCapture
    from gateway.testset.commissioning.playing import Commissioning
    from gateway.testset.devices.ethernet import Link
    from gateway.testset.sending import Sender, punctual

    results: list[Result] = []
    with Sender(interface) as sender:
        seconds = 1 + sum(shot.duration_s + plan.config.pause_ms / 1e3 + 0.2 for shot in plan.shots)
        what = f"{len(plan.shots)} faults with load between them, for about {seconds:.0f} s"
        ask_to_send(plan.target, interface, what, simulated=simulated, yes=yes)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with LiveCapture([interface]) as capture:
            run = Commissioning(plan, capture, sender, Link(simulated=simulated, source_mac=sender.mac))
            run.await_relay()
            try:
                with punctual():
                    for result in run.run():
                        results.append(result)
                        say(f"Shot {len(results)} of {len(plan.shots)}: {result.verdict}. {result.remark}".strip())
            except (KeyboardInterrupt, InputError) as error:
                return results, error
    return results, None


def _html(title: str, plan: "Plan", results: "list[Result]", facts: dict[str, str]) -> str:
    """Its table knows only pass and fail. So undecidable shots stand above it, and an unproven one is no pass."""
    from gateway.reports.html import test_report

    rows, passed, facts = [], [], dict(facts)
    for index, result in enumerate(results):
        row = ["" if cell is None else cell for cell in _row(plan, index, result)]
        if result.verdict == "undecidable":
            name, kind, percent, ohm, expected, *_ = row
            did = "no trip" if result.seen.operate_s is None else f"tripped after {_ms(result.seen.operate_s)} ms"
            text = f"{kind} at {percent} % through {ohm} ohm: {did}; expected {expected}"
            facts[f"Shot {index + 1}, undecidable"] = f"{name}. {text}" if result.shot.config.name else text
        else:
            rows.append(row)
            passed.append(result.verdict == "pass")
    for index in range(len(results), len(plan.shots)):
        rows.append([*_shot_cells(plan, index), "", "", "", "not run", "The run was stopped."])
        passed.append(False)
    return test_report(title, _COLUMNS, rows, passed, facts)


def _expected_text(expected: "Expected") -> str:
    from gateway.testset.commissioning.verdict import zone_text

    if not (expected.zones or expected.must_trip):
        return "no trip"
    who = zone_text(expected.zones, "or") if expected.zones else "trip"
    text = f"{who}, {1e3 * expected.min_s:g} to {1e3 * expected.max_s:g} ms"
    return text + ("" if expected.must_trip else ", or no trip") + " (edge)" * expected.on_edge


def _shot_cells(plan: "Plan", index: int) -> list[object]:
    shot = plan.shots[index]
    config = shot.config
    numbers = (
        int(value) if value == int(value) else value for value in (config.position_percent, config.resistance_ohm)
    )
    return [config.name or index + 1, config.type.upper(), *numbers, _expected_text(shot.expected)]


def _row(plan: "Plan", index: int, result: "Result") -> list[object]:
    seen = result.seen
    remark = result.remark + f" Played {result.attempts} times." * (result.attempts > 1)
    times = _ms(seen.operate_s), _ms(seen.arrival_s)
    return [*_shot_cells(plan, index), ", ".join(map(str, seen.zones)), *times, result.verdict, remark.strip()]


def _ms(seconds: float | None) -> float | None:
    return None if seconds is None else round(1e3 * seconds, 1)


def _time(time_ns: int) -> str:
    return f"{datetime.fromtimestamp(time_ns / 1e9, UTC):%Y-%m-%dT%H:%M:%S.%fZ}"


def _facts(plan: "Plan", results: "list[Result]") -> dict[str, str]:
    from importlib.metadata import version

    bay, config = plan.target.bay, plan.config
    lag_ms = _ms(max((result.seen.lag_s for result in results), default=0))
    return {
        "Station": plan.target.station,
        "Line": bay.line,
        "First shot": _time(results[0].inception_ns if results else time.time_ns()),
        "Sampled Values": f"{', '.join(each.sv_id for each in bay.sampled_values)} at {plan.target.rate_hz} Hz",
        "GOOSE": ", ".join(block.gocb_ref for block in bay.goose),
        "Operate times": f"From inception to the trip's GOOSE {config.timed_by}",
        "Sender's worst lag": f"{lag_ms} ms; the limit is {config.max_lag_ms:g} ms",
        "Test set": f"Bayward {version('bayward')}",
    }


def _as_json(result: "Result") -> dict[str, object]:
    config, expected, seen = result.shot.config, result.shot.expected, result.seen
    trips = expected.must_trip or bool(expected.zones)
    limits = {"min_ms": _ms(expected.min_s if trips else None), "max_ms": _ms(expected.max_s if trips else None)}
    return {
        "name": config.name,
        "type": config.type.upper(),
        "position_percent": config.position_percent,
        "resistance_ohm": config.resistance_ohm,
        "time": _time(result.inception_ns),
        "expected": {"zones": expected.zones, "must_trip": expected.must_trip, **limits},
        "zones": seen.zones,
        "operate_ms": _ms(seen.operate_s),
        "arrival_ms": _ms(seen.arrival_s),
        "sender_lag_ms": _ms(seen.lag_s),
        "attempts": result.attempts,
        "result": result.verdict,
        "remark": result.remark,
    }

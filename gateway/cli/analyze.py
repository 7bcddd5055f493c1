"""`bayward analyze`."""

from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.terminal import announce_compiling, progress


def analyze(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="[BAY=]FILE...",
            help="Captures and COMTRADE records. BAY= binds a file to one bay.",
            show_default=False,
        ),
    ],
    grid: Annotated[Path, typer.Option(metavar="FILE", help="The grid file.")],
    json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    test_mode: Annotated[
        bool, typer.Option("--test-mode", help="Follow frames that have the simulation bit, and test-quality data.")
    ] = False,
) -> None:
    """Find and locate the faults in files, as gateways and a locator would."""
    import structlog

    from bayward.v1.report_pb2 import BayReport
    from gateway.cli.fault_tables import show_faults
    from gateway.config.reader import read_grid
    from gateway.edge.offline import reports_in_capture, reports_in_records, sort_inputs
    from gateway.locator.faults import faults_from
    from gateway.locator.relay_checks import relay_checks_of

    announce_compiling()
    log, model = structlog.get_logger(), read_grid(grid)
    every_bay = [bay for station in model.stations for bay in station.bays]
    captures, records = sort_inputs([(model.bay(bay)[1] if bay else None, path) for bay, path in map(_split, files)])
    reports: dict[str, BayReport] = {}
    for bay, path in captures:
        bays = [bay] if bay else every_bay
        with progress(path.name, path.stat().st_size) as advance:
            found, warnings = reports_in_capture(path, model, bays, advance, test_mode=test_mode)
        for warning in warnings:
            log.warning(warning, file=str(path))
        reports |= {report.report_id: report for report in found}
    reports |= {report.report_id: report for report in reports_in_records(records, model, list(reports.values()))}
    faults = faults_from(list(reports.values()), model)
    show_faults(faults, relay_checks_of(reports.values(), faults), as_json=json)


def _split(argument: str) -> tuple[str, Path]:
    """A bay's name and a path may both hold `=`, so the cut is made where a file exists."""
    cuts = [("", argument)] + [(argument[:at], argument[at + 1 :]) for at, mark in enumerate(argument) if mark == "="]
    bay, path = next((cut for cut in cuts if Path(cut[1]).exists()), cuts[min(len(cuts) - 1, 1)])
    return bay, Path(path)

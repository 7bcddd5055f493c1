"""`bayward analyze`."""

from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.terminal import announce_compiling, progress
from gateway.errors import InputError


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
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a printable HTML report, with the waveforms.")
    ] = None,
    test_mode: Annotated[
        bool, typer.Option("--test-mode", help="Follow frames that have the simulation bit, and test-quality data.")
    ] = False,
) -> None:
    """Find and locate the faults in files, as gateways and a locator would."""
    import structlog

    from bayward.v1.report_pb2 import BayReport
    from gateway.cli.fault_tables import show_faults
    from gateway.config.reader import read_grid
    from gateway.edge.offline import Waveforms, reports_in_capture, reports_in_records, sort_inputs
    from gateway.locator.faults import faults_from
    from gateway.locator.relay_checks import relay_checks_of

    if report is not None:
        _check_destination(report)
    announce_compiling()
    log, model = structlog.get_logger(), read_grid(grid)
    every_bay = [bay for station in model.stations for bay in station.bays]
    captures, records = sort_inputs([(model.bay(bay)[1] if bay else None, path) for bay, path in map(_split, files)])
    reports: dict[str, BayReport] = {}
    waveforms: Waveforms | None = None if report is None else {}
    for bay, path in captures:
        bays = [bay] if bay else every_bay
        with progress(path.name, path.stat().st_size) as advance:
            found, warnings = reports_in_capture(path, model, bays, advance, test_mode=test_mode, waveforms=waveforms)
        for warning in warnings:
            log.warning(warning, file=str(path))
        reports |= {each.report_id: each for each in found}
    reports |= {each.report_id: each for each in reports_in_records(records, model, list(reports.values()), waveforms)}
    faults = faults_from(list(reports.values()), model)
    show_faults(faults, relay_checks_of(reports.values(), faults), as_json=json)
    if report is not None:
        from gateway.reports.html import fault_report

        page = fault_report(model, faults, list(reports.values()), waveforms or {})
        try:
            report.write_text(page, encoding="utf-8")
        except OSError as error:
            raise InputError(f"{report}: cannot write the report: {error.strerror}") from error


def _check_destination(path: Path) -> None:
    """Fail before the analysis. `--report *.pcap` must not destroy the first capture."""
    try:
        if path.is_dir() or not path.parent.is_dir():
            cause = "it is a folder" if path.is_dir() else "its folder does not exist"
            raise InputError(f"{path}: cannot write the report: {cause}")
        if path.is_file() and path.stat().st_size and path.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"{path}: the report would overwrite this file. Give --report a name that ends in .html")
    except OSError as error:
        raise InputError(f"{path}: cannot write the report: {error.strerror}") from error


def _split(argument: str) -> tuple[str, Path]:
    """A bay's name and a path may both hold `=`, so the cut is made where a file exists."""
    cuts = [("", argument)] + [(argument[:at], argument[at + 1 :]) for at, mark in enumerate(argument) if mark == "="]
    bay, path = next((cut for cut in cuts if Path(cut[1]).exists()), cuts[min(len(cuts) - 1, 1)])
    return bay, Path(path)

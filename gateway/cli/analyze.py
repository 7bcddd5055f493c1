"""`bayward analyze`."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.terminal import announce_compiling, progress
from gateway.runtime.errors import InputError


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

    from gateway.cli.fault_tables import show_faults
    from gateway.offline.analysis import analyse_files
    from gateway.offline.bay_reports import Waveforms

    if report is not None:
        _check_destination(report)
    announce_compiling()
    # The result holds the warnings, so on a terminal a log would only repeat them.
    log = None if sys.stderr.isatty() and not os.environ.get("BAYWARD_LOG") else structlog.get_logger()
    bound = [_split(each) for each in files]
    waveforms: Waveforms | None = None if report is None else {}
    found = analyse_files(grid, bound, log=log, test_mode=test_mode, progress=progress, waveforms=waveforms)
    show_faults(found.faults, found.relay_checks, found.warnings, as_json=json)
    if report is not None:
        from gateway.reports.html import fault_report

        page = fault_report(found.grid, found.faults, found.reports, waveforms or {}, warnings=found.warnings)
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

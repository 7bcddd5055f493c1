"""Gateways and a locator in one process, on recorded files."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import NamedTuple

from structlog.typing import FilteringBoundLogger

from bayward.v1.fault_pb2 import Fault
from bayward.v1.relay_pb2 import RelayCheck
from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import Grid
from gateway.locator.solving.faults import faults_from
from gateway.locator.solving.relay_checks import relay_checks_of
from gateway.offline.bay_reports import Waveforms, reports_in_capture, reports_in_records, sort_inputs

Progress = Callable[[str, float], AbstractContextManager[Callable[[float], None]]]  # from a name and a size in bytes


class Results(NamedTuple):
    faults: list[Fault]
    relay_checks: list[RelayCheck]
    reports: list[BayReport]


def analyse_files(
    grid: Grid,
    files: Sequence[tuple[str, Path]],
    log: FilteringBoundLogger,
    *,
    test_mode: bool = False,
    progress: Progress = lambda name, size: nullcontext(lambda done: None),
    waveforms: Waveforms | None = None,
) -> Results:
    """Each file comes with the name of the bay that it is bound to, or an empty one."""
    every_bay = [bay for station in grid.stations for bay in station.bays]
    captures, records = sort_inputs([(grid.bay(bay)[1] if bay else None, path) for bay, path in files])
    by_id: dict[str, BayReport] = {}
    for bay, path in captures:
        bays = [bay] if bay else every_bay
        with progress(path.name, path.stat().st_size) as advance:
            found, warnings = reports_in_capture(path, grid, bays, advance, test_mode=test_mode, waveforms=waveforms)
        for warning in warnings:
            log.warning(warning, file=str(path))
        by_id |= {each.report_id: each for each in found}
    by_id |= {each.report_id: each for each in reports_in_records(records, grid, list(by_id.values()), waveforms, log)}
    reports = list(by_id.values())
    faults = faults_from(reports, grid)
    return Results(faults, relay_checks_of(reports, faults), reports)

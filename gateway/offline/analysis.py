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
from gateway.config.reader import read_grid
from gateway.edge.devices.imported import Imported
from gateway.locator.solving.faults import faults_from
from gateway.locator.solving.relay_checks import relay_checks_of
from gateway.offline.bay_reports import Waveforms, reports_in_capture, reports_in_records, sort_inputs

Progress = Callable[[str, float], AbstractContextManager[Callable[[float], None]]]  # from a name and a size in bytes


class Results(NamedTuple):
    grid: Grid
    faults: list[Fault]
    relay_checks: list[RelayCheck]
    reports: list[BayReport]
    warnings: list[str]


def analyse_files(
    grid_file: Path,
    files: Sequence[tuple[str, Path]],
    *,
    log: FilteringBoundLogger | None = None,
    test_mode: bool = False,
    progress: Progress = lambda name, size: nullcontext(lambda done: None),
    waveforms: Waveforms | None = None,
) -> Results:
    """Each file comes with the name of the bay that it is bound to, or an empty one."""
    warnings: list[str] = []

    def warn(subject: object, text: str) -> None:
        warnings.append(f"{subject}: {text}")
        if log:
            log.warning(text, **{"file" if isinstance(subject, Path) else "bay": str(subject)})

    def mapped(path: Path, imported: Imported) -> None:
        if log:
            log.info("channels", file=str(path), bay=imported.recording.bay.name, **imported.channels)

    grid = read_grid(grid_file, lambda text: warn(grid_file, text))
    every_bay = [bay for station in grid.stations for bay in station.bays]
    captures, records = sort_inputs([(grid.bay(bay)[1] if bay else None, path) for bay, path in files])
    by_id: dict[str, BayReport] = {}
    for bay, path in captures:
        bays = [bay] if bay else every_bay
        with progress(path.name, path.stat().st_size) as advance:
            found, doubts = reports_in_capture(path, grid, bays, advance, test_mode=test_mode, waveforms=waveforms)
        for doubt in doubts:
            warn(path, doubt)
        by_id |= {each.report_id: each for each in found}
    found = reports_in_records(records, grid, list(by_id.values()), waveforms, warn, mapped)
    by_id |= {each.report_id: each for each in found}
    reports = list(by_id.values())
    faults = faults_from(reports, grid)
    return Results(grid, faults, relay_checks_of(reports, faults), reports, warnings)

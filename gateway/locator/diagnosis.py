"""The section diagnosis of one event, from the bays' reports."""

from collections.abc import Collection, Sequence

from bayward.v1.diagnosis_pb2 import Diagnosis
from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import Grid


def diagnose_event(
    reports: Sequence[BayReport],
    grid: Grid,
    start_ns: int,
    end_ns: int,
    *,
    faulted_lines: Collection[str] = (),
    healthy_lines: Collection[str] = (),
    fault_seen: bool | None = None,
) -> Diagnosis | None:
    """Not built yet: finds nothing."""
    return None


def alarm_times_ns(report: BayReport, grid: Grid) -> list[int]:
    """Not built yet: finds nothing."""
    return []

"""Has `analytics.location` solve reports as they come off the wire, and writes its results as messages."""

import hashlib
import time
from collections.abc import Mapping, Sequence

from analytics.location import LocatedFault, Memo, PowerSystem, locate_faults, related_span_ns
from analytics.report import Report
from bayward.v1.fault_pb2 import Fault
from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import Grid
from gateway.config.settings import budget_of, methods_of, sensitivity_of
from gateway.config.switchgear.protection import protection_of
from gateway.locator.solving.approaches import add_approaches
from gateway.locator.solving.relay_checks import check_against
from gateway.locator.solving.towers import add_towers
from gateway.wire.faults import fault_message
from gateway.wire.reports import report_of


def faults_from(reports: Sequence[BayReport], grid: Grid, memo: Memo | None = None) -> list[Fault]:
    """Everything but `revision` and `withdrawn` is filled in. A `memo` that is kept makes the next call quicker."""
    memo = memo or Memo()
    memo.begin(grid, time.monotonic())
    # Equal messages become one object, which is how the memo knows what it has solved before.
    messages = {memo.get(each.SerializeToString(), report_of, each, grid.frequency_hz): each for each in reports}
    located = locate_faults(list(messages), memo.get(None, power_system_of, grid), memo)
    return [_completed(fault, messages, grid) for fault in located]


def span_ns(report: BayReport) -> tuple[int, int]:
    """The UTC times between which another report could bear on this one."""
    return related_span_ns(report_of(report, nominal_hz=0.0))  # the span does not depend on the frequency


def power_system_of(grid: Grid) -> PowerSystem:
    return PowerSystem(
        grid.network(),
        {bay.name: sensitivity_of(grid, bay) for station in grid.stations for bay in station.bays},
        protection_of(grid),
        budget_of(grid),
        {line.name: budget_of(grid, line.name) for line in grid.lines if line.uncertainty.model_fields_set},
        methods_of(grid),
    )


def _completed(located: LocatedFault, messages: Mapping[Report, BayReport], grid: Grid) -> Fault:
    """The fault's message, with its id and with what only the grid file can add: towers and the relays' reach."""
    fault = fault_message(located)
    digest = hashlib.sha256(repr((fault.line, *located.origin)).encode()).hexdigest()
    fault.fault_id = f"{fault.time.ToDatetime():%Y%m%d-%H%M%S}-{digest[:8]}"
    add_approaches(fault, grid.network())
    if located.position:
        add_towers(fault, grid.line(fault.line).towers)
    for report in sorted(located.reports, key=lambda report: report.bay):
        if messages[report].HasField("relay_check"):
            fault.relay_checks.append(check_against(fault, messages[report], grid, located.reports))
    return fault

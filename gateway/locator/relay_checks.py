"""The relay checks that clients see: each gateway's verdict, with what the located fault adds to it."""

from collections.abc import Iterable

from bayward.v1.fault_pb2 import Fault
from bayward.v1.relay_pb2 import RelayCheck
from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import Grid


def brief_check(report: BayReport) -> RelayCheck:
    check = RelayCheck()
    check.CopyFrom(report.relay_check)
    check.ClearField("detail")
    # The locator has checked these in the report, and trusts nothing else to say whose verdict it is.
    check.report_id, check.station, check.bay, check.line = report.report_id, report.station, report.bay, report.line
    return check


def relay_checks_of(reports: Iterable[BayReport], faults: Iterable[Fault]) -> list[RelayCheck]:
    """One for each report that has a verdict."""
    amended: dict[str, RelayCheck] = {}
    for check in (check for fault in faults for check in fault.relay_checks):
        amended[check.report_id] = max(amended.get(check.report_id, check), check, key=lambda each: len(each.findings))
    return [
        amended.get(report.report_id) or brief_check(report) for report in reports if report.HasField("relay_check")
    ]


def check_against(fault: Fault, report: BayReport, grid: Grid) -> RelayCheck:
    return brief_check(report)

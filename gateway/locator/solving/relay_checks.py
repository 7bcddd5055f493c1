"""The relay checks that clients see: each gateway's verdict, with what the located fault adds to it."""

from collections.abc import Iterable
from itertools import dropwhile, takewhile

from analytics.location.grouping import SAME_INSTANT_NS
from analytics.network import Line, Network
from analytics.relay.infeed import Route, feed_of, route_to
from analytics.relay.protected_line import protected_line
from analytics.relay.reach_check import check_reach
from analytics.report import Report
from analytics.waveform import NS_PER_S
from bayward.v1.common_pb2 import FAULT_TYPE_AG, FAULT_TYPE_BG, FAULT_TYPE_CG
from bayward.v1.fault_pb2 import Fault
from bayward.v1.relay_pb2 import VERDICT_CORRECT, VERDICT_SUSPECT, RelayCheck
from bayward.v1.report_pb2 import STAGE_KIND_FAULT, BayReport
from gateway.config.grid import Grid
from gateway.wire.messages import FAULT_TYPES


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


def _route(fault: Fault, station: str, line: Line, network: Network, reports: Iterable[Report]) -> Route:
    zone, feeds = network.zone_of(fault.line), {}
    fault_type = next((kind for kind, code in FAULT_TYPES.items() if code == fault.fault_type), None)
    terminals = {(leg.name, end) for leg, end in zone.terminals}
    for report in reports:
        inception_ns = fault.time.ToNanoseconds() - report.clock_correction_ns
        in_zone = (report.line, report.station) in terminals
        if fault_type and in_zone and (feed := feed_of(report.disturbance, inception_ns, fault_type, line)):
            feeds[report.station] = feed
    return route_to(zone, station, network.line(fault.line), feeds)


def check_against(fault: Fault, report: BayReport, grid: Grid, reports: Iterable[Report] = ()) -> RelayCheck:
    """The report's verdict, made suspect if the zone that operated does not suit the located distance.

    `reports` are all of the fault's, which show what each terminal fed into it.
    """
    check, relay, network = brief_check(report), grid.bay(report.bay)[1].relay, grid.network()
    stage = next((stage for stage in report.stages if stage.kind == STAGE_KIND_FAULT), None)
    located = fault.HasField("distance_km") and report.line in (leg.name for leg in network.zone_of(fault.line).legs)
    # One end's own distance shares the relay's instruments, and a later fault in the report is not the one judged.
    independent = any(each.method == fault.method and set(each.bays) != {report.bay} for each in fault.estimates)
    if not (relay and stage and located and independent and check.verdict == VERDICT_CORRECT):
        return check
    if abs(stage.start_ns + report.clock_correction_ns - fault.time.ToNanoseconds()) > SAME_INSTANT_NS:
        return check
    if check.HasField("operate_ms") and not check.HasField("operated_zone"):
        return check
    seen = protected_line(network, network.line(report.line).seen_from(report.station))
    route, faulted = _route(fault, report.station, seen, network, reports), network.line(fault.line)
    on_leg_km = fault.distance_km if route.legs[-1] == faulted else faulted.length_km - fault.distance_km
    fed = list(
        takewhile(lambda each: each.kind == STAGE_KIND_FAULT, dropwhile(lambda each: each != stage, report.stages))
    )
    finding = check_reach(
        relay.resolve(seen),
        seen,
        check.operated_zone if check.HasField("operated_zone") else None,
        route.before_km + on_leg_km,
        fault.uncertainty_km,
        fault.resistance_ohm if fault.HasField("resistance_ohm") else None,
        ground_loop=fault.fault_type in (FAULT_TYPE_AG, FAULT_TYPE_BG, FAULT_TYPE_CG),
        lasted_s=(fed[-1].end_ns - stage.start_ns) / NS_PER_S,
        route=route,
    )
    if finding:
        check.findings.add(code=finding.code, text=finding.text)
        check.verdict, check.summary = VERDICT_SUSPECT, finding.text
    return check

"""Wide-area location: the arrival times at all stations name the faulted line, even unrecorded, and bad clocks."""

from collections.abc import Sequence

from analytics.detection.classify import Direction
from analytics.estimate import Estimate
from analytics.impedance.two_ended import Zone
from analytics.location.line_evidence import LineEvidence
from analytics.location.system import PowerSystem
from analytics.location.wave_evidence import FAST_RATE_HZ, TWO_ENDED
from analytics.wide_area.arrivals import Arrival, WideAreaFix
from analytics.wide_area.fit import locate_wide_area
from analytics.wide_area.published import locate_first_pair

WIDE_AREA = "wide_area_wave"


def _arrivals(lines: Sequence[LineEvidence]) -> list[Arrival]:
    sharpest: dict[str, Arrival] = {}
    for event in (each for evidence in lines for each in evidence.events if each.synchronised):
        if (waves := event.waves) and not waves.first.weak and waves.rate_hz >= FAST_RATE_HZ:
            report, tag = event.report, waves.first
            from_line = None if tag.direction is None else tag.direction is Direction.FORWARD
            if report.bay not in sharpest or tag.sigma_ns < sharpest[report.bay].sigma_ns:
                sharpest[report.bay] = Arrival(
                    report.bay, report.station, report.line, tag.time_ns, tag.sigma_ns, from_line
                )
    return list(sharpest.values())


def _was_open(evidence: LineEvidence) -> bool:
    traces = (trace for event in evidence.events for trace in event.report.signals)
    return any(trace.name == "breaker_closed" and trace.initial is False for trace in traces)


def lines_known_as(zone: Zone, lines: Sequence[LineEvidence]) -> set[str]:
    return {evidence.line.name for evidence in lines if evidence.certain and evidence.zone is zone}


def fit_network(lines: Sequence[LineEvidence], system: PowerSystem) -> WideAreaFix | None:
    """Fit the arrival times, on the lines that phasors have not ruled out. `lines` hold no wave evidence yet."""
    arrivals, network = _arrivals(lines), system.network
    stations = {arrival.station for arrival in arrivals}
    proven = lines_known_as(Zone.INTERNAL, lines)
    one_line = len(stations) == 2 and len({arrival.line for arrival in arrivals}) == 1
    # The fit assumes a single fault. With only one line's two ends, it adds nothing to two-ended wave location.
    if len(stations) < 2 or one_line or len(proven) > 1 or not any(evidence.may_be_fault for evidence in lines):
        return None
    if system.methods.wide_area == "published":
        return locate_first_pair(network, arrivals, system.budget)
    cleared = lines_known_as(Zone.EXTERNAL, lines)
    return locate_wide_area(
        network,
        arrivals,
        system.budget,
        out_of_service=frozenset(evidence.line.name for evidence in lines if _was_open(evidence)) - proven,
        only_lines=proven or ({line.name for line in network.lines} - cleared if cleared else None),
    )


def add_network_fix(lines: list[LineEvidence], fix: WideAreaFix, system: PowerSystem, proven: set[str]) -> None:
    """Put the fit's answer on its line. It overrules other lines' fronts, but not the phasors of `proven` lines."""
    if fix.line is None or (proven and fix.line not in proven):
        return
    faulted = next((evidence for evidence in lines if evidence.line.name == fix.line), None)
    if faulted is None:
        lines.append(faulted := LineEvidence(system.network.line(fix.line), []))
    for evidence in lines:
        if evidence.zone is Zone.INTERNAL and evidence is not faulted:
            evidence.zone, evidence.certain = Zone.UNKNOWN, False
    faulted.zone, faulted.certain = Zone.INTERNAL, True
    if fix.distance_km is not None and fix.uncertainty_km is not None:
        # Dispersion makes distant arrivals slightly late, so prefer the line's own two ends if they are as precise.
        own = [each for each in faulted.estimates if each.method == TWO_ENDED and not each.set_aside]
        reason = (
            "The line's own ends timed the fronts." if own and own[0].uncertainty_km < 3 * fix.uncertainty_km else ""
        )
        found = (fix.distance_km, fix.uncertainty_km, fix.bays)
        faulted.estimates.append(Estimate(WIDE_AREA, *found, set_aside=reason, by_waves=True, needs_common_clock=True))

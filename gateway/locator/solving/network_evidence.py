"""What the fronts at all stations together say: the faulted line even where it has no recorder, and bad clocks."""

from collections.abc import Sequence

from analytics.detection.classify import Direction
from analytics.impedance.two_ended import Zone
from analytics.location.estimate import Estimate
from analytics.wide_area.arrivals import Arrival, WideAreaFix
from analytics.wide_area.fit import locate_wide_area
from analytics.wide_area.published import locate_first_pair
from bayward.v1.report_pb2 import SIGNAL_STATE_OFF
from gateway.config.grid import Grid
from gateway.config.settings import budget_of
from gateway.locator.solving.evidence import LineEvidence
from gateway.locator.solving.wave_evidence import FAST_RATE_HZ, TWO_ENDED

WIDE_AREA = "wide_area_wave"


def _arrivals(lines: Sequence[LineEvidence]) -> list[Arrival]:
    sharpest: dict[str, Arrival] = {}
    for sighting in (each for evidence in lines for each in evidence.sightings if each.synchronised):
        if (waves := sighting.waves) and not waves.first.weak and waves.rate_hz >= FAST_RATE_HZ:
            report, tag = sighting.report, waves.first
            from_line = None if tag.direction is None else tag.direction is Direction.FORWARD
            if report.bay not in sharpest or tag.sigma_ns < sharpest[report.bay].sigma_ns:
                sharpest[report.bay] = Arrival(
                    report.bay, report.station, report.line, tag.time_ns, tag.sigma_ns, from_line
                )
    return list(sharpest.values())


def _was_open(evidence: LineEvidence) -> bool:
    traces = (trace for sighting in evidence.sightings for trace in sighting.report.signals)
    return any(trace.name == "breaker_closed" and trace.initial == SIGNAL_STATE_OFF for trace in traces)


def lines_known_as(zone: Zone, lines: Sequence[LineEvidence]) -> set[str]:
    return {evidence.line.name for evidence in lines if evidence.certain and evidence.zone is zone}


def fit_network(lines: Sequence[LineEvidence], grid: Grid) -> WideAreaFix | None:
    """Fit the arrivals, on the lines that phasors leave possible. `lines` hold no wave evidence yet."""
    arrivals, network = _arrivals(lines), grid.network()
    stations = {arrival.station for arrival in arrivals}
    proven = lines_known_as(Zone.INTERNAL, lines)
    one_line = len(stations) == 2 and len({arrival.line for arrival in arrivals}) == 1
    # The fit is of one fault, and the two ends of one line say all that they can as a pair.
    if len(stations) < 2 or one_line or len(proven) > 1 or not any(evidence.may_be_fault for evidence in lines):
        return None
    if grid.methods.wide_area == "published":
        return locate_first_pair(network, arrivals, budget_of(grid))
    cleared = lines_known_as(Zone.EXTERNAL, lines)
    return locate_wide_area(
        network,
        arrivals,
        budget_of(grid),
        out_of_service=frozenset(evidence.line.name for evidence in lines if _was_open(evidence)) - proven,
        only_lines=proven or ({line.name for line in network.lines} - cleared if cleared else None),
    )


def add_network_fix(lines: list[LineEvidence], fix: WideAreaFix, grid: Grid, proven: set[str]) -> None:
    """Put the fit's answer on its line. It overrules other lines' fronts, but not the phasors of `proven` lines."""
    if fix.line is None or (proven and fix.line not in proven):
        return
    faulted = next((evidence for evidence in lines if evidence.line.name == fix.line), None)
    if faulted is None:
        lines.append(faulted := LineEvidence(grid.network().line(fix.line), []))
    for evidence in lines:
        if evidence.zone is Zone.INTERNAL and evidence is not faulted:
            evidence.zone, evidence.certain = Zone.UNKNOWN, False
    faulted.zone, faulted.certain = Zone.INTERNAL, True
    if fix.distance_km is not None and fix.uncertainty_km is not None:
        # Distant tags are a little late, so the line's own two ends stay ahead where they are about as sharp.
        own = [each for each in faulted.estimates if each.method == TWO_ENDED and not each.set_aside]
        reason = (
            "The line's own ends timed the fronts." if own and own[0].uncertainty_km < 3 * fix.uncertainty_km else ""
        )
        found = (fix.distance_km, fix.uncertainty_km, fix.bays)
        faulted.estimates.append(Estimate(WIDE_AREA, *found, set_aside=reason, by_waves=True, needs_common_clock=True))

"""Wide-area location: the arrival times at all stations name the faulted line, even unrecorded, and bad clocks."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from analytics.detection.classify import Direction
from analytics.estimate import Estimate
from analytics.impedance.two_ended import Zone
from analytics.location.evidence.line import LineEvidence
from analytics.location.evidence.model_uncertainty import widened
from analytics.location.evidence.waves import FAST_RATE_HZ, MULTI_ENDED, TWO_ENDED, sharpest_at
from analytics.location.fusion import fuse
from analytics.location.system import PowerSystem
from analytics.location.terminal_events import TerminalEvent
from analytics.network import Line, Network, ProtectedZone
from analytics.waveform import NS_PER_S
from analytics.waves.tags import Waves
from analytics.waves.tee import continued_km, route_km, side_shown
from analytics.waves.two_ended import arrival_sigma_s
from analytics.wide_area.arrivals import Arrival, WideAreaFix
from analytics.wide_area.fit import locate_wide_area
from analytics.wide_area.published import locate_first_pair

WIDE_AREA = "wide_area_wave"

# Gaps between two places on different legs, as multiples of the sum of their half-widths. They are those of fusion.
_UNLUCKY_GAP, _CLOCK_GAP = 1.5, 5.0


def _was_open(event: TerminalEvent) -> bool:
    return any(trace.name == "breaker_closed" and trace.initial is False for trace in event.report.signals)


def _is_tee(line: str, network: Network) -> bool:
    return len(network.zone_of(line).legs) > 1


def _legs_with(lines: Iterable[str], network: Network) -> set[str]:
    return {leg.name for line in lines for leg in network.zone_of(line).legs}


def _as_switched(events: Sequence[TerminalEvent], network: Network) -> tuple[Network, list[TerminalEvent]]:
    """The network with each open terminal of a tee parted from its bus, and the events at all other bays.

    No breaker parts a leg from its junction, so it stays live. It can be faulted, but passes no front to that bus.
    """
    parted = {
        each.report.line: each.report.station
        for each in events
        if _was_open(each) and _is_tee(each.report.line, network)
    }

    def opened(leg: Line) -> Line:
        end = f"the open breaker at {parted[leg.name]} on {leg.name}"
        return replace(leg, from_station=end) if leg.from_station == parted[leg.name] else replace(leg, to_station=end)

    if parted:
        network = replace(network, lines=tuple(opened(line) if line.name in parted else line for line in network.lines))
    return network, [each for each in events if each.report.line not in parted]


def _is_timed(event: TerminalEvent) -> bool:
    waves = event.waves
    return event.synchronised and waves is not None and not waves.first.weak and waves.rate_hz >= FAST_RATE_HZ


def _arrival(event: TerminalEvent, waves: Waves, sigma_ns: float) -> Arrival:
    report, tag = event.report, waves.first
    from_line = None if tag.direction is None else tag.direction is Direction.FORWARD
    return Arrival(report.bay, report.station, report.line, tag.time_ns, sigma_ns, from_line)


def _arrivals(events: Sequence[TerminalEvent]) -> list[Arrival]:
    sharpest: dict[str, Arrival] = {}
    for event in filter(_is_timed, events):
        if waves := event.waves:
            bay = event.report.bay
            if bay not in sharpest or waves.first.sigma_ns < sharpest[bay].sigma_ns:
                sharpest[bay] = _arrival(event, waves, waves.first.sigma_ns)
    return list(sharpest.values())


def lines_known_as(zone: Zone, lines: Sequence[LineEvidence]) -> set[str]:
    return {evidence.line.name for evidence in lines if evidence.certain and evidence.zone is zone}


def fit_network(lines: Sequence[LineEvidence], system: PowerSystem) -> WideAreaFix | None:
    """Fit the arrival times, on the lines that phasors have not ruled out. `lines` hold no wave evidence yet."""
    network, events = _as_switched([each for evidence in lines for each in evidence.events], system.network)
    arrivals, proven = _arrivals(events), lines_known_as(Zone.INTERNAL, lines)
    # The fit assumes a single fault. With only one protected zone's terminals, it adds nothing to their own location.
    if len({arrival.station for arrival in arrivals}) < 2 or len(proven) > 1:
        return None
    if {arrival.line for arrival in arrivals} <= _legs_with([arrivals[0].line], network):
        return None
    if not any(evidence.may_be_fault for evidence in lines):
        return None
    if system.methods.wide_area == "published":
        return locate_first_pair(network, arrivals, system.budget)
    proven, cleared = _legs_with(proven, network), lines_known_as(Zone.EXTERNAL, lines)
    return locate_wide_area(
        network,
        arrivals,
        system.budget,
        out_of_service=frozenset(event.report.line for event in events if _was_open(event)) - proven,
        only_lines=proven or ({line.name for line in network.lines} - cleared if cleared else None),
    )


def add_network_fix(lines: list[LineEvidence], fix: WideAreaFix, system: PowerSystem, proven: set[str]) -> None:
    """Put the fit's answer on its line. It overrules other lines' fronts, but not the phasors of `proven` lines."""
    if fix.line is None or (proven and fix.line not in _legs_with(proven, system.network)):
        return
    faulted = _name_line(lines, system.network.line(fix.line), fix, WIDE_AREA, system.network)
    if faulted is None:
        return
    for evidence in lines:
        if evidence.zone is Zone.INTERNAL and evidence is not faulted:
            evidence.zone, evidence.certain = Zone.UNKNOWN, False
    # Dispersion makes distant arrivals slightly late, so prefer the line's own ends if they are as precise.
    own = [each for each in faulted.estimates if each.method in (TWO_ENDED, MULTI_ENDED) and not each.set_aside]
    if own and fix.uncertainty_km is not None and own[0].uncertainty_km < 3 * fix.uncertainty_km:
        faulted.estimates[-1] = replace(faulted.estimates[-1], set_aside="The line's own ends timed the fronts.")


def add_tee_fix(
    lines: list[LineEvidence], tee: ProtectedZone, system: PowerSystem, bad_clocks: Collection[str]
) -> WideAreaFix | None:
    """Locate on a tee by the same fit, from its own terminals' fronts. Returns the fit if a fault is to cite it."""
    legs = [evidence for evidence in lines if evidence.line in tee.legs]
    proven = _proven_among(legs)
    if all(each.certain and each.zone is Zone.EXTERNAL for each in legs) or not any(each.may_be_fault for each in legs):
        return None
    if (fitted := _fit_tee(legs, tee, system, bad_clocks)) is None:
        return None
    fix, side, why = fitted
    if side is not Zone.INTERNAL:
        for evidence in legs:
            evidence.notes.append(why)
            if side is Zone.EXTERNAL and not proven:
                evidence.zone, evidence.certain = Zone.EXTERNAL, True
        return None if proven else WideAreaFix(None, None, None, fix.inception_ns, fix.bays, why, ambiguity="bus")

    if leg := next((each for each in tee.legs if each.name == fix.line), None):
        faulted = _name_line(lines, leg, fix, MULTI_ENDED if len(fix.bays) > 2 else TWO_ENDED, system.network)
        if faulted is None:
            return None
    elif proven:
        faulted = proven
        if _shows_only_the_junction(proven, fix, tee):
            proven.estimates = [replace(each, set_aside=each.set_aside or fix.reason) for each in proven.estimates]
    else:
        # One end does not outweigh the fronts of several, so its leg stands only if they too allow a point on it.
        allowed = {each.line for each in fix.candidates if each.beyond or fix.ambiguity != "stretch"}
        for evidence in legs:
            if evidence.zone is Zone.INTERNAL and allowed and evidence.line.name not in allowed:
                evidence.zone = Zone.UNKNOWN
        return fix
    if fix.ambiguity and fuse(faulted.estimates):  # the phasors choose among the places that the fronts leave open
        return replace(fix, candidates=(), notes=(*fix.notes, f"From the waves alone: {fix.reason}"))
    # The clock on the faulted leg is never checked. A note says so, which serves better than a runner-up on every tee.
    return replace(fix, runner_up=next((each for each in fix.candidates[1:] if not each.bad_clocks), None))


def _proven_among(legs: Sequence[LineEvidence]) -> LineEvidence | None:
    return next((evidence for evidence in legs if evidence.certain and evidence.zone is Zone.INTERNAL), None)


def _fit_tee(
    legs: Sequence[LineEvidence], tee: ProtectedZone, system: PowerSystem, bad_clocks: Collection[str]
) -> tuple[WideAreaFix, Zone, str] | None:
    """The fit, whether the fronts that it kept came from inside the tee, and if not, why not."""
    network, events = _as_switched([each for evidence in legs for each in evidence.events], system.network)
    usable = [each for each in events if _is_timed(each) and each.report.bay not in bad_clocks]
    ends = {station: end for _, station in tee.terminals if (end := sharpest_at(station, usable))}
    if len(ends) < 2:
        return None
    fronts = [waves for _, waves in ends.values()]
    arrivals = [
        _arrival(event, waves, NS_PER_S * arrival_sigma_s(waves, fronts, system.budget_of(event.report.line)))
        for event, waves in ends.values()
    ]
    budget = max((system.budget_of(leg.name) for leg in tee.legs), key=lambda each: each.wave_speed_percent)
    only_lines = {leg.name for leg in tee.legs} if _proven_among(legs) else None
    # Each arrival's deviation holds its clock's already: a merging unit's is not a wave recorder's.
    fix = locate_wide_area(network, arrivals, replace(budget, wave_clock_us=0), only_lines=only_lines)
    if fix is None:
        return None
    kept = {station: waves for station, (event, waves) in ends.items() if event.report.bay in fix.bays}
    return fix, *side_shown(tee, kept, budget)


def _shows_only_the_junction(evidence: LineEvidence, fix: WideAreaFix, tee: ProtectedZone) -> bool:
    """Whether the evidence, like the fronts, points at the junction of a branch that it did not measure."""
    answer, line = fuse(evidence.estimates), evidence.line
    if answer is None or fix.ambiguity != "stretch" or fix.station is None or len(answer.leading.bays) > len(fix.bays):
        return False
    if any(each.beyond and each.line == line.name for each in fix.candidates):
        return False
    return route_km(tee, line, answer.distance_km, fix.station) < _UNLUCKY_GAP * answer.uncertainty_km


def _name_line(
    lines: list[LineEvidence], line: Line, fix: WideAreaFix, method: str, network: Network
) -> LineEvidence | None:
    """Leave `line` as the one line of its protected zone in `lines`, faulted, and with the fit's distance last.

    None where the zone's terminals have put the fault on another leg, and the fronts cannot move it from there.
    """
    tee = network.zone_of(line.name)
    legs = [evidence for evidence in lines if evidence.line in tee.legs]
    faulted = next((each for each in legs if each.line == line), None) or LineEvidence(line, [])
    uncertainty_km = fix.uncertainty_km or 0.0
    if (held := _proven_among(legs)) and held is not faulted:
        if (reach_km := _move(held, faulted, fix, tee)) is None:
            return None
        uncertainty_km = max(uncertainty_km, reach_km)
    if fix.distance_km is not None:
        found = Estimate(method, fix.distance_km, uncertainty_km, fix.bays, by_waves=True, needs_common_clock=True)
        for leg in tee.legs if method != WIDE_AREA else ():
            found = widened(found, leg)
        faulted.estimates.append(found)
    faulted.events = [event for evidence in legs for event in evidence.events]
    faulted.zone, faulted.certain = Zone.INTERNAL, True
    by_waves = [event.waves.fault_type for event in faulted.events if event.waves]
    faulted.fault_type = next(filter(None, [each.fault_type for each in (faulted, *legs)] + by_waves), None)
    lines[:] = [each for each in lines if each is faulted or each not in legs] + [faulted] * (faulted not in legs)
    return faulted


def _move(held: LineEvidence, faulted: LineEvidence, fix: WideAreaFix, tee: ProtectedZone) -> float | None:
    """Move a fault to the leg that the fronts name. Returns how far its interval must reach, or None if it stays.

    The rules are those of fusion, with distances taken along the line through the junction.
    """
    line, reach_km = faulted.line, 0.0
    faulted.notes += held.notes
    if (answer := fuse(held.estimates)) and len(answer.leading.bays) > 1:
        if fix.distance_km is None and len(answer.leading.bays) > len(fix.bays):
            return None  # it measured the branch on which no front was timed
        held_km = continued_km(tee, line, held.line, answer.distance_km)
        apart_km = abs(held_km - (min(max(held_km, 0), line.length_km) if fix.distance_km is None else fix.distance_km))
        both_km = answer.uncertainty_km + (fix.uncertainty_km or 0)
        if apart_km > _CLOCK_GAP * both_km and not answer.leading.needs_common_clock:
            held.notes.append(f"The waves contradict this leg, and were not used. {fix.reason} Check the clocks.")
            return None
        if apart_km > _UNLUCKY_GAP * both_km:
            reach_km = apart_km + answer.uncertainty_km
            faulted.notes.append(
                f"{answer.leading.method} contradicts the waves: it puts the fault on {held.line.name}, "
                f"{answer.distance_km:.2f} ± {answer.uncertainty_km:.2f} km from {held.line.from_station}."
            )
    for each in held.estimates:
        place = f"It lies on {held.line.name}, {each.distance_km:.2f} km from {held.line.from_station}."
        km = continued_km(tee, line, held.line, each.distance_km)
        faulted.estimates.append(replace(each, distance_km=km, set_aside=f"{place} The waves chose this leg."))
    faulted.fault_type = held.fault_type or faulted.fault_type
    return reach_km

"""Decides how many faults the events of one instant show, and on which lines."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from analytics.detection.classify import DIP, voltage_dip
from analytics.fault_types import FaultType
from analytics.impedance.two_ended import Zone
from analytics.location.evidence.fit import with_fit
from analytics.location.evidence.line import LineEvidence
from analytics.location.evidence.network import add_network_fix, add_tee_fix, fit_network, lines_known_as
from analytics.location.evidence.phasors import weigh_phasors
from analytics.location.evidence.waves import add_waves
from analytics.location.fusion import fuse
from analytics.location.memo import Memo
from analytics.location.system import PowerSystem
from analytics.location.terminal_events import TerminalEvent
from analytics.network import Network, ProtectedZone
from analytics.wide_area.arrivals import WideAreaFix

_WELL_INSIDE = 0.9  # of the line's length. In a meshed network, another line's fault appears at or past the far end
_AT_ONCE = "Other lines of this station faulted at the same instant. This one was seen from one end only."
_OR_REVERSED = "From {station}, {line} also looked faulted. Either it faulted too, or its CT there is reversed."


@dataclass
class Finding:
    """A fault: on the line of `faulted`, or on none that can be named. `others` are the lines that saw it too."""

    faulted: LineEvidence | None
    network_fix: WideAreaFix | None = None
    others: list[LineEvidence] = field(default_factory=list)
    repeats: list["Finding"] = field(default_factory=list)  # the same fault on later shots
    protected_zone: ProtectedZone | None = None  # of the faulted line

    @property
    def events(self) -> list[TerminalEvent]:
        return [each for evidence in (self.faulted, *self.others) if evidence for each in evidence.events]

    @cached_property
    def first(self) -> TerminalEvent:
        """The event that gives the inception time. Prefer a good clock, then the faulted line, then the earliest."""
        own = self.faulted.events if self.faulted else []
        bad = dict(self.network_fix.bad_clocks) if self.network_fix else {}
        return min(
            self.events,
            key=lambda each: (not each.synchronised or each.report.bay in bad, each not in own, each.utc_ns),
        )


def weigh_lines(by_line: Mapping[str, list[TerminalEvent]], system: PowerSystem, memo: Memo) -> list[LineEvidence]:
    """Weigh the events of one instant, by phasors and then by the fit. A faulted leg stands for its whole tee.

    Each step runs over all lines before the next begins, which keeps its code in the processor's cache in a storm.
    """
    by_zone: dict[int, list[LineEvidence]] = defaultdict(list)
    for name in sorted(by_line):
        events = by_line[name]
        by_zone[id(system.network.zone_of(name))].append(memo.get(tuple(events), weigh_phasors, name, events, system))
    lines = []
    for legs in by_zone.values():
        zone = system.network.zone_of(legs[0].line.name)
        parallel = [event for leg in zone.legs if leg.coupling for event in by_line.get(leg.coupling.line, ())]
        lines += memo.get((*legs, *parallel), with_fit, zone, legs, parallel, system, memo)
    return lines


def _weigh(
    group: list[TerminalEvent], system: PowerSystem, memo: Memo
) -> tuple[list[LineEvidence], WideAreaFix | None, dict[ProtectedZone, WideAreaFix]]:
    """Each line's evidence, the fit of the arrival times across the network, and that of each tee's own."""
    by_line: dict[str, list[TerminalEvent]] = defaultdict(list)
    for event in group:
        by_line[event.report.line].append(event)
    weighed = weigh_lines(by_line, system, memo)
    proven, fix = lines_known_as(Zone.INTERNAL, weighed), fit_network(weighed, system)
    bad_clocks = dict(fix.bad_clocks) if fix else {}
    zones = (system.network.zone_of(evidence.line.name) for evidence in weighed)
    tees = dict.fromkeys(zone for zone in zones if len(zone.legs) > 1)
    if fix is None and not tees:
        return [memo.get(evidence, _with_waves, evidence, system).copy() for evidence in weighed], None, {}
    lines = [_short_of_junction(evidence.copy(), system.network) for evidence in weighed]
    tee_fixes = {tee: found for tee in tees if (found := add_tee_fix(lines, tee, system, bad_clocks))}
    for evidence in lines:
        add_waves(evidence, system, bad_clocks)
    if fix:
        add_network_fix(lines, fix, system, proven)
    return lines, fix, tee_fixes


def _with_waves(evidence: LineEvidence, system: PowerSystem) -> LineEvidence:
    copy = evidence.copy()
    add_waves(copy, system)
    return copy


def _short_of_junction(evidence: LineEvidence, network: Network) -> LineEvidence:
    """One end names its own leg only if the whole interval stops short of the junction. Past it, any leg fits."""
    line, found = evidence.line, fuse(evidence.estimates)
    if found and not evidence.certain and evidence.zone is Zone.INTERNAL:
        ends = ((line.from_station, found.distance_km), (line.to_station, line.length_km - found.distance_km))
        if any(end in network.junctions and km < found.uncertainty_km for end, km in ends):
            evidence.zone = Zone.UNKNOWN
    return evidence


def _terminals(evidence: LineEvidence, network: Network) -> list[str]:
    return [station for _, station in network.zone_of(evidence.line.name).terminals]


def findings_in(group: list[TerminalEvent], system: PowerSystem, memo: Memo) -> list[Finding]:
    lines, fix, tee_fixes = _weigh(group, system, memo)
    network = system.network
    findings: list[Finding] = []
    others = []
    at_station: dict[str, Finding] = {}
    for evidence in sorted(lines, key=lambda evidence: (not evidence.certain, -_largest_current_a(evidence))):
        zone, stations = network.zone_of(evidence.line.name), _terminals(evidence, network)
        near = [at_station[end] for end in stations if end in at_station]
        # One end alone can mistake a fault on an adjacent line for its own, so it yields to a fault already found.
        if evidence.zone is Zone.INTERNAL and (evidence.certain or not near) and not _holds_fault(zone, findings):
            cited = (None if findings else fix) or (tee_fixes.get(zone) if len(zone.legs) > 1 else None)
            findings.append(Finding(evidence, cited, protected_zone=zone))
            for station in stations:
                at_station.setdefault(station, findings[-1])
        else:
            others.append(evidence)
    for evidence in _further_faults(others, at_station, network):
        if not _holds_fault(zone := network.zone_of(evidence.line.name), findings):
            others.remove(evidence)
            findings.append(Finding(_noted(evidence, _AT_ONCE), protected_zone=zone))
    # Fronts from inside a tee show a fault, as those from inside a line do, even where they cannot name its leg.
    inside = next((each for each in tee_fixes.values() if each.candidates), None)
    if not findings and (inside or _shows_fault(group, lines, system)):
        findings.append(Finding(None, fix or inside or next(iter(tee_fixes.values()), None)))
    for evidence in others if findings else ():
        near = [at_station[end] for end in _terminals(evidence, network) if end in at_station]
        (near or findings)[0].others.append(evidence)
    return findings


def _holds_fault(zone: ProtectedZone, findings: list[Finding]) -> bool:
    """One instant gives a tee at most one fault, however many of its legs look faulted."""
    return len(zone.legs) > 1 and any(finding.protected_zone is zone for finding in findings)


def _further_faults(others: list[LineEvidence], at_station: dict[str, Finding], network: Network) -> list[LineEvidence]:
    """Lines on which one end alone locates a fault well short of the far end, at a station with another fault.

    Skip a second line with the same fault type: a reversed CT would look the same.
    """
    inward: dict[str, list[LineEvidence]] = defaultdict(list)
    for evidence in others:
        line, near = evidence.line, {each.report.station for each in evidence.events}
        far = set(_terminals(evidence, network)) - near
        found = fuse(evidence.estimates) if evidence.zone is Zone.INTERNAL else None
        if found and far and far.isdisjoint(at_station):
            km = found.distance_km if line.from_station in near else line.length_km - found.distance_km
            if km + found.uncertainty_km < _WELL_INSIDE * line.length_km:
                inward[min(near & at_station.keys())].append(evidence)
    further = []
    for station, lines in inward.items():
        first = at_station[station].faulted
        if len(lines) > 1 or (first and first.fault_type is not lines[0].fault_type):
            further += lines
        elif first:
            at_station[station].faulted = _noted(first, _OR_REVERSED.format(line=lines[0].line.name, station=station))
    return further


def _noted(evidence: LineEvidence, note: str) -> LineEvidence:
    copy = evidence.copy()  # the memo holds the original
    copy.notes.append(note)
    return copy


def _largest_current_a(evidence: LineEvidence) -> float:
    return max((event.stages[0].current_a for event in evidence.events), default=0)


def _shows_fault(group: list[TerminalEvent], lines: list[LineEvidence], system: PowerSystem) -> bool:
    if any(_is_short_circuit(event, system) for event in group):
        return True
    return any(each.waves and each.waves.sustained for line in lines if line.may_be_fault for each in line.events)


def _is_short_circuit(event: TerminalEvent, system: PowerSystem) -> bool:
    """A balanced rise of current with no voltage dip does not count: switching can move that much load."""
    stage, disturbance = event.stages[0], event.disturbance
    if stage.label.fault_type is not FaultType.ABC:
        return event.is_fault
    before, during = disturbance.before(stage), disturbance.during(stage)
    if not (len(before) and len(during)):
        return True
    return (
        voltage_dip(during.values[0], before.values[-1], system.sensitivities[event.report.bay].phase_voltage_v)
        > DIP / 2
    )


def is_same_fault(earlier: Finding, later: Finding) -> bool:
    """Whether a later finding is the earlier fault again, after a reclosing or as it evolved."""
    if later.faulted and earlier.protected_zone is not later.protected_zone:
        return False
    seen = earlier.faulted.events if earlier.faulted else earlier.events
    return any(one.continues_as(other) for one in seen for other in later.events)

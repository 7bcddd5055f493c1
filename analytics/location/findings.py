"""Decides how many faults the events of one instant show, and on which lines."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

from analytics.detection.classify import DIP, voltage_dip
from analytics.fault_types import FaultType
from analytics.impedance.two_ended import Zone
from analytics.location.fusion import fuse
from analytics.location.line_evidence import LineEvidence, weigh_lines
from analytics.location.memo import Memo
from analytics.location.network_evidence import add_network_fix, fit_network, lines_known_as
from analytics.location.system import PowerSystem
from analytics.location.terminal_events import TerminalEvent
from analytics.location.wave_evidence import add_waves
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


def _weigh(
    group: list[TerminalEvent], system: PowerSystem, memo: Memo
) -> tuple[list[LineEvidence], WideAreaFix | None]:
    by_line: dict[str, list[TerminalEvent]] = defaultdict(list)
    for event in group:
        by_line[event.report.line].append(event)
    lines = weigh_lines(by_line, system, memo)
    proven, fix = lines_known_as(Zone.INTERNAL, lines), fit_network(lines, system)
    if fix is None:
        return [memo.get(evidence, _with_waves, evidence, system, ()).copy() for evidence in lines], None
    lines = [_with_waves(evidence, system, dict(fix.bad_clocks)) for evidence in lines]
    add_network_fix(lines, fix, system, proven)
    return lines, fix


def _with_waves(evidence: LineEvidence, system: PowerSystem, bad_clocks: Collection[str]) -> LineEvidence:
    copy = evidence.copy()
    add_waves(copy, system.budget_of(copy.line.name), bad_clocks)
    return copy


def findings_in(group: list[TerminalEvent], system: PowerSystem, memo: Memo) -> list[Finding]:
    lines, fix = _weigh(group, system, memo)
    findings: list[Finding] = []
    others = []
    at_station: dict[str, Finding] = {}
    for evidence in sorted(lines, key=lambda evidence: (not evidence.certain, -_largest_current_a(evidence))):
        stations = (evidence.line.from_station, evidence.line.to_station)
        # One end alone can mistake a fault on an adjacent line for its own, so it yields to a fault already found.
        if evidence.zone is Zone.INTERNAL and (evidence.certain or not any(end in at_station for end in stations)):
            findings.append(Finding(evidence, None if findings else fix))
            for station in stations:
                at_station.setdefault(station, findings[-1])
        else:
            others.append(evidence)
    for evidence in _further_faults(others, at_station):
        others.remove(evidence)
        findings.append(Finding(_noted(evidence, _AT_ONCE)))
    if not findings and _shows_fault(group, lines, system):
        findings.append(Finding(None, fix))
    for evidence in others if findings else ():
        line = evidence.line
        (at_station.get(line.from_station) or at_station.get(line.to_station) or findings[0]).others.append(evidence)
    return findings


def _further_faults(others: list[LineEvidence], at_station: dict[str, Finding]) -> list[LineEvidence]:
    """Lines on which one end alone locates a fault well short of the far end, at a station with another fault.

    Skip a second line with the same fault type: a reversed CT would look the same.
    """
    inward: dict[str, list[LineEvidence]] = defaultdict(list)
    for evidence in others:
        line, near = evidence.line, {each.report.station for each in evidence.events}
        far = {line.from_station, line.to_station} - near
        found = fuse(evidence.estimates) if evidence.zone is Zone.INTERNAL else None
        if found and far and far.isdisjoint(at_station):
            km = found.distance_km if line.from_station in near else line.length_km - found.distance_km
            if km + found.uncertainty_km < _WELL_INSIDE * line.length_km:
                inward[near.pop()].append(evidence)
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
    if later.faulted and not (earlier.faulted and earlier.faulted.line is later.faulted.line):
        return False
    seen = earlier.faulted.events if earlier.faulted else earlier.events
    return any(one.continues_as(other) for one in seen for other in later.events)

"""Decides, for sightings of one instant, how many faults there are and on which lines."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

from analytics.detection.classify import DIP, voltage_dip
from analytics.fault_types import FaultType
from analytics.impedance.two_ended import Zone
from analytics.location.fusion import fuse
from analytics.wide_area.arrivals import WideAreaFix
from gateway.config.grid import Grid
from gateway.config.settings import budget_of
from gateway.locator.solving.evidence import LineEvidence, weigh_lines
from gateway.locator.solving.grouping import Sighting
from gateway.locator.solving.memo import Memo
from gateway.locator.solving.network_evidence import add_network_fix, fit_network, lines_known_as
from gateway.locator.solving.wave_evidence import add_waves

_WELL_INSIDE = 0.9  # of a line: a fault fed round a mesh lies beyond its far end
_AT_ONCE = "Other lines of this station faulted at the same instant. This one was seen from one end only."
_OR_REVERSED = "From {station}, {line} also looked faulted. Either it faulted too, or its CT there is reversed."


@dataclass
class Finding:
    """A fault: on the line of `faulted`, or on none that can be named. `others` are the lines that saw it too."""

    faulted: LineEvidence | None
    network_fix: WideAreaFix | None = None
    others: list[LineEvidence] = field(default_factory=list)
    repeats: list["Finding"] = field(default_factory=list)

    @property
    def sightings(self) -> list[Sighting]:
        return [each for evidence in (self.faulted, *self.others) if evidence for each in evidence.sightings]

    @cached_property
    def first(self) -> Sighting:
        """The sighting that times the fault: by a good clock, on the faulted line, and earliest, in that order."""
        own = self.faulted.sightings if self.faulted else []
        bad = dict(self.network_fix.bad_clocks) if self.network_fix else {}
        return min(
            self.sightings,
            key=lambda each: (not each.synchronised or each.report.bay in bad, each not in own, each.utc_ns),
        )


def _weigh(group: list[Sighting], grid: Grid, memo: Memo) -> tuple[list[LineEvidence], WideAreaFix | None]:
    by_line: dict[str, list[Sighting]] = defaultdict(list)
    for sighting in group:
        by_line[sighting.report.line].append(sighting)
    lines = weigh_lines(by_line, grid, memo)
    proven, fix = lines_known_as(Zone.INTERNAL, lines), fit_network(lines, grid)
    if fix is None:
        return [memo.get(evidence, _with_waves, evidence, grid, memo, ()).copy() for evidence in lines], None
    lines = [_with_waves(evidence, grid, memo, dict(fix.bad_clocks)) for evidence in lines]
    add_network_fix(lines, fix, grid, proven)
    return lines, fix


def _with_waves(evidence: LineEvidence, grid: Grid, memo: Memo, bad_clocks: Collection[str]) -> LineEvidence:
    copy = evidence.copy()
    add_waves(copy, memo.get(copy.line.name, budget_of, grid, copy.line.name), bad_clocks)
    return copy


def findings_in(group: list[Sighting], grid: Grid, memo: Memo) -> list[Finding]:
    lines, fix = _weigh(group, grid, memo)
    findings: list[Finding] = []
    others = []
    at_station: dict[str, Finding] = {}
    for evidence in sorted(lines, key=lambda evidence: (not evidence.certain, -_largest_current_a(evidence))):
        stations = (evidence.line.from_station, evidence.line.to_station)
        # One end alone can take a neighbour's fault for its own line's.
        if evidence.zone is Zone.INTERNAL and (evidence.certain or not any(end in at_station for end in stations)):
            findings.append(Finding(evidence, None if findings else fix))
            for station in stations:
                at_station.setdefault(station, findings[-1])
        else:
            others.append(evidence)
    for evidence in _further_faults(others, at_station):
        others.remove(evidence)
        findings.append(Finding(_noted(evidence, _AT_ONCE)))
    if not findings and _shows_fault(group, lines, grid):
        findings.append(Finding(None, fix))
    for evidence in others if findings else ():
        line = evidence.line
        (at_station.get(line.from_station) or at_station.get(line.to_station) or findings[0]).others.append(evidence)
    return findings


def _further_faults(others: list[LineEvidence], at_station: dict[str, Finding]) -> list[LineEvidence]:
    """Lines that one end finds faulted well inside them, though another line of that end's station is faulted too.

    A single one of the same type is left out: a reversed CT shows its neighbour's fault just so.
    """
    inward: dict[str, list[LineEvidence]] = defaultdict(list)
    for evidence in others:
        line, near = evidence.line, {each.report.station for each in evidence.sightings}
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
    return max((sighting.stages[0].current_a for sighting in evidence.sightings), default=0)


def _shows_fault(group: list[Sighting], lines: list[LineEvidence], grid: Grid) -> bool:
    if any(_is_short_circuit(sighting, grid) for sighting in group):
        return True
    return any(each.waves and each.waves.sustained for line in lines if line.may_be_fault for each in line.sightings)


def _is_short_circuit(sighting: Sighting, grid: Grid) -> bool:
    """A balanced rise of current at full voltage may as well be load that a switching has moved."""
    stage, disturbance = sighting.stages[0], sighting.disturbance
    if stage.label.fault_type is not FaultType.ABC:
        return sighting.is_fault
    before, during = disturbance.before(stage), disturbance.during(stage)
    if not (len(before) and len(during)):
        return True
    return voltage_dip(during.values[0], before.values[-1], grid.network().phase_voltage_v) > DIP / 2


def repeats(earlier: Finding, later: Finding) -> bool:
    """Whether a finding is an earlier one's fault again, after a reclosing or as it grew."""
    if later.faulted and not (earlier.faulted and earlier.faulted.line is later.faulted.line):
        return False
    seen = earlier.faulted.sightings if earlier.faulted else earlier.sightings
    return any(one.goes_on_as(other) for one in seen for other in later.sightings)

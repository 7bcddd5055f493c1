"""Decides, for sightings of one instant, how many faults there are and on which lines."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property

from analytics.detection.classify import DIP, voltage_dip
from analytics.fault_types import FaultType
from analytics.impedance.two_ended import Zone
from analytics.wide_area.arrivals import WideAreaFix
from gateway.config.grid import Grid
from gateway.config.settings import budget_of
from gateway.locator.evidence import LineEvidence, weigh_line
from gateway.locator.grouping import Sighting
from gateway.locator.memo import Memo
from gateway.locator.network_evidence import add_network_fix, fit_network, lines_known_as
from gateway.locator.wave_evidence import add_waves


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
    lines = []
    for name, sightings in sorted(by_line.items()):
        line = grid.network().line(name)
        parallel = by_line.get(line.coupling.line, []) if line.coupling else []
        lines.append(memo.get((name, *sightings, *parallel), weigh_line, line, parallel, sightings, grid, memo))
    proven, fix = lines_known_as(Zone.INTERNAL, lines), fit_network(lines, grid)
    if fix is None:
        return [memo.get(evidence, _with_waves, evidence, grid, memo, ()) for evidence in lines], None
    lines = [_with_waves(evidence, grid, memo, dict(fix.bad_clocks)) for evidence in lines]
    add_network_fix(lines, fix, grid, proven)
    return lines, fix


def _with_waves(evidence: LineEvidence, grid: Grid, memo: Memo, bad_clocks: Collection[str]) -> LineEvidence:
    copy = replace(evidence, estimates=list(evidence.estimates), notes=list(evidence.notes))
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
    if not findings and _shows_fault(group, lines, grid):
        findings.append(Finding(None, fix))
    for evidence in others if findings else ():
        line = evidence.line
        (at_station.get(line.from_station) or at_station.get(line.to_station) or findings[0]).others.append(evidence)
    return findings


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

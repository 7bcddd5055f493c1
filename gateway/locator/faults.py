"""The faults that a set of reports shows. They depend on the reports alone, not on the order of their arrival."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from analytics.detection.classify import DIP, Direction, voltage_dip
from analytics.fault_types import FaultType
from analytics.impedance.two_ended import Zone
from analytics.location.fusion import fuse
from analytics.waveform import NS_PER_S
from bayward.v1.fault_pb2 import Fault
from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import Grid
from gateway.locator.evidence import LineEvidence, weigh_line
from gateway.locator.grouping import Sighting, gather, sightings_in
from gateway.messages import FAULT_TYPES, estimate_message

_WIDEST_USEFUL_INTERVAL = 0.5  # line lengths, either way


@dataclass
class _Finding:
    """A fault: on the line of `faulted`, or on none that can be named. `others` are the lines that saw it too."""

    faulted: LineEvidence | None
    others: list[LineEvidence] = field(default_factory=list)
    repeats: list["_Finding"] = field(default_factory=list)

    @property
    def sightings(self) -> list[Sighting]:
        return [each for evidence in (self.faulted, *self.others) if evidence for each in evidence.sightings]

    @property
    def first(self) -> Sighting:
        """The sighting that times the fault: synchronised, on the faulted line, and earliest, in that order."""
        own = self.faulted.sightings if self.faulted else []
        return min(self.sightings, key=lambda each: (not each.synchronised, each not in own, each.utc_ns))


def faults_from(reports: Sequence[BayReport], grid: Grid) -> list[Fault]:
    """Everything but `revision` and `withdrawn` is filled in."""
    findings: list[_Finding] = []
    for group in gather(each for report in reports for each in sightings_in(report, grid.frequency_hz)):
        earlier = findings[:]
        for finding in _findings(group, grid):
            if same := next((each for each in reversed(earlier) if _repeats(each, finding)), None):
                same.repeats.append(finding)
            else:
                findings.append(finding)
    return [_message(finding) for finding in findings]


def _findings(group: list[Sighting], grid: Grid) -> list[_Finding]:
    by_line: dict[str, list[Sighting]] = defaultdict(list)
    for sighting in group:
        by_line[sighting.report.line].append(sighting)
    lines = [weigh_line(grid.network().line(name), sightings, grid) for name, sightings in sorted(by_line.items())]

    findings: list[_Finding] = []
    others = []
    at_station: dict[str, _Finding] = {}
    for evidence in sorted(lines, key=lambda evidence: (not evidence.certain, -_largest_current_a(evidence))):
        stations = (evidence.line.from_station, evidence.line.to_station)
        # One end alone can take a neighbour's fault for its own line's.
        if evidence.zone is Zone.INTERNAL and (evidence.certain or not any(end in at_station for end in stations)):
            findings.append(_Finding(evidence))
            for station in stations:
                at_station.setdefault(station, findings[-1])
        else:
            others.append(evidence)
    if not findings and any(_shows_fault(each, grid) for each in group):
        findings.append(_Finding(None))
    for evidence in others if findings else ():
        line = evidence.line
        (at_station.get(line.from_station) or at_station.get(line.to_station) or findings[0]).others.append(evidence)
    return findings


def _largest_current_a(evidence: LineEvidence) -> float:
    return max(sighting.stages[0].current_a for sighting in evidence.sightings)


def _shows_fault(sighting: Sighting, grid: Grid) -> bool:
    """A balanced rise of current at full voltage may as well be load that a switching has moved."""
    stage, disturbance = sighting.stages[0], sighting.disturbance
    if stage.label.fault_type is not FaultType.ABC:
        return sighting.is_fault
    before, during = disturbance.before(stage), disturbance.during(stage)
    if not (len(before) and len(during)):
        return True
    return voltage_dip(during.values[0], before.values[-1], grid.network().phase_voltage_v) > DIP / 2


def _repeats(earlier: _Finding, later: _Finding) -> bool:
    """Whether a finding is an earlier one's fault again, after a reclosing or as it grew."""
    if later.faulted and not (earlier.faulted and earlier.faulted.line is later.faulted.line):
        return False
    seen = earlier.faulted.sightings if earlier.faulted else earlier.sightings
    return any(one.goes_on_as(other) for one in seen for other in later.sightings)


def _message(finding: _Finding) -> Fault:
    first = finding.first
    sightings = [each for part in (finding, *finding.repeats) for each in part.sightings]
    fault = Fault(
        bays=sorted({each.report.bay for each in sightings}),
        report_ids=sorted({each.report.report_id for each in sightings}),
    )
    fault.time.FromNanoseconds(first.utc_ns // 1000 * 1000)
    if finding.faulted:
        _place(fault, [part.faulted for part in (finding, *finding.repeats) if part.faulted])
    else:
        strongest = max(
            (each for each in finding.sightings if each.is_fault), key=lambda each: each.stages[0].current_a
        )
        fault.fault_type = FAULT_TYPES[strongest.stages[0].label.fault_type]
        fault.reason = " ".join(["No line can be named.", *(_account(evidence) for evidence in finding.others[:4])])
    for repeat in finding.repeats:
        if any(each.stages[0].shot for each in repeat.sightings):
            later_s = (repeat.first.utc_ns - first.utc_ns) / NS_PER_S
            fault.notes.append(f"A breaker closed on to the fault again after {later_s:.2f} s.")
    if not first.synchronised:
        fault.notes.append("No synchronised clock saw the fault, so its time is approximate.")
    digest = hashlib.sha256(f"{fault.line}\0{first.report.report_id}\0{first.onset_ns}".encode()).hexdigest()
    fault.fault_id = f"{fault.time.ToDatetime():%Y%m%d-%H%M%S}-{digest[:8]}"
    return fault


def _place(fault: Fault, views: list[LineEvidence]) -> None:
    """Fill in the line and the distance, from the first shot or a later one that is surer."""

    def doubt(view: LineEvidence) -> tuple[bool, float]:
        answer = fuse(view.estimates)
        return not view.certain, answer.uncertainty_km if answer else float("inf")

    evidence = min(views, key=doubt)
    line = evidence.line
    fault.line, fault.from_station, fault.to_station = line.name, line.from_station, line.to_station
    fault.line_length_km = round(line.length_km, 4)
    fault.fault_type = FAULT_TYPES[views[0].fault_type]
    fault.estimates.extend(map(estimate_message, evidence.estimates))
    fault.notes.extend(evidence.notes)
    answer = fuse(evidence.estimates)
    if answer is None:
        reasons = dict.fromkeys(estimate.set_aside for estimate in evidence.estimates)
        fault.reason = " ".join(reasons) or "No method found a point on the line that fits the measurements."
    elif answer.uncertainty_km > _WIDEST_USEFUL_INTERVAL * line.length_km:
        fault.reason = f"The best estimate is uncertain by ±{answer.uncertainty_km:.0f} km, which spans the line."
    elif not -2 * answer.uncertainty_km <= answer.distance_km <= line.length_km + 2 * answer.uncertainty_km:
        fault.reason = f"The best estimate, {answer.distance_km:.1f} km, lies off the line. Check the line's data."
    else:
        fault.distance_km = round(min(max(answer.distance_km, 0), line.length_km), 4)
        fault.uncertainty_km = round(answer.uncertainty_km, 4)
        fault.method = answer.leading.method
        fault.notes.extend(answer.notes)
        with_resistance = [
            each for each in evidence.estimates if each.resistance_ohm is not None and not each.set_aside
        ]
        if with_resistance:  # two-ended estimates come first
            fault.resistance_ohm = round(with_resistance[0].resistance_ohm or 0, 2)


def _account(evidence: LineEvidence) -> str:
    """What one line's bays know of a fault that is not known to be on it."""
    line = evidence.line
    for sighting in evidence.sightings:
        if sighting.stages[0].label.direction is Direction.REVERSE:
            return f"The fault is not on {line.name}, but on the bus at {sighting.report.station} or beyond it."
    if evidence.zone is Zone.EXTERNAL:
        return f"The fault is not on {line.name}."
    stations = {sighting.report.station for sighting in evidence.sightings}
    if len(stations) == 1:
        return f"Only {stations.pop()} has reported on {line.name}, and cannot tell whether the fault is on it."
    return " ".join(evidence.notes) or f"The ends of {line.name} cannot tell whether the fault is on it."

"""The faults that a set of reports shows. They depend on the reports alone, not on the order of their arrival."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from analytics.detection.classify import Direction
from analytics.impedance.two_ended import Zone
from analytics.location.evidence.line import LineEvidence
from analytics.location.evidence.model_uncertainty import cable_notes
from analytics.location.findings import Finding, findings_in, is_same_fault
from analytics.location.fusion import Answer, fuse
from analytics.location.grouping import SAME_INSTANT_NS, group_by_time
from analytics.location.memo import Memo
from analytics.location.protection import ProtectionLog, ProtectionResponse
from analytics.location.result import LocatedFault, Position
from analytics.location.system import PowerSystem
from analytics.location.terminal_events import events_in, strongest_of
from analytics.network import Network
from analytics.report import Report
from analytics.waveform import NS_PER_S
from analytics.wide_area.arrivals import WideAreaFix

_WIDEST_USEFUL_INTERVAL = 0.5  # line lengths, either way
_MOST_LISTED = 4


def locate_faults(reports: Sequence[Report], system: PowerSystem, memo: Memo | None = None) -> list[LocatedFault]:
    """A `memo` that is kept makes the next call quicker, if it is given the same objects for the same reports."""
    memo = memo or Memo()
    findings: list[Finding] = []
    by_report: dict[str, list[Finding]] = defaultdict(list)
    by_station: dict[str, list[Finding]] = defaultdict(list)
    for group in group_by_time(
        (event for report in reports for event in memo.get(report, events_in, report)), system.network
    ):
        new = []
        for finding in findings_in(group, system, memo):
            earlier = (each for event in finding.events for each in reversed(by_report[event.report.report_id]))
            if same := next((each for each in earlier if is_same_fault(each, finding)), None):
                same.repeats.append(finding)
            else:
                new.append(finding)
        for finding in new:
            for event in finding.events:
                by_report[event.report.report_id].append(finding)
            station = finding.faulted.line.from_station if finding.faulted else finding.first.report.station
            by_station[station].append(finding)
        findings += new

    log = ProtectionLog(reports, system, memo)
    faults = [_fault_of(finding, log.response_to(finding, by_station), system) for finding in findings]
    return faults + [_from_alarms(response, system) for response in log.unexplained_responses()]


def _with_protection(
    fault: LocatedFault, response: ProtectionResponse, sampled: Sequence[Report], system: PowerSystem
) -> LocatedFault:
    """`sampled` are the reports whose samples saw the fault."""
    by_id = {report.report_id: report for report in (*sampled, *response.reports)}
    crowded = ["Many lines nearby were faulted at once, so the diagnosis rests on this line's bays alone."]
    fault = replace(
        fault,
        reports=tuple(by_id[report_id] for report_id in sorted(by_id)),
        bays=tuple(sorted({report.bay for report in sampled or response.reports})),
        notes=(*fault.notes, *(crowded if response.own_line_only else ())),
        diagnosis=response.diagnosis,
    )
    sections = response.diagnosis.faulted_sections if response.diagnosis else ()
    if fault.line is None and len(sections) == 1 and system.network.has_line(sections[0]):
        reason = f"The protection's alarms point to {sections[0]}, but no measurement gives a distance on it."
        return replace(fault, line=system.network.line(sections[0]), reason=reason)
    return fault


def _from_alarms(response: ProtectionResponse, system: PowerSystem) -> LocatedFault:
    fault = LocatedFault(
        response.start_ns + SAME_INSTANT_NS,
        (response.start_ns, response.reports[0].station),
        reason="Only the protection's alarms show the fault.",
        notes=("No samples showed the fault, so its time is that of the first trip.",),
        seen_in_samples=False,
    )
    return _with_protection(fault, response, (), system)


def _fault_of(finding: Finding, response: ProtectionResponse, system: PowerSystem) -> LocatedFault:
    first, fix, shots = finding.first, finding.network_fix, (finding, *finding.repeats)
    events = [event for shot in shots for event in shot.events]
    strongest = strongest_of(finding.events)
    spread_ns = finding.faulted.spread_after_ns if finding.faulted else 0
    undecided = next((evidence for evidence in finding.others if evidence.places), None)
    fault = LocatedFault(
        (fix.inception_ns if fix and fix.line else first.utc_ns) + spread_ns,
        (first.report.report_id, first.onset_ns),
        fault_type=(finding.faulted.fault_type if finding.faulted else None) or strongest.stages[0].label.fault_type,
    )
    if finding.faulted:
        fault = _with_position(fault, [shot.faulted for shot in shots if shot.faulted], system.network)
    elif undecided and not fix:
        legs = " or ".join(place.line for place in undecided.places[:_MOST_LISTED])
        reason = f"No line can be named. The records fit a fault on {legs}, and cannot confirm which."
        fault = replace(
            fault, reason=reason, alternatives=undecided.places[:_MOST_LISTED], notes=tuple(undecided.notes)
        )
    else:
        reasons = [fix.reason] if fix else _why_not_named(finding.others, system.network)
        fault = replace(fault, reason=" ".join(["No line can be named.", *reasons]))
    if not finding.faulted and all(evidence.unusable for evidence in finding.others):
        fault = replace(fault, fault_type=None)
    if fix:
        fault = _with_network_fix(fault, fix)
    notes = list(fault.notes)
    if spread_ns:
        notes.append(f"The disturbance began outside the line, and reached it {spread_ns / 1e6:.0f} ms later.")
    for repeat in finding.repeats:
        if any(event.stages[0].shot for event in repeat.events):
            later_s = (repeat.first.utc_ns - first.utc_ns) / NS_PER_S
            notes.append(f"A breaker closed on to the fault again after {later_s:.2f} s.")
    if not any(event.has_phasors or (event.waves and event.waves.sustained) for event in events):
        notes.append("Only travelling waves were seen. Lightning or a switching launches them too.")
    if not first.synchronised:
        notes.append("No synchronised clock saw the fault, so its time is approximate.")
    return _with_protection(replace(fault, notes=tuple(notes)), response, [event.report for event in events], system)


def _with_network_fix(fault: LocatedFault, fix: WideAreaFix) -> LocatedFault:
    return replace(
        fault,
        notes=(*fault.notes, *fix.notes),
        bad_clocks=fix.bad_clocks,
        alternatives=fix.candidates[:_MOST_LISTED]
        if fix.ambiguity
        else tuple(filter(None, [fix.runner_up])) or fault.alternatives,
        reason=fix.reason if fault.line and fix.ambiguity and not fault.position else fault.reason,
    )


def _with_position(fault: LocatedFault, shots: list[LineEvidence], network: Network) -> LocatedFault:
    """Add the line and the distance, from the first shot or from a reclosing that locates the fault better."""

    def weakness(shot: LineEvidence) -> tuple[bool, float]:
        answer = fuse(shot.estimates)
        return not shot.certain, answer.uncertainty_km if answer else float("inf")

    evidence = min(shots, key=weakness) if len(shots) > 1 else shots[0]
    line, answer = evidence.line, fuse(evidence.estimates)
    fault = replace(
        fault,
        line=line,
        estimates=answer.estimates if answer else tuple(evidence.estimates),
        alternatives=evidence.places[:_MOST_LISTED],
        notes=(*evidence.notes, *cable_notes(line, evidence.estimates)),
    )
    if answer is None:
        reasons = dict.fromkeys(estimate.set_aside for estimate in evidence.estimates if not estimate.by_waves)
        reason = " ".join(reasons) or (
            "The reflections allow several distances, and nothing confirms one of them."
            if evidence.estimates
            else "No method found a point on the line that fits the measurements."
        )
    elif answer.uncertainty_km > _WIDEST_USEFUL_INTERVAL * network.zone_of(line.name).length_km:
        reason = f"The best estimate is uncertain by ±{answer.uncertainty_km:.0f} km, which spans the line."
    elif not -2 * answer.uncertainty_km <= answer.distance_km <= line.length_km + 2 * answer.uncertainty_km:
        reason = f"The best estimate, {answer.distance_km:.1f} km, lies off the line. Check the line's data."
    else:
        # Two-ended estimates come first in the list, so theirs is the resistance that is taken.
        resistances = (each.resistance_ohm for each in evidence.estimates if not each.set_aside)
        position = Position(
            min(max(answer.distance_km, 0), line.length_km),
            answer.uncertainty_km,
            answer.leading.method,
            next((ohm for ohm in resistances if ohm is not None), None),
        )
        return replace(
            fault, position=position, notes=(*fault.notes, *answer.notes, *_other_shots(answer, evidence, shots))
        )
    return replace(fault, reason=reason)


def _other_shots(answer: Answer, chosen: LineEvidence, shots: Sequence[LineEvidence]) -> Iterator[str]:
    """A reclosing that finds the fault elsewhere may have struck a second one."""
    for shot in shots:
        other = fuse(shot.estimates) if shot is not chosen else None
        if other and (
            shot.line is not chosen.line
            or abs(other.distance_km - answer.distance_km) > other.uncertainty_km + answer.uncertainty_km
        ):
            yield (
                f"Another shot puts the fault on {shot.line.name} at {other.distance_km:.2f} ± "
                f"{other.uncertainty_km:.2f} km. There may be two faults."
            )


def _why_not_named(lines: Sequence[LineEvidence], network: Network) -> list[str]:
    """For each protected zone, what its bays can say of a fault that is not shown to be in it."""
    by_zone: dict[str, list[LineEvidence]] = defaultdict(list)
    for evidence in lines:
        by_zone[" + ".join(leg.name for leg in network.zone_of(evidence.line.name).legs)].append(evidence)
    return [_account(name, legs, name != legs[0].line.name) for name, legs in islice(by_zone.items(), _MOST_LISTED)]


def _account(name: str, legs: Sequence[LineEvidence], is_tee: bool) -> str:
    events = [event for leg in legs for event in leg.events]
    if legs[0].unusable:
        return legs[0].unusable
    for event in events:
        if event.direction is Direction.REVERSE:
            return f"The fault is not on {name}, but on the bus at {event.report.station} or beyond it."
    if all(leg.zone is Zone.EXTERNAL for leg in legs) and (legs[0].certain or not is_tee):
        return f"The fault is not on {name}."
    stations = {event.report.station for event in events}
    if len(stations) == 1:
        return f"Only {stations.pop()} has reported on {name}, and cannot tell whether the fault is on it."
    notes = dict.fromkeys(note for leg in legs for note in leg.notes)
    return " ".join(notes) or f"The ends of {name} cannot tell whether the fault is on it."

"""The faults that a set of reports shows. They depend on the reports alone, not on the order of their arrival."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence

from analytics.detection.classify import Direction
from analytics.impedance.two_ended import Zone
from analytics.location.fusion import fuse
from analytics.location.model_uncertainty import doubts
from analytics.network import Line
from analytics.waveform import NS_PER_S
from analytics.wide_area.arrivals import WideAreaFix
from bayward.v1.fault_pb2 import Fault
from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import Grid
from gateway.locator.solving.evidence import LineEvidence
from gateway.locator.solving.findings import Finding, findings_in, repeats
from gateway.locator.solving.grouping import SAME_INSTANT_NS, Sighting, gather, sightings_in
from gateway.locator.solving.memo import Memo
from gateway.locator.solving.protection import Episode, Protection
from gateway.locator.solving.relay_checks import check_against
from gateway.locator.solving.towers import add_towers
from gateway.wire.messages import FAULT_TYPES, estimate_message

_WIDEST_USEFUL_INTERVAL = 0.5  # line lengths, either way
_MOST_LISTED = 4


def faults_from(reports: Sequence[BayReport], grid: Grid, memo: Memo | None = None) -> list[Fault]:
    """Everything but `revision` and `withdrawn` is filled in. A `memo` that is kept makes the next call quicker."""
    memo = memo or Memo()
    memo.begin(grid)
    # Equal reports become one object with one set of sightings, so from here on identity can serve as a key.
    read = [memo.get(body, _read, body, grid) for body in (report.SerializeToString() for report in reports)]
    findings: list[Finding] = []
    by_report: dict[str, list[Finding]] = defaultdict(list)
    by_station: dict[str, list[Finding]] = defaultdict(list)
    for group in gather(each for _, sightings in read for each in sightings):
        new = []
        for finding in findings_in(group, grid, memo):
            earlier = (
                each for sighting in finding.sightings for each in reversed(by_report[sighting.report.report_id])
            )
            if same := next((each for each in earlier if repeats(each, finding)), None):
                same.repeats.append(finding)
            else:
                new.append(finding)
        for finding in new:
            for sighting in finding.sightings:
                by_report[sighting.report.report_id].append(finding)
            by_station[finding.faulted.line.from_station if finding.faulted else finding.first.report.station].append(
                finding
            )
        findings += new

    protection = Protection([report for report, _ in read], grid, memo)
    episodes = [protection.episode_of(finding, by_station) for finding in findings]
    faults = [_message(finding, episode, grid) for finding, episode in zip(findings, episodes, strict=True)]
    return faults + [_from_alarms(episode, grid) for episode in protection.other_episodes()]


def _read(body: bytes, grid: Grid) -> tuple[BayReport, list[Sighting]]:
    report = BayReport.FromString(body)
    return report, list(sightings_in(report, grid.frequency_hz))


def _identify(fault: Fault, *origin: object) -> None:
    digest = hashlib.sha256(repr((fault.line, *origin)).encode()).hexdigest()
    fault.fault_id = f"{fault.time.ToDatetime():%Y%m%d-%H%M%S}-{digest[:8]}"


def _name_line(fault: Fault, line: Line) -> None:
    fault.line, fault.from_station, fault.to_station = line.name, line.from_station, line.to_station
    fault.line_length_km = round(line.length_km, 4)


def _add_protection(fault: Fault, episode: Episode, reports: Sequence[BayReport], grid: Grid) -> None:
    """`reports` are those whose samples saw the fault."""
    evidence = {report.report_id: report for report in (*reports, *episode.reports)}
    fault.report_ids.extend(sorted(evidence))
    fault.bays.extend(sorted({report.bay for report in reports or episode.reports}))
    if episode.crowded:
        fault.notes.append("Many lines nearby were faulted at once, so the diagnosis rests on this line's bays alone.")
    if episode.diagnosis is not None:
        fault.diagnosis.CopyFrom(episode.diagnosis)
        sections = fault.diagnosis.faulted_sections
        if not fault.line and len(sections) == 1 and grid.network().has_line(sections[0]):
            _name_line(fault, grid.network().line(sections[0]))
            fault.reason = f"The protection's alarms point to {fault.line}, but no measurement gives a distance on it."
    for report in sorted(evidence.values(), key=lambda report: (report.bay, report.report_id)):
        if report.HasField("relay_check"):
            fault.relay_checks.append(check_against(fault, report, grid))


def _from_alarms(episode: Episode, grid: Grid) -> Fault:
    fault = Fault(reason="Only the protection's alarms show the fault.")
    fault.time.FromNanoseconds((episode.start_ns + SAME_INSTANT_NS) // 1000 * 1000)
    fault.notes.append("No samples showed the fault, so its time is that of the first trip.")
    _add_protection(fault, episode, (), grid)
    _identify(fault, episode.start_ns, episode.reports[0].station)
    return fault


def _message(finding: Finding, episode: Episode, grid: Grid) -> Fault:
    first, fix = finding.first, finding.network_fix
    sightings = [each for part in (finding, *finding.repeats) for each in part.sightings]
    fault = Fault()
    fault.time.FromNanoseconds((fix.inception_ns if fix and fix.line else first.utc_ns) // 1000 * 1000)
    strongest = max(finding.sightings, key=lambda each: (each.is_fault, each.stages[0].current_a))
    fault_type = finding.faulted and finding.faulted.fault_type
    fault.fault_type = FAULT_TYPES[fault_type or strongest.stages[0].label.fault_type]
    if finding.faulted:
        _place(fault, [part.faulted for part in (finding, *finding.repeats) if part.faulted])
        add_towers(fault, grid.line(fault.line).towers)
    else:
        accounts = [fix.reason] if fix else map(_account, finding.others[:_MOST_LISTED])
        fault.reason = " ".join(["No line can be named.", *accounts])
    if fix:
        _add_network_fix(fault, fix)
    for repeat in finding.repeats:
        if any(each.stages[0].shot for each in repeat.sightings):
            later_s = (repeat.first.utc_ns - first.utc_ns) / NS_PER_S
            fault.notes.append(f"A breaker closed on to the fault again after {later_s:.2f} s.")
    if not any(each.has_phasors or (each.waves and each.waves.sustained) for each in sightings):
        fault.notes.append("Only travelling waves were seen. Lightning or a switching launches them too.")
    if not first.synchronised:
        fault.notes.append("No synchronised clock saw the fault, so its time is approximate.")
    _add_protection(fault, episode, [each.report for each in sightings], grid)
    _identify(fault, first.report.report_id, first.onset_ns)
    return fault


def _add_network_fix(fault: Fault, fix: WideAreaFix) -> None:
    fault.notes.extend(fix.notes)
    for bay, offset_ns in fix.bad_clocks:
        fault.bad_clocks.add(bay=bay, offset_ns=offset_ns)
    for place in fix.candidates[:_MOST_LISTED] if fix.ambiguity else filter(None, [fix.runner_up]):
        fault.alternatives.add(
            line=place.line,
            distance_km=round(place.distance_km, 4),
            uncertainty_km=round(place.uncertainty_km, 4),
            probability=round(place.probability, 4),
        )
    if fault.line and fix.ambiguity and not fault.HasField("distance_km"):
        fault.reason = fix.reason


def _place(fault: Fault, views: list[LineEvidence]) -> None:
    """Fill in the line and the distance, from the first shot or a later one that is surer."""

    def doubt(view: LineEvidence) -> tuple[bool, float]:
        answer = fuse(view.estimates)
        return not view.certain, answer.uncertainty_km if answer else float("inf")

    evidence = min(views, key=doubt) if len(views) > 1 else views[0]
    line = evidence.line
    _name_line(fault, line)
    answer = fuse(evidence.estimates)
    fault.estimates.extend(map(estimate_message, answer.estimates if answer else evidence.estimates))
    fault.notes.extend([*evidence.notes, *doubts(line)])
    if answer is None:
        reasons = dict.fromkeys(estimate.set_aside for estimate in evidence.estimates if not estimate.by_waves)
        fault.reason = " ".join(reasons) or (
            "The reflections allow several distances, and nothing confirms one of them."
            if evidence.estimates
            else "No method found a point on the line that fits the measurements."
        )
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
        if sighting.direction is Direction.REVERSE:
            return f"The fault is not on {line.name}, but on the bus at {sighting.report.station} or beyond it."
    if evidence.zone is Zone.EXTERNAL:
        return f"The fault is not on {line.name}."
    stations = {sighting.report.station for sighting in evidence.sightings}
    if len(stations) == 1:
        return f"Only {stations.pop()} has reported on {line.name}, and cannot tell whether the fault is on it."
    return " ".join(evidence.notes) or f"The ends of {line.name} cannot tell whether the fault is on it."

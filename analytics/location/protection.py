"""Joins what the protection did to the faults: the section diagnosis, and faults that only alarms show."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from analytics.impedance.two_ended import Zone
from analytics.location.evidence.line import LineEvidence
from analytics.location.evidence.network import lines_known_as
from analytics.location.findings import Finding
from analytics.location.grouping import LONGEST_CLEARING_NS, SAME_INSTANT_NS, related_span_ns
from analytics.location.memo import Memo
from analytics.location.system import PowerSystem
from analytics.network import Network
from analytics.report import Report
from analytics.sections.diagnosis import Diagnosis
from analytics.sections.report_evidence import alarm_times_ns, diagnose_reports

_BACKUP_REACH_LINES = 2  # zone 3 can trip for a fault this many lines away
# With more lines than this faulted at once nearby, a diagnosis of all would cite hundreds of unrelated reports.
_MOST_FAULTED_TOGETHER = 6

_Window = tuple[int, int]  # UTC


@dataclass(frozen=True)
class ProtectionResponse:
    """What the relays and breakers round one fault did, and the reports that tell of it."""

    start_ns: int
    end_ns: int
    reports: list[Report]
    diagnosis: Diagnosis | None
    own_line_only: bool = False  # too many lines nearby were faulted to diagnose them together


class ProtectionLog:
    """The binary signals of a set of reports, by station, line and time."""

    def __init__(self, reports: Sequence[Report], system: PowerSystem, memo: Memo) -> None:
        self._system, self._memo = system, memo
        self._by_station: dict[str, list[Report]] = defaultdict(list)
        self._by_line: dict[str, list[Report]] = defaultdict(list)
        # Only a bay without samples can make a fault of an alarm. With samples, it is the relay check's unwanted trip.
        self._unsampled: dict[str, list[Report]] = defaultdict(list)
        self._windows: dict[Report, _Window] = {}
        for report in sorted((report for report in reports if report.signals), key=lambda report: report.report_id):
            self._windows[report] = report.utc_ns, related_span_ns(report)[1]
            self._by_station[report.station].append(report)
            self._by_line[report.line].append(report)
            if not len(report.disturbance.phasors):
                self._unsampled[report.station].append(report)
        self._explained_by: dict[str, list[ProtectionResponse]] = defaultdict(list)

    def response_to(self, finding: Finding, by_station: Mapping[str, Sequence[Finding]]) -> ProtectionResponse:
        """`by_station` holds every finding, under one of its stations."""
        start_ns, stations = finding.first.utc_ns, _stations_round(finding, self._system.network)
        own = finding.faulted if _crowded(start_ns, stations, by_station) else None
        legs = self._system.network.zone_of(own.line.name).legs if own else ()
        watched = {end for leg in legs for end in (leg.from_station, leg.to_station)} or stations
        near = [each for station in sorted(watched) for each in by_station.get(station, ())]
        later = (each.first.utc_ns - SAME_INSTANT_NS for each in near if each.first.utc_ns > start_ns + SAME_INSTANT_NS)
        window = start_ns - SAME_INSTANT_NS, min([start_ns + LONGEST_CLEARING_NS, *later])
        if own:
            lines, reports = [own], self._within(_at([leg.name for leg in legs], self._by_line), window)
        else:
            lines, reports = list(_lines_at(start_ns, near)), self._within(_at(stations, self._by_station), window)
        faulted, healthy = (frozenset(lines_known_as(zone, lines)) for zone in (Zone.INTERNAL, Zone.EXTERNAL))
        key = (*reports, window, faulted, healthy)
        diagnosis = self._memo.get(key, _diagnosis, reports, self._system, window, faulted, healthy)
        response = ProtectionResponse(*window, reports, diagnosis, own_line_only=bool(own and reports))
        self._mark_explained(stations, response)
        return response

    def unexplained_responses(self) -> Iterator[ProtectionResponse]:
        """Alarms from bays without samples that belong to none of the faults so far, and show a fault of their own."""
        if (protection := self._system.protection) is None:
            return
        reports = sorted(_at(self._unsampled, self._unsampled), key=lambda report: report.report_id)
        alarms = [(at, report) for report in reports for at in alarm_times_ns(report, protection)]
        for time_ns, report in sorted(alarms, key=lambda alarm: alarm[0]):
            # The same fault may trip again after a reclosing.
            earlier = self._explained_by[report.report_id]
            if any(each.start_ns <= time_ns <= each.end_ns + LONGEST_CLEARING_NS for each in earlier):
                continue
            stations = _in_backup_reach({report.station}, self._system.network)
            window = time_ns - SAME_INSTANT_NS, time_ns + LONGEST_CLEARING_NS
            near = self._within(_at(stations, self._by_station), window)
            response = ProtectionResponse(*window, near, _diagnosis(near, self._system, window))
            self._mark_explained(stations, response)
            if response.diagnosis and (response.diagnosis.faulted_sections or response.diagnosis.possible_sections):
                yield response

    def _within(self, reports: Iterable[Report], window: _Window) -> list[Report]:
        return [each for each in reports if (own := self._windows[each])[0] <= window[1] and own[1] >= window[0]]

    def _mark_explained(self, stations: set[str], response: ProtectionResponse) -> None:
        """Keep the alarms that belong to a response from making a fault of their own."""
        unsampled = _at(self._unsampled.keys() & stations, self._unsampled)
        for report in self._within(unsampled, (response.start_ns, response.end_ns)):
            self._explained_by[report.report_id].append(response)


def _diagnosis(
    reports: list[Report],
    system: PowerSystem,
    window: _Window,
    faulted: frozenset[str] = frozenset(),
    healthy: frozenset[str] = frozenset(),
) -> Diagnosis | None:
    if not (reports and system.protection):
        return None
    return diagnose_reports(
        reports, system.protection, *window, system.methods.sections, faulted_lines=faulted, healthy_lines=healthy
    )


def _at(stations: Iterable[str], by_station: Mapping[str, list[Report]]) -> Iterator[Report]:
    return (report for station in sorted(stations) for report in by_station.get(station, ()))


def _lines_at(time_ns: int, findings: Iterable[Finding]) -> Iterator[LineEvidence]:
    together = (each for each in findings if abs(each.first.utc_ns - time_ns) <= SAME_INSTANT_NS)
    return (evidence for each in together for evidence in (each.faulted, *each.others) if evidence)


def _crowded(time_ns: int, stations: Iterable[str], by_station: Mapping[str, Sequence[Finding]]) -> bool:
    lines = _lines_at(time_ns, (each for station in stations for each in by_station.get(station, ())))
    faulted = (evidence for evidence in lines if evidence.zone is Zone.INTERNAL)
    return any(islice(faulted, _MOST_FAULTED_TOGETHER, None))


def _in_backup_reach(stations: set[str], network: Network) -> set[str]:
    """The stations whose relays may trip for a fault at one of `stations`, and the junctions between them."""
    stations = _past_junctions(stations, network)
    for _ in range(_BACKUP_REACH_LINES):
        stations = stations.union(*(network.neighbours.get(station, ()) for station in stations))
        stations = _past_junctions(stations, network)
    return stations


def _past_junctions(places: set[str], network: Network) -> set[str]:
    """With the terminals of every tee that has a junction among them: to a relay, a tee is one line."""
    new = places
    while new := {other for place in new & network.junctions for other in network.neighbours[place]} - places:
        places = places | new
    return places


def _stations_round(finding: Finding, network: Network) -> set[str]:
    if finding.faulted:
        return _in_backup_reach({finding.faulted.line.from_station, finding.faulted.line.to_station}, network)
    return _in_backup_reach({event.report.station for event in finding.events}, network)

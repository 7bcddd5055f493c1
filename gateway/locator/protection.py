"""Joins what the protection did to the faults: the section diagnosis, and faults that only alarms show."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

from analytics.impedance.two_ended import Zone
from bayward.v1.diagnosis_pb2 import Diagnosis
from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import Grid
from gateway.locator.diagnosis import alarm_times_ns, diagnose_event
from gateway.locator.findings import Finding
from gateway.locator.grouping import LONGEST_CLEARING_NS, SAME_INSTANT_NS, span_ns
from gateway.locator.network_evidence import lines_known_as

_BACKUP_REACH_LINES = 2  # a third zone answers for faults this many lines away


@dataclass(frozen=True)
class Episode:
    """What the protection round one fault did, and the reports that tell of it."""

    start_ns: int
    end_ns: int
    reports: list[BayReport]
    diagnosis: Diagnosis | None


class Protection:
    """The signals of a set of reports, by place and time."""

    def __init__(self, reports: Sequence[BayReport], grid: Grid) -> None:
        self._grid = grid
        self._reports = sorted((report for report in reports if report.signals), key=lambda report: report.report_id)
        self._by_station: dict[str, list[BayReport]] = defaultdict(list)
        for report in self._reports:
            self._by_station[report.station].append(report)
        self._episodes: dict[str, list[Episode]] = defaultdict(list)

    def episode_of(self, finding: Finding, findings: Sequence[Finding]) -> Episode:
        """`findings` are those of its surroundings, itself included, in order of time."""
        start_ns = finding.first.utc_ns
        later = (
            each.first.utc_ns - SAME_INSTANT_NS for each in findings if each.first.utc_ns > start_ns + SAME_INSTANT_NS
        )
        together = [each for each in findings if abs(each.first.utc_ns - start_ns) <= SAME_INSTANT_NS]
        lines = [evidence for each in together for evidence in (each.faulted, *each.others) if evidence]
        return self._episode(
            stations_of(finding, self._grid),
            start_ns - SAME_INSTANT_NS,
            min(start_ns + LONGEST_CLEARING_NS, next(later, 1 << 63)),
            faulted_lines=lines_known_as(Zone.INTERNAL, lines),
            healthy_lines=lines_known_as(Zone.EXTERNAL, lines),
            fault_seen=True,
        )

    def other_episodes(self) -> Iterator[Episode]:
        """Those of alarms that go with none of the faults so far, and round which no samples were taken."""
        alarms = [(at, report) for report in self._reports for at in alarm_times_ns(report, self._grid)]
        for time_ns, report in sorted(alarms, key=lambda alarm: alarm[0]):
            # The same fault may trip again after a reclosing.
            if any(
                each.start_ns <= time_ns <= each.end_ns + LONGEST_CLEARING_NS
                for each in self._episodes[report.report_id]
            ):
                continue
            if report.phasors.offsets_ns:  # its samples showed no fault, which is the relay check's business
                continue
            stations = surroundings({report.station}, self._grid)
            episode = self._episode(stations, time_ns - SAME_INSTANT_NS, time_ns + LONGEST_CLEARING_NS, fault_seen=None)
            if episode.diagnosis and (episode.diagnosis.faulted_sections or episode.diagnosis.possible_sections):
                yield episode

    def _episode(
        self,
        stations: Iterable[str],
        start_ns: int,
        end_ns: int,
        *,
        faulted_lines: Collection[str] = (),
        healthy_lines: Collection[str] = (),
        fault_seen: bool | None,
    ) -> Episode:
        reports = [
            report
            for station in sorted(stations)
            for report in self._by_station.get(station, ())
            if report.onset_ns + report.clock_correction_ns <= end_ns and span_ns(report)[1] >= start_ns
        ]
        known = {"faulted_lines": faulted_lines, "healthy_lines": healthy_lines}
        diagnosis = (
            diagnose_event(reports, self._grid, start_ns, end_ns, fault_seen=fault_seen, **known) if reports else None
        )
        episode = Episode(start_ns, end_ns, reports, diagnosis)
        for report in reports:
            self._episodes[report.report_id].append(episode)
        return episode


def surroundings(stations: set[str], grid: Grid) -> set[str]:
    """The stations whose relays may act for a fault at one of `stations`."""
    for _ in range(_BACKUP_REACH_LINES):
        stations = stations.union(*(grid.network().neighbours.get(station, ()) for station in stations))
    return stations


def stations_of(finding: Finding, grid: Grid) -> set[str]:
    if finding.faulted:
        return surroundings({finding.faulted.line.from_station, finding.faulted.line.to_station}, grid)
    return surroundings({each.report.station for each in finding.sightings}, grid)

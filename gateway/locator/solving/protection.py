"""Joins what the protection did to the faults: the section diagnosis, and faults that only alarms show."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from analytics.impedance.two_ended import Zone
from bayward.v1.diagnosis_pb2 import Diagnosis
from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import Grid
from gateway.locator.solving.diagnosis import alarm_times_ns, diagnose_event
from gateway.locator.solving.evidence import LineEvidence
from gateway.locator.solving.findings import Finding
from gateway.locator.solving.grouping import LONGEST_CLEARING_NS, SAME_INSTANT_NS, span_ns
from gateway.locator.solving.memo import Memo
from gateway.locator.solving.network_evidence import lines_known_as
from gateway.wire.messages import utc_ns

_BACKUP_REACH_LINES = 2  # a third zone answers for faults this many lines away
# With more lines than this faulted at once round a fault, it would cite hundreds of reports that are not about it.
_MOST_FAULTED_TOGETHER = 6


@dataclass(frozen=True)
class Episode:
    """What the protection round one fault did, and the reports that tell of it."""

    start_ns: int
    end_ns: int
    reports: list[BayReport]
    diagnosis: Diagnosis | None
    crowded: bool = False  # and so confined to the faulted line


class Protection:
    """The signals of a set of reports, by place and time."""

    def __init__(self, reports: Sequence[BayReport], grid: Grid, memo: Memo) -> None:
        self._grid, self._memo = grid, memo
        self._by_station: dict[str, list[BayReport]] = defaultdict(list)
        self._by_line: dict[str, list[BayReport]] = defaultdict(list)
        # Where samples showed no fault, an alarm is the relay check's business.
        self._unsampled: dict[str, list[BayReport]] = defaultdict(list)
        self._times_ns: dict[int, tuple[int, int]] = {}  # by the report's identity: its onset and its end
        for report in sorted((report for report in reports if report.signals), key=lambda report: report.report_id):
            self._times_ns[id(report)] = utc_ns(report), span_ns(report)[1]
            self._by_station[report.station].append(report)
            self._by_line[report.line].append(report)
            if not report.phasors.offsets_ns:
                self._unsampled[report.station].append(report)
        self._episodes: dict[str, list[Episode]] = defaultdict(list)

    def episode_of(self, finding: Finding, by_station: Mapping[str, Sequence[Finding]]) -> Episode:
        """`by_station` holds every finding, under one of its stations."""
        start_ns, stations = finding.first.utc_ns, stations_of(finding, self._grid)
        own = finding.faulted if _crowded(start_ns, stations, by_station) else None
        watched = (own.line.from_station, own.line.to_station) if own else stations
        near = [each for station in watched for each in by_station.get(station, ())]
        later = (each.first.utc_ns - SAME_INSTANT_NS for each in near if each.first.utc_ns > start_ns + SAME_INSTANT_NS)
        window = start_ns - SAME_INSTANT_NS, min([start_ns + LONGEST_CLEARING_NS, *later])
        if own:
            lines, reports = [own], self._within(self._by_line[own.line.name], *window)
        else:
            lines, reports = list(_lines_at(start_ns, near)), self._within(_at(stations, self._by_station), *window)
        faulted, healthy = (frozenset(lines_known_as(zone, lines)) for zone in (Zone.INTERNAL, Zone.EXTERNAL))
        # The result holds the reports, so no others can take their ids while it is remembered.
        key = (*map(id, reports), window, faulted, healthy, own is not None)
        episode = self._memo.get(key, _diagnosed, reports, self._grid, window, faulted, healthy, own is not None)
        self._account_for(stations, episode)
        return episode

    def other_episodes(self) -> Iterator[Episode]:
        """Those of alarms that go with none of the faults so far, and round which no samples were taken."""
        reports = sorted(_at(self._unsampled, self._unsampled), key=lambda report: report.report_id)
        alarms = [(at, report) for report in reports for at in alarm_times_ns(report, self._grid)]
        for time_ns, report in sorted(alarms, key=lambda alarm: alarm[0]):
            # The same fault may trip again after a reclosing.
            if any(
                each.start_ns <= time_ns <= each.end_ns + LONGEST_CLEARING_NS
                for each in self._episodes[report.report_id]
            ):
                continue
            stations = surroundings({report.station}, self._grid)
            window = time_ns - SAME_INSTANT_NS, time_ns + LONGEST_CLEARING_NS
            near = self._within(_at(stations, self._by_station), *window)
            episode = Episode(*window, near, diagnose_event(near, self._grid, *window) if near else None)
            self._account_for(stations, episode)
            if episode.diagnosis and (episode.diagnosis.faulted_sections or episode.diagnosis.possible_sections):
                yield episode

    def _within(self, reports: Iterable[BayReport], start_ns: int, end_ns: int) -> list[BayReport]:
        return [r for r in reports if (times := self._times_ns[id(r)])[0] <= end_ns and times[1] >= start_ns]

    def _account_for(self, stations: set[str], episode: Episode) -> None:
        """Keep the alarms round an episode from making a fault of their own."""
        unsampled = _at(self._unsampled.keys() & stations, self._unsampled)
        for report in self._within(unsampled, episode.start_ns, episode.end_ns):
            self._episodes[report.report_id].append(episode)


def _diagnosed(
    reports: list[BayReport],
    grid: Grid,
    window: tuple[int, int],
    faulted: Collection[str],
    healthy: Collection[str],
    crowded: bool,
) -> Episode:
    if not reports:
        return Episode(*window, reports, None)
    diagnosis = diagnose_event(reports, grid, *window, faulted_lines=faulted, healthy_lines=healthy, fault_seen=True)
    return Episode(*window, reports, diagnosis, crowded)


def _at(stations: Iterable[str], by_station: Mapping[str, list[BayReport]]) -> Iterator[BayReport]:
    return (report for station in sorted(stations) for report in by_station.get(station, ()))


def _lines_at(time_ns: int, findings: Iterable[Finding]) -> Iterator[LineEvidence]:
    together = (each for each in findings if abs(each.first.utc_ns - time_ns) <= SAME_INSTANT_NS)
    return (evidence for each in together for evidence in (each.faulted, *each.others) if evidence)


def _crowded(time_ns: int, stations: Iterable[str], by_station: Mapping[str, Sequence[Finding]]) -> bool:
    lines = _lines_at(time_ns, (each for station in stations for each in by_station.get(station, ())))
    faulted = (evidence for evidence in lines if evidence.zone is Zone.INTERNAL)
    return any(islice(faulted, _MOST_FAULTED_TOGETHER, None))


def surroundings(stations: set[str], grid: Grid) -> set[str]:
    """The stations whose relays may act for a fault at one of `stations`."""
    for _ in range(_BACKUP_REACH_LINES):
        stations = stations.union(*(grid.network().neighbours.get(station, ()) for station in stations))
    return stations


def stations_of(finding: Finding, grid: Grid) -> set[str]:
    if finding.faulted:
        return surroundings({finding.faulted.line.from_station, finding.faulted.line.to_station}, grid)
    return surroundings({each.report.station for each in finding.sightings}, grid)

"""The section diagnosis of one event, from the binary signals and fault stages in the bays' reports."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from math import inf
from typing import NamedTuple

from analytics.detection.classify import Direction, Kind
from analytics.methods import Variant
from analytics.report import Report
from analytics.sections.diagnosis import Diagnosis, diagnose
from analytics.sections.signals import Alarm, BaySignals, Protection
from analytics.sections.snapshot import Snapshot
from analytics.waveform import Trace

MS = 1_000_000
OPERATE_NS = 40 * MS  # a relay's own time, on top of its delay
BREAKER_NS = 150 * MS  # from a trip: a breaker that takes longer has failed
ARC_NS = 60 * MS  # how long current may outlast an open auxiliary contact
START_TO_TRIP_NS = 100 * MS
SECOND_REVISION_NS = 500 * MS  # the least that a second revision covers after its onset
SLOWEST_TRIP_NS = 2000 * MS

ON, OFF = True, False  # and None for unknown


class _History(NamedTuple):
    """What one signal did within a window of time."""

    rises_ns: list[int]
    falls_ns: list[int]
    states: set[bool | None]  # every value that it had


def _history(trace: Trace, correction_ns: int, start_ns: float, end_ns: float) -> _History:
    if not trace.edges:
        return _History([], [], {trace.initial})
    history = _History([], [], set())
    state = known = trace.initial
    for edge in sorted(trace.edges, key=lambda edge: edge.time_ns):
        time_ns = edge.time_ns + correction_ns
        if time_ns > end_ns:
            break
        if time_ns >= start_ns:
            history.states.add(state)
            # A breaker passes through an unknown position, and a publisher may fall silent and return.
            if edge.value == ON and known != ON:
                history.rises_ns.append(time_ns)
            elif edge.value == OFF and known == ON:
                history.falls_ns.append(time_ns)
        state = edge.value
        known = known if state is None else state
    history.states.add(state)
    return history


class _BayView:
    """One report within a window of UTC."""

    def __init__(self, report: Report, start_ns: float, end_ns: float) -> None:
        origin_ns, stages = report.utc_ns, report.disturbance.stages
        self._shift_ns = report.clock_correction_ns
        self.histories = {trace.name: _history(trace, self._shift_ns, start_ns, end_ns) for trace in report.signals}
        self.stages = [stage for stage in stages if start_ns <= stage.start_ns + self._shift_ns <= end_ns]
        self.faults = [stage for stage in self.stages if stage.label.kind is Kind.FAULT]
        self._began_ns = self.faults[0].start_ns + self._shift_ns if self.faults else max(origin_ns, start_ns)
        self._until_ns = end_ns
        if not report.complete:
            seen_ns = [origin_ns + SECOND_REVISION_NS * (report.revision > 1)]
            seen_ns += [stage.end_ns + self._shift_ns for stage in stages]
            seen_ns += [edge.time_ns + self._shift_ns for trace in report.signals for edge in trace.edges]
            self._until_ns = min(end_ns, max(seen_ns))
        self._complete = report.complete

    def times_ns(self, alarm: Alarm) -> list[int]:
        """When a function operated."""
        times_ns = [
            time_ns for name in alarm.signals if name in self.histories for time_ns in self.histories[name].rises_ns
        ]
        if not alarm.start:
            return times_ns
        starts_ns = self.histories[alarm.start].rises_ns if alarm.start in self.histories else []
        latest_ns = alarm.delay_ms * MS + START_TO_TRIP_NS
        return [t for t in times_ns if any(-OPERATE_NS <= t - start_ns <= latest_ns for start_ns in starts_ns)]

    def stayed_still(self, alarm: Alarm) -> bool:
        """Whether a function is known not to have operated, though the fault lasted longer than its delay."""
        if not (self._held(alarm.signals, OFF) or (alarm.start and self._held([alarm.start], OFF))):
            return False
        lasted_ns = self._until_ns - self._began_ns
        if self.faults and alarm.delay_ms:
            shots = [[stage for stage in self.faults if stage.shot == shot] for shot in {s.shot for s in self.faults}]
            lasted_ns = min(lasted_ns, max(stages[-1].end_ns - stages[0].start_ns for stages in shots))
        return lasted_ns >= alarm.delay_ms * MS + OPERATE_NS

    def _held(self, signals: Iterable[str], state: bool) -> bool:
        return all(name in self.histories and self.histories[name].states == {state} for name in signals)

    def position(self, signals: Iterable[str], trips_ns: list[int], measured: bool) -> str | None:
        """A breaker's state: opened, still, already_open or None. It is `measured` if this bay's CT is its alone."""
        names = [name for name in signals if name in self.histories]
        histories = [self.histories[name] for name in names]
        if falls_ns := [time_ns for history in histories for time_ns in history.falls_ns]:
            opened_ns = min(falls_ns)
            late_ns = opened_ns + ARC_NS
            reclosed = any(opened_ns < time_ns <= late_ns for history in histories for time_ns in history.rises_ns)
            all_poles = all(history.falls_ns for history in histories)
            if measured and all_poles and not reclosed and self._fed_throughout(opened_ns, late_ns):
                return "still"
            # One that opens only after a backup has had to act did not interrupt the fault.
            last_trip_ns = max((time_ns for time_ns in trips_ns if time_ns <= opened_ns), default=opened_ns)
            return "still" if opened_ns - last_trip_ns > 2 * BREAKER_NS else "opened"
        if names and self._held(names, OFF):
            return "already_open"
        closed = bool(names) and all(ON in history.states and history.states <= {ON, OFF} for history in histories)
        if not trips_ns:
            waited = self._complete or self._until_ns >= self._began_ns + SLOWEST_TRIP_NS
            return "still" if closed and waited else None
        trip_ns = min(trips_ns)
        if measured:
            if self.interrupted(trip_ns, shows_closed=closed):
                return "opened"
            if self.outlasted(trip_ns):
                return "still"
        return "still" if closed and self._until_ns >= trip_ns + BREAKER_NS else None

    def interrupted(self, trip_ns: int, *, shows_closed: bool) -> bool:
        """Whether the line's current shows that a trip opened it."""
        # Three currents also stop when other breakers clear the fault. One alone shows an open pole.
        return any(
            0 < len(stage.label.open_poles) < (3 if shows_closed else 4)
            and 0 <= stage.start_ns + self._shift_ns - trip_ns <= BREAKER_NS
            for stage in self.stages
        )

    def outlasted(self, trip_ns: int) -> bool:
        """Whether fault current flowed for longer after a trip than a sound breaker takes."""
        return self._fed_throughout(trip_ns, trip_ns + BREAKER_NS)

    def _fed_throughout(self, from_ns: int, to_ns: int) -> bool:
        """Whether fault current flowed through closed poles, without a pause, between two times."""
        reached_ns = from_ns - self._shift_ns
        for stage in self.faults:
            if not stage.label.open_poles and stage.start_ns <= reached_ns < stage.end_ns:
                reached_ns = stage.end_ns
        return reached_ns + self._shift_ns > to_ns


def _latest_revisions(reports: Sequence[Report]) -> list[Report]:
    latest = {
        (r.bay, r.report_id or r.disturbance.onset_ns): r for r in sorted(reports, key=lambda report: report.revision)
    }
    return sorted(latest.values(), key=lambda report: (report.utc_ns, report.bay))


def _add_summed_currents(
    views: Sequence[tuple[BaySignals, _BayView]], trips_ns: dict[str, list[int]], sets: dict[str, set[str]]
) -> set[tuple[str, ...]]:
    """What a line's current says of its two breakers: both opened, or one did not. Only positions can say which."""
    uncleared = set()
    for wiring, view in views:
        breakers = tuple(name for name in wiring.breakers if name not in sets["already_open"])
        if len(wiring.breakers) < 2 or not breakers or not all(trips_ns[name] for name in breakers):
            continue
        trip_ns = max(min(trips_ns[name]) for name in breakers)
        if view.interrupted(trip_ns, shows_closed=not sets["still"].isdisjoint(breakers)):
            sets["opened"].update(breakers)
        elif view.outlasted(trip_ns):
            uncleared.add(breakers)
            if sets["opened"].issuperset(breakers):  # one of the contacts is wrong
                sets["opened"].difference_update(breakers)
    return uncleared


def _snapshot_of(views: Sequence[tuple[BaySignals, _BayView]], protection: Protection) -> Snapshot:
    """Where reports disagree about a device, believe the one that saw it operate."""
    topology = protection.topology
    sets: dict[str, set[str]] = defaultdict(set)
    trips_ns: dict[str, list[int]] = defaultdict(list)
    directions: dict[tuple[str, tuple[str, ...]], list[Direction | None]] = defaultdict(list)
    for wiring, view in views:
        seen = [stage.label.direction for stage in view.faults]
        if seen and wiring.breakers:
            directions[wiring.line, wiring.breakers] += seen
        if any(history.states & {ON, OFF} for history in view.histories.values()) or view.stages:
            sets["heard"].add(wiring.station)
        for station, signal in wiring.dc_alarms.items():
            if signal in view.histories and ON in view.histories[signal].states:
                sets["dead"].add(station)
        for alarm in wiring.alarms:
            function = alarm.function
            if times_ns := view.times_ns(alarm):
                sets["operated"].add(function.name)
                if Direction.FORWARD in seen and function.protects == wiring.line:
                    sets["confirmed"].add(function.name)
                for breaker in function.breakers if function.kind != "breaker_failure" else ():
                    trips_ns[breaker] += times_ns
            elif view.stayed_still(alarm):
                sets["still"].add(function.name)
    for wiring, view in views:
        for breaker, signals in (dict.fromkeys(wiring.breakers, ()) | wiring.positions).items():
            if position := view.position(signals, trips_ns[breaker], wiring.breakers == (breaker,)):
                sets[position].add(breaker)
    uncleared = _add_summed_currents(views, trips_ns, sets)
    fed: dict[str, set[str]] = defaultdict(set)
    for (line, breakers), ways in directions.items():
        # Later stages may show a parallel line's current reversing, or a second fault.
        if ways[0] == Direction.FORWARD:
            fed[line].update(breakers)
        if len(told := set(ways) - {None}) == 1:
            behind = [section for name, section in topology.borders[line] if name in breakers]
            # A line beyond a tie breaker has its own bay to speak for it, and may be faulted as well.
            buses = [section for section in behind if topology.sections[section] != "line"]
            sets["pointed_away"].update(buses if Direction.FORWARD in told else [line])
    return Snapshot(
        operated=sets["operated"],
        opened=sets["opened"],
        already_open=sets["already_open"] - sets["opened"] - sets["still"],
        still=sets["still"] - sets["operated"] - sets["opened"],
        heard=sets["heard"],
        dead=sets["dead"],
        confirmed=sets["confirmed"],
        pointed_at={line for line, names in fed.items() if len(names) == len(topology.borders[line])},
        pointed_away=sets["pointed_away"],
        uncleared=uncleared,
    )


def diagnose_reports(
    reports: Sequence[Report],
    protection: Protection,
    start_ns: int,
    end_ns: int,
    variant: Variant = "default",
    *,
    faulted_lines: Collection[str] = (),
    healthy_lines: Collection[str] = (),
    no_fault_seen: bool = False,
) -> Diagnosis | None:
    """Diagnose what the reports show between two UTC times. None if nothing operated, opened or points at a line.

    `faulted_lines` and `healthy_lines` are those that two-ended location has proven so, or legs. `no_fault_seen` means
    that there were samples, and that they showed no fault.
    """
    views = [
        (protection.bays[report.bay], _BayView(report, start_ns, end_ns))
        for report in _latest_revisions(reports)
        if report.bay in protection.bays
    ]
    snapshot = _snapshot_of(views, protection)
    if not (snapshot.operated or snapshot.opened or snapshot.pointed_at or faulted_lines):
        return None
    snapshot = replace(snapshot, proven=set(faulted_lines), healthy=set(healthy_lines), no_fault_seen=no_fault_seen)
    result = diagnose(protection.topology, snapshot, variant)
    if strangers := {report.bay for report in reports if report.bay not in protection.bays}:
        result = replace(result, unknown_identifiers=tuple(sorted({*strangers, *result.unknown_identifiers})))
    return result


def alarm_times_ns(report: Report, protection: Protection) -> list[int]:
    """The UTC times, in order, at which a protection function of the report's bay operated."""
    if (wiring := protection.bays.get(report.bay)) is None:
        return []
    view = _BayView(report, -inf, inf)
    return sorted({time_ns for alarm in wiring.alarms for time_ns in view.times_ns(alarm)})

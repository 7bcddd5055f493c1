"""Turns the signals and stages of an event's reports into the evidence for its section diagnosis."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from analytics.sections.snapshot import Snapshot
from bayward.v1 import report_pb2
from bayward.v1.report_pb2 import BayReport, SignalTrace
from gateway.config.switchgear.protection import Alarm, Protection, Wiring
from gateway.wire.messages import utc_ns

MS = 1_000_000
OPERATE_NS = 40 * MS  # a relay's own time, on top of its delay
BREAKER_NS = 150 * MS  # from a trip: a breaker that takes longer has failed
ARC_NS = 60 * MS  # how long current may outlast an open auxiliary contact
START_TO_TRIP_NS = 100 * MS
SECOND_REVISION_NS = 500 * MS  # the least that a second revision covers after its onset
SLOWEST_TRIP_NS = 2000 * MS

ON, OFF = report_pb2.SIGNAL_STATE_ON, report_pb2.SIGNAL_STATE_OFF


class _Latch(NamedTuple):
    """A signal over a window."""

    rises_ns: list[int]
    falls_ns: list[int]
    states: set[int]  # all that it took, unknown included


def _latch(trace: SignalTrace, origin_ns: int, start_ns: float, end_ns: float) -> _Latch:
    if not trace.edges:
        return _Latch([], [], {trace.initial})
    latch = _Latch([], [], set())
    state = known = trace.initial
    for edge in sorted(trace.edges, key=lambda edge: edge.offset_ns):
        time_ns = origin_ns + edge.offset_ns
        if time_ns > end_ns:
            break
        if time_ns >= start_ns:
            latch.states.add(state)
            # A breaker passes through an unknown position, and a publisher may fall silent and return.
            if edge.state == ON and known != ON:
                latch.rises_ns.append(time_ns)
            elif edge.state == OFF and known == ON:
                latch.falls_ns.append(time_ns)
        state = edge.state
        known = state or known
    latch.states.add(state)
    return latch


class BayView:
    """One report within a window of UTC."""

    def __init__(self, report: BayReport, start_ns: float, end_ns: float) -> None:
        origin_ns = utc_ns(report)
        self._shift_ns = report.clock_correction_ns
        self.latches = {trace.name: _latch(trace, origin_ns, start_ns, end_ns) for trace in report.signals}
        self.stages = [stage for stage in report.stages if start_ns <= stage.start_ns + self._shift_ns <= end_ns]
        self.faults = [stage for stage in self.stages if stage.kind == report_pb2.STAGE_KIND_FAULT]
        self._began_ns = self.faults[0].start_ns + self._shift_ns if self.faults else max(origin_ns, start_ns)
        self._until_ns = end_ns
        if not report.complete:
            seen_ns = [origin_ns + SECOND_REVISION_NS * (report.revision > 1)]
            seen_ns += [stage.end_ns + self._shift_ns for stage in report.stages]
            seen_ns += [origin_ns + edge.offset_ns for trace in report.signals for edge in trace.edges]
            self._until_ns = min(end_ns, max(seen_ns))
        self._complete = report.complete

    def times_ns(self, alarm: Alarm) -> list[int]:
        """When a function operated."""
        times_ns = [
            time_ns for name in alarm.signals if name in self.latches for time_ns in self.latches[name].rises_ns
        ]
        if not alarm.start:
            return times_ns
        starts_ns = self.latches[alarm.start].rises_ns if alarm.start in self.latches else []
        latest_ns = alarm.delay_ms * MS + START_TO_TRIP_NS
        return [t for t in times_ns if any(-OPERATE_NS <= t - start_ns <= latest_ns for start_ns in starts_ns)]

    def stayed_still(self, alarm: Alarm) -> bool:
        """Whether a function that did not operate is known not to have, and had the time to."""
        if not (self._held(alarm.signals, OFF) or (alarm.start and self._held([alarm.start], OFF))):
            return False
        lasted_ns = self._until_ns - self._began_ns
        if self.faults and alarm.delay_ms:
            shots = [[stage for stage in self.faults if stage.shot == shot] for shot in {s.shot for s in self.faults}]
            lasted_ns = min(lasted_ns, max(stages[-1].end_ns - stages[0].start_ns for stages in shots))
        return lasted_ns >= alarm.delay_ms * MS + OPERATE_NS

    def _held(self, signals: Iterable[str], state: int) -> bool:
        return all(name in self.latches and self.latches[name].states == {state} for name in signals)

    def position(self, signals: Iterable[str], trips_ns: list[int], measured: bool) -> str | None:
        """The snapshot's set for a breaker. It is `measured` if this bay's current is the breaker's own."""
        names = [name for name in signals if name in self.latches]
        latches = [self.latches[name] for name in names]
        if falls_ns := [time_ns for latch in latches for time_ns in latch.falls_ns]:
            opened_ns = min(falls_ns)
            late_ns = opened_ns + ARC_NS
            reclosed = any(opened_ns < time_ns <= late_ns for latch in latches for time_ns in latch.rises_ns)
            all_poles = all(latch.falls_ns for latch in latches)
            if measured and all_poles and not reclosed and self._fed_throughout(opened_ns, late_ns):
                return "still"
            # One that opens only after a backup has had to act did not interrupt the fault.
            last_trip_ns = max((time_ns for time_ns in trips_ns if time_ns <= opened_ns), default=opened_ns)
            return "still" if opened_ns - last_trip_ns > 2 * BREAKER_NS else "opened"
        if names and self._held(names, OFF):
            return "already_open"
        closed = bool(names) and all(ON in latch.states and latch.states <= {ON, OFF} for latch in latches)
        if not trips_ns:
            waited = self._complete or self._until_ns >= self._began_ns + SLOWEST_TRIP_NS
            return "still" if closed and waited else None
        trip_ns = min(trips_ns)
        if measured:
            for stage in self.stages:
                # All three currents also stop when other breakers clear the fault; a single pole's does not.
                telling = stage.open_poles and (len(stage.open_poles) < 3 or not closed)
                if telling and 0 <= stage.start_ns + self._shift_ns - trip_ns <= BREAKER_NS:
                    return "opened"
            if self._fed_throughout(trip_ns, trip_ns + BREAKER_NS):
                return "still"
        return "still" if closed and self._until_ns >= trip_ns + BREAKER_NS else None

    def _fed_throughout(self, from_ns: int, to_ns: int) -> bool:
        """Whether fault current flowed through closed poles, without a pause, between two times."""
        reached_ns = from_ns - self._shift_ns
        for stage in self.faults:
            if not stage.open_poles and stage.start_ns <= reached_ns < stage.end_ns:
                reached_ns = stage.end_ns
        return reached_ns + self._shift_ns > to_ns


def latest_revisions(reports: Sequence[BayReport]) -> list[BayReport]:
    latest = {(r.bay, r.report_id or r.onset_ns): r for r in sorted(reports, key=lambda report: report.revision)}
    return sorted(latest.values(), key=lambda report: (utc_ns(report), report.bay))


def snapshot_of(views: Sequence[tuple[Wiring, BayView]], protection: Protection) -> Snapshot:
    """Where reports differ on a device, one that saw it act wins."""
    topology = protection.topology
    sets: dict[str, set[str]] = defaultdict(set)
    trips_ns: dict[str, list[int]] = defaultdict(list)
    directions: dict[tuple[str, tuple[str, ...]], list[int]] = defaultdict(list)
    for wiring, view in views:
        seen = [stage.direction for stage in view.faults]
        if seen and wiring.breakers:
            directions[wiring.line, wiring.breakers] += seen
        if any(latch.states & {ON, OFF} for latch in view.latches.values()) or view.stages:
            sets["heard"].add(wiring.station)
        for station, signal in wiring.dc_alarms.items():
            if signal in view.latches and ON in view.latches[signal].states:
                sets["dead"].add(station)
        for alarm in wiring.alarms:
            function = alarm.function
            if times_ns := view.times_ns(alarm):
                sets["operated"].add(function.name)
                if report_pb2.DIRECTION_FORWARD in seen and function.protects == wiring.line:
                    sets["confirmed"].add(function.name)
                for breaker in function.breakers if function.kind != "breaker_failure" else ():
                    trips_ns[breaker] += times_ns
            elif view.stayed_still(alarm):
                sets["still"].add(function.name)
    for wiring, view in views:
        for breaker, signals in (dict.fromkeys(wiring.breakers, ()) | wiring.positions).items():
            if position := view.position(signals, trips_ns[breaker], wiring.breakers == (breaker,)):
                sets[position].add(breaker)
    fed: dict[str, set[str]] = defaultdict(set)
    for (line, breakers), ways in directions.items():
        # Later stages may show a parallel line's current reversing, or a second fault.
        if ways[0] == report_pb2.DIRECTION_FORWARD:
            fed[line].update(breakers)
        if len(told := set(ways) - {report_pb2.DIRECTION_UNSPECIFIED}) == 1:
            buses = [bus for name, bus in topology.borders[line] if name in breakers]
            sets["pointed_away"].update(buses if report_pb2.DIRECTION_FORWARD in told else [line])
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
    )

"""Which bays saw the same thing: splits reports into sightings, and gathers those by time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from analytics.detection.classify import Direction, Kind, Label
from analytics.detection.stages import Stage
from analytics.disturbance import Disturbance
from analytics.impedance.terminal import Terminal, terminal_of
from analytics.waveform import NS_PER_S
from analytics.waves.tags import Waves
from bayward.v1.common_pb2 import CLOCK_STATE_GLOBAL
from bayward.v1.report_pb2 import STAGE_KIND_FAULT, BayReport
from gateway.wire.messages import disturbance_of
from gateway.wire.waves import waves_of

# A fault through a high resistance can take most of a cycle to show at a distant bay.
SAME_INSTANT_NS = 25_000_000
UNSYNCHRONISED_NS = 2 * NS_PER_S
SHARP_RATE_HZ = 9600  # from here up, the first front stands apart from the line's ringing
RECORDERS_APART_NS = 30 * NS_PER_S
LONGEST_CLEARING_NS = 2 * NS_PER_S  # the slowest backup and its breaker


@dataclass(frozen=True, eq=False)
class Sighting:
    """One bay's view of one change: a run of fault stages, or a single stage that may be a faint fault."""

    report: BayReport
    disturbance: Disturbance
    stages: tuple[Stage, ...]
    waves: Waves | None = None

    @property
    def onset_ns(self) -> int:
        return self.stages[0].start_ns

    @cached_property
    def utc_ns(self) -> int:
        return self.onset_ns + self.report.clock_correction_ns

    @cached_property
    def terminals(self) -> tuple[Terminal, ...]:
        """The phasors before and during each stage."""
        return tuple(terminal_of(self.disturbance, stage, self.report.bay, self.onset_ns) for stage in self.stages)

    @property
    def synchronised(self) -> bool:
        return self.report.clock == CLOCK_STATE_GLOBAL

    @property
    def is_fault(self) -> bool:
        return self.stages[0].label.kind is Kind.FAULT

    @property
    def has_phasors(self) -> bool:
        """False for a wave record, which is too short to say what happened at power frequency."""
        return self.stages[0].label.kind is not Kind.UNKNOWN

    @property
    def direction(self) -> Direction | None:
        """Behind a series capacitor phasors can point the wrong way, so a sharp front may veto them."""
        by_phasors, waves = self.stages[0].label.direction, self.waves
        by_front = waves.first.direction if waves and not waves.first.weak and waves.rate_hz >= SHARP_RATE_HZ else None
        return by_phasors if by_front in (None, by_phasors) else None

    def goes_on_as(self, later: "Sighting") -> bool:
        """Whether the same bay saw `later` with no return to normal in between, as after closing on to a fault."""
        between = (stage for stage in self.disturbance.stages if self.onset_ns < stage.start_ns < later.onset_ns)
        return later.report is self.report and all(stage.label.kind is not Kind.RESTORED for stage in between)


def span_ns(report: BayReport) -> tuple[int, int]:
    """The times at which another report could bear on this one."""
    slack_ns = SAME_INSTANT_NS if report.clock == CLOCK_STATE_GLOBAL else UNSYNCHRONISED_NS
    slack_ns = RECORDERS_APART_NS if report.imported else slack_ns
    edges_ns = [report.onset_ns + edge.offset_ns for trace in report.signals for edge in trace.edges[-1:]]
    last_ns = max([report.onset_ns, *(stage.start_ns for stage in report.stages), *edges_ns])
    # Signals that began to move with no fault to be seen may answer one that began earlier, elsewhere.
    late = report.signals and not (report.stages and report.stages[0].kind == STAGE_KIND_FAULT)
    first_ns = report.onset_ns - (LONGEST_CLEARING_NS if late else 0)
    return first_ns + report.clock_correction_ns - slack_ns, last_ns + report.clock_correction_ns + slack_ns


def sightings_in(report: BayReport, nominal_hz: float) -> Iterator[Sighting]:
    if not report.line:
        return
    disturbance = disturbance_of(report, nominal_hz)
    runs: list[list[Stage]] = []
    for stage in disturbance.stages:
        if runs and stage.label.kind is Kind.FAULT and runs[-1][-1].label.kind is Kind.FAULT:
            runs[-1].append(stage)
        else:
            runs.append([stage])
    waves = waves_of(report.waves) if report.HasField("waves") else None
    if waves and not runs and not len(disturbance.phasors.within(report.onset_ns, 1 << 62)):
        runs.append([Stage(report.onset_ns, report.onset_ns, Label(Kind.UNKNOWN))])
    for run in runs:
        # An opening with no fault before it may have cleared one that was too faint to trigger.
        if run is runs[0] or run[0].label.kind not in (Kind.POLES_OPEN, Kind.RESTORED):
            yield Sighting(report, disturbance, tuple(run), waves if run is runs[0] else None)


def gather(sightings: Iterable[Sighting]) -> list[list[Sighting]]:
    """Groups of simultaneous sightings, in order of time. The order of the input does not matter."""
    ordered = sorted(sightings, key=lambda sighting: (sighting.utc_ns, sighting.report.report_id))
    groups: list[list[Sighting]] = []
    for sighting in (each for each in ordered if each.synchronised):
        if groups and sighting.utc_ns - groups[-1][0].utc_ns <= SAME_INSTANT_NS:
            groups[-1].append(sighting)
        else:
            groups.append([sighting])
    # Faults choose first, so that a stray change of load cannot take a fault's place.
    for sighting in sorted((each for each in ordered if not each.synchronised), key=lambda each: not each.is_fault):
        near = [
            group
            for group in groups
            if abs(group[0].utc_ns - sighting.utc_ns) <= UNSYNCHRONISED_NS
            and all(other.report is not sighting.report for other in group)
        ]
        if near:
            min(near, key=lambda group: _distance(group, sighting)).append(sighting)
        else:
            groups.append([sighting])
    return _paired(sorted(groups, key=lambda group: group[0].utc_ns))


def _paired(groups: list[list[Sighting]]) -> list[list[Sighting]]:
    """Join a record's fault that has no other end at its own time to the like fault that has none at another."""

    def alone(sighting: Sighting, group: list[Sighting]) -> bool:
        report = sighting.report
        others = (each.report for each in group if each.report.line == report.line)
        return sighting.is_fault and all(other.station == report.station for other in others)

    for group in groups:
        for sighting in [each for each in group if each.report.imported and alone(each, group)]:
            partners = [
                (other.stages[0].shot != sighting.stages[0].shot, abs(other.utc_ns - sighting.utc_ns), index)
                for index, others in enumerate(groups)
                for other in others
                if _may_be_other_end(sighting, other) and alone(other, others)
            ]
            if partners and sighting in group:
                moved = [each for each in group if each.report.bay == sighting.report.bay]
                group[:] = [each for each in group if each not in moved]
                groups[min(partners)[2]] += moved
    return [group for group in groups if group]


def _may_be_other_end(one: Sighting, other: Sighting) -> bool:
    types = [each.stages[0].label.fault_type for each in (one, other)]
    return (
        one.report.line == other.report.line
        and one.report.station != other.report.station
        and abs(one.utc_ns - other.utc_ns) <= RECORDERS_APART_NS
        and len({fault_type.phases if fault_type else None for fault_type in types}) == 1
    )


def _distance(group: list[Sighting], sighting: Sighting) -> tuple[bool, int]:
    alike = any(other.is_fault == sighting.is_fault for other in group)
    return not alike, abs(group[0].utc_ns - sighting.utc_ns)

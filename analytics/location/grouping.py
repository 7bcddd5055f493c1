"""Gathers the events that different bays saw at the same instant."""

from collections.abc import Iterable

from analytics.detection.classify import Kind
from analytics.location.terminal_events import TerminalEvent
from analytics.report import Report
from analytics.waveform import NS_PER_S

# A fault through a high resistance can take most of a cycle to show at a distant bay.
SAME_INSTANT_NS = 25_000_000
UNSYNCHRONISED_NS = 2 * NS_PER_S
RECORDERS_APART_NS = 30 * NS_PER_S
LONGEST_CLEARING_NS = 2 * NS_PER_S  # the slowest backup and its breaker


def related_span_ns(report: Report) -> tuple[int, int]:
    """The UTC times between which another report could bear on this one."""
    slack_ns = SAME_INSTANT_NS if report.synchronised else UNSYNCHRONISED_NS
    slack_ns = RECORDERS_APART_NS if report.imported else slack_ns
    onset_ns, stages = report.disturbance.onset_ns, report.disturbance.stages
    edges_ns = [edge.time_ns for trace in report.signals for edge in trace.edges[-1:]]
    last_ns = max([onset_ns, *(stage.start_ns for stage in stages), *edges_ns])
    # If the signals moved with no fault in the samples, this may be backup protection for an earlier fault elsewhere.
    backup = report.signals and not (stages and stages[0].label.kind is Kind.FAULT)
    first_ns = onset_ns - (LONGEST_CLEARING_NS if backup else 0)
    return first_ns + report.clock_correction_ns - slack_ns, last_ns + report.clock_correction_ns + slack_ns


def group_by_time(events: Iterable[TerminalEvent]) -> list[list[TerminalEvent]]:
    """Groups of simultaneous events, in order of time. The order of the input does not matter."""
    ordered = sorted(events, key=lambda event: (event.utc_ns, event.report.report_id))
    groups: list[list[TerminalEvent]] = []
    for event in (each for each in ordered if each.synchronised):
        if groups and event.utc_ns - groups[-1][0].utc_ns <= SAME_INSTANT_NS:
            groups[-1].append(event)
        else:
            groups.append([event])
    # Place the faults first, so that an unrelated change of load cannot take a fault's place in a group.
    for event in sorted((each for each in ordered if not each.synchronised), key=lambda each: not each.is_fault):
        near = [
            group
            for group in groups
            if abs(group[0].utc_ns - event.utc_ns) <= UNSYNCHRONISED_NS
            and all(other.report is not event.report for other in group)
        ]
        if near:
            min(near, key=lambda group: _mismatch(group, event)).append(event)
        else:
            groups.append([event])
    return _join_far_ends(sorted(groups, key=lambda group: group[0].utc_ns))


def _join_far_ends(groups: list[list[TerminalEvent]]) -> list[list[TerminalEvent]]:
    """Pair two records that each lack their line's other end and show the same phases: their clocks may disagree."""

    def lacks_far_end(event: TerminalEvent, group: list[TerminalEvent]) -> bool:
        report = event.report
        others = (each.report for each in group if each.report.line == report.line)
        return event.is_fault and all(other.station == report.station for other in others)

    for group in groups:
        for event in [each for each in group if each.report.imported and lacks_far_end(each, group)]:
            partners = [
                (other.stages[0].shot != event.stages[0].shot, abs(other.utc_ns - event.utc_ns), index)
                for index, others in enumerate(groups)
                for other in others
                if _may_be_other_end(event, other) and lacks_far_end(other, others)
            ]
            if partners and event in group:
                moved = [each for each in group if each.report.bay == event.report.bay]
                group[:] = [each for each in group if each not in moved]
                groups[min(partners)[2]] += moved
    return [group for group in groups if group]


def _may_be_other_end(one: TerminalEvent, other: TerminalEvent) -> bool:
    types = [each.stages[0].label.fault_type for each in (one, other)]
    return (
        one.report.line == other.report.line
        and one.report.station != other.report.station
        and abs(one.utc_ns - other.utc_ns) <= RECORDERS_APART_NS
        and len({fault_type.phases if fault_type else None for fault_type in types}) == 1
    )


def _mismatch(group: list[TerminalEvent], event: TerminalEvent) -> tuple[bool, int]:
    alike = any(other.is_fault == event.is_fault for other in group)
    return not alike, abs(group[0].utc_ns - event.utc_ns)

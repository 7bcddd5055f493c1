"""Gathers the events that different bays saw at the same instant."""

from collections import defaultdict
from collections.abc import Iterable

from analytics.detection.classify import Kind
from analytics.location.terminal_events import TerminalEvent
from analytics.network import Network
from analytics.report import Report
from analytics.waveform import NS_PER_S

# A fault through a high resistance can take most of a cycle to show at a distant bay.
SAME_INSTANT_NS = 25_000_000
UNSYNCHRONISED_NS = 2 * NS_PER_S
RECORDERS_APART_NS = 600 * NS_PER_S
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


def group_by_time(events: Iterable[TerminalEvent], network: Network) -> list[list[TerminalEvent]]:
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
    return _join_far_ends(sorted(groups, key=lambda group: group[0].utc_ns), network)


def _join_far_ends(groups: list[list[TerminalEvent]], network: Network) -> list[list[TerminalEvent]]:
    """Join records of like faults from different terminals of one protected zone: their clocks may be minutes apart."""
    by_zone: dict[int, dict[int, list[TerminalEvent]]] = defaultdict(lambda: defaultdict(list))
    for index, group in enumerate(groups):
        for event in group:
            by_zone[id(network.zone_of(event.report.line))][index].append(event)
    for parts in by_zone.values():
        for index in list(parts):
            while any(event.report.imported for event in parts[index]):
                gaps = [(gap, other) for other, events in parts.items() if (gap := _gap(parts[index], events))]
                if not gaps:
                    break
                target, moved = min(gaps)[1], parts[index]
                groups[index] = [event for event in groups[index] if event not in moved]
                groups[target] += moved
                parts[target], parts[index], index = parts[target] + moved, [], target
    return [group for group in groups if group]


def _gap(ones: list[TerminalEvent], others: list[TerminalEvent]) -> tuple[bool, int] | None:
    """How unlike two sets of events are in shot and time. None if they cannot be the same fault's other ends."""
    one, other = (next((event for event in events if event.is_fault), None) for events in (ones, others))
    if one is None or other is None or abs(one.utc_ns - other.utc_ns) > RECORDERS_APART_NS:
        return None
    if {event.report.station for event in ones} & {event.report.station for event in others}:
        return None
    types = (event.stages[0].label.fault_type for event in (one, other))
    if len({fault_type.phases if fault_type else None for fault_type in types}) > 1:
        return None
    return one.stages[0].shot != other.stages[0].shot, abs(one.utc_ns - other.utc_ns)


def _mismatch(group: list[TerminalEvent], event: TerminalEvent) -> tuple[bool, int]:
    alike = any(other.is_fault == event.is_fault for other in group)
    return not alike, abs(group[0].utc_ns - event.utc_ns)

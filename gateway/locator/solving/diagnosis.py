"""The section diagnosis of one event, from the bays' reports."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from math import inf

from analytics.sections import diagnosis as sections
from bayward.v1.diagnosis_pb2 import Account, Diagnosis, Tie
from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import Grid
from gateway.config.switchgear.protection import protection_of
from gateway.locator.solving.snapshots import BayView, latest_revisions, snapshot_of

_MOST_NAMED = 12
_SENTENCES = {
    "failed_breakers": "Tripped but did not interrupt: {}.",
    "failed_relays": "Failed to operate: {}.",
    "missing_alarms": "Expected but not reported: {}.",
    "false_alarms": "Operated with no fault in reach: {}.",
    "untripped_openings": "Opened with no trip reported: {}.",
    "dead_stations": "The DC supply has failed at {}.",
    "silent_stations": "Nothing is known from {}.",
    "unknown_identifiers": "Not in the grid file, and left out: {}.",
}


def diagnose_event(
    reports: Sequence[BayReport],
    grid: Grid,
    start_ns: int,
    end_ns: int,
    *,
    faulted_lines: Collection[str] = (),
    healthy_lines: Collection[str] = (),
    fault_seen: bool | None = None,
) -> Diagnosis | None:
    """Diagnose what the reports show between two UTC times. None if nothing operated, opened or points at a line.

    `faulted_lines` and `healthy_lines` are proven by two-ended location. `fault_seen` says whether any bay's samples
    showed a fault, and is None without samples.
    """
    protection = protection_of(grid)
    views = [
        (protection.bays[report.bay], BayView(report, start_ns, end_ns))
        for report in latest_revisions(reports)
        if report.bay in protection.bays
    ]
    snapshot = snapshot_of(views, protection)
    if not (snapshot.operated or snapshot.opened or snapshot.pointed_at or faulted_lines):
        return None
    snapshot = replace(
        snapshot, proven=set(faulted_lines), healthy=set(healthy_lines), no_fault_seen=fault_seen is False
    )
    result = sections.diagnose(protection.topology, snapshot, grid.methods.sections)
    if strangers := {report.bay for report in reports if report.bay not in protection.bays}:
        result = replace(result, unknown_identifiers=tuple(sorted({*strangers, *result.unknown_identifiers})))
    return diagnosis_message(result, fault_seen)


def alarm_times_ns(report: BayReport, grid: Grid) -> list[int]:
    """The UTC times, in order, at which a protection function of the report's bay operated."""
    if (wiring := protection_of(grid).bays.get(report.bay)) is None:
        return []
    view = BayView(report, -inf, inf)
    return sorted({time_ns for alarm in wiring.alarms for time_ns in view.times_ns(alarm)})


def diagnosis_message(result: sections.Diagnosis, fault_seen: bool | None = None) -> Diagnosis:
    return Diagnosis(
        faulted_sections=result.faulted_sections,
        possible_sections=result.possible_sections,
        ties=[
            Tie(
                accounts=[Account(sections=each.sections, dead_stations=each.dead_stations) for each in tie.accounts],
                truncated=tie.truncated,
            )
            for tie in result.ties
        ],
        margin=result.margin,
        proven_optimal=result.proven_optimal,
        summary=" ".join(sentences(result, fault_seen)),
        **{key: getattr(result, key) for key in _SENTENCES},
    )


def sentences(result: sections.Diagnosis, fault_seen: bool | None = None) -> list[str]:
    said = []
    if result.faulted_sections:
        verb = "was" if len(result.faulted_sections) == 1 else "were"
        said.append(f"{_listed(result.faulted_sections)} {verb} faulted.")
    if not result.proven_optimal:
        said.append("The search reached its time limit, so the result is not proven optimal.")
    if result.possible_sections:
        tied = result.ties and all(any(not each.sections for each in tie.accounts) for tie in result.ties)
        ending = ", or there may have been none" if tied and not result.faulted_sections else ""
        also = "also " if result.faulted_sections else ""
        said.append(
            f"The evidence does not decide: a fault may {also}lie on {_listed(result.possible_sections, 'or')}{ending}."
        )
    if not said:
        seen = "The samples show a fault, but no section of the grid accounts for it."
        said.append(seen if fault_seen else "No section was found faulted.")
    for key, sentence in _SENTENCES.items():
        if names := [n for n in getattr(result, key) if key != "missing_alarms" or n not in result.failed_relays]:
            said.append(sentence.format(_listed(names)))
    return said


def _listed(names: Sequence[str], last_joint: str = "and") -> str:
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} more"]
    return f"{', '.join(names[:-1])} {last_joint} {names[-1]}" if len(names) > 1 else names[0]

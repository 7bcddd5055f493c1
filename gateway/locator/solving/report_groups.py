"""Finding the stored reports that bear on each other, and solving them whatever one of them holds."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sqlalchemy as sa
import structlog

from bayward.v1.fault_pb2 import Fault
from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import Grid
from gateway.locator.store.database import reports
from gateway.locator.store.validation import LATEST_NS, MAX_SPAN_NS
from gateway.runtime.errors import InputError

log = structlog.get_logger()

Span = tuple[int, int]

MAX_GROUP_REPORTS = 5_000
MAX_GROUP_STEPS = 32
MAX_SOLVER_FAILURES = 48


@dataclass(frozen=True)
class Solver:
    """The numerics. Two reports bear on each other only if their spans overlap, directly or through a chain."""

    faults_from: Callable[[Sequence[BayReport], Grid], list[Fault]]
    span_ns: Callable[[BayReport], Span]


@dataclass(frozen=True)
class Group:
    """A chain of reports, in order of id. `inner` names those that overlap `span`; the rest lie at a cut."""

    span: Span
    reports: list[BayReport]
    inner: set[str]


def load_group(connection: sa.Connection, span: Span) -> Group | None:
    """The reports chained to a span, as far as the limits allow. None if too many overlap the span itself."""
    rows = _overlapping(connection, span)
    if len(rows) > MAX_GROUP_REPORTS:
        return None
    inner, inner_span = rows, span
    for _ in range(MAX_GROUP_STEPS):
        wider = min([span[0], *(row.start_ns for row in rows)]), max([span[1], *(row.end_ns for row in rows)])
        more = rows if wider == span else _overlapping(connection, wider)
        if len(more) > MAX_GROUP_REPORTS:
            break
        inner, inner_span, rows, span = rows, span, more, wider
        if len(inner) == len(rows):
            inner_span = span
            break
    bodies = connection.scalars(sa.select(reports.c.body).where(_overlaps(span)))
    members = sorted(map(BayReport.FromString, bodies), key=lambda report: report.report_id)
    return Group(inner_span, members, {row.report_id for row in inner})


def _overlaps(span: Span) -> sa.ColumnElement[bool]:
    return reports.c.start_ns.between(span[0] - MAX_SPAN_NS, span[1]) & (reports.c.end_ns >= span[0])


def _overlapping(connection: sa.Connection, span: Span) -> Sequence[sa.Row[str, int, int]]:
    query = sa.select(reports.c.report_id, reports.c.start_ns, reports.c.end_ns).where(_overlaps(span))
    return connection.execute(query.limit(MAX_GROUP_REPORTS + 1)).all()


def solve_group(members: list[BayReport], grid: Grid, solver: Solver) -> tuple[list[Fault], set[str]]:
    """The faults, and the ids of the reports left out because the grid lacks their bay or the solver fails.

    After a failure the reports are added by halves, so that one bad report costs a few calls and hides no other.
    """
    used: list[BayReport] = []
    known: list[BayReport] = []
    left_out: list[BayReport] = []
    for report in members:
        (known if _in_grid(report, grid) else left_out).append(report)
    if left_out:
        log.warning("stored reports no longer fit the grid file", bays=sorted({each.bay for each in left_out})[:10])
    faults: list[Fault] = []
    failures = 0
    parts = [known] if known else []
    while parts:
        part = parts.pop()
        if failures >= MAX_SOLVER_FAILURES:
            left_out += part
            continue
        try:
            faults = [_checked(fault) for fault in solver.faults_from(used + part, grid)]
            used += part
        except Exception:
            failures += 1
            if len(part) > 1:
                parts += [part[len(part) // 2 :], part[: len(part) // 2]]
            else:
                log.exception("the solver failed; the report is stored but not used", report_id=part[0].report_id)
                left_out += part
    unused: dict[str, set[str]] = defaultdict(set)
    for report in left_out:
        unused[report.line].add(report.bay)
    for fault in faults:
        bays = sorted(unused[fault.line])
        fault.notes.extend(f"A report from {bay} could not be used: see the locator's log." for bay in bays)
    return faults, {report.report_id for report in left_out}


def _in_grid(report: BayReport, grid: Grid) -> bool:
    try:
        station, bay = grid.bay(report.bay)
    except InputError:
        return False
    return (station.name, bay.name, bay.line) == (report.station, report.bay, report.line)


def _checked(fault: Fault) -> Fault:
    """A copy that the store can hold and find again."""
    if not (fault.fault_id and fault.report_ids and abs(fault.time.ToNanoseconds()) <= LATEST_NS):
        raise ValueError(f"Fault {fault.fault_id!r} lacks an id, evidence or a sane time.")
    return Fault.FromString(fault.SerializeToString())

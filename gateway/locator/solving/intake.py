"""The locator's writes: storing reports, and bringing the faults into line with them."""

import itertools
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa
import structlog

from bayward.v1.fault_pb2 import Fault
from bayward.v1.fault_service_pb2 import FollowFaultsResponse
from bayward.v1.heartbeat_pb2 import Heartbeat
from bayward.v1.ingest_service_pb2 import Hello
from bayward.v1.relay_pb2 import RelayCheck
from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import Grid
from gateway.locator.solving import metrics
from gateway.locator.solving.identity import match_faults
from gateway.locator.solving.relay_checks import relay_checks_of
from gateway.locator.solving.report_groups import MAX_GROUP_REPORTS, Solver, Span, load_group, solve_group
from gateway.locator.store import database as db
from gateway.locator.store.validation import LATEST_NS, MAX_SPAN_NS, bounded_ns

log = structlog.get_logger()

_IDS_PER_QUERY = 500


class _Revision(NamedTuple):
    fault: Fault
    first_distance: bool = False


class Intake:
    """Each method is one transaction. Nothing is remembered between them."""

    def __init__(self, engine: sa.Engine, grid: Grid, solver: Solver) -> None:
        self._engine = engine
        self._grid = grid
        self._solver = solver

    def store_reports(self, reports: Sequence[BayReport]) -> list[str]:
        """Commit valid reports and the faults that follow. Returns each one's refusal, or an empty string."""
        with db.writing(self._engine) as (connection, position):
            columns = db.reports.c["report_id", "revision", "station", "start_ns", "end_ns"]
            stored = _select(connection, columns, {report.report_id for report in reports})
            rows = {row.report_id: row._asdict() for row in stored}
            touched: list[tuple[str, Span]] = []
            refusals = [self._take(report, rows, touched) for report in reports]
            new = {report_id: row for report_id, row in rows.items() if "body" in row}
            _delete(connection, db.reports.c.report_id, {row.report_id for row in stored} & new.keys())
            _insert(connection, db.reports, list(new.values()))
            changed = self._settle(connection, touched, position)
        refused = sum(map(bool, refusals))
        metrics.REPORTS.labels("stored").inc(len(new))
        metrics.REPORTS.labels("repeated").inc(len(reports) - len(new) - refused)
        _log_changes(changed)
        return refusals

    def use_grid(self, grid: Grid) -> None:
        self._grid = grid
        self.retry_unsolved()

    def retry_unsolved(self) -> None:
        """Try again the reports that could not be used, as a new release or grid file may cope with them."""
        with db.writing(self._engine) as (connection, position):
            rows = connection.execute(
                sa.select(*db.reports.c["report_id", "start_ns", "end_ns"])
                .where(db.reports.c.unsolved)
                .order_by(db.reports.c.received_ns.desc())
                .limit(MAX_GROUP_REPORTS)
            )
            changed = self._settle(connection, [(row.report_id, (row.start_ns, row.end_ns)) for row in rows], position)
        _log_changes(changed)

    def store_heartbeats(self, heartbeats: Mapping[str, tuple[Hello, Heartbeat]], replica: str = "") -> None:
        """Replace the latest heartbeat of each station named. `replica` is the address that heard them."""
        rows = [
            {
                "station": station,
                "version": hello.version,
                "received_ns": time.time_ns(),
                "body": beat.SerializeToString(),
                "replica": replica,
            }
            for station, (hello, beat) in heartbeats.items()
        ]
        with db.writing(self._engine) as (connection, _):
            _delete(connection, db.heartbeats.c.station, set(heartbeats))
            _insert(connection, db.heartbeats, rows)

    def _take(self, report: BayReport, rows: dict[str, dict[str, Any]], touched: list[tuple[str, Span]]) -> str:
        """Put the report among `rows` if it is news, and note the spans that then need solving."""
        try:
            start_ns, end_ns = map(int, self._solver.span_ns(report))
        except Exception as error:
            log.exception("could not place a report in time", report_id=report.report_id)
            return f"Its times cannot be read: {error}"
        if not (0 <= end_ns - start_ns <= MAX_SPAN_NS and abs(start_ns) < LATEST_NS):
            return f"Its times must run forwards, over no more than {MAX_SPAN_NS // 10**9} s."
        if old := rows.get(report.report_id):
            if old["station"] != report.station:
                return f"Its report_id belongs to a report from {old['station']!r}."
            if old["revision"] >= report.revision:
                return ""
            # The reports that the old revision bore on need solving again too.
            touched.append((report.report_id, (old["start_ns"], old["end_ns"])))
        rows[report.report_id] = {
            "report_id": report.report_id,
            "revision": report.revision,
            "station": report.station,
            "start_ns": start_ns,
            "end_ns": end_ns,
            "received_ns": time.time_ns(),
            "unsolved": False,
            "body": report.SerializeToString(),
        }
        touched.append((report.report_id, (start_ns, end_ns)))
        return ""

    def _settle(self, connection: sa.Connection, touched: list[tuple[str, Span]], position: int) -> list[_Revision]:
        """Solve round the touched spans, and write the faults that changed. Returns those."""
        solved: list[Fault] = []
        loaded: set[str] = set()
        settled: set[str] = set()
        unsolved: set[str] = set()
        done: Span = (1, 0)
        checks: list[RelayCheck] = []
        for report_id, span in sorted(touched, key=lambda each: each[1]):
            if done[0] <= span[0] and span[1] <= done[1]:
                continue
            group = load_group(connection, span)
            if group is None:
                log.error("too many reports overlap; this one is stored but not used", report_id=report_id)
                unsolved.add(report_id)
                continue
            faults, left_out = solve_group(group.reports, self._grid, self._solver)
            done = group.span
            # Where a chain was cut short, the faults at the cut lack evidence and are left as they stand.
            fresh = group.inner - settled
            solved += [f for f in faults if fresh.intersection(f.report_ids) and settled.isdisjoint(f.report_ids)]
            checks += relay_checks_of([report for report in group.reports if report.report_id in fresh], faults)
            loaded.update(report.report_id for report in group.reports)
            settled |= fresh
            unsolved |= left_out
        _mark(connection, settled - unsolved, unsolved=False)
        _mark(connection, unsolved, unsolved=True)
        changed = _revise(connection, solved, _citing(connection, loaded), settled, unsolved)
        entries = [FollowFaultsResponse(fault=each.fault) for each in changed]
        entries += [FollowFaultsResponse(relay_check=check) for check in _write_checks(connection, checks)]
        if entries:
            db.append_changes(connection, position, [each.SerializeToString() for each in entries])
        return changed


def _revise(
    connection: sa.Connection, solved: list[Fault], stored: list[Fault], settled: set[str], unsolved: set[str]
) -> list[_Revision]:
    matches = match_faults(solved, stored)
    continued = {old.fault_id for old in matches.values()}
    changed = []
    for old in stored:
        # A solver's failure is no evidence that a fault did not happen.
        if (
            old.fault_id not in continued
            and settled.intersection(old.report_ids)
            and unsolved.isdisjoint(old.report_ids)
        ):
            old.revision += 1
            old.withdrawn = True
            changed.append(_Revision(old))
    _give_unused_ids(connection, [fault for index, fault in enumerate(solved) if index not in matches])
    for index, fault in enumerate(solved):
        if (before := matches.get(index)) is None:
            fault.revision = 0
        else:
            fault.fault_id, fault.revision = before.fault_id, before.revision
            if fault.SerializeToString(deterministic=True) == before.SerializeToString(deterministic=True):
                continue
        fault.revision += 1
        had_distance = before is not None and before.HasField("distance_km")
        changed.append(_Revision(fault, fault.HasField("distance_km") and not had_distance))
    _write_faults(connection, [each.fault for each in changed])
    return changed


def _write_checks(connection: sa.Connection, checks: list[RelayCheck]) -> list[RelayCheck]:
    """Returns those that are new or have changed."""
    table = db.relay_checks
    bodies = {check.report_id: check.SerializeToString(deterministic=True) for check in checks}
    stored = {row.report_id: row.body for row in _select(connection, table.c["report_id", "body"], set(bodies))}
    changed = [check for check in checks if stored.get(check.report_id) != bodies[check.report_id]]
    _delete(connection, table.c.report_id, {check.report_id for check in changed} & stored.keys())
    rows = [
        {"report_id": c.report_id, "time_ns": bounded_ns(c.time), "bay": c.bay, "body": bodies[c.report_id]}
        for c in changed
    ]
    _insert(connection, table, rows)
    return changed


def _give_unused_ids(connection: sa.Connection, faults: list[Fault]) -> None:
    """A withdrawn fault keeps its id for good, as followers were told that revision was its last."""
    column, proposals = db.faults.c["fault_id",], {fault.fault_id for fault in faults}
    taken = {row.fault_id for row in _select(connection, column, proposals)}
    for fault in faults:
        if fault.fault_id in taken:
            copies = (f"{fault.fault_id}-{number}" for number in itertools.count(2))
            fault.fault_id = next(n for n in copies if n not in taken and not _select(connection, column, {n}))
        taken.add(fault.fault_id)


def _write_faults(connection: sa.Connection, faults: list[Fault]) -> None:
    for table in (db.faults, db.evidence):
        _delete(connection, table.c.fault_id, {fault.fault_id for fault in faults if fault.revision > 1})
    rows = [
        {
            "fault_id": fault.fault_id,
            "withdrawn": fault.withdrawn,
            "time_ns": fault.time.ToNanoseconds(),
            "line": fault.line,
            "body": fault.SerializeToString(),
        }
        for fault in faults
    ]
    _insert(connection, db.faults, rows)
    links = [{"report_id": r, "fault_id": f.fault_id} for f in faults if not f.withdrawn for r in set(f.report_ids)]
    _insert(connection, db.evidence, links)


def _citing(connection: sa.Connection, report_ids: set[str]) -> list[Fault]:
    cited = {row.fault_id for row in _select(connection, db.evidence.c["report_id", "fault_id"], report_ids)}
    rows = _select(connection, db.faults.c["fault_id", "body"], cited)
    return [Fault.FromString(row.body) for row in sorted(rows, key=lambda row: row.fault_id)]


def _mark(connection: sa.Connection, report_ids: set[str], *, unsolved: bool) -> None:
    for part in _parts(report_ids):
        stale = db.reports.c.report_id.in_(part) & (db.reports.c.unsolved != sa.literal(unsolved))
        connection.execute(db.reports.update().where(stale).values(unsolved=unsolved))


def _select(connection: sa.Connection, columns: Iterable[sa.ColumnElement[Any]], ids: set[str]) -> list[Any]:
    """The rows whose first column is one of `ids`."""
    key, *others = columns
    return [row for part in _parts(ids) for row in connection.execute(sa.select(key, *others).where(key.in_(part)))]


def _delete(connection: sa.Connection, key: sa.Column[str], ids: set[str]) -> None:
    for part in _parts(ids):
        connection.execute(key.table.delete().where(key.in_(part)))


def _insert(connection: sa.Connection, table: sa.Table, rows: Sequence[Mapping[str, Any]]) -> None:
    if rows:
        connection.execute(table.insert(), rows)


def _parts(ids: set[str]) -> Iterable[list[str]]:
    ordered = sorted(ids)
    return (ordered[start : start + _IDS_PER_QUERY] for start in range(0, len(ordered), _IDS_PER_QUERY))


def _log_changes(changed: list[_Revision]) -> None:
    now_ns = time.time_ns()
    for fault, first_distance in changed:
        if first_distance:
            metrics.LOCATION_LATENCY.observe(max(now_ns - fault.time.ToNanoseconds(), 0) / 1e9)
        log.info(
            "fault withdrawn" if fault.withdrawn else "fault",
            fault_id=fault.fault_id,
            revision=fault.revision,
            line=fault.line,
            distance_km=round(fault.distance_km, 3) if fault.HasField("distance_km") else None,
        )

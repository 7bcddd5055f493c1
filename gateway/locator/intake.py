"""The locator's writes: storing reports, and bringing the faults into line with them."""

import itertools
import time
from collections.abc import Iterable, Mapping, Sequence

import sqlalchemy as sa
import structlog

from bayward.v1.fault_pb2 import Fault
from bayward.v1.fault_service_pb2 import FollowFaultsResponse
from bayward.v1.heartbeat_pb2 import Heartbeat
from bayward.v1.ingest_service_pb2 import Hello
from bayward.v1.relay_pb2 import RelayCheck
from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import Grid
from gateway.locator import database as db
from gateway.locator.identity import match_faults
from gateway.locator.relay_checks import relay_checks_of
from gateway.locator.solving import MAX_GROUP_REPORTS, Solver, Span, load_group, solve_group
from gateway.locator.validation import LATEST_NS, MAX_SPAN_NS

log = structlog.get_logger()

_IDS_PER_QUERY = 500


class Intake:
    """Each method is one transaction. Nothing is remembered between them."""

    def __init__(self, engine: sa.Engine, grid: Grid, solver: Solver) -> None:
        self._engine = engine
        self._grid = grid
        self._solver = solver

    def store_reports(self, reports: Sequence[BayReport]) -> list[str]:
        """Commit valid reports and the faults that follow. Returns each one's refusal, or an empty string."""
        with self._engine.begin() as connection:
            position = db.lock_log(connection)
            touched: list[tuple[str, Span]] = []
            refusals = [self._store(connection, report, touched) for report in reports]
            changed = self._settle(connection, touched, position)
        _log_changes(changed)
        return refusals

    def retry_unsolved(self) -> None:
        """Try again the reports on which the solver failed, as a new release or grid file may cope with them."""
        with self._engine.begin() as connection:
            position = db.lock_log(connection)
            rows = connection.execute(
                sa.select(*db.reports.c["report_id", "start_ns", "end_ns"])
                .where(db.reports.c.unsolved)
                .order_by(db.reports.c.received_ns.desc())
                .limit(MAX_GROUP_REPORTS)
            )
            changed = self._settle(connection, [(row.report_id, (row.start_ns, row.end_ns)) for row in rows], position)
        _log_changes(changed)

    def store_heartbeats(self, heartbeats: Mapping[str, tuple[Hello, Heartbeat]]) -> None:
        """Replace the latest heartbeat of each station named."""
        rows = [
            {
                "station": station,
                "version": hello.version,
                "received_ns": time.time_ns(),
                "body": beat.SerializeToString(),
            }
            for station, (hello, beat) in heartbeats.items()
        ]
        with self._engine.begin() as connection:
            connection.execute(db.heartbeats.delete().where(db.heartbeats.c.station.in_(heartbeats)))
            connection.execute(db.heartbeats.insert(), rows)

    def _store(self, connection: sa.Connection, report: BayReport, touched: list[tuple[str, Span]]) -> str:
        try:
            start_ns, end_ns = map(int, self._solver.span_ns(report))
        except Exception as error:
            log.exception("could not place a report in time", report_id=report.report_id)
            return f"Its times cannot be read: {error}"
        if not (0 <= end_ns - start_ns <= MAX_SPAN_NS and abs(start_ns) < LATEST_NS):
            return f"Its times must run forwards, over no more than {MAX_SPAN_NS // 10**9} s."
        this = db.reports.c.report_id == report.report_id
        old = connection.execute(
            sa.select(*db.reports.c["revision", "station", "start_ns", "end_ns"]).where(this)
        ).first()
        if old is not None:
            if old.station != report.station:
                return f"Its report_id belongs to a report from {old.station!r}."
            if old.revision >= report.revision:
                return ""
            # The reports that the old revision bore on need solving again too.
            touched.append((report.report_id, (old.start_ns, old.end_ns)))
            connection.execute(db.reports.delete().where(this))
        row = {
            "report_id": report.report_id,
            "revision": report.revision,
            "station": report.station,
            "start_ns": start_ns,
            "end_ns": end_ns,
            "received_ns": time.time_ns(),
            "unsolved": False,
            "body": report.SerializeToString(),
        }
        connection.execute(db.reports.insert(), row)
        touched.append((report.report_id, (start_ns, end_ns)))
        return ""

    def _settle(self, connection: sa.Connection, touched: list[tuple[str, Span]], position: int) -> list[Fault]:
        """Solve round the touched spans, and write the faults that changed. Returns those."""
        solved: list[Fault] = []
        loaded: set[str] = set()
        settled: set[str] = set()
        unsolved: set[str] = set()
        done: list[Span] = []
        checks: list[RelayCheck] = []
        for report_id, span in touched:
            if any(start <= span[0] and span[1] <= end for start, end in done):
                continue
            group = load_group(connection, span)
            if group is None:
                log.error("too many reports overlap; this one is stored but not used", report_id=report_id)
                unsolved.add(report_id)
                continue
            faults, left_out = solve_group(group.reports, self._grid, self._solver)
            done.append(group.span)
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
        entries = [FollowFaultsResponse(fault=fault) for fault in changed]
        entries += [FollowFaultsResponse(relay_check=check) for check in _write_checks(connection, checks)]
        if entries:
            rows = [{"position": at, "body": each.SerializeToString()} for at, each in enumerate(entries, position + 1)]
            connection.execute(db.changes.insert(), rows)
            connection.execute(db.log_head.update().values(position=position + len(entries)))
        return changed


def _revise(
    connection: sa.Connection, solved: list[Fault], stored: list[Fault], settled: set[str], unsolved: set[str]
) -> list[Fault]:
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
            _write(connection, old)
            changed.append(old)
    for index, fault in enumerate(solved):
        if (before := matches.get(index)) is None:
            fault.fault_id, fault.revision = _unused_id(connection, fault.fault_id), 0
        else:
            fault.fault_id, fault.revision = before.fault_id, before.revision
            if fault.SerializeToString(deterministic=True) == before.SerializeToString(deterministic=True):
                continue
        fault.revision += 1
        _write(connection, fault)
        changed.append(fault)
    return changed


def _write_checks(connection: sa.Connection, checks: list[RelayCheck]) -> list[RelayCheck]:
    """Returns those that are new or have changed."""
    table = db.relay_checks
    stored: dict[str, bytes] = {}
    for part in _parts({check.report_id for check in checks}):
        query = sa.select(table.c.report_id, table.c.body).where(table.c.report_id.in_(part))
        stored |= {row.report_id: row.body for row in connection.execute(query)}
    bodies = {check.report_id: check.SerializeToString(deterministic=True) for check in checks}
    changed = [check for check in checks if stored.get(check.report_id) != bodies[check.report_id]]
    for part in _parts({check.report_id for check in changed} & stored.keys()):
        connection.execute(table.delete().where(table.c.report_id.in_(part)))
    if changed:
        rows = [
            {"report_id": c.report_id, "time_ns": c.time.ToNanoseconds(), "bay": c.bay, "body": bodies[c.report_id]}
            for c in changed
        ]
        connection.execute(table.insert(), rows)
    return changed


def _unused_id(connection: sa.Connection, proposal: str) -> str:
    """A withdrawn fault keeps its id for good, as followers were told that revision was its last."""
    fault_id, copies = proposal, itertools.count(2)
    while connection.scalar(sa.select(db.faults.c.fault_id).where(db.faults.c.fault_id == fault_id)) is not None:
        fault_id = f"{proposal}-{next(copies)}"
    return fault_id


def _write(connection: sa.Connection, fault: Fault) -> None:
    if fault.revision > 1:
        for table in (db.faults, db.evidence):
            connection.execute(table.delete().where(table.c.fault_id == fault.fault_id))
    row = {
        "fault_id": fault.fault_id,
        "withdrawn": fault.withdrawn,
        "time_ns": fault.time.ToNanoseconds(),
        "line": fault.line,
        "body": fault.SerializeToString(),
    }
    connection.execute(db.faults.insert(), row)
    if not fault.withdrawn:
        links = [{"report_id": report_id, "fault_id": fault.fault_id} for report_id in set(fault.report_ids)]
        connection.execute(db.evidence.insert(), links)


def _citing(connection: sa.Connection, report_ids: set[str]) -> list[Fault]:
    bodies: dict[str, bytes] = {}
    for part in _parts(report_ids):
        cited = sa.select(db.evidence.c.fault_id).where(db.evidence.c.report_id.in_(part))
        query = sa.select(*db.faults.c["fault_id", "body"]).where(db.faults.c.fault_id.in_(cited))
        bodies.update((row.fault_id, row.body) for row in connection.execute(query))
    return [Fault.FromString(bodies[fault_id]) for fault_id in sorted(bodies)]


def _mark(connection: sa.Connection, report_ids: set[str], *, unsolved: bool) -> None:
    for part in _parts(report_ids):
        stale = db.reports.c.report_id.in_(part) & (db.reports.c.unsolved != sa.literal(unsolved))
        connection.execute(db.reports.update().where(stale).values(unsolved=unsolved))


def _parts(ids: set[str]) -> Iterable[list[str]]:
    ordered = sorted(ids)
    return (ordered[start : start + _IDS_PER_QUERY] for start in range(0, len(ordered), _IDS_PER_QUERY))


def _log_changes(changed: list[Fault]) -> None:
    for fault in changed:
        log.info(
            "fault withdrawn" if fault.withdrawn else "fault",
            fault_id=fault.fault_id,
            revision=fault.revision,
            line=fault.line,
            distance_km=round(fault.distance_km, 3) if fault.HasField("distance_km") else None,
        )

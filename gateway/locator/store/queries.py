"""The locator's reads. Each sees one committed state of the database."""

import base64
import re
from typing import NamedTuple

import sqlalchemy as sa

from bayward.v1.fault_pb2 import Fault
from bayward.v1.fault_service_pb2 import (
    FollowFaultsResponse,
    GetFaultResponse,
    ListFaultsRequest,
    ListFaultsResponse,
    ListRelayChecksRequest,
    ListRelayChecksResponse,
)
from bayward.v1.heartbeat_pb2 import Heartbeat
from bayward.v1.relay_pb2 import RelayCheck
from bayward.v1.report_pb2 import BayReport
from gateway.locator.store import database as db
from gateway.locator.store.validation import LATEST_NS, bounded_ns

DEFAULT_PAGE_SIZE = 100
MAX_PAGE_SIZE = 1000
# Under the 4 MB that gRPC clients accept by default.
MAX_PAGE_BYTES = 3_000_000
CHANGES_PER_READ = 200

_CURSOR = r"(?P<log_id>[0-9a-f]+)-(?P<position>[0-9]{1,18})"
_PAGE_TOKEN = re.compile(rf"(?P<cursor>{_CURSOR}) (?P<time_ns>-?[0-9]{{1,19}}) (?P<key>.+)", re.DOTALL)


class BadRequestError(Exception):
    """A request that no locator could answer."""


class ForeignCursorError(Exception):
    """A cursor that this database did not issue."""


class Heard(NamedTuple):
    """A gateway's latest heartbeat."""

    version: str
    received_ns: int
    heartbeat: Heartbeat


class _Page(NamedTuple):
    bodies: list[bytes]
    next_page_token: str
    cursor: str


def _page(
    engine: sa.Engine,
    request: ListFaultsRequest | ListRelayChecksRequest,
    key: sa.ColumnElement[str],
    table: sa.Table,
    *conditions: sa.ColumnElement[bool],
) -> _Page:
    """Rows in order of time and `key`."""
    size = min(request.page_size or DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE)
    start_ns = bounded_ns(request.start_time) if request.HasField("start_time") else -LATEST_NS
    end_ns = bounded_ns(request.end_time) if request.HasField("end_time") else LATEST_NS + 1
    if start_ns > end_ns:
        raise BadRequestError("start_time is after end_time.")
    cursor, time_ns = "", table.c.time_ns
    query = sa.select(time_ns, key, table.c.body).where(*conditions)
    if request.page_token:
        cursor, last_ns, last_id = _read_page_token(request.page_token)
        if request.newest_first:
            end_ns = min(end_ns, last_ns + 1)
            query = query.where((time_ns < last_ns) | (key < last_id))
        else:
            start_ns = max(start_ns, last_ns)
            query = query.where((time_ns > last_ns) | (key > last_id))
    order = (time_ns.desc(), key.desc()) if request.newest_first else (time_ns, key)
    query = query.where(time_ns >= start_ns, time_ns < end_ns).order_by(*order)
    with engine.begin() as connection:
        # The head is read first: a change that races with the list is then repeated, never missed.
        head = connection.execute(sa.select(db.log_head)).one()
        rows = connection.execute(query.limit(size + 1)).all()
    cursor = cursor or f"{head.log_id}-{head.position}"
    bodies, page_bytes = [], 0
    for row in rows[:size]:
        bodies.append(row.body)
        page_bytes += len(row.body)
        if page_bytes > MAX_PAGE_BYTES:
            break
    token = f"{cursor} {rows[len(bodies) - 1][0]} {rows[len(bodies) - 1][1]}" if len(bodies) < len(rows) else ""
    return _Page(bodies, base64.urlsafe_b64encode(token.encode()).decode(), cursor)


def list_faults(engine: sa.Engine, request: ListFaultsRequest) -> ListFaultsResponse:
    table = db.faults
    on_line = table.c.line == request.line if request.line else sa.true()
    page = _page(engine, request, table.c.fault_id, table, table.c.withdrawn == sa.false(), on_line)
    faults = map(Fault.FromString, page.bodies)
    return ListFaultsResponse(faults=faults, next_page_token=page.next_page_token, cursor=page.cursor)


def list_relay_checks(engine: sa.Engine, request: ListRelayChecksRequest) -> ListRelayChecksResponse:
    table = db.relay_checks
    page = _page(engine, request, table.c.report_id, table, table.c.bay == request.bay if request.bay else sa.true())
    checks = map(RelayCheck.FromString, page.bodies)
    return ListRelayChecksResponse(relay_checks=checks, next_page_token=page.next_page_token)


def get_report(engine: sa.Engine, report_id: str) -> BayReport | None:
    with engine.begin() as connection:
        body = connection.scalar(sa.select(db.reports.c.body).where(db.reports.c.report_id == report_id))
    return None if body is None else BayReport.FromString(body)


def get_fault(engine: sa.Engine, fault_id: str, include_reports: bool) -> GetFaultResponse | None:
    with engine.begin() as connection:
        body = connection.scalar(sa.select(db.faults.c.body).where(db.faults.c.fault_id == fault_id))
        if body is None:
            return None
        response = GetFaultResponse(fault=Fault.FromString(body))
        if include_reports:
            query = sa.select(db.reports.c.body).where(db.reports.c.report_id.in_(list(response.fault.report_ids)))
            bodies = connection.scalars(query.order_by(db.reports.c.report_id))
            response.reports.extend(map(BayReport.FromString, bodies))
    return response


def changes_after(engine: sa.Engine, cursor: str) -> list[FollowFaultsResponse]:
    """The next changes after a cursor, which is empty for the start."""
    parts = re.fullmatch(_CURSOR, cursor)
    if cursor and parts is None:
        raise BadRequestError("The cursor is malformed.")
    position = int(parts["position"]) if parts else 0
    with engine.begin() as connection:
        head = connection.execute(sa.select(db.log_head)).one()
        if parts and (parts["log_id"] != head.log_id or position > head.position):
            raise ForeignCursorError("The cursor is not from this locator's database. List the faults afresh.")
        query = sa.select(db.changes).where(db.changes.c.position > position).order_by(db.changes.c.position)
        rows = connection.execute(query.limit(CHANGES_PER_READ)).all()
    changes = [FollowFaultsResponse.FromString(row.body) for row in rows]
    for change, row in zip(changes, rows, strict=True):
        change.cursor = f"{head.log_id}-{row.position}"
    return changes


def latest_heartbeats(engine: sa.Engine) -> dict[str, Heard]:
    """By station."""
    with engine.begin() as connection:
        return {
            row.station: Heard(row.version, row.received_ns, Heartbeat.FromString(row.body))
            for row in connection.execute(sa.select(db.heartbeats))
        }


def replica_of(engine: sa.Engine, station: str, since_ns: int) -> str:
    """The address of the locator that last heard a running gateway, if it did so lately. Otherwise empty."""
    table = db.heartbeats
    query = sa.select(table.c.replica, table.c.body).where(table.c.station == station, table.c.received_ns >= since_ns)
    with engine.begin() as connection:
        row = connection.execute(query).first()
    return "" if row is None or Heartbeat.FromString(row.body).stopping else str(row.replica)


def _read_page_token(token: str) -> tuple[str, int, str]:
    try:
        parts = _PAGE_TOKEN.fullmatch(base64.urlsafe_b64decode(token).decode())
    except ValueError:
        parts = None
    if parts is None or abs(int(parts["time_ns"])) > LATEST_NS:
        raise BadRequestError("The page token is malformed.")
    return parts["cursor"], int(parts["time_ns"]), parts["key"]

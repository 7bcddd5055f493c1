"""The locator's reads. Each sees one committed state of the database."""

import base64
import re
from typing import NamedTuple

import sqlalchemy as sa
from google.protobuf.timestamp_pb2 import Timestamp

from bayward.v1.fault_pb2 import Fault
from bayward.v1.fault_service_pb2 import FollowFaultsResponse, GetFaultResponse, ListFaultsRequest, ListFaultsResponse
from bayward.v1.heartbeat_pb2 import Heartbeat
from bayward.v1.report_pb2 import BayReport
from gateway.locator import database as db
from gateway.locator.validation import LATEST_NS

DEFAULT_PAGE_SIZE = 100
MAX_PAGE_SIZE = 1000
# Under the 4 MB that gRPC clients accept by default.
MAX_PAGE_BYTES = 3_000_000
CHANGES_PER_READ = 200

_CURSOR = r"(?P<log_id>[0-9a-f]+)-(?P<position>[0-9]{1,18})"
_PAGE_TOKEN = re.compile(rf"(?P<cursor>{_CURSOR}) (?P<time_ns>-?[0-9]{{1,19}}) (?P<fault_id>.+)", re.DOTALL)


class BadRequestError(Exception):
    """A request that no locator could answer."""


class ForeignCursorError(Exception):
    """A cursor that this database did not issue."""


class Heard(NamedTuple):
    """A gateway's latest heartbeat."""

    version: str
    received_ns: int
    heartbeat: Heartbeat


def list_faults(engine: sa.Engine, request: ListFaultsRequest) -> ListFaultsResponse:
    order = db.faults.c.time_ns, db.faults.c.fault_id
    size = min(request.page_size or DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE)
    start_ns = _bounded_ns(request.start_time) if request.HasField("start_time") else -LATEST_NS
    end_ns = _bounded_ns(request.end_time) if request.HasField("end_time") else LATEST_NS + 1
    if start_ns > end_ns:
        raise BadRequestError("start_time is after end_time.")
    page = ListFaultsResponse()
    query = sa.select(*order, db.faults.c.body).where(db.faults.c.withdrawn == sa.false())
    if request.line:
        query = query.where(db.faults.c.line == request.line)
    if request.page_token:
        page.cursor, last_ns, last_id = _read_page_token(request.page_token)
        start_ns = max(start_ns, last_ns)
        query = query.where((db.faults.c.time_ns > last_ns) | (db.faults.c.fault_id > last_id))
    query = query.where(db.faults.c.time_ns >= start_ns, db.faults.c.time_ns < end_ns).order_by(*order)
    with engine.begin() as connection:
        # The head is read first: a change that races with the list is then repeated, never missed.
        head = connection.execute(sa.select(db.log_head)).one()
        rows = connection.execute(query.limit(size + 1)).all()
    page.cursor = page.cursor or f"{head.log_id}-{head.position}"
    page_bytes = 0
    for row in rows[:size]:
        page.faults.append(Fault.FromString(row.body))
        page_bytes += len(row.body)
        if page_bytes > MAX_PAGE_BYTES:
            break
    if len(page.faults) < len(rows):
        last = rows[len(page.faults) - 1]
        token = f"{page.cursor} {last.time_ns} {last.fault_id}"
        page.next_page_token = base64.urlsafe_b64encode(token.encode()).decode()
    return page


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
        return [
            FollowFaultsResponse(fault=Fault.FromString(row.body), cursor=f"{head.log_id}-{row.position}")
            for row in connection.execute(query.limit(CHANGES_PER_READ))
        ]


def latest_heartbeats(engine: sa.Engine) -> dict[str, Heard]:
    """By station."""
    with engine.begin() as connection:
        return {
            row.station: Heard(row.version, row.received_ns, Heartbeat.FromString(row.body))
            for row in connection.execute(sa.select(db.heartbeats))
        }


def _bounded_ns(time: Timestamp) -> int:
    """Timestamps reach the year 9999, which overflows the column."""
    return max(-LATEST_NS, min(time.seconds * 10**9 + time.nanos, LATEST_NS + 1))


def _read_page_token(token: str) -> tuple[str, int, str]:
    try:
        parts = _PAGE_TOKEN.fullmatch(base64.urlsafe_b64decode(token).decode())
    except ValueError:
        parts = None
    if parts is None or abs(int(parts["time_ns"])) > LATEST_NS:
        raise BadRequestError("The page token is malformed.")
    return parts["cursor"], int(parts["time_ns"]), parts["fault_id"]

"""The locator console's lists of faults and relay checks, newest first, as JSON and as CSV."""

import functools
import math
from collections.abc import Callable, Iterator
from datetime import UTC, date, datetime, time
from typing import Any, NamedTuple

from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from bayward.v1 import fault_service_pb2 as api
from bayward.v1.fault_pb2 import Fault
from bayward.v1.relay_pb2 import VERDICT_INCORRECT, VERDICT_SUSPECT, RelayCheck, Verdict
from gateway.console.server import download
from gateway.locator.service.local_calls import LocalCalls
from gateway.reports import wording
from gateway.reports.csv_text import csv_text
from gateway.runtime.errors import InputError
from gateway.runtime.text import quoted
from gateway.wire.json_form import json_of

MOST_SHOWN = 200
# Time, line and bay have indexes. The other filters read each row, so they stop early and say so.
MOST_SEARCHED = 5000
MOST_EXPORTED = 50_000

_ACCUSED = (VERDICT_INCORRECT, VERDICT_SUSPECT)
_FAULT_TESTS: dict[str, Callable[[Fault], bool]] = {
    "": lambda fault: True,
    "located": lambda fault: fault.HasField("distance_km"),
    "unlocated": lambda fault: not fault.HasField("distance_km"),
    "accused": lambda fault: any(check.verdict in _ACCUSED for check in fault.relay_checks),
}
_CHECK_TESTS: dict[str, Callable[[RelayCheck], bool]] = {
    "": lambda check: True,
    "accused": lambda check: check.verdict in _ACCUSED,
    "unjudged": lambda check: check.verdict == Verdict.VERDICT_NOT_ASSESSABLE,
}
_FAULT_COLUMNS = (
    *("time_utc", "fault_id", "line", "fault_type", "from_station", "distance_km", "uncertainty_km", "to_station"),
    *("remaining_km", "nearest_tower", "resistance_ohm", "method", "reason", "notes", "diagnosis", "relays"),
    *("approaches", "alternatives"),
)
_CHECK_COLUMNS = (
    "time_utc",
    "report_id",
    "station",
    "bay",
    "line",
    "verdict",
    "operate_ms",
    "breaker_ms",
    "findings",
    "summary",
)


class _Filter(NamedTuple):
    of_faults: bool
    name: str  # a fault's line, or a check's bay
    start_s: int | None
    end_s: int | None
    only: str


class Lists:
    def __init__(self, calls: LocalCalls) -> None:
        self._calls = calls
        self._shown = functools.lru_cache(16)(self._read_shown)

    def show(self, request: Request, *, of_faults: bool) -> Response:
        """Pages poll, so a list is read again only when the change log has moved."""
        cursor = self._calls.call(self._calls.service.ListFaults, api.ListFaultsRequest(page_size=1)).cursor
        return JSONResponse(self._shown(_filter_of(request, of_faults), cursor))

    def export(self, request: Request, *, of_faults: bool) -> Response:
        wanted, rows = _filter_of(request, of_faults), []
        for count, (each, matches) in enumerate(self._search(wanted)):
            if count == MOST_EXPORTED:
                raise InputError(f"An export covers at most {MOST_EXPORTED} entries. Choose fewer days.")
            if matches:
                rows.append(_fault_cells(each) if of_faults else _check_cells(each))
        name, columns = ("faults", _FAULT_COLUMNS) if of_faults else ("relay-checks", _CHECK_COLUMNS)
        return download(csv_text(columns, rows), f"{name}.csv", "text/csv")

    def _read_shown(self, wanted: _Filter, _cursor: str) -> dict[str, object]:
        rows: list[object] = []
        for count, (each, matches) in enumerate(self._search(wanted)):
            if count == MOST_SEARCHED or len(rows) == MOST_SHOWN:
                return {"rows": rows, "stopped_after": count}
            if matches:
                rows.append(_fault_json(each) if wanted.of_faults else json_of(each))
        return {"rows": rows, "stopped_after": None}

    def _search(self, wanted: _Filter) -> Iterator[tuple[Any, bool]]:
        service = self._calls.service
        fields: dict[str, Any] = {"page_size": MOST_SHOWN + 1, "newest_first": True}
        for field, seconds in (("start_time", wanted.start_s), ("end_time", wanted.end_s)):
            if seconds is not None:
                fields[field] = {"seconds": seconds}
        while fields.get("page_token") != "":
            if wanted.of_faults:
                faults = self._calls.call(service.ListFaults, api.ListFaultsRequest(line=wanted.name, **fields))
                yield from ((fault, _FAULT_TESTS[wanted.only](fault)) for fault in faults.faults)
                fields["page_token"] = faults.next_page_token
            else:
                checks = self._calls.call(
                    service.ListRelayChecks, api.ListRelayChecksRequest(bay=wanted.name, **fields)
                )
                yield from ((check, _CHECK_TESTS[wanted.only](check)) for check in checks.relay_checks)
                fields["page_token"] = checks.next_page_token


def _filter_of(request: Request, of_faults: bool) -> _Filter:
    query = request.query_params
    if (only := query.get("only", "")) not in (_FAULT_TESTS if of_faults else _CHECK_TESTS):
        raise InputError(f"There is no filter {quoted(only)}.")
    start_s, last_s = _midnight_s(query.get("from")), _midnight_s(query.get("to"))
    if start_s is not None and last_s is not None and start_s > last_s:
        raise InputError("The first day is after the last. Change one of them.")
    name = query.get("line" if of_faults else "bay", "")
    return _Filter(of_faults, name, start_s, None if last_s is None else last_s + 86_400, only)


def _midnight_s(day: str | None) -> int | None:
    try:
        return round(datetime.combine(date.fromisoformat(day), time(), UTC).timestamp()) if day else None
    except ValueError as error:
        raise InputError(f"{quoted(day or '')} is not a day. Write it as 2026-12-31.") from error


def _optional(message: Any, field: str) -> float | None:
    return round(getattr(message, field), 4) if message.HasField(field) else None


def _nearest_tower(fault: Fault) -> str:
    return fault.nearest_towers[0].name if fault.nearest_towers else ""


def _fault_json(fault: Fault) -> dict[str, object]:
    verdicts = {check.verdict for check in fault.relay_checks}
    worst = next((each for each in (*_ACCUSED, Verdict.VERDICT_NOT_ASSESSABLE, *verdicts) if each in verdicts), None)
    return {
        "fault_id": fault.fault_id,
        "time": wording.time_text(fault.time.ToNanoseconds()),
        "line": fault.line,
        "type": wording.type_text(fault.fault_type),
        "distance_km": _optional(fault, "distance_km"),
        "distance": wording.distance_text(fault),
        "from_station": wording.end_text(fault, fault.from_station),
        "by_route": wording.approaches_text(fault.approaches[:1]) * wording.is_junction(fault, fault.from_station),
        "alternatives": wording.alternatives_text(fault),
        "stretches": [
            {"line": each.line, "km": [each.distance_km + side * each.uncertainty_km for side in (-1, 1)]}
            for each in wording.alternatives_of(fault)
            if math.isfinite(each.distance_km + each.uncertainty_km)
        ],
        "tower": _nearest_tower(fault),
        "reason": fault.reason,
        "sections": list(fault.diagnosis.faulted_sections),
        "verdict": None if worst is None else Verdict.Name(worst),
    }


def _fault_cells(fault: Fault) -> tuple[object, ...]:
    return (
        wording.time_text(fault.time.ToNanoseconds()),
        fault.fault_id,
        fault.line,
        wording.type_text(fault.fault_type),
        fault.from_station,
        _optional(fault, "distance_km"),
        _optional(fault, "uncertainty_km"),
        fault.to_station,
        round(fault.line_length_km - fault.distance_km, 4) if fault.HasField("distance_km") else None,
        _nearest_tower(fault),
        _optional(fault, "resistance_ohm"),
        fault.method,
        fault.reason,
        " ".join(fault.notes),
        fault.diagnosis.summary,
        ", ".join(f"{check.bay}: {wording.verdict_text(check.verdict)}" for check in fault.relay_checks),
        wording.approaches_text(fault.approaches),
        " ".join(wording.alternatives_text(fault)),
    )


def _check_cells(check: RelayCheck) -> tuple[object, ...]:
    return (
        wording.time_text(check.time.ToNanoseconds()),
        check.report_id,
        check.station,
        check.bay,
        check.line,
        wording.verdict_text(check.verdict),
        _optional(check, "operate_ms"),
        _optional(check, "breaker_ms"),
        " ".join(f"{finding.code}: {finding.text}" for finding in check.findings),
        " ".join(dict.fromkeys(filter(None, (check.summary, check.reason)))),
    )

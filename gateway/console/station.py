"""The routes of a gateway's console. They only read, and run on the server's worker threads."""

import io
import math
import time
import zipfile
from contextlib import AbstractContextManager
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from pathlib import Path

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route

from analytics.network import Line
from analytics.waveform import Waveform
from bayward.v1.common_pb2 import FaultType
from bayward.v1.relay_pb2 import Verdict
from bayward.v1.report_pb2 import STAGE_KIND_FAULT, BayReport, Direction, StageKind
from gateway.config.grid import RecordConfig
from gateway.console.events import Json, event_json, waveform_json, window_of
from gateway.console.live import live_json
from gateway.console.metrics import station_metrics
from gateway.console.server import download, serve_console
from gateway.edge.service import Gateway
from gateway.edge.storage.event_log import Event
from gateway.records.comtrade.convert import waveform_of
from gateway.records.comtrade.mapping import map_channels
from gateway.records.comtrade.reader import read_record
from gateway.records.comtrade.record import Remarks
from gateway.reports.csv_text import csv_text
from gateway.reports.html import event_report
from gateway.runtime.errors import InputError
from gateway.wire.json_form import json_of
from gateway.wire.messages import utc_ns

_RECENT = 10
_MOST_SHOWN = 200
_COLUMNS = (
    *("time", "bay", "line", "kind", "fault_type", "direction", "current_a", "verdict", "operate_ms", "breaker_ms"),
    *("summary", "findings", "source", "complete", "record", "report_id"),
)


def serve_station(address: str, gateway: Gateway) -> AbstractContextManager[str]:
    """Use it inside the gateway's own `with` block, and before it listens or replays."""
    gateway.events.remember()
    return serve_console(address, _Station(gateway).routes(), entry="station/main.js", access=gateway.access)


def _origin(line: Line, junctions: tuple[str, ...]) -> Json:
    """Where the page measures from. A leg that starts at a junction is shown from its station, `turned_km` away."""
    if line.from_station in junctions:
        return {"from_station": line.to_station, "turned_km": line.length_km}
    return {"from_station": line.from_station}


class _Station:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway, self._events = gateway, gateway.events
        self._lines = {bay.name: bay.line for bay in gateway.station.bays}
        self._origins = {line.name: _origin(line, gateway.grid.junctions) for line in gateway.grid.network().lines}
        self._stored_waveform = lru_cache(maxsize=2)(self._read_waveform)

    def routes(self) -> list[Route]:
        return [
            Route("/metrics", lambda _: station_metrics(self._gateway)),
            Route("/api/overview", self._overview),
            Route("/api/bay", self._bay),
            Route("/api/events", self._list),
            Route("/api/events.csv", self._csv),
            Route("/api/events/{id}", self._event),
            Route("/api/events/{id}/waveform", self._window),
            Route("/api/events/{id}/comtrade.zip", self._comtrade),
            Route("/api/events/{id}/report.html", self._report),
        ]

    def _overview(self, _: Request) -> Response:
        gateway, reports = self._gateway, self._events.newest()
        health = json_of(gateway.heartbeat())
        judged = {report.bay: report for report in reversed(reports) if report.HasField("relay_check")}
        for bay in health["bays"]:
            bay["line"] = self._lines[bay["bay"]]
            bay["judged"] = _row(judged[bay["bay"]]) if bay["bay"] in judged else None
        return JSONResponse(
            {
                "station": gateway.station.name,
                "test_mode": gateway.test_mode,
                "health": health,
                "health_age_s": gateway.health_age_s,
                "locator": gateway.locator_status(),
                "events": [_row(report) for report in reports[:_RECENT]],
            }
        )

    def _bay(self, request: Request) -> Response:
        gateway, name = self._gateway, request.query_params.get("name", "")
        if name not in self._lines:
            raise HTTPException(404, "This station has no bay of that name.")
        snapshot = gateway.live_view.look(name)
        return JSONResponse(
            {
                "line": self._lines[name],
                "health": next((json_of(bay) for bay in gateway.heartbeat().bays if bay.bay == name), None),
                "age_s": snapshot and time.monotonic() - snapshot.taken_s,
                "live": snapshot and live_json(snapshot, gateway.grid.frequency_hz),
                "event": next((_row(report) for report in self._events.newest() if report.bay == name), None),
            }
        )

    def _chosen(self, request: Request) -> list[BayReport]:
        bay = request.query_params.get("bay")
        return [report for report in self._events.newest() if not bay or report.bay == bay]

    def _list(self, request: Request) -> Response:
        reports = self._chosen(request)
        rows = [_row(report) for report in reports[:_MOST_SHOWN]]
        return JSONResponse({"bays": list(self._lines), "total": len(reports), "events": rows})

    def _csv(self, request: Request) -> Response:
        rows = [[row[column] for column in _COLUMNS] for row in map(_row, self._chosen(request))]
        return download(csv_text(_COLUMNS, rows), f"events-{self._gateway.station.name}.csv", "text/csv")

    def _find(self, report_id: str) -> Event:
        if (event := self._events.find(report_id)) is None:
            raise HTTPException(404, "This gateway has no such event.")
        return event

    def _event(self, request: Request) -> Response:
        """The id `latest` is the newest event. The event itself is left out if `have` is its present version."""
        if (report_id := request.path_params["id"]) == "latest":
            if not (reports := self._chosen(request)):
                return JSONResponse({"version": None})
            report_id = reports[0].report_id
        event = self._find(report_id)
        answer: Json = {"version": f"{report_id}.{event.report.revision}"}
        if request.query_params.get("have") != answer["version"]:
            waveform, problem = self._waveform(event)
            answer |= {"event": event_json(event.report, waveform, event.traces), "row": _row(event.report)}
            answer |= {"problem": problem, "comtrade": bool(self._files(event.report))}
            answer |= self._origins.get(event.report.line, {})
        return JSONResponse(answer)

    def _window(self, request: Request) -> Response:
        event = self._find(request.path_params["id"])
        waveform, problem = self._waveform(event)
        if not waveform:
            raise HTTPException(404, problem or "This event has no samples.")
        return JSONResponse(waveform_json(waveform, event.report.onset_ns, window_of(request)))

    def _report(self, request: Request) -> Response:
        event = self._find(request.path_params["id"])
        return HTMLResponse(event_report(self._gateway.grid, event.report, self._waveform(event)[0], event.traces))

    def _comtrade(self, request: Request) -> Response:
        report = self._find(request.path_params["id"]).report
        if not (files := self._files(report)):
            raise HTTPException(404, "This gateway holds no record of that event.")
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as archive:
            for path in files:
                archive.write(path, path.name)
        return download(content.getvalue(), f"{report.record}.zip", "application/zip")

    def _files(self, report: BayReport) -> list[Path]:
        """The CFG and DAT files, if the gateway wrote them and still has them. A device names an imported record."""
        if report.imported or not report.record:
            return []
        files = [self._events.records / f"{Path(report.record).name}{suffix}" for suffix in (".cfg", ".dat")]
        return files if all(path.is_file() for path in files) else []

    def _waveform(self, event: Event) -> tuple[Waveform | None, str]:
        """The samples, or why they are not at hand."""
        report = event.report
        if event.waveform is not None:
            return event.waveform or None, ""
        if report.imported:
            return None, f"They are in the device's record {report.record}, of which the gateway keeps no copy."
        if not (files := self._files(report)):
            return None, report.record and f"The record {report.record} is no longer in the gateway's records folder."
        try:
            return self._stored_waveform(files[0]), ""
        except InputError as error:
            return None, str(error)

    def _read_waveform(self, path: Path) -> Waveform:
        record, config, remarks = read_record(path), RecordConfig(), Remarks([], [])
        return waveform_of(record, map_channels(record, config, (), remarks), config, self._gateway.grid, remarks)


def _row(report: BayReport) -> Json:
    """One line of a list, for the page and for CSV."""
    check, faults = report.relay_check, (stage for stage in report.stages if stage.kind == STAGE_KIND_FAULT)
    stage = next(faults, report.stages[0] if report.stages else None)
    moment = datetime.fromtimestamp(0, UTC) + timedelta(microseconds=utc_ns(report) // 1000)
    return {
        "time": moment.strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
        "bay": report.bay,
        "line": report.line,
        "kind": _name(StageKind.Name(stage.kind), "STAGE_KIND_") if stage else "",
        "fault_type": _name(FaultType.Name(stage.fault_type), "FAULT_TYPE_").upper() if stage else "",
        "direction": _name(Direction.Name(stage.direction), "DIRECTION_") if stage else "",
        "current_a": _tenths(stage.current_a) if stage else None,
        "verdict": _name(Verdict.Name(check.verdict), "VERDICT_"),
        "operate_ms": _tenths(check.operate_ms) if check.HasField("operate_ms") else None,
        "breaker_ms": _tenths(check.breaker_ms) if check.HasField("breaker_ms") else None,
        "summary": check.summary,
        "findings": " ".join(finding.text for finding in check.findings),
        "source": "device record" if report.imported else "process bus",
        "complete": report.complete,
        "record": report.record,
        "report_id": report.report_id,
    }


def _name(constant: str, prefix: str) -> str:
    return constant.removeprefix(prefix).removeprefix("UNSPECIFIED").lower()


def _tenths(value: float) -> float | None:
    return round(value, 1) if math.isfinite(value) else None

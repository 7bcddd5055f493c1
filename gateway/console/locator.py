"""The locator's console. It knows only what the fault service tells any client."""

import functools
import io
import tempfile
import zipfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from pathlib import Path

import grpc
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route

from analytics.waveform import Waveform
from bayward.v1 import fault_service_pb2 as api
from bayward.v1.report_pb2 import BayReport
from gateway.client import LocatorError, RecordFiles
from gateway.config.grid import Grid
from gateway.console.events import event_json, waveform_json, window_of
from gateway.console.locator_layout import positions_of
from gateway.console.locator_lists import Lists
from gateway.console.metrics import locator_metrics
from gateway.console.server import download, serve_console
from gateway.edge.devices.imported import import_record
from gateway.locator.service.local_calls import LocalCalls
from gateway.records.comtrade.reader import read_record
from gateway.reports.html import event_report, fault_report, render, reports_of
from gateway.runtime.errors import InputError
from gateway.security.access import PLAIN, Access
from gateway.wire.json_form import json_of

MOST_WAVEFORMS_IN_A_REPORT = 8
_WAVEFORMS_KEPT = 4  # so that zooming does not ask the gateway again
_STATUSES = {grpc.StatusCode.NOT_FOUND: 404, grpc.StatusCode.INVALID_ARGUMENT: 400}

Endpoint = Callable[[Request], Response]


def locator_console(address: str, grid: Grid, calls: LocalCalls, access: Access = PLAIN) -> AbstractContextManager[str]:
    """Serves for the length of the block, and yields the URL."""
    pages, lists = _Pages(grid, calls), Lists(calls)
    endpoints: dict[str, Endpoint] = {
        "/metrics": lambda _: locator_metrics(calls, access),
        "/api/grid": pages.diagram,
        "/api/health": pages.health,
        "/api/faults": functools.partial(lists.show, of_faults=True),
        "/api/checks": functools.partial(lists.show, of_faults=False),
        "/api/fault": pages.fault,
        "/api/event": pages.event,
        "/api/waveform": pages.waveform,
        "/faults.csv": functools.partial(lists.export, of_faults=True),
        "/checks.csv": functools.partial(lists.export, of_faults=False),
        "/fault.html": pages.fault_report,
        "/event.html": pages.event_report,
        "/record.zip": pages.record,
    }
    routes = [Route(path, _with_statuses(endpoint)) for path, endpoint in endpoints.items()]
    return serve_console(address, routes, entry="locator/main.js", access=access)


def _with_statuses(endpoint: Endpoint) -> Endpoint:
    def answer(request: Request) -> Response:
        try:
            return endpoint(request)
        except LocatorError as error:
            raise HTTPException(_STATUSES.get(error.code, 503), str(error)) from error

    return answer


def _id_of(request: Request) -> str:
    return request.query_params.get("id", "")


def _zipped(files: RecordFiles) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(f"{files.name}.cfg", files.cfg)
        archive.writestr(f"{files.name}.dat", files.dat)
    return content.getvalue()


class _Pages:
    def __init__(self, grid: Grid, calls: LocalCalls) -> None:
        self._grid, self._calls, self._service = grid, calls, calls.service
        self._positions = functools.cache(lambda: positions_of(grid))
        self._waveform = functools.lru_cache(_WAVEFORMS_KEPT)(self._fetch_waveform)

    def diagram(self, _: Request) -> Response:
        grid = self._grid
        parts = {station.name: [*station.buses, *station.transformers] for station in grid.stations}
        stations = [
            {"name": name, "x": x, "y": y, "sections": parts.get(name, []), "junction": name in grid.junctions}
            for name, (x, y) in self._positions().items()
        ]
        lines = [
            {
                "name": line.name,
                "from": line.from_station,
                "to": line.to_station,
                "length_km": round(line.length_km, 3),
                "voltage_kv": line.voltage_kv or grid.voltage_kv,
            }
            for line in grid.network().lines
        ]
        bays = [bay.name for station in grid.stations for bay in station.bays]
        return JSONResponse({"voltage_kv": grid.voltage_kv, "stations": stations, "lines": lines, "bays": bays})

    def health(self, _: Request) -> Response:
        return JSONResponse(json_of(self._calls.call(self._service.ListBays, api.ListBaysRequest())))

    def fault(self, request: Request) -> Response:
        """The view is drawn by the report's own templates, so the screen and the print cannot disagree."""
        found = self._fault(request)
        reports = reports_of(found.fault, found.reports)
        html = render("fault_view.html", grid=self._grid, fault=found.fault, reports=reports)
        return JSONResponse({"html": html, "reports": [{"id": each.report_id, "bay": each.bay} for each in reports]})

    def event(self, request: Request) -> Response:
        return JSONResponse(event_json(self._judged_report(_id_of(request))))

    def waveform(self, request: Request) -> Response:
        window_ms, report = window_of(request), self._report(_id_of(request))
        return JSONResponse(waveform_json(self._waveform(report.report_id), report.onset_ns, window_ms))

    def record(self, request: Request) -> Response:
        files = self._calls.record(_id_of(request))
        return download(_zipped(files), f"{files.name}.zip", "application/zip")

    def fault_report(self, request: Request) -> Response:
        found = self._fault(request)
        reports = reports_of(found.fault, found.reports)
        ids = [report.report_id for report in reports if "waveforms" in request.query_params]
        with ThreadPoolExecutor(_WAVEFORMS_KEPT) as pool:
            fetched = dict(zip(ids, pool.map(self._waveform_or_why, ids[:MOST_WAVEFORMS_IN_A_REPORT]), strict=False))
        waveforms = {key: each for key, each in fetched.items() if isinstance(each, Waveform)}
        too_many = f"A report holds those of at most {MOST_WAVEFORMS_IN_A_REPORT} bays."
        missing = {key: str(fetched.get(key, too_many)) for key in ids if key not in waveforms}
        return HTMLResponse(fault_report(self._grid, [found.fault], reports, waveforms, missing))

    def event_report(self, request: Request) -> Response:
        report = self._judged_report(_id_of(request))
        waveform = self._waveform_or_why(report.report_id)
        if isinstance(waveform, str):
            report.notes.append(f"No waveforms. {waveform}")
            return HTMLResponse(event_report(self._grid, report))
        return HTMLResponse(event_report(self._grid, report, waveform))

    def _fault(self, request: Request) -> api.GetFaultResponse:
        return self._calls.call(
            self._service.GetFault, api.GetFaultRequest(fault_id=_id_of(request), include_reports=True)
        )

    def _report(self, report_id: str) -> BayReport:
        return self._calls.call(self._service.GetReport, api.GetReportRequest(report_id=report_id)).report

    def _judged_report(self, report_id: str) -> BayReport:
        """With the locator's verdict in place of the gateway's, which could not know the distance."""
        report = self._report(report_id)
        if report.HasField("relay_check"):
            request = api.ListRelayChecksRequest(bay=report.bay, start_time=report.relay_check.time, page_size=10)
            for check in self._calls.call(self._service.ListRelayChecks, request).relay_checks:
                if check.report_id == report_id:
                    check.detail.CopyFrom(report.relay_check.detail)
                    report.relay_check.CopyFrom(check)
        return report

    def _waveform_or_why(self, report_id: str) -> Waveform | str:
        try:
            return self._waveform(report_id)
        except InputError as error:
            return str(error)

    def _fetch_waveform(self, report_id: str) -> Waveform:
        files = self._calls.record(report_id)
        # The bay's `records` describe its devices' files, not the gateway's.
        bay = self._grid.bay(self._report(report_id).bay)[1].model_copy(update={"records": ()})
        with tempfile.TemporaryDirectory(prefix="bayward-") as folder:
            cfg = Path(folder, "record.cfg")
            cfg.write_bytes(files.cfg)
            cfg.with_suffix(".dat").write_bytes(files.dat)
            try:
                return import_record(read_record(cfg), self._grid, [bay])[0].recording.waveform
            except InputError as error:
                raise InputError(str(error).replace(str(cfg.with_suffix("")), files.name)) from error

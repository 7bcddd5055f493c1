"""Reports as one printable HTML page each, with inline style and figures and no script."""

import functools
import time
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from types import MappingProxyType

import jinja2
from markupsafe import Markup

from analytics.waveform import Trace, Waveform
from bayward.v1 import common_pb2, report_pb2
from bayward.v1.fault_pb2 import Fault
from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import Grid
from gateway.reports import bay_figures, fault_figures, wave_figures, wording
from gateway.runtime.text import printable

Event = BayReport | tuple[BayReport, Waveform | None] | tuple[BayReport, Waveform | None, Sequence[Trace]]


def event_report(grid: Grid, report: BayReport, waveform: Waveform | None = None, traces: Sequence[Trace] = ()) -> str:
    """One bay's disturbance. Without `traces`, the report's own signals are drawn."""
    return render("event.html", grid=grid, report=report, waveform=waveform, traces=traces)


def fault_report(
    grid: Grid,
    faults: Sequence[Fault],
    reports: Sequence[BayReport],
    waveforms: Mapping[str, Waveform] = MappingProxyType({}),
    missing: Mapping[str, str] = MappingProxyType({}),
    warnings: Sequence[str] = (),
) -> str:
    """Each fault with its bays, then the reports that belong to none.

    `waveforms` are by report id, and so is `missing`, which says why one could not be had.
    """
    reports = sorted(reports, key=lambda report: (report.bay, report.onset_ns))
    faults = sorted(faults, key=lambda fault: fault.time.ToNanoseconds())
    claimed = {report_id for fault in faults for report_id in fault.report_ids}
    others = [report for report in reports if report.report_id not in claimed]
    sections = [(fault, reports_of(fault, reports)) for fault in faults]
    return render(
        "faults.html",
        grid=grid,
        faults=sections,
        others=others,
        waveforms=waveforms,
        missing=missing,
        warnings=warnings,
    )


def test_report(
    title: str,
    columns: Sequence[str],
    rows: Sequence[Sequence[object]],
    passed: Sequence[bool],
    facts: Mapping[str, str],
    events: Sequence[Event] = (),
) -> str:
    """A test run. Each row gains a first cell, PASS or FAIL. An event is a report, or (report, waveform[, traces])."""
    results = list(zip(passed, rows, strict=True))
    details = [(event,) if isinstance(event, BayReport) else event for event in events]
    failed = sum(not result for result in passed)
    return render(
        "test.html", title=title, columns=columns, results=results, failed=failed, facts=facts, events=details
    )


test_report.__test__ = False  # type: ignore[attr-defined]  # pytest would collect it wherever it is imported


def reports_of(fault: Fault, reports: Sequence[BayReport]) -> list[BayReport]:
    """Those that the fault rests on, the faulted line's first."""
    own = (report for report in reports if report.report_id in fault.report_ids)
    stations = {fault.from_station, *(each.station for each in fault.approaches)}
    return sorted(own, key=lambda report: (report.line != fault.line, report.station not in stations, report.bay))


def render(template: str, **values: object) -> str:
    return _templates().get_template(template).render(made=wording.time_text(time.time_ns())[:19], **values)


def _shown(value: object) -> object:
    if isinstance(value, str) and not isinstance(value, Markup):
        return printable(value)
    return "" if value is None else value


def _words(names: Mapping[str, int], prefix: str) -> dict[int, str]:
    return {number: name.removeprefix(prefix).lower().replace("_", " ") for name, number in names.items() if number}


@functools.cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("gateway.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals.update(
        say=wording,
        bay_figures=bay_figures,
        fault_figures=fault_figures,
        wave_figures=wave_figures,
        version=version("bayward"),
        stage_kinds=_words(dict(report_pb2.StageKind.items()), "STAGE_KIND_"),
        directions=_words(dict(report_pb2.Direction.items()), "DIRECTION_"),
        clocks=_words(dict(common_pb2.ClockState.items()), "CLOCK_STATE_") | {3: "not synchronised"},
    )
    return templates

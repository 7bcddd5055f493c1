"""JSON for the plots of one event. Times are milliseconds from the report's onset, and null is unknown."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from starlette.requests import Request

from analytics.arrays import Floats
from analytics.waveform import CHANNELS, Trace, Waveform
from bayward.v1.report_pb2 import SIGNAL_STATE_OFF, SIGNAL_STATE_ON, BayReport
from gateway.runtime.errors import InputError
from gateway.wire.json_form import json_of
from gateway.wire.messages import trace_message, utc_ns

Json = dict[str, Any]

MOST_POINTS = 4000
_VALUES = {SIGNAL_STATE_OFF: 0, SIGNAL_STATE_ON: 1}


def event_json(report: BayReport, waveform: Waveform | None = None, traces: Sequence[Trace] = ()) -> Json:
    """What `eventPlots` and `relayPanel` draw. Without `traces`, the report's own signals are used."""
    shown = json_of(report)
    for bulky in ("phasors", "signals"):
        shown.pop(bulky, None)
    for stage, source in zip(shown["stages"], report.stages, strict=True):
        stage["start_ms"] = (source.start_ns - report.onset_ns) / 1e6
        stage["end_ms"] = (source.end_ns - report.onset_ns) / 1e6
    return {
        "report": shown,
        "time_ms": utc_ns(report) / 1e6,
        "waveform": waveform_json(waveform, report.onset_ns) if waveform is not None and len(waveform) else None,
        "signals": _signals(report, traces),
    }


def waveform_json(waveform: Waveform, zero_ns: int, window_ms: tuple[float, float] | None = None) -> Json:
    """At most MOST_POINTS a channel. Past that, each stretch gives its least and greatest sample, in their order."""
    start_ms, step_ms = (waveform.start_ns - zero_ns) / 1e6, 1e3 / waveform.rate_hz
    first, stop = 0, len(waveform)
    if window_ms:
        low, high = (min(max((time_ms - start_ms) / step_ms, 0), stop) for time_ms in window_ms)
        first, stop = math.floor(low), min(math.ceil(high) + 1, stop)
    samples, positions = waveform.samples[:, first:stop], np.arange(first, stop, dtype=np.float64)
    if thinned := stop - first > MOST_POINTS:
        samples, positions = _thin(samples)
        positions += first
    return {
        "rate_hz": waveform.rate_hz,
        "thinned": thinned,
        "span_ms": [start_ms, start_ms + (len(waveform) - 1) * step_ms],
        "time_ms": np.round(start_ms + positions * step_ms, 6).tolist(),
        "channels": {name: numbers(row) for name, row in zip(CHANNELS, samples, strict=True)},
    }


def window_of(request: Request) -> tuple[float, float] | None:
    """The `from_ms` and `to_ms` with which a zoomed plot asks for finer samples."""
    query = request.query_params
    if "from_ms" not in query and "to_ms" not in query:
        return None
    try:
        low, high = float(query.get("from_ms", "")), float(query.get("to_ms", ""))
    except ValueError:
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise InputError("from_ms and to_ms must be numbers, the first less than the second")
    return low, high


def numbers(values: Floats, decimals: int = 2) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in np.round(values.astype(float), decimals).tolist()]


def _thin(samples: Floats) -> tuple[Floats, Floats]:
    count = samples.shape[1]
    width = math.ceil(count / (MOST_POINTS // 2))
    starts = np.arange(0, count, width)
    ends = np.minimum(starts + width, count) - 1
    thinned = np.empty((len(samples), 2 * len(starts)))
    for row, out in zip(samples, thinned, strict=True):
        low, high = np.fmin.reduceat(row, starts), np.fmax.reduceat(row, starts)
        falling = row[starts] > row[ends]
        out[0::2], out[1::2] = np.where(falling, high, low), np.where(falling, low, high)
    return thinned, np.column_stack([starts, ends]).ravel().astype(np.float64)


def _signals(report: BayReport, traces: Sequence[Trace]) -> list[Json]:
    """`actual` and `expected` (null if nothing is) each hold an initial value and [time, value] edges."""
    signals: dict[str, Json] = {}
    for trace in [trace_message(trace, report.onset_ns) for trace in traces] or report.signals:
        edges = [[edge.offset_ns / 1e6, _VALUES.get(edge.state)] for edge in trace.edges]
        actual = {"initial": _VALUES.get(trace.initial), "edges": edges}
        signals[trace.name] = {"name": trace.name, "actual": actual, "expected": None}
    for expected in report.relay_check.detail.expected:
        if expected.name in signals:
            edges = [[offset_ns / 1e6, 1 - index % 2] for index, offset_ns in enumerate(expected.offsets_ns)]
            signals[expected.name]["expected"] = {"initial": 0, "edges": edges}
    return list(signals.values())

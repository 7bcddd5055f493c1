"""One bay's figures: waveforms with signals on the same time axis, and the R-X plane."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from analytics.arrays import Floats
from analytics.waveform import Trace, Waveform
from bayward.v1.report_pb2 import SIGNAL_STATE_OFF, SIGNAL_STATE_ON, STAGE_KIND_FAULT, BayReport
from gateway.reports.svg import ACCENT_COLOUR, PHASE_STYLES, Drawing, Scale, shortened

_WIDTH, _LEFT, _RIGHT = 720, 150, 708
_PANEL, _ROW = 120, 15
_MOST_SIGNALS = 40
_STATES = {SIGNAL_STATE_ON: True, SIGNAL_STATE_OFF: False}


class _Row(NamedTuple):
    name: str
    steps: list[tuple[float, bool | None]]  # milliseconds from the onset, and the value from then on
    expected: bool = False


def timeline(report: BayReport, waveform: Waveform | None = None, traces: Sequence[Trace] = ()) -> Markup:
    """Empty if there are neither samples nor signals."""
    rows = _rows(report, traces)
    groups = (("Current (kA)", 0), ("Voltage (kV)", 3))
    panels = [each for each in groups if waveform and np.isfinite(waveform.samples[each[1] : each[1] + 3]).any()]
    if not rows and not panels:
        return Markup()
    hidden, rows = rows[_MOST_SIGNALS:], rows[:_MOST_SIGNALS]
    x = Scale(*_window_ms(report, rows, waveform), _LEFT, _RIGHT)
    bottom = len(panels) * (_PANEL + 10) + len(rows) * _ROW + 8
    drawing = Drawing(f"{'Waveforms' if panels else 'Signals'} of {report.bay}", _WIDTH, bottom + 36)
    drawing.x_axis(
        x, 4, bottom, "Time from the onset (ms)" + (f"; {len(hidden)} more signals are left out" * bool(hidden))
    )
    top = 4
    for label, first in panels:
        assert waveform is not None
        times_ms = (waveform.start_ns - report.onset_ns) / 1e6 + np.arange(len(waveform)) * 1e3 / waveform.rate_hz
        shown = slice(*np.searchsorted(times_ms, (x.low, x.high)))
        _panel(drawing, x, top, label, times_ms[shown], waveform.samples[first : first + 3, shown] / 1e3)
        top += _PANEL + 10
    for index, row in enumerate(rows):
        _signal(drawing, x, top + (index + 0.5) * _ROW, row)
    return drawing.markup()


def _rows(report: BayReport, traces: Sequence[Trace]) -> list[_Row]:
    actual = [
        _Row(
            each.name,
            [(-math.inf, each.initial), *(((e.time_ns - report.onset_ns) / 1e6, e.value) for e in each.edges)],
        )
        for each in traces
    ] or [
        _Row(
            each.name,
            [(-math.inf, _STATES.get(each.initial)), *((e.offset_ns / 1e6, _STATES.get(e.state)) for e in each.edges)],
        )
        for each in report.signals
    ]
    expected = [
        _Row(each.name, [(-math.inf, False), *((ns / 1e6, at % 2 == 0) for at, ns in enumerate(each.offsets_ns))], True)
        for each in report.relay_check.detail.expected
    ]
    order = {row.name: index for index, row in enumerate(actual)}
    wanted = [row for row in expected if row.name in order or len(row.steps) > 1]
    return sorted([*actual, *wanted], key=lambda row: order.get(row.name, len(order)))


def _window_ms(report: BayReport, rows: Sequence[_Row], waveform: Waveform | None) -> tuple[float, float]:
    """From just before the first change to just after the last, leaving out the quiet that ends a recording."""
    changes = [0.0, *(time_ms for row in rows for time_ms, _ in row.steps[1:])]
    for stage in report.stages:
        changes.append(((stage.end_ns if stage.kind == STAGE_KIND_FAULT else stage.start_ns) - report.onset_ns) / 1e6)
    low, high = min(changes) - 40, max(changes) + 60
    if waveform and not any(row.steps[1:] for row in rows):
        first, last = ((time_ns - report.onset_ns) / 1e6 for time_ns in (waveform.start_ns, waveform.end_ns))
        if max(low, first) < min(high, last):
            return max(low, first), min(high, last)
    return low, high


def _panel(drawing: Drawing, x: Scale, top: float, label: str, times_ms: Floats, values: Floats) -> None:
    peak = 1.08 * float(np.abs(values[np.isfinite(values)]).max(initial=1e-3))
    y = Scale(-peak, peak, top + _PANEL, top)
    drawing.y_axis(y, _LEFT, _RIGHT, label, 26)
    starts = np.arange(0, len(times_ms), max(1, len(times_ms) // (_RIGHT - _LEFT)))
    for phase, (channel, (colour, dashes)) in enumerate(zip(values, PHASE_STYLES, strict=True)):
        times = times_ms
        if len(starts) * 2 < len(times_ms):  # Each pixel keeps its extremes, so no peak is lost.
            extremes = np.minimum.reduceat(channel, starts), np.maximum.reduceat(channel, starts)
            falling = channel[starts] > channel[np.append(starts[1:], len(channel)) - 1]
            channel = np.where(falling, extremes[::-1], extremes).T.ravel()
            times = np.repeat(times_ms[starts], 2)
        drawing.path(zip(map(x, times), map(y, channel), strict=True), stroke=colour, stroke_dasharray=dashes)
        level = top + _PANEL / 2 + (phase - 1) * 16
        drawing.line((30, level), (58, level), stroke=colour, stroke_dasharray=dashes, stroke_width=2)
        drawing.text(64, level + 4, "ABC"[phase])


def _signal(drawing: Drawing, x: Scale, level: float, row: _Row) -> None:
    name = f"{shortened(row.name, 16)} expected" if row.expected else shortened(row.name, 24)
    drawing.text(_LEFT - 6, level + 4, name, "end", font_style="italic" if row.expected else "normal")
    for (start_ms, value), (end_ms, _) in pairwise([*row.steps, (math.inf, None)]):
        left, right = x.clamped(start_ms), x.clamped(end_ms)
        if value:
            fill = "none" if row.expected else ACCENT_COLOUR
            drawing.add(
                "rect", x=left, y=level - 4, width=max(right - left, 0.5), height=8, fill=fill, stroke=ACCENT_COLOUR
            )
        else:
            drawing.line(
                (left, level), (right, level), opacity=0.6, stroke_dasharray="1 4" if value is None else "none"
            )


def rx_plane(report: BayReport) -> Markup:
    """The zones, the line and the faulted loops' paths, to equal scales. Empty without a relay check's detail."""
    detail = report.relay_check.detail
    zones = [list(zip(zone.resistance_ohm, zone.reactance_ohm, strict=False)) for zone in detail.zones]
    paths = {
        each.loop: list(zip(each.resistance_ohm, each.reactance_ohm, strict=False)) for each in detail.trajectories
    }
    line = (detail.line_resistance_ohm, detail.line_reactance_ohm)
    corners = [point for zone in zones for point in zone if math.isfinite(sum(point))]
    if not corners:
        return Markup()
    reach = max(math.hypot(*point) for point in corners)
    ends = [path[len(path) // 2] for path in paths.values() if path]
    rs, xs = zip(
        (0.0, 0.0), *corners, *(point for point in (line, *ends) if math.hypot(*point) < 3 * reach), strict=True
    )
    half = 0.6 * max(max(rs) - min(rs), max(xs) - min(xs), 1e-3)
    r_middle, x_middle = (max(rs) + min(rs)) / 2, (max(xs) + min(xs)) / 2
    x, y = Scale(r_middle - half, r_middle + half, 56, 326), Scale(x_middle - half, x_middle + half, 276, 6)
    drawing = Drawing(f"R-X plane of {report.bay}", 336, 326)
    drawing.x_axis(x, 6, 276, "R (primary Ω)")
    drawing.y_axis(y, 56, 326, "X (primary Ω)", 70)
    drawing.begin_clip(56, 6, 270, 270)
    drawing.line((x(0), 6), (x(0), 276), opacity=0.3)
    for zone, points in zip(detail.zones, zones, strict=True):
        if points:
            drawing.path(((x(r), y(i)) for r, i in (*points, points[0])), opacity=0.7)
            r, i = max(points, key=lambda point: abs(point[1]) - point[0])
            drawing.text(x(r) - 3, y(i) - 3, f"Z{zone.zone}", "end")
    drawing.line((x(0), y(0)), (x(line[0]), y(line[1])), stroke_width=2.5, opacity=0.45)
    drawing.text(x(line[0]) + 5, y(line[1]), "line end")
    legend = []
    for loop, points in paths.items():
        colour, dashes = PHASE_STYLES[max("ABC".find(loop[:1]), 0)]
        drawing.path(((x(r), y(i)) for r, i in points), stroke=colour, stroke_dasharray=dashes, stroke_width=1.4)
        for steady in report.loops:
            if steady.loop == loop:
                drawing.add("circle", cx=x(steady.resistance_ohm), cy=y(steady.reactance_ohm), r=3.5, fill=colour)
        legend.append((loop, colour, dashes))
    drawing.end_clip()
    for index, (loop, colour, dashes) in enumerate(legend[:6]):
        left = 56 + 46 * index
        drawing.line((left, 318), (left + 18, 318), stroke=colour, stroke_dasharray=dashes, stroke_width=2)
        drawing.text(left + 21, 322, shortened(loop, 3))
    return drawing.markup()

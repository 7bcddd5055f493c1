"""A fault's travelling waves: the Bewley diagram, and the samples of each first front."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from analytics.network import Line, ProtectedZone
from analytics.waves.speeds import travel_s
from analytics.waves.tags import FrontSamples, WaveTag
from bayward.v1.common_pb2 import CLOCK_STATE_GLOBAL
from bayward.v1.fault_pb2 import Fault
from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import Grid
from gateway.reports.svg import ACCENT_COLOUR, FAULT_COLOUR, PHASE_STYLES, Drawing, Scale, shortened
from gateway.reports.wording import end_text
from gateway.wire.waves import waves_of

_MOST_FRONTS = 9
_BOUNCES = 40
_HEIGHT, _NAME_ROW, _LETTER = 258, 12, 6.6  # pixels


@dataclass(frozen=True)
class _Node:
    """A station or junction, with the tee unfolded along the faulted leg: `km` runs on past both its ends."""

    name: str
    km: float
    travel_us: float  # from the fault
    before: "_Node | None" = None  # the junction that a front passes last on its way here


def timed_ends(grid: Grid, fault: Fault, reports: Sequence[BayReport]) -> list[BayReport]:
    """The reports that timed a travelling wave on the faulted line or tee, at most one for each terminal."""
    terminals = {(leg.name, station) for leg, station in grid.network().zone_of(fault.line).terminals}
    own = (each for each in reports if (each.line, each.station) in terminals)
    timed = (each for each in own if each.HasField("waves") and not each.waves.weak)
    return list({each.station: each for each in sorted(timed, key=lambda each: -each.waves.time_ns)}.values())


def share_a_clock(ends: Sequence[BayReport]) -> bool:
    return len(ends) > 1 and all(end.waves.clock == CLOCK_STATE_GLOBAL for end in ends)


def _unfolded(tee: ProtectedZone, line: Line, at_km: float) -> list[_Node]:
    """The faulted leg's two ends, and then all that lies beyond them."""
    near_us, whole_us = 1e6 * travel_s(line, at_km), 1e6 * travel_s(line)
    nodes = [_Node(line.from_station, 0.0, near_us), _Node(line.to_station, line.length_km, whole_us - near_us)]
    for node in nodes:
        for leg in tee.legs:
            far = leg.other_end(node.name)
            if node.name in (leg.from_station, leg.to_station) and all(far != each.name for each in nodes):
                km = node.km + (leg.length_km if node.km > 0 else -leg.length_km)
                nodes.append(_Node(far, km, node.travel_us + 1e6 * travel_s(leg), node))
    return nodes


def bewley(grid: Grid, fault: Fault, reports: Sequence[BayReport]) -> Markup:
    """The paths that waves from the located fault must take, against the fronts measured. Empty if not located.

    The earliest front is put on its path. So is each other end's first, unless all share a clock.
    """
    if not fault.HasField("distance_km") or not grid.network().has_line(fault.line):
        return Markup()
    line, tee = grid.network().line(fault.line), grid.network().zone_of(fault.line)
    at_km = min(fault.distance_km, line.length_km)
    nodes, stations = _unfolded(tee, line, at_km), {station for _, station in tee.terminals}
    x = Scale(min(node.km for node in nodes), max(node.km for node in nodes), 70, 310)
    names = _names(nodes, x)
    top = 22 + _NAME_ROW * max(row for *_, row in names)
    crossing_us = nodes[0].travel_us + nodes[1].travel_us
    y = Scale(0, max(2.6 * crossing_us, 2 * max(node.travel_us for node in nodes)), top, top + _HEIGHT)
    drawing = Drawing(f"Bewley diagram of {fault.line}", 336, y.end + 34)
    drawing.x_axis(x, top, y.end, f"Distance from {shortened(end_text(fault, fault.from_station), 24)} (km)")
    drawing.y_axis(y, 62, 310, "Time from inception (µs)", 45)
    drawing.line((x(at_km), top), (x(at_km), y.end), stroke=FAULT_COLOUR, stroke_dasharray="2 3")
    drawing.begin_clip(60, top, 260, _HEIGHT)
    _draw_paths(drawing, nodes, at_km, x, y)
    drawing.end_clip()

    ends = timed_ends(grid, fault, reports)
    waves = {report.station: report.waves for report in ends}
    firsts_us = {node.name: node.travel_us for node in nodes}
    if share_a_clock(ends):
        early = min(waves, key=lambda station: waves[station].time_ns)
        firsts_us |= {end: firsts_us[early] + (waves[end].time_ns - waves[early].time_ns) / 1e3 for end in waves}
    for node, text, anchor, row in names:
        at_station, level = node.name in stations, top - 10 - _NAME_ROW * row
        drawing.line((x(node.km), top), (x(node.km), y.end), stroke_width=2 if at_station else 0.7)
        drawing.text(x(node.km), level, text, anchor, font_weight=600 if at_station else 400)
        if node.name in waves:
            for delay_ns, size in ((0.0, 1.0), *((each.delay_ns, each.size) for each in waves[node.name].later)):
                if (time_us := firsts_us[node.name] + delay_ns / 1e3) <= y.high:
                    fill, radius = FAULT_COLOUR if size > 0 else "none", 2 + 3 * min(abs(size), 1)
                    drawing.add("circle", cx=x(node.km), cy=y(time_us), r=radius, fill=fill, stroke=FAULT_COLOUR)
    drawing.diamond(x(at_km), top)
    return drawing.markup()


def _names(nodes: Sequence[_Node], x: Scale) -> list[tuple[_Node, str, str, int]]:
    """Each node with its text and anchor, and the lowest row in which that covers no other."""
    free: list[float] = []
    names = []
    for node in sorted(nodes, key=lambda node: node.km):
        text, at = shortened(node.name, 18), x(node.km)
        width = _LETTER * len(text)
        anchor = "start" if at - width / 2 < x.start else "end" if at + width / 2 > x.end else "middle"
        left = at - width * {"start": 0, "middle": 0.5, "end": 1}[anchor]
        row = next((row for row, edge in enumerate(free) if edge < left), len(free))
        free[row : row + 1] = [left + width]
        names.append((node, text, anchor, row))
    return names


def _draw_paths(drawing: Drawing, nodes: Sequence[_Node], at_km: float, x: Scale, y: Scale) -> None:
    """Fronts ring between the fault and each end of its leg. A junction passes them on, and they ring beyond it too."""
    faint = {"stroke": ACCENT_COLOUR, "stroke_dasharray": "4 3", "opacity": 0.7}
    for end, other in (nodes[:2], nodes[1::-1]):
        bounces = ((x(end.km if turn % 2 else at_km), y(turn * end.travel_us)) for turn in range(_BOUNCES))
        drawing.path(bounces, stroke=ACCENT_COLOUR, stroke_width=1.3)
        drawing.line((x(at_km), y(2 * end.travel_us)), (x(other.km), y(2 * end.travel_us + other.travel_us)), **faint)
    for node in nodes:
        if (before := node.before) is None:
            continue
        near, far, leg_us = x(before.km), x(node.km), node.travel_us - before.travel_us
        drawing.line((near, y(before.travel_us)), (far, y(node.travel_us)), stroke=ACCENT_COLOUR, stroke_width=1.3)
        drawing.path(((near if turn % 2 else far, y(node.travel_us + turn * leg_us)) for turn in range(3)), **faint)
        echo_us = 2 * nodes[node.km > 0].travel_us
        drawing.line((near, y(before.travel_us + echo_us)), (far, y(node.travel_us + echo_us)), **faint)


def first_fronts(reports: Sequence[BayReport]) -> list[Markup]:
    """A figure for each of the first bays whose tag came with samples, from its fastest record."""
    fastest: dict[str, BayReport] = {}
    for report in reports:
        if report.waves.sample_rate_hz > fastest.get(report.bay, BayReport()).waves.sample_rate_hz:
            fastest[report.bay] = report
    tagged = ((bay, waves_of(report.waves)) for bay, report in fastest.items())
    return [_front(bay, waves.first, waves.samples) for bay, waves in tagged if waves.samples][:_MOST_FRONTS]


def _front(bay: str, tag: WaveTag, samples: FrontSamples) -> Markup:
    changes = samples.changes / 1e3
    times_us = (samples.start_ns - tag.time_ns) / 1e3 + np.arange(changes.shape[1]) * 1e6 / samples.rate_hz
    low, high = (float(extreme(np.nan_to_num(changes), initial=0)) for extreme in (np.min, np.max))
    x, y = Scale(float(times_us[0]), float(times_us[-1]), 58, 250), Scale(low, high, 112, 26)
    drawing = Drawing(f"First front at {bay}", 260, 150)
    drawing.text(250, 12, f"{samples.rate_hz / 1e3:.6g} kHz{', weak' * tag.weak}", "end")
    drawing.text(14, 12, shortened(bay, 22), font_weight=600)
    drawing.x_axis(x, 20, 116, "Time from the tag (µs)")
    drawing.y_axis(y, 58, 250, "kV" if tag.from_voltage else "kA", 28)
    drawing.line((x.clamped(0), 20), (x.clamped(0), 116), stroke=FAULT_COLOUR)
    for phase, (colour, dashes) in zip(changes.tolist(), PHASE_STYLES, strict=True):
        points = zip(map(x, times_us.tolist()), map(y, phase), strict=True)
        drawing.path(points, stroke=colour, stroke_dasharray=dashes, stroke_width=1.3)
    return drawing.markup()

"""A fault's figures: the estimates along the line, and the Bewley diagram."""

import math
from collections.abc import Sequence

from markupsafe import Markup

from analytics.network import Line
from analytics.waves.speeds import ASSUMED_SPEED_KM_PER_S
from bayward.v1.common_pb2 import CLOCK_STATE_GLOBAL
from bayward.v1.fault_pb2 import Fault
from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import Grid
from gateway.reports.svg import ACCENT_COLOUR, FAULT_COLOUR, Drawing, Scale, shortened
from gateway.reports.wording import method_text

_LEFT, _RIGHT, _ROW = 215, 700, 22


def estimates_along(grid: Grid, fault: Fault) -> Markup:
    """The whole line, and below it each estimate's interval, enlarged. Empty if there is no estimate."""
    estimates = [each for each in fault.estimates if math.isfinite(each.distance_km)]
    length_km, located = fault.line_length_km, fault.HasField("distance_km")
    if not estimates or not length_km:
        return Markup()
    low, high = 0.0, length_km
    if located:
        apart_km = max(
            (abs(each.distance_km - fault.distance_km) for each in estimates if not each.set_aside), default=0
        )
        half_km = max(4 * fault.uncertainty_km, 1.5 * apart_km, 0.3)
        low, high = max(fault.distance_km - half_km, -0.02 * high), min(fault.distance_km + half_km, 1.02 * high)
    whole, x = Scale(0, length_km, _LEFT, _RIGHT), Scale(low, high, _LEFT, _RIGHT)
    towers = grid.line(fault.line).towers if grid.network().has_line(fault.line) else ()
    shown = sorted((each for each in towers if low <= each.distance_km <= high), key=lambda each: each.distance_km)
    top = 56
    bottom = top + _ROW * (len(estimates) + located) + 30 * bool(shown) + 4
    drawing = Drawing(f"Estimates along {fault.line}", 720, bottom + 34)

    drawing.text(_LEFT - 12, 30, f"{shortened(fault.line, 18)}, {length_km:g} km", "end")
    drawing.line((_LEFT, 26), (_RIGHT, 26), stroke_width=2)
    for end, station, anchor in ((_LEFT, fault.from_station, "start"), (_RIGHT, fault.to_station, "end")):
        drawing.line((end, 18), (end, 34), stroke_width=4)
        drawing.text(end, 12, shortened(station, 36), anchor, font_weight=600)
    drawing.x_axis(x, top, bottom, f"Distance from {shortened(fault.from_station, 40)} (km)")
    level = top + _ROW / 2
    if located:
        corners = (whole.clamped(low), 28), (_LEFT, top), (_RIGHT, top), (whole.clamped(high), 28)
        drawing.path(corners, fill="currentColor", stroke="none", opacity=0.07)
        _diamond(drawing, whole(fault.distance_km), 26)
        left, right = (x.clamped(fault.distance_km + side * fault.uncertainty_km) for side in (-1, 1))
        drawing.add("rect", x=left, y=top, width=right - left, height=bottom - top, fill=FAULT_COLOUR, opacity=0.09)
        drawing.text(_LEFT - 12, level + 4, "Result", "end", font_weight=700)
        drawing.line((left, level), (right, level), stroke=FAULT_COLOUR, stroke_width=3)
        _diamond(drawing, x(fault.distance_km), level)
        level += _ROW
    for number, estimate in enumerate(estimates, 1):
        drawing.text(_LEFT - 12, level + 4, f"{number}. {shortened(method_text(estimate.method), 30)}", "end")
        _interval(drawing, x, level, estimate.distance_km, estimate.uncertainty_km, aside=bool(estimate.set_aside))
        level += _ROW
    if shown:
        drawing.text(_LEFT - 12, level + 8, "Towers", "end")
    free = -math.inf
    for tower in shown:
        at, name = x(tower.distance_km), shortened(tower.name, 12)
        named = at - 3.5 * len(name) > free
        drawing.line((at - 3, level + 6), (at, level - 5), (at + 3, level + 6), opacity=1 if named else 0.4)
        if named:
            drawing.text(at, level + 19, name, "middle", font_size=10)
            free = at + 3.5 * len(name)
    return drawing.markup()


def _diamond(drawing: Drawing, x: float, y: float) -> None:
    drawing.line((x - 6, y), (x, y - 6), (x + 6, y), (x, y + 6), fill=FAULT_COLOUR, stroke="none")


def _interval(drawing: Drawing, x: Scale, level: float, km: float, half_km: float, *, aside: bool) -> None:
    colour = "currentColor" if aside else ACCENT_COLOUR
    ends = km - half_km, km + half_km
    drawing.path(((x.clamped(end), level) for end in ends), stroke=colour, stroke_dasharray="3 3" if aside else "none")
    for end in ends:
        if x.low <= end <= x.high:
            drawing.line((x(end), level - 4), (x(end), level + 4), stroke=colour)
    if x.low <= km <= x.high:
        drawing.add("circle", cx=x(km), cy=level, r=3.5, stroke=colour, fill="none" if aside else colour)
    elif km < x.low:
        drawing.text(_LEFT + 2, level - 2, f"← {km:z.1f} km", font_size=10)
    else:
        drawing.text(_RIGHT - 2, level - 2, f"{km:z.1f} km →", "end", font_size=10)


def timed_ends(fault: Fault, reports: Sequence[BayReport]) -> list[BayReport]:
    """The reports that timed a travelling wave on the faulted line, at most one for each end."""
    timed = (each for each in reports if each.line == fault.line and each.HasField("waves") and not each.waves.weak)
    return list({each.station: each for each in sorted(timed, key=lambda each: -each.waves.time_ns)}.values())


def share_a_clock(ends: Sequence[BayReport]) -> bool:
    return len(ends) == 2 and all(end.waves.clock == CLOCK_STATE_GLOBAL for end in ends)


def bewley(grid: Grid, fault: Fault, reports: Sequence[BayReport]) -> Markup:
    """The paths that waves from the located fault must take, against the fronts measured. Empty if not located.

    The earliest front is put on its path. So is the other end's first, unless the two share a clock.
    """
    if not fault.HasField("distance_km") or not grid.network().has_line(fault.line):
        return Markup()
    line = grid.network().line(fault.line)
    at_km, length_km = min(fault.distance_km, line.length_km), line.length_km
    near_us, whole_us = _travel_us(line, at_km), _travel_us(line, length_km)
    x, y = Scale(0, length_km, 70, 310), Scale(0, 2.6 * whole_us, 22, 280)
    drawing = Drawing(f"Bewley diagram of {fault.line}", 336, 314)
    drawing.x_axis(x, 22, 280, f"Distance from {shortened(fault.from_station, 24)} (km)")
    drawing.y_axis(y, 62, 310, "Time from inception (µs)", 45)
    drawing.line((x(at_km), 22), (x(at_km), 280), stroke=FAULT_COLOUR, stroke_dasharray="2 3")
    drawing.begin_clip(60, 22, 260, 258)
    for end_km in (0.0, length_km):
        leg_us = abs(_travel_us(line, end_km) - near_us)
        bounces = ((x(end_km if turn % 2 else at_km), y(turn * leg_us)) for turn in range(40))
        drawing.path(bounces, stroke=ACCENT_COLOUR, stroke_width=1.3)
        through = (x(at_km), y(2 * leg_us)), (x(length_km - end_km), y(leg_us + whole_us))
        drawing.path(through, stroke=ACCENT_COLOUR, stroke_dasharray="4 3", opacity=0.7)
    drawing.end_clip()
    ends = timed_ends(fault, reports)
    waves = {report.station: report.waves for report in ends}
    firsts_us = {line.from_station: near_us, line.to_station: whole_us - near_us}
    if share_a_clock(ends) and waves.keys() == firsts_us.keys():
        early, late = sorted(waves, key=lambda station: waves[station].time_ns)
        firsts_us[late] = firsts_us[early] + (waves[late].time_ns - waves[early].time_ns) / 1e3
    for end_km, station, anchor in ((0.0, line.from_station, "start"), (length_km, line.to_station, "end")):
        drawing.line((x(end_km), 22), (x(end_km), 280), stroke_width=2)
        drawing.text(x(end_km), 12, shortened(station, 18), anchor, font_weight=600)
        if station in waves:
            for delay_ns, size in ((0.0, 1.0), *((each.delay_ns, each.size) for each in waves[station].later)):
                if (time_us := firsts_us[station] + delay_ns / 1e3) <= y.high:
                    fill, radius = FAULT_COLOUR if size > 0 else "none", 2 + 3 * min(abs(size), 1)
                    drawing.add("circle", cx=x(end_km), cy=y(time_us), r=radius, fill=fill, stroke=FAULT_COLOUR)
    _diamond(drawing, x(at_km), 22)
    return drawing.markup()


def _travel_us(line: Line, distance_km: float) -> float:
    time_us = 0.0
    for section in line.sections:
        time_us += (
            1e6 * min(max(distance_km, 0), section.length_km) / (section.wave_speed_km_per_s or ASSUMED_SPEED_KM_PER_S)
        )
        distance_km -= section.length_km
    return time_us

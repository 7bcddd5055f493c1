"""A fault's estimates and candidates, along its line or tee."""

import math

from markupsafe import Markup

from analytics.network import Line, ProtectedZone, Section
from bayward.v1.fault_pb2 import Fault
from gateway.config.grid import Grid
from gateway.reports.svg import ACCENT_COLOUR, FAULT_COLOUR, Drawing, Scale, shortened
from gateway.reports.tee_figure import TeeStrip
from gateway.reports.wording import alternatives_of, end_text, method_text

_LEFT, _RIGHT, _ROW = 215, 700, 22


def _strip_of(grid: Grid, fault: Fault) -> TeeStrip | None:
    """The faulted line's tee or, with no line named, the likeliest candidate's. A plain line is as the fault states."""
    network, name = grid.network(), fault.line or next((place.line for place in fault.alternatives), "")
    if network.has_line(name) and len(network.zone_of(name).legs) > 1:
        return TeeStrip(network.zone_of(name), network.line(name), 20, _RIGHT)
    if not fault.line_length_km:
        return None
    line = Line(fault.line, fault.from_station, fault.to_station, (Section(fault.line_length_km, 0j, 0j),))
    return TeeStrip(ProtectedZone((line,), ((line, line.from_station), (line, line.to_station))), line, _LEFT, _RIGHT)


def _draw_places(drawing: Drawing, strip: TeeStrip, fault: Fault) -> None:
    strip.draw(drawing, fault.line)
    for place in alternatives_of(fault):
        ends = [strip.point(place.line, place.distance_km + side * place.uncertainty_km) for side in (-1, 1)]
        drawing.path(filter(None, ends), stroke=FAULT_COLOUR, stroke_width=10, stroke_linecap="round", opacity=0.5)
    if fault.HasField("distance_km"):
        drawing.diamond(strip.along(fault.distance_km), strip.bottom, 8)


def estimates_along(grid: Grid, fault: Fault) -> Markup:
    """The whole line or tee, and below it each estimate's interval, enlarged. Empty if there is nothing to mark."""
    estimates = [each for each in fault.estimates if math.isfinite(each.distance_km)]
    length_km, located = fault.line_length_km, fault.HasField("distance_km")
    if not (strip := _strip_of(grid, fault)) or not (estimates or fault.alternatives):
        return Markup()
    if not estimates:
        drawing = Drawing("Candidates along the line", 720, strip.bottom + 26)
        _draw_places(drawing, strip, fault)
        return drawing.markup()
    low, high = 0.0, length_km
    if located:
        apart_km = max(
            (abs(each.distance_km - fault.distance_km) for each in estimates if not each.set_aside), default=0
        )
        half_km = max(4 * fault.uncertainty_km, 1.5 * apart_km, 0.3)
        low, high = max(fault.distance_km - half_km, -0.02 * high), min(fault.distance_km + half_km, 1.02 * high)
    x = Scale(low, high, _LEFT, _RIGHT)
    towers = grid.line(fault.line).towers if grid.network().has_line(fault.line) else ()
    shown = sorted((each for each in towers if low <= each.distance_km <= high), key=lambda each: each.distance_km)
    top = strip.bottom + 34
    bottom = top + _ROW * (len(estimates) + located) + 30 * bool(shown) + 4
    drawing = Drawing(f"Estimates along {fault.line}", 720, bottom + 34)

    _draw_places(drawing, strip, fault)
    drawing.x_axis(x, top, bottom, f"Distance from {shortened(end_text(fault, fault.from_station), 40)} (km)")
    level = top + _ROW / 2
    if located:
        corners = (strip.along(low), strip.bottom), (_LEFT, top), (_RIGHT, top), (strip.along(high), strip.bottom)
        drawing.path(corners, fill="currentColor", stroke="none", opacity=0.07)
        left, right = (x.clamped(fault.distance_km + side * fault.uncertainty_km) for side in (-1, 1))
        drawing.add("rect", x=left, y=top, width=right - left, height=bottom - top, fill=FAULT_COLOUR, opacity=0.09)
        drawing.text(_LEFT - 12, level + 4, "Result", "end", font_weight=700)
        drawing.line((left, level), (right, level), stroke=FAULT_COLOUR, stroke_width=3)
        drawing.diamond(x(fault.distance_km), level)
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

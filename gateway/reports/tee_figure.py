"""A line or a whole tee as a strip: one leg lies along the bottom, and the others branch off above it."""

from dataclasses import dataclass

from analytics.network import Line, ProtectedZone
from gateway.reports.svg import Drawing, Scale, shortened

_ROW = 34
_LEAST_SHARE = 0.4  # of the longest leg: a shorter one is drawn this long, to have room for its name
_FORK = 14  # pixels in which a branch climbs to its row
_LETTER = 6.4  # pixels, about


@dataclass(frozen=True)
class _Placed:
    """A leg seen from its end nearer the main leg. Rows count upwards."""

    leg: Line
    near: float
    far: float
    near_row: int
    row: int


class TeeStrip:
    """Lays the legs out between two edges. `bottom` is the level of the main leg."""

    def __init__(self, tee: ProtectedZone, main: Line, left: float, right: float) -> None:
        self._tee, self._stations = tee, {station for _, station in tee.terminals}
        self._least_km = _LEAST_SHARE * max(leg.length_km for leg in tee.legs)
        self._placed = [_Placed(main, 0.0, max(main.length_km, self._least_km), 0, 0)]
        rows = max(
            self._branch(main.from_station, main, 0.0, -1, 0),
            self._branch(main.to_station, main, self._placed[0].far, 1, 0),
        )
        ends = [end for each in self._placed for end in (each.near, each.far)]
        self._x = Scale(min(ends), max(ends), left, right)
        self.bottom = 26 + _ROW * (rows - 1)

    def _branch(self, node: str, came_by: Line, at: float, side: int, first_row: int) -> int:
        """Place all that lies beyond a node, from `first_row` up. Returns the next free row."""
        onward = [leg for leg in self._tee.legs if leg != came_by and node in (leg.from_station, leg.to_station)]
        row = first_row
        for leg in sorted(onward, key=lambda leg: -leg.length_km):
            far = at + side * max(leg.length_km, self._least_km)
            self._placed.append(_Placed(leg.seen_from(node), at, far, first_row, row))
            row = self._branch(leg.other_end(node), leg, far, side, row)
        return max(row, first_row + 1)

    def _level(self, row: int) -> float:
        return self.bottom - _ROW * row

    def along(self, distance_km: float) -> float:
        """How far across a point of the main leg is drawn."""
        main = self._placed[0]
        return self._x(main.far * min(max(distance_km / main.leg.length_km, 0), 1))

    def point(self, line: str, distance_km: float) -> tuple[float, float] | None:
        """Where a distance from a leg's own `from_station` is drawn. None for a line outside the tee."""
        placed = next((each for each in self._placed if each.leg.name == line), None)
        if placed is None:
            return None
        share = min(max(distance_km / placed.leg.length_km, 0), 1)
        share = share if placed.leg in self._tee.legs else 1 - share
        near, far = self._x(placed.near), self._x(placed.far)
        if placed.row != placed.near_row:
            near += _FORK if far > near else -_FORK
        return near + share * (far - near), self._level(placed.row)

    def draw(self, drawing: Drawing, faulted: str) -> None:
        """The `faulted` leg of a tee is drawn heavier."""
        main = self._placed[0]
        self._node(drawing, main.leg.from_station, main.near, main.far, 0)
        for each in self._placed:
            near, far, level = self._x(each.near), self._x(each.far), self._level(each.row)
            bend = near + (_FORK if far > near else -_FORK)
            marked = each.leg.name == faulted and len(self._placed) > 1
            drawing.line(
                (near, self._level(each.near_row)), (bend, level), (far, level), stroke_width=4 if marked else 1.6
            )
            length = f", {each.leg.length_km:g} km"
            name = shortened(each.leg.name, max(int((abs(far - near) - 16) / _LETTER) - len(length), 5))
            style = {"font_weight": 700} if marked else {"opacity": 0.75}
            drawing.text((near + far) / 2, level + 17, name + length, "middle", **style)
            self._node(drawing, each.leg.to_station, each.far, each.near, each.row)

    def _node(self, drawing: Drawing, name: str, at: float, other_end: float, row: int) -> None:
        """A station is a bus bar, and a junction a dot."""
        x, level = self._x(at), self._level(row)
        text = shortened(name, max(int(abs(x - self._x(other_end)) / 2 / _LETTER), 6))
        if at_station := name in self._stations:
            drawing.line((x, level - 8), (x, level + 8), stroke_width=4)
        else:
            drawing.add("circle", cx=x, cy=level, r=3.5, fill="currentColor")
        drawing.text(x, level - 12, text, "start" if at < other_end else "end", font_weight=600 if at_station else 400)

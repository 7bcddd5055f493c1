"""The grid diagram's layout."""

from itertools import combinations
from math import dist

import pytest

from gateway.config.grid import Grid
from gateway.console.locator_layout import positions_of
from tests.support.grids import CONSTANTS


def grid_of(pairs, **positions):
    lines = [{"name": f"L{n}", "from": a, "to": b, "length_km": 50} | CONSTANTS for n, (a, b) in enumerate(pairs)]
    stations = [{"name": name, "position": {"x": x, "y": y}} for name, (x, y) in positions.items()]
    return Grid.model_validate({"frequency_hz": 50, "voltage_kv": 400, "lines": lines, "stations": stations})


LATTICE = [(f"{x},{y}", f"{x + dx},{y + 1 - dx}") for x in range(14) for y in range(14) for dx in (0, 1)]


@pytest.mark.parametrize(
    "pairs", [["AB"], ["AB", "BA", "BC"], ["AB", "CD"], ["A" + leaf for leaf in "BCDEFGH"], LATTICE]
)
def test_stations_stand_apart_and_lines_stay_short(pairs):
    places = positions_of(grid_of(pairs))
    assert min(dist(*pair) for pair in combinations(places.values(), 2)) > 0.5
    assert max(dist(places[a], places[b]) for a, b in pairs) < 1.6


def test_given_positions_stay_and_the_others_fall_between():
    places = positions_of(grid_of(["AB", "BC"], A=(1000, 50), C=(1000, 250)))
    assert (places["A"], places["C"]) == ((1000, 50), (1000, 250))
    assert places["B"] == pytest.approx((1000, 150), abs=5)

"""Line constants against the `carsons` package and against closed forms."""

from math import log, pi, sqrt
from types import SimpleNamespace

import numpy as np
import pytest
from carsons.carsons import CarsonsEquations, calculate_impedance
from scipy.constants import epsilon_0

from analytics.line_constants import Wire, sequence_values, series_ohm_per_km, shunt_nf_per_km


class WholeSeries(CarsonsEquations):
    """The package stops after the first terms unless it is asked for all."""

    def compute_P(self, i, j):
        return sum(self.compute_P_terms(i, j))

    def compute_Q(self, i, j):
        return sum(self.compute_Q_terms(i, j))


@pytest.mark.parametrize("seed", range(8))
def test_the_series_impedance_is_carsons(seed):
    random = np.random.default_rng(seed)
    frequency_hz, earth_ohm_m, count = random.choice([50, 60]), random.choice([30, 100, 3000]), 3 + seed % 3
    wires = [
        Wire(7.0 * index - 10, random.uniform(12, 35), 0.015, random.uniform(0.002, 0.012), random.uniform(0.03, 2))
        for index in range(count)
    ]
    named = dict(zip(("A", "B", "C", "N1", "N2"), wires, strict=False))
    other = WholeSeries(
        SimpleNamespace(
            phases=set(named),
            frequency=frequency_hz,
            wire_positions={name: (wire.x_m, wire.height_m) for name, wire in named.items()},
            geometric_mean_radius={name: wire.gmr_m for name, wire in named.items()},
            resistance={name: wire.r_ohm_per_km / 1e3 for name, wire in named.items()},
        )
    )
    other.ρ = earth_ohm_m
    np.testing.assert_allclose(
        series_ohm_per_km(wires, frequency_hz, earth_ohm_m), 1e3 * calculate_impedance(other), 1e-4
    )


@pytest.mark.parametrize(
    ("bundle", "equivalent"),
    [(1, lambda r: r), (2, lambda r: sqrt(r * 0.45)), (4, lambda r: (sqrt(2) * r * 0.45**3) ** 0.25)],
)
def test_a_triangle_far_above_the_earth_has_the_textbook_values(bundle, equivalent):
    corners = ((-4, 400), (4, 400), (0, 400 + 4 * sqrt(3)))
    wires = [Wire(x, height, 0.015, 0.012, 0.06, 0, bundle, 0.45) for x, height in corners]
    z1, c1 = sequence_values(series_ohm_per_km(wires, 50, 100))[0], sequence_values(shunt_nf_per_km(wires))[0]
    assert z1 == pytest.approx(0.06 / bundle + 2j * pi * 50 * 2e-4 * log(8 / equivalent(0.012)), 1e-4)
    assert c1 == pytest.approx(2e12 * pi * epsilon_0 / log(8 / equivalent(0.015)), 1e-4)


def test_a_sagging_wire_under_an_earth_wire_has_the_capacitance_that_its_images_give():
    lone = [Wire(x, 26, 0.015, 0.012, 0.06, sag_m=9) for x in (0, 1e5, 2e5)]  # at 20 m on average
    own, shield, mutual = log(40 / 0.015), log(60 / 0.005), log(50 / 10)
    shielded = shunt_nf_per_km([*lone, Wire(0, 30, 0.005, 0.004, 2)])
    assert shielded[0, 0] == pytest.approx(2e12 * pi * epsilon_0 / (own - mutual**2 / shield), 1e-6)
    assert shielded[1, 1] == pytest.approx(2e12 * pi * epsilon_0 / own, 1e-6)

"""The route to the fault, against the exact line in phases: the matrix exponential of the telegraph equations."""

import numpy as np
import pytest
from scipy.linalg import expm

from analytics.estimate import ErrorBudget
from analytics.fit import unknowns as at
from analytics.fit.propagation import CHANNELS, carry_to_fault, with_earth_return
from analytics.fit.records import Signals
from analytics.fit.window import window_for
from analytics.fit.zone_model import Role, ZoneModel
from analytics.network import Line, Network, Section, ShuntReactor

OMEGA = 2 * np.pi * 50
FLAT_Z = np.array([[0.20, 0.116, 0.112], [0.116, 0.21, 0.116], [0.112, 0.116, 0.20]]) + 1j * np.array(
    [[0.72, 0.245, 0.196], [0.245, 0.71, 0.245], [0.196, 0.245, 0.72]]
)
FLAT_C = np.array([[7.8, -1.3, -0.5], [-1.3, 8.1, -1.3], [-0.5, -1.3, 7.8]])


def means(matrix):
    return matrix.trace() / 3, (matrix.sum() - matrix.trace()) / 6


def transposed(matrix):
    own, mutual = means(matrix)
    return mutual + (own - mutual) * np.eye(3)


def section(km, flat):
    (zs, zm), (cs, cm) = means(FLAT_Z), means(FLAT_C)
    matrices = [tuple(map(tuple, each)) if flat else None for each in (FLAT_Z, FLAT_C)]
    return Section(km, zs - zm, zs + 2 * zm, cs - cm, cs + 2 * cm, None, *matrices)


def along(state, km, flat, u):
    """Currents and voltages a distance further on."""
    z, c = (FLAT_Z, FLAT_C) if flat else (transposed(FLAT_Z), transposed(FLAT_C))
    slope = np.block([[np.zeros((3, 3)), u * OMEGA * 1e-9 * c], [z.real + u * z.imag, np.zeros((3, 3))]])
    return expm(-slope * km) @ state


def at_terminal(volts, amperes, km, flat, u):
    """What a terminal measures, if `amperes` arrive from it at a point that has `volts`."""
    return along(np.concatenate([amperes, volts]), -km, flat, u)


def rows_of(network, roles, leg, km, measured, u):
    model = ZoneModel(network.zone_of(leg), roles, [False] * len(roles), 50, 230e3)
    values = model.prior(ErrorBudget(), superimposed=True).mean
    values[[at.DISTANCE, at.EARTH_RETURN]] = km, 0
    signals = np.zeros((1, len(roles), CHANNELS), complex)
    signals[0, :, :6] = measured
    stretch = next(each for each in model.stretches() if each.leg.name == leg)
    frequencies = with_earth_return(np.array([u]))
    return carry_to_fault(model.route(stretch, km), values, frequencies, signals, np.zeros(3), True)[0]


def draw(rng, size):
    return size * (rng.normal(size=3) + 1j * rng.normal(size=3))


@pytest.mark.parametrize("far", [Role.MEASURED, Role.CURRENTS_ONLY])
@pytest.mark.parametrize(("flat", "u", "tolerance"), [(False, 1j, 1e-6), (False, 0.2 + 2.5j, 1e-6), (True, 1j, 2e-3)])
def test_two_ends_give_the_faults_current_and_voltage(flat, u, tolerance, far):
    rng = np.random.default_rng(1)
    volts, near_a, far_a = draw(rng, 1e5), draw(rng, 3e3), draw(rng, 2e3)
    measured = [at_terminal(volts, near_a, 70, flat, u), at_terminal(volts, far_a, 180, flat, u)]
    measured[1][:3] += measured[1][3:] / (1500 * (u + 0.003))
    line = Line("L", "A", "B", (section(40, flat), section(210, flat)), reactors=(ShuntReactor("B", 1500),))
    rows = rows_of(Network(50, 400, (line,)), [Role.MEASURED, far], "L", 70, measured, u)
    np.testing.assert_allclose(rows[-6:-3], near_a + far_a, atol=3e3 * tolerance * 3)
    np.testing.assert_allclose(rows[-3:], volts, atol=1e5 * tolerance)
    assert np.abs(rows[:-6]).max(initial=0) < 1e5 * tolerance * 2


def test_a_tee_agrees_at_its_junction_and_at_the_fault_and_nowhere_else():
    rng = np.random.default_rng(2)
    junction_v, a, b, c = draw(rng, 1e5), draw(rng, 2e3), draw(rng, 2e3), draw(rng, 2e3)
    fault = along(np.concatenate([a + b, junction_v]), 25, False, 1j)
    measured = [at_terminal(junction_v, a, 50, False, 1j), at_terminal(junction_v, b, 80, False, 1j)]
    measured.append(at_terminal(fault[3:], c, 35, False, 1j))
    ends = (("LA", "A", "J", 50), ("LB", "J", "B", 80), ("LC", "J", "C", 60))
    network = Network(50, 400, tuple(Line(*end[:3], (section(end[3], False),)) for end in ends), frozenset("J"))
    right, wrong = (rows_of(network, [Role.MEASURED] * 3, leg, 25, measured, 1j) for leg in ("LC", "LA"))
    np.testing.assert_allclose(right, [*np.zeros(6), *(fault[:3] + c), *fault[3:]], atol=0.1)
    assert np.abs(wrong[:6]).max() > 1e4


@pytest.mark.parametrize("per_cycle", [16, 24, 32])
def test_the_transform_gives_the_filtered_slope_and_integral(per_cycle):
    """The signal is sin²(πt) from time zero. Its filtered slope and integral are known in closed form."""
    times = np.arange(-0.5, 5, 1 / per_cycle)
    samples = np.tile(np.sin(np.pi * times) ** 2 * (times > 0), (CHANNELS, 1))
    zeros = np.zeros(CHANNELS)
    signals = Signals(times, samples, samples, zeros, zeros, np.ones(samples.shape, bool), np.ones(3, bool), 1.0)
    window = window_for([signals], all_seen=True)
    spectrum, u = window.spectra([signals], superimposed=True)[:, 0, 0], window.frequencies[:, 0]
    late, gain = window.times > 5 * window.width, np.exp(-((2 * np.pi * window.width) ** 2) / 2)
    angle = 2 * np.pi * window.times[late]
    np.testing.assert_allclose((window.to_time @ (spectrum * u)).real[late], gain * np.sin(angle) / 2, atol=1e-3)
    integral = (angle - gain * np.sin(angle)) / 2
    np.testing.assert_allclose((window.to_time @ (spectrum / u)).real[late], integral, atol=0.05)

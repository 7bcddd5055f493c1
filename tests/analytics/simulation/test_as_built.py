"""Tees, voltage levels, rotation, reactors, transformers, arcs and inverters, against steady states worked by hand."""

from dataclasses import replace

import numpy as np
import pytest

from analytics.fault_types import FaultType
from analytics.network import Line, Network, Rotation, Section, ShuntReactor
from analytics.simulation import (
    Fault,
    Instruments,
    Inverter,
    Scenario,
    Source,
    Station,
    Switching,
    Transformer,
    simulate,
)
from tests.support import long_line
from tests.support.long_line import TO_PHASES, phasors, times_s

Z1, Z0 = 0.04 + 0.4j, 0.3 + 1.2j
SOURCE = Source(x_over_r=5, z0_over_z1=1)
FED, UNFED = Station(SOURCE, shunt_nf=0), Station(None, shunt_nf=0)
PEAK_V = np.sqrt(2 / 3) * 230e3


def short(name, start, end, length_km, **keys):
    """With next to no capacitance, so that series impedances alone give the answer."""
    return Line(name, start, end, (Section(length_km, Z1, Z0, 0.01, 0.01),), **keys)


RADIAL = Network(60, 230, (short("L", "S", "R", 50),))
SOURCE_OHM = SOURCE.z1_ohm(RADIAL)
TEE = Network(60, 230, (short("A", "S", "J", 30), short("B", "J", "R", 50), short("C", "T", "J", 20)), frozenset("J"))


def settled(simulation, line, station):
    return phasors(simulation.waveform(line, station, 4800), simulation.scenario)


def in_sequences(six):
    """Rows of currents and voltages, in the zero, positive and negative sequences."""
    return np.linalg.solve(TO_PHASES, six.reshape(2, 3).T).T


def test_two_legs_of_a_tee_feed_a_fault_on_the_third():
    fault = Fault(FaultType.ABC, "B", 15, 2, 0.01)
    simulation = simulate(TEE, Scenario((fault,), 0.3, {"S": FED, "T": FED, "R": UNFED}))
    legs_ohm = SOURCE_OHM + Z1 * np.array([30, 20])
    behind_ohm = 1 / (1 / legs_ohm).sum()
    total_a = PEAK_V / (behind_ohm + 15 * Z1 + 2)
    found_a = [settled(simulation, "A", "S")[0], settled(simulation, "C", "T")[0]]
    assert found_a == pytest.approx(total_a * behind_ohm / legs_ohm, rel=1e-3)


def test_a_fault_on_a_tee_burns_until_the_last_terminal_opens():
    opened = Switching("A", "S", 0.05), Switching("B", "R", 0.05), Switching("C", "T", 0.15)
    simulation = simulate(TEE, Scenario((Fault(FaultType.AG, "B", 15, 2, 0.01),), 0.25, switchings=opened))
    assert simulation.time_ns(0.15) < simulation.fault_burning().edges[1].time_ns < simulation.time_ns(0.2)


@pytest.mark.parametrize("keys", [{"switchings": (Switching("A", "J", 0.1),)}, {"stations": {"J": FED}}])
def test_a_junction_has_no_breaker_or_source(keys):
    with pytest.raises(ValueError, match="'J' is a junction"):
        simulate(TEE, Scenario(**keys))


def test_each_voltage_of_a_station_has_its_own_bus():
    network = Network(60, 230, (short("High", "S", "R", 50), short("Low", "S", "T", 10, voltage_kv=69)))
    stations = {"S": FED, "R": UNFED, "T": replace(UNFED, load_mva=20)}
    simulation = simulate(network, Scenario((Fault(FaultType.ABC, "High", 5, 1, 0.01),), 0.1, stations))
    loop_ohm = SOURCE_OHM * 69 / 230 + 10 * Z1 + 69**2 / 20
    assert settled(simulation, "Low", "S")[0] == pytest.approx(PEAK_V * 69 / 230 / loop_ohm, rel=1e-3)


@pytest.mark.parametrize(
    ("stated", "played"), [(Rotation.ACB, None), (None, Rotation.ACB), (Rotation.ABC, Rotation.ACB)]
)
def test_acb_is_abc_with_two_phases_renamed(stated, played):
    fault = Fault(FaultType.ABG, "L1", 40, 5, 0.01)
    scenario = Scenario((fault,), 0.4, long_line.STATIONS, rotation=played)
    found = settled(simulate(replace(long_line.NETWORK, rotation=stated), scenario), "L1", "West")
    expected = long_line.west_phasors(replace(fault, fault_type=FaultType.CAG))
    assert found == pytest.approx(expected[[0, 2, 1, 3, 5, 4]], rel=2e-3)


def test_the_cts_measure_a_reactors_current_and_it_leaves_with_the_line():
    network = Network(60, 230, (short("L", "S", "R", 50, reactors=(ShuntReactor("R", 900),)),))
    scenario = Scenario((), 0.1, {"S": FED, "R": UNFED}, switchings=(Switching("L", "R", 0),))
    expected_a = PEAK_V / (SOURCE_OHM + 50 * Z1 + 3 + 900j)
    assert settled(simulate(network, scenario), "L", "S")[0] == pytest.approx(expected_a, rel=1e-3)


@pytest.mark.parametrize("earthed", [True, False])
@pytest.mark.parametrize("load_mva", [0, 60 + 20j])
def test_a_transformer_feeds_a_ground_fault_only_through_an_earthed_neutral(earthed, load_mva):
    transformer = Transformer(100, earthed=earthed, x_over_r=8)
    stations = {"S": FED, "R": replace(UNFED, load_mva=load_mva, transformer=transformer)}
    simulation = simulate(RADIAL, Scenario((Fault(FaultType.AG, "L", 20, 5, 0.01),), 0.4, stations))
    leakage_ohm = (1 / 8 + 1j) * 0.12 * 230**2 / 100
    load_ohm = 230**2 / np.conj(load_mva) if load_mva else 1e12
    near = SOURCE_OHM + 20 * np.array([Z0, Z1, Z1])
    far = 30 * np.array([Z0, Z1, Z1]) + leakage_ohm + np.array([0 if earthed else 1e12, load_ohm, load_ohm])
    open_v, thevenin_ohm = np.array([0, PEAK_V, 0]) * far / (near + far), near * far / (near + far)
    fault_v = open_v - thevenin_ohm * open_v[1] / (thevenin_ohm.sum() + 15)
    assert in_sequences(settled(simulation, "L", "R"))[0] == pytest.approx(-fault_v / far, abs=1)


@pytest.mark.parametrize(("kind", "arcs"), [(FaultType.AG, 1), (FaultType.AB, 2)])
def test_an_arc_adds_a_square_wave_to_the_resistances_drop(kind, arcs):
    fault = Fault(kind, "L", 0, 3, 0.01, arc_v=2000)
    samples = simulate(RADIAL, Scenario((fault,), 0.1, {"S": FED, "R": UNFED})).waveform("L", "S", 15_360).samples
    amperes, volts = samples[0, 500:], samples[3, 500:] - (arcs - 1) * samples[4, 500:]
    flowing = np.abs(amperes) > 3000
    assert (volts / arcs - 3 * amperes)[flowing] == pytest.approx(2000 * np.sign(amperes[flowing]), rel=0.02)


@pytest.mark.parametrize("rotation", Rotation)
@pytest.mark.parametrize("kind", [FaultType.AG, FaultType.BC, FaultType.ABC])
def test_an_inverter_gives_a_limited_and_nearly_balanced_current(kind, rotation):
    plant = Station(None, shunt_nf=0, transformer=Transformer(200), inverter=Inverter(200, 0.9, 1.1))
    network = Network(60, 230, (Line("L", "S", "R", (Section(50, Z1, Z0),)),), rotation=rotation)
    scenario = Scenario((Fault(kind, "L", 40, 2, 0.05),), 0.25, {"S": FED, "R": plant})
    waveform = simulate(network, scenario).waveform("L", "R", 4800)
    before = waveform.samples[:, :200]
    assert (before[:3] * before[3:]).sum(axis=0) == pytest.approx(0.9 * 200e6, rel=1e-3)
    amperes, volts = in_sequences(phasors(waveform, scenario))[:, [0, 1, 2] if rotation is Rotation.ABC else [0, 2, 1]]
    zero_pu, positive_pu, negative_pu = np.abs(amperes) / (np.sqrt(2 / 3) * 200e3 / 230)
    assert positive_pu == pytest.approx(1.1, rel=0.01)
    assert negative_pu < 0.11
    assert (zero_pu > 1) == kind.grounded
    assert (volts[1] * amperes[1].conj()).imag > 0  # it supports the voltage


def test_closing_pole_by_pole_onto_a_dead_faulted_line():
    dead = Switching("L", "S", 0), Switching("L", "R", 0)
    closing = tuple(Switching("L", "S", at_s, True, (pole,)) for pole, at_s in enumerate((0.05, 0.054, 0.052)))
    fault = Fault(FaultType.BG, "L", 30, 6, 0.001, permanent=True)
    simulation = simulate(RADIAL, Scenario((fault,), 0.3, {"S": FED, "R": FED}, switchings=dead + closing))
    waveform = simulation.waveform("L", "S", 4800)
    t = times_s(waveform, simulation.scenario)
    assert not waveform.samples[:, t < 0.049].round(3).any()
    assert 0.0535 < t[np.abs(waveform.samples[1]) > 100][0] < 0.0545
    expected_a = PEAK_V * TO_PHASES[1, 1] / (SOURCE_OHM + 10 * (2 * Z1 + Z0) + 6)
    assert settled(simulation, "L", "S")[1] == pytest.approx(expected_a, rel=1e-3)


def test_the_anti_alias_filters_delay_may_be_left_in():
    simulation = simulate(RADIAL, Scenario((), 0.15))
    late, timely = (
        phasors(simulation.waveform("L", "S", 1440, Instruments(antialias_delay=left)), simulation.scenario)
        for left in (True, False)
    )
    # A fourth-order Butterworth filter delays by 2.613 over its corner's angular frequency.
    assert np.angle(timely / late) == pytest.approx(2.613 * 60 / 480, rel=0.01)

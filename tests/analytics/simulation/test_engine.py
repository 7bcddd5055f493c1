from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analytics.fault_types import FaultType
from analytics.network import Line, Network, Section
from analytics.simulation import (
    Fault,
    Instruments,
    LoadStep,
    Scenario,
    Simulation,
    Source,
    Station,
    Switching,
    simulate,
    simulate_waves,
)
from tests.support.long_line import NETWORK, SECTION, STATIONS, phasors, times_s, two_ended_km, west_phasors

CABLE = Section(8.0, 0.02 + 0.17j, 0.12 + 0.09j, 210.0, None, 150_000.0)
BARE = Section(60.0, 0.05 + 0.4j, 0.25 + 1.2j)
MESH = Network(
    50.0,
    220.0,
    (
        Line("P1", "A", "B", (BARE,)),
        Line("P2", "A", "B", (BARE,)),
        Line("Mixed", "B", "C", (BARE, CABLE)),
        Line("Short", "C", "A", (replace(BARE, length_km=2.0),)),
    ),
)


@pytest.mark.parametrize("fault_type", FaultType)
@pytest.mark.parametrize(("distance_km", "resistance_ohm"), [(1.5, 2.0), (67.3, 0.0), (148.5, 40.0)])
def test_faults_match_the_exact_long_line(fault_type, distance_km, resistance_ohm):
    fault = Fault(fault_type, "L1", distance_km, resistance_ohm, time_s=0.01)
    scenario = Scenario((fault,), 0.5, STATIONS)
    simulation = simulate(NETWORK, scenario)
    west, east = (phasors(simulation.waveform("L1", end, 4800), scenario) for end in STATIONS)
    exact = west_phasors(fault)
    assert np.abs(west - exact)[:3].max() < 3e-4 * np.abs(exact[:3]).max()
    assert np.abs(west - exact)[3:].max() < 3e-4 * 408e3
    assert two_ended_km(west, east) == pytest.approx(distance_km, abs=2e-4 * SECTION.length_km)


@pytest.mark.parametrize(("step_ns", "duration_s", "rate_hz"), [(20_000, 0.1, 4000), (500, 0.003, 1e6)])
def test_a_mesh_starts_in_steady_state_off_nominal(step_ns, duration_s, rate_hz):
    stations = {"C": Station(None, load_mva=120 + 30j)}
    scenario = Scenario((), duration_s, stations, frequency_hz=49.2, step_ns=step_ns, start_s=0.37)
    waveform = simulate(MESH, scenario).waveform("Mixed", "C", rate_hz, Instruments(cvt_quality=0.2))
    fitted = phasors(waveform, scenario, len(waveform), 49.2)
    sinusoids = (fitted[:, None] * np.exp(2j * np.pi * 49.2 * times_s(waveform, scenario))).real
    assert (np.abs(waveform.samples - sinusoids).max(axis=1) < 1e-4 * np.abs(fitted)).all()
    assert np.abs(fitted[3:]) == pytest.approx(np.sqrt(2) * MESH.phase_voltage_v, rel=0.05)


def front_ns(waveform, near_ns):
    """The centre of the sharpest change of the aerial current within 6 µs of `near_ns`."""
    first = round(waveform.position(near_ns)) - 6
    slope = np.diff((waveform.samples[1] - waveform.samples[2])[first : first + 14])
    weights = (slope - np.median(slope)) ** 2
    assert weights.max() > 25
    return waveform.time_ns(first + 0.5 + weights @ np.arange(13) / weights.sum())


def test_fronts_arrive_as_the_bewley_diagram_says():
    scenario = Scenario((Fault(FaultType.BC, "L1", 41.37, inception_deg=90),))
    simulation = simulate_waves(NETWORK, scenario)
    inception_ns = simulation.time_ns(simulation.faults[0].time_s)
    assert inception_ns == simulate(NETWORK, scenario).fault_burning().edges[0].time_ns
    late_ns = []
    for station, path_km in (("West", 41.37), ("East", 150 - 41.37), ("West", 3 * 41.37)):
        due_ns = inception_ns + round(path_km / SECTION.wave_speed_km_per_s * 1e9)
        late_ns.append(front_ns(simulation.waveform("L1", station, 1e6), due_ns) - due_ns)
    assert np.abs(late_ns).max() < 500
    assert abs(late_ns[0] - late_ns[1]) < 50


def test_a_front_crosses_each_section_at_its_own_speed():
    network = Network(50.0, 220.0, (Line("L", "A", "B", (replace(BARE, wave_speed_km_per_s=297e3), CABLE)),))
    simulation = simulate_waves(network, Scenario((Fault(FaultType.BC, "L", 20.0, inception_deg=90),)))
    due_ns = simulation.time_ns(simulation.faults[0].time_s + 40 / 297e3 + 8 / 150e3)
    assert front_ns(simulation.waveform("L", "B", 1e6), due_ns) - due_ns == pytest.approx(0, abs=600)


def test_the_dc_offset_decays_with_the_loop_time_constant():
    scenario = Scenario((Fault(FaultType.ABC, "L1", 30.0, inception_deg=0),), 0.3, STATIONS)
    simulation = simulate(NETWORK, scenario)
    waveform = simulation.waveform("L1", "West", 4800)
    first = round(waveform.position(simulation.time_ns(simulation.faults[0].time_s))) + 10
    early, late = waveform.samples[0, first : first + 160].reshape(2, 80).mean(axis=1)
    loop_ohm = STATIONS["West"].source.z1_ohm(NETWORK) + 30 * SECTION.z1_ohm_per_km
    assert 2 * np.pi / np.log(early / late) == pytest.approx(loop_ohm.imag / loop_ohm.real, rel=0.015)
    assert early > 0.5 * np.sqrt(2) * NETWORK.phase_voltage_v / abs(loop_ohm)


@pytest.mark.parametrize("permanent", [False, True])
def test_one_pole_opens_at_a_current_zero_and_recloses(permanent):
    switchings = [
        Switching("L1", end, time_s, close, (0,)) for end in STATIONS for time_s, close in ((0.15, False), (0.4, True))
    ]
    fault = Fault(FaultType.AG, "L1", 50, 5, permanent=permanent)
    scenario = Scenario((fault,), 0.8, STATIONS, switchings=tuple(switchings))
    simulation = simulate(NETWORK, scenario)
    opened, _ = simulation.breaker_closed("L1", "West", (0,)).edges
    assert 0 <= opened.time_ns - simulation.time_ns(0.15) < 12e6
    assert not simulation.breaker_closed("L1", "West").edges
    waveform = simulation.waveform("L1", "West", 50_000, Instruments(bus_voltage=True))
    at = round(waveform.position(opened.time_ns))
    assert np.abs(waveform.samples[0, at - 3 : at + 5000]).max() < 0.04 * np.abs(waveform.samples[0]).max()
    # The bus is left with the source's inductance alone, where the plain trapezoidal rule would ring for ever.
    assert np.abs(np.diff(waveform.samples[3, at + 40 : at + 200], 2)).max() < 2e3
    expected = west_phasors(replace(fault, resistance_ohm=5 if permanent else 1e12))
    assert phasors(waveform, scenario, 5000) == pytest.approx(expected, rel=0.01)


def test_a_fault_evolves_and_clears_by_itself():
    first = Fault(FaultType.AG, "L1", 50, time_s=0.02, duration_s=0.6)
    second = replace(first, fault_type=FaultType.BG, time_s=0.05, duration_s=0.57)
    scenario = Scenario((first, second), 1.2, STATIONS)
    simulation = Simulation(NETWORK, scenario)
    for until_s, state in ((0.6, replace(first, fault_type=FaultType.ABG)), (1.2, replace(first, resistance_ohm=1e12))):
        simulation.advance(until_s)
        measured = phasors(simulation.waveform("L1", "West", 4800), scenario)
        assert measured == pytest.approx(west_phasors(state), rel=0.01)


def test_a_bus_fault_draws_current_through_the_line():
    scenario = Scenario((Fault(FaultType.BC, bus="East", resistance_ohm=3),), 0.5, STATIONS)
    measured = phasors(simulate(NETWORK, scenario).waveform("L1", "West", 4800), scenario)
    assert measured == pytest.approx(west_phasors(Fault(FaultType.BC, "L1", 150, 3)), rel=1e-3)


@pytest.mark.parametrize("shed", [False, True])
def test_a_load_step_draws_its_power(shed):
    stations = {"West": Station(Source(40)), "East": Station(None, 100, shunt_nf=0)}
    scenario = Scenario((), 0.5, stations, (LoadStep("East", 200 + 50j, shed=shed),))
    measured = phasors(simulate(NETWORK, scenario).waveform("L1", "East", 4800), scenario)
    assert -(500**2) * np.conj(measured[0] / measured[3]) == pytest.approx(100 if shed else 300 + 50j, rel=2e-3)


@settings(max_examples=20)
@given(
    st.sampled_from(MESH.lines),
    st.floats(0, 1),
    st.sampled_from(FaultType),
    st.lists(st.floats(0, 0.12), max_size=6),
)
def test_stages_change_nothing_and_any_fault_stays_bounded(line, share, fault_type, stops_s):
    fault = Fault(fault_type, line.name, share * line.length_km, time_s=0.02)
    switchings = tuple(Switching(line.name, end, 0.05) for end in (line.from_station, line.to_station))
    scenario = Scenario((fault,), 0.12, switchings=switchings)
    instruments = Instruments(noise_a=2, cvt_quality=0.1, clock_drift_ppm=30)
    whole = simulate(MESH, scenario).waveform(line.name, line.to_station, 4000, instruments)
    staged = Simulation(MESH, scenario)
    sampler = staged.sampler(line.name, line.to_station, 4000, instruments)
    parts = []
    for stop_s in [*sorted(stops_s), 0.12]:
        staged.advance(stop_s)
        parts.append(sampler.read().samples)
        staged.forget()
    np.testing.assert_allclose(np.hstack(parts), whole.samples, atol=1e-2)
    assert np.abs(whole.samples[3:]).max() < 3 * np.sqrt(2) * MESH.phase_voltage_v
    assert staged.fault_burning().value_at(whole.end_ns) is False


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (Fault(FaultType.AG, "L9"), "no line is named 'L9'"),
        (Fault(FaultType.AG, "L1", 151), "151 km is off L1"),
        (Fault(FaultType.AG), "either on a line or on a bus"),
        (Fault(FaultType.AG, bus="North"), "station named 'North'"),
        (Fault(FaultType.AG, "L1", 1, -1), "resistance"),
    ],
)
def test_impossible_faults_are_refused(fault, message):
    with pytest.raises(ValueError, match=message):
        simulate(NETWORK, Scenario((fault,)))

"""Series capacitors and parallel lines, against symmetrical components worked by hand."""

from dataclasses import replace

import numpy as np
import pytest

from analytics.fault_types import FaultType
from analytics.network import Coupling, Line, Network, Section, SeriesCapacitor
from analytics.simulation import Fault, Instruments, Scenario, Source, Station, Switching, simulate

Z1, Z0, Z0M = 0.03 + 0.3j, 0.25 + 1.0j, 0.2 + 0.6j
# Next to no shunt capacitance, so that series impedances alone give the answer.
LINE = Line("L1", "S", "R", (Section(100, Z1, Z0, 0.01, 0.01),))
SOURCE = Source(x_over_r=5)
RADIAL = {"S": Station(SOURCE, shunt_nf=0), "R": Station(None, shunt_nf=0)}


def run(lines, fault, **more):
    return simulate(Network(50, 400, lines), Scenario((replace(fault, time_s=0.01),), 0.4, RADIAL, **more))


def phasors(simulation, line, station):
    wave = simulation.waveform(line, station, 4000)
    times_s = (wave.start_ns - simulation.scenario.epoch_ns) / 1e9 + np.arange(wave.samples.shape[1]) / 4000
    return (wave.samples * np.exp(-2j * np.pi * 50 * times_s))[:, -80:].mean(axis=1) * np.sqrt(2)


def ground_fault_a(simulation, z1_ohm, z0_ohm, resistance_ohm):
    source_ohm = SOURCE.z1_ohm(simulation.network) * (2 + SOURCE.z0_over_z1)
    return 3 * simulation.network.phase_voltage_v / (source_ohm + 2 * z1_ohm + z0_ohm + 3 * resistance_ohm)


def pair(reverse=False):
    second = replace(LINE, name="L2", coupling=Coupling("L1", Z0M))
    return replace(LINE, coupling=Coupling("L2", Z0M)), second.seen_from("R" if reverse else "S")


@pytest.mark.parametrize(
    ("banks_km", "fault_km", "in_loop"),
    [((0,), 0, 1), ((0, 40), 70, 2), ((50, 50), 70, 2), ((80,), 70, 0), ((100,), 100, 0)],
)
def test_capacitors_before_the_fault_are_in_its_loop(banks_km, fault_km, in_loop):
    line = replace(LINE, capacitors=tuple(SeriesCapacitor(km, 8) for km in banks_km))
    simulation = run((line,), Fault(FaultType.AG, "L1", fault_km, 10))
    expected = ground_fault_a(simulation, Z1 * fault_km - 8j * in_loop, Z0 * fault_km - 8j * in_loop, 10)
    assert phasors(simulation, "L1", "S")[0] == pytest.approx(expected, rel=1e-3)


def test_varistor_holds_the_faulted_phase_at_the_protective_level():
    def peaks_v(level_a):
        simulation = run(
            (replace(LINE, capacitors=(SeriesCapacitor(0, 15, level_a),)),), Fault(FaultType.AG, "L1", 0, 5)
        )
        # Beyond the capacitor stands only the fault's resistance.
        samples = simulation.waveform("L1", "S", 10_000, Instruments()).samples
        return np.abs(samples[3] - 5 * samples[0])[1000:].max()

    assert peaks_v(3000) == pytest.approx(np.sqrt(2) * 3000 * 15, rel=0.04)
    assert peaks_v(1e6) == peaks_v(None) > 5 * np.sqrt(2) * 3000 * 15


@pytest.mark.parametrize(
    ("faulted", "sound", "reverse"), [("L1", "L2", False), ("L2", "L1", False), ("L2", "L1", True)]
)
def test_fault_on_either_of_two_coupled_circuits(faulted, sound, reverse):
    simulation = run(pair(reverse), Fault(FaultType.AG, faulted, 30 if reverse else 70, 10))
    # The share m/2 of the current goes round by the sound circuit, in every sequence.
    m = 0.7
    total = ground_fault_a(simulation, 100 * m * Z1 * (1 - m / 2), 100 * m * (Z0 * (1 - m / 2) + Z0M * m / 2), 10)
    assert phasors(simulation, faulted, "S")[0] == pytest.approx(total * (1 - m / 2), rel=1e-3)
    assert phasors(simulation, sound, "S")[0] == pytest.approx(total * m / 2, rel=1e-3)


def test_open_circuit_shows_the_induced_voltage():
    # The second circuit hangs on the source's bus, and is open at its far end.
    simulation = run(pair(), Fault(FaultType.AG, "L1", 70, 10), switchings=(Switching("L2", "R", 0),))
    total = ground_fault_a(simulation, 70 * Z1, 70 * Z0, 10)
    assert phasors(simulation, "L1", "S")[0] == pytest.approx(total, rel=1e-3)
    induced = phasors(simulation, "L2", "S")[3:] - phasors(simulation, "L2", "R")[3:]
    assert induced == pytest.approx([70 * Z0M * total / 3] * 3, rel=2e-3)


def test_compensated_and_coupled_lines_start_in_their_steady_state():
    section = Section(100, Z1, Z0, 12, 8)
    lines = tuple(
        replace(line, sections=(section,), capacitors=(SeriesCapacitor(20, 12, 3000),)) for line in pair(True)
    )
    scenario = Scenario(duration_s=0.1, switchings=(Switching("L1", "S", 0, poles=(0,)),))
    samples = simulate(Network(50, 400, lines), scenario).waveform("L2", "S", 4000).samples
    assert samples[:, 10:90] == pytest.approx(samples[:, 250:330], abs=0.5)


def test_coupling_must_be_mutual_and_below_the_self_impedance():
    with pytest.raises(ValueError, match="coupled back"):
        run((pair()[0], replace(LINE, name="L2")), Fault(FaultType.AG, "L1", 70))
    strong = tuple(replace(line, coupling=replace(line.coupling, z0m_ohm_per_km=2 * Z0)) for line in pair())
    with pytest.raises(ValueError, match="must be below"):
        run(strong, Fault(FaultType.AG, "L1", 70))

"""Untransposed circuits, against the telegrapher's equations solved in phases, and against ngspice."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from analytics.fault_types import FaultType
from analytics.network import Coupling, Line, Network, Section
from analytics.simulation import Fault, Instruments, Mutual, Scenario, Source, Station, simulate, simulate_waves
from tests.support.long_line import phasors, times_s
from tests.support.random_towers import sequences, tower

OMEGA = 2 * np.pi * 60
SCALE = 1e-3  # of time in ngspice, whose coupled line is made for circuit boards and goes astray in a run of 0.1 s
SOURCES = {"W": Source(15, 0, 1.02, 5, 1), "E": Source(6, -12, 1, 5, 1)}
STATIONS = {name: Station(source, shunt_nf=0) for name, source in SOURCES.items()}


def line(name, length_km, z, c):
    matrices = (tuple(map(tuple, each.tolist())) for each in (z, c))
    return Line(name, "W", "E", (Section(length_km, *sequences(z), *sequences(c), None, *matrices),))


def emf_v(source):
    return np.sqrt(2 / 3) * 400e3 * source.voltage_pu * np.exp(1j * np.radians(source.angle_deg - 120 * np.arange(3)))


def exact(network, z, c, fault_km, fault_siemens):
    """The currents into every conductor at W and its bus voltages, as peak phasors."""
    size, buses = len(z), np.tile(np.eye(3), (len(z) // 3, 1))
    slope = -np.block([[0 * z, z], [1j * OMEGA * 1e-9 * c, 0 * z]])
    drawn = np.block([[np.eye(size), 0 * z], [-np.diag(fault_siemens), np.eye(size)]])
    chain = expm(slope * (network.lines[0].length_km - fault_km)) @ drawn @ expm(slope * fault_km)
    # The unknowns are W's voltages, W's currents and E's voltages.
    far_v, far_a = np.split(np.hstack([chain[:, :size] @ buses, chain[:, size:]]), 2)
    west_ohm, east_ohm = (source.z1_ohm(network) for source in SOURCES.values())
    equations = np.block(
        [
            [np.eye(3), west_ohm * buses.T, np.zeros((3, 3))],
            [far_v, -buses],
            [-east_ohm * buses.T @ far_a, np.eye(3)],
        ]
    )
    solved = np.linalg.solve(equations, np.concatenate([emf_v(SOURCES["W"]), np.zeros(size), emf_v(SOURCES["E"])]))
    return solved[3:-3], solved[:3]


def assert_matches(simulation, lines, amperes, volts):
    for name, expected_a in zip(lines, amperes.reshape(-1, 3), strict=True):
        found = phasors(simulation.waveform(name, "W", 4800), simulation.scenario)
        assert found[:3] == pytest.approx(expected_a, abs=5e-4 * np.abs(amperes).max())
        assert found[3:] == pytest.approx(volts, abs=5e-4 * np.abs(volts).max())


@pytest.mark.parametrize(("seed", "length_km", "fault_km"), [(0, 60, 2), (1, 180, 110), (2, 400, 330), (3, 120, 60)])
def test_one_circuit(seed, length_km, fault_km):
    z, c = tower(np.random.default_rng(seed), 60, 400)
    network = Network(60, 400, (line("L1", length_km, z, c),))
    scenario = Scenario((Fault(FaultType.BG, "L1", fault_km, 8, 0.05),), 0.4, STATIONS)
    assert_matches(
        simulate(network, replace(scenario, duration_s=0.045)), ["L1"], *exact(network, z, c, 0, np.zeros(3))
    )
    assert_matches(simulate(network, scenario), ["L1"], *exact(network, z, c, fault_km, [0, 1 / 8, 0]))


@pytest.mark.parametrize("names", [("L1", "L2"), ("L2", "L1")])
def test_two_circuits_faulted_on_different_phases(names):
    z, c = tower(np.random.default_rng(4), 60, 400, circuits=2)
    lines = tuple(
        replace(line(name, 140, z[own, own], c[own, own]), coupling=Coupling(other, z[:3, 3:].sum() / 3))
        for name, other, own in zip(names, names[::-1], (slice(3), slice(3, 6)), strict=True)
    )
    network = Network(60, 400, lines)
    faults = Fault(FaultType.AG, names[0], 95, 4, 0.01), Fault(FaultType.CG, names[1], 95, 10, 0.01)
    simulation = simulate(network, Scenario(faults, 0.4, STATIONS, mutuals={names: Mutual(z[:3, 3:], c[:3, 3:])}))
    assert_matches(simulation, names, *exact(network, z, c, 95, [1 / 4, 0, 0, 0, 0, 1 / 10]))


def test_a_front_travels_at_the_stated_speed():
    plain = line("L1", 200, *tower(np.random.default_rng(1), 60, 400))
    network = Network(60, 400, (replace(plain, sections=(replace(plain.sections[0], wave_speed_km_per_s=298_800),)),))
    simulation = simulate_waves(network, Scenario((Fault(FaultType.AG, "L1", 170, 1, inception_deg=90),)))
    waveform = simulation.waveform("L1", "W", 1e6)
    rises = np.abs(np.diff(waveform.samples[0, :1600]))
    arrival_s = times_s(waveform, simulation.scenario)[rises.argmax()] + 0.5e-6
    assert arrival_s - simulation.faults[0].time_s == pytest.approx(170 / 298_800, abs=1.5e-6)


def test_mutuals_need_coupled_lines():
    z, c = tower(np.random.default_rng(0), 60, 400)
    with pytest.raises(ValueError, match="not coupled"):
        simulate(Network(60, 400, (line("L1", 50, z, c),)), Scenario(mutuals={("L1", "L2"): Mutual(z)}))


def netlist(network, z, c, fault):
    """Sources that rise smoothly from rest, two coupled lines, and a fault from phase A to ground between them.

    The resistance is lumped at the lines' ends: CPL's own losses are 10 % off the exact line at the power frequency.
    """
    cards, omega = ["untransposed"], OMEGA / SCALE
    for name, source in SOURCES.items():
        ohm = source.z1_ohm(network)
        for phase, emf in enumerate(emf_v(source)):
            node, rise = f"{name}{phase}", f"(1 - cos(pi * min(time / {0.03 * SCALE}, 1))) / 2"
            cards += [
                f"B{node} e{node} 0 V = {rise} * {abs(emf)} * cos({omega} * time + ({np.angle(emf)}))",
                f"R{node} e{node} r{node} {ohm.real}",
                f"L{node} r{node} l{node} {ohm.imag / omega}",
                f"V{node} l{node} {node} 0",
            ]
    per_km = {"R": 1e-3 * np.eye(3), "L": z.imag / omega, "G": 0 * c, "C": c * 1e-9 * SCALE}
    matrices = " ".join(f"{key}=" + " ".join(map(str, each[np.triu_indices(3)])) for key, each in per_km.items())
    for name, km in (("W", fault.distance_km), ("E", network.lines[0].length_km - fault.distance_km)):
        for end, outer in ((f"a{name}", name), (f"b{name}", "f")):
            for phase, ohms in enumerate((z.real - per_km["R"]) * km / 2):
                drop = " + ".join(f"{ohm} * i(V{end}{other})" for other, ohm in enumerate(ohms))
                node = f"{end}{phase}"
                cards += [f"V{node} {outer}{phase} m{node} 0", f"B{node} m{node} {node} V = {drop}"]
        ends = " ".join(f"{end}{name}0 {end}{name}1 {end}{name}2 0" for end in "ab")
        cards += [f"P{name} {ends} m{name}", f".model m{name} CPL length={km} {matrices}"]
    cards += [
        f"Vclose close 0 PWL(0 0 {(fault.time_s - 1e-5) * SCALE} 0 {fault.time_s * SCALE} 1)",
        "Sfault f0 0 close 0 arc",
        f".model arc SW vt=0.5 ron={fault.resistance_ohm} roff=1e9",
        f".tran {1e-5 * SCALE} {(fault.time_s + 0.04) * SCALE} 0 {1e-5 * SCALE}",
        ".save i(VW0) i(VW1) i(VW2) v(W0) v(W1) v(W2)",
        ".end",
    ]
    return "\n".join(cards) + "\n"


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_a_fault_against_ngspice(tmp_path):
    z, c = tower(np.random.default_rng(1), 60, 400)
    network, fault = Network(60, 400, (line("L1", 100, z, c),)), Fault(FaultType.AG, "L1", 60, 10, 0.104)
    (tmp_path / "fault.cir").write_text(netlist(network, z, c, fault))
    subprocess.run(
        ["ngspice", "-b", "-r", "out.raw", "fault.cir"], cwd=tmp_path, check=True, capture_output=True, timeout=120
    )
    spice = np.frombuffer((tmp_path / "out.raw").read_bytes().partition(b"Binary:\n")[2]).reshape(-1, 7).T
    scenario = Scenario((fault,), 0.143, STATIONS, step_ns=10_000)

    def worst_errors(network):
        """After a mean over 2 ms: ngspice's constants do not vary with frequency, so its line rings for longer."""
        waveform = simulate(network, scenario).waveform("L1", "W", 20_000, Instruments())
        t = times_s(waveform, scenario)
        theirs = np.array([np.interp(t, spice[0] / SCALE, row) for row in spice[1:]])
        errors = np.array([np.convolve(row, np.hanning(80) / 39.5, "valid") for row in waveform.samples - theirs])
        return np.abs(errors[:, 1700:]).reshape(2, -1).max(axis=1) / np.abs(theirs).reshape(2, -1).max(axis=1)

    even = replace(network.lines[0].sections[0], z_matrix_ohm_per_km=None, c_matrix_nf_per_km=None)
    transposed = replace(network, lines=(replace(network.lines[0], sections=(even,)),))
    assert (worst_errors(network) < 0.005).all()
    assert worst_errors(transposed)[0] > 0.015

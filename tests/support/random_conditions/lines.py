"""How the line is built, and what feeds it."""

import numpy as np

from analytics.network import Rotation
from analytics.simulation import Inverter, Mutual, Station
from tests.support.random_conditions.common import ENDS, Conditions, transformer, two_ended, usual_fault
from tests.support.random_towers import tower
from tests.support.random_trials import GROUND_FAULTS, Z0_PERCENT

condition = Conditions()

# The line


@condition
def plain(d):
    two_ended(d)
    usual_fault(d)


@condition
def untransposed(d):
    two_ended(d, transposed=False)
    usual_fault(d)


@condition
def untransposed_stated(d):
    two_ended(d, transposed=False, state_matrices=True)
    usual_fault(d)


@condition
def double_circuit(d, both=False):
    """Untransposed. The grid file gives only the sequence values and Z0m."""
    (z, c), length_km = tower(d.rng, d.hz, d.kv, circuits=2), d.length_km()
    for name, own in (("L1", slice(3)), ("L1b", slice(3, 6))):
        d.line(name, *ENDS, length_km, d.constants((z[own, own], c[own, own]), transposed=False))
    z0m = d.impedance(z[:3, 3:].sum().item() / 3, Z0_PERCENT)
    # A grid file in which it passes the circuits' own resistance is refused, and would be mended.
    z0m[1]["r"] = min(z0m[1]["r"], *(0.98 * keys["z0_ohm_per_km"]["r"] for keys in d.stated.values()))
    d.state("L1b", "parallel", *({"line": "L1", "z0m_ohm_per_km": each} for each in z0m))
    d.scenario_keys["mutuals"] = {("L1", "L1b"): Mutual(z[:3, 3:], c[:3, 3:])}
    d.sources("North", ["South"], length_km / 2)
    if both:
        first = d.fault("L1")
        for line, kind in zip(("L1", "L1b"), d.rng.permutation(3), strict=False):
            d.strike(d.fault(line, fault_type=GROUND_FAULTS[kind], distance_km=first.distance_km))
    else:
        d.strike(d.fault(d.pick(["L1", "L1b"])))
    d.clear([fault.line for fault in d.faults])


@condition
def both_circuits(d):
    """One stroke faults different phases of the two circuits: two faults."""
    double_circuit(d, both=True)


def _three_legs(d, third_km, recorded):
    """L1N, L1S and L1T meet at J. Every kilometre is as likely to be struck."""
    d.junctions.append("J")
    constants, legs_km = d.constants(), np.array([d.length_km() / 2, d.length_km() / 2, third_km])
    for station, length_km in zip((*ENDS, "Tap"), legs_km.tolist(), strict=True):
        ends = (station, "J")[:: d.pick([1, -1])]
        d.line(f"L1{station[0]}", *ends, length_km, constants, recorded=recorded or station != "Tap")
    d.sources("North", ["South", "Tap"], legs_km[:2].sum())
    d.strike(d.fault(list(d.real)[d.rng.choice(3, p=legs_km / legs_km.sum())]))
    d.clear(list(d.real))


@condition
def tee(d):
    _three_legs(d, d.length_km() / 3, recorded=True)


@condition
def tapped_load(d):
    """The tap has no recorder. Half of its transformers are earthed."""
    d.kv = d.pick([138, 230])
    _three_legs(d, d.rng.uniform(1, 12), recorded=False)
    mva = d.kv * d.rng.uniform(0.15, 0.5)
    load_mva = mva * d.rng.uniform(0.2, 0.9) * np.exp(1j * d.rng.uniform(0.1, 0.45))
    d.stations["Tap"] = Station(None, load_mva, shunt_nf=10, transformer=transformer(d, mva, d.rng.random() < 0.5))


@condition
def shunt_reactors(d):
    d.kv = d.pick([400, 500])
    length_km = two_ended(d, d.rng.uniform(300, 420))
    charging_mvar = d.kv**2 * 2 * np.pi * d.hz * d.real["L1"]["c1_nf_per_km"] * 1e-9 * length_km
    ends = d.pick([ENDS, ENDS, ENDS[:1], ENDS[1:]])
    mvar = charging_mvar * d.rng.uniform(0.25, 0.4)
    reactors = [{"station": station, "mvar": mvar} for station in ends]
    d.state("L1", "shunt_reactors", [each | {"mvar": mvar * d.off(2)} for each in reactors], reactors)
    usual_fault(d)


@condition
def cable(d):
    """At one end. A quarter of the faults are in it."""
    d.kv = d.pick([138, 230])
    overhead_km, cable_km, uniform = d.length_km(), d.rng.uniform(3, 15), d.rng.uniform
    two_ended(d, overhead_km + cable_km)
    z1, z0 = complex(uniform(0.015, 0.04), uniform(0.15, 0.21) * d.hz / 50), complex(*uniform((0.09, 0.06), 0.15))
    nanofarads, order = uniform(150, 230), d.pick([1, -1])
    keys = d.sequence_keys(z1, z0, nanofarads, nanofarads)
    d.state("L1", "sections", *([{"length_km": cable_km} | each, {"length_km": overhead_km}][::order] for each in keys))
    along_km = uniform(0.05, 1) * cable_km if d.rng.random() < 0.25 else cable_km + uniform(0, 0.98) * overhead_km
    usual_fault(d, distance_km=along_km if order == 1 else overhead_km + cable_km - along_km)


@condition
def series_capacitors(d):
    """One bank with its varistor, at an end or in the middle."""
    d.kv = d.pick([400, 500])
    length_km = two_ended(d, d.rng.uniform(180, 350))
    bank = {
        "distance_km": d.pick([0, 0.5, 1]) * length_km,
        "reactance_ohm": d.rng.uniform(0.25, 0.55) * d.real["L1"]["z1_ohm_per_km"]["x"] * length_km,
        "protective_current_a": d.rng.uniform(3000, 5000),
    }
    real = bank | {"reactance_ohm": bank["reactance_ohm"] * d.off(2)}
    d.state("L1", "series_capacitors", [real], [bank])
    usual_fault(d)


# The system


@condition
def rotation_acb(d):
    """The grid file does not say so."""
    d.scenario_keys["rotation"] = Rotation.ACB
    plain(d)


@condition
def voltage_levels(d):
    """The line's voltage is not the grid file's, which a second line from North has."""
    usual_kv = d.kv = d.pick([230, 400])
    d.line("L2", "North", "West", d.length_km(), d.constants(), recorded=False)
    d.kv = d.pick([69, 138, 500])
    plain(d)
    d.stations["West"] = d.stations["North"]
    d.state("L1", "voltage_kv", d.kv)
    d.kv = usual_kv


@condition
def weak_infeed(d):
    """Little but an earthed transformer is behind one end."""
    plain(d)
    mva = d.kv * d.rng.uniform(0.4, 1.2)
    load_mva = mva * d.rng.uniform(0.05, 0.4) * (1 + 0.2j)
    d.stations[d.pick(ENDS)] = Station(None, load_mva, shunt_nf=20, transformer=transformer(d, mva))


@condition
def inverter_fed(d):
    """The grid's short-circuit power at the plant is 3 to 8 times its rating."""
    plain(d)
    plant, strong = ENDS[:: d.pick([1, -1])]
    line = d.real["L1"]
    grid_ohm = d.kv / np.sqrt(3) / d.stations[strong].source.short_circuit_ka
    mva = d.kv**2 / (grid_ohm + line["z1_ohm_per_km"]["x"] * line["length_km"]) / d.rng.uniform(3, 8)
    inverter = Inverter(mva, d.rng.uniform(0.2, 1), d.rng.uniform(1.05, 1.2))
    d.stations[plant] = Station(None, shunt_nf=20, transformer=transformer(d, mva), inverter=inverter)

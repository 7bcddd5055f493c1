"""The named conditions of the location benchmark. Unless one says otherwise, the line is L1 from North to South.

drawn = trial("tee", seed=3)
located, misleading, missed = judge(drawn, faults_from(drawn.reports(), drawn.grid))
"""

from dataclasses import replace
from zlib import crc32

import numpy as np

from analytics.fault_types import FaultType
from analytics.network import Rotation
from analytics.simulation import Inverter, Mutual, Saturation, Station, Switching, Transformer, simulate_waves
from analytics.waveform import NS_PER_S, Clock
from tests.support.random_towers import tower
from tests.support.random_trials import GROUND_FAULTS, Z0_PERCENT, Draft, judge

__all__ = ["CONDITIONS", "judge", "trial"]

CONDITIONS = {}
ENDS = ("North", "South")
BAYS = ("North-L1", "South-L1")
KM_A_MILE = 1.609344
WAVE_CLOCK_NS = 400


def trial(condition, seed):
    draft = Draft(np.random.default_rng([crc32(condition.encode()), seed]))
    CONDITIONS[condition](draft)
    return draft.trial()


def condition(draw):
    CONDITIONS[draw.__name__.replace("_", "-")] = draw
    return draw


def _two_ended(d, length_km=None, **how):
    length_km = length_km or d.length_km()
    d.line("L1", *ENDS, length_km, d.constants(**how))
    d.sources("North", ["South"], length_km)
    return length_km


def _line_beyond(d):
    """L2 runs on from South, and has no recorder."""
    length_km = d.length_km()
    d.line("L1", *ENDS, length_km, d.constants())
    d.line("L2", "South", "East", d.length_km(), d.constants(), recorded=False)
    d.sources("South", ["North", "East"], length_km)
    return length_km


def _usual_fault(d, **keys):
    d.strike(d.fault("L1", **keys))
    d.clear(["L1"])


def _fault_type(phases, grounded):
    return next(each for each in FaultType if set(each.phases) == set(phases) and each.grounded == grounded)


def _transformer(d, mva, earthed=True):
    return Transformer(mva, d.rng.uniform(0.1, 0.16), earthed)


# The line


@condition
def plain(d):
    _two_ended(d)
    _usual_fault(d)


@condition
def untransposed(d):
    _two_ended(d, transposed=False)
    _usual_fault(d)


@condition
def untransposed_stated(d):
    _two_ended(d, transposed=False, state_matrices=True)
    _usual_fault(d)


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
    d.stations["Tap"] = Station(None, load_mva, shunt_nf=10, transformer=_transformer(d, mva, d.rng.random() < 0.5))


@condition
def shunt_reactors(d):
    d.kv = d.pick([400, 500])
    length_km = _two_ended(d, d.rng.uniform(300, 420))
    charging_mvar = d.kv**2 * 2 * np.pi * d.hz * d.real["L1"]["c1_nf_per_km"] * 1e-9 * length_km
    ends = d.pick([ENDS, ENDS, ENDS[:1], ENDS[1:]])
    mvar = charging_mvar * d.rng.uniform(0.25, 0.4)
    reactors = [{"station": station, "mvar": mvar} for station in ends]
    d.state("L1", "shunt_reactors", [each | {"mvar": mvar * d.off(2)} for each in reactors], reactors)
    _usual_fault(d)


@condition
def cable(d):
    """At one end. A quarter of the faults are in it."""
    d.kv = d.pick([138, 230])
    overhead_km, cable_km, uniform = d.length_km(), d.rng.uniform(3, 15), d.rng.uniform
    _two_ended(d, overhead_km + cable_km)
    z1, z0 = complex(uniform(0.015, 0.04), uniform(0.15, 0.21) * d.hz / 50), complex(*uniform((0.09, 0.06), 0.15))
    nanofarads, order = uniform(150, 230), d.pick([1, -1])
    keys = d.sequence_keys(z1, z0, nanofarads, nanofarads)
    d.state("L1", "sections", *([{"length_km": cable_km} | each, {"length_km": overhead_km}][::order] for each in keys))
    along_km = uniform(0.05, 1) * cable_km if d.rng.random() < 0.25 else cable_km + uniform(0, 0.98) * overhead_km
    _usual_fault(d, distance_km=along_km if order == 1 else overhead_km + cable_km - along_km)


@condition
def series_capacitors(d):
    """One bank with its varistor, at an end or in the middle."""
    d.kv = d.pick([400, 500])
    length_km = _two_ended(d, d.rng.uniform(180, 350))
    bank = {
        "distance_km": d.pick([0, 0.5, 1]) * length_km,
        "reactance_ohm": d.rng.uniform(0.25, 0.55) * d.real["L1"]["z1_ohm_per_km"]["x"] * length_km,
        "protective_current_a": d.rng.uniform(3000, 5000),
    }
    real = bank | {"reactance_ohm": bank["reactance_ohm"] * d.off(2)}
    d.state("L1", "series_capacitors", [real], [bank])
    _usual_fault(d)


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
    d.stations[d.pick(ENDS)] = Station(None, load_mva, shunt_nf=20, transformer=_transformer(d, mva))


@condition
def inverter_fed(d):
    """The grid's short-circuit power at the plant is 3 to 8 times its rating."""
    plain(d)
    plant, strong = ENDS[:: d.pick([1, -1])]
    line = d.real["L1"]
    grid_ohm = d.kv / np.sqrt(3) / d.stations[strong].source.short_circuit_ka
    mva = d.kv**2 / (grid_ohm + line["z1_ohm_per_km"]["x"] * line["length_km"]) / d.rng.uniform(3, 8)
    inverter = Inverter(mva, d.rng.uniform(0.2, 1), d.rng.uniform(1.05, 1.2))
    d.stations[plant] = Station(None, shunt_nf=20, transformer=_transformer(d, mva), inverter=inverter)


# The fault


@condition
def fast_clearing(d):
    _two_ended(d)
    d.strike(d.fault("L1"))
    d.clear(["L1"], cycles=(0.35, 0.9))


@condition
def evolving(d):
    """A second phase joins a ground fault."""
    _two_ended(d)
    first, second = d.rng.permutation(3)[:2]
    fault = d.fault("L1", fault_type=GROUND_FAULTS[first])
    d.strike(fault, _fault_type((first, second), grounded=True))
    later = {"distance_km": fault.distance_km, "time_s": d.start_s + d.rng.uniform(0.006, 0.025)}
    d.faults.append(d.fault("L1", fault_type=GROUND_FAULTS[second], **later))
    d.clear(["L1"])


@condition
def switch_onto_fault(d):
    _two_ended(d)
    closing = d.pick(ENDS)
    d.switchings += [Switching("L1", station, 0) for station in ENDS]
    times_s = d.switch("L1", closing, d.start_s, close=True)
    fault = d.fault("L1", time_s=0.001, permanent=True)
    d.strike(fault, time_s=min(times_s[phase] for phase in fault.fault_type.phases))
    d.clear(["L1"])


def _reclosing(d, fault, poles):
    """One end recloses onto the fault, and then both open for good."""
    d.strike(replace(fault, permanent=True))
    d.clear(["L1"], poles=poles)
    again_s = d.start_s + d.rng.uniform(0.35, 0.55)
    d.switch("L1", d.pick(ENDS), again_s, close=True, poles=poles)
    d.clear(["L1"], again_s)


@condition
def reclosing_three_pole(d):
    _two_ended(d)
    _reclosing(d, d.fault("L1"), (0, 1, 2))


@condition
def reclosing_single_pole(d):
    _two_ended(d)
    fault = d.fault("L1", fault_type=d.pick(GROUND_FAULTS))
    _reclosing(d, fault, fault.fault_type.phases)


@condition
def beyond_the_line(d):
    """On the next line, and mostly near its start. There is nothing to find on L1."""
    _line_beyond(d)
    d.strike(d.fault("L2", distance_km=d.log_uniform(0.005, 0.9) * d.real["L2"]["length_km"]))
    d.clear(["L2"])


@condition
def spreading(d):
    """A ground fault just outside South spreads to another phase of L1, on the towers that the lines share there."""
    length_km = _line_beyond(d)
    first, second = (GROUND_FAULTS[phase] for phase in d.rng.permutation(3)[:2])
    shared_km, later_s = (
        d.rng.uniform(0.02, 0.2) * min(length_km, d.real["L2"]["length_km"]),
        d.rng.uniform(0.008, 0.03),
    )
    d.strike(d.fault("L2", fault_type=first, distance_km=shared_km))
    d.strike(d.fault("L1", fault_type=second, distance_km=length_km - shared_km, time_s=d.start_s + later_s))
    d.clear(["L2"])
    d.clear(["L1"], d.start_s + later_s)


# The measurement


@condition
def breaker_and_a_half(d):
    """Each end's current is the sum of two merging units'. At South, a share of L2's current passes through both."""
    _line_beyond(d)
    _usual_fault(d)
    d.imported = False
    for bay, station in zip(BAYS, ENDS, strict=True):
        tie = {"sv_id": f"{station}_TIE", "channels": {"ia": 0, "ib": 1, "ic": 2}, "adds": True}
        d.bay_keys[bay] = {"sampled_values": [{"sv_id": f"{station}_BUS"}, tie]}
        bus = d.instruments[bay] = replace(d.instruments[bay], sampling_phase=0)
        chains = bus, replace(d.measuring_chain(), sampling_phase=0, clock_error_ns=bus.clock_error_ns)
        by_bus, by_tie = (d.simulation.waveform("L1", station, 80 * d.hz, chain) for chain in chains)
        by_bus.samples[:3] += d.rng.uniform(0.2, 0.8) * (by_tie.samples - by_bus.samples)[:3]
        if station == "South":
            into, out_of = (d.simulation.waveform("L2", station, 80 * d.hz, chain).samples for chain in chains)
            by_bus.samples[:3] += d.rng.uniform(0.2, 0.8) * (into - out_of)[:3]
        d.waveforms[bay] = by_bus


@condition
def ct_saturation(d):
    """At one end the knee is 0.4 to 1.2 times the first crest, with remanence."""
    _two_ended(d)
    _usual_fault(d, resistance_ohm=d.log_uniform(0.5, 5))
    crests_a = {bay: np.abs(d.simulation.waveform(*d.bays[bay], 2000).samples[:3]).max() for bay in BAYS}
    bay = max(BAYS, key=crests_a.get)
    saturation = Saturation(crests_a[bay] / np.sqrt(2) * d.rng.uniform(0.4, 1.2), tuple(d.rng.uniform(-0.5, 0.5, 3)))
    d.instruments[bay] = replace(d.instruments[bay], saturation=saturation)


@condition
def clocks_adrift(d):
    """Up to 400 s apart, and each filter's delay is left in. A record of 1999 cannot say that its clock is free."""
    plain(d)
    d.clock_s, claimed = 201, d.pick([Clock.GLOBAL, Clock.NONE])
    for bay in BAYS:
        drifting = {"clock": claimed, "clock_drift_ppm": d.rng.uniform(-50, 50), "antialias_delay": True}
        d.instruments[bay] = replace(d.instruments[bay], **drifting)
    for bay, waveform in d.waveforms.items():
        d.waveforms[bay] = replace(waveform, start_ns=waveform.start_ns + round(d.rng.uniform(-200, 200) * NS_PER_S))


def _samples_of_one_end(d):
    plain(d)
    return d.waveforms[d.pick(BAYS)].samples


@condition
def currents_only_at_one_end(d):
    _samples_of_one_end(d)[3:] = np.nan


@condition
def one_end_alone(d):
    plain(d)
    del d.bays[d.pick(BAYS)]


@condition
def waves(d):
    """Each end also has a recorder of 1 MHz."""
    plain(d)
    fine = simulate_waves(d.simulation.network, d.simulation.scenario)
    for bay in BAYS:
        flaws = replace(d.instruments[bay], clock_error_ns=d.rng.uniform(-WAVE_CLOCK_NS, WAVE_CLOCK_NS))
        d.further_waveforms.append((bay, fine.waveform(*d.bays[bay], 1e6, flaws)))


# Wrong data: one mistake each


@condition
def wrong_current_ratio(d):
    _samples_of_one_end(d)[:3] *= d.pick([1.2, 1.25, 1.5, 2, 5]) ** d.pick([1, -1])


@condition
def wrong_voltage_ratio(d):
    _samples_of_one_end(d)[3:] *= d.pick([1.1, 1.15, np.sqrt(3)]) ** d.pick([1, -1])


@condition
def currents_reversed(d):
    _samples_of_one_end(d)[:3] *= -1


@condition
def one_ct_reversed(d):
    _samples_of_one_end(d)[d.rng.integers(3)] *= -1


@condition
def dead_voltage_phase(d):
    samples = _samples_of_one_end(d)
    samples[3 + d.rng.integers(3)] = d.rng.normal(0, 0.3 * d.kv, samples.shape[1])


def _misnamed(d, order, firsts):
    """Channel `n` of each set that starts at one of `firsts` carries phase `order[n]`. Either end's names are fair."""
    samples = _samples_of_one_end(d)
    for first in firsts:
        samples[first : first + 3] = samples[np.add(order, first)]
    ((fault, types, time_s),) = d.truths
    renamed = _fault_type([order.index(phase) for phase in fault.fault_type.phases], fault.fault_type.grounded)
    d.truths = [(fault, (*types, renamed), time_s)]


@condition
def phases_rolled(d):
    _misnamed(d, d.pick([(1, 2, 0), (2, 0, 1)]), (0, 3))


@condition
def phases_swapped(d):
    """Two of one end's currents, or of its voltages, or of both."""
    _misnamed(d, d.pick([(1, 0, 2), (0, 2, 1), (2, 1, 0)]), d.pick([(0,), (3,), (0, 3)]))


@condition
def miles_for_kilometres(d):
    """The grid file's impedances are per mile."""
    plain(d)
    for key in ("z1_ohm_per_km", "z0_ohm_per_km"):
        d.stated["L1"][key] = {part: KM_A_MILE * ohm for part, ohm in d.stated["L1"][key].items()}

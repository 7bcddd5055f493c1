"""How the fault is measured, and what is wrong with the data."""

from dataclasses import replace

import numpy as np

from analytics.simulation import Saturation, simulate_waves
from analytics.waveform import NS_PER_S, Clock
from tests.support.random_conditions.common import (
    BAYS,
    ENDS,
    Conditions,
    fault_type_of,
    line_beyond,
    two_ended,
    usual_fault,
)
from tests.support.random_conditions.lines import plain

KM_A_MILE = 1.609344
WAVE_CLOCK_NS = 400
condition = Conditions()

# The measurement


@condition
def breaker_and_a_half(d):
    """Each end's current is the sum of two merging units'. At South, a share of L2's current passes through both."""
    line_beyond(d)
    usual_fault(d)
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
    two_ended(d)
    usual_fault(d, resistance_ohm=d.log_uniform(0.5, 5))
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
    renamed = fault_type_of([order.index(phase) for phase in fault.fault_type.phases], fault.fault_type.grounded)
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

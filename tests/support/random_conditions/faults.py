"""How the fault begins, changes and is cleared."""

from dataclasses import replace

from analytics.simulation import Switching
from tests.support.random_conditions.common import (
    ENDS,
    Conditions,
    fault_type_of,
    line_beyond,
    two_ended,
)
from tests.support.random_trials import GROUND_FAULTS

condition = Conditions()


@condition
def fast_clearing(d):
    two_ended(d)
    d.strike(d.fault("L1"))
    d.clear(["L1"], cycles=(0.35, 0.9))


@condition
def evolving(d):
    """A second phase joins a ground fault."""
    two_ended(d)
    first, second = d.rng.permutation(3)[:2]
    fault = d.fault("L1", fault_type=GROUND_FAULTS[first])
    d.strike(fault, fault_type_of((first, second), grounded=True))
    later = {"distance_km": fault.distance_km, "time_s": d.start_s + d.rng.uniform(0.006, 0.025)}
    d.faults.append(d.fault("L1", fault_type=GROUND_FAULTS[second], **later))
    d.clear(["L1"])


@condition
def switch_onto_fault(d):
    two_ended(d)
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
    two_ended(d)
    _reclosing(d, d.fault("L1"), (0, 1, 2))


@condition
def reclosing_single_pole(d):
    two_ended(d)
    fault = d.fault("L1", fault_type=d.pick(GROUND_FAULTS))
    _reclosing(d, fault, fault.fault_type.phases)


@condition
def beyond_the_line(d):
    """On the next line, and mostly near its start. There is nothing to find on L1."""
    line_beyond(d)
    d.strike(d.fault("L2", distance_km=d.log_uniform(0.005, 0.9) * d.real["L2"]["length_km"]))
    d.clear(["L2"])


@condition
def spreading(d):
    """A ground fault just outside South spreads to another phase of L1, on the towers that the lines share there."""
    length_km = line_beyond(d)
    first, second = (GROUND_FAULTS[phase] for phase in d.rng.permutation(3)[:2])
    shared_km, later_s = (
        d.rng.uniform(0.02, 0.2) * min(length_km, d.real["L2"]["length_km"]),
        d.rng.uniform(0.008, 0.03),
    )
    d.strike(d.fault("L2", fault_type=first, distance_km=shared_km))
    d.strike(d.fault("L1", fault_type=second, distance_km=length_km - shared_km, time_s=d.start_s + later_s))
    d.clear(["L2"])
    d.clear(["L1"], d.start_s + later_s)

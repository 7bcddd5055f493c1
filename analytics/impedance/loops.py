"""The measuring loops of a distance relay."""

from functools import cache

import numpy as np

from analytics.arrays import Complexes
from analytics.fault_types import FaultType
from analytics.network import Line
from analytics.phasors.sequences import GAMMA

LOOPS = ("AG", "BG", "CG", "AB", "BC", "CA")


def loop_quantities(phasors: Complexes, line: Line) -> tuple[Complexes, Complexes]:
    """The voltage and the compensated current of each loop, from six channels on the last axis."""
    currents, voltages = phasors[..., :3], phasors[..., 3:]
    residual = (line.z0_ohm / line.z1_ohm - 1) * currents.mean(axis=-1, keepdims=True)
    return (
        np.concatenate([voltages, voltages - np.roll(voltages, -1, axis=-1)], axis=-1),
        np.concatenate([currents + residual, currents - np.roll(currents, -1, axis=-1)], axis=-1),
    )


def loop_impedances(phasors: Complexes, line: Line, least_current_a: float) -> Complexes:
    """The impedance of each loop; NaN where too little current flows for it to mean anything."""
    voltages, currents = loop_quantities(phasors, line)
    enough = np.abs(currents) > least_current_a
    return np.asarray(np.divide(voltages, currents, out=np.full_like(voltages, np.nan), where=enough))


@cache  # nobody may alter the result
def loop_weights(fault_type: FaultType) -> Complexes:
    """Weights on three phases that give the loop in which a fault's voltage is its resistance times its current."""
    if fault_type is FaultType.ABC:
        return np.array([1 / 3, GAMMA / 3, GAMMA**2 / 3])
    weights = np.zeros(3, np.complex128)
    weights[list(fault_type.phases)] = (1, -1)[: len(fault_type.phases)]
    return weights

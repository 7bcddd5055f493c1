"""The control of a grid-following inverter, as the current that it feeds into its bus at each step.

It follows the positive-sequence voltage. In a dip it gives reactive current first, and active current up to its limit.
"""

from math import sqrt

import numpy as np

from analytics.arrays import Complexes, Floats
from analytics.kernels import inline_kernel
from analytics.simulation.scenario import Inverter

# The filter and the control's finite speed pass a little negative-sequence current, as this conductance does.
SHUNT_PU = 0.2
_DIP_BELOW_PU, _REACTIVE_GAIN = 0.9, 2.0
_FROZEN_BELOW_PU = 0.15  # the phase-locked loop holds its angle
_BLOCKS_ABOVE_PU = 1.6  # as when its breaker has opened
_MEASURING_S, _LOCKING_S, _CURRENT_S = 0.006, 0.03, 0.003

# A row of settings. Base values are lengths of the alpha-beta vector. The sense is 1 for A-B-C and -1 for A-C-B.
_BASE_V, _BASE_A, _POWER_PU, _LIMIT_PU, SENSE, _STEP_S = range(6)
# A row of states, in per unit and in frames that turn with the sources.
_POSITIVE, _NEGATIVE, _LOCKED, _CURRENT, _RUNNING = range(5)


def settings_of(inverter: Inverter, voltage_kv: float, sense: int, step_s: float) -> Floats:
    base_a = 1e3 * inverter.mva / voltage_kv
    return np.array([1e3 * voltage_kv, base_a, inverter.power_pu, inverter.limit_pu, sense, step_s])


def steady_state(settings: Floats, alpha_v: complex) -> Complexes:
    """The states that go with a balanced voltage, of which `alpha_v` is the peak phasor at step 0."""
    volts = alpha_v / settings[_BASE_V]
    locked = volts / abs(volts) if volts else 1
    return np.array(
        [volts, 0, locked, _wanted(abs(volts), settings[_POWER_PU], settings[_LIMIT_PU]) * locked, 1], complex
    )


@inline_kernel
def _wanted(volts_pu: float, power_pu: float, limit_pu: float) -> complex:
    reactive = min(_REACTIVE_GAIN * max(_DIP_BELOW_PU - volts_pu, 0.0), limit_pu)
    return complex(min(power_pu / max(volts_pu, 0.01), sqrt(limit_pu**2 - reactive**2)), -reactive)


@inline_kernel
def norton_a(settings: Floats, states: Complexes) -> complex:
    """The alpha current's phasor. It makes up for what the shunt takes of the positive sequence."""
    return complex(settings[_BASE_A] * states[_RUNNING] * (states[_CURRENT] + SHUNT_PU * states[_POSITIVE]))


@inline_kernel
def follow(settings: Floats, states: Complexes, alpha_v: float, beta_v: float, turned: complex) -> None:
    """Take in one step's voltage. `turned` is the unit phasor of the sources at that step."""
    volts, step_s = complex(alpha_v, settings[SENSE] * beta_v) / settings[_BASE_V], settings[_STEP_S]
    if abs(volts) > _BLOCKS_ABOVE_PU:
        states[_RUNNING] = 0
    error = (volts - states[_POSITIVE] * turned - states[_NEGATIVE] / turned) * step_s / _MEASURING_S
    states[_POSITIVE] += error / turned
    states[_NEGATIVE] += error * turned
    size = abs(states[_POSITIVE])
    if size > _FROZEN_BELOW_PU:
        locked = states[_LOCKED] + (states[_POSITIVE] / size - states[_LOCKED]) * step_s / _LOCKING_S
        states[_LOCKED] = locked / abs(locked)
    wanted = _wanted(size, settings[_POWER_PU], settings[_LIMIT_PU]) * states[_LOCKED]
    states[_CURRENT] += (wanted - states[_CURRENT]) * step_s / _CURRENT_S

"""Fault distance from one end's phasors.

Every method finds the point at which the fault loop's voltage, carried along the distributed line, is in
phase with a current that stands in for the fault's own. They differ in that current.
"""

import cmath
import math
from dataclasses import replace

import numpy as np

from analytics.arrays import Complexes, Floats
from analytics.detection.classify import Direction
from analytics.detection.stages import Stage
from analytics.disturbance import Disturbance
from analytics.estimate import COVERAGE, ErrorBudget, Estimate
from analytics.fault_types import FaultType
from analytics.impedance.capacitors import bypassed, in_stretch, reconciled, stretches
from analytics.impedance.line_model import LINE_ERRORS, carry, line_sigmas, section_table, sequence, two_ports
from analytics.impedance.loops import loop_weights
from analytics.impedance.terminal import Terminal, additive_sigmas, fading, independent_windows, terminal_of
from analytics.kernels import kernel
from analytics.network import Line
from analytics.phasors.rotation import renamed_type
from analytics.phasors.sequences import GAMMA

METHODS = ("single_ended_reactance", "single_ended_takagi", "single_ended_modified_takagi", "single_ended_eriksson")
_REACTANCE, _TAKAGI, _MODIFIED_TAKAGI, _ERIKSSON = range(4)

# Places in the vector of errors, after the line's.
_RATIO = LINE_ERRORS
_ANGLE = _RATIO + 6
_REAL = _ANGLE + 6
_IMAGINARY = _REAL + 6
_TILT = _IMAGINARY + 6  # between the stand-in current and the fault's
_REMOTE_SIZE, _REMOTE_ANGLE = _TILT + 1, _TILT + 2
_ERRORS = _TILT + 3

_FARTHEST = 3.0  # line lengths


@kernel
def _loop(weights: Complexes, phasors: Complexes, first: int) -> complex:
    return complex(weights[0] * phasors[first] + weights[1] * phasors[first + 1] + weights[2] * phasors[first + 2])


@kernel
def _apparent_resistance(
    method: int, table: Complexes, weights: Complexes, sources: Complexes, ends: Complexes, km: float, errors: Floats
) -> complex:
    """The loop's voltage at a point over the stand-in current.

    `ends` holds the phasors during and their change, and then room for the same at the point.
    """
    ports, there, change = np.empty((2, 4), np.complex128), ends[2], ends[3]
    two_ports(table, km, errors, ports)
    carry(ports, ends[0], there)
    carry(ports, ends[1], change)
    common = weights[0] + weights[1] + weights[2]
    current = _loop(weights, change, 0) - common * sequence(change, 0, 0)
    if method == _REACTANCE:
        current = _loop(weights, there, 0) + common * sequence(there, 0, 0) * (table[0, 3] / table[0, 1] - 1)
    elif method == _MODIFIED_TAKAGI:
        negative = weights[0] + GAMMA * (weights[1] + GAMMA * weights[2])
        current = sequence(there, 0, 0) if abs(common) > 0.5 else negative * sequence(there, 0, 2)
    elif method == _ERIKSSON:
        local, whole, share = sources[0], sources[2], km / sources[3].real
        remote = sources[1] * cmath.exp(complex(errors[_REMOTE_SIZE], errors[_REMOTE_ANGLE]))
        current *= (1 + abs(common) / 2) * (local + whole + remote) / (remote + max(1 - share, 0.0) * whole)
    return complex(_loop(weights, there, 3) / (current * cmath.rect(1.0, errors[_TILT])))


@kernel
def _solve(
    method: int, table: Complexes, weights: Complexes, sources: Complexes, states: Complexes, km: float, errors: Floats
) -> tuple[float, float]:
    """Distance and resistance by the secant rule from `km`, or NaN. `states` holds the phasors before and during."""
    ends = np.empty((4, 6), np.complex128)
    for channel in range(6):
        gain = cmath.rect(1 + errors[_RATIO + channel], errors[_ANGLE + channel])
        ends[0, channel] = gain * states[1, channel] + complex(errors[_REAL + channel], errors[_IMAGINARY + channel])
        ends[1, channel] = ends[0, channel] - gain * states[0, channel]
    length_km = sources[3].real
    last_km, last = 0.0, 0j
    for step in range(20):
        now = _apparent_resistance(method, table, weights, sources, ends, km, errors)
        move = 0.01 * length_km if step == 0 else -now.imag * (km - last_km) / (now.imag - last.imag)
        if abs(move) < 1e-6 * length_km:
            return km + move, now.real
        last_km, last, km = km, now, km + move
        if not abs(km) < 2 * _FARTHEST * length_km:
            break
    return np.nan, np.nan


@kernel
def _spread_km(
    method: int, table: Complexes, weights: Complexes, sources: Complexes, states: Complexes, km: float, sigmas: Floats
) -> float:
    """The standard deviation of the distance. Angles are tried far out, both ways, because their effect bends."""
    errors = np.zeros(len(sigmas))
    variance = 0.0
    for index in range(len(sigmas)):
        shift = 0.0
        for multiple in (2.0, -2.0):
            if sigmas[index] > 0 and (multiple > 0 or index >= _TILT):
                errors[index] = multiple * sigmas[index]
                moved = abs(_solve(method, table, weights, sources, states, km, errors)[0] - km) / 2
                shift = max(shift, sources[3].real if math.isnan(moved) else moved)
        errors[index] = 0
        variance += shift * shift
    return math.sqrt(variance)


@kernel
def _scatter_km(
    method: int,
    table: Complexes,
    weights: Complexes,
    sources: Complexes,
    states: Complexes,
    km: float,
    during: Complexes,
) -> float:
    """The RMS of how far up to eight single windows put the fault from `km`."""
    trial, none = states.copy(), np.zeros(_ERRORS)
    total, count = 0.0, 0
    for window in range(0, len(during), len(during) // 8 + 1):
        for channel in range(6):
            trial[1, channel] = during[window, channel]
        moved = _solve(method, table, weights, sources, trial, km, none)[0] - km
        total += (sources[3].real if math.isnan(moved) else moved) ** 2
        count += 1
    return math.sqrt(total / count)


def _sources(line: Line, change: Complexes) -> Complexes | None:
    """The impedance behind this end as the fault measured it, a guess at the far one, and the line's own."""
    current, voltage = sequence(change, 0, 1), sequence(change, 3, 1)
    local = -voltage / current if current else 0j
    if not 0.3 < cmath.phase(local) < 1.9:
        return None
    remote = cmath.rect(math.sqrt(abs(local * line.z1_ohm)), (cmath.phase(local) + cmath.phase(line.z1_ohm)) / 2)
    return np.array([local, remote, line.z1_ohm, line.length_km])


def locate_from_one_end(
    terminal: Terminal, fault_type: FaultType, line: Line, nominal_hz: float, slip_hz: float, budget: ErrorBudget
) -> list[Estimate]:
    """Each method's distance from the start of `line`, which is where `terminal` is."""
    terminal, fault_type = terminal.as_abc(), renamed_type(fault_type, terminal.rotation)
    before, during = (run.held_still(slip_hz, terminal.onset_ns) for run in (terminal.before, terminal.during))
    if not (len(before) and len(during) and np.isfinite(before).all() and np.isfinite(during).all()):
        return []
    states = np.array([fading(len(before)) @ before, terminal.during.settling_weights() @ during])
    table, weights = section_table(line, nominal_hz, nominal_hz + slip_hz), loop_weights(fault_type)
    measured = _sources(line, states[1] - states[0])
    sources = np.array([0, 0, line.z1_ohm, line.length_km]) if measured is None else measured

    sigmas, none = np.zeros(_ERRORS), np.zeros(_ERRORS)
    sigmas[:_RATIO] = line_sigmas(line, budget)
    sigmas[_RATIO:_ANGLE] = budget.ratio_percent / 100 / COVERAGE
    sigmas[_ANGLE:_REAL] = math.radians(budget.angle_degrees) / COVERAGE
    sigmas[_REAL:_IMAGINARY] = sigmas[_IMAGINARY:_TILT] = additive_sigmas(terminal, before, during)

    found: dict[int, tuple[float, float, float]] = {}
    for method in (_TAKAGI, _MODIFIED_TAKAGI, _ERIKSSON, _REACTANCE):
        if (method == _ERIKSSON and measured is None) or (method == _MODIFIED_TAKAGI and fault_type is FaultType.ABC):
            continue
        km, resistance_ohm = _solve(method, table, weights, sources, states, line.length_km / 2, none)
        if not -0.2 < km / line.length_km < _FARTHEST:
            continue
        far = min(max(km / line.length_km, 0), 1)  # near the far end, the unknown source there sets the angle
        sigmas[_TILT] = math.radians(
            {_MODIFIED_TAKAGI: 2.5 + 3 * far, _ERIKSSON: 0.5 + far / 2}.get(method, 1 + 2.5 * far)
        )
        sigmas[_REMOTE_SIZE:] = (1.0, math.radians(3)) if method == _ERIKSSON else 0
        sigma_km = _spread_km(method, table, weights, sources, states, km, sigmas)
        scatter_km = _scatter_km(method, table, weights, sources, states, km, during)
        sigma_km = math.hypot(sigma_km, scatter_km / math.sqrt(independent_windows(terminal.during)))
        if method == _REACTANCE:  # load makes it err by a known amount: the difference from Takagi's answer
            takagi_km, takagi_sigma_km, _ = found.get(_TAKAGI, (km, line.length_km, 0))
            sigma_km = max(sigma_km, takagi_sigma_km + abs(km - takagi_km) / COVERAGE)
        found[method] = km, sigma_km, resistance_ohm

    estimates = []
    for method, (km, sigma_km, resistance_ohm) in sorted(found.items()):
        reason = f"The current transformer of {terminal.bay} saturated." if terminal.saturated_phases else ""
        resistance = max(resistance_ohm, 0.0) if method == _ERIKSSON else None
        estimates.append(Estimate(METHODS[method], km, COVERAGE * sigma_km, (terminal.bay,), resistance, reason))
    return estimates


def locate_stage(
    disturbance: Disturbance, stage: Stage, bay: str, line: Line, station: str, budget: ErrorBudget
) -> list[Estimate]:
    """Distances from the line's `from_station`, of a fault stage that a bay at `station` saw in front of it."""
    label = stage.label
    if label.fault_type is None or label.direction is not Direction.FORWARD or label.open_poles:
        return []
    terminal = terminal_of(disturbance, stage, bay)
    seen = line.seen_from(station)
    frequency = (disturbance.nominal_hz, disturbance.slip_hz)
    found = reconciled(
        [
            estimate
            for stretch in stretches(seen)
            for estimate in locate_from_one_end(
                bypassed(terminal, seen, stretch[0], disturbance.nominal_hz), label.fault_type, seen, *frequency, budget
            )
            if in_stretch(estimate, stretch, seen)
        ]
    )
    return found if seen is line else [replace(each, distance_km=line.length_km - each.distance_km) for each in found]

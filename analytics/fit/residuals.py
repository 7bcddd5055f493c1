"""The kernels that hold the model against the samples: weighted residuals, and their slopes."""

from typing import NamedTuple

import numpy as np

from analytics.arrays import Complexes, Floats, Int64s
from analytics.fit import unknowns as at
from analytics.fit.propagation import Route, carry_to_fault
from analytics.kernels import kernel


class Measured(NamedTuple):
    """Every terminal's signals, for `carry_to_fault`: the change at each frequency, and the pre-fault state."""

    frequencies: Complexes
    spectra: Complexes
    to_time: Complexes  # [instant, frequency]
    steady_frequency: Complexes
    steady: Complexes
    steady_at: Complexes  # by instant: what a pre-fault phasor adds to the total


class Weights(NamedTuple):
    """What makes the residuals independent and of unit size, and the state of the fault that they assume."""

    during: Floats  # [instant, row, row]
    before: Floats  # [row, row]
    to_fault_voltage: Floats  # [phase, row]: what the other rows show to be amiss in its pre-fault value
    arc: Floats  # [instant, phase]: the shape of an arc's voltage
    resistance: Int64s  # by instant: which unknown is the fault's resistance
    faulted: Floats  # by phase


@kernel
def in_time(
    route: Route, measured: Measured, faulted: Floats, to_fault_voltage: Floats, values: Floats
) -> tuple[Floats, Complexes]:
    """The route's rows at each instant, with the fault's voltages as totals, and its rows before the fault."""
    before = carry_to_fault(route, values, measured.steady_frequency, measured.steady, faulted, True)[0]
    spectra = carry_to_fault(route, values, measured.frequencies, measured.spectra, faulted, False)
    pre_fault = np.zeros(route.rows, np.complex128)
    for phase in range(3):
        pre_fault[route.rows - 3 + phase] = before[route.rows - 3 + phase]
        for row in range(route.rows - 3):
            pre_fault[route.rows - 3 + phase] += to_fault_voltage[phase, row] * before[row]
    parts = np.empty((route.rows, 2 * len(spectra)))
    for index in range(len(spectra)):
        for row in range(route.rows):
            parts[row, 2 * index], parts[row, 2 * index + 1] = spectra[index, row].real, -spectra[index, row].imag
    to_time = measured.to_time.view(np.float64)
    during = np.empty((len(to_time), route.rows))
    for instant in range(len(to_time)):
        for row in range(route.rows):
            value = (pre_fault[row] * measured.steady_at[instant]).real
            for index in range(parts.shape[1]):
                value += to_time[instant, index] * parts[row, index]
            during[instant, row] = value
    return during, before


@kernel
def residuals(route: Route, measured: Measured, weights: Weights, values: Floats) -> Floats:
    """Those before the fault, as `2 · rows` real and imaginary parts, and then those of each instant."""
    during, before = in_time(route, measured, weights.faulted, weights.to_fault_voltage, values)
    rows = route.rows
    out = np.zeros((2 + len(during)) * rows)
    for row in range(rows):
        for column in range(row + 1):
            out[row] += weights.before[row, column] * before[column].real
            out[rows + row] += weights.before[row, column] * before[column].imag
    for instant in range(len(during)):
        for phase in range(3):
            drop = values[weights.resistance[instant]] * during[instant, rows - 6 + phase]
            drop += values[at.ARC] * weights.arc[instant, phase]
            if weights.resistance[instant] == at.RESISTANCE_BETWEEN_PHASES:
                drop *= 1 + values[at.UNEQUAL_ARCS + phase]
            during[instant, rows - 3 + phase] -= drop
        for row in range(rows):
            for column in range(row + 1):
                out[(2 + instant) * rows + row] += weights.during[instant, row, column] * during[instant, column]
    return out


@kernel
def slopes(route: Route, measured: Measured, weights: Weights, values: Floats, which: Int64s, steps: Floats) -> Floats:
    """The slope of each residual with each of the unknowns `which`, as [unknown, residual], by finite differences."""
    here, moved = residuals(route, measured, weights, values), values.copy()
    out = np.empty((len(which), len(here)))
    for index in range(len(which)):
        moved[which[index]] += steps[index]
        there = residuals(route, measured, weights, moved)
        moved[which[index]] = values[which[index]]
        for row in range(len(here)):
            out[index, row] = (there[row] - here[row]) / steps[index]
    return out

"""Carries every terminal's measurements through a zone's tree to the fault, at any complex frequency.

A route is a list of steps for a stack of branches. A branch whose terminal measured its voltages knows both V and I.
Any other is a Norton equivalent: it knows I only as a function of V, and holds three more columns for that.
Frequencies are `u = s / ω0`, so the fundamental is `1j`.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from analytics.arrays import Complexes, Floats, Int64s
from analytics.fit import unknowns as at
from analytics.kernels import inline_kernel, kernel

MEASURED, CURRENTS_ONLY, UNRECORDED, LINE, BANK, JOIN = range(6)  # kinds of step
KIND, BLOCK, TERMINAL = range(3)  # columns of `Route.steps`
FIXED_KM, PER_KM, Z1, Z0, Y1, Y0, Z0_MUTUAL, Z_EARTH, LEG_KM = range(9)  # columns of `Route.constants`
CHANNELS = 9  # of a terminal: its currents, its voltages, and the currents of the parallel circuit

_REACTOR_LOSS = 0.003  # R over X


class Route(NamedTuple):
    """A line step is `FIXED_KM + PER_KM · distance` long. Its TERMINAL is the one whose parallel currents it sees."""

    steps: Int64s
    constants: Complexes  # a km, at the fundamental
    asymmetry: Complexes  # [step, Z or Y, phase, phase]: what the stated matrices add to a transposed line
    rows: int  # three for each agreement of voltages, then the fault's three currents and three voltages


@kernel
def _symmetric(values: Floats, first: int, out: Floats) -> None:
    """A symmetric matrix whose self terms, and whose mutual terms, add up to nothing."""
    for phase in range(3):
        cos, sin = (1.0, -0.5, -0.5)[phase], (0.0, 0.866, -0.866)[phase]
        out[phase, phase] = values[first] * cos + values[first + 1] * sin
        mutual = values[first + 2] * cos + values[first + 3] * sin
        out[(phase + 1) % 3, (phase + 2) % 3] = out[(phase + 2) % 3, (phase + 1) % 3] = mutual


@kernel
def _lumped(route: Route, values: Floats) -> Floats:
    """For each step and km, the R, X and B matrices of the asymmetry, then X and R from the parallel circuit."""
    out, x, r, partial = np.zeros((len(route.steps), 5, 3, 3)), np.empty((3, 3)), np.empty((3, 3)), np.empty((3, 3))
    _symmetric(values, at.TRANSPOSITION, partial)
    _symmetric(values, at.ASYMMETRY_X, x)
    _symmetric(values, at.ASYMMETRY_R, r)
    for step in range(len(route.steps)):
        if route.steps[step, KIND] != LINE:
            continue
        constants = route.constants[step]
        overhead = 1.0 if constants[Z_EARTH].real > 0 else 0.0
        x1, b1 = overhead * constants[Z1].imag, overhead * constants[Y1].imag
        common = (constants[Y0].imag / constants[Y1].imag - 1) / 3
        # Between transposition towers, what one side of the fault has too much, the other has too little.
        km = constants[FIXED_KM].real + constants[PER_KM].real * values[at.DISTANCE]
        share = min(max(values[at.DISTANCE] / constants[LEG_KM].real, 0.0), 1.0)
        side = constants[PER_KM].real * share * (1 - share) * constants[LEG_KM].real / km if abs(km) > 1e-6 else 0.0
        for row in range(3):
            for column in range(3):
                stated_z, stated_y = route.asymmetry[step, 0, row, column], route.asymmetry[step, 1, row, column]
                out[step, 0, row, column] = stated_z.real + x1 * r[row, column]
                out[step, 1, row, column] = stated_z.imag + x1 * (x[row, column] + side * partial[row, column])
                # Waves run at the speed of light on any tower, so the capacitance mirrors the inductance.
                sums = x[row, 0] + x[row, 1] + x[row, 2] + x[0, column] + x[1, column] + x[2, column]
                out[step, 2, row, column] = stated_y.imag - b1 * (x[row, column] + common * sums)
                out[step, 3, row, column] = x1 * values[at.MUTUAL_ASYMMETRY_X + 3 * row + column]
                out[step, 4, row, column] = x1 * values[at.MUTUAL_ASYMMETRY_R + 3 * row + column]
    return out


@inline_kernel
def _two_port(z: complex, y: complex) -> tuple[complex, complex, complex]:
    """cosh(g), Zc·sinh(g) and sinh(g)/Zc with g² = z·y, for the whole impedance and admittance of a length."""
    square, halvings = z * y, 0
    while abs(square.real) + abs(square.imag) > 0.5 and halvings < 12:
        square, halvings = square * 0.25, halvings + 1
    cosh = 1 + square * (1 / 2 + square * (1 / 24 + square * (1 / 720 + square * (1 / 40320))))
    sinhc = 1 + square * (1 / 6 + square * (1 / 120 + square * (1 / 5040 + square * (1 / 362880))))
    for _ in range(halvings):
        cosh, sinhc = 2 * cosh * cosh - 1, sinhc * cosh
    return cosh, z * sinhc, y * sinhc


@inline_kernel
def _along(
    stack: Complexes,
    top: int,
    column: int,
    aerial: tuple[complex, complex, complex],
    zero: tuple[complex, complex, complex],
) -> None:
    i0 = (stack[top, column, 0] + stack[top, column, 1] + stack[top, column, 2]) * (1 / 3)
    v0 = (stack[top, column, 3] + stack[top, column, 4] + stack[top, column, 5]) * (1 / 3)
    i0_there, v0_there = zero[0] * i0 - zero[2] * v0, zero[0] * v0 - zero[1] * i0
    for phase in range(3):
        i, v = stack[top, column, phase] - i0, stack[top, column, 3 + phase] - v0
        stack[top, column, phase] = aerial[0] * i - aerial[2] * v + i0_there
        stack[top, column, 3 + phase] = aerial[0] * v - aerial[1] * i + v0_there


@kernel
def _as_norton(branch: Complexes) -> None:
    """Recombine the columns so that the first has no voltage, and the others a unit voltage in one phase each."""
    for phase in range(3):
        scale = 1 / branch[1 + phase, 3 + phase] if branch[1 + phase, 3 + phase] != 0 else 0j
        for channel in range(6):
            branch[1 + phase, channel] *= scale
        for column in range(4):
            if column != 1 + phase:
                share = branch[column, 3 + phase]
                for channel in range(6):
                    branch[column, channel] -= share * branch[1 + phase, channel]


@kernel
def _join(stack: Complexes, columns: Int64s, top: int, agreement: Complexes) -> bool:
    """Merge the top two branches into one. If both knew their voltages, set `agreement` to the difference."""
    first, second = stack[top - 1], stack[top]
    if columns[top - 1] == columns[top] == 1:
        for phase in range(3):
            agreement[phase] = first[0, 3 + phase] - second[0, 3 + phase]
            first[0, phase] += second[0, phase]
            first[0, 3 + phase] -= agreement[phase] * 0.5
        return True
    if columns[top] == 1:
        for column in range(4):
            for channel in range(6):
                first[column, channel], second[column, channel] = second[column, channel], first[column, channel]
        columns[top - 1] = 1
    _as_norton(second)
    for column in range(columns[top - 1]):
        for phase in range(3):
            current = second[0, phase] if column == 0 else 0j
            for other in range(3):
                current += second[1 + other, phase] * first[column, 3 + other]
            first[column, phase] += current
    return False


@kernel
def _measured(values: Floats, block: int, u: complex, steady: bool, signals: Complexes, out: Complexes) -> None:
    """Undo the clock, the anti-alias filter and the instrument transformers of one terminal."""
    off_nominal, inverse = u * u + 1, u.conjugate() * (1 / (u.real**2 + u.imag**2))
    common = 1 + off_nominal * (values[block + at.FILTER_EVEN] + u * values[block + at.FILTER_ODD])
    common *= cmath.exp(u * values[block + at.CLOCK])
    current = common * math.exp(values[block + at.CURRENT_GAIN])
    voltage = common * math.exp(values[block + at.VOLTAGE_GAIN])
    if not steady:
        current *= 1 + values[block + at.CT_DROOP] * inverse
        slow = values[block + at.CVT_SLOW] / ((u + 0.5) * (u + 0.5))
        voltage *= 1 + off_nominal * (values[block + at.CVT_TUNED] * inverse + slow)
    for channel in range(6):
        error = 1 + values[block + at.RATIO + channel] + u * values[block + at.ANGLE + channel]
        out[channel] = signals[channel] * error * (current if channel < 3 else voltage)
    earth_drop = (values[block + at.EARTH_R] + u * values[block + at.EARTH_X]) * (out[0] + out[1] + out[2]) * (1 / 3)
    for phase in range(0 if steady else 3):
        ramp = values[block + at.VOLTAGE_RAMP + phase] * inverse
        out[3 + phase] += (values[block + at.VOLTAGE_OFFSET + phase] + ramp) * inverse - earth_drop


@kernel
def _unrecorded(values: Floats, block: int, u: complex, steady: bool) -> tuple[complex, complex]:
    """The aerial and the zero-sequence admittance of whatever stands at a terminal with no record."""
    load = values[block + at.LOAD_G] + values[block + at.LOAD_B] / u
    if steady:
        return load, 0j
    source = math.exp(values[block + at.SOURCE_LOG_Y1])
    y1 = source + values[block + at.SOURCE_Y1]
    y0 = source * math.exp(values[block + at.SOURCE_LOG_Y0]) + values[block + at.SOURCE_Y0]
    angle1, angle0 = values[block + at.SOURCE_ANGLE1], values[block + at.SOURCE_ANGLE0]
    aerial = load * values[block + at.LOAD_SHARE] + y1 / (abs(math.cos(angle1)) + u * math.sin(angle1))
    return aerial, y0 / (abs(math.cos(angle0)) + u * math.sin(angle0))


@kernel
def _start(kind: int, values: Floats, block: int, u: complex, steady: bool, signals: Complexes, out: Complexes) -> None:
    """The branch that begins at a terminal, on the line's side of its reactor."""
    y1 = y0 = values[block + at.REACTOR] / (u + _REACTOR_LOSS)
    if kind == UNRECORDED:
        aerial, zero = _unrecorded(values, block, u, steady)
        y1, y0 = y1 + aerial, y0 + zero
        for phase in range(3):  # what a parallel circuit brings to this bus comes back up the line
            out[0, phase] = signals[6 + phase]
    else:
        _measured(values, block, u, steady, signals, out[0])
    for phase in range(3):
        if kind == MEASURED:
            out[0, phase] -= y1 * out[0, 3 + phase]
            continue
        out[0, 3 + phase] = 0
        for other in range(3):
            out[1 + phase, other] = (y1 - y0) * (1 / 3) - (y1 if other == phase else 0j)
            out[1 + phase, 3 + other] = 1.0 if other == phase else 0.0


@kernel
def carry_to_fault(
    route: Route, values: Floats, frequencies: Complexes, signals: Complexes, faulted: Floats, steady: bool
) -> Complexes:
    """The route's rows at each frequency, from `signals` as [frequency, terminal, channel].

    `frequencies` has `u` and the earth return's `-(2/π)·u·ln(u) - 1` in each row. `steady` means the pre-fault state
    and not the change from it. `faulted` is 1 for each phase in which a bank's varistor may conduct.
    """
    out = np.zeros((len(frequencies), route.rows), np.complex128)
    stack, columns = np.zeros((len(route.steps), 4, 6), np.complex128), np.ones(len(route.steps), np.int64)
    lumped, constants, scale = _lumped(route, values), route.constants, math.exp(values[at.IMPEDANCE_SCALE])
    for index in range(len(frequencies)):
        u, top, row = frequencies[index, 0], -1, 0
        for step in range(len(route.steps)):
            kind, block, terminal = route.steps[step, KIND], route.steps[step, BLOCK], route.steps[step, TERMINAL]
            if kind <= UNRECORDED:
                top += 1
                columns[top] = 1 if kind == MEASURED else 4
                _start(kind, values, block, u, steady, signals[index, terminal], stack[top])
            elif kind == JOIN:
                row += 3 * _join(stack, columns, top, out[index, row:])
                top -= 1
            elif kind == BANK:
                for phase in range(3):
                    limited = 0.0 if steady else faulted[phase]
                    bank = (1 - limited * values[block + at.BANK_BYPASSED]) / u + limited * values[block + at.BANK_R]
                    for column in range(columns[top]):
                        stack[top, column, 3 + phase] -= values[block + at.BANK_X] * bank * stack[top, column, phase]
            else:
                km = constants[step, FIXED_KM].real + constants[step, PER_KM].real * values[at.DISTANCE]
                series_km = km * scale * (1 + values[block + at.SECTION_Z])
                shunt_km = km * (1 + values[block + at.SECTION_C])
                earth = values[at.EARTH_RETURN] * frequencies[index, 1]
                z1 = constants[step, Z1].real * (1 + values[at.R1]) + u * (
                    constants[step, Z1].imag * (1 + values[at.X1])
                )
                z0 = constants[step, Z0].real * (1 + values[at.R0]) + u * (
                    constants[step, Z0].imag * (1 + values[at.X0])
                )
                z0 += earth * constants[step, Z_EARTH].real
                y1 = u * (constants[step, Y1].imag * (1 + values[at.C1]))
                y0 = u * (constants[step, Y0].imag * (1 + values[at.C0]))
                # The transposed line is exact. Asymmetry and coupling are small, and are lumped at its middle.
                aerial = _two_port(z1 * (series_km / 2), y1 * (shunt_km / 2))
                zero = _two_port(z0 * (series_km / 2), y0 * (shunt_km / 2))
                mutual = constants[step, Z0_MUTUAL].real * (1 + earth) + u * constants[step, Z0_MUTUAL].imag
                mutual *= (1 + values[at.MUTUAL_Z0]) * (1 / 3)
                for column in range(columns[top]):
                    _along(stack, top, column, aerial, zero)
                    for phase in range(3):
                        charge = 0j
                        for other in range(3):
                            charge += lumped[step, 2, phase, other] * stack[top, column, 3 + other]
                        stack[top, column, phase] -= u * shunt_km * charge
                    for phase in range(3):
                        drop, flux = 0j, 0j
                        for other in range(3):
                            drop += lumped[step, 0, phase, other] * stack[top, column, other]
                            flux += lumped[step, 1, phase, other] * stack[top, column, other]
                            if terminal >= 0 and column == 0:
                                drop += (mutual + lumped[step, 4, phase, other]) * signals[index, terminal, 6 + other]
                                flux += lumped[step, 3, phase, other] * signals[index, terminal, 6 + other]
                        stack[top, column, 3 + phase] -= series_km * (drop + u * flux)
                    _along(stack, top, column, aerial, zero)
        for channel in range(6):
            out[index, row + channel] = stack[0, 0, channel]
    return out


def with_earth_return(u: Complexes) -> Complexes:
    """The `frequencies` for `carry_to_fault`. Carson's earth return goes as -u·ln(u), which is real at u = j."""
    return np.column_stack([u, -2 / np.pi * u * np.log(u) - 1])

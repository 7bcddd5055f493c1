"""The least-squares fit behind two-ended location.

Carried to the fault, the two ends' voltages must agree. Before the fault they must agree everywhere, and
the currents must cancel. Every input that may be off is an unknown with a prior spread, so one fit gives
the distance, weighs the equations against each other, lets the load flow correct the instruments and the
angle between the clocks, and yields the uncertainty.
"""

import cmath
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytics.arrays import Complexes, Floats, Int64s
from analytics.impedance.line_model import LINE_ERRORS, carry, sequence, two_ports
from analytics.kernels import kernel

# Places in the vector of errors, after the line's. Those of twelve go by end, then channel.
RATIO = LINE_ERRORS
ANGLE = RATIO + 12
REAL = ANGLE + 12  # added to the fault phasors
IMAGINARY = REAL + 12
CLOCK = IMAGINARY + 12  # the angle of the far end's clock
DRIFT = CLOCK + 1  # what that angle gains between the two states
GAIN = DRIFT + 1  # common to the far end's three currents, and then to its voltages
ERRORS = GAIN + 2

# Places in the vector of mismatches. Each takes two, a real and an imaginary part, but the last.
LOAD_VOLTAGE, LOAD_CURRENT, POSITIVE, NEGATIVE, ZERO, RESISTIVE = range(0, 12, 2)
MISMATCHES = RESISTIVE + 1

_MOST_STEPS = 12


@dataclass(frozen=True, eq=False)
class Measured:
    tables: Complexes  # [end, section, column]: the line as seen from each end
    states: Complexes  # [end, before or during, channel]
    weights: Complexes  # the fault loop

    @cached_property
    def length_km(self) -> float:
        return float(self.tables[0, :, 0].real.sum())


@dataclass(frozen=True, eq=False)
class Fit:
    distance_km: float
    sigma_km: float
    errors: Floats
    chi_squared: float
    freedom: int


@kernel
def meet(tables: Complexes, states: Complexes, km: float, errors: Floats) -> Complexes:
    """Both ends' phasors, corrected by `errors` and carried to a point, in the shape of `states`."""
    length_km = 0.0
    for row in range(tables.shape[1]):
        length_km += tables[0, row, 0].real
    ports, corrected = np.empty((2, 4), np.complex128), np.empty((2, 6), np.complex128)
    arrived = np.empty((2, 2, 6), np.complex128)
    for end in range(2):
        two_ports(tables[end], length_km - km if end else km, errors, ports)
        drift = cmath.rect(1.0, end * errors[DRIFT])
        for channel in range(6):
            at = 6 * end + channel
            gain = cmath.rect(
                1 + errors[RATIO + at] + end * errors[GAIN + channel // 3], errors[ANGLE + at] + end * errors[CLOCK]
            )
            corrected[0, channel] = gain * states[end, 0, channel]
            added = complex(errors[REAL + at], errors[IMAGINARY + at])
            corrected[1, channel] = gain * drift * (states[end, 1, channel] + added)
        for state in range(2):
            carry(ports, corrected[state], arrived[end, state])
    return arrived


@kernel
def mismatches(
    tables: Complexes, states: Complexes, weights: Complexes, km: float, errors: Floats, out: Floats
) -> None:
    at = meet(tables, states, km, errors)
    for place in range(0, RESISTIVE, 2):
        if place == LOAD_CURRENT:
            value = sequence(at[0, 0], 0, 1) + sequence(at[1, 0], 0, 1)
        else:
            order = 2 if place == NEGATIVE else 0 if place == ZERO else 1
            value = sequence(at[0, 0], 3, order) - sequence(at[1, 0], 3, order)
            if place != LOAD_VOLTAGE:  # of the change alone, in which a steady asymmetry of the line cancels
                value = sequence(at[0, 1], 3, order) - sequence(at[1, 1], 3, order) - value
        out[place], out[place + 1] = value.real, value.imag
    voltage, current = 0j, 0j
    for phase in range(3):
        voltage += weights[phase] * (at[0, 1, 3 + phase] + at[1, 1, 3 + phase]) / 2
        current += weights[phase] * (at[0, 1, phase] + at[1, 1, phase] - at[0, 0, phase] - at[1, 0, phase])
    out[RESISTIVE] = (voltage * current.conjugate()).imag / (abs(current) + 1e-9)


@kernel
def _linearise(
    tables: Complexes, states: Complexes, weights: Complexes, km: float, errors: Floats, sigmas: Floats, out: Floats
) -> None:
    """Rows of `out`: the slope of the mismatches a standard deviation of each error, then a km, then their value."""
    here, moved = out[ERRORS + 1], np.empty(MISMATCHES)
    mismatches(tables, states, weights, km, errors, here)
    for index in range(ERRORS + 1):
        if index == ERRORS:
            mismatches(tables, states, weights, km + 1e-4, errors, moved)
        else:
            kept = errors[index]
            errors[index] += 1e-4 * sigmas[index]
            mismatches(tables, states, weights, km, errors, moved)
            errors[index] = kept
        for place in range(MISMATCHES):
            out[index, place] = (moved[place] - here[place]) / 1e-4


@kernel
def mismatches_by_window(
    tables: Complexes, states: Complexes, weights: Complexes, km: float, errors: Floats, windows: Complexes
) -> Floats:
    """The mismatches with each of `windows`, as [window, end, channel], in place of the mean fault phasors."""
    out, trial = np.empty((len(windows), MISMATCHES)), states.copy()
    for index in range(len(windows)):
        for end in range(2):
            for channel in range(6):
                trial[end, 1, channel] = windows[index, end, channel]
        mismatches(tables, trial, weights, km, errors, out[index])
    return out


@kernel
def _step(slopes: Floats, used: Int64s, noise: Floats, scaled: Floats) -> tuple[float, float, float, float]:
    """One linear solution. It updates `scaled`, the errors in standard deviations.

    Returns the step in km, the information on the distance, chi squared, and the largest change in `scaled`.
    """
    count = len(used)
    # Whitened by the Cholesky factor of the mismatches' covariance, the problem is plain least squares.
    factor, by_km, left = np.zeros((count, count)), np.zeros(count), np.zeros(count)
    information, along = 0.0, 0.0
    for row in range(count):
        by_km[row], left[row] = slopes[ERRORS, used[row]], slopes[ERRORS + 1, used[row]]
        for index in range(ERRORS):
            left[row] -= scaled[index] * slopes[index, used[row]]
        for column in range(row + 1):
            value = noise[used[row], used[column]]
            for index in range(ERRORS):
                value += slopes[index, used[row]] * slopes[index, used[column]]
            for earlier in range(column):
                value -= factor[row, earlier] * factor[column, earlier]
            if column < row:
                factor[row, column] = value / factor[column, column]
                by_km[row] -= factor[row, column] * by_km[column]
                left[row] -= factor[row, column] * left[column]
            else:
                factor[row, row] = math.sqrt(value)
        by_km[row] /= factor[row, row]
        left[row] /= factor[row, row]
        information += by_km[row] * by_km[row]
        along += by_km[row] * left[row]
    step, chi_squared, moved = -along / information, 0.0, 0.0
    for row in range(count - 1, -1, -1):
        left[row] += by_km[row] * step
        chi_squared += left[row] * left[row]
        for later in range(row + 1, count):
            left[row] -= factor[later, row] * left[later]
        left[row] /= factor[row, row]
    for index in range(ERRORS):
        value = 0.0
        for row in range(count):
            value -= slopes[index, used[row]] * left[row]
        moved, scaled[index] = max(moved, abs(value - scaled[index])), value
    return step, information, chi_squared, moved


def fit(measured: Measured, km: float, prior: Floats, sigmas: Floats, used: Int64s, noise: Floats) -> Fit | None:
    """Gauss-Newton from `km`. `used` picks mismatches, and `noise` is the covariance of all of them.

    Returns `None` where the equations do not fix a distance near the line.
    """
    errors, length_km = prior.copy(), measured.length_km
    slopes, scaled = np.empty((ERRORS + 2, MISMATCHES)), np.zeros(ERRORS)
    for _ in range(_MOST_STEPS):
        _linearise(measured.tables, measured.states, measured.weights, km, errors, sigmas, slopes)
        step, information, chi_squared, moved = _step(slopes, used, noise, scaled)
        if not information > 0:
            return None
        km += max(min(step, length_km), -length_km)
        errors = prior + scaled * sigmas
        if not -length_km < km < 2 * length_km:
            return None
        sigma_km = 1 / math.sqrt(information)
        if abs(step) < 0.02 * sigma_km and moved < 0.3:
            return Fit(km, sigma_km, errors, chi_squared, len(used) - 1)
    return None

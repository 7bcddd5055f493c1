"""The distributed-parameter line: carries phasors from an end to any point, section by section."""

import cmath
import math

import numpy as np

from analytics.arrays import Complexes, Floats
from analytics.estimate import COVERAGE, ErrorBudget
from analytics.kernels import kernel
from analytics.network import Line, Section
from analytics.phasors.sequences import GAMMA

OVERHEAD_SPEED_KM_PER_S = 294_000.0  # that of power frequency on an overhead line, for a capacitance not given
_ZERO_SEQUENCE_CAPACITANCE = 0.62  # of an overhead line, as a share of the positive sequence's
UNKNOWN_CAPACITANCE = 0.5  # standard deviation, wide enough for shunt reactors that are not stated

# Relative errors of the line's constants, in the order in which the kernels take them.
R1, X1, R0, X0, C1, C0 = range(6)
LINE_ERRORS = 6


def capacitances_f_per_km(section: Section, nominal_hz: float) -> tuple[float, float]:
    inductance = section.z1_ohm_per_km.imag / (2 * math.pi * nominal_hz)
    speed = min(section.wave_speed_km_per_s or math.inf, OVERHEAD_SPEED_KM_PER_S)
    c1 = section.c1_nf_per_km * 1e-9 if section.c1_nf_per_km else 1 / (speed**2 * inductance)
    share = _ZERO_SEQUENCE_CAPACITANCE if speed > 0.8 * OVERHEAD_SPEED_KM_PER_S else 1.0  # a cable is screened
    return c1, section.c0_nf_per_km * 1e-9 if section.c0_nf_per_km else share * c1


def reactor_siemens(line: Line, station: str) -> complex:
    """The admittance of the shunt reactors at one end, at the nominal frequency."""
    return sum((-1j / reactor.reactance_ohm for reactor in line.reactors if reactor.station == station), 0j)


def section_table(line: Line, nominal_hz: float, frequency_hz: float) -> Complexes:
    """A row a section: length, then series impedance and shunt admittance a km, positive sequence and zero.

    The last column holds the admittance of the reactors at the line's start, whose current the CTs there include.
    """
    scale, omega = frequency_hz / nominal_hz, 2 * math.pi * frequency_hz
    rows: list[tuple[complex, ...]] = []
    for section in line.sections:
        z1, z0 = (complex(z.real, z.imag * scale) for z in (section.z1_ohm_per_km, section.z0_ohm_per_km))
        c1, c0 = capacitances_f_per_km(section, nominal_hz)
        rows.append(
            (
                section.length_km,
                z1,
                1j * omega * c1,
                z0,
                1j * omega * c0,
                0j if rows else reactor_siemens(line, line.from_station) / scale,
            )
        )
    return np.array(rows, np.complex128)


def line_sigmas(line: Line, budget: ErrorBudget) -> Floats:
    """Standard deviations of the relative errors. Resistance is less sure than reactance: it follows temperature."""
    z1, z0, c = (p / 100 / COVERAGE for p in (budget.z1_percent, budget.z0_percent, budget.capacitance_percent))
    if line.coupling:  # the other circuit may carry as much zero-sequence current as this one, either way
        z0 = math.hypot(z0, 0.5 * abs(line.coupling.z0m_ohm_per_km * line.length_km / line.z0_ohm))
    c1 = c if all(section.c1_nf_per_km for section in line.sections) else UNKNOWN_CAPACITANCE
    c0 = c if all(section.c0_nf_per_km for section in line.sections) else UNKNOWN_CAPACITANCE
    return np.array([2 * z1, z1, 2 * z0, z0, c1, c0])


@kernel
def _two_port(table: Complexes, column: int, distance_km: float, r: float, x: float, c: float, port: Complexes) -> None:
    """Set `port` to a, b, c, d in V = a·V0 − b·I0 and I = d·I0 − c·V0. The end sections continue past the ends."""
    port[0], port[1], port[2], port[3] = 1, 0, table[0, 5], 1
    left = distance_km
    for row in range(len(table)):
        length = left if row == len(table) - 1 else min(left, table[row, 0].real)
        z = complex(table[row, column].real * (1 + r), table[row, column].imag * (1 + x)) * length
        y = table[row, column + 1] * (1 + c) * length
        square = z * y
        if abs(square.real) + abs(square.imag) < 0.5:  # up to 500 km or so, the series is as exact and much quicker
            cosh = sinhc = 1 + 0j
            for n in range(16, 0, -2):
                cosh, sinhc = 1 + cosh * square * (1 / (n * (n - 1))), 1 + sinhc * square * (1 / (n * (n + 1)))
        else:
            angle = cmath.sqrt(square)
            grown = cmath.exp(angle)
            cosh, sinhc = (grown + 1 / grown) / 2, (grown - 1 / grown) / (2 * angle)
        series, shunt = z * sinhc, y * sinhc
        port[0], port[2] = cosh * port[0] + series * port[2], cosh * port[2] + shunt * port[0]
        port[1], port[3] = cosh * port[1] + series * port[3], cosh * port[3] + shunt * port[1]
        left -= length
        if left == 0:
            return


@kernel
def two_ports(table: Complexes, distance_km: float, errors: Floats, ports: Complexes) -> None:
    """Set the rows of `ports` to the positive- and zero-sequence two-ports from the line's start to a point."""
    _two_port(table, 1, distance_km, errors[R1], errors[X1], errors[C1], ports[0])
    _two_port(table, 3, distance_km, errors[R0], errors[X0], errors[C0], ports[1])


@kernel
def carry(ports: Complexes, phasors: Complexes, arrived: Complexes) -> None:
    """Set `arrived` to the phase currents and voltages at the far side of `ports`."""
    i0, v0 = (phasors[0] + phasors[1] + phasors[2]) * (1 / 3), (phasors[3] + phasors[4] + phasors[5]) * (1 / 3)
    for phase in range(3):
        i, v = phasors[phase] - i0, phasors[3 + phase] - v0
        arrived[phase] = ports[0, 3] * i - ports[0, 2] * v + ports[1, 3] * i0 - ports[1, 2] * v0
        arrived[3 + phase] = ports[0, 0] * v - ports[0, 1] * i + ports[1, 0] * v0 - ports[1, 1] * i0


@kernel
def sequence(phasors: Complexes, first: int, order: int) -> complex:
    """The zero (0), positive (1) or negative (2) sequence of the three phasors from `first` on."""
    turn = 1 + 0j if order == 0 else GAMMA if order == 1 else GAMMA.conjugate()
    return complex((phasors[first] + turn * (phasors[first + 1] + turn * phasors[first + 2])) * (1 / 3))


def charging_a(line: Line, nominal_hz: float, voltage_v: float) -> float:
    table = section_table(line, nominal_hz, nominal_hz)
    return float(abs(table[:, 0] @ table[:, 2]) * voltage_v)

"""The discrete elements of one propagation mode: lumped branches, and ladders of Bergeron cells.

Each is discretised by the trapezoidal rule, warped to be exact at the nominal frequency.
"""

from cmath import exp
from dataclasses import dataclass
from math import pi, sqrt, tan
from typing import NamedTuple

import numpy as np

from analytics.arrays import Floats
from analytics.network import Section

# From Clarke's components (ground, alpha, beta). Orthonormal, so the transpose turns phases into them.
TO_PHASES: Floats = np.array([[1, 2, 0], [1, -1, 1], [1, -1, -1]]) / np.sqrt([3, 6, 2])
_OVERHEAD_SPEED_KM_PER_S = 298_500.0
_CABLE_BELOW_KM_PER_S = 250_000.0
# Fronts outrun 1/sqrt(LC) because the flux inside conductors and earth has no time to build up.
_AERIAL_FRONT_RATIO, _GROUND_FRONT_RATIO = 1.007, 1.25
_AERIAL_DIFFUSION_S, _GROUND_DIFFUSION_S = 20e-6, 100e-6
# A lumped L or C gets a resistor with this time constant, so that the trapezoidal rule's oscillation after
# switching shrinks by a third at each step.
_DAMPING_STEPS = 0.1


class Lag(NamedTuple):
    """A first-order system: `y = gain·x + h`, and then `h = pole·h + feed·x`."""

    gain: float
    pole: float
    feed: float

    def response(self, turn: complex) -> complex:
        """Output over input, for a sinusoid that is multiplied by `turn` at each step."""
        return self.gain + self.feed / (turn - self.pole)

    def inverse(self) -> "Lag":
        return Lag(1 / self.gain, self.pole - self.feed / self.gain, -self.feed / self.gain**2)

    def scaled(self, factor: float) -> "Lag":
        return Lag(self.gain * factor, self.pole, self.feed * factor)


@dataclass(frozen=True)
class Stepping:
    """Turns impedances at the nominal frequency into discrete elements."""

    nominal_hz: float
    step_s: float

    @property
    def omega(self) -> float:
        return 2 * pi * self.nominal_hz

    def inductive(self, z_ohm: complex, time_constant_s: float) -> Lag:
        """The impedance of R in series with R‖L, whose L/R is at most `time_constant_s`, that equals `z_ohm`."""
        corner = self.omega * time_constant_s
        if z_ohm.imag * corner > z_ohm.real / 2:
            corner = max(z_ohm.real / 2 / z_ohm.imag, 1e-7)
        series_ohm = max(z_ohm.real - z_ohm.imag * corner, 0.0)
        parallel_ohm = z_ohm.imag * (1 + corner**2) / corner
        return self._bilinear(series_ohm, (series_ohm + parallel_ohm) * corner, corner)

    def admittance(self, z_ohm: complex) -> Lag:
        """The admittance of a damped series R-L or R-C branch."""
        damping_s = _DAMPING_STEPS * self.step_s
        if z_ohm.imag >= 0:
            return self.inductive(z_ohm, damping_s).inverse()
        return self._bilinear(0.0, -1 / z_ohm.imag, max(-z_ohm.real / z_ohm.imag, self.omega * damping_s))

    def _bilinear(self, b0: float, b1: float, a1: float) -> Lag:
        """Discretise (b0 + b1·s) / (1 + a1·s), with s in units of the nominal angular frequency."""
        warp = 1 / tan(self.omega * self.step_s / 2)
        scale = 1 + a1 * warp
        gain, pole = (b0 + b1 * warp) / scale, (a1 * warp - 1) / scale
        return Lag(gain, pole, (b0 - b1 * warp) / scale + pole * gain)


class Mode(NamedTuple):
    """One propagation mode of a section."""

    z_ohm_per_km: complex
    c_f_per_km: float
    front_km_per_s: float
    diffusion_s: float


def modes(section: Section, omega: float) -> tuple[Mode, Mode]:
    """The ground and aerial modes. Impedance and wave speed always hold: capacitance yields if it contradicts them."""
    l1, l0 = section.z1_ohm_per_km.imag / omega, section.z0_ohm_per_km.imag / omega
    speed = section.wave_speed_km_per_s
    if section.c1_nf_per_km is None:
        speed = speed or _OVERHEAD_SPEED_KM_PER_S
        c1 = (_AERIAL_FRONT_RATIO / speed) ** 2 / l1
    else:
        slow = 1 / sqrt(l1 * section.c1_nf_per_km * 1e-9)
        speed = speed or min(_AERIAL_FRONT_RATIO * slow, max(slow, _OVERHEAD_SPEED_KM_PER_S))
        c1 = max(section.c1_nf_per_km * 1e-9, 1 / (speed**2 * l1))
    usual_c0 = c1 if speed < _CABLE_BELOW_KM_PER_S else 0.6 * c1
    c0 = section.c0_nf_per_km * 1e-9 if section.c0_nf_per_km else usual_c0
    slow = 1 / sqrt(l0 * c0)
    ground_speed = max(slow, min(_GROUND_FRONT_RATIO * slow, 0.95 * speed))
    return (
        Mode(section.z0_ohm_per_km, c0, ground_speed, _GROUND_DIFFUSION_S),
        Mode(section.z1_ohm_per_km, c1, speed, _AERIAL_DIFFUSION_S),
    )


@dataclass(frozen=True)
class Ladder:
    """Lossless cells, with the losses and the internal inductance lumped at their ends and between them."""

    surge_ohm: float
    delays: tuple[float, ...]  # of each cell, in steps; at least 1
    lumps: tuple[Lag, ...]  # series impedances; one more than the cells

    @classmethod
    def of(cls, mode: Mode, length_km: float, stepping: Stepping) -> "Ladder | None":
        """The ladder for a stretch, or None if a front crosses it within one step."""
        step_km = mode.front_km_per_s * stepping.step_s
        steps = length_km / step_km
        if steps < 1:
            return None
        # Short cells keep the lumps' own reflections small at a fine step. Only the last delay is fractional,
        # so a front is interpolated once however many cells it crosses.
        cell_steps = max(1, round(min(max(4 * step_km, 2.0), 12.0) / step_km))
        whole = max(int(steps / cell_steps) - 1, 0)
        delays = (*[float(cell_steps)] * whole, steps - whole * cell_steps)
        surge_ohm = 1 / (mode.front_km_per_s * mode.c_f_per_km)
        internal_ohm = max(mode.z_ohm_per_km.imag - stepping.omega * surge_ohm / mode.front_km_per_s, 0.0)
        per_km = stepping.inductive(complex(mode.z_ohm_per_km.real, internal_ohm), mode.diffusion_s)
        spans = zip((0.0, *delays), (*delays, 0.0), strict=True)
        return cls(surge_ohm, delays, tuple(per_km.scaled((left + right) / 2 * step_km) for left, right in spans))

    def walk(self, volts: complex, amperes: complex, angle: float) -> tuple[complex, complex, list[list[complex]]]:
        """Carry phasors that turn by `angle` a step from the near end to the far end.

        Returns the far voltage and current, and for each lump its current and the waves that leave it forwards
        and backwards.
        """
        turn = exp(1j * angle)
        states = []
        for index, lump in enumerate(self.lumps):
            backward = (volts - self.surge_ohm * amperes) / 2
            volts -= lump.response(turn) * amperes
            forward = (volts + self.surge_ohm * amperes) / 2
            states.append([amperes, forward, backward])
            if index < len(self.delays):
                whole, fraction = divmod(self.delays[index], 1)
                passage = exp(-1j * angle * whole) * (1 - fraction + fraction / turn)
                arriving, leaving = forward * passage, (volts - forward) / passage
                volts, amperes = arriving + leaving, (arriving - leaving) / self.surge_ohm
        return volts, amperes, states

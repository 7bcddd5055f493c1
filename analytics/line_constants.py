"""The series impedance and shunt capacitance of an overhead line, from where its wires hang.

Wires i and j, at mean heights h, are x apart across the line. d is their distance, or a wire's own radius (its
geometric mean radius in Z), and D the distance from one to the other's image in the earth. For each metre,

    Z = R + jωμ/2π ln(D/d) + jωμ/π ∫ exp(-(h_i + h_j)λ) cos(xλ) / (λ + √(λ² + jωμ/rho)) dλ    (Carson, 1926)
    P = ln(D/d) / 2πε,  C = P⁻¹

Earth wires are taken as earthed at every tower, and are eliminated.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import pi, sin

import numpy as np

from analytics.arrays import Complexes, Floats

_MU_H_PER_M = 4e-7 * pi
_EPSILON_F_PER_M = 8.8541878e-12
# Carson's integrand is smooth in ln λ, and is spent long before either end of this range.
_STEP = 0.05
_WAVENUMBERS_PER_M = np.exp(np.arange(-24, 5, _STEP))


@dataclass(frozen=True)
class Wire:
    """A conductor, or a bundle of like ones on a circle. Radii and resistance are those of one conductor."""

    x_m: float
    height_m: float  # at the tower
    radius_m: float
    gmr_m: float
    r_ohm_per_km: float
    sag_m: float = 0
    bundle: int = 1
    bundle_spacing_m: float = 0  # between neighbours

    @property
    def mean_height_m(self) -> float:
        return self.height_m - 2 / 3 * self.sag_m

    @property
    def bundle_radius_m(self) -> float:
        return self.bundle_spacing_m / (2 * sin(pi / self.bundle)) if self.bundle > 1 else 0

    def equivalent_m(self, radius_m: float) -> float:
        """The radius of the one conductor that stands for the bundle."""
        return float((self.bundle * radius_m * self.bundle_radius_m ** (self.bundle - 1)) ** (1 / self.bundle))


def series_ohm_per_km(wires: Sequence[Wire], frequency_hz: float, earth_ohm_m: float) -> Complexes:
    """The 3 by 3 matrix. The first three wires are the phases, and the rest are earth wires."""
    across_m, heights_m, logarithms = _images(wires, [wire.equivalent_m(wire.gmr_m) for wire in wires])
    j_omega_mu, wavenumbers = 2j * pi * frequency_hz * _MU_H_PER_M, _WAVENUMBERS_PER_M
    weights = _STEP * wavenumbers / (wavenumbers + np.sqrt(wavenumbers**2 + j_omega_mu / earth_ohm_m))
    earth = (np.exp(-heights_m[..., None] * wavenumbers) * np.cos(across_m[..., None] * wavenumbers)) @ weights
    z = np.diag([wire.r_ohm_per_km / wire.bundle for wire in wires]) + 1e3 * j_omega_mu / pi * (logarithms / 2 + earth)
    return np.asarray(np.linalg.inv(np.linalg.inv(z)[:3, :3]), complex)


def shunt_nf_per_km(wires: Sequence[Wire]) -> Floats:
    """The 3 by 3 matrix in nodal form, with the wires in the same order."""
    _, _, logarithms = _images(wires, [wire.equivalent_m(wire.radius_m) for wire in wires])
    return np.asarray(2e12 * pi * _EPSILON_F_PER_M * np.linalg.inv(logarithms)[:3, :3], float)


def sequence_values(matrix: Complexes | Floats) -> tuple[complex, complex]:
    """The positive- and zero-sequence values that a line of this matrix has once it is transposed."""
    own = complex(np.trace(matrix)) / 3
    mutual = (complex(matrix.sum()) - 3 * own) / 6
    return own - mutual, own + 2 * mutual


def _images(wires: Sequence[Wire], radii_m: Sequence[float]) -> tuple[Floats, Floats, Floats]:
    """For each pair: x, h_i + h_j and ln(D/d)."""
    x_m, h_m = np.array([(wire.x_m, wire.mean_height_m) for wire in wires], float).T
    across_m, heights_m = x_m[:, None] - x_m, h_m[:, None] + h_m
    apart_m = np.hypot(across_m, h_m[:, None] - h_m) + np.diag(radii_m)
    return across_m, heights_m, np.log(np.hypot(across_m, heights_m) / apart_m)

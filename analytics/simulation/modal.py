"""Conductors that Clarke's components do not separate: an untransposed circuit, or two circuits on one route.

One real transformation makes both the reactance and the capacitance matrix diagonal. What it leaves of the resistance
between the modes is lumped at the two ends of a stretch. So the matrices hold, and every part is passive.
"""

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np

from analytics.arrays import Complexes, Floats
from analytics.network import Section
from analytics.simulation.elements import TO_PHASES, Mode, modes
from analytics.simulation.scenario import Mutual

LONGEST_KM = 75.0  # of a stretch; lumping its resistance then errs by under 0.03 %
_UNPHYSICAL = "the mutual impedances and capacitances of conductors must be below their own"


class Modal(NamedTuple):
    modes: list[Mode]
    to_modes: Floats  # [mode, Clarke component of each circuit], for voltages
    lumped_ohm_per_km: Floats  # [mode, mode]


def decomposed(sections: Sequence[Section], scales: Sequence[float], mutual: Mutual | None, omega: float) -> Modal:
    """The modes of one section, or of two side by side. `scales` are their kilometres to one of the route."""
    size = 3 * len(sections)
    z, c = np.zeros((size, size), complex), np.zeros((size, size))
    clarke: list[Mode] = []
    for index, (section, scale) in enumerate(zip(sections, scales, strict=True)):
        ground, aerial = modes(section, omega)
        own = slice(3 * index, 3 * index + 3)
        clarke += [mode._replace(front_km_per_s=mode.front_km_per_s / scale) for mode in (ground, aerial, aerial)]
        z[own, own] = scale * np.diag([mode.z_ohm_per_km for mode in clarke[own]])
        c[own, own] = scale * np.diag([mode.c_f_per_km for mode in clarke[own]])
        if section.z_matrix_ohm_per_km:
            z[own, own] = scale * _in_clarke(section.z_matrix_ohm_per_km)
        if section.c_matrix_nf_per_km:
            c[own, own] = scale * 1e-9 * _in_clarke(section.c_matrix_nf_per_km).real
    if mutual:
        scale = sum(scales) / 2
        z[:3, 3:], c[:3, 3:] = (
            scale * _in_clarke(mutual.z_ohm_per_km),
            scale * 1e-9 * _in_clarke(mutual.c_nf_per_km).real,
        )
        z[3:, :3], c[3:, :3] = z[:3, 3:].T, c[:3, 3:].T
    if min(np.linalg.eigvalsh(each)[0] for each in (z.imag, c, z.real + 1e-9 * np.eye(size))) <= 0:
        raise ValueError(_UNPHYSICAL)

    root = np.linalg.cholesky(z.imag)
    from_modes = root @ np.linalg.eigh(root.T @ c @ root)[1]
    from_modes /= np.linalg.norm(from_modes, axis=0)
    to_modes = np.linalg.inv(from_modes)
    z, farads = to_modes @ z @ to_modes.T, np.diag(from_modes.T @ c @ from_modes)
    own_ohm = _distributed_ohm(z.real)
    found = []
    for index, likest in enumerate(np.abs(to_modes * from_modes.T).argmax(axis=1)):
        x_ohm, like = z[index, index].imag, clarke[likest]
        front_km_per_s = max(like.front_km_per_s, sqrt(omega / x_ohm / farads[index]))
        found.append(Mode(complex(own_ohm[index], x_ohm), float(farads[index]), front_km_per_s, like.diffusion_s))
    return Modal(found, to_modes, z.real - np.diag(own_ohm))


def _in_clarke(matrix: Sequence[Sequence[complex]]) -> Complexes:
    return np.asarray(TO_PHASES.T @ np.array(matrix, complex) @ TO_PHASES)


def _distributed_ohm(resistances: Floats) -> Floats:
    """The largest common share of the modes' own resistances that leaves a passive rest."""
    own = np.maximum(np.diag(resistances), 1e-12)
    return np.asarray(own * max(np.linalg.eigvalsh(resistances / np.sqrt(np.outer(own, own)))[0], 0.0))

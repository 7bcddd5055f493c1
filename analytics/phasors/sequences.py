"""Symmetrical components, in the order zero, positive, negative."""

import numpy as np

from analytics.arrays import Complexes

GAMMA = complex(np.exp(2j * np.pi / 3))
TO_PHASES = np.array([[1, 1, 1], [1, GAMMA**2, GAMMA], [1, GAMMA, GAMMA**2]], dtype=np.complex128)
TO_SEQUENCES = np.conj(TO_PHASES) / 3


def to_sequences(phases: Complexes) -> Complexes:
    """Sequence phasors from phases A, B and C on the last axis."""
    return phases @ TO_SEQUENCES


def to_phases(sequences: Complexes) -> Complexes:
    """Phases A, B and C from sequence phasors on the last axis."""
    return sequences @ TO_PHASES

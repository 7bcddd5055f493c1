"""Bolted faults on the thesis's line between two assumed sources, in closed form, at 60 Hz, sampled at 4800 Hz."""

import numpy as np

from analytics.fault_types import FaultType
from analytics.network import Line, Section
from analytics.phasors.sequences import TO_PHASES, TO_SEQUENCES
from analytics.waveform import Waveform

Z1, Z0 = 20.31 + 104.27j, 90 + 330j
LINE = Line("L", "A", "B", (Section(1, Z1, Z0),))
INCEPTION = 240


def matrix(z1, z0):
    return TO_PHASES @ np.diag([z0, z1, z1]) @ TO_SEQUENCES


def faulted(kind, distance, load_deg, inception_deg):
    line, local, remote = matrix(Z1, Z0), matrix(3 + 30j, 2 + 25j), matrix(5 + 60j, 3 + 45j)
    emf = 187_794 * TO_PHASES[1] * np.exp(1j * np.radians(inception_deg))
    load = np.linalg.solve(local + line + remote, emf * (1 - np.exp(-1j * np.radians(load_deg))))
    near, far = local + distance * line, remote + (1 - distance) * line
    share = np.linalg.solve(near + far, far)
    paths = np.eye(3)[:, list(kind.phases)]
    if not kind.grounded and kind is not FaultType.ABC:
        paths = paths[:, :1] - paths[:, 1:]
    change = share @ paths @ np.linalg.solve(paths.T @ near @ share @ paths, paths.T @ (emf - near @ load))
    angle = 2 * np.pi * np.arange(-INCEPTION, 960) / 80
    on, turning = angle >= 0, np.exp(1j * angle)
    # One decay for all modes, which keeps the current continuous; the voltage follows from the line's R and L.
    rate = near[0, 0].real / near[0, 0].imag
    offset = -np.outer(change.real, on * np.exp(-rate * angle))
    currents = load[:, None] + np.outer(change, on)
    drop = distance * (line.real - rate * line.imag) @ offset
    voltages = ((emf[:, None] - local @ currents) * turning).real + drop
    return Waveform(0, 4800, np.concatenate([(currents * turning).real + offset, voltages]))

"""Line constants of random towers, by complex images (Deri et al.) with the earth wires reduced away.

This shares nothing with the product's own calculation, so that the one cannot hide a mistake in the other.
"""

import numpy as np

MU_H_PER_KM, EPSILON_F_PER_KM = 4e-4 * np.pi, 8.854e-9
# By voltage in kV: the phases' spacing and the bundle's equivalent radius in metres, and its ohms per kilometre.
CLASSES = {
    69: (2.5, 0.009, 0.19),
    138: (4.5, 0.012, 0.12),
    230: (7.0, 0.016, 0.07),
    400: (10.0, 0.13, 0.028),
    500: (11.5, 0.19, 0.02),
}


def tower(rng, frequency_hz, voltage_kv, circuits=1):
    """The matrices in ohms and nanofarads per kilometre, with three rows for each circuit."""
    spacing, radius, ohm = np.array(CLASSES[voltage_kv]) * rng.uniform(0.85, 1.15, 3)
    low = rng.uniform(9, 14) + spacing / 2
    upright = spacing * (np.array([0.6, 0.75, 0.6]) + 0.85j * np.arange(3)) + 1j * low
    if circuits == 2:
        phases = rng.permutation(3)
        places = [*upright[phases], *-upright[phases[:: rng.choice([1, -1])]].conj()]
    else:
        places = list(rng.permutation(upright if rng.random() < 0.4 else spacing * np.arange(-1, 2) + 1j * low))
    top, sides = max(np.imag(places)) + 0.7 * spacing, {0.7 * min(np.real(places)), 0.7 * max(np.real(places))}
    wires = [side + 1j * top for side in sorted(sides)][-2 if min(sides) < 0 else -1 :]
    count, at = len(places), np.array(places + wires)
    radii = np.array([radius] * count + [0.005] * len(wires))
    ohms = np.array([ohm] * count + [rng.uniform(0.5, 3.5)] * len(wires))

    omega = 2 * np.pi * frequency_hz
    depth = np.sqrt(10 ** rng.uniform(1.5, 3.3) / (1j * omega * MU_H_PER_KM / 1e3))
    across, heights = at.real[:, None] - at.real, at.imag[:, None] + at.imag
    apart = np.abs(at[:, None] - at) + np.diag(radii)
    inner = np.diag([0.25 if radius < 0.05 else 0.08] * count + [0.25] * len(wires))
    linked = np.log(np.sqrt(across**2 + (heights + 2 * depth) ** 2) / apart) + inner
    z = np.diag(ohms) + 1j * omega * MU_H_PER_KM / (2 * np.pi) * linked
    c = 2 * np.pi * EPSILON_F_PER_KM * np.linalg.inv(np.log(np.hypot(across, heights) / apart))
    return np.linalg.inv(np.linalg.inv(z)[:count, :count]), 1e9 * c[:count, :count]


def sequences(matrix):
    """The positive- and zero-sequence values of one circuit's matrix, were it transposed."""
    own, mutual = np.trace(matrix) / 3, (matrix.sum() - np.trace(matrix)) / 6
    return (own - mutual).item(), (own + 2 * mutual).item()

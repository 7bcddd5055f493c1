"""The Park detector as Rosa 2018 gives it, with the threshold window trailing the detection window."""

import math

import numpy as np

from analytics.arrays import Floats
from analytics.kernels import kernel

MARGIN = 1.05
WARM_UP_CYCLES = 1.6
FLOOR_SHARE = 0.01  # of the smallest change that counts: a clean signal has no energy to divide by


@kernel
def park_trigger(alpha: Floats, beta: Floats, period: float, floor: float) -> int:
    """The first sample that meets (3.11), or -1. It is unarmed for 1.6 cycles from the start and after a gap."""
    energy_window, threshold_window = round(period / 2), round(period)
    detection_window = max(round(period / 10), 2)
    total, energy = np.empty(len(alpha)), np.empty(len(alpha))
    start, angle, before = 0, 0.0, 0.0
    for k in range(len(alpha)):
        if not math.isfinite(alpha[k] + beta[k]):
            start = k + 1
            continue
        if k == start:  # the d axis starts at zero
            angle, before, total[k] = math.atan2(beta[k], alpha[k]) + math.pi / 2, 0.0, 0.0
            continue
        angle += 2 * math.pi / period
        direct = alpha[k] * math.cos(angle) + beta[k] * math.sin(angle)
        total[k], before = total[k - 1] + (direct - before) ** 2, direct
        if k - start < energy_window:
            continue
        energy[k] = max(total[k] - total[k - energy_window], floor * floor)
        if k - start < energy_window + threshold_window + detection_window:
            continue
        ratio = energy[k] / energy[k - detection_window + 1]
        if ratio <= MARGIN:  # the threshold is never lower
            continue
        least, most = math.inf, 0.0
        for n in range(k - detection_window - threshold_window + 1, k - detection_window + 1):
            least, most = min(least, energy[n]), max(most, energy[n])
        if ratio > MARGIN * most / least:
            return k
    return -1

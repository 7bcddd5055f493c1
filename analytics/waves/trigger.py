"""The continuous trigger on fronts: the change of both Park axes from one sample to the next.

The size of that change needs no angle, so one fixed rotation stands in for the transform.
"""

import math

import numpy as np

from analytics.arrays import Float32s
from analytics.detection.settings import Sensitivity
from analytics.detection.trigger import NEVER
from analytics.kernels import inline_kernel, kernel
from analytics.rings import Record, place
from analytics.waves.park import FLOOR_SHARE, WARM_UP_CYCLES, park_trigger

ENERGY_FACTOR = 36.0
_REPEAT_FACTOR = 4.0

FRONT_TRIGGER = np.dtype(
    [
        ("period", np.float64),
        ("published", np.int64),
        ("cosine", np.float32),
        ("sine", np.float32),
        ("floor", np.float32, 2),  # for currents and for voltages
        ("level", np.float32, (2, 2)),  # the mean energy in each of the last two hops; infinite while unknown
    ],
    align=True,
)


def reset_front_trigger(state: Record, rate_hz: float, sensitivity: Sensitivity) -> None:
    period = rate_hz / sensitivity.nominal_hz
    state["period"], state["published"] = period, sensitivity.methods.waves == "published"
    state["cosine"], state["sine"] = math.cos(2 * math.pi / period), math.sin(2 * math.pi / period)
    state["floor"], state["level"] = sensitivity.floors[::3], np.inf


@kernel
def _aerial(samples: Float32s, at: int, stride: int) -> tuple[np.float32, np.float32]:
    a, b, c = samples[np.uint64(at)], samples[np.uint64(at + stride)], samples[np.uint64(at + 2 * stride)]
    return (a + a - b - c) * np.float32(1 / 3), (b - c) * np.float32(3**-0.5)


@kernel
def _energy(samples: Float32s, at: int, stride: int, cosine: np.float32, sine: np.float32) -> np.float32:
    """Of the change from the sample at `at` to the next; NaN if either is lost."""
    old_alpha, old_beta = _aerial(samples, at, stride)
    alpha, beta = _aerial(samples, at + 1, stride)
    alpha, beta = alpha - cosine * old_alpha + sine * old_beta, beta - sine * old_alpha - cosine * old_beta
    return alpha * alpha + beta * beta


@inline_kernel
def _published(samples: Float32s, ring: Record, state: Record, first: int, hop: int) -> int:
    group = 1 if math.isfinite(samples[place(ring, 3, first)]) else 0
    start = first - int(WARM_UP_CYCLES * state.period) - 2
    alpha, beta = np.empty(first + hop - start), np.empty(first + hop - start)
    for n in range(len(alpha)):
        alpha[n], beta[n] = _aerial(samples, place(ring, 3 * group, start + n), ring.stride)
    beta *= np.sign(state.sine)  # which is negative where the phases turn A-C-B
    found = park_trigger(alpha, beta, state.period, FLOOR_SHARE * state.floor[group])
    return start + found if start + found >= first else NEVER


@kernel
def scan_fronts(samples: Float32s, ring: Record, state: Record, first: int, hop: int) -> int:
    """Look at `hop` samples from number `first` on. Returns the number of the first that holds a front, or NEVER."""
    if state.published:
        return _published(samples, ring, state, first, hop)
    found, stride, cosine, sine = first + hop, ring.stride, state.cosine, state.sine
    for group in range(2):
        at = place(ring, 3 * group, first - 1)
        level = (state.level[group, 0] + state.level[group, 1]) / 2
        threshold = np.float32(max(ENERGY_FACTOR * level, state.floor[group] ** 2))
        total, count, over = np.float32(0), np.int32(0), np.int32(0)
        for n in range(hop):
            energy = _energy(samples, at + n, stride, cosine, sine)
            known = energy == energy
            total = np.float32(total + (energy if known else np.float32(0)))
            count = np.int32(count + np.int32(known))
            over = np.int32(over | np.int32(energy > threshold))
        state.level[group, 1] = state.level[group, 0]
        state.level[group, 0] = total / count if 2 * count >= hop else np.inf
        for n in range(found - first if over else 0):
            energy = _energy(samples, at + n, stride, cosine, sine)
            if not energy > threshold:
                continue
            # A converter's notch is as steep as a front, but was there a cycle ago too.
            reach = 2 + int(state.period) // 100
            old = place(ring, 3 * group, first + n - 1 - int(state.period) - reach)
            repeated = False
            for m in range(2 * reach + 1):
                repeated |= bool(_REPEAT_FACTOR * _energy(samples, old + m, stride, cosine, sine) > energy)
            if not repeated:
                found = first + n
                break
    return found if found < first + hop else NEVER

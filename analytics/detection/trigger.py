"""The continuous trigger: each sample against the one a cycle before it.

The cycle follows the measured frequency, so harmonics and a frequency offset cancel. The threshold
follows what is left over, so noise does not trigger.
"""

import math

import numpy as np

from analytics.arrays import Float32s
from analytics.kernels import inline_kernel, kernel
from analytics.rings import Record, place

NOISE_FACTOR = 5.0
NEVER = -(1 << 62)
_KEPT_HOPS = 8
_GUARD_HOPS = 2  # the newest cycle does not raise the threshold, or a slowly growing fault would hide itself

TRIGGER = np.dtype(
    [
        ("last", np.int64),  # the first sample of the latest change
        ("hops", np.int64),
        ("needed", np.int64),
        ("streak", np.int64, 6),
        ("floor", np.float32, 6),
        ("threshold", np.float32, 6),
        ("energy", np.float32, (6, _KEPT_HOPS)),
        ("count", np.float32, (6, _KEPT_HOPS)),
    ],
    align=True,
)


def confirming_samples(period: float) -> int:
    """How many samples in a row must differ from the cycle before."""
    return max(2, round(period / 16))


def reset_trigger(trigger: Record, period: float, floors_rms: np.ndarray) -> None:
    trigger["last"], trigger["hops"], trigger["needed"] = NEVER, 0, confirming_samples(period)
    trigger["streak"], trigger["energy"], trigger["count"] = 0, 0, 0
    trigger["floor"], trigger["threshold"] = floors_rms * math.sqrt(2), np.inf


@inline_kernel
def _difference(samples: Float32s, now: int, old: int, fraction: np.float32) -> np.float32:
    """`old` is the older of the two samples between which the previous cycle's instant lies."""
    later = samples[np.uint64(old + 1)]
    return np.float32(samples[np.uint64(now)] - later - fraction * (samples[np.uint64(old)] - later))


@kernel
def scan_hop(samples: Float32s, ring: Record, trigger: Record, first: int, hop: int, period: float) -> bool:
    """Look at `hop` samples from number `first` on. True if a change was confirmed; `trigger.last` is its start."""
    whole = int(period)
    fraction = np.float32(period - whole)
    slot = trigger.hops % _KEPT_HOPS
    trigger.hops += 1
    onset = first + hop
    for channel in range(6):
        now, old = place(ring, channel, first), place(ring, channel, first - whole - 1)
        threshold = trigger.threshold[channel]
        energy, count, over = np.float32(0), np.int32(0), np.int32(0)
        for n in range(hop):
            change = _difference(samples, now + n, old + n, fraction)
            known = change == change
            energy += change * change if known else np.float32(0)
            count += np.int32(known)
            over |= np.int32(abs(change) > threshold)
        streak = trigger.streak[channel] if over else 0
        for n in range(hop if over else 0):
            change = _difference(samples, now + n, old + n, fraction)
            if abs(change) > threshold:
                streak += 1
                if streak == trigger.needed:
                    onset = min(onset, first + n + 1 - streak)
            elif change == change:
                streak = 0
        trigger.streak[channel] = streak
        trigger.energy[channel, slot], trigger.count[channel, slot] = energy, count
        total, seen = np.float32(0), np.float32(0)
        for age in range(_GUARD_HOPS, _KEPT_HOPS):
            total += trigger.energy[channel, (slot - age) & (_KEPT_HOPS - 1)]
            seen += trigger.count[channel, (slot - age) & (_KEPT_HOPS - 1)]
        if seen >= hop:
            trigger.threshold[channel] = max(trigger.floor[channel], NOISE_FACTOR * math.sqrt(total / seen))
    if onset == first + hop:
        return False
    trigger.last = onset
    return True

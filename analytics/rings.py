"""The recent samples of many bays in one array, so that one kernel call serves them all.

Each bay has a lane for each of its six channels, and two for the state of its clock. A sample's place in
a lane is its number masked to the lane's size. The start of each lane is repeated after its end, so any
stretch up to `apron` samples long can be read as one contiguous slice.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from analytics.arrays import Float32s
from analytics.kernels import inline_kernel

Record = Any  # one element of a structured array, inside a kernel or out
Records = NDArray[Any]

CLOCK_LANE = 6
DELAY_LANE = 7  # seconds from a sample's own time to its arrival, kept while the clock is not global
LANES = 8
HISTORY_S = 1.25
_APRON_CYCLES = 1.5

RING = np.dtype(
    [
        ("rate_hz", np.int64),  # 0 until the bay has a stream
        ("start", np.int64),
        ("stride", np.int64),
        ("mask", np.int64),
        ("apron", np.int64),
        ("ready", np.int64),  # samples before this number are final
    ],
    align=True,
)


@inline_kernel
def place(ring: Record, lane: int, number: int) -> int:
    """Where a sample lies in the array."""
    return int(ring.start + lane * ring.stride + (number & ring.mask))


@inline_kernel
def store(samples: Float32s, ring: Record, lane: int, number: int, value: float | np.floating) -> None:
    at = place(ring, lane, number)
    samples[np.uint64(at)] = value
    if number & ring.mask < ring.apron:
        samples[np.uint64(at + ring.mask + 1)] = value


class Rings:
    """The array, and where each bay lies in it."""

    def __init__(self, bays: int) -> None:
        self.layout: Records = np.zeros(bays, RING)
        self.samples: Float32s = np.empty(0, np.float32)
        self._room = [0] * bays
        self._used = 0

    def reset(self, bay: int, rate_hz: int, nominal_hz: float, number: int) -> None:
        """Empty a bay's ring, to be filled at `rate_hz` from sample `number` on."""
        ring = self.layout[bay]
        size = 1 << int(rate_hz * HISTORY_S).bit_length()
        apron = int(_APRON_CYCLES * rate_hz / nominal_hz) + 32
        needed = LANES * (size + apron)
        if needed > self._room[bay]:
            ring["start"], self._room[bay] = self._used, needed
            self._used += needed
            if self._used > len(self.samples):  # doubling keeps the cost of adding bays linear
                grown = np.empty(2 * self._used, np.float32)
                grown[: self._used - needed] = self.samples[: self._used - needed]
                self.samples = grown
        ring["rate_hz"], ring["stride"], ring["mask"], ring["apron"] = rate_hz, size + apron, size - 1, apron
        ring["ready"] = number
        self.samples[ring["start"] : ring["start"] + needed] = np.nan

    def copy(self, bay: int, first: int, stop: int) -> Float32s:
        """The samples numbered from `first` up to `stop`, as [lane, sample]."""
        ring = self.layout[bay]
        lanes = self.samples[ring["start"] : ring["start"] + LANES * ring["stride"]].reshape(LANES, -1)
        return np.asarray(lanes.take(np.arange(first, stop) & ring["mask"], axis=1))

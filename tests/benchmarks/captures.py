"""A busy station's bus as a pcap stream."""

import struct

import numpy as np

from analytics.waveform import NS_PER_S
from gateway.testset.load import RATE_HZ

START_S = 1_800_000_000
_CHUNK = 48


def write_capture(load, file, each_second=lambda second: None):
    file.write(struct.pack("<IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 65535, 1))
    for first in range(0, load.samples, _CHUNK):
        frames, goose = load.frames(first, first + _CHUNK)
        size = frames.shape[2]
        heads = np.full((_CHUNK, 1, 4), size, "<u4")
        times_ns = load.time_ns(0) + (first + np.arange(_CHUNK)) * NS_PER_S // RATE_HZ
        heads[:, 0, 0], heads[:, 0, 1] = divmod(times_ns, NS_PER_S)
        records = np.empty((*frames.shape[:2], 16 + size), np.uint8)
        records[:, :, :16], records[:, :, 16:] = heads.view(np.uint8), frames
        done = 0
        for frame in goose:
            due = max((frame.arrival_ns - load.time_ns(first)) * RATE_HZ // NS_PER_S + 1, done)
            file.write(records[done:due].ravel())
            file.write(struct.pack("<4I", *divmod(frame.arrival_ns, NS_PER_S), *[len(frame.data)] * 2) + frame.data)
            done = due
        file.write(records[done:].ravel())
        if (first + _CHUNK) % RATE_HZ == 0:
            each_second((first + _CHUNK) // RATE_HZ)

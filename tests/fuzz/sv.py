"""Fuzzes the Sampled Values receiver with runs of frames."""

from tests.fuzz import driver  # isort: split

import re

import numpy as np

from analytics.waveform import Clock, Waveform
from gateway.bus.frames import ETHERTYPE_SV
from gateway.bus.sv.receiver import SvReceiver
from gateway.config.grid import StreamConfig
from gateway.testset.devices.merging_unit import sv_frames
from tests.fuzz import traffic, uncompiled
from tests.fuzz.traffic import Entry
from tests.support.bus.sv_frames import SECOND, asdu, block_of, payload

_MAX_SAMPLES = 200
_COUNTER = re.compile(rb"\x82\x02(..)(?=\x83)", re.S)
_STREAMS = [
    [StreamConfig(sv_id="MU1", rate_hz=4000)],
    [StreamConfig(sv_id="MU1")],
    [StreamConfig(sv_id="MU1", rate_hz=96000, channels={"ia": 31}), StreamConfig(sv_id="MU1", vlan_id=5, conf_rev=1)],
    [],
]


def _advanced(frame, samples):
    return _COUNTER.sub(lambda found: b"\x82\x02" + ((int.from_bytes(found[1]) + samples) % 65536).to_bytes(2), frame)


def check(data):
    options, entries = traffic.unpack(data)
    frequency_hz = (50, 60, None, 50)[options >> 2 & 3]
    receiver = SvReceiver(_STREAMS[options & 3], frequency_hz, test_mode=bool(options & 16), survey=bool(options & 32))
    arrival_ns, left = SECOND * 10**9, _MAX_SAMPLES
    for entry in entries:
        frames, asdus = [], max(1, len(_COUNTER.findall(entry.payload)))
        for repeat in range(min(entry.repeats + 1, -(-left // asdus))):
            arrival_ns += entry.pause_us * 1000
            frames.append(entry.frame(_advanced(entry.payload, repeat * asdus), arrival_ns, ETHERTYPE_SV))
        left -= len(frames) * asdus
        if frames:  # The block ends with its last frame, so a read past that is a read past the array.
            for rows in (*receiver.receive(block_of(frames)), *(receiver.flush() if entry.address & 16 else ())):
                assert len(rows.number) == len(rows.values)
    for rows in receiver.flush():
        assert (receiver.rate_hz[rows.stream] > 0).all()
    repr((receiver.status(), receiver.warnings))


def seeds():
    for options, rate_hz, repeats in ((0, 4000, 2), (1, 4000, 90), (33, 4800, 2), (2, 96000, 2), (35, 14400, 1)):
        waveform = Waveform(SECOND * 10**9, rate_hz, np.ones((6, 48)), Clock.GLOBAL)
        frames = list(sv_frames(StreamConfig(sv_id="MU1"), waveform))
        pause_us = (frames[1].arrival_ns - frames[0].arrival_ns) // 1000
        yield traffic.pack(options, [Entry(pause_us, repeats, 0, frames[at].data[18:]) for at in (0, 4, 3)])
    for options in (0, 17, 35):
        for counters in ((3998, 3999, 0, 2, 1), (5, 6, 2000, 2001, 2002, 2003)):
            frames = [[asdu(n, [n], rate=(80, 0), extras=n % 2, long=n == 2)] for n in counters]
            entries = [Entry(250, 0, 0, payload(frame, simulated=options == 17)) for frame in frames]
            yield traffic.pack(options, entries)


if __name__ == "__main__":
    if not driver.REPLAYING:
        uncompiled.install()
    driver.run(check, seeds, traffic.mutate, covers=["gateway.bus.sv.receiver"], max_bytes=4096)

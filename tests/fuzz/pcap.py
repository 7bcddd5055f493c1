"""Fuzzes the reader of pcap and pcapng files. An input is a byte of options, then the file."""

from tests.fuzz import driver  # isort: split

import gzip
import struct

from analytics.waveform import Trace
from gateway.bus.capture import files
from gateway.config.grid import GooseConfig
from gateway.runtime.errors import InputError
from gateway.testset.devices.ethernet import Link, on_the_wire
from gateway.testset.devices.goose_publisher import goose_frames
from gateway.testset.devices.pcap import write_pcap
from tests.support.bus.wire import HSR, T0, ethernet, ng_block, ng_interface, ng_packet, ng_section, pcap, vlan

_PATH = driver.SCRATCH / "capture"
_EDGES = (0, 1, 2, 3, 6, 12, 16, 28, 32, 113, 276, 2**18, 2**18 + 1, 2**24, 2**31 - 1, 2**31, 2**32 - 4, 2**32 - 1)


def check(data):
    options, content = data[0] if data else 0, data[1:]
    _PATH.write_bytes(gzip.compress(content, 1) if options & 3 == 3 else content)
    # Small inputs must reach the code that refills and grows the buffer, and the buffer's very end.
    files._BUFFER_BYTES = (max(len(content), 32), 32, 100, 4096)[options >> 2 & 3]
    recognised = files.is_capture(_PATH)
    try:
        capture = files.CaptureFile(_PATH)
    except InputError:
        return
    # With so small a buffer, the reader may start on a gzip stream that breaks before `is_capture` has its first bytes.
    assert recognised or content.startswith(b"\x1f\x8b")
    with capture:
        for block in capture.blocks(1 + (options >> 4)):
            assert ((block.start >= 0) & (block.length >= 0) & (block.start + block.length <= len(block.data))).all()
            assert (block.arrival_ns >= 0).all()
            assert 0 <= capture.position_bytes <= capture.size_bytes


def mutate(data, rng):
    if len(data) < 16 or rng.random() < 0.6:
        return driver.mutate_bytes(data, 256)
    at = 1 + 4 * rng.randrange((len(data) - 1) // 4)
    if rng.random() < 0.6:
        return data[:at] + struct.pack(rng.choice("<>") + "I", rng.choice(_EDGES)) + data[at + 4 :]
    starts = [1]  # of the blocks, if it is a little-endian pcapng file
    while starts[-1] + 12 <= len(data):
        starts.append(starts[-1] + max(12, struct.unpack_from("<I", data, starts[-1] + 4)[0]))
    index = rng.randrange(len(starts) - 1)
    start, end = starts[index : index + 2]
    block = ng_block(int.from_bytes(data[start : start + 4], "little"), driver.mutate_bytes(data[start + 8 : end - 4]))
    return data[:start] + block + data[rng.choice([start, end]) :]


def seeds():
    block, link = GooseConfig(gocb_ref="A", signals={"trip": 0}), Link(redundancy="hsr")
    write_pcap(_PATH, on_the_wire(goose_frames(block, {0: Trace("trip", True)}, T0, T0 + 1, link), link))
    captures = [_PATH.read_bytes(), gzip.compress(_PATH.read_bytes())]
    frame = ethernet(b"payload", tags=vlan(5) + HSR)
    for order in "<>":
        captures += [pcap([(T0, frame)] * 2, order, magic) for magic in (0xA1B2C3D4, 0xA1B23C4D, 0xA1B2CD34)]
        simple = ng_block(3, struct.pack(order + "I", len(frame)) + frame, order)
        packets = ng_packet(T0 // 1000, frame, order) + simple + ng_block(5, bytes(8), order)
        captures.append((ng_section(order) + ng_interface(order) + packets) * 2)
    captures += [pcap([(T0, bytes(2) + frame)], link_type=113), pcap([(T0, b"\x88\xba" + bytes(30))], link_type=276)]
    return [bytes([options]) + content for content in captures for options in (0, 0x17)]


if __name__ == "__main__":
    driver.run(check, seeds, mutate, covers=["gateway.bus.capture", "gateway.bus.capture.link"], max_bytes=4096)

"""Properties of the frame sources on damaged input. test_frame_source_bounds.py runs them with bounds checks on."""

import struct
import tempfile
from pathlib import Path

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.bus.capture import packet_records as records
from gateway.bus.capture.files import CaptureFile
from gateway.bus.capture.link import empty_block, first_frames
from gateway.bus.capture.live import walk_ring_block
from gateway.runtime.errors import InputError
from tests.support.bus.wire import HSR, T0, ethernet, ng_block, ng_interface, ng_packet, ng_section, pcap, vlan

FRAMES = [ethernet(b"abc", tags=tags) for tags in (b"", vlan(1) + vlan(2) + HSR)]
PACKETS = b"".join(ng_packet(T0 // 1000, f) + ng_block(3, struct.pack("<I", len(f)) + f) for f in FRAMES)
FILES = [
    pcap([(T0, frame) for frame in FRAMES]),
    pcap([(T0, bytes(2) + frame) for frame in FRAMES], ">", 0xA1B2CD34, 113),
    ng_section() + ng_interface() + PACKETS + ng_section(">") + ng_interface(">", 276) + ng_packet(0, FRAMES[1], ">"),
]


def ring_entry(frame):
    return struct.pack("6IH22x", 48 + len(frame), 1, 2, len(frame), len(frame), 17, 48) + frame


@st.composite
def damaged(draw, originals):
    content = bytearray(draw(st.sampled_from(originals)))
    byte = st.sampled_from([0, 1, 2, 3, 6, 12, 16, 0x80, 0xFF]) | st.integers(0, 255)
    for place, value in draw(st.lists(st.tuples(st.integers(0, len(content) - 1), byte), max_size=5)):
        content[place] = value
    return bytes(content[: draw(st.just(len(content)) | st.integers(0, len(content)))])


def exact_block(content):
    """Its data has no byte to spare, so that a read past the content is a read past the array."""
    return empty_block(np.frombuffer(content, np.uint8).copy(), 3)


def assert_inside(block):
    assert ((block.start >= 0) & (block.length >= 0) & (block.start + block.length <= len(block.data))).all()


def walk(content, header_bytes, link_type):
    block = exact_block(content)
    layout = records.Layout(False, header_bytes, np.array([[link_type, 10**6, 0, 0]]))
    rows, at, _ = records.walk_records(block, 0, len(content), layout, np.zeros(4, np.int64))
    assert 0 <= at <= len(content)
    assert_inside(first_frames(block, rows))


def bounds_checks_are_on():
    try:
        walk_ring_block(exact_block(b"short"), 0, 0, 1000, 1)
    except IndexError:
        return
    raise AssertionError("a read outside the array went unnoticed")


def every_cut_frame():
    for link_type, frame in (
        (1, FRAMES[1]),
        (113, bytes(2) + FRAMES[1]),
        (276, b"\x81\0" + bytes(18) + FRAMES[1][14:]),
    ):
        for size in range(len(frame) + 1):
            walk(pcap([(T0, frame[:size])])[24:], 16, link_type)


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(
    damaged([FILES[0][24:]]),
    damaged([PACKETS]),
    damaged([b"".join(map(ring_entry, FRAMES))]),
    st.sampled_from([1, 113, 276]),
)
def damaged_records(pcap_records, pcapng_blocks, ring, link_type):
    walk(pcap_records, 16, link_type)
    walk(pcapng_blocks, 0, link_type)
    block = exact_block(ring)
    assert_inside(first_frames(block, walk_ring_block(block, 0, 0, len(ring), 9)))


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(content=damaged(FILES))
def damaged_files(path, content):
    path.write_bytes(content)
    try:
        capture = CaptureFile(path)
    except InputError:
        return
    with capture:
        for block in capture.blocks(2):
            assert_inside(block._replace(data=block.data[: len(content)]))


if __name__ == "__main__":
    bounds_checks_are_on()
    every_cut_frame()
    damaged_records()
    with tempfile.TemporaryDirectory() as folder:
        damaged_files(Path(folder, "capture"))

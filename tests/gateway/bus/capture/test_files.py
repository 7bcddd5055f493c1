import gzip
import json
import shutil
import struct
import subprocess
import tracemalloc
from pathlib import Path

import pytest

from gateway.bus.capture.files import CaptureFile, is_capture
from gateway.bus.frames import ETHERTYPE_GOOSE, ETHERTYPE_SV, UNKNOWN
from gateway.runtime.errors import InputError
from tests.support.bus.wire import (
    DESTINATION,
    HSR,
    MS,
    T0,
    ethernet,
    ng_block,
    ng_interface,
    ng_packet,
    ng_section,
    pcap,
    rows,
    vlan,
)

FRAMES = [(T0 + n * MS, ethernet(bytes([n]) * (40 + n))) for n in range(5)]
ROWS = [(frame[14:], ETHERTYPE_SV, DESTINATION, UNKNOWN, time_ns) for time_ns, frame in FRAMES]
FRAME = FRAMES[0][1]


def pcapng(frames, order="<"):
    return ng_section(order) + ng_interface(order) + b"".join(ng_packet(t // 1000, f, order) for t, f in frames)


@pytest.fixture
def read(tmp_path):
    def read(content, max_frames=4096):
        path = tmp_path / "capture"
        path.write_bytes(content)
        with CaptureFile(path) as capture:
            found = [row for block in capture.blocks(max_frames) for row in rows(block)]
            assert capture.position_bytes == capture.size_bytes == len(content)
        assert is_capture(path)
        return found, capture

    return read


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("magic", [0xA1B2C3D4, 0xA1B23C4D, 0xA1B2CD34, None])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_every_format_reads_alike(read, order, magic, pack):
    found, capture = read(pack(pcap(FRAMES, order, magic) if magic else pcapng(FRAMES, order)), max_frames=2)
    assert (found, capture.frames, capture.warnings) == (ROWS, 5, [])


@pytest.mark.parametrize(
    ("tags", "number"),
    [(b"", UNKNOWN), (vlan(0), 0), (vlan(9, 0x88A8) + vlan(4095), 4095), (HSR, UNKNOWN), (vlan(7) + HSR, 7)],
)
@pytest.mark.parametrize("link_type", [1, 113, 276])
def test_link_layers(read, tags, number, link_type):
    payload = b"payload" + b"\0\1\xa0\x40\x88\xfb"  # a PRP trailer stays
    frames = [ethernet(payload, ethertype, tags) for ethertype in (0x0800, ETHERTYPE_GOOSE)]
    wrap = {1: lambda f: f, 113: lambda f: bytes(14) + f[12:], 276: lambda f: f[12:14] + bytes(18) + f[14:]}[link_type]
    found, capture = read(pcap([(T0, wrap(frame)) for frame in frames], link_type=link_type))
    assert found == [(payload, ETHERTYPE_GOOSE, DESTINATION if link_type == 1 else UNKNOWN, number, T0)]
    assert capture.frames == 2


def test_sections_and_interfaces_keep_their_own_order_and_time_scale(read):
    found, capture = read(
        ng_section()
        + ng_interface(resolution=9)
        + ng_interface(link_type=105)
        + ng_packet(T0 + 1, FRAME)
        + ng_packet(0, FRAME, interface=1)
        + ng_block(0xBAD, bytes(3 << 20))
        + ng_interface(resolution=0x80 | 10, offset_s=T0 // 10**9)
        + ng_packet(1024 + 512, FRAME, interface=2)
        + ng_section(">")
        + ng_interface(">", resolution=12, offset_s=T0 // 10**9)
        + ng_packet(10**19 + 7000, FRAME, ">")
        + ng_block(3, struct.pack(">I", len(FRAME)) + FRAME, ">")
    )
    assert [row[4] - T0 for row in found] == [1, 1500 * MS, 10**16 + 7, 10**16 + 7]
    assert {row[0] for row in found} == {FRAME[14:]}
    assert "link type 105" in capture.warnings[0]
    assert "no time stamp" in capture.warnings[1]


@pytest.mark.parametrize("build", [pcap, pcapng])
def test_a_bad_tail_keeps_all_before_it(read, build):
    sound, whole = build(FRAMES[:4]), build(FRAMES)
    cut = [whole[:size] for size in range(len(sound) + 1, len(whole))]
    for content in [*cut, sound + bytes(500), sound + b"\xff" * 500]:
        found, capture = read(content)
        assert found == ROWS[:4]
        assert [text.split(",")[0] for text in capture.warnings] == [f"At byte {len(sound)}"]


def test_a_cut_gzip_file_keeps_all_before_the_cut(read):
    found, capture = read(gzip.compress(pcap(FRAMES), compresslevel=0)[:-20])
    assert found == ROWS[:4]
    assert "reading failed" in capture.warnings[0]


def test_a_short_snapshot_length_is_named(read):
    _, capture = read(ng_section() + ng_interface() + ng_packet(0, FRAME, original=200))
    assert "snapshot length cut 1" in capture.warnings[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "empty"), (b"lines: []", "no pcap"), (pcap([])[:9], "ends in"), (pcap([], link_type=105), "link type 105")],
)
def test_unusable_files_are_refused(read, content, cause):
    with pytest.raises(InputError, match=f"capture: .*{cause}"):
        read(content)


def test_what_is_no_file_is_no_capture(tmp_path):
    for path in (tmp_path, tmp_path / "absent"):
        assert not is_capture(path)
        with pytest.raises(InputError, match="cannot be read"):
            CaptureFile(path)
    assert not is_capture(Path(__file__))


def test_memory_does_not_grow_with_the_file(read, tmp_path):
    read(pcap(FRAMES))  # compiles
    path = tmp_path / "long"
    path.write_bytes(pcap([]) + pcap(FRAMES)[24:] * 60_000)
    tracemalloc.start()
    with CaptureFile(path) as capture:
        total = sum(int(block.length.sum()) for block in capture.blocks())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (total, capture.warnings) == (210 * 60_000, [])
    assert peak < 2 << 20 < capture.size_bytes / 10


@pytest.mark.skipif(not shutil.which("editcap"), reason="editcap is not installed")
@pytest.mark.parametrize("kind", ["pcapng", "nsecpcap", "modpcap"])
def test_files_that_wireshark_writes(read, kind):
    written = subprocess.run(["editcap", "-F", kind, "-", "-"], input=pcap(FRAMES), capture_output=True, check=True)
    assert read(written.stdout)[0] == ROWS


def test_real_captures_hold_what_tshark_counted(shared):
    for name, truth in json.loads((shared / "data/expected.json").read_text())["captures"].items():
        with CaptureFile(shared / "data" / name) as capture:
            kinds = [kind for block in capture.blocks() for kind in block.ethertype.tolist()]
        assert (capture.frames, capture.warnings) == (truth["frames"], [])
        assert (kinds.count(ETHERTYPE_SV), kinds.count(ETHERTYPE_GOOSE)) == (truth["sv_frames"], truth["goose_frames"])


GRE = {
    "ERSPAN I": bytes.fromhex("000088be"),
    "ERSPAN II": bytes.fromhex("100088be 00000007 10010001 00000000"),
    "ERSPAN III": bytes.fromhex("100022eb 00000007 20010001 00000000 00000000"),
    "ERSPAN III with a sub-header": bytes.fromhex("100022eb 00000007 20010001 00000000 00000001") + bytes(8),
    "Ethernet with a key": bytes.fromhex("20006558 00000009"),
}


def mirrored(frame, gre, version):
    inside = gre + frame
    if version == 4:
        header = struct.pack(">BBHHHBBH8x", 0x45, 0, 20 + len(inside), 0, 0x4000, 64, 47, 0)
    else:
        header = struct.pack(">IHBB32x", 6 << 28, len(inside), 47, 64)
    return ethernet(header + inside, 0x0800 if version == 4 else 0x86DD, vlan(99))


@pytest.mark.parametrize("version", [4, 6])
@pytest.mark.parametrize("kind", GRE)
def test_a_remote_mirrors_frames_read_like_local_ones(read, kind, version):
    assert read(pcap([(time_ns, mirrored(frame, GRE[kind], version)) for time_ns, frame in FRAMES]))[0] == ROWS
    whole = mirrored(FRAME, GRE[kind], version)
    cuts = [(T0, whole[:size]) for size in range(1, len(whole) - len(FRAME) + 14)]
    assert read(pcap(cuts))[0] == []


@pytest.mark.skipif(not shutil.which("tshark"), reason="needs tshark")
def test_tshark_finds_sampled_values_in_the_mirrored_frames(tmp_path):
    path = tmp_path / "mirror.pcap"
    path.write_bytes(pcap([(T0, mirrored(FRAME, gre, version)) for gre in GRE.values() for version in (4, 6)]))
    command = ["tshark", "-r", path, "-T", "fields", "-e", "eth.type"]
    found = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert [each.rpartition(",")[2] for each in found] == ["0x88ba"] * 2 * len(GRE)

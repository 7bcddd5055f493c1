import json
import math
import shutil
import struct
import subprocess

import numpy as np
import pytest

from gateway.bus.capture.files import CaptureFile
from gateway.bus.sv.receiver import SvReceiver
from gateway.cli.inspect import inspect
from gateway.runtime.errors import InputError
from tests.support.bus.sv_frames import SECOND, asdu, payload

SV_CAPTURES = ["sv_4000hz_abb_rex640.pcapng", "sv_4800hz_2asdu_3streams.pcapng", "sv_4800hz_vlan.pcap"]


def inspected(path, capsys):
    inspect(path, json=True)
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("name", [*SV_CAPTURES, "goose_lab_station_bus.pcap", "goose_linux_cooked_vlan.pcapng"])
def test_real_captures_read_as_expected(shared, capsys, name):
    known = json.loads((shared / "data/expected.json").read_text())["captures"][f"captures/{name}"]
    seen = inspected(shared / "data/captures" / name, capsys)
    assert seen["frames"] == known["frames"]
    streams = {stream["sv_id"]: stream for stream in seen["sv_streams"]}
    assert len(streams) == len(known["sv_streams"])
    for truth in known["sv_streams"]:
        stream = streams[truth["svID"]]
        assert all(stream[key] == truth[key] for key in ("samples", "channels", "frames", "asdus_per_frame", "vlan_id"))
        assert (stream["rate_hz"], stream["gaps"]) == (truth["smpCnt_max"] + 1, len(truth["discontinuities"]))
        assert stream["rms_counts"] == pytest.approx(truth["rms_raw"], abs=0.06)
    sound = [stream for stream in known["goose_streams"] if not stream["tshark_malformed_frames"]]
    for reference in {stream["gocbRef"] for stream in sound}:
        frames = sum(stream["frames"] for stream in seen["goose_streams"] if stream["gocb_ref"] == reference)
        assert frames == sum(stream["frames"] for stream in sound if stream["gocbRef"] == reference)


def test_the_abb_capture_measures_what_was_injected(shared, capsys):
    (stream,) = inspected(shared / "data/captures" / SV_CAPTURES[0], capsys)["sv_streams"]
    assert stream["current_a"] == pytest.approx(500, rel=0.01)
    assert stream["phase_voltage_kv"] == pytest.approx(400, rel=0.01)
    assert stream["frequency_hz"] == pytest.approx(50, abs=0.01)


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
def test_every_sample_is_as_tshark_reads_it(shared):
    path = shared / "data/captures" / SV_CAPTURES[2]
    command = ["tshark", "-r", path, "-o", "sv.decode_data_as_phsmeas:TRUE", "-T", "fields", "-E", "separator=,"]
    text = subprocess.check_output([*command, "-e", "sv.smpCnt", "-e", "sv.meas_value"], text=True)
    receiver = SvReceiver([], None, survey=True)
    with CaptureFile(path) as capture:
        ours = [
            np.column_stack([rows.number % 4800, rows.values[:, :8]])
            for block in capture.blocks()
            for rows in receiver.receive(block)
        ]
    assert np.array_equal(np.vstack(ours), np.loadtxt(text.splitlines(), delimiter=",", dtype=np.int64))


def write_capture(path, count, sv_id="MU1"):
    """100 A and 230 kV at 49.7 Hz, with every 50th sample wild and marked invalid."""
    records = [struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)]
    for index in range(count):
        phases = [math.sqrt(2) * math.cos(2 * math.pi * (49.7 * index / 4000 - phase / 3)) for phase in range(3)]
        values = [round(rms * part) for rms in (100_000, 23_000_000 / math.sqrt(3)) for part in (*phases, 0)]
        wild = index % 50 == 49
        sample = asdu(index % 4000, [2**30] * 8 if wild else values, sv_id=sv_id, quality=[int(wild)] * 8)
        frame = bytes.fromhex("010ccd040001 020000000001 88ba") + payload([sample])
        records.append(struct.pack("<IIII", SECOND + index // 4000, index % 4000 * 250, len(frame), len(frame)) + frame)
    path.write_bytes(b"".join(records))
    return path


def test_measurements_leave_out_bad_samples(tmp_path, capsys):
    (stream,) = inspected(write_capture(tmp_path / "file", 4400), capsys)["sv_streams"]
    assert (stream["current_a"], stream["line_voltage_kv"]) == pytest.approx((100, 230), rel=1e-3)
    assert stream["frequency_hz"] == pytest.approx(49.7, abs=0.005)
    assert stream["bad_samples"] == 88


def test_two_frames_are_counted_though_they_cannot_be_timed(tmp_path, capsys):
    seen = inspected(write_capture(tmp_path / "file", 2), capsys)
    assert [(s["samples"], s["rate_hz"], s["frequency_hz"]) for s in seen["sv_streams"]] == [(2, 0, None)]
    assert seen["warnings"] == ["The rate of MU1 cannot be told from its frames."]


def test_tables_keep_a_name_as_text(tmp_path, capsys):
    inspect(write_capture(tmp_path / "file", 2000, "[red]\x1b[2J"), json=False)
    shown = capsys.readouterr().out
    assert all(text in shown for text in ("[red]", "100.0 A", "230.0 kV", "49.70 Hz"))
    assert "\x1b" not in shown


@pytest.mark.parametrize(("content", "cause"), [(None, "no such file"), (b"", "empty"), (b"hello", "pcap")])
def test_other_files_are_refused(tmp_path, content, cause):
    path = tmp_path / "x.pcap"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=rf"x\.pcap: .*{cause}"):
        inspect(path, json=False)

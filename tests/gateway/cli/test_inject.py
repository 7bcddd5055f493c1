"""`inject --pcap`, read back by tshark and by the capture reader."""

import os
import shutil
import subprocess
import threading
from datetime import datetime

import numpy as np
import pytest

from gateway.bus.capture.files import CaptureFile
from gateway.bus.sv.receiver import SvReceiver
from gateway.cli.inject import inject
from gateway.config.grid import StreamConfig
from gateway.runtime.errors import InputError
from gateway.testset.demo.script import write_grid


@pytest.fixture
def written(tmp_path):
    def write(**options):
        inject(write_grid(tmp_path), "North-L1", pcap=tmp_path / "shot.pcap", **options)
        return tmp_path / "shot.pcap"

    return write


def samples_of(path):
    receiver = SvReceiver([StreamConfig(sv_id="NORTH_MU0101", rate_hz=4000)], 50, test_mode=True)
    with CaptureFile(path) as capture:
        parts = [(r.number.copy(), r.values.copy()) for block in capture.blocks() for r in receiver.receive(block)]
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


def test_the_fault_is_where_and_as_long_as_stated(written, capsys):
    numbers, values = samples_of(written(kind="bg", position_percent=40, fault_ms=80, pre_fault_ms=300))
    began_s = datetime.fromisoformat(capsys.readouterr().out.split()[-1].rstrip(".")).timestamp()
    heavy_s = numbers[np.abs(values[:, 1]) > 1e6] / 4000 - began_s
    assert 0 < heavy_s[0] < 0.002
    assert 0.075 < heavy_s[-1] < 0.095
    assert numbers[0] / 4000 - began_s == pytest.approx(-0.3, abs=0.007)
    assert set(np.diff(numbers)) == {1}


@pytest.mark.skipif(not shutil.which("tshark"), reason="needs tshark")
def test_tshark_sees_the_simulation_bit_and_counts_from_the_utc_second(written):
    fields = [f"-e{name}" for name in ("frame.time_epoch", "sv.smpCnt", "sv.reserve1")]
    command = ["tshark", "-r", written(kind="AG", position_percent=40), "-Tfields", *fields]
    rows = [line.split() for line in subprocess.check_output(command, text=True).splitlines()]
    assert {row[2] for row in rows} == {"0x8000"}
    assert all(round((float(at) - 0.0004) * 4000) % 4000 == int(count) for at, count, _ in rows)


def test_a_record_is_played_after_repeats_of_its_first_cycle(written, tmp_path):
    names = [("I" + phase, phase, "A") for phase in "ABC"] + [("V" + phase, phase, "kV") for phase in "ABC"]
    channels = [
        f"{n},{name},{phase},,{unit},0.1,0,0,-99999,99999,1,1,P" for n, (name, phase, unit) in enumerate(names, 1)
    ]
    stamp = "01/02/2020,10:00:00.000000"
    lines = ["S,R,1999", "6,6A,0D", *channels, "50", "1", "2000,400", stamp, stamp, "ASCII", "1"]
    (tmp_path / "r.cfg").write_text("\n".join(lines) + "\n")
    counts = np.rint(3000 * np.cos(np.pi * np.arange(400)[:, None] / 20 - 2 * np.pi * np.arange(6) / 3)).astype(int)
    counts[200:, 0] *= 5
    (tmp_path / "r.dat").write_text(
        "".join(f"{n + 1},{500 * n},{','.join(map(str, r))}\n" for n, r in enumerate(counts))
    )
    numbers, values = samples_of(written(record=tmp_path / "r.cfg", pre_fault_ms=200))
    wave = 300_000 * np.cos(np.pi * (numbers % 80) / 40)
    assert values[:1150, 0] == pytest.approx(wave[:1150], abs=600)
    assert values[-300:, 0] == pytest.approx(5 * wave[-300:], abs=3000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "XG", "position_percent": 5}, "--type must be one of"),
        ({"kind": "AG", "position_percent": float("nan")}, "--position-percent must be from -20 to 250"),
        ({"kind": "AG"}, "give --type and --position-percent"),
    ],
)
def test_bad_options_are_named(written, options, message):
    with pytest.raises(InputError, match=message):
        written(**options)


def test_a_pipe_hands_over_frames_before_it_ends(written, tmp_path):
    data = written(kind="AG", position_percent=40).read_bytes()
    os.mkfifo(tmp_path / "pipe")
    received, waited = threading.Event(), []

    def write():
        with (tmp_path / "pipe").open("wb", buffering=0) as pipe:
            pipe.write(data[:3])
            pipe.write(data[3:1000])
            waited.append(received.wait(60))
            pipe.write(data[1000:])

    threading.Thread(target=write, daemon=True).start()
    with CaptureFile(tmp_path / "pipe") as piped, CaptureFile(tmp_path / "shot.pcap") as whole:
        for _ in piped.blocks():
            received.set()
        list(whole.blocks())
    assert (waited, piped.frames, piped.warnings) == ([True], whole.frames, [])

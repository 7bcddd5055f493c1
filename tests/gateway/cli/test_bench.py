import json

import pytest

from gateway.cli.main import main
from gateway.testset.capacity import Capacity


def test_capacity_counts_frames_and_faults():
    # 4800 × 0.5 µs + 96 ms / 60 is 0.4 % of a core for each bay.
    assert Capacity(40, frame_us=0.5, fault_ms=95.9, first_report_ms=1, peak_memory_mb=1).bays == 100


def test_bench_prints_json(capsys):
    with pytest.raises(SystemExit) as exit_:
        main(["bench", "--bays", "2", "--json"])
    found = json.loads(capsys.readouterr().out)
    assert (exit_.value.code, found["bays_measured"]) == (0, 2)
    assert found["fault_ms"] > found["first_report_ms"] > 0
    assert found["peak_memory_mb"] > found["anonymous_memory_mb"] > 10

"""What is doubted or left out stands in the result, and a mistaken binding gives no distance."""

import json
import subprocess
import sys
from dataclasses import replace

import pytest

from analytics.fault_types import FaultType
from analytics.simulation import Fault, Scenario, Switching, simulate
from gateway.api import InputError, analyze
from gateway.records.comtrade.writer import write_record
from tests.support.grids import steady, two_lines, write_grid

NAMED = two_lines(north={"records": [{"device": "R1"}]}, south={"records": [{"device": "R2"}]})


def record(path, waveform, device):
    return write_record(path, waveform, (), station="", device=device, frequency_hz=50, trigger_ns=waveform.start_ns)


@pytest.fixture
def ends(tmp_path):
    run = simulate(NAMED.network(), Scenario((Fault(FaultType.AG, "L1", 30, 2, 0.2),), 0.4))
    devices = {"North": "R1", "South": "R2"}
    return [record(tmp_path / end, run.waveform("L1", end, 4000), device) for end, device in devices.items()]


def test_ends_that_are_mixed_up_are_refused(tmp_path, ends):
    grid = write_grid(NAMED, tmp_path / "grid.yaml")
    assert analyze(grid, zip("NS", ends, strict=True)).faults[0].distance_km == pytest.approx(30, abs=0.2)
    with pytest.raises(InputError, match="bound to 'S', but the grid file gives its recorder to 'N'"):
        analyze(grid, zip("SN", ends, strict=True))


def test_a_bay_that_names_no_recorder_takes_another_stations_with_a_warning(tmp_path, ends):
    grid = write_grid(two_lines(north={"records": [{"device": "R1"}]}), tmp_path / "grid.yaml")
    assert any("mixed up" in warning for warning in analyze(grid, [("S", ends[0])]).warnings)


def test_one_record_cannot_be_both_ends(tmp_path, ends):
    with pytest.raises(InputError, match="'S' would get the same samples as 'N'"):
        analyze(write_grid(two_lines(), tmp_path / "grid.yaml"), [("N", ends[0]), ("S", ends[0])])


@pytest.mark.parametrize(
    ("cut", "cause"),
    [(slice(720, None), "too little"), (slice(790, None), "was not analysed"), (slice(760, 860), "too few")],
)
def test_a_fault_that_cannot_be_analysed_is_not_passed_over(tmp_path, cut, cause):
    opening = tuple(Switching("L1", end, 0.28) for end in ("North", "South"))
    run = simulate(NAMED.network(), Scenario((Fault(FaultType.BG, "L1", 30, 2, 0.2),), 0.5, switchings=opening))
    whole = run.waveform("L1", "North", 4000)
    cfg = record(tmp_path / "late", replace(whole, samples=whole.samples[:, cut]), "R1")
    found = analyze(write_grid(NAMED, tmp_path / "grid.yaml"), [cfg])
    assert not any(fault.HasField("distance_km") for fault in found.faults)
    assert any(cause in warning for warning in found.warnings)
    assert any(cause in note for note in found.reports[0].notes)


def run_analyze(folder, grid, *options):
    cfg = record(folder / "quiet", steady(4000, 50, 0.3), "R1")
    arguments = "analyze", "--grid", write_grid(grid, folder / "grid.yaml"), *options, f"N={cfg}"
    command = [sys.executable, "-m", "gateway.cli.main", *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_no_faults_is_said_plainly_only_without_doubts(tmp_path):
    assert run_analyze(tmp_path, NAMED) == "No faults.\n"
    doubtful = two_lines(line={"z1_ohm_per_km": {"r": 0.006, "x": 0.06}})
    table = run_analyze(tmp_path, doubtful, "--report", tmp_path / "report.html")
    document = json.loads(run_analyze(tmp_path, doubtful, "--json"))
    for result in (" ".join(table.split()), (tmp_path / "report.html").read_text()):
        assert "No fault was found, but see the warnings" in result
        assert "secondary ohms" in result
    assert "secondary ohms" in document["warnings"][0]

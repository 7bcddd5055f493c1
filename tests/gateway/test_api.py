"""The public Python API, and the manual's example of it."""

import subprocess
import sys

import pytest

from analytics.fault_types import FaultType
from analytics.simulation import Fault, Scenario
from gateway.api import InputError, analyze
from gateway.config.reader import read_grid
from gateway.testset.demo.script import write_grid
from gateway.testset.player import play
from tests.support.paths import ROOT

EXAMPLE = ROOT / "docs/examples/locate_in_files.py"


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    folder = tmp_path_factory.mktemp("played")
    scenario = Scenario((Fault(FaultType.AG, "L1", 40, 5, time_s=0.3),), duration_s=0.7)
    grid = write_grid(folder)
    return grid, play(read_grid(grid), scenario, folder).captures


def test_the_example_prints_the_fault_and_nothing_else(played):
    grid, captures = played
    done = subprocess.run([sys.executable, EXAMPLE, grid, *captures.values()], capture_output=True, text=True)
    (line,) = done.stdout.splitlines()
    assert line.startswith("L1: ")
    assert line.endswith(" km from North")
    assert float(line.split()[1]) == pytest.approx(40, abs=0.5)


def test_a_bound_and_damaged_file_gives_results_and_warnings_in_silence(played, tmp_path, capfd):
    grid, captures = played
    cut = tmp_path / "cut.pcap"
    cut.write_bytes(captures["North"].read_bytes()[:-9])
    analysis = analyze(str(grid), [("North-L1", str(cut))])
    assert [fault.line for fault in analysis.faults] == ["L1"]
    assert [check.bay for check in analysis.relay_checks] == [report.bay for report in analysis.reports] == ["North-L1"]
    assert [warning for warning in analysis.warnings if warning.startswith(f"{cut}: ")]
    assert capfd.readouterr() == ("", "")


def test_unusable_input_names_the_file(played):
    with pytest.raises(InputError, match=r"absent\.pcap"):
        analyze(played[0], "absent.pcap")

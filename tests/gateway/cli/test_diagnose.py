import io
import json

import pytest

from gateway.cli.main import main
from tests.support.paths import ROOT

GRID = str(ROOT / "configs" / "switchgear.yaml")
STUCK = "T1 was faulted.\nTripped but did not interrupt: Q2.\n"


@pytest.fixture
def run(capsys, monkeypatch):
    monkeypatch.setattr("gateway.runtime.logs.configure_logging", lambda: None)

    def run(*arguments, given=b""):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(given)))
        with pytest.raises(SystemExit) as caught:
            main(["diagnose", "--grid", GRID, *arguments])
        return caught.value.code, *capsys.readouterr()

    return run


def test_names_as_arguments(run):
    assert run("87T", "Q3", "North-L1/zone2", "North-L1") == (0, STUCK, "")


@pytest.mark.parametrize(
    "given",
    [
        b"Alarms: 87t, north-l1/zone2\r\nOpen breakers: Q3 and North-L1.\r\n",
        "# night shift\n- 87T\n- Q3\n\n\u201cNorth-L1/zone2\u201d;North-L1\n".encode("utf-16"),
        b"healthy:\n  south  400\n  L1\nalarms:87T\tNorth-L1/zone2\nQ3 North-L1",
    ],
)
def test_lists_as_people_type_them(run, given):
    assert run(given=given) == (0, STUCK, "")


def test_a_silent_station_gives_a_tie(run):
    result = json.loads(run("--json", "North-L1/zone2", "North-L1", "silent:", "South")[1])
    assert (result["faulted_sections"], result["silent_stations"]) == ([], ["South"])
    assert result["possible_sections"] == ["L1", "South 110", "South 400", "T1"]


def test_every_unknown_name_is_refused_with_its_near_miss(run):
    status, _, error = run(given=b"87T\nNorth-L1/zon2\nsilent: Suoth")
    assert status == 2
    assert "input:2: no protection function or breaker is named 'North-L1/zon2'; did you mean 'North-L1/zone2'" in error
    assert "input:3: no station is named 'Suoth'; did you mean 'South'?" in error

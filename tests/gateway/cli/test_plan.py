import json

import pytest

from gateway.cli.main import main

GRID = """
frequency_hz: 50
voltage_kv: 400
lines:
- {name: AB, from: A, to: B, length_km: 50, z1_ohm_per_km: {r: 0.03, x: 0.3}, z0_ohm_per_km: {r: 0.2, x: 1}}
- {name: BC, from: B, to: "[red]C, 2", length_km: 30, z1_ohm_per_km: {r: 0.03, x: 0.3}, z0_ohm_per_km: {r: 0.2, x: 1}}
stations:
- {name: A, bays: [{name: A1, line: AB, wave_recorder: {station: A, device: TW}}]}
- {name: B, bays: [{name: B1, line: AB, sampled_values: [{sv_id: B1, rate_hz: 96000}]}]}
"""


@pytest.fixture
def run(tmp_path, capsys):
    (path := tmp_path / "grid.yaml").write_text(GRID)

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as ended:
            main(["plan", "--grid", str(path), *arguments])
        assert ended.value.code == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run


def test_the_given_set_comes_from_the_grid_file(run):
    sets = json.loads(run("--json"))["placements"]
    stretch = {"line": "BC", "from_km": 0, "to_km": 30, "cause": "one_end", "confused_with": ["B"]}
    assert sets["given"] == {"stations": ["A", "B"], "unlocatable": [stretch]}
    assert sets["optimised"]["stations"] == sets["published_rules"]["stations"] == ["A", "[red]C, 2"]
    assert len(json.loads(run("--json", "--keep"))["placements"]["optimised"]["stations"]) == 3


def test_a_junction_holds_no_recorder(run, tmp_path):
    tap = "- {name: BT, from: B, to: T, length_km: 20, z1_ohm_per_km: {r: 0.03, x: 0.3}, z0_ohm_per_km: {r: 0.2, x: 1}}"
    (tmp_path / "grid.yaml").write_text(f"{GRID.partition('stations:')[0]}{tap}\njunctions: [B]")
    assert "'B' is a junction" in run("--recorders", "A,B", status=2)
    sets = json.loads(run("--json"))["placements"]
    assert sets["optimised"]["stations"] == sets["published_rules"]["stations"] == ["A", "[red]C, 2", "T"]


def test_tables_keep_names_as_text(run):
    assert "looks like a fault at B" in run()
    printed = run("--recorders", 'A, "[red]C, 2"', "--survive-loss")
    assert "The given set locates faults on every line." in printed
    assert "two recorders at each: A, [red]C, 2." in printed


def test_a_range_too_short_for_any_line_is_shown(run):
    assert "reaches no recorder" in run("--range-km", "5")


@pytest.mark.parametrize("arguments", [("--recorders", "A,Z"), ("--range-km", "nan"), ("--time-limit", "-1")])
def test_bad_options_are_refused(run, arguments):
    assert arguments[0] in run(*arguments, status=2)

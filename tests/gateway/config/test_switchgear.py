import pytest

from gateway.config.reader import read_grid
from gateway.config.switchgear.protection import protection_of
from gateway.runtime.errors import InputError
from tests.support.paths import ROOT

CONFIGS = ROOT / "configs"


def test_lines_alone_imply_buses_and_breakers():
    grid = read_grid(CONFIGS / "grid.yaml")
    topology = protection_of(grid).topology
    assert topology.breakers["South-L2"].between == ("South", "L2")
    assert len(topology.breakers) == 2 * len(grid.lines)
    assert protection_of(grid) is protection_of(grid)


def test_given_switchgear_replaces_what_is_implied():
    protection = protection_of(read_grid(CONFIGS / "switchgear.yaml"))
    assert set(protection.topology.breakers) == {"North-L1", "Q1", "Q2", "Q3"}
    assert protection.topology.functions["South-L1/zone1"].breakers == ("Q1",)
    assert protection.topology.functions["87B"].breakers == ("Q1", "Q2")
    assert protection.bays["South-T1"].dc_alarms == {"South": "dc"}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("protects: T1", "protects: t1", "protects: no bus, line or transformer is named 't1'; did you mean 'T1'?"),
        ("[South 110, T1]", "[T1]", "between: must name two different sections"),
        ("signal: diff", "signal: dif", "has no signal named 'dif'; did you mean 'diff'?"),
        (", signal: diff", "", "signal: is required with 'bay'"),
        ("name: Q3", "name: Q2", "the name 'Q2' is already used on line"),
        ("protects: T1", "protects: T1, breakers: [Q1]", "no breaker named 'Q1' borders 'T1'"),
        ("[T1]", "[T1, T2]", "no breaker borders 'T2'"),
        ("# no line: GOOSE only", "\n        sampled_values: {sv_id: X}", "line: is required in a bay that has"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, cause):
    path = tmp_path / "grid.yaml"
    path.write_text((CONFIGS / "switchgear.yaml").read_text().replace(old, new))
    with pytest.raises(InputError, match=r"grid\.yaml:\d+: ") as caught:
        read_grid(path)
    assert cause in str(caught.value)


NORTH = "  - name: North\n"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[North Q1, North Q2]", "[North Q1, North Q1]", "'North Q1' is named twice"),
        ("[North Q1, North Q2]", "[A, B, C]", "at most 2 items"),
        ("name: South-L1,", "name: South-L1, breakers: [North Q1],", "the name 'North Q1' is already used"),
        (NORTH, NORTH + "    buses: [A, B]\n", "several buses; say under its 'breakers' what 'North Q1' lies between"),
        (NORTH, NORTH + "    breakers: {name: North Q1, between: [North, L2]}\n", "does not border 'L1'"),
        (NORTH, NORTH + "    breakers: {name: Q, between: [L3 Mill, L3 South]}\n", "a junction has no breaker"),
        (NORTH, NORTH + "    breakers: {name: Q, between: [L3 Mill, Creek Tap]}\n", "is named 'Creek Tap'"),
    ],
)
def test_mistakes_with_two_breakers_and_tees_are_named(tmp_path, old, new, cause):
    path = tmp_path / "grid.yaml"
    path.write_text((CONFIGS / "as-built.yaml").read_text().replace(old, new))
    with pytest.raises(InputError, match=r"grid\.yaml:\d+: ") as caught:
        read_grid(path)
    assert cause in str(caught.value)

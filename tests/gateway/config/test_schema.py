import json

import pytest
import yaml
from jsonschema import Draft202012Validator

from gateway.config.reader import read_grid
from gateway.config.schema import grid_schema
from gateway.runtime.errors import InputError
from tests.support.paths import ROOT

SCHEMA = json.loads((ROOT / "configs/grid.schema.json").read_text())
CAMPAIGNS = ("tee", "breaker-and-a-half", "untransposed-stated", "shunt-reactors")
MINIMAL = (ROOT / "configs/minimal.yaml").read_text()


def faults(text):
    return [error.message for error in Draft202012Validator(SCHEMA).iter_errors(yaml.load(text, yaml.CSafeLoader))]


def test_the_committed_schema_is_current():
    Draft202012Validator.check_schema(SCHEMA)
    assert grid_schema() == SCHEMA, "run `make schema`"


@pytest.mark.parametrize("name", ["minimal", "grid", "switchgear", "as-built"])
def test_the_examples_validate_and_read(name):
    path = ROOT / f"configs/{name}.yaml"
    assert not faults(path.read_text())
    assert read_grid(path).lines[0].name == "L1"


def test_the_shared_grids_validate(shared):
    paths = [*shared.glob("cases/*/grid.yaml"), *(shared / f"campaigns/{name}/grid.yaml" for name in CAMPAIGNS)]
    assert paths
    assert {path: found for path in paths if (found := faults(path.read_text()))} == {}


@pytest.mark.parametrize("slip", [("length_km", "lenght_km"), ("80", "-80"), ("sv_id", "svid"), ("from:", "#")])
def test_the_schema_refuses_a_slip(slip):
    assert faults(MINIMAL.replace(*slip))


def test_a_placeholder_of_import_scl_is_named(tmp_path):
    (tmp_path / "draft.yaml").write_text(MINIMAL.replace("length_km: 80", "length_km: FILL_IN"))
    with pytest.raises(
        InputError, match=r"draft.yaml:10: lines\[0\].length_km: is still FILL_IN: `bayward import-scl`"
    ):
        read_grid(tmp_path / "draft.yaml")

"""A program written against a release keeps working."""

import subprocess
import sysconfig
from pathlib import Path

import pytest

from gateway.config.reader import read_grid
from gateway.config.schema import grid_schema
from tests.promises import breaks, declared, scenes
from tests.promises.trees import TODAY
from tests.support.paths import ROOT


@pytest.fixture(scope="module")
def surface(release):
    return scenes.read_json(release / "surface.json")


@pytest.fixture(scope="module")
def upgraded(release, tmp_path_factory):
    with scenes.upgraded(TODAY, scenes.unpack(release, tmp_path_factory.mktemp("upgraded") / "release")) as scene:
        yield scene


def shape_breaks(frozen, shape_now):
    return [f"{asked}: {each}" for asked, shape in frozen.items() for each in breaks.in_shape(shape, shape_now(asked))]


def test_commands_keep_their_options_and_arguments(surface):
    assert list(breaks.in_commands(surface["commands"], declared.commands())) == []


def test_the_python_api_keeps_its_names_and_signatures(surface):
    assert list(breaks.in_python(surface["python"], declared.python_api())) == []


def test_buf_finds_no_breaking_change(release):
    command = [Path(sysconfig.get_path("scripts")) / "buf", "breaking", "--against", release / "protos.binpb"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_grid_schema_accepts_all_that_it_did(release):
    assert list(breaks.in_schema(scenes.read_json(release / "grid.schema.json"), grid_schema())) == []


@pytest.mark.parametrize("name", ["grid.yaml", "example.yaml", "minimal.yaml", "switchgear.yaml"])
def test_grid_files_pass_the_checks_that_no_schema_states(release, name):
    assert read_grid(release / "inputs" / name).lines


def test_commands_keep_their_json(release, surface, upgraded):
    def shape_now(line):
        return scenes.command_shape(TODAY, line, release / "inputs", **upgraded.names)

    assert shape_breaks(surface["json"], shape_now) == []


def test_consoles_keep_their_routes(surface, upgraded):
    assert shape_breaks(surface["routes"], upgraded.route_shape) == []


@pytest.mark.parametrize("service", ["gateway", "locator"])
def test_metrics_keep_their_types_and_labels(surface, upgraded, service):
    assert list(breaks.in_metrics(surface["metrics"][service], scenes.series_of(upgraded.consoles[service]))) == []


def test_json_and_metrics_that_need_a_live_bus(release, surface, tmp_path):
    shapes, series = scenes.on_a_bus(TODAY, release / "inputs", tmp_path, surface["bus_json"])
    assert shape_breaks(surface["bus_json"], shapes.get) + list(breaks.in_metrics(surface["bus_metrics"], series)) == []

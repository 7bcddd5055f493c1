"""The test set on tees, other voltages, A-C-B and two-breaker bays."""

import numpy as np
import pytest

from analytics.fault_types import FaultType
from analytics.network import Rotation
from analytics.simulation import Fault, Scenario
from gateway.api import analyze
from gateway.config.grid import Grid
from gateway.runtime.errors import InputError
from gateway.testset.bench import run_bench
from gateway.testset.commissioning.plan import read_plan
from gateway.testset.commissioning.shots import Target
from gateway.testset.devices.ethernet import PLAIN_LINK
from gateway.testset.devices.protection import USUAL_PROTECTION
from gateway.testset.devices.streams import carried
from gateway.testset.live_relay import LiveRelay
from gateway.testset.player import play
from gateway.testset.sending import bay_frames
from tests.support.grids import CONSTANTS, bay, two_lines

TIE = {"sv_id": "TIE", "adds": True}


def first_ms(run, name, signal="trip"):
    edges = run.traces[name][signal].edges
    return (edges[0].time_ns - run.truth[0].inception_ns) / 1e6 if edges else None


def tee(relay):
    """Legs from N, S and T to J, and a line on from T."""
    lines = [{"name": f"L{end}", "from": end, "to": "J", "length_km": 40} | CONSTANTS for end in "NST"]
    lines.append({"name": "On", "from": "T", "to": "U", "length_km": 60} | CONSTANTS)
    stations = [{"name": end, "bays": [bay(end, f"L{end}", relay=relay)]} for end in "NST"]
    keys = {"frequency_hz": 50, "voltage_kv": 400, "junctions": ["J"]}
    return Grid.model_validate(keys | {"lines": lines, "stations": stations})


def test_the_usual_relays_clear_a_tee():
    run = run_bench(tee(None), Scenario((Fault(FaultType.BG, "LT", 4, 1),), 0.6))
    assert first_ms(run, "T") < 30
    assert 300 < first_ms(run, "N") < 340
    assert 300 < first_ms(run, "S") < 340
    assert run.truth[0].extinction_ns


@pytest.mark.parametrize(("line", "trips"), [("LT", True), ("On", False)])
def test_an_overreaching_scheme_waits_for_every_terminal_of_a_tee(line, trips):
    zones = [{"reach_percent": 75}, {"reach_percent": 225, "delay_ms": 300}]
    grid = tee({"zones": zones, "scheme": "permissive_overreach"})
    run = run_bench(grid, Scenario((Fault(FaultType.AB, line, 2),), 0.2))
    assert first_ms(run, "N", "send")
    assert first_ms(run, "S", "send")
    assert [first_ms(run, name) is not None for name in "NST"] == [trips] * 3


@pytest.mark.parametrize(("kind", "mirrored"), [("BG", "CG"), ("AB", "CA"), ("ABG", "CAG"), ("ABC", "ABC")])
def test_relays_trip_on_acb_as_on_abc(kind, mirrored):
    def trips_ms(fault_type, rotation):
        fault = Fault(FaultType(fault_type), "L1", 50, 2, 0.06)
        run = run_bench(two_lines(), Scenario((fault,), 0.15, rotation=rotation))
        return [first_ms(run, name) for name in "NS"]

    assert max(trips_ms(kind, Rotation.ACB)) < 35
    assert trips_ms(kind, Rotation.ACB) == pytest.approx(trips_ms(mirrored, None), abs=0.3)


@pytest.mark.parametrize("name", "NS")
def test_shots_have_the_lines_voltage_and_reactors_and_the_grids_rotation(name, tmp_path):
    line = {"voltage_kv": 132, "shunt_reactors": [{"station": "South", "mvar": 5}]}
    grid = two_lines(line=line).model_copy(update={"rotation": "ACB"})
    volts = Target(grid, name).load[3:] @ np.exp(-2j * np.pi * np.arange(80) / 80) * np.sqrt(2) / 80
    assert np.abs(volts) == pytest.approx(132e3 / np.sqrt(3), rel=0.03)
    assert np.angle(volts[1] / volts[0], deg=True) == pytest.approx(120)
    shots = ", ".join(f"{{type: {kind}, position_percent: {at}}}" for kind in ("BG", "CA") for at in (50, 105, -10))
    (tmp_path / "plan.yaml").write_text(f"bay: {name}\nshots: [{shots}]")
    assert [shot.expected.zones for shot in read_plan(tmp_path / "plan.yaml", grid).shots] == [(1,), (2,), ()] * 2


def test_a_shot_on_a_tee_is_placed_along_the_way_to_the_nearest_terminal():
    burst = Target(tee(None), "S").fault(FaultType.BC, 75, 0, 90, 0.4)
    phasors = burst.samples[:, 1600:1680] @ np.exp(-2j * np.pi * np.arange(80) / 80)
    assert (phasors[4] - phasors[5]) / (phasors[1] - phasors[2]) == pytest.approx(60 * (0.028 + 0.305j), rel=0.01)


def test_a_fault_is_located_from_a_capture_of_two_breakers(tmp_path):
    grid = two_lines(north={"sampled_values": [{"sv_id": "BUS"}, TIE]})
    played = play(grid, Scenario((Fault(FaultType.AG, "L1", 47, 10, 0.3),), 0.5), tmp_path)
    (tmp_path / "grid.yaml").write_text(grid.model_dump_json(by_alias=True, exclude_unset=True))
    (fault,) = analyze(tmp_path / "grid.yaml", played.captures.values()).faults
    assert fault.distance_km == pytest.approx(47, abs=0.2)


@pytest.mark.parametrize("tie_first", [False, True])
def test_two_bays_share_their_tie_breaker(tie_first):
    tie = TIE | {"amperes_per_count": -0.001, "adds": not tie_first}
    other = [tie, {"sv_id": "BUS2", "adds": tie_first}]
    grid = two_lines(north={"sampled_values": [{"sv_id": "BUS1"}, TIE]}, south={"sampled_values": other})
    lines = run_bench(grid, Scenario((Fault(FaultType.AG, "L1", 47),), 0.15), protection=None).waveforms
    sent = {stream.sv_id: each.samples[:3] for stream, each in carried((grid.bay(n)[1], lines[n]) for n in "NS")}
    assert sent["BUS1"] + sent["TIE"] == pytest.approx(lines["N"].samples[:3])
    assert sent["BUS2"] - sent["TIE"] == pytest.approx(lines["S"].samples[:3])
    assert min(np.ptp(each) for each in sent.values()) > 1000


def test_a_shot_is_divided_between_two_breakers():
    target = Target(two_lines(north={"sampled_values": [{"sv_id": "BUS"}, TIE]}), "N")
    frames = bay_frames(target, 0, target.load[:, :1], PLAIN_LINK)
    milliamperes = [int.from_bytes(frame.data[-64:-60], signed=True) for frame in frames]
    assert sum(milliamperes) == pytest.approx(1e3 * target.load[0, 0], abs=1)
    with pytest.raises(InputError, match="reads one stream"):
        LiveRelay(target, USUAL_PROTECTION)

"""Each wiring error, injected into frames, from the gateway's health to the locator's."""

import time
from dataclasses import replace

import numpy as np
import pytest

from analytics.network import Rotation
from analytics.simulation import Instruments, Scenario, Switching, simulate
from analytics.wiring.bay import check_bay
from gateway.bus.capture.files import CaptureFile
from gateway.edge.pipeline.health import take_health
from gateway.edge.pipeline.station import Pipeline
from gateway.locator.service.conditions import describe_bays
from gateway.locator.store.queries import Heard
from gateway.testset.devices.merging_unit import sv_frames
from gateway.testset.devices.pcap import write_pcap
from tests.support.grids import tee, two_lines

GRID = two_lines()
NOISY = Instruments(noise_a=2, noise_v=200, ratio_errors_percent=(0.5, -0.4, 0.2, 0.3, -0.5, 0), bus_voltage=True)
STRAIGHT = [0, 1, 2, 3, 4, 5]


@pytest.fixture(scope="module")
def loaded():
    return simulate(GRID.network(), Scenario(start_s=0.7, duration_s=0.6, frequency_hz=50.07, step_ns=50_000))


def problems(simulation, tmp_path, order=STRAIGHT, gains=1, grid=GRID, unheard="", **flaws):
    """By bay. The wiring and the flaws are South's."""
    heard = {}
    for station in (station for station in grid.stations if station.name != unheard):
        south = station.name == "South"
        waveform = simulation.waveform(
            station.bays[0].line, station.name, 4000, replace(NOISY, **flaws) if south else NOISY
        )
        if south:
            waveform = replace(waveform, samples=waveform.samples[order] * np.reshape(gains, (-1, 1)))
        write_pcap(tmp_path / "bus.pcap", sv_frames(station.bays[0].sampled_values[0], waveform))
        pipeline = Pipeline(grid, [station.bays[0].model_copy(update={"goose": (), "relay": None})], print)
        with CaptureFile(tmp_path / "bus.pcap") as capture:
            for block in capture.blocks():
                pipeline.receive(block)
        heard[station.name] = Heard("", time.time_ns(), take_health(pipeline))
    bays = describe_bays(grid.stations, heard, time.time_ns(), grid).bays
    return {bay.bay: list(bay.problems) for bay in bays if bay.station in heard}


def test_sound_wiring_has_no_finding(loaded, tmp_path):
    assert problems(loaded, tmp_path) == {"N": [], "S": []}


def test_an_open_end_has_no_finding(tmp_path):
    scenario = Scenario(start_s=0.7, duration_s=0.6, switchings=(Switching("L1", "South", 0),), step_ns=50_000)
    assert problems(simulate(GRID.network(), scenario), tmp_path) == {"N": [], "S": []}


@pytest.mark.parametrize(
    ("order", "gains", "finding"),
    [
        (STRAIGHT, [1, -1, 1, 1, 1, 1], "Reversed polarity: the current of phase B"),
        (STRAIGHT, [1, 1, 1, -1, 1, 1], "Reversed polarity: the voltage of phase A"),
        ([0, 2, 1, 3, 4, 5], 1, "Swapped phases: two currents are crossed, most likely B and C"),
        ([0, 1, 2, 4, 3, 5], 1, "Swapped phases: two voltages are crossed, most likely A and B"),
        (STRAIGHT, [1, 1, 0, 1, 1, 1], "Missing phase: there is no current in phase C"),
        (STRAIGHT, [1, 1, 1, 1, 0, 1], "Missing phase: there is no voltage in phase B"),
        (STRAIGHT, [1, 1, 1, 0, 0, 0], "Missing phase: current flows, but there is no voltage"),
        (STRAIGHT, [1, 1, 1] + [3**0.5] * 3, "out by a factor of about √3"),
        (STRAIGHT, [1, 1, 1] + [1e-3] * 3, "out by a factor of about 1000"),
        (STRAIGHT, [0.5, 1, 1, 1, 1, 1], "Implausible ratio: the current of phase A"),
        (STRAIGHT, [100] * 3 + [1] * 3, "more than a line carries"),
        ([0, 0, 2, 3, 4, 5], 1, "Two inputs may be wired to the same phase"),
    ],
)
def test_an_error_within_a_bay_is_named_there(loaded, tmp_path, order, gains, finding):
    found = problems(loaded, tmp_path, order, gains)
    assert not found["N"]
    assert len(found["S"]) == 1
    assert finding in found["S"][0]


@pytest.mark.parametrize(
    ("keys", "finding"),
    [
        ({"gains": [-1] * 3 + [1] * 3}, "One end has reversed polarity"),
        ({"gains": [1.25] * 3 + [1] * 3}, "Check the ratios"),
        ({"order": [1, 2, 0, 3, 4, 5]}, "currents are on the wrong phases"),
        ({"order": [1, 2, 0, 4, 5, 3]}, "the phases are named differently"),
        ({"order": [0, 2, 1, 3, 5, 4]}, "Wrong rotation"),
        ({"clock_error_ns": 400_000}, "clocks disagree"),
    ],
)
def test_an_error_between_the_ends_is_named_at_both(loaded, tmp_path, keys, finding):
    for found in problems(loaded, tmp_path, **keys).values():
        assert len(found) == 1
        assert finding in found[0]


REACTOR = {"voltage_kv": 230, "shunt_reactors": [{"station": "East", "mvar": 20}]}
TEE = tee(({"voltage_kv": 230}, {"voltage_kv": 230}, REACTOR))


@pytest.fixture(scope="module")
def loaded_tee():
    """It turns A-C-B, and has a voltage of its own."""
    return simulate(TEE.network(), Scenario(start_s=0.7, duration_s=0.6, step_ns=50_000, rotation=Rotation.ACB))


@pytest.mark.parametrize(
    ("keys", "finding"),
    [
        ({}, None),
        ({"unheard": "East"}, None),
        ({"unheard": "East", "gains": [-1] * 3 + [1] * 3}, None),
        ({"unheard": "East", "order": [0, 2, 1, 3, 5, 4]}, "A-C-B at North, A-B-C at South"),
        ({"gains": [-1] * 3 + [1] * 3}, "if the polarity at South were reversed"),
        ({"gains": [1.5] * 3 + [1] * 3}, "Check the ratios"),
        ({"clock_error_ns": 400_000}, "clocks disagree"),
    ],
)
def test_the_terminals_of_a_tee(loaded_tee, tmp_path, keys, finding):
    for found in problems(loaded_tee, tmp_path, grid=TEE, **keys).values():
        assert [finding in each for each in found] == ([True] if finding else [])


@pytest.mark.parametrize(
    ("order", "stated", "finding"),
    [
        ([0, 2, 1, 3, 5, 4], None, None),
        ([0, 2, 1, 3, 5, 4], Rotation.ACB, None),
        ([0, 2, 1, 3, 5, 4], Rotation.ABC, "currents and voltages turn A-C-B, but the grid file states A-B-C"),
        (STRAIGHT, Rotation.ACB, "turn A-B-C, but the grid file states A-C-B"),
        ([0, 1, 2, 3, 5, 4], Rotation.ACB, "two currents are crossed, most likely B and C."),
        ([0, 1, 2, 3, 5, 4], None, "If the system turns A-C-B, it is the currents."),
    ],
)
def test_a_rotation_is_wrong_only_against_the_grid_file(order, stated, finding):
    phasors = np.outer([480 - 140j, 230e3], np.exp(-2j * np.pi / 3 * np.arange(3))).ravel()
    assert [finding in each for each in check_bay(phasors[order], 230e3, 60, stated)] == ([True] if finding else [])

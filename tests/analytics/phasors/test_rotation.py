"""Exchanging the names of B and C makes an A-C-B system of an A-B-C one, and must change nothing but names."""

from dataclasses import replace

import numpy as np
import pytest

from analytics.detection.settings import Sensitivity
from analytics.disturbance import analyse
from analytics.fault_types import FaultType
from analytics.methods import Methods
from analytics.monitor import Monitor
from analytics.network import Rotation
from analytics.phasors.frames import frames_from
from analytics.simulation import Fault, Instruments, Scenario, Switching, simulate
from analytics.waveform import Edge, Trace
from bayward.v1.common_pb2 import ROTATION_ABC, ROTATION_ACB
from gateway.bus.capture.files import CaptureFile
from gateway.bus.survey.audit import audit
from gateway.bus.survey.expected import expected_by_grid
from gateway.bus.survey.streams import survey_capture
from gateway.config.grid import Grid
from gateway.console.live import live_json
from gateway.edge.pipeline.live_view import BaySnapshot
from gateway.locator.solving.faults import faults_from
from gateway.testset.devices.merging_unit import sv_frames
from gateway.testset.devices.pcap import write_pcap
from gateway.wire.messages import FAULT_TYPES, disturbance_of
from gateway.wire.phasors import decode_readings, encode_frames, encode_readings
from gateway.wire.waves import waves_of
from tests.support.grids import reports_of, steady, two_lines
from tests.support.phasors.class_p import lay, sampled, track, turning

GRID = two_lines()
EXCHANGED = [0, 2, 1, 3, 5, 4]
TYPES = {"AG": "AG", "BG": "CG", "AB": "CA", "BC": "BC", "ABG": "CAG", "BCG": "BCG", "ABC": "ABC"}
TYPES |= {after: before for before, after in TYPES.items()}
CODES = {FAULT_TYPES[FaultType(a)]: FAULT_TYPES[FaultType(b)] for a, b in TYPES.items()} | {0: 0}
NOISY = Instruments(noise_a=2, noise_v=200)
PUBLISHED = dict.fromkeys(("impedance", "waves", "relay"), "published")


def exchanged(waveform):
    return replace(waveform, samples=waveform.samples[EXCHANGED])


def grid_with(**keys):
    return Grid.model_validate(GRID.model_dump(by_alias=True, exclude_unset=True) | keys)


def played(fault, *switchings):
    run = simulate(GRID.network(), Scenario((fault,), 0.25, switchings=switchings, step_ns=50_000))
    return {name[0]: run.waveform("L1", name, 4000, NOISY) for name in ("North", "South")}


def distances(estimates):
    return {(each.method, *each.bays): (each.distance_km, each.uncertainty_km) for each in estimates}


@pytest.mark.parametrize("methods", [{}, PUBLISHED, {"impedance": "dft"}], ids=["default", "published", "dft"])
@pytest.mark.parametrize("kind", FaultType)
def test_exchanging_b_and_c_changes_only_names(kind, methods):
    draw, grid = np.random.default_rng(list(kind.encode())), grid_with(methods=methods)
    fault = Fault(kind, "L1", draw.uniform(10, 140), draw.uniform(0, 10), draw.uniform(0.1, 0.12))
    waveforms = played(fault, Switching("L1", "North", 0.19, poles=kind.phases))
    trip = {"trip": Trace("trip", False, (Edge(waveforms["N"].start_ns + 145_000_000, True),))}
    abc = reports_of(grid, waveforms, {"N": trip})
    acb = reports_of(grid, {bay: exchanged(each) for bay, each in waveforms.items()}, {"N": trip})

    for one, other in zip(abc, acb, strict=True):
        assert (one.rotation, other.rotation) == (ROTATION_ABC, ROTATION_ACB)
        assert (one.onset_ns, one.frequency_hz) == (other.onset_ns, pytest.approx(other.frequency_hz))
        assert [(s.kind, s.direction, CODES[s.fault_type], s.end_ns) for s in one.stages] == [
            (s.kind, s.direction, s.fault_type, s.end_ns) for s in other.stages
        ]
        poles = [set(s.open_poles.translate(str.maketrans("BC", "CB"))) for s in one.stages]
        assert poles == [set(s.open_poles) for s in other.stages]
        values = [disturbance_of(each, 50).phasors.values for each in (one, other)]
        np.testing.assert_allclose(values[0][:, EXCHANGED], values[1], rtol=1e-5)
        waves = waves_of(one.waves), waves_of(other.waves)
        assert waves[1].first == replace(waves[0].first, aerial_a=waves[0].first.aerial_a.conjugate())
        assert CODES[one.waves.fault_type] == other.waves.fault_type
    checks = abc[0].relay_check, acb[0].relay_check
    assert checks[0].detail.expected
    assert (checks[0].verdict, checks[0].detail.expected) == (checks[1].verdict, checks[1].detail.expected)

    for report in acb[:: 2 if methods else 1]:  # as an earlier release sends it
        report.ClearField("rotation")
    (one,), (other,) = faults_from(abc, grid), faults_from(acb, grid)
    assert other.fault_type == CODES[FAULT_TYPES[kind]]
    assert other.distance_km == pytest.approx(fault.distance_km, abs=1.5)
    assert distances(other.estimates) == {
        key: pytest.approx(km, abs=1e-3) for key, km in distances(one.estimates).items()
    }


def test_the_published_rules_give_the_utilitys_names():
    waveform = steady(4000, 50, 0.2, current=0)
    waveform.samples[1, 410:] += 10 * steady(4000, 50, 0.2).samples[1, 410:]
    sensitivity = Sensitivity(50, 230e3, methods=Methods(detection="published"))
    found = [analyse(each, sensitivity, 0).stages[0].label.fault_type for each in (waveform, exchanged(waveform))]
    assert found == ["BG", "CG"]


@pytest.mark.parametrize("voltages", [True, False])
@pytest.mark.parametrize(("kind", "km"), [("ABC", 0.5), ("BCG", 70)])
def test_a_dead_line_shows_its_rotation_once_it_is_closed(kind, km, voltages):
    opened = [Switching("L1", station, 0) for station in ("North", "South")]
    fault = Fault(FaultType(kind), "L1", km, 0.5, 0.01, permanent=True)
    waveform = played(fault, *opened, Switching("L1", "North", 0.1, close=True))["N"]
    waveform.samples[3:] *= 1 if voltages else np.nan
    found = [analyse(each, Sensitivity(50, 230e3), 0) for each in (waveform, exchanged(waveform))]
    assert [each.rotation for each in found] == [Rotation.ABC, Rotation.ACB]
    assert found[1].stages[0].label.fault_type == kind


@pytest.mark.parametrize(
    ("gains", "stated", "expected"),
    [
        ([1, 1, 1, np.nan, np.nan, np.nan], None, "ACB"),
        ([1, 1, 1, 1, 0, 1], None, "ACB"),
        ([1, 1, 1, 1, -1, 1], None, "ACB"),
        ([0, 0, 0, 0, 0, 0], "ACB", "ACB"),
        ([0, 0, 0, 0, 0, 0], None, "ABC"),
        ([1, 1, 1, np.nan, np.nan, np.nan], "ABC", "ABC"),
        ([1, 1, 1, 1, 1, 1], "ABC", "ACB"),
    ],
)
def test_voltages_decide_and_then_the_grid_file_and_then_currents(gains, stated, expected):
    waveform = exchanged(steady(4000, 50.2, 0.2))
    waveform = replace(waveform, samples=waveform.samples * np.reshape(gains, (6, 1)))
    assert analyse(waveform, Sensitivity(50, 230e3, rotation=stated and Rotation(stated)), 0).rotation == expected


def test_a_wave_record_of_two_milliseconds_shows_its_rotation():
    waveform = exchanged(steady(1e6, 50, 0.002))
    assert analyse(waveform, Sensitivity(50, 230e3), waveform.time_ns(500)).rotation is Rotation.ACB


def test_a_contradiction_is_named_and_only_the_fit_compares_ends_that_disagree():
    waveforms = played(Fault(FaultType.AG, "L1", 40, 2))
    grid = grid_with(rotation="ABC")
    reports = reports_of(grid, waveforms | {"S": exchanged(waveforms["S"])})
    assert [any("turn A-C-B" in note for note in report.notes) for report in reports] == [False, True]
    (fitted,) = faults_from(reports, grid)
    assert any("calls A, C, B are A, B, C at the other end" in note for note in fitted.notes)
    assert fitted.distance_km == pytest.approx(40, abs=0.2)
    for report in reports:
        report.ClearField("excerpts")
    (fault,) = faults_from(reports, grid)
    assert any("A-C-B" in note for note in fault.notes)
    assert abs(fault.distance_km - 40) < fault.uncertainty_km


@pytest.mark.parametrize("has_voltages", [True, False])
@pytest.mark.parametrize("variant", ["default", "gdsc", "published"])
def test_live_frames_have_the_same_sequences_and_frequency(variant, has_voltages):
    samples = sampled(turning(0.7), 4000, 50, 1.2, (0.02, 1, 0.05))
    readings = [track(each, 4000, 50, variant, has_voltages=has_voltages) for each in (samples, samples[EXCHANGED])]
    abc, acb = (frames_from(decode_readings(encode_readings("N", each)), 50, 50)[-5:] for each in readings)
    np.testing.assert_allclose(acb["frequency_hz"], 50.7, atol=0.01)
    np.testing.assert_allclose(acb["sequences"], abc["sequences"], rtol=2e-3)
    np.testing.assert_allclose(acb["phases"], abc["phases"][..., EXCHANGED[:3]], rtol=2e-3)
    assert [encode_frames(each)[0].rotation for each in (abc, acb)] == [ROTATION_ABC, ROTATION_ACB]


@pytest.mark.parametrize("variant", ["default", "published"])
def test_a_lone_front_triggers_in_either_rotation(variant):
    samples = steady(4000, 50, 0.4).samples
    samples[3, 1203] += 15e3  # too short for the trigger on changes
    for each in (samples, samples[EXCHANGED]):
        monitor = Monitor([Sensitivity(50, 230e3, methods=Methods(waves=variant))])
        monitor.start(0, 4000, 0)
        lay(monitor, each)
        list(monitor.advance())
        assert monitor.last_trigger(0) == 1203


def test_the_live_view_shows_the_load_as_positive_sequence():
    samples = steady(4000, 50, 0.2).samples[EXCHANGED]
    shown = live_json(BaySnapshot(0, True, 4000, 480, samples[:, 480:], track(samples, 4000, 50), ()), 50)["measured"]
    assert shown["rotation"] == "ACB"
    assert [each["magnitude"] for each in shown["sequences"]] == pytest.approx([0, 500, 0, 0, 230_940, 0], 1e-3, 1)


def test_a_capture_shows_its_rotation_and_is_held_against_the_grid_file(tmp_path):
    station = GRID.stations[0]
    write_pcap(tmp_path / "bus.pcap", sv_frames(station.bays[0].sampled_values[0], exchanged(steady(4000, 50, 0.3))))
    with CaptureFile(tmp_path / "bus.pcap") as capture:
        survey = survey_capture(capture)
    assert survey.sv_streams[0][1].rotation is Rotation.ACB
    found = [audit(expected_by_grid([station], stated), survey)[0].differences for stated in (None, *Rotation)]
    assert found == [[], [("rotation", "ABC", "ACB")], []]

"""Verdicts on a tee, where other terminals lengthen or shorten what a relay sees, and at a weak end."""

import numpy as np
import pytest

from analytics.fault_types import FaultType
from analytics.relay.protected_line import protected_line
from analytics.simulation import Fault, Scenario, Source, Station
from bayward.v1 import fault_pb2
from bayward.v1.relay_pb2 import VERDICT_CORRECT
from gateway.config.grid import Grid
from gateway.edge.pipeline.station import Pipeline
from gateway.locator.solving.relay_checks import check_against
from gateway.testset.bench import run_bench
from gateway.testset.devices.protection import Defect, Protection
from gateway.wire.messages import FAULT_TYPES
from gateway.wire.reports import report_of
from tests.support.grids import CONSTANTS, SIGNALS, reports_of, tee, two_lines
from tests.support.relay.checking import codes

TEE = tee()
Z1_OHM_PER_KM = 0.028 + 0.305j


def changed(grid, zone1_percent=80, lines=()):
    data = grid.model_dump(by_alias=True, exclude_unset=True)
    data["stations"][0]["bays"][0]["relay"]["zones"][0]["reach_percent"] = zone1_percent
    return Grid.model_validate(data | {"lines": [*data["lines"], *lines]})


def checks(real, fault, sources_ka, stated=None, unheard="", seen_times=1.0, cleared=True):
    """By bay, given the fault's true place. North's samples show `seen_times` the impedance."""
    stations = {
        name: Station(Source(ka, angle_deg=-4.0 * n) if ka else None) for n, (name, ka) in enumerate(sources_ka.items())
    }
    scenario = Scenario((fault,), duration_s=0.6, step_ns=50_000, stations=stations)
    run = run_bench(
        real,
        scenario,
        protection={"": None, "S": Protection() if cleared else Protection(defect=Defect.FAILURE_TO_TRIP)},
    )
    run.waveforms["N"].samples[:3] /= seen_times
    waveforms = {bay: each for bay, each in run.waveforms.items() if bay != unheard}
    traces = {bay: {name: run.traces[bay][name] for name in SIGNALS} for bay in waveforms}
    reports = reports_of(stated or real, waveforms, traces)
    located = fault_pb2.Fault(
        line=fault.line,
        fault_type=FAULT_TYPES[fault.fault_type],
        distance_km=fault.distance_km,
        uncertainty_km=0.5,
        resistance_ohm=fault.resistance_ohm,
        method="exact",
        estimates=[{"method": "exact", "bays": list(waveforms)}],
    )
    located.time.FromNanoseconds(run.truth[0].inception_ns)
    plain = [report_of(each, 50) for each in reports]
    return {each.bay: check_against(located, each, stated or real, plain) for each in reports}


def test_a_reach_is_a_share_of_the_way_to_the_nearest_remote_terminal():
    network = TEE.network()
    for name, km in (("N", 100), ("S", 100), ("E", 150)):
        zone = TEE.bay(name)[1].relay.resolve(protected_line(network, network.line(f"L{name}"))).zones[0]
        assert zone.reach_ohm == pytest.approx(0.8 * km * Z1_OHM_PER_KM)
    watched = Pipeline(TEE, [TEE.bay("S")[1]], print).monitor._pickups["reach_ohm"]
    np.testing.assert_allclose(watched, 1.25 * 100 * Z1_OHM_PER_KM)


def test_a_capacitor_on_any_leg_counts():
    network = tee(({}, {}, {"series_capacitors": [{"distance_km": 100, "reactance_ohm": 9}]})).network()
    (bank,) = protected_line(network, network.line("LN")).capacitors
    assert (bank.distance_km, bank.reactance_ohm) == (50, 9)


@pytest.mark.parametrize("unheard", ["", "S"])
def test_infeed_makes_a_sound_relay_underreach(unheard):
    """The fault is 65 km away, and zone 1 is set to 80."""
    found = checks(TEE, Fault(FaultType.BC, "LE", 85, 0.1), {"North": 6, "South": 30, "East": 12}, unheard=unheard)
    assert (found["N"].verdict, found["N"].operated_zone) == (VERDICT_CORRECT, 2)


def test_outfeed_makes_a_sound_relay_overreach():
    """The fault is 97 km away. Part of North's current leaves at East, and comes round to it through South."""
    tie = {"name": "Tie", "from": "East", "to": "South", "length_km": 5} | CONSTANTS
    grid = changed(tee(({}, {}, {"length_km": 61})), lines=[tie])
    found = checks(grid, Fault(FaultType.BC, "LS", 57, 0.1), {"North": 20, "South": 0, "East": 0})
    assert (found["N"].verdict, found["N"].operated_zone) == (VERDICT_CORRECT, 1)


def test_a_weak_end_magnifies_a_small_resistance():
    zone = {"shape": "quadrilateral", "reach_percent": 80, "resistance_ohm": 8}
    grid = two_lines(
        north={"relay": {"ohms": "primary", "zones": [zone, zone | {"reach_percent": 125, "delay_ms": 300}]}}
    )
    found = checks(grid, Fault(FaultType.BC, "L1", 90, 1.5), {"North": 0.7, "South": 40, "East": 40}, cleared=False)
    assert found["N"].verdict == VERDICT_CORRECT
    assert not found["N"].HasField("operate_ms")


@pytest.mark.parametrize(
    ("line", "km", "seen_times", "code"),
    [("LN", 30, 3.3, "underreach"), ("LS", 10, 1.8, "underreach"), ("LS", 57, 0.6, "overreach")],
)
def test_a_wrong_ratio_is_found_on_any_leg(line, km, seen_times, code):
    """The reference relay shares the wrong ratio, so only the located distance shows it."""
    real, sources_ka = changed(TEE, 80 / seen_times), {"North": 30, "South": 12, "East": 1}
    found = checks(real, Fault(FaultType.BC, line, km, 0.05), sources_ka, TEE, seen_times=seen_times)
    assert codes(found["N"]) == [code]
    assert "located at" in found["N"].summary


@pytest.mark.parametrize("seed", range(8))
def test_no_sound_relay_on_a_tee_is_accused(seed):
    draw = np.random.default_rng(seed)
    grid = tee([{"length_km": draw.uniform(10, 120), "voltage_kv": 230} for _ in range(3)])
    leg = grid.network().lines[seed % 3]
    fault = Fault(FaultType(draw.choice(FaultType)), leg.name, draw.uniform(0, leg.length_km), draw.exponential(3))
    sources_ka = {name: np.exp(draw.uniform(0, 3.5)) for name in ("North", "South", "East")}
    found = checks(grid, fault, sources_ka)
    assert {bay: codes(check) for bay, check in found.items()} == {"N": [], "S": [], "E": []}

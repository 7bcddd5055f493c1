"""Waves on a tee. The arrival times come from a shortest-path search that shares no code with the fit."""

from dataclasses import replace

import numpy as np
import pytest

from analytics.detection.classify import Direction
from analytics.detection.settings import Sensitivity
from analytics.disturbance import Disturbance
from analytics.estimate import Estimate
from analytics.impedance.two_ended import Zone
from analytics.location import PowerSystem, locate_faults
from analytics.location.evidence.line import LineEvidence
from analytics.methods import Methods
from analytics.phasors.windows import PhasorRun
from analytics.report import Report
from analytics.waveform import Trace
from analytics.waves.tags import Waves, WaveTag
from analytics.waves.tee import route_km
from tests.support.wide_area.cases import arrivals_of, network_of


def tee_of(*rows):
    network = network_of(rows)
    return replace(network, junctions=frozenset(name for name in network.stations if name.startswith("J")))


LEGS = ("A", "J", 60), ("J", "B", 90), ("T", "J", 40)
TEE = tee_of(*LEGS)
TWO_TAPS = tee_of(("A", "J", 50), ("J", "J2", 30), ("B", "J2", 70), ("J", "T", 25), ("U", "J2", 12))
IN_A_GRID = tee_of(*LEGS, ("A", "X", 70), ("B", "Y", 50), ("T", "Z", 80))
NO_PHASORS = PhasorRun(0, np.zeros(0, np.int64), np.zeros((0, 6), complex))


def reports_of(network, line, km, stations, late_ns=None, behind="", rate_hz=1e6, slowness=None):
    """A wave recorder on each station's first line. At the station `behind`, the front comes from the bus."""
    reports = []
    for arrival in arrivals_of(network, line, km, stations, slowness=slowness):
        station = arrival.station
        own = next(each for each in network.lines if station in (each.from_station, each.to_station))
        time_ns = arrival.time_ns + round((late_ns or {}).get(station, 0))
        direction, step_a = (Direction.REVERSE, -300) if station == behind else (Direction.FORWARD, 300)
        waves = Waves(WaveTag(time_ns, 40, direction=direction, aerial_a=step_a), sustained=True, rate_hz=rate_hz)
        reports.append(
            Report(station, station, station, own.name, Disturbance(time_ns, 60, None, (), NO_PHASORS), waves)
        )
    return reports


def located(network, reports, **options):
    system = PowerSystem(network, dict.fromkeys(network.stations, Sensitivity(60, network.phase_voltage_v)), **options)
    [fault] = locate_faults(reports, system)
    assert locate_faults(reports[::-1], system) == [fault]
    return fault


def miss_km(network, fault, line, km):
    """Along the line, since the answer may lie on a neighbouring leg."""
    if fault.line.name == line:
        return abs(fault.position.distance_km - km)
    tee, leg = network.zone_of(line), network.line(line)
    ends = ((leg.from_station, km), (leg.to_station, leg.length_km - km))
    return min(route_km(tee, fault.line, fault.position.distance_km, end) + rest_km for end, rest_km in ends)


@pytest.mark.parametrize(
    ("network", "stations", "rate_hz", "clock_ns"), [(TEE, "ABT", 1e6, 200), (TWO_TAPS, "ABTU", 96_000, 500)]
)
def test_intervals_hold_the_truth_with_clocks_and_speeds_as_wrong_as_allowed(network, stations, rate_hz, clock_ns):
    rng, shares = np.random.default_rng(1), []
    for _ in range(60):
        leg = network.lines[rng.integers(len(network.lines))]
        km, late_ns = rng.uniform(0, leg.length_km), {each: rng.normal(0, clock_ns) for each in stations}
        slowness = rng.normal(1, 0.0015, len(network.lines))
        fault = located(network, reports_of(network, leg.name, km, stations, late_ns, "", rate_hz, slowness))
        assert fault.position.method == "multi_ended_wave"
        assert fault.position.uncertainty_km < 0.5
        shares.append(miss_km(network, fault, leg.name, km) / fault.position.uncertainty_km)
    assert np.mean(np.array(shares) < 1) > 0.88
    assert 0.15 < np.median(shares) < 0.6


@pytest.mark.parametrize(("line", "km"), [("A-J", 60), ("J-B", 0.03), ("T-J", 39.95)])
def test_a_fault_at_the_junction_is_located_when_every_terminal_recorded(line, km):
    fault = located(TEE, reports_of(TEE, line, km, "ABT"))
    assert miss_km(TEE, fault, line, km) < fault.position.uncertainty_km < 0.25


def test_two_terminals_locate_on_the_route_between_them():
    fault = located(TEE, reports_of(TEE, "J-B", 20, "AB"))
    assert (fault.line.name, fault.position.method, fault.alternatives) == ("J-B", "two_ended_wave", ())
    assert fault.position.distance_km == pytest.approx(20, abs=0.02)


@pytest.mark.parametrize("network", [TEE, IN_A_GRID])
@pytest.mark.parametrize(("line", "km"), [("T-J", 5), ("T-J", 39), ("A-J", 59.9), ("A-J", 59.75)])
def test_two_terminals_that_point_at_the_junction_give_the_whole_branch(network, line, km):
    fault = located(network, reports_of(network, line, km, "AB"))
    assert fault.position is None
    assert "may be at J, or anywhere on T-J as far as T, or beyond" in fault.reason
    assert any(each.line == "T-J" and each.uncertainty_km == pytest.approx(20) for each in fault.alternatives)
    assert fault.line is None or (fault.line.name, network) == ("T-J", TEE)


@pytest.mark.parametrize("variant", ["default", "published"])
def test_no_rule_across_the_network_takes_the_junction_for_the_fault(variant):
    reports = reports_of(IN_A_GRID, "T-J", 10, "ABY")
    assert located(IN_A_GRID, reports, methods=Methods(wide_area=variant)).position is None
    fault = located(IN_A_GRID, reports_of(IN_A_GRID, "J-B", 5, "ABTX"), methods=Methods(wide_area=variant))
    assert (fault.line.name, fault.position.distance_km) == ("J-B", pytest.approx(5, abs=0.05))


def test_a_recorder_beyond_the_unrecorded_terminal_locates_on_its_leg():
    fault = located(IN_A_GRID, reports_of(IN_A_GRID, "T-J", 10, "ABZ"))
    assert (fault.line.name, fault.position.method) == ("T-J", "wide_area_wave")
    assert fault.position.distance_km == pytest.approx(10, abs=0.05)


def test_a_third_terminal_shows_that_a_clock_is_wrong_and_a_fourth_names_it():
    fault = located(TEE, reports_of(TEE, "A-J", 20, "ABT", {"B": 30_000}))
    assert fault.position is None
    assert len(fault.alternatives) >= 3  # any of the three clocks may be the wrong one
    assert "20.00 km from A if B is 30.0 µs late" in fault.reason
    fault = located(TWO_TAPS, reports_of(TWO_TAPS, "A-J", 20, "ABTU", {"B": 30_000}))
    assert fault.position.distance_km == pytest.approx(20, abs=0.05)
    assert fault.bad_clocks == (("B", pytest.approx(30_000, abs=200)),)


@pytest.mark.parametrize("network", [TEE, IN_A_GRID])
@pytest.mark.parametrize("stations", ["AB", "ABT"])
def test_a_front_from_behind_a_terminal_is_put_on_no_leg(network, stations):
    fault = located(network, reports_of(network, "A-J", 0, stations, behind="A"))
    assert (fault.line, fault.position, fault.alternatives) == (None, None, ())
    assert "at A and crossed all of it" in fault.reason


def test_a_leg_whose_breaker_is_open_is_still_live():
    a, b, t, x = sorted(reports_of(IN_A_GRID, "T-J", 10, "ABTX"), key=lambda report: report.bay)
    fault = located(IN_A_GRID, [a, b, x, replace(t, signals=(Trace("breaker_closed", False, ()),))])
    assert (fault.line.name, fault.position) == ("T-J", None)


@pytest.fixture
def weighed_as(monkeypatch):
    """Stands in for the evidence from power frequency: rows of line, distance, half-width and bays."""

    def weighed_as(*rows, certain=True):
        def weigh_lines(by_line, system, memo):
            return [
                LineEvidence(
                    system.network.line(line),
                    [each for name in sorted(by_line) for each in by_line[name] if certain or name == line],
                    Zone.INTERNAL,
                    certain,
                    estimates=[Estimate("multi_ended_fit", km, half_km, tuple(bays))],
                )
                for line, km, half_km, bays in rows
            ]

        monkeypatch.setattr("analytics.location.findings.weigh_lines", weigh_lines)

    return weighed_as


def test_sharper_waves_move_a_fault_across_the_junction(weighed_as):
    weighed_as(("A-J", 59.8, 0.9, "ABT"))
    fault = located(TEE, reports_of(TEE, "J-B", 0.6, "ABT"))
    assert (fault.line.name, fault.position.distance_km) == ("J-B", pytest.approx(0.6, abs=0.01))
    assert fault.position.uncertainty_km < 0.2
    [moved] = [each for each in fault.estimates if each.method == "multi_ended_fit"]
    assert moved.distance_km == pytest.approx(-0.2)
    assert moved.set_aside.startswith("It lies on A-J, 59.80 km from A.")


def test_a_fit_that_the_waves_contradict_widens_the_interval_or_blames_the_clocks(weighed_as):
    weighed_as(("A-J", 58, 1, "ABT"))
    fault = located(TEE, reports_of(TEE, "J-B", 1, "ABT"))
    assert (fault.line.name, fault.position.uncertainty_km) == ("J-B", pytest.approx(4, abs=0.02))
    fault = located(TEE, reports_of(TEE, "J-B", 20, "AB"))
    assert (fault.line.name, fault.position.distance_km) == ("A-J", 58)
    assert any("Check the clocks" in note for note in fault.notes)


@pytest.mark.parametrize(
    ("fit", "km"), [(("T-J", 12, 3, "AB"), 12), (("A-J", 59.9, 1, "ABT"), 59.9), (("A-J", 59.9, 1, "AB"), None)]
)
@pytest.mark.parametrize("truth", [("T-J", 12), ("A-J", 59.75)])
def test_fronts_from_the_junction_leave_only_a_fit_that_knows_the_branch(weighed_as, fit, km, truth):
    weighed_as(fit)
    fault = located(TEE, reports_of(TEE, *truth, "AB"))
    assert (fault.position and fault.position.distance_km) == km
    assert ("anywhere on T-J" in fault.reason) == (km is None)


def test_one_end_names_its_leg_only_short_of_the_junction(weighed_as):
    reports = [replace(each, synchronised=False) for each in reports_of(TEE, "A-J", 30, "AB")]
    weighed_as(("A-J", 30, 5, "A"), ("J-B", 40, 5, "B"), certain=False)
    assert located(TEE, reports).line.name == "A-J"
    weighed_as(("A-J", 58, 5, "A"), ("J-B", 2, 5, "B"), certain=False)
    assert located(TEE, reports).line is None

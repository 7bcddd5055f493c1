from dataclasses import replace
from itertools import islice
from math import hypot

import pytest

from analytics.network import Line, Network, Section
from analytics.wide_area.fit import Arrival, locate_wide_area
from analytics.wide_area.published import locate_first_pair
from tests.support.wide_area.cases import (
    BUDGET,
    EPOCH_NS,
    THESIS,
    arrivals_of,
    mesh_faults,
    network_of,
    score,
    thesis_faults,
    thesis_network,
)

STAR = network_of([("A", "X", 50), ("B", "X", 70), ("X", "Y", 100), ("Y", "C", 60), ("Y", "D", 90), ("Y", "E", 120)])
FIGURE = [Arrival(bus, bus, "", us * 1000, 50e3) for bus, us in THESIS["fig_3_14_us"].items()]


def locate(network, *fault, **options):
    return locate_wide_area(network, arrivals_of(network, *fault), BUDGET, **options)


def test_the_published_rule_reproduces_figure_3_14():
    fix = locate_first_pair(thesis_network(), FIGURE, BUDGET)
    assert (fix.line, len(fix.support)) == ("8-10", 17)
    on_line = [fix.distance_km, *(each.distance_km for each in fix.support if each.line == "8-10")]
    for printed in (144.5, 144.75, 146.1, 145.295):
        assert min(abs(km - printed) for km in on_line) < 0.01


@pytest.mark.parametrize(("length_km", "samples", "percent"), [(157, 5, 5.43), (208.36, 7, 7.1), (115, 2, 8.38)])
def test_the_published_rule_reproduces_the_outliers(length_km, samples, percent):
    arrivals = [Arrival("A", "A", "", 0, 0), Arrival("B", "B", "", samples * 65_000, 0)]
    fix = locate_first_pair(network_of([("A", "B", length_km)]), arrivals, BUDGET)
    assert abs(fix.distance_km / length_km - 0.25) * 100 == pytest.approx(percent, abs=0.01)


@pytest.mark.parametrize("absent", [(), ("8", "10")])
def test_the_fit_locates_figure_3_14_even_without_the_terminals(absent):
    fix = locate_wide_area(thesis_network(), [each for each in FIGURE if each.bay not in absent], BUDGET)
    assert fix.line == "8-10"
    assert abs(fix.distance_km - 144.5) < fix.uncertainty_km < 10


@pytest.mark.parametrize("corrupt", [False, True])
def test_the_thesis_campaign_gets_no_wrong_line(corrupt):
    tally, _ = score(locate_wide_area, islice(thesis_faults(5, corrupt), 0, None, 3))
    assert tally["wrong line"] == 0
    assert tally["right"] >= 31


def test_intervals_hold_the_truth_when_errors_are_as_budgeted():
    tally, errors = score(locate_wide_area, mesh_faults(150, 7, field=True))
    assert tally["wrong line"] == 0
    assert 0.9 <= tally["covered"] / len(errors) <= 0.995


@pytest.mark.parametrize("offset_ns", [8e3, -8e3, 1e5, -1e5, 5e6, -5e6])
@pytest.mark.parametrize("station", "CDE")
def test_one_bad_clock_of_five_is_named(station, offset_ns):
    fix = locate(STAR, "X-Y", 80, "ABCDE", {station: offset_ns})
    assert (fix.line, fix.distance_km) == ("X-Y", pytest.approx(80, abs=0.05))
    assert fix.bad_clocks == ((station, pytest.approx(offset_ns, abs=200)),)
    assert fix.inception_ns - EPOCH_NS == pytest.approx(0, abs=200)


def test_two_clocks_that_only_check_each_other_leave_two_places():
    fix = locate(STAR, "X-Y", 50, "ABCDE", {"A": 1e5})
    assert (fix.distance_km, fix.bad_clocks) == (None, ())
    assert any(each.line == "X-Y" and abs(each.distance_km - 50) < 0.1 for each in fix.candidates)


def test_a_spur_without_a_recorder_looks_like_its_bus():
    fix = locate(STAR, "Y-E", 50, "ABCD")
    assert (fix.distance_km, fix.ambiguity, fix.station) == (None, "stretch", "Y")


def test_a_fault_at_a_junction_is_given_to_no_line():
    fix = locate(STAR, "X-Y", 100, "ABCDE")
    assert (fix.line, fix.ambiguity, fix.station) == (None, "bus", "Y")


def test_two_arrivals_give_two_ended_location_across_sections():
    sections = (Section(30, 1j, 1j, wave_speed_km_per_s=150e3), Section(60, 1j, 1j, wave_speed_km_per_s=300e3))
    network = Network(50, 400, (Line("L", "A", "B", sections),))
    fix = locate_wide_area(network, [Arrival("a", "A", "L", 250_000, 0), Arrival("b", "B", "L", 150_000, 0)], BUDGET)
    assert fix.distance_km == pytest.approx(45, abs=0.01)
    assert fix.uncertainty_km == pytest.approx(0.15 * hypot(0.4, 0.4, 0.003 * 100), rel=0.1)


def test_parallel_circuits_need_a_direction_or_outside_knowledge():
    network = network_of([("A", "B", 100, 298e3, "one"), ("A", "B", 100, 298e3, "two")])
    arrivals = arrivals_of(network, "two", 30, "AB")
    assert locate_wide_area(network, arrivals, BUDGET).ambiguity == "lines"
    assert locate_wide_area(network, arrivals, BUDGET, only_lines={"two"}).line == "two"
    assert locate_wide_area(network, arrivals, BUDGET, out_of_service=frozenset({"one"})).line == "two"
    for line in ("one", "two"):
        directed = [replace(each, line=line, from_line=line == "two") for each in arrivals]
        assert locate_wide_area(network, directed, BUDGET).line == "two"


def test_too_few_or_impossible_arrivals_give_no_place():
    assert locate_wide_area(STAR, [], BUDGET) is None
    assert locate(STAR, "X-Y", 50, "A") is None
    assert locate(STAR, "X-Y", 50, "AC", out_of_service=frozenset({"X-Y"})) is None
    assert locate(STAR, "X-Y", 50, "AC", {"A": 5e6}).ambiguity == "contradiction"


@pytest.mark.parametrize("km", [10, 60, 110])
def test_a_spur_is_located_by_its_one_recorder_with_a_caution(km):
    fix = locate(STAR, "Y-E", km, "ABCDE")
    assert fix.distance_km == pytest.approx(km, abs=0.05)
    assert any("checks the clock at E" in note for note in fix.notes)

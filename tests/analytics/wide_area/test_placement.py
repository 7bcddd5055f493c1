from dataclasses import replace
from itertools import combinations

import pytest

from analytics.wide_area.coverage import Stretch, unlocatable
from analytics.wide_area.optimum import place_optimally
from analytics.wide_area.rules import place_by_rules
from tests.support.wide_area.cases import MESH, THESIS, network_of, thesis_network

PUBLISHED = set(map(str, THESIS["published_21"]))
RING = network_of([("A", "B", 90), ("B", "C", 70), ("C", "D", 110), ("D", "E", 60), ("E", "F", 85), ("F", "A", 75)])


@pytest.mark.parametrize("corrected", [False, True])
def test_the_rules_give_the_worked_example(corrected):
    ring = network_of([("A", "C", 1.5), ("A", "D", 0.5), ("B", "C", 1), ("B", "D", 0.5)])
    assert set(place_by_rules(ring, corrected=corrected)) == set("ABC")


def test_the_rules_give_the_published_21_and_the_correction_adds_bus_6():
    assert set(place_by_rules(thesis_network(), corrected=False)) == PUBLISHED
    assert set(place_by_rules(thesis_network(), corrected=True)) == PUBLISHED | {"6"}


def test_the_published_set_is_blind_at_both_ends_of_route_2_3_6_7():
    blind = [each for each in unlocatable(thesis_network(), PUBLISHED) if each.cause == "one_end"]
    assert {(each.line, each.confused_with) for each in blind} == {("2-3", ("2",)), ("6-7", ("7",))}
    assert [each.to_km - each.from_km for each in blind] == pytest.approx([22.9, 22.9], abs=1)


def test_no_recorder_is_placed_at_a_junction():
    rows = [("A", "J", 60), ("J", "B", 90), ("T", "J", 40), ("A", "X", 70), ("X", "B", 95), ("X", "T", 50)]
    network = replace(network_of(rows), junctions=frozenset("J"))
    assert "J" in place_by_rules(network_of(rows), corrected=True)
    assert set(place_by_rules(network, corrected=True)) == set("ABTX")
    assert "J" in place_optimally(network_of(rows), range_km=70).stations
    for options in ({}, {"range_km": 70}, {"survive_loss": True}):
        assert "J" not in place_optimally(network, **options).stations
    tee = replace(network, lines=network.lines[:3])
    assert unlocatable(tee, "AB") == (Stretch("T-J", 0, 40, "one_end", ("J",)),)


def test_ten_recorders_are_the_optimum():
    best = place_optimally(thesis_network())
    assert best.proven_optimal
    assert set(map(int, best.stations)) in [{1, x, 4, 9, 13, 17, 19, 22, 23, 24} for x in (3, 6)]
    assert unlocatable(thesis_network(), best.stations) == ()


@pytest.mark.parametrize("range_km", [None, 200])
def test_the_optimum_matches_an_exhaustive_search(range_km):
    network = network_of((a, b, 60 + 7 * k) for k, (a, b) in enumerate(MESH))
    best = place_optimally(network, range_km=range_km).stations
    assert not unlocatable(network, best, range_km)
    inner = [station for station in network.stations if station not in "LM"]  # the dead ends always need one
    assert all(unlocatable(network, {*fewer, *"LM"}, range_km) for fewer in combinations(inner, len(best) - 3))


def test_a_redundant_set_survives_each_loss():
    best = place_optimally(RING, survive_loss=True)
    assert not best.irreplaceable
    assert not any(unlocatable(RING, set(best.stations) - {lost}) for lost in best.stations)


def test_a_search_cut_short_still_covers_and_says_so():
    best = place_optimally(thesis_network(), keep=["8"], time_limit_s=0)
    assert "8" in best.stations
    assert len(best.stations) == 11 or not best.proven_optimal
    assert not unlocatable(thesis_network(), best.stations)


def test_a_spur_and_an_island_without_recorders():
    network = network_of([("A", "B", 50), ("B", "C", 30), ("X", "Y", 10)])
    assert unlocatable(network, "AB") == (Stretch("B-C", 0, 30, "one_end", ("B",)), Stretch("X-Y", 0, 10, "unseen"))
    assert set(place_optimally(network, survive_loss=True).irreplaceable) == set("ACXY")

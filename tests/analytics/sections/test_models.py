import itertools
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analytics.sections import solver
from analytics.sections.diagnosis import Diagnosis, diagnose
from analytics.sections.programme import Clause, Programme
from tests.support.sections.systems import (
    SEVEN_BUS,
    listed,
    load,
    optima,
    reproduces,
    scores,
    stored_terms,
    topology_of,
)

SEVEN = topology_of(SEVEN_BUS)
ALARMS = st.sets(st.sampled_from(sorted(SEVEN.functions)), max_size=4)
OPENED = st.sets(st.sampled_from(sorted(SEVEN.breakers)), max_size=5)


@pytest.mark.parametrize("case", SEVEN_BUS["cases"])
def test_the_published_cases_reproduce(case):
    result = diagnose(SEVEN, listed(case["alarms"], case["open"]), "published", time_limit_s=60)
    assert optima(result) == {(frozenset(case["sections"]), frozenset(case["dc_failed"]))}
    assert (result.cost, set(result.failed_breakers)) == (case["objective"], set(case["breakers_failed"]))


def test_stored_optima_reproduce(shared):
    for case in load(shared, "cases")["cases"][1::6]:
        assert reproduces(topology_of(load(shared, f"system-{case['system']}"), stored=True), case), case["id"]


@pytest.mark.parametrize("name", ["7bus", "14bus", "39bus"])
def test_the_compiler_gives_the_stored_terms(shared, name):
    system = load(shared, f"system-{name}")
    topology = topology_of(system)
    for function in system["functions"]:
        assert set(topology.terms(function["id"])) == set(stored_terms(function)), function["id"]


@settings(max_examples=10)
@given(ALARMS, OPENED)
def test_the_published_model_agrees_with_exhaustive_search(alarms, opened):
    sections = list(SEVEN.sections)
    faulted = (np.arange(2 ** len(sections))[:, None] >> np.arange(len(sections))) & 1 == 1
    total = faulted.sum(axis=1)
    for station in SEVEN.devices:  # given the faults, each supply is chosen on its own
        alive, dead = 0, 1
        for function in (f for f in SEVEN_BUS["functions"] if f["station"] == station):
            live = [
                sections.index(t.section)
                for t in stored_terms(function)
                if opened.isdisjoint(t.path) or (t.or_absent and alarms.isdisjoint(t.or_absent))
            ]
            expected = faulted[:, live].any(axis=1)
            alive += 1010 * ~expected if function["id"] in alarms else 10 * expected
            dead += 1010 * (function["id"] in alarms)
        total += np.minimum(alive, dead)
    best = {frozenset(itertools.compress(sections, row)) for row in faulted[total == total.min()]}
    result = diagnose(SEVEN, listed(alarms, opened), "published", time_limit_s=60)
    assert (result.cost, {each for each, _ in optima(result)}) == (total.min(), best)


@settings(max_examples=30)
@given(ALARMS, OPENED, OPENED, st.sampled_from(["default", "published"]))
def test_the_shortcuts_change_nothing(alarms, opened, unknown, variant):
    snapshot = listed(alarms, opened, unknown=unknown - opened)
    quick, whole = (diagnose(SEVEN, snapshot, variant, time_limit_s=60, shortcuts=each) for each in (True, False))
    assert vars(quick) | {"ties": ()} == vars(whole) | {"ties": ()}
    assert optima(quick) == optima(whole) or whole.ties[0].truncated


def test_the_plain_case_is_answered_as_highs_does_without_loading_it():
    for section in SEVEN.sections:
        mains = [f.name for f in SEVEN.protecting[section] if f.kind != "zone2"]
        snapshot = listed(mains, dict(SEVEN.borders[section]))
        expected = Diagnosis(4, margin=4, faulted_sections=(section,))
        assert diagnose(SEVEN, snapshot, time_limit_s=0) == diagnose(SEVEN, snapshot, shortcuts=False) == expected
    code = "import sys, gateway.locator.solving.faults; sys.exit('scipy.optimize' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_service_model_on_single_faults(shared):
    assert scores(topology_of(load(shared, "system-14bus")), "default") == {
        "normal": (34, 34),
        "zone1 lost": (30, 30),
        "differential lost": (18, 19),
        "false alarm": (1616, 1617),
        "stuck breaker": (80, 80),
    }


@given(ALARMS, OPENED)
def test_the_service_model_invents_no_dead_supply(alarms, opened):
    assert not diagnose(SEVEN, listed(alarms, opened)).dead_stations


def test_nothing_gives_an_empty_diagnosis_and_strangers_are_named():
    assert diagnose(SEVEN, listed([], [])) == Diagnosis(margin=4)
    result = diagnose(SEVEN, listed(["MP4", "MP5", "X"], ["CB4", "CB5", "Y"]))
    assert (result.faulted_sections, result.unknown_identifiers) == (("L1",), ("X", "Y"))


def test_a_failed_relay_is_excused_by_a_dead_supply():
    evidence = ["MP4", "BP7"], ["CB4", "CB7"]
    result = diagnose(SEVEN, listed(*evidence))
    assert (result.faulted_sections, result.failed_relays, result.failed_breakers) == (("L1",), ("MP5",), ())
    result = diagnose(SEVEN, listed(*evidence, dead={"B"}))
    assert (result.faulted_sections, result.failed_relays, result.dead_stations) == (("L1",), (), ("B",))


def test_a_time_limit_is_flagged_and_nothing_is_certain():
    result = diagnose(SEVEN, listed(["MP4", "MP5"], ["CB4", "CB5"]), time_limit_s=0, shortcuts=False)
    assert (result.proven_optimal, result.faulted_sections, result.false_alarms) == (False, (), ())


def test_a_truncated_tie_keeps_only_what_is_truly_common():
    pairs = [frozenset({f"a{n}", f"b{n}"}) for n in range(6)] + [frozenset({"sure"})]
    programme = Programme({name: 1 for pair in pairs for name in sorted(pair)}, [Clause(p, 0, 5) for p in pairs])
    solution = solver.Highs(60).solve(programme, 1)
    assert (solution.truncated, frozenset.intersection(*solution.optima)) == (True, {"sure"})

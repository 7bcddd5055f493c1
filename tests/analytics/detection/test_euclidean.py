"""The published detector against the thesis's arithmetic and tables."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analytics.detection.classify import Direction, Kind, Label
from analytics.detection.euclidean import distances, levels, window_statistics
from analytics.detection.rules import RULES, Decision, decide, matching_rules
from analytics.disturbance import analyse
from analytics.fault_types import FaultType
from analytics.methods import Methods
from tests.support.detection import thesis
from tests.support.detection.live import euclidean_detections

NO_FLOOR = np.full(6, 1e-6)
PUBLISHED = replace(thesis.SENSITIVITY, methods=Methods(detection="published"))
TRIPLED = np.tile(1000 * np.cos(2 * np.pi * np.arange(48) / 16) * np.where(np.arange(48) < 36, 1, 3), (6, 1))
WORKED = [(36, 387.09, 283.97, 86.83, 0), (37, 1379.78, 283.97, 86.83, 3)]
WORKED += [(38, 988.84, 346.29, 287.75, 2), (39, 726.09, 387.49, 329.39, 0)]


@pytest.mark.parametrize(("n", "step", "mean", "deviation", "level"), WORKED)
def test_the_worked_example_holds_stored_and_in_any_blocks(n, step, mean, deviation, level):
    steps = distances(TRIPLED)
    stored = [values[0, n] for values in (steps, *window_statistics(steps, 16), levels(TRIPLED, 16, NO_FLOOR))]
    assert stored == pytest.approx([step, mean, deviation, level], abs=0.01)
    for hop in range(1, 9):
        found, state = euclidean_detections(TRIPLED, 16, NO_FLOOR, [*range(hop, n + 1, hop), n + 1])
        assert (state["mean"][0], state["deviation"][0]) == pytest.approx((mean, deviation), abs=0.01)
        assert found[:1] == ([37] if n >= 37 else [])


@given(st.integers(0, 1000), st.sampled_from([16, 80]))
def test_live_and_stored_detections_agree_through_gaps(seed, window):
    random = np.random.default_rng(seed)
    samples = random.normal(0, 10, (6, 5 * window)).astype(np.float32).astype(float)
    samples[random.random(samples.shape) < 0.5 / window] = np.nan
    floors = np.full(6, 50.0)
    found, _ = euclidean_detections(samples, window, floors, range(1, 5 * window + 1))
    assert found == np.flatnonzero(levels(samples, window, floors).any(axis=0)).tolist()


def test_nothing_is_differenced_across_a_gap():
    samples = TRIPLED.copy()
    samples[:, 35] = np.nan
    assert decide(samples, 16, NO_FLOOR) is None


def test_the_floor_silences_a_noisy_dead_line():
    noise = np.random.default_rng(0).normal(0, 2, (6, 800))
    assert decide(noise, 80, NO_FLOOR)
    assert decide(noise, 80, thesis.SENSITIVITY.floors) is None


def test_current_patterns_and_peak_agree_with_the_thesis():
    matches = 0
    for name, levels_in_tables_2_to_4 in (("ABC", (3, 3, 3)), ("AB", (3, 3, 0)), ("AG", (3, 0, 0))):
        for share in (0, 0.2, 0.5, 0.8, 1):
            samples = thesis.lumped(name, share, 0.1893, 16).samples
            matches += decide(samples, 16, NO_FLOOR).latched[:3] == levels_in_tables_2_to_4
    assert matches >= 14
    assert np.abs(thesis.lumped("ABC", 0.2, 0.1893, 16).samples[:3]).max() == pytest.approx(19_700, rel=0.03)


def test_the_rules_are_the_published_table(shared):
    with (shared / "methods/data/transient-rules.csv").open() as file:
        rows = list(csv.reader(file))[1:]
    assert [(source, event, " ".join(flags)) for source, event, *flags in rows] == list(RULES)


@pytest.mark.parametrize(
    ("latched", "live", "sources", "label"),
    [
        ((3, 3, 3, 2, 2, 3), (True,) * 3, ["a.1"], Label(Kind.FAULT, FaultType.ABC)),
        ((3, 3, 3, 0, 0, 1), (True,) * 3, ["a.15"], Label(Kind.INRUSH)),
        ((3, 3, 3, 0, 0, 0), (True,) * 3, ["a.17", "a.18"], Label(Kind.LOAD_CHANGE)),
        ((0, 0, 0, 3, 0, 0), (False, True, True), ["a.8"], Label(Kind.POLES_OPEN, open_poles="A")),
        ((0, 0, 1, 1, 1, 0), (True,) * 3, [], Label(Kind.UNKNOWN)),
    ],
)
def test_the_most_specific_rule_wins(latched, live, sources, label):
    decision = Decision(0, 16, latched, live, matching_rules(latched, live))
    assert [rule.source for rule in decision.rules] == sources
    assert (decision.label, decision.ambiguous) == (label, len(sources) > 1)


def test_analysis_takes_onset_and_label_from_the_published_method():
    fault = analyse(thesis.lumped("AG", 0.2, 0.1893, 16), PUBLISHED, 0)
    assert 0 <= fault.onset_ns - 189_300_000 < 2.1e6
    assert fault.stages[0].label == Label(Kind.FAULT, FaultType.AG, Direction.FORWARD)
    grounded = thesis.lumped("ABG", 0.2, 0.1893, 16)  # the rules cannot see ground beside two phases
    assert analyse(grounded, PUBLISHED, 0).stages[0].label.fault_type is FaultType.AB
    assert analyse(grounded, thesis.SENSITIVITY, 0).stages[0].label.fault_type is FaultType.ABG
    assert analyse(thesis.steady(80), PUBLISHED, 0).stages == ()

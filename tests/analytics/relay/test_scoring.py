"""The published scores of Bueno 2021, Tables 12 to 15, and scoring vectors worked from its equations."""

import csv
from math import inf

import pytest

from analytics.relay.scoring import Score, Verdict, band, score_signal

WINDOW = (0.0, 1.0)


def rows(shared, name):
    return list(csv.DictReader((shared / "methods/data" / name).read_text().splitlines()))


def test_the_28_published_scores(shared):
    published = rows(shared, "relay-scores.csv")
    assert len(published) == 28
    for row in published:
        score = Score(*(float(row[key]) for key in ("ds_rise", "ds_fall", "ss")))
        assert score.assessment == pytest.approx(float(row["as_published"]), abs=0.006)


def test_scoring_vectors(shared):
    for row in rows(shared, "relay-scoring-vectors.csv"):
        model, field = (
            [(float(row[f"{side}_on_ms"]) / 1e3, float(row[f"{side}_off_ms"]) / 1e3)] if row[f"{side}_on_ms"] else []
            for side in ("model", "field")
        )
        score = score_signal(model, field, WINDOW)
        wanted = [float(row[key]) for key in ("ds_rise", "ds_fall", "ss", "as")]
        assert [score.rise, score.fall, score.similarity, score.assessment] == pytest.approx(wanted, abs=1e-4)
        assert score.edge_verdicts(int(row["n"]) * 0.01) == (row["verdict_rise"], row["verdict_fall"]), row["case"]


def test_bands_include_their_lower_bounds():
    assert [band(x) for x in (0.8, 0.799, 0.6, 0.599)] == ["correct", "suspect", "suspect", Verdict.INCORRECT]


def test_an_edge_outside_both_traces_is_dropped():
    score = score_signal([(0.1, inf)], [(0.1, inf)], WINDOW)
    assert (score.fall, score.assessment) == (None, pytest.approx(1))


def test_pulses_pair_within_their_shot_and_the_worst_counts():
    first, second = (0.1, 0.16), (0.7, 0.76)
    assert score_signal([first, second], [first, (0.72, 0.78)], WINDOW, 30, [0.6]).rise == pytest.approx(0.7087, 1e-3)
    assert score_signal([first, second], [first], WINDOW, 30, [0.6]).assessment == 0

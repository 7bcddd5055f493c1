"""Verdicts on the test set's relays, whose estimators differ from the reference relay's."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from analytics.fault_types import FaultType
from analytics.simulation import Fault, Instruments, Scenario
from analytics.waveform import Clock, Edge, Trace
from bayward.v1.relay_pb2 import VERDICT_CORRECT, VERDICT_INCORRECT, VERDICT_NOT_ASSESSABLE
from gateway.config.grid import MethodsConfig
from gateway.edge.analysis.reporting import report_on
from gateway.edge.pipeline.recording import FINAL_REVISION, Recording
from gateway.testset.bench import run_bench
from gateway.testset.devices.protection import Defect, Protection
from gateway.wire.transport import MAX_REPORT_BYTES
from tests.support.grids import SIGNALS, two_lines
from tests.support.relay.checking import check_bay, codes

MS = 1_000_000
GRID = two_lines()
ZONES = [{"reach_percent": 80}, {"reach_percent": 125, "delay_ms": 300}]


@cache
def play(km=60, defect=None, kind=FaultType.BG, seconds=0.7, instruments=Instruments(), **fault):  # noqa: B008
    grid = GRID
    if defect is Defect.WRONG_PHASE:
        grid = two_lines(north={"relay": {"zones": ZONES, "single_pole": True}})
    scenario = Scenario((Fault(kind, **{"line": "L1", "distance_km": km, "time_s": 0.1} | fault),), duration_s=seconds)
    run = run_bench(grid, scenario, instruments, {"N": Protection(defect=defect), "S": Protection()})
    traces = {name: run.traces["N"][name] for name in SIGNALS}
    return grid, run.waveforms["N"], traces, run.truth[0].inception_ns


def judged(played, **changes):
    grid, waveform, traces, onset_ns = played
    given = {"grid": grid, "waveform": waveform, "traces": traces.values()} | changes
    return check_bay(name="N", trigger_ns=onset_ns, **given)


def cut(played, after_ms):
    grid, waveform, traces, onset_ns = played
    end_ns = onset_ns + after_ms * MS
    waveform = replace(waveform, samples=waveform.samples[:, : round(waveform.position(end_ns))])
    traces = {n: replace(t, edges=tuple(e for e in t.edges if e.time_ns < end_ns)) for n, t in traces.items()}
    return grid, waveform, traces, onset_ns


@pytest.mark.parametrize("defect", Defect)
def test_each_misoperation_is_named(defect):
    km = {Defect.EARLY_TRIP: 143, Defect.OVERREACH: 143, Defect.UNDERREACH: 90}.get(defect, 60)
    place = {"line": None, "bus": "North", "duration_s": 0.08} if defect is Defect.UNWANTED_TRIP else {}
    check = judged(play(0 if place else km, defect, **place))
    assert (check.verdict, codes(check)) == (VERDICT_INCORRECT, [defect])
    assert " ms" in check.findings[0].text


@pytest.mark.parametrize(("km", "zone"), [(0.1, 1), (60, 1), (145, 2)])
@pytest.mark.parametrize("kind", [FaultType.BG, FaultType.ABC])
def test_a_healthy_relay_is_correct_with_its_times(km, zone, kind):
    played = play(km, kind=kind)
    check, (_, _, traces, onset_ns) = judged(played), played
    trip_ns, open_ns = (traces[name].edges[0].time_ns for name in ("trip", "breaker_closed"))
    assert (check.verdict, check.operated_zone) == (VERDICT_CORRECT, zone)
    assert check.operate_ms == pytest.approx((trip_ns - onset_ns) / MS, abs=2)
    assert check.breaker_ms == pytest.approx((open_ns - trip_ns) / MS, abs=3)


def test_a_close_three_phase_fault_must_trip_by_memory():
    assert codes(judged(play(0.1, Defect.FAILURE_TO_TRIP, FaultType.ABC))) == ["failure_to_trip"]


def test_near_the_edge_either_zone_is_right():
    for km, defect in ((114, Defect.UNDERREACH), (126, Defect.OVERREACH)):
        assert judged(play(km, defect)).verdict == VERDICT_CORRECT


def test_staying_still_is_correct():
    for played in (play(80, line="L2", duration_s=0.08), play(100, resistance_ohm=300)):
        check = judged(played)
        assert (check.verdict, check.HasField("operate_ms")) == (VERDICT_CORRECT, False)


def test_each_shot_is_judged():
    assert judged(play(seconds=1.1, permanent=True)).summary.endswith("2 trips in all.")
    played = play(60, Defect.LATE_TRIP, seconds=1.2, permanent=True)
    trip = played[2]["trip"]
    first_in_time = (replace(trip.edges[0], time_ns=trip.edges[0].time_ns - 70 * MS), *trip.edges[1:])
    check = judged(played, traces=[replace(trip, edges=first_in_time)])
    assert codes(check) == ["slow_breaker", "late_trip"]
    assert "after closing onto the fault" in check.findings[1].text


@pytest.mark.parametrize(
    ("first", "second", "said"),
    [
        ("opens", "sticks", "Q2 still showed closed."),
        ("sticks", None, "Q1 still showed closed."),
        ("opens", None, "Q1 showed open, which leaves Q2."),
        (None, None, "cannot tell whether it was Q1 or Q2, and neither position is known."),
        ("opens", "opens", "cannot tell whether it was Q1 or Q2, and both showed open."),
    ],
)
def test_positions_say_which_of_two_breakers_failed(first, second, said):
    played = play(60, Defect.BREAKER_FAILURE)
    contacts = {"opens": play()[2]["breaker_closed"], "sticks": Trace("", True, ())}
    traces = [trace for name, trace in played[2].items() if name != "breaker_closed"]
    traces += [replace(contacts[does], name=f"breaker_closed_{n}") for n, does in ((1, first), (2, second)) if does]
    check = judged(played, traces=traces, grid=two_lines(north={"breakers": ["Q1", "Q2"]}))
    assert (check.verdict, codes(check)) == (VERDICT_INCORRECT, ["breaker_failure"])
    assert check.findings[0].text.endswith(said)


@pytest.mark.parametrize(("closed_before", "found"), [(False, []), (True, ["breaker_failure"])])
def test_a_second_breaker_may_be_open_already_but_not_stay_closed(closed_before, found):
    *others, closed = play()[2].values()
    traces = [*others, replace(closed, name="breaker_closed_1"), Trace("breaker_closed_2", closed_before, ())]
    check = judged(play(), traces=traces, grid=two_lines(north={"breakers": ["Q1", "Q2"]}))
    assert codes(check) == found
    assert all(finding.text.endswith("Q2 still showed closed.") for finding in check.findings)


def test_voltage_transformers_on_the_bus():
    assert judged(play(instruments=Instruments(bus_voltage=True))).verdict == VERDICT_CORRECT


@pytest.mark.parametrize("km", [60, 145])
def test_nothing_is_held_against_a_relay_before_it_is_due(km):
    for after_ms in (*range(5, 130, 12), *range(290, 420, 12)):
        assert codes(judged(cut(play(km), after_ms))) == []


def test_an_early_revision_waits_unless_the_verdict_is_plain():
    assert judged(cut(play(), 70), revision=1) is None
    assert judged(cut(play(145), 250), revision=2) is None
    assert judged(play(), revision=2).verdict == VERDICT_CORRECT
    assert codes(judged(play(60, Defect.BREAKER_FAILURE), revision=2)) == ["breaker_failure"]


@pytest.mark.parametrize(
    ("after_ms", "count", "verdict"),
    [(10, 1, VERDICT_CORRECT), (10, 40, VERDICT_NOT_ASSESSABLE), (400, 40, VERDICT_CORRECT)],
)
def test_lost_samples(after_ms, count, verdict):
    _, waveform, _, onset_ns = played = play()
    samples, first = waveform.samples.copy(), round(waveform.position(onset_ns + after_ms * MS))
    samples[:, first : first + count] = np.nan
    assert judged(played, waveform=replace(waveform, samples=samples)).verdict == verdict


def test_what_cannot_be_assessed_says_why():
    _, waveform, traces, onset_ns = played = play()

    def shifted(by_ms, clock=Clock.GLOBAL):
        return [
            replace(t, edges=tuple(Edge(e.time_ns + by_ms * MS, e.value, clock) for e in t.edges))
            for t in traces.values()
        ]

    for words, changes in (
        ("samples are not synchronised", {"waveform": replace(waveform, clock=Clock.NONE), "correction_ns": MS}),
        ("is not synchronised", {"traces": shifted(0, Clock.NONE)}),
        ("clock seems", {"traces": shifted(80)}),
        ("clock seems", {"traces": shifted(-60)}),
        ("expired", {"traces": [Trace("trip", False, (Edge(onset_ns - 50 * MS, None),))]}),
        ("no relay settings", {"grid": two_lines(north={"relay": None})}),
        ("trip signal", {"traces": [traces["zone2_start"]]}),
    ):
        check = judged(played, **changes)
        assert (check.verdict, words in check.reason) == (VERDICT_NOT_ASSESSABLE, True), words


def test_unpublished_signals_are_left_out():
    for km, defect in ((60, None), (143, Defect.OVERREACH), (143, Defect.EARLY_TRIP), (90, Defect.UNDERREACH)):
        played = play(km, defect)
        check = judged(played, traces=[played[2]["trip"]])
        assert (codes(check), [score.name for score in check.detail.scores]) == ([defect] if defect else [], ["trip"])


def test_no_relay_no_check():
    assert judged(play(), traces=[]) is None
    assert judged(play(), traces=[play()[2]["breaker_closed"]], grid=two_lines(north={"relay": None})) is None


def test_the_published_variant_grades_by_its_bands():
    grid = GRID.model_copy(update={"methods": MethodsConfig(relay="published")})
    check = judged(play(), grid=grid)
    starts = [score.score for score in check.detail.scores if score.name.endswith("_start")]
    assert check.score == pytest.approx(np.mean(starts))
    assert (check.verdict == VERDICT_CORRECT) == (check.score >= 0.8)
    assert codes(judged(play(60, Defect.LATE_TRIP), grid=grid)) == ["late_trip"]


def test_a_report_holds_the_check_and_fits_though_the_relay_chatters():
    grid, waveform, traces, onset_ns = play()
    report = report_on(Recording(grid.bay("N")[1], onset_ns, FINAL_REVISION, waveform, tuple(traces.values())), grid)
    path = report.relay_check.detail.trajectories[0]
    assert (report.relay_check.report_id, path.loop) == (report.report_id, "BG")
    assert np.median(path.reactance_ohm[-20:]) == pytest.approx(60 * 0.305, rel=0.05)
    edges = tuple(Edge(onset_ns + n * MS // 2, n % 2 == 0) for n in range(1000))
    chatter = tuple(Trace(name, False, edges) for name in traces)
    assert report_on(Recording(grid.bay("N")[1], onset_ns, 3, waveform, chatter), grid).ByteSize() <= MAX_REPORT_BYTES


@pytest.mark.parametrize("line", ["L1", ""])
def test_signals_alone_make_a_report(line):
    grid, waveform, traces, onset_ns = play()
    bay, empty = grid.bay("N")[1].model_copy(update={"line": line}), replace(waveform, samples=np.empty((6, 0)))
    report = report_on(Recording(bay, onset_ns, FINAL_REVISION, empty, tuple(traces.values())), grid)
    assert (report.onset_ns, len(report.signals), len(report.estimates)) == (onset_ns, len(traces), 0)
    assert report.relay_check.verdict == VERDICT_NOT_ASSESSABLE

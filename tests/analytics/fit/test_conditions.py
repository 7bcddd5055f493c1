"""The fit from end to end, on simulated lines as they are built."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analytics.fault_types import FaultType
from analytics.location import Memo
from analytics.location.evidence import excerpts
from analytics.simulation import Fault, Instruments, Scenario, Station, Switching, simulate
from analytics.waveform import NS_PER_S
from bayward.v1.common_pb2 import FAULT_TYPE_BG, FAULT_TYPE_UNSPECIFIED
from gateway.locator.solving.faults import faults_from
from tests.support.grids import faults_of, reports_of, tee, two_lines
from tests.support.random_conditions import CONDITIONS, judge, trial

GRID, TEE = two_lines(), tee()
NOISY = Instruments(noise_a=1, noise_v=150)
# The largest error, in % of the zone, where a quantity or the towers' geometry is missing.
COARSE = dict.fromkeys(("switch-onto-fault", "one-end-alone", "currents-only-at-one-end", "ct-saturation"), 12)
COARSE |= dict.fromkeys(("double-circuit", "both-circuits"), 4)


def recorded(grid, *faults, bays=None, **keys):
    run = simulate(grid.network(), Scenario(faults, **{"duration_s": 0.4} | keys))
    every = {bay.name: (bay.line, station.name) for station in grid.stations for bay in station.bays}
    return {name: run.waveform(*every[name], 4000, NOISY) for name in bays or every}


def on_l1(kind=FaultType.AG, km=52.0, ohm=5.0, time_s=0.2, **keys):
    return Fault(kind, "L1", km, ohm, time_s, **keys)


@pytest.mark.parametrize("condition", CONDITIONS)
def test_each_condition_is_located_and_no_answer_misleads(condition):
    for seed in range(3):
        drawn = trial(condition, seed)
        reports = drawn.reports()
        located, misleading, missed = judge(drawn, faults_from(reports, drawn.grid))
        assert (misleading, missed) == ([], [])
        assert all(error < COARSE.get(condition, 2) for error, _ in located)
        assert max(report.ByteSize() for report in reports) <= 16_000


def scaled(channels, factor):
    def spoil(samples):
        samples[channels] *= factor

    return spoil


def reordered(order):
    def spoil(samples):
        samples[:] = samples[order]

    return spoil


@pytest.mark.parametrize(
    ("spoil", "finding"),
    [
        (scaled(slice(3), 1.25), "The currents of S read 1.25"),
        (scaled(slice(3), 0.2), "The currents of S read 0.20"),
        (scaled(slice(3, 6), 3**0.5), "The voltages of S read 1.73"),
        (scaled(slice(3, 6), -1), "The voltages of S are reversed"),
        (scaled(3, 0), "The voltage of S in phase A is dead"),
        (scaled(1, 0), "The current of S in phase B is dead"),
        (reordered([1, 2, 0, 3, 4, 5]), "The currents that S calls C, A, B are A, B, C"),
        (reordered([1, 2, 0, 4, 5, 3]), "The phases that S calls C, A, B are A, B, C"),
    ],
)
def test_a_mistake_is_named_and_corrected(spoil, finding):
    waveforms = recorded(GRID, on_l1())
    spoil(waveforms["S"].samples)
    (fault,) = faults_of(GRID, waveforms)
    assert [note for note in fault.notes if note.startswith(finding) and note.endswith("allows for this.")]
    assert abs(fault.distance_km - 52) < min(fault.uncertainty_km, 0.8)
    assert all(each.set_aside for each in fault.estimates if each.method != "two_ended_fit")


def test_ratio_errors_within_a_loose_tolerance_stay_inside_the_interval():
    grid, rng, inside = two_lines(line={"uncertainty": {"ratio_percent": 3}}), np.random.default_rng(5), 0
    sound = recorded(grid, on_l1())
    for _ in range(20):
        gains = {name: 1 + rng.normal(0, 0.03 / 1.96, (6, 1)) for name in sound}
        (fault,) = faults_of(
            grid, {name: replace(each, samples=each.samples * gains[name]) for name, each in sound.items()}
        )
        inside += abs(fault.distance_km - 52) < fault.uncertainty_km
    assert inside >= 18


def test_sound_data_get_no_finding():
    (fault,) = faults_of(GRID, recorded(GRID, on_l1()))
    assert (fault.method, list(fault.notes)) == ("two_ended_fit", [])


def test_impedances_a_mile_are_named():
    a_mile = {"z1_ohm_per_km": {"r": 0.045, "x": 0.491}, "z0_ohm_per_km": {"r": 0.338, "x": 1.577}}
    (fault,) = faults_of(two_lines(line=a_mile), recorded(GRID, on_l1()))
    assert "0.62 times the grid file's, as if miles were taken for kilometres" in fault.notes[0]
    assert fault.distance_km == pytest.approx(52, abs=0.4)


def test_a_misfit_that_nothing_explains_widens_the_interval_and_says_so():
    waveforms = recorded(GRID, on_l1())
    (sound,) = faults_of(GRID, waveforms)
    samples = waveforms["S"].samples
    samples[3:5, 820:] += 3e4 * np.sin(np.arange(samples.shape[1] - 820) / 37)
    (fault,) = faults_of(GRID, waveforms)
    assert any("no known mistake explains it" in note for note in fault.notes)
    assert not fault.HasField("distance_km") or abs(fault.distance_km - 52) < fault.uncertainty_km
    assert fault.estimates[0].uncertainty_km > 10 * sound.uncertainty_km


def test_voltages_that_no_line_can_carry_give_no_distance_and_no_type():
    waveforms = recorded(GRID, on_l1(), bays=["N"])
    waveforms["N"].samples[3:, 800:860] *= 100
    (fault,) = faults_of(GRID, waveforms)
    assert (fault.line, fault.fault_type, fault.HasField("distance_km")) == ("", FAULT_TYPE_UNSPECIFIED, False)
    assert "which no line can carry" in fault.reason


def test_half_a_cycle_of_fault_is_located():
    (fault,) = faults_of(GRID, recorded(GRID, on_l1(FaultType.BG, duration_s=0.004, inception_deg=90, ohm=20)))
    assert fault.fault_type == FAULT_TYPE_BG
    assert abs(fault.distance_km - 52) < min(fault.uncertainty_km, 1)


@pytest.mark.parametrize("later_s", [0.03, 0.15])
def test_a_fault_outside_that_spreads_is_timed_where_it_reaches_the_line(later_s):
    outside = Fault(FaultType.AG, "L2", 5, 2, 0.2)
    waveforms = recorded(GRID, outside, on_l1(FaultType.BG, 145, 2, 0.2 + later_s), duration_s=0.5)
    (fault,) = (each for each in faults_of(GRID, waveforms) if each.line)
    assert (fault.line, fault.fault_type) == ("L1", FAULT_TYPE_BG)
    assert fault.distance_km == pytest.approx(145, abs=0.5)
    assert fault.time.nanos == pytest.approx((0.2 + later_s) * 1e9, abs=5e6)


def test_a_reclosing_from_one_end_sharpens_that_ends_answer():
    opening = [Switching("L1", station, 0.26) for station in ("North", "South")]
    again = (Switching("L1", "North", 0.7, close=True), Switching("L1", "North", 0.77))
    fault, keys = on_l1(km=110, ohm=30, permanent=True), {"bays": ["N"], "duration_s": 0.9}
    (once,) = faults_of(GRID, recorded(GRID, fault, switchings=tuple(opening), **keys))
    (twice,) = faults_of(GRID, recorded(GRID, fault, switchings=(*opening, *again), **keys))
    assert abs(twice.distance_km - 110) < twice.uncertainty_km < once.uncertainty_km / 2


def test_closing_on_to_a_sound_line_is_no_fault():
    dead = [Switching("L1", station, 0) for station in ("North", "South")]
    assert not faults_of(GRID, recorded(GRID, switchings=(*dead, Switching("L1", "North", 0.2, close=True))))


@pytest.mark.parametrize("bays", [("N", "S", "E"), ("N", "S")])
@pytest.mark.parametrize(("leg", "km"), [("LN", 12), ("LS", 41), ("LE", 30)])
def test_a_tee_gives_the_leg_with_or_without_a_record_of_its_third_end(leg, km, bays):
    (fault,) = faults_of(TEE, recorded(TEE, Fault(FaultType.BG, leg, km, 3, 0.2), bays=bays))
    assert (fault.line, list(fault.bays)) == (leg, sorted(bays))
    assert abs(fault.distance_km - km) < min(fault.uncertainty_km, 0.3 if len(bays) == 3 else 3)


def test_one_end_of_a_tee_lists_each_leg_beyond_the_junction():
    loads = {name: Station(None, 50) for name in ("South", "East")}
    (fault,) = faults_of(TEE, recorded(TEE, Fault(FaultType.AB, "LS", 20, 1, 0.2), bays=["N"], stations=loads))
    assert (fault.line, fault.HasField("distance_km")) == ("", False)
    places = {place.line: place for place in fault.alternatives}
    assert set(places) == {"LS", "LE"}
    assert abs(places["LS"].distance_km - 20) < places["LS"].uncertainty_km


def test_three_records_whose_clocks_are_minutes_apart_make_one_fault():
    waveforms = recorded(TEE, Fault(FaultType.CG, "LE", 70, 3, 0.2))
    for name, ahead_s in (("S", 212.3456), ("E", -170.0123)):
        waveforms[name] = replace(waveforms[name], start_ns=waveforms[name].start_ns + round(ahead_s * NS_PER_S))
    reports = reports_of(TEE, waveforms)
    for report in reports:
        report.imported = True
    (fault,) = faults_from(reports, TEE)
    assert (fault.line, fault.distance_km) == ("LE", pytest.approx(70, abs=0.4))
    assert any("382.358 s apart" in note for note in fault.notes)


@pytest.mark.parametrize("bare", [["N"], ["N", "S"]])
def test_reports_without_an_excerpt_are_located_by_their_phasors(bare):
    reports = reports_of(GRID, recorded(GRID, on_l1()))
    for report in (each for each in reports if each.bay in bare):
        report.ClearField("excerpts")
    (fault,) = faults_from(reports, GRID)
    assert (fault.method, fault.distance_km) == ("two_ended_impedance", pytest.approx(52, abs=0.2))


def test_a_later_revision_with_the_same_excerpt_is_not_fitted_again(monkeypatch):
    fitted, memo, fit_zone = [], Memo(), excerpts.fit_zone
    monkeypatch.setattr(excerpts, "fit_zone", lambda records: fitted.append(records) or fit_zone(records))
    reports = reports_of(GRID, recorded(GRID, on_l1()))
    first = faults_from(reports, GRID, memo)
    reports[0].revision += 1
    assert faults_from(reports, GRID, memo) == first
    assert len(fitted) == 1


SOUND = []


@settings(max_examples=60)
@given(st.integers(0, 2**32 - 1), st.sampled_from(["noise", "gaps", "scale", "short", "rate", "flat"]))
def test_a_damaged_excerpt_never_stops_the_solver(seed, damage):
    SOUND[:] = SOUND or reports_of(GRID, recorded(GRID, on_l1()))
    rng, reports = np.random.default_rng(seed), [type(each).FromString(each.SerializeToString()) for each in SOUND]
    excerpt = reports[rng.integers(2)].excerpts[0]
    counts = np.frombuffer(excerpt.samples, "<i2").reshape(6, -1).copy()
    some = rng.random(6) < 0.5
    if damage == "noise":
        counts[some] = rng.integers(-32767, 32767, counts[some].shape)
    elif damage == "gaps":
        counts[some, rng.integers(200) : rng.integers(300)] = -32768
    elif damage == "flat":
        counts[some] = 0
    elif damage == "short":
        counts = counts[:, : rng.integers(1, 150)]
    elif damage == "scale":
        excerpt.scales[:] = np.array(excerpt.scales) * np.where(some, 10.0 ** rng.integers(-30, 30), 1)
    else:
        excerpt.sample_rate_hz = rng.uniform(100, 10_000)
    excerpt.samples = counts.tobytes()
    (fault,) = faults_from(reports, GRID)
    assert fault.reason or np.isfinite([fault.distance_km, fault.uncertainty_km]).all()


def from_phasors(waveform, switch_at):
    """Its first cycle's phasors and then its last cycle's, with no transient between, as a test set plays them."""
    turns = np.exp(2j * np.pi * np.arange(len(waveform)) / 80)
    before, during = (waveform.samples[:, part] @ turns[part].conj() / 40 for part in (slice(80), slice(-80, None)))
    phasors = np.where(np.arange(len(waveform)) < switch_at, before[:, None], during[:, None])
    return replace(waveform, samples=(phasors * turns).real)


@pytest.mark.parametrize("switch_at", range(800, 840, 8))
@pytest.mark.parametrize(("bays", "tolerance_km"), [(["N"], 3), (["N", "S"], 0.1)])
def test_a_record_made_from_phasors_is_located_and_blames_no_data(bays, tolerance_km, switch_at):
    waveforms = recorded(GRID, on_l1(FaultType.BG, 30, 2, 0.1), bays=bays)
    (fault,) = faults_of(GRID, {bay: from_phasors(each, switch_at) for bay, each in waveforms.items()})
    assert abs(fault.distance_km - 30) < min(tolerance_km, fault.uncertainty_km)
    assert not any("grid file" in note for note in fault.notes)


def test_one_ends_fit_does_not_overrule_its_phasors(monkeypatch):
    def misled(records, fit_zone=excerpts.fit_zone):
        fit = fit_zone(records)
        return replace(fit, places=(replace(fit.places[0], distance_km=45.0, uncertainty_km=3.0),))

    monkeypatch.setattr(excerpts, "fit_zone", misled)
    (fault,) = faults_of(GRID, recorded(GRID, on_l1(km=30, ohm=1), bays=["N"]))
    assert abs(fault.distance_km - 30) < fault.uncertainty_km
    assert any("against the fit" in note for note in fault.notes)

import csv
import json

import numpy as np
import pytest

from analytics.fault_types import FaultType
from analytics.impedance.sequence_relay import dft_trajectory, loop_distance, relay_distance, sequence_distance
from analytics.impedance.sequence_zones import merit_ratio, relay_zones, trip_sample, zone_entries
from tests.support.phasors.lumped_line import INCEPTION, LINE, Z0, Z1, faulted


def distance(waveform, kind, variant, samples=960):
    start_ns, end_ns = waveform.time_ns(INCEPTION), waveform.time_ns(INCEPTION + samples)
    return relay_distance(waveform, LINE, 60, start_ns, end_ns, kind, variant)


def test_the_three_formulas_match_the_vectors(shared):
    cases = json.loads((shared / "methods/data/gdsc-scdr-vectors.json").read_text())["cases"]
    assert len(cases) == 15
    for case in cases:
        value = {key: complex(*pair) for key, pair in case.items() if isinstance(pair, list)}
        measured = (*(np.array([value[f"{quantity}{n}"] for n in range(3)]) for quantity in "VI"), Z1, Z0)
        assert abs(sequence_distance(*measured) - value["m_eq_3_48"]) < 1e-5
        assert abs(sequence_distance(*measured, value["I1_prefault"]) - value["m_eq_3_41"]) < 1e-5
        assert abs(loop_distance(*measured, FaultType(case["fault"])) - value["m_loop"]) < 1e-5


def test_the_published_entries_give_the_published_figures_of_merit(shared):
    rows = list(csv.DictReader((shared / "methods/data/gdsc-zone-entries.csv").read_text().splitlines()))
    columns = {"zone1": "z1", "zone2": "z2", "line": "zlt", "fault": "zcc"}

    def entries(row, relay):
        return {zone: int(row[f"{column}_{relay}"] or 0) or None for zone, column in columns.items()}

    published = {"FTSF64": 3.62, "FTMA64": 1.5, "FF64": 0.9, "FTSF16": 4.45, "FTMA16": 3.14, "FF16": 1.86}
    for name, ratio in published.items():
        cases = [(entries(row, "gdsc"), entries(row, "dft")) for row in rows if row["set"] == name]
        assert merit_ratio(cases) == pytest.approx(ratio, abs=0.006)


@pytest.mark.parametrize("kind", FaultType)
@pytest.mark.parametrize("load_deg", [-15, 15])
def test_the_loop_places_bolted_faults_and_keeps_the_far_bus_out_of_zone_1(kind, load_deg):
    for angle in range(0, 180, 30):
        assert abs(distance(faulted(kind, 0.5, load_deg, angle), kind, "dft") - 0.5) < 0.01
        impedances = dft_trajectory(faulted(kind, 1, load_deg, angle), LINE, 60, kind) * Z1
        assert not relay_zones(Z1)["zone1"].holds(impedances).any()


def test_the_published_relay_overreaches_under_load():
    measured = distance(faulted(FaultType.AG, 1, 15, 0), FaultType.AG, "published")
    assert measured == pytest.approx(0.872 - 0.351j, abs=0.02)


@pytest.mark.parametrize("variant", ["published", "dft"])
def test_no_distance_without_a_whole_window_a_voltage_or_a_current(variant):
    waveform = faulted(FaultType.BC, 0.5, 0, 0)
    assert distance(waveform, FaultType.BC, variant, 70) is None
    waveform.samples[1, 500] = np.nan
    assert distance(waveform, FaultType.BC, variant) == pytest.approx(0.5, abs=0.02)
    waveform.samples[:3] = 0
    assert distance(waveform, FaultType.BC, variant) is None
    waveform.samples[:3], waveform.samples[3:] = 100, np.nan
    assert distance(waveform, FaultType.BC, variant) is None


def test_an_entry_must_last_and_zone_2_waits():
    path = np.repeat([np.nan, 0.9, 3, 0.9], [10, 20, 10, 500]) * Z1
    assert zone_entries(path, 1000, Z1, 1) == {"zone1": None, "zone2": 40, "line": 40, "fault": 40}
    assert trip_sample(path, 1000, Z1) == 440
    assert trip_sample(path / 2, 1000, Z1) == 10

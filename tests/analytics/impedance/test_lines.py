"""Location on lines that are not plain, and the honesty of the intervals."""

import numpy as np
import pytest

from analytics.fault_types import FaultType
from analytics.impedance.line_model import carry, section_table, two_ports
from analytics.simulation import Fault, Instruments, Scenario, Source, Station
from gateway.config.grid import UncertaintyConfig
from gateway.testset.bench import run_bench
from tests.support.grids import faults_of, two_lines
from tests.support.random_faults import draw, sampled

NOISY = Instruments(noise_a=1, noise_v=150)
CABLE = {
    "length_km": 12,
    "z1_ohm_per_km": {"r": 0.02, "x": 0.17},
    "z0_ohm_per_km": {"r": 0.09, "x": 0.08},
    "c1_nf_per_km": 190,
    "c0_nf_per_km": 190,
    "wave_speed_km_per_s": 120_000,
}


def locate(real, km, stated=None, kind=FaultType.AG, ohm=8, **keys):
    scenario = Scenario((Fault(kind, "L1", km, ohm, time_s=0.2),), duration_s=0.4, **keys)
    (fault,) = faults_of(stated or real, run_bench(real, scenario, NOISY).waveforms)
    return fault


def test_carrying_phasors_matches_the_long_line_equations():
    line = two_lines(line={"sections": [{"length_km": 60}, {"length_km": 90}]}).network().line("L1")
    ports, arrived = np.empty((2, 4), complex), np.empty(6, complex)
    phases = np.exp(-2j * np.pi * np.arange(3) / 3)
    two_ports(section_table(line, 50, 50), 140.0, np.zeros(6), ports)
    carry(ports, np.concatenate([(900 - 200j) * phases, 230e3 * phases]), arrived)
    z, y = 0.028 + 0.305j, 2j * np.pi * 50 * 11.7e-9
    angle, surge_ohm = np.sqrt(z * y) * 140, np.sqrt(z / y)
    assert arrived[3] == pytest.approx(230e3 * np.cosh(angle) - surge_ohm * (900 - 200j) * np.sinh(angle))
    assert arrived[0] == pytest.approx((900 - 200j) * np.cosh(angle) - 230e3 / surge_ohm * np.sinh(angle))


@pytest.mark.parametrize("km", [20, 45, 120])
def test_a_line_with_a_cable_section(km):
    fault = locate(two_lines(line={"sections": [{"length_km": 40}, CABLE, {"length_km": 98}]}), km)
    assert abs(fault.distance_km - km) < min(0.4, fault.uncertainty_km)


def test_a_long_line_whose_capacitance_is_not_given():
    real = two_lines(line={"length_km": 320, "c1_nf_per_km": 13})
    stated = two_lines(line={"length_km": 320, "c1_nf_per_km": None, "c0_nf_per_km": None, "wave_speed_km_per_s": None})
    fault = locate(real, 40, stated, ohm=100)
    assert abs(fault.distance_km - 40) < min(0.5, fault.uncertainty_km)


def test_an_end_with_no_source_behind_it():
    stations = {"North": Station(None, load_mva=150 + 30j), "South": Station(Source())}
    fault = locate(two_lines(), 35, kind=FaultType.BCG, stations=stations)
    assert abs(fault.distance_km - 35) < min(0.5, fault.uncertainty_km)


def test_wider_tolerances_in_the_grid_file_widen_the_interval():
    loose = two_lines().model_copy(update={"uncertainty": UncertaintyConfig(ratio_percent=3)})
    own = two_lines(line={"uncertainty": {"ratio_percent": 3}})
    usual, by_grid, by_line = (
        {each.method: each.uncertainty_km for each in locate(two_lines(), 52, stated).estimates}
        for stated in (None, loose, own)
    )
    assert by_grid == by_line
    assert by_grid["two_ended_impedance"] > 2 * usual["two_ended_impedance"]
    assert by_grid["two_ended_fit"] > usual["two_ended_fit"]  # by less, for it calibrates each channel on the load


def test_random_faults_are_found_within_their_intervals():
    ratios = []
    for case in map(draw, range(30)):
        (fault,) = faults_of(case.stated, sampled(case).waveforms)
        assert fault.line == "L1"
        ratios.append(abs(fault.distance_km - case.fault.distance_km) / fault.uncertainty_km)
    assert np.mean(np.array(ratios) <= 1) >= 0.9
    assert max(ratios) < 2
    assert np.median(ratios) > 0.15


@pytest.mark.parametrize(("kind", "km"), [(FaultType.AG, 310), (FaultType.BC, 90)])
def test_stated_shunt_reactors_are_allowed_for(kind, km):
    reactors = [{"station": "North", "mvar": 150}, {"station": "South", "mvar": 40}]
    real = two_lines(line={"length_km": 400, "shunt_reactors": reactors})
    scenario = Scenario((Fault(kind, "L1", km, 8, time_s=0.2),), duration_s=0.4, step_ns=50_000)
    waveforms = run_bench(real, scenario, NOISY).waveforms
    (stated,), (unstated,) = (faults_of(grid, waveforms) for grid in (real, two_lines(line={"length_km": 400})))
    one, other = (next(e for e in f.estimates if e.method == "two_ended_impedance") for f in (stated, unstated))
    assert abs(one.distance_km - km) < 0.6
    assert one.uncertainty_km < other.uncertainty_km / 1.5
    assert not any("reactors" in note for note in stated.notes)

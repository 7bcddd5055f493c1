"""Random faults on random lines, measured by imperfect instruments and described by an imperfect grid file."""

from dataclasses import dataclass, replace

import numpy as np

from analytics.fault_types import FaultType
from analytics.simulation import Fault, Instruments, Saturation, Scenario, Source, Station, simulate_waves
from gateway.config.grid import Grid
from gateway.testset.bench import run_bench
from tests.support.grids import two_lines

RATIO_PERCENT, ANGLE_DEG, CONSTANTS_PERCENT, SPEED_PERCENT = 0.5, 0.25, 3.0, 0.3
CLOCK_NS, WAVE_CLOCK_NS = 1000, 400


@dataclass(frozen=True)
class Case:
    real: Grid
    stated: Grid  # what the grid file says of it
    scenario: Scenario
    instruments: dict

    @property
    def fault(self):
        return self.scenario.faults[0]

    @property
    def length_km(self):
        return self.real.lines[0].length_km


def _constants(rng, frequency_hz):
    x1 = rng.uniform(0.27, 0.42) * frequency_hz / 50
    c1 = 2 * np.pi * frequency_hz / x1 / rng.uniform(291_000, 295_000) ** 2 * 1e9
    return {
        "z1_ohm_per_km": {"r": x1 * rng.uniform(0.06, 0.2), "x": x1},
        "z0_ohm_per_km": {"r": rng.uniform(0.15, 0.35), "x": x1 * rng.uniform(2.7, 3.8)},
        "c1_nf_per_km": c1,
        "c0_nf_per_km": c1 * rng.uniform(0.55, 0.7),
        "wave_speed_km_per_s": rng.uniform(297_000, 298_900),
    }


def _misstated(rng, value, percent=CONSTANTS_PERCENT):
    if isinstance(value, dict):
        return {k: _misstated(rng, v, SPEED_PERCENT if "speed" in k else percent) for k, v in value.items()}
    return value * (1 + rng.uniform(-percent, percent) / 100)


def draw(seed, *, saturation_share=0.05):
    """Every error is uniform within its limit."""
    rng = np.random.default_rng([61850, seed])
    frequency_hz, length_km = rng.choice([50, 60]).item(), rng.uniform(20, 300)
    constants = _constants(rng, frequency_hz)
    real, stated = (
        two_lines(frequency_hz, line={"length_km": length_km} | each)
        for each in (constants, _misstated(rng, constants))
    )
    share = rng.choice([0.01, 0.99]) if rng.random() < 0.1 else rng.uniform(0.01, 0.99)
    resistance_ohm = rng.choice([rng.uniform(0, 5), rng.uniform(5, 50), rng.uniform(50, 300)], p=[0.4, 0.35, 0.25])
    fault = Fault(
        FaultType(rng.choice(list(FaultType))),
        "L1",
        float(share * length_km),
        float(resistance_ohm),
        time_s=0.25,
        inception_deg=rng.uniform(0, 360),
    )
    angles_deg = np.cumsum([0, rng.uniform(-1, 1) * (5 + length_km / 15), rng.uniform(-5, 5)])
    stations = {
        name: Station(
            Source(
                rng.uniform(0.5, 2) if name == "North" and rng.random() < 0.2 else rng.uniform(5, 30),
                angle_deg,
                rng.uniform(0.98, 1.03),
                rng.uniform(8, 25),
                rng.uniform(0.8, 2),
            )
        )
        for name, angle_deg in zip(("North", "South", "East"), angles_deg, strict=True)
    }
    scenario = Scenario((fault,), 0.45, stations, frequency_hz=frequency_hz + rng.uniform(-0.2, 0.2), step_ns=40_000)
    saturating = rng.choice(["N", "S"]) if rng.random() < saturation_share else None
    instruments = {
        name: Instruments(
            noise_a=1.5,
            noise_v=200,
            ratio_errors_percent=tuple(rng.uniform(-RATIO_PERCENT, RATIO_PERCENT, 6)),
            angle_errors_deg=tuple(rng.uniform(-ANGLE_DEG, ANGLE_DEG, 6)),
            harmonics=((5, 0.01), (7, 0.005)),
            saturation=Saturation(rng.uniform(8e3, 2e4), tuple(rng.uniform(-0.6, 0.6, 3)))
            if name == saturating
            else None,
            cvt_quality=rng.uniform(0.05, 0.3) if rng.random() < 0.5 else None,
            bus_voltage=rng.random() < 0.5,
            clock_error_ns=rng.uniform(-CLOCK_NS, CLOCK_NS),
            seed=seed,
        )
        for name in "NS"
    }
    return Case(real, stated, scenario, instruments)


def sampled(case):
    """What the merging units sent, with relays tripping."""
    return run_bench(case.real, case.scenario, case.instruments)


def recorded(case):
    """What 1 MHz wave recorders saw, by bay."""
    simulation = simulate_waves(case.real.network(), case.scenario)
    waveforms = {}
    for name, station in (("N", "North"), ("S", "South")):
        flaws = case.instruments[name]
        error_ns = flaws.clock_error_ns * WAVE_CLOCK_NS / CLOCK_NS
        flaws = replace(flaws, clock_error_ns=error_ns, saturation=None, sampling_phase=abs(error_ns) % 1)
        waveforms[name] = simulation.waveform("L1", station, 1e6, flaws)
    return waveforms

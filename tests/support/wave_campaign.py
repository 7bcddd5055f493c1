"""Random faults on the simulator, and long stretches of healthy signal, for the wave tests and their benchmark."""

from dataclasses import replace

import numpy as np

from analytics.detection.settings import Sensitivity
from analytics.detection.trigger import NEVER
from analytics.estimate import ErrorBudget
from analytics.fault_types import FaultType
from analytics.methods import Methods
from analytics.network import Line, Network, Section
from analytics.rings import Rings
from analytics.simulation import Fault, Instruments, Scenario, simulate_waves
from analytics.simulation.scenario import Source, Station
from analytics.waves.tagging import tag_waves
from analytics.waves.trigger import FRONT_TRIGGER, reset_front_trigger, scan_fronts
from analytics.waves.two_ended import locate_by_waves

DEFAULT = Sensitivity(50, 230_940)
PUBLISHED = replace(DEFAULT, methods=Methods(waves="published"))


def line_of(length_km, name="L1", ends="AB", speed=298_500):
    return Line(name, *ends, (Section(length_km, 0.028 + 0.305j, 0.21 + 0.98j, 11.7, 7.6, speed),))


def random_fault(rng, before_s=1e-3, after_s=3e-3, step_ns=500, length_km=None, external=False, bus=None, **fixed):
    """The line A-B between two others, a fault on it or on the next, and the run."""
    line = line_of(length_km or rng.uniform(40, 250))
    beyond = line_of(rng.uniform(20, 150), "L2", "BC")
    network = Network(50, 400, (line, beyond, line_of(rng.uniform(20, 150), "L0", "DA")))
    faulted = beyond if external else line
    fault = Fault(
        list(FaultType)[rng.integers(10)],
        faulted.name,
        rng.uniform(0.01, 0.99) * faulted.length_km,
        rng.choice([1, 10, 30, 100, 300]),
        inception_deg=rng.uniform(5, 175) + 180 * rng.integers(2),
    )
    fault = replace(fault, **fixed)
    stations = {
        name: Station(Source(rng.uniform(5, 30), rng.uniform(-8, 8)), **bus or {"surge_ohm": rng.uniform(100, 400)})
        for name in "ABCD"
    }
    scenario = Scenario((fault,), stations=stations)
    return line, fault, simulate_waves(network, scenario, before_s=before_s, after_s=after_s, step_ns=step_ns)


def record(run, station, rate_hz, rng, clock_sigma_ns=0.0):
    flaws = Instruments(
        noise_a=1,
        noise_v=150,
        sampling_phase=rng.random(),
        clock_error_ns=rng.normal(0, clock_sigma_ns),
        seed=int(rng.integers(1 << 30)),
    )
    return run.waveform("L1", station, rate_hz, flaws)


def tag_both(run, rate_hz, rng, sensitivity=DEFAULT):
    near_ns = run.time_ns(run.faults[0].time_s)
    return [tag_waves(record(run, station, rate_hz, rng), sensitivity, near_ns) for station in "AB"]


def thesis_errors(rng, faults, step_us, sensitivity):
    """Errors in per cent of the length, for 100 ohm faults at the quarter points of lines as long as the thesis's."""
    errors = []
    for n in range(faults):
        length_km = rng.uniform(75, 410)
        kind = (FaultType.AG, FaultType.ABG, FaultType.ABC)[n // 3 % 3]
        fixed = {"fault_type": kind, "distance_km": (n % 3 + 1) / 4 * length_km, "resistance_ohm": 100}
        line, fault, run = random_fault(rng, 0.045, 0.004, 2500, length_km, inception_deg=90, **fixed)
        ends = tag_both(run, 1e6 / step_us, rng, sensitivity)
        if all(ends) and (km := locate_by_waves(line, *ends, ErrorBudget()).distance_km) is not None:
            errors.append(100 * abs(km - fault.distance_km) / length_km)
    return errors


def healthy(rate_hz, seconds, rng, losses=True):
    """Load with noise, harmonics, unbalance, a drifting frequency and lost samples, as [channel, sample]."""
    time_s = np.arange(round(rate_hz * seconds)) / rate_hz
    cycles = 50 * time_s + rng.uniform(-0.5, 0.5) * time_s + rng.uniform(-0.2, 0.2) * time_s**2 / seconds
    angles = (2 * np.pi * ((cycles - np.arange(3)[:, None] / 3) % 1)).astype(np.float32)
    shape = np.cos(angles) * np.float32([[1], [0.99], [1.01]]) + 0.03 * np.cos(5 * angles) + 0.02 * np.cos(7 * angles)
    samples = np.concatenate([800 * shape, 326_600 * shape])
    samples += rng.standard_normal(samples.shape, np.float32) * np.float32([[15]] * 3 + [[1500]] * 3)
    for start in rng.integers(len(time_s), size=round(2 * seconds) if losses else 0):
        samples[:, start : start + rng.choice([1, 2, 8, 300])] = np.nan
    return samples


def stream_triggers(samples, rate_hz, sensitivity):
    """The sample numbers at which the continuous trigger fires, at most one in two cycles."""
    rings, state = Rings(1), np.zeros(1, FRONT_TRIGGER)
    rings.reset(0, rate_hz, 50, 0)
    reset_front_trigger(state[0], rate_hz, sensitivity)
    ring, hop, found = rings.layout[0], round(rate_hz / 100), []
    size, apron = int(ring["mask"]) + 1, int(ring["apron"])
    lanes = rings.samples[: 6 * ring["stride"]].reshape(6, -1)
    total = samples.shape[1] // hop * hop
    for start in range(0, total, 100 * hop):
        stop = min(start + 100 * hop, total)
        lanes[:, np.arange(start, stop) % size] = samples[:, start:stop]
        lanes[:, size:] = lanes[:, :apron]
        for first in range(start, stop, hop):
            number = scan_fronts(rings.samples, ring, state[0], first, hop)
            if number != NEVER and (not found or number > found[-1] + 4 * hop):
                found.append(number)
    return found

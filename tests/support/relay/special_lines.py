"""The random relay trials, on a line with a series capacitor, a parallel circuit, or both."""

from dataclasses import replace

import numpy as np

from gateway.config.grid import CapacitorConfig, Impedance, ParallelConfig
from gateway.testset.devices.protection import Defect
from tests.support.random_relays import _shows, _trial

PLAIN_FAILURES = (Defect.FAILURE_TO_TRIP, Defect.BREAKER_FAILURE, Defect.UNWANTED_TRIP)


def draw(seed):
    """A third of the trials have a plain failure, which shows in the relay's signals."""
    rng = np.random.default_rng([22, seed])
    defect = PLAIN_FAILURES[rng.integers(3)] if rng.random() < 1 / 3 else None
    bay, kind = "NS"[rng.integers(2)], rng.choice(["capacitor", "parallel", "both"], p=[0.5, 0.35, 0.15])
    while True:
        trial = _trial(rng, defect, bay)
        line, keys = trial.real.lines[0], {}
        if kind != "parallel":
            bank = CapacitorConfig(
                distance_km=line.length_km * rng.choice([0, 0.5, 1]).item(),
                reactance_ohm=rng.uniform(0.2, 0.6) * line.length_km * line.z1_ohm_per_km.x,
                protective_current_a=rng.uniform(3000, 6000) if rng.random() < 0.7 else None,
            )
            keys["series_capacitors"] = (bank,)
        if kind != "capacitor":
            share, own = rng.uniform(0.4, 0.65), line.z0_ohm_per_km
            keys["parallel"] = ParallelConfig(line="L1b", z0m_ohm_per_km=Impedance(r=0.8 * own.r, x=share * own.x))
            if not defect and rng.random() < 0.4:
                fault = replace(trial.fault, line="L1b", bus=None, distance_km=rng.uniform(0.01, 0.99) * line.length_km)
                trial = replace(trial, scenario=replace(trial.scenario, faults=(fault,)))
        trial = replace(trial, grid=_fitted(trial.grid, keys), real=_fitted(trial.real, keys))
        if not defect or _shows(trial, defect, bay):
            return trial


def _fitted(grid, keys):
    first, *others = grid.lines
    beside = [first.model_copy(update={"name": "L1b"})] if "parallel" in keys else []
    return grid.model_copy(update={"lines": (first.model_copy(update=keys), *others, *beside)})

"""Random faults seen by random relays, of which at most one misbehaves."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from analytics.fault_types import FaultType
from analytics.simulation import Scenario, simulate
from gateway.config.grid import Grid
from gateway.config.relay import RelayConfig
from gateway.testset.bench import run_bench
from gateway.testset.devices.protection import Defect, Protection
from tests.support import random_faults

CLEARANCE = 0.12  # of a zone's reach
STATIONS = {"N": "North", "S": "South"}
FAULT_S = 0.2
# As shares of the line from the misbehaving relay. Other defects need a fault in zone 1.
PLACES = {Defect.EARLY_TRIP: (0.92, 0.99), Defect.OVERREACH: (0.92, 0.99), Defect.UNDERREACH: (0.45, 0.68)}
POLES = [f"{signal}_{pole}" for signal in ("trip", "breaker_closed") for pole in "abc"]


@dataclass(frozen=True)
class Trial:
    grid: Grid  # as stated, with its small errors
    real: Grid
    scenario: Scenario
    instruments: dict
    protection: dict
    lost: dict  # by bay, the places of lost samples as shares of the run

    @property
    def expected(self):
        """By bay, the code of the finding that is due, or None."""
        return {bay: each.defect and each.defect.value for bay, each in self.protection.items()}

    @property
    def fault(self):
        return self.scenario.faults[0]

    def run(self):
        """Waveforms, and the traces that each bay publishes. Simulated once."""
        return self._run

    @cached_property
    def _run(self):
        run = run_bench(self.real, self.scenario, self.instruments, self.protection)
        for bay, shares in self.lost.items():
            run.waveforms[bay].samples[:, (shares * len(run.waveforms[bay])).astype(int)] = np.nan
        published = {bay: self.grid.bay(bay)[1].goose[0].signals for bay in STATIONS}
        return replace(run, traces={bay: {n: run.traces[bay][n] for n in names} for bay, names in published.items()})


def draw(seed, misbehaving: bool | None = None) -> Trial:
    """Half of the trials have a misbehaving bay, unless `misbehaving` says which."""
    rng = np.random.default_rng([21, seed])
    coin, defect, bay = rng.random() < 0.5, list(Defect)[rng.integers(len(Defect))], "NS"[rng.integers(2)]
    if not (coin if misbehaving is None else misbehaving):
        return _trial(rng, None, bay)
    while True:
        trial = _trial(rng, defect, bay)
        if _is_clear(trial, defect, bay) and _shows(trial, defect, bay):
            return trial


def _trial(rng, defect, bay):
    case = random_faults.draw(int(rng.integers(2**31)))
    relay = _settings(rng, case, defect)
    fault = _fault(rng, case, defect, bay)
    reclose_s = rng.uniform(0.42, 0.5) if defect is None and rng.random() < 0.15 else None
    protection = {name: _healthy(rng, reclose_s) for name in STATIONS}
    if defect:
        sound = [pole for pole in range(3) if pole not in fault.fault_type.phases]
        protection[bay] = replace(
            protection[bay],
            defect=defect,
            extra_s=rng.uniform(0.06, 0.15) if defect is Defect.LATE_TRIP else rng.uniform(0.055, 0.08),
            timer_share=rng.uniform(0.3, 0.7),
            stuck_pole=int(rng.choice(sound or [0])),
            unwanted_at_s=FAULT_S + rng.uniform(0.025, 0.06),
        )
    # Long enough for zone 2 and its breaker, or for the breaker failure timer, where either may be needed.
    brief = fault.duration_s is not None and fault.duration_s < 0.1
    duration_s = FAULT_S + (1.05 if reclose_s else 0.25 if brief else 0.55)
    scenario = replace(case.scenario, faults=(replace(fault, permanent=rng.random() < 0.3),), duration_s=duration_s)
    lost = {name: (np.arange(3) + rng.uniform(0.1, 0.9, 3)) / 3 for name in STATIONS if rng.random() < 0.1}
    signals = [f"zone{n}_start" for n in range(1, len(relay.zones) + 1)] + ["zone2_operate", "trip", "breaker_closed"]
    if relay.single_pole or defect is Defect.POLE_DISCREPANCY or rng.random() < 0.3:
        signals += POLES
    signals += ["send", "receive"] * (relay.scheme != "none") + ["breaker_failure"] * (rng.random() < 0.5)
    stated, real = (_fitted(grid, relay, signals) for grid in (case.stated, case.real))
    return Trial(stated, real, scenario, case.instruments, protection, lost)


def _healthy(rng, reclose_s):
    return Protection(
        breaker_s=rng.uniform(0.022, 0.036),
        reclose_s=reclose_s,
        estimator="cosine" if rng.random() < 0.5 else "dft",
        output_s=rng.uniform(0, 0.005),
        pole_lags_s=tuple(rng.uniform(0, 0.003, 3)),
        contact_s=rng.uniform(0, 0.01),
        channel_s=rng.uniform(0.004, 0.02),
    )


def _settings(rng, case, defect):
    zones = [{"reach_percent": 80}, {"reach_percent": rng.uniform(120, 140), "delay_ms": rng.choice([250, 300]).item()}]
    if rng.random() < 0.25:
        zones.append({"reach_percent": 25, "direction": "reverse", "delay_ms": 1000})
    if rng.random() < 0.4:
        # Within the usual limits: a few times the reach, and well short of the load.
        ground_ohm = min(rng.uniform(1, 3) * abs(case.real.network().line("L1").z1_ohm), rng.uniform(30, 50))
        for zone, scale in zip(zones, (1, 1.25, 1), strict=False):
            zone |= {"shape": "quadrilateral", "resistance_ohm": 0.6 * scale * ground_ohm}
            zone |= {"ground_resistance_ohm": scale * ground_ohm}
    single_pole = defect is Defect.WRONG_PHASE or (defect is not Defect.POLE_DISCREPANCY and rng.random() < 0.2)
    # A scheme would hide a wrong reach or timer.
    permissive = defect not in PLACES and rng.random() < (0.7 if single_pole else 0.2)
    scheme = ("permissive_overreach" if rng.random() < 0.7 else "permissive_underreach") if permissive else "none"
    return RelayConfig.model_validate({"zones": zones, "ohms": "primary", "scheme": scheme, "single_pole": single_pole})


def _fault(rng, case, defect, bay):
    fault = replace(case.fault, time_s=FAULT_S)
    if defect is Defect.UNWANTED_TRIP or (defect is None and rng.random() < 0.3):
        if defect is None and rng.random() < 0.6:
            return replace(fault, line="L2", distance_km=rng.uniform(1, 89))
        return replace(fault, line=None, distance_km=0.0, bus=STATIONS[bay], duration_s=rng.uniform(0.06, 0.09))
    if defect is None:
        return fault
    share = rng.uniform(*PLACES.get(defect, (0.02, 0.68)))
    most_phases = {Defect.WRONG_PHASE: 1, Defect.POLE_DISCREPANCY: 2}.get(defect, 3)
    types = [each for each in FaultType if len(each.phases) <= most_phases]
    return replace(
        fault,
        fault_type=types[rng.integers(len(types))],
        distance_km=case.length_km * (share if bay == "N" else 1 - share),
        resistance_ohm=rng.uniform(0, 1) ** 2 * case.length_km * (0.02 if defect in PLACES else 0.08),
        duration_s=0.45,  # backup protection outside the model
    )


def _fitted(grid, relay, signals):
    def fit(bay):
        block = bay.goose[0].model_copy(update={"signals": {name: 2 * n for n, name in enumerate(signals)}})
        return bay.model_copy(update={"relay": relay, "goose": (block,)})

    stations = tuple(each.model_copy(update={"bays": tuple(map(fit, each.bays))}) for each in grid.stations)
    return grid.model_copy(update={"stations": stations})


def _apparent_ohm(trial, bay):
    """The faulted loop's settled impedance, through ideal instruments with nothing tripping."""
    network, hz = trial.real.network(), trial.scenario.frequency_hz
    line, fault = network.line("L1"), replace(trial.fault, time_s=0.001)
    waveform = simulate(network, replace(trial.scenario, faults=(fault,), duration_s=0.1)).waveform(
        "L1", STATIONS[bay], 2000
    )
    t = np.arange(80) / 2000
    basis = np.array([np.cos(2 * np.pi * hz * t), -np.sin(2 * np.pi * hz * t), t**0, t, t**2]).T
    real, imaginary, *_ = np.linalg.lstsq(basis, waveform.samples[:, -80:].T, rcond=None)[0]
    amperes, volts = np.split(real + 1j * imaginary, 2)
    first, *others = fault.fault_type.phases
    if others:
        return (volts[first] - volts[others[0]]) / (amperes[first] - amperes[others[0]])
    return volts[first] / (amperes[first] + (line.z0_ohm / line.z1_ohm - 1) * amperes.mean())


def _is_clear(trial, defect, bay):
    """Whether the truth puts the fault well inside the zone that should act, and well short of or past zone 1's end."""
    if defect is Defect.UNWANTED_TRIP:
        return True  # the fault is behind the relay
    z_ohm, line = _apparent_ohm(trial, bay), trial.real.network().line("L1")
    zones = trial.real.bay(bay)[1].relay.resolve(line).zones
    beyond = defect in (Defect.EARLY_TRIP, Defect.OVERREACH)
    if beyond and z_ohm.imag < (1 + CLEARANCE) * zones[0].reach_ohm.imag:
        return False
    zone = zones[beyond]
    reach_ohm = zone.reach_ohm
    if zone.resistance_ohm is None:
        return abs(z_ohm - reach_ohm / 2) < (0.5 - CLEARANCE) * abs(reach_ohm)
    blinder_ohm = zone.ground_resistance_ohm if len(trial.fault.fault_type.phases) == 1 else zone.resistance_ohm
    aside_ohm = abs(z_ohm.real - z_ohm.imag * reach_ohm.real / reach_ohm.imag)
    return 0 < z_ohm.imag < (1 - CLEARANCE) * reach_ohm.imag and aside_ohm < (1 - CLEARANCE) * blinder_ohm


def _shows(trial, defect, bay):
    """Whether the defect changed what the relay did. A weak source, for one, may give it too little current."""
    run = trial.run()
    traces, fault = run.traces[bay], run.truth[0].fault
    first_s = {
        name: (trace.edges[0].time_ns - run.truth[0].inception_ns) / 1e9 if trace.edges else np.inf
        for name, trace in traces.items()
    }
    match defect:
        case Defect.UNWANTED_TRIP:
            return first_s["trip"] < np.inf
        case Defect.UNDERREACH:
            return first_s["zone1_start"] == np.inf and first_s["trip"] < np.inf
        case Defect.EARLY_TRIP:
            return first_s["zone1_start"] == np.inf and first_s["trip"] < 0.25
        case Defect.WRONG_PHASE:
            return first_s[f"trip_{'abc'[fault.fault_type.phases[0]]}"] > first_s["trip"] + 0.1
        case Defect.FAILURE_TO_TRIP:
            return first_s["zone1_start"] < 0.06
        case _:
            return first_s["zone1_start"] < 0.06 and first_s["trip"] < np.inf

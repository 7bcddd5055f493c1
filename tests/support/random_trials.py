"""One random event on a line as it is built, with the flaws that every such line has, and the judge of its answers.

`random_conditions` adds what is special, and has `trial`. Every error is uniform within its limit.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from analytics.fault_types import FaultType
from analytics.simulation import Fault, Instruments, Scenario, Source, Station, Switching, simulate
from gateway.config.grid import Grid
from gateway.edge.analysis.reporting import report_on
from gateway.edge.pipeline.recording import FINAL_REVISION, Recording
from gateway.wire.messages import FAULT_TYPES
from tests.support.random_towers import sequences, tower

RATIO_PERCENT, ANGLE_DEG, CLOCK_NS = 0.5, 0.25, 1000
Z1_PERCENT, Z0_PERCENT, CAPACITANCE_PERCENT, SPEED_PERCENT = 3, 8, 3, 0.3
SAMPLES_A_CYCLE = (24, 32, 48, 64, 80, 96)
# By voltage in kV: the shortest and longest line in km, and the heaviest load in amperes.
USUAL = {69: (15, 70, 250), 138: (25, 120, 350), 230: (40, 200, 500), 400: (50, 250, 900), 500: (80, 280, 1100)}
GROUND_FAULTS = [FaultType.AG, FaultType.BG, FaultType.CG]
TYPES = 2 * GROUND_FAULTS + list(FaultType)  # of which 9 in 16 are from one phase to ground
TYPE_NAMES = {number: kind for kind, number in FAULT_TYPES.items()}


class Truth(NamedTuple):
    fault: Fault
    types: tuple[FaultType, ...]  # each fair name for it
    time_ns: int
    zone_km: float


@dataclass(frozen=True)
class Trial:
    grid: Grid  # as stated, with its errors
    recordings: tuple[Recording, ...]
    faults: tuple[Truth, ...]  # which are to be found
    outside: tuple[Truth, ...]  # on lines without a recorder: these need not be found, but must not be misplaced
    real: Grid
    scenario: Scenario
    instruments: dict  # by bay
    clock_s: float  # how far an answer's time may be off
    imported: bool  # from recorders, and not from a gateway

    def reports(self):
        reports = [report_on(recording, self.grid) for recording in self.recordings]
        for report in reports:
            report.imported = self.imported
        return reports


class Judgement(NamedTuple):
    located: list[tuple[float, float]]  # the error and the interval's half-width, in % of the zone's length
    misleading: list[str]
    missed: list[str]


def judge(trial, answers):
    """Hold the messages of `faults_from` against the truth.

    An answer misleads if it names a line that had no fault then, gives a wrong type, repeats a fault, or lies more than
    twice its interval from the truth. One that names no line neither locates nor misleads.
    """
    left, judgement = [answer for answer in answers if answer.line], Judgement([], [], [])
    for truth in trial.faults + trial.outside:
        fault, due = truth.fault, truth in trial.faults
        name = (
            f"{fault.fault_type} through {fault.resistance_ohm:.1f} ohm on {fault.line} at {fault.distance_km:.2f} km"
        )
        timely = [each for each in left if abs(each.time.ToNanoseconds() - truth.time_ns) <= trial.clock_s * 1e9]
        same = [each for each in timely if each.line == fault.line]
        answer = min(same, key=lambda each: each.uncertainty_km or np.inf, default=None)
        if due and not (answer and answer.HasField("distance_km")):
            reasons = [each.reason for each in ([answer] if answer else answers) if each.reason]
            judgement.missed.append(" ".join([f"{name}: not located.", *reasons[:1]]))
        if answer is None:
            continue
        left.remove(answer)
        kind = TYPE_NAMES.get(answer.fault_type)
        wrong = [f"type {kind}"] if kind and kind not in truth.types else []
        if answer.HasField("distance_km"):
            error_km = abs(answer.distance_km - fault.distance_km)
            if due:
                judgement.located.append((100 * error_km / truth.zone_km, 100 * answer.uncertainty_km / truth.zone_km))
            if error_km > 2 * answer.uncertainty_km:
                wrong.append(f"{answer.distance_km:.2f} ± {answer.uncertainty_km:.2f} km by {answer.method}")
        if wrong:
            judgement.misleading.append(f"{name}: {', '.join(wrong)}")
    faulted = {truth.fault.line for truth in trial.faults + trial.outside}
    for answer in left:
        what = "a fault too many" if answer.line in faulted else "a fault on the wrong line"
        judgement.misleading.append(f"{what}: {answer.line}")
    return judgement


class Draft:
    """A trial in the making. Lines, sources and events come first: `simulation` and `waveforms` then fix them."""

    def __init__(self, rng):
        self.rng = rng
        self.hz, self.kv = self.pick([50, 60]), self.pick([230, 400, 500])
        self.start_s = 0.12 + rng.random() / self.hz
        self.real, self.stated = {}, {}  # each line's keys in the grid file, by its name
        self.junctions, self.stations = [], {}
        self.bays = {}  # (line, station) by name
        self.bay_keys, self.instruments = {}, {}
        self.faults, self.switchings = [], []
        self.truths = []  # (fault, types, time)
        self.scenario_keys = {"frequency_hz": self.hz + rng.uniform(-0.1, 0.1), "step_ns": 40_000}
        self.clock_s, self.imported = 0.03, True
        self.further_waveforms = []  # (bay, waveform)

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def off(self, percent):
        return 1 + self.rng.uniform(-percent, percent) / 100

    def log_uniform(self, least, most):
        return float(least * (most / least) ** self.rng.random())

    def length_km(self):
        return self.rng.uniform(*USUAL[self.kv][:2])

    def impedance(self, ohm, percent):
        """The real keys and the stated ones."""
        return {"r": ohm.real, "x": ohm.imag}, {"r": ohm.real * self.off(percent), "x": ohm.imag * self.off(percent)}

    def sequence_keys(self, z1, z0, c1, c0):
        """The real keys and the stated ones."""
        slow = np.sqrt(2 * np.pi * self.hz / z1.imag / c1 * 1e9).item()
        speed = max(min(slow * self.rng.uniform(1.003, 1.012), 298_800), slow)
        keys = {
            "z1_ohm_per_km": self.impedance(z1, Z1_PERCENT),
            "z0_ohm_per_km": self.impedance(z0, Z0_PERCENT),
            "c1_nf_per_km": (c1, c1 * self.off(CAPACITANCE_PERCENT)),
            "c0_nf_per_km": (c0, c0 * self.off(CAPACITANCE_PERCENT)),
            "wave_speed_km_per_s": (speed, speed * self.off(SPEED_PERCENT)),
        }
        return tuple({key: pair[n] for key, pair in keys.items()} for n in range(2))

    def constants(self, matrices=None, *, transposed=True, state_matrices=False):
        """The real keys and the stated ones, of a random tower unless its matrices are given."""
        z, c = matrices or tower(self.rng, self.hz, self.kv)
        real, stated = self.sequence_keys(*sequences(z), *sequences(c))
        for keys in [real] * (not transposed) + [stated] * state_matrices:
            own_z = _with_sequences(z, *(complex(*keys[f"z{n}_ohm_per_km"].values()) for n in "10"))
            keys["z_matrix_ohm_per_km"] = {"r": own_z.real.tolist(), "x": own_z.imag.tolist()}
            keys["c_matrix_nf_per_km"] = _with_sequences(c, keys["c1_nf_per_km"], keys["c0_nf_per_km"]).tolist()
        return real, stated

    def line(self, name, start, end, length_km, constants, *, recorded=True):
        for lines, keys in zip((self.real, self.stated), constants, strict=True):
            lines[name] = {"name": name, "from": start, "to": end, "length_km": length_km} | keys
        for station in (start, end):
            if recorded and station not in self.junctions:
                self.bays[f"{station}-{name}"] = name, station
                self.instruments[f"{station}-{name}"] = self.measuring_chain()

    def state(self, line, key, real, stated=None):
        self.real[line][key], self.stated[line][key] = real, stated or real

    def sources(self, first, others, span_km):
        """A source at each station, at angles that make load flow over about `span_km`."""
        volts = self.kv * 1e3 / np.sqrt(3)
        near_ka = self.log_uniform(4, 35)
        for name in (first, *others):
            ka = near_ka if name == first else self.log_uniform(4, 35)
            loop_ohm = volts / 1e3 * (1 / near_ka + 1 / ka) + 0.35 * span_km
            most_deg = 0 if name == first else min(np.degrees(USUAL[self.kv][2] * loop_ohm / volts), 30)
            uniform = self.rng.uniform
            source = Source(ka, uniform(-1, 1) * most_deg, uniform(0.98, 1.03), uniform(8, 25), uniform(0.7, 2))
            self.stations[name] = Station(source, shunt_nf=self.log_uniform(20, 300))

    def measuring_chain(self):
        rng = self.rng
        return Instruments(
            noise_a=rng.uniform(0.5, 2),
            noise_v=self.kv * rng.uniform(0.1, 0.5),
            ratio_errors_percent=tuple(rng.uniform(-RATIO_PERCENT, RATIO_PERCENT, 6)),
            angle_errors_deg=tuple(rng.uniform(-ANGLE_DEG, ANGLE_DEG, 6)),
            harmonics=((5, rng.uniform(0, 0.01)), (7, rng.uniform(0, 0.005))),
            cvt_quality=rng.uniform(0.05, 0.3) if rng.random() < 0.5 else None,
            bus_voltage=rng.random() < 0.5,
            sampling_phase=rng.random(),
            clock_error_ns=rng.uniform(-CLOCK_NS, CLOCK_NS),
            seed=int(rng.integers(2**31)),
        )

    def fault(self, line, **keys):
        """A random fault but for `keys`. It is only drawn: `strike` makes it happen."""
        distance_km = self.rng.uniform(0.02, 0.98) * self.real[line]["length_km"]
        arc_v = self.kv * self.rng.uniform(2, 10)
        drawn = Fault(self.pick(TYPES), line, distance_km, self.log_uniform(0.5, 50), self.start_s, arc_v=arc_v)
        return replace(drawn, **keys)

    def strike(self, fault, *other_types, time_s=None):
        self.faults.append(fault)
        self.truths.append((fault, (fault.fault_type, *other_types), time_s or fault.time_s))

    def switch(self, line, station, time_s, *, close=False, poles=(0, 1, 2)):
        """Returns when each pole moves: they scatter by 3 ms in closing, and by 1 ms in opening."""
        times_s = {pole: time_s + self.rng.uniform(0, 0.003 if close else 0.001) for pole in poles}
        self.switchings += [Switching(line, station, at_s, close, (pole,)) for pole, at_s in times_s.items()]
        return times_s

    def clear(self, lines, since_s=None, cycles=(2.3, 4), poles=(0, 1, 2)):
        """Every breaker of these lines opens, each in its own time."""
        for line in lines:
            for station in (self.real[line]["from"], self.real[line]["to"]):
                if station not in self.junctions:
                    parting_s = (since_s or self.start_s) + self.rng.uniform(*cycles) / self.hz
                    self.switch(line, station, parting_s, poles=poles)

    def grid(self, lines):
        bays = {}
        for name, (line, station) in self.bays.items():
            bays.setdefault(station, []).append({"name": name, "line": line} | self.bay_keys.get(name, {}))
        stations = [{"name": name, "bays": each} for name, each in bays.items()]
        keys = {"frequency_hz": self.hz, "voltage_kv": self.kv, "junctions": self.junctions}
        return Grid.model_validate(keys | {"lines": list(lines.values()), "stations": stations})

    @cached_property
    def simulation(self):
        duration_s = max(each.time_s for each in self.switchings) + 0.06
        scenario = Scenario(tuple(self.faults), duration_s, self.stations, (), tuple(self.switchings))
        return simulate(self.grid(self.real).network(), replace(scenario, **self.scenario_keys))

    @cached_property
    def waveforms(self):
        """By bay. A condition may spoil them."""
        return {
            name: self.simulation.waveform(*end, self.hz * self.pick(SAMPLES_A_CYCLE), self.instruments[name])
            for name, end in self.bays.items()
        }

    def trial(self):
        simulation, grid = self.simulation, self.grid(self.stated)
        recordings = []
        for name, waveform in (*self.waveforms.items(), *self.further_waveforms):
            # By position, because a condition may have set the clock wrong.
            share = (self.start_s + self.rng.uniform(0.001, 0.012)) / simulation.scenario.duration_s
            trigger_ns = waveform.time_ns(share * len(waveform))
            recordings.append(Recording(grid.bay(name)[1], trigger_ns, FINAL_REVISION, waveform))
        inside, outside, watched = [], [], {line for line, _ in self.bays.values()}
        for fault, types, time_s in self.truths:
            zone = simulation.network.zone_of(fault.line)
            truth = Truth(fault, types, simulation.time_ns(time_s), zone.length_km)
            (inside if watched & {leg.name for leg in zone.legs} else outside).append(truth)
        made = self.grid(self.real), simulation.scenario, self.instruments
        return Trial(grid, tuple(recordings), tuple(inside), tuple(outside), *made, self.clock_s, self.imported)


def _with_sequences(matrix, positive, zero):
    """The matrix with the same asymmetry and these sequence values."""
    own_positive, own_zero = sequences(matrix)
    return (matrix + matrix.T) / 2 + (positive - own_positive) * (np.eye(3) - 1 / 3) + (zero - own_zero) / 3

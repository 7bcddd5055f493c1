"""Seeded random disturbances on the thesis's system, by family, and what an analysis of each must say."""

from dataclasses import dataclass, replace
from itertools import groupby
from zlib import crc32

import numpy as np

from analytics.detection.classify import Kind
from analytics.disturbance import analyse
from analytics.fault_types import FaultType
from analytics.network import Line, Section
from analytics.simulation import Fault, Instruments, Saturation, Scenario, Station, Switching, simulate
from analytics.waveform import Waveform
from tests.support.detection import thesis

POLES = ((0,), (1,), (2,), (0, 1), (1, 2), (0, 2), (0, 1, 2))


@dataclass
class Case:
    waveform: Waveform
    onset_ns: int
    story: list | None  # the stages in words, without repeats; None for anything but a fault
    about: str = ""
    opens_ns: int | None = None
    sound: np.ndarray | None = None  # the currents without saturation
    within_ms: float | None = 5.0
    shots: int = 0


def words(label):
    return label.fault_type.value if label.kind is Kind.FAULT else f"{label.kind.value} {label.open_poles}".strip()


def opened(poles):
    return "poles_open " + "".join("ABC"[pole] for pole in poles)


def saturation_error(case, stage):
    """The most by which saturation moves a one-cycle phasor in a stage, as a share of the largest current."""
    if case.sound is None:
        return 0
    waveform = case.waveform
    inside = slice(round(waveform.position(stage.start_ns)), round(waveform.position(stage.end_ns)))
    taps = np.exp(2j * np.pi * np.arange(round(waveform.rate_hz / thesis.HZ)) * thesis.HZ / waveform.rate_hz)
    error, size = (
        max(np.abs(np.convolve(each[inside], taps, "valid")).max() for each in currents)
        for currents in (waveform.samples[:3] - case.sound, case.sound)
    )
    return error / size


def flaw(case, sensitivity=thesis.SENSITIVITY):
    """What the analysis of a case gets wrong, or an empty string."""
    disturbance = analyse(case.waveform, sensitivity, 0)
    stages = disturbance.stages
    story = [word for word, _ in groupby(words(stage.label) for stage in stages)]
    if case.story is None:
        return f"called {story}" if any(stage.label.kind is Kind.FAULT for stage in stages) else ""
    if not stages or (case.story and story != case.story):
        return f"{story} for {case.story}"
    late_ms = (disturbance.onset_ns - case.onset_ns) / 1e6
    if case.within_ms and abs(late_ms) > case.within_ms:
        return f"onset {late_ms:.1f} ms late"
    if case.opens_ns and stages[0].end_ns > case.opens_ns:
        return f"the first stage ends {(stages[0].end_ns - case.opens_ns) / 1e6:.1f} ms after a pole opens"
    if case.opens_ns and not len(disturbance.during(stages[0])):
        return "the first stage has no phasor"
    for stage in stages:
        error = saturation_error(case, stage) if stage.label.kind is Kind.FAULT else 0
        if stage.saturated_phases and not error:
            return "a sound CT is called saturated"
        if error > 0.03 and not stage.saturated_phases:
            return f"an error of {error:.0%} from saturation is not flagged"
    return "" if stages[-1].shot == case.shots else f"{stages[-1].shot} shots"


class Draw:
    """Random conditions: 40 dB noise, harmonics, 58 to 62 Hz, 16 to 288 samples a cycle, and load either way."""

    def __init__(self, family, seed):
        self.random = np.random.default_rng([crc32(family.encode()), seed])
        self.uniform, self.seed = self.random.uniform, seed
        self.type = list(FaultType)[seed % 10]
        self.hz, self.per_cycle = self.uniform(58, 62), self.pick(16, 32, 80, 80, 96, 240, 288)
        self.lag_deg, self.time_s = self.pick(-30, 0, 10, 30), self.uniform(0.1, 0.117)
        harmonics = self.pick((), ((5, 0.03), (7, 0.02)))
        self.instruments = Instruments(thesis.LOAD_A / 100, 1328, harmonics=harmonics, seed=seed)
        self.network, self.stations = thesis.NETWORK, {}

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def fault(self, **given):
        ohm = self.pick(0.01, 2, 10, self.uniform(0, 50))
        return replace(Fault(self.type, "L", self.uniform(1, 99), ohm, self.time_s), **given)

    def measure(self, **flaws):
        self.instruments = replace(self.instruments, **flaws)

    def run(self, story, faults=(), switchings=(), duration_s=0.25, **expected):
        stations = {"S": thesis.station(), "R": thesis.station(-self.lag_deg), **self.stations}
        step_ns = 20_000 if self.per_cycle <= 288 else 5000
        scenario = Scenario(tuple(faults), duration_s, stations, (), tuple(switchings), self.hz, step_ns, epoch_ns=0)
        self.simulation = simulation = simulate(self.network, scenario)
        waveform = simulation.waveform("L", "S", self.per_cycle * thesis.HZ, self.instruments)
        traces = [simulation.breaker_closed("L", end, (pole,)) for end in "SR" for pole in range(3)]
        moves = sorted(edge.time_ns for trace in traces for edge in trace.edges)
        onset_ns = max(round(simulation.faults[0].time_s * 1e9), 0) if faults else moves[0]
        about = f"N={self.per_cycle} lag={self.lag_deg} " + " ".join(
            f"{fault.fault_type} {fault.distance_km:.0f} km {fault.resistance_ohm:.0f} ohm" for fault in faults[:2]
        )
        return Case(waveform, onset_ns, story, about, **expected), moves

    def cleared(self, fault, remote_later_s=None, story=None):
        """A fault that both ends clear on three poles."""
        local_s = self.time_s + self.uniform(0.045, 0.08)
        remote_s = local_s + (self.uniform(-0.005, 0.01) if remote_later_s is None else remote_later_s)
        trips = [Switching("L", "S", local_s), Switching("L", "R", remote_s)]
        case, moves = self.run(story or [fault.fault_type.value, "poles_open ABC"], [fault], trips, local_s + 0.1)
        return replace(case, opens_ns=moves[0])

    def standing(self, fault):
        return self.run([fault.fault_type.value], [fault])[0]

    def loaded(self):
        self.lag_deg = self.pick(-30, 10, 30)


def faults_to_50_ohm(draw):
    return draw.standing(draw.fault(resistance_ohm=draw.uniform(0, 50)))


def two_cycles_of_fault(draw):
    return draw.run([draw.type.value], [draw.fault()], duration_s=draw.time_s + 2 / draw.hz)[0]


def cleared_at_both_ends(draw):
    return draw.cleared(draw.fault())


def far_end_clears_first(draw):
    draw.loaded()  # without load, the far end's opening can leave no trace here
    fault, remote_s = draw.fault(), draw.time_s + draw.uniform(0.04, 0.06)
    trips = [Switching("L", "R", remote_s), Switching("L", "S", remote_s + draw.uniform(0.05, 0.1))]
    case, moves = draw.run([draw.type.value, "poles_open ABC"], [fault], trips, 0.36)
    return replace(case, opens_ns=moves[0])


def near_voltage_zero(draw):
    return draw.standing(draw.fault(inception_deg=draw.pick(0, 180) + draw.uniform(-10, 10)))


def close_in_with_cvt(draw):
    draw.measure(cvt_quality=draw.uniform(0.05, 0.3))
    return draw.cleared(draw.fault(fault_type=draw.pick(draw.type, FaultType.ABC), distance_km=0.5, resistance_ohm=0))


def weak_infeed(draw):
    draw.stations["S"] = draw.pick(thesis.station(weaker=30), Station(None, load_mva=60 + 15j))
    draw.lag_deg = draw.pick(-10, 0, 10)
    return draw.standing(draw.fault(resistance_ohm=draw.uniform(0, 10)))


def ringing_line(draw):
    line = Line("L", "S", "R", (Section(400, *thesis.LINE_OHM_PER_KM),))
    draw.network = replace(thesis.NETWORK, lines=(line,))
    draw.stations["S"] = replace(thesis.station(weaker=draw.uniform(1, 6)), surge_ohm=2000)
    return draw.standing(draw.fault(distance_km=draw.uniform(100, 390), resistance_ohm=draw.uniform(0, 3)))


def saturated_ct(draw):
    case = draw.cleared(draw.fault(resistance_ohm=draw.uniform(0, 2), distance_km=draw.uniform(1, 90)))
    sound = case.waveform.samples[:3]
    knee_a = max(np.abs(sound).max() * draw.uniform(0.5, 4), 3 * thesis.LOAD_A)
    draw.measure(saturation=Saturation(knee_a, tuple(draw.uniform(-0.6, 0.6, 3))))
    waveform = draw.simulation.waveform("L", "S", case.waveform.rate_hz, draw.instruments)
    return replace(case, waveform=waveform, sound=sound)


def onset_at_100_to_300_ohm(draw):
    fault = draw.fault(resistance_ohm=draw.uniform(100, 300), distance_km=draw.uniform(1, 85))
    return replace(draw.standing(fault), story=[])


def slowly_growing(draw):
    """The current of a 60 ohm fault, faded in over 50 to 200 ms."""
    waveform = thesis.lumped(
        draw.type.value, 0.4, draw.time_s, draw.per_cycle, shunt_ohm=60, hz=draw.hz, duration_s=0.5
    )
    healthy = thesis.steady(draw.per_cycle, 0.5, hz=draw.hz).samples
    growth = np.clip((np.arange(len(waveform)) / waveform.rate_hz - draw.time_s) / draw.uniform(0.05, 0.2), 0, 1)
    waveform.samples[:] = healthy + growth * (waveform.samples - healthy)
    return Case(thesis.spoil(waveform, draw.random), round(draw.time_s * 1e9), [draw.type.value], within_ms=25)


def evolving(draw):
    first, second = draw.pick(("AG", "ABG"), ("BG", "BCG"), ("CG", "CAG"), ("BC", "BCG"), ("AB", "ABC"), ("AG", "ABC"))
    fault = draw.fault(fault_type=FaultType(first), resistance_ohm=draw.uniform(0, 3))
    later = replace(fault, fault_type=FaultType(second), time_s=draw.time_s + draw.uniform(0.035, 0.08))
    case = draw.run([first, second], [fault, later], duration_s=0.28)[0]
    return replace(case, opens_ns=round(later.time_s * 1e9) + 2_000_000)


def _reclosing(draw, fault, poles):
    draw.measure(bus_voltage=draw.pick(False, True))
    trip_s, close_s = draw.time_s + 0.06, draw.time_s + draw.uniform(0.35, 0.4)
    moves = [Switching("L", end, trip_s, poles=poles) for end in "SR"] + [Switching("L", "S", close_s, True, poles)]
    story = [fault.fault_type.value, opened(poles)]
    if fault.permanent:
        moves += [Switching("L", end, close_s + 0.06) for end in "SR"]
        story += [fault.fault_type.value, "poles_open ABC"]
    else:
        moves.append(Switching("L", "R", close_s + draw.uniform(0, 0.01), True, poles))
        story.append("restored")
    case, times = draw.run(story, [fault], moves, close_s + 0.15, shots=1)
    return replace(case, opens_ns=times[0])


def three_pole_reclosing(draw):
    draw.loaded()
    return _reclosing(draw, draw.fault(permanent=draw.pick(False, True)), (0, 1, 2))


def single_pole_reclosing(draw):
    draw.loaded()
    fault = draw.fault(fault_type=list(FaultType)[draw.seed % 3], permanent=draw.pick(False, True))
    return _reclosing(draw, fault, fault.fault_type.phases)


def _dead_line(draw):
    draw.measure(bus_voltage=draw.pick(False, True), harmonics=())
    return [Switching("L", "S", 0), Switching("L", "R", 0), Switching("L", "S", draw.time_s, True)]


def switch_on_to_fault(draw):
    case, moves = draw.run([draw.type.value], [draw.fault(time_s=0.01, permanent=True)], _dead_line(draw))
    return replace(case, onset_ns=moves[0])


def line_energisation(draw):
    return draw.run(None, (), _dead_line(draw))[0]


def poles_open_here(draw):
    draw.loaded()
    draw.measure(bus_voltage=draw.pick(False, True))
    poles = POLES[draw.seed % 7]
    return draw.run([opened(poles)], (), [Switching("L", "S", draw.time_s, poles=poles)])[0]


def poles_open_at_far_end(draw):
    draw.loaded()
    return draw.run(None, (), [Switching("L", "R", draw.time_s, poles=POLES[draw.seed % 7])])[0]


def inrush(draw):
    conditions = {"hz": draw.hz, "lag_deg": draw.lag_deg, "behind_source": draw.pick(False, True)}
    waveform = thesis.spoil(thesis.inrush(draw.time_s, draw.per_cycle, **conditions), draw.random)
    return Case(waveform, 0, ["inrush"], f"N={draw.per_cycle} {conditions}", within_ms=None)


def load_steps(draw):
    phases, ohm = draw.pick("AG", "BG", "BCG", "CAG", "ABCG"), 529 * np.exp(1j * np.arccos(0.9))
    waveform = thesis.lumped(phases, 0.5, draw.time_s, draw.per_cycle, shunt_ohm=ohm, hz=draw.hz, lag_deg=draw.lag_deg)
    waveform = thesis.spoil(waveform, draw.random, hz=draw.hz, harmonics=draw.pick(False, True))
    return Case(waveform, 0, ["load_change"], f"N={draw.per_cycle} {phases}", within_ms=None)


def lost_samples(draw):
    case = draw.cleared(draw.fault())
    case.waveform.samples[:, draw.random.random(len(case.waveform)) < 0.01] = np.nan
    return case


def two_cycles_before(draw):
    draw.time_s = draw.uniform(2, 2.2) / thesis.HZ
    return draw.cleared(draw.fault())


def currents_only(draw):
    draw.loaded()
    case = draw.pick(cleared_at_both_ends, saturated_ct, inrush)(draw)
    case.waveform.samples[3:] = np.nan
    return case


def voltages_only(draw):
    case = draw.standing(draw.fault(distance_km=draw.uniform(1, 30), resistance_ohm=draw.uniform(0, 2)))
    case.waveform.samples[:3] = np.nan
    return case


def at_96_khz(draw):
    draw.per_cycle = 1600
    return draw.cleared(draw.fault())


FAMILIES = {
    family.__name__: family
    for family in (
        *(faults_to_50_ohm, two_cycles_of_fault, near_voltage_zero, onset_at_100_to_300_ohm, slowly_growing),
        *(weak_infeed, ringing_line, close_in_with_cvt, saturated_ct, evolving, cleared_at_both_ends),
        *(far_end_clears_first, three_pole_reclosing, single_pole_reclosing, switch_on_to_fault, line_energisation),
        *(poles_open_here, poles_open_at_far_end, inrush, load_steps),
        *(lost_samples, two_cycles_before, currents_only, voltages_only, at_96_khz),
    )
}


def case_of(family, seed):
    return FAMILIES[family](Draw(family, seed))

"""Brings the two ends' phasors to common instants, and holds the load flow against the stated line."""

import cmath
import math
from dataclasses import dataclass, field, replace

import numpy as np

from analytics.arrays import Complexes, Floats
from analytics.estimate import COVERAGE, ErrorBudget
from analytics.fault_types import FaultType
from analytics.impedance import two_ended_fit as model
from analytics.impedance.line_model import C0, C1, UNKNOWN_CAPACITANCE, line_sigmas, section_table, sequence
from analytics.impedance.loops import loop_weights
from analytics.impedance.terminal import Terminal, additive_sigmas, fading
from analytics.network import Line
from analytics.phasors.windows import PhasorRun


@dataclass(eq=False)
class Pair:
    """The two ends of one state of a fault, with the prior and the spread of every error."""

    ends: tuple[Terminal, Terminal]
    measured: model.Measured
    windows: Complexes  # [window, end, channel]
    sigmas: Floats
    load_flow_holds: bool = True
    prior: Floats = field(default_factory=lambda: np.zeros(model.ERRORS))
    notes: list[str] = field(default_factory=list)

    def at_first(self, windows: int) -> "Pair":
        states = self.measured.states.copy()
        states[:, 1] = self.windows[:windows].mean(axis=0)
        return replace(self, measured=replace(self.measured, states=states))

    def meet(self, km: float, errors: Floats | None = None) -> Complexes:
        return model.meet(self.measured.tables, self.measured.states, km, self.prior if errors is None else errors)


def _common(near: PhasorRun, far: PhasorRun, slip_hz: float, onset_ns: int) -> tuple[PhasorRun, Complexes]:
    """The near windows that the far ones span, and both ends' phasors at their times, as [window, end, channel]."""
    if len(near) and len(far):
        slack = near.window_ns // 16
        first, stop = near.centres_ns.searchsorted([far.centres_ns[0] - slack, far.centres_ns[-1] + slack + 1]).tolist()
        near = near.take(slice(first, stop))
    if not (len(near) and len(far)):
        return near, np.empty((0, 2, 6), np.complex128)
    place = np.interp(near.centres_ns - onset_ns, far.centres_ns - onset_ns, np.arange(len(far)))
    lower = place.astype(int)
    share, values = (place - lower)[:, None], far.held_still(slip_hz, onset_ns)
    matched = (1 - share) * values[lower] + share * values[np.minimum(lower + 1, len(far) - 1)]
    return near, np.concatenate([near.held_still(slip_hz, onset_ns), matched], axis=1).reshape(-1, 2, 6)


def shifted(terminal: Terminal, shift_ns: int) -> Terminal:
    before, during = (replace(run, centres_ns=run.centres_ns + shift_ns) for run in (terminal.before, terminal.during))
    return replace(terminal, onset_ns=terminal.onset_ns + shift_ns, before=before, during=during)


def pair_of(
    near: Terminal, far: Terminal, line: Line, nominal_hz: float, slip_hz: float, budget: ErrorBudget
) -> Pair | str:
    before_run, before = _common(near.before, far.before, slip_hz, near.onset_ns)
    during_run, during = _common(near.during, far.during, slip_hz, near.onset_ns)
    if not len(before):
        return "The two ends have no phasors in common from before the fault."
    if not len(during):
        return "The two ends did not see one steady fault state for the 1.25 cycles that a phasor needs."
    if not (np.isfinite(before).all() and np.isfinite(during).all()):
        return "Two-ended location needs three currents and three voltages from each end."
    means = [fading(len(before)) @ before.swapaxes(0, 1), during_run.settling_weights() @ during.swapaxes(0, 1)]
    lines = (line, line.seen_from(line.to_station))
    tables = np.array([section_table(seen, nominal_hz, nominal_hz + slip_hz) for seen in lines])

    sigmas = np.zeros(model.ERRORS)
    sigmas[: model.RATIO] = line_sigmas(line, budget)
    sigmas[model.RATIO : model.ANGLE] = budget.ratio_percent / 100 / COVERAGE
    sigmas[model.ANGLE : model.REAL] = math.radians(budget.angle_degrees) / COVERAGE
    ends = [replace(end, before=before_run, during=during_run) for end in (near, far)]
    checked = not (near.saturated_phases or far.saturated_phases)
    added = [additive_sigmas(end, before[:, n], during[:, n], checked=checked) for n, end in enumerate(ends)]
    sigmas[model.REAL : model.CLOCK] = np.concatenate(added * 2)
    sigmas[model.CLOCK] = 2 * math.pi * nominal_hz * math.sqrt(2) * budget.clock_us * 1e-6 / COVERAGE
    measured = model.Measured(tables, np.array(means).swapaxes(0, 1).copy(), loop_weights(FaultType.ABC))
    return Pair((ends[0], ends[1]), measured, during, sigmas)


def load_flow(case: Pair) -> tuple[float, float, float]:
    """The angle that makes the voltages agree before the fault, the current then left over, and its likely limit.

    Each is taken at mid-line.
    """
    near, far = case.meet(case.measured.length_km / 2, np.zeros(model.ERRORS))[:, 0]
    angle = cmath.phase(sequence(near, 3, 1) * sequence(far, 3, 1).conjugate())
    currents = sequence(near, 0, 1), sequence(far, 0, 1) * cmath.rect(1.0, angle)
    return angle, abs(sum(currents)), 0.04 * max(map(abs, currents)) + 5


def charging_a(case: Pair) -> float:
    table = case.measured.tables[0]
    return float(abs(table[:, 0] @ table[:, 2]) * abs(sequence(case.measured.states[0, 0], 3, 1)))


def _check_voltages(case: Pair, line: Line) -> None:
    near, far = (abs(sequence(end[0], 3, 1)) for end in case.meet(case.measured.length_km / 2, np.zeros(model.ERRORS)))
    drop = abs(line.z1_ohm * sequence(case.measured.states[0, 0], 0, 1)) / max(near, 1.0)
    apart = abs(near - far) / max(near, 1.0)
    if apart > 3 * case.sigmas[model.RATIO] + 0.05 * drop + case.sigmas[C1] * abs(line.z1_ohm) * charging_a(case) / max(
        8 * near, 1.0
    ):
        case.sigmas[model.GAIN : model.GAIN + 2] = apart
        case.notes.append(
            f"Before the fault, the voltages at the ends of {line.name} differed by {100 * apart:.1f} % more than the "
            "line explains, which widens the interval. Check the transformers' ratios, and the line's data."
        )


def check_load_flow(case: Pair, line: Line) -> float:
    """Hold the load flow against the stated line, loosen what it contradicts, and return the clocks' angle."""
    angle, left_over_a, limit_a = load_flow(case)
    _check_voltages(case, line)
    charged_a = charging_a(case)
    if left_over_a <= limit_a + 3 * case.sigmas[C1] * charged_a:
        return angle
    if left_over_a <= limit_a + 1.2 * charged_a:
        case.sigmas[[C1, C0]] = UNKNOWN_CAPACITANCE
        case.notes.append(
            f"Before the fault, {line.name} drew {left_over_a:.0f} A more or less than its data explain, as it "
            "would with shunt reactors that are not stated or are switched out. The capacitance was fitted."
        )
        return angle
    case.load_flow_holds = False
    case.notes.append(
        f"Before the fault, the currents at the two ends of {line.name} differed by {left_over_a:.0f} A. "
        "Check the current transformers' ratio and polarity, and the line's data."
    )
    return angle

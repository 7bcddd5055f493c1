"""Whether a fault is on a line, and where, from the phasors of both its ends."""

import cmath
import math
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from analytics.arrays import Complexes, Floats
from analytics.detection.classify import fault_type_of
from analytics.fault_types import FaultType
from analytics.impedance import two_ended_fit as model
from analytics.impedance.line_model import C0, C1, UNKNOWN_CAPACITANCE, line_sigmas, section_table, sequence
from analytics.impedance.loops import loop_weights
from analytics.impedance.terminal import Terminal, additive_sigmas, independent_windows
from analytics.location.estimate import COVERAGE, ErrorBudget, Estimate
from analytics.network import Line
from analytics.phasors.windows import PhasorRun, taper
from analytics.waveform import NS_PER_S

SYNCHRONISED = "two_ended_impedance"
UNSYNCHRONISED = "two_ended_unsynchronised"
WITHOUT_SATURATED = "two_ended_without_saturated_current"

_FREE_CLOCK_DRIFT = 2e-5
_WORST_CLOCK_ANGLE = math.radians(1.5)
_INTERNAL_SHARE, _EXTERNAL_SHARE = 0.5, 0.25
_WORST_MISFIT = 3.0  # in standard deviations


class Zone(StrEnum):
    INTERNAL = "internal"
    EXTERNAL = "external"
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class TwoEnded:
    """`differential_a` is the largest phase current that the disturbance drew from the line itself."""

    zone: Zone
    differential_a: float = 0.0
    fault_type: FaultType | None = None
    estimates: tuple[Estimate, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(eq=False)
class _Case:
    ends: tuple[Terminal, Terminal]
    measured: model.Measured
    windows: Complexes  # [window, end, channel]
    sigmas: Floats
    load_flow_holds: bool = True
    prior: Floats = field(default_factory=lambda: np.zeros(model.ERRORS))
    notes: list[str] = field(default_factory=list)

    def meet(self, km: float, errors: Floats | None = None) -> Complexes:
        return model.meet(self.measured.tables, self.measured.states, km, self.prior if errors is None else errors)


def _common(near: PhasorRun, far: PhasorRun, slip_hz: float, onset_ns: int) -> tuple[PhasorRun, Complexes]:
    """The near windows that the far ones span, and both ends' phasors at their times, as [window, end, channel]."""
    if len(near) and len(far):
        slack = near.window_ns // 16
        near = near.take(
            (near.centres_ns >= far.centres_ns[0] - slack) & (near.centres_ns <= far.centres_ns[-1] + slack)
        )
    if not (len(near) and len(far)):
        return near, np.empty((0, 2, 6), np.complex128)
    place = np.interp(near.centres_ns - onset_ns, far.centres_ns - onset_ns, np.arange(len(far)))
    lower = place.astype(int)
    share, values = (place - lower)[:, None], far.held_still(slip_hz, onset_ns)
    matched = (1 - share) * values[lower] + share * values[np.minimum(lower + 1, len(far) - 1)]
    return near, np.stack([near.held_still(slip_hz, onset_ns), matched], axis=1)


def _shifted(terminal: Terminal, shift_ns: int) -> Terminal:
    before, during = (replace(run, centres_ns=run.centres_ns + shift_ns) for run in (terminal.before, terminal.during))
    return replace(terminal, onset_ns=terminal.onset_ns + shift_ns, before=before, during=during)


def _prepare(
    near: Terminal, far: Terminal, line: Line, nominal_hz: float, slip_hz: float, budget: ErrorBudget
) -> _Case | str:
    before_run, before = _common(near.before, far.before, slip_hz, near.onset_ns)
    during_run, during = _common(near.during, far.during, slip_hz, near.onset_ns)
    if not len(before):
        return "The two ends have no phasors in common from before the fault."
    if not len(during):
        return "The two ends did not see one steady fault state for the 1.25 cycles that a phasor needs."
    if not (np.isfinite(before).all() and np.isfinite(during).all()):
        return "Two-ended location needs three currents and three voltages from each end."
    means = np.tensordot(taper(len(before)), before, 1), np.tensordot(during_run.settling_weights(), during, 1)
    lines = (line, line.seen_from(line.to_station))
    tables = np.array([section_table(seen, nominal_hz, nominal_hz + slip_hz) for seen in lines])

    sigmas = np.zeros(model.ERRORS)
    sigmas[: model.RATIO] = line_sigmas(line, budget)
    sigmas[model.RATIO : model.ANGLE] = budget.ratio_percent / 100 / COVERAGE
    sigmas[model.ANGLE : model.REAL] = math.radians(budget.angle_degrees) / COVERAGE
    ends = [replace(end, before=before_run, during=during_run) for end in (near, far)]
    added = [additive_sigmas(end, before[:, n], during[:, n]) for n, end in enumerate(ends)]
    sigmas[model.REAL : model.CLOCK] = np.concatenate(added * 2)
    sigmas[model.CLOCK] = 2 * math.pi * nominal_hz * math.sqrt(2) * budget.clock_us * 1e-6 / COVERAGE
    measured = model.Measured(tables, np.ascontiguousarray(np.stack(means, axis=1)), loop_weights(FaultType.ABC))
    return _Case((ends[0], ends[1]), measured, during, sigmas)


def _load_flow(case: _Case) -> tuple[float, float, float]:
    """The angle that makes the voltages agree before the fault, the current then left over, and its likely limit.

    Each is taken at mid-line.
    """
    near, far = case.meet(case.measured.length_km / 2, np.zeros(model.ERRORS))[:, 0]
    angle = cmath.phase(sequence(near, 3, 1) * sequence(far, 3, 1).conjugate())
    currents = sequence(near, 0, 1), sequence(far, 0, 1) * cmath.rect(1.0, angle)
    return angle, abs(sum(currents)), 0.04 * max(map(abs, currents)) + 5


def _charging_a(case: _Case) -> float:
    table = case.measured.tables[0]
    return float(abs(table[:, 0] @ table[:, 2]) * abs(sequence(case.measured.states[0, 0], 3, 1)))


def _check_load_flow(case: _Case, line: Line) -> float:
    """Hold the load flow against the stated line, loosen what it contradicts, and return the clocks' angle."""
    angle, left_over_a, limit_a = _load_flow(case)
    charging_a = _charging_a(case)
    if left_over_a <= limit_a + 3 * case.sigmas[C1] * charging_a:
        return angle
    if left_over_a <= limit_a + 1.2 * charging_a:
        case.sigmas[[C1, C0]] = UNKNOWN_CAPACITANCE
        case.notes.append(
            f"Before the fault, {line.name} drew {left_over_a:.0f} A more or less than its capacitance explains, "
            "as it would with shunt reactors. The capacitance was fitted."
        )
        return angle
    case.load_flow_holds = False
    case.notes.append(
        f"Before the fault, the currents at the two ends of {line.name} differed by {left_over_a:.0f} A. "
        "Check the current transformers' ratio and polarity, and the line's data."
    )
    return angle


def _zone(case: _Case) -> tuple[Zone, Complexes]:
    """A fault outside the line sends its current through; one inside draws from both ends."""
    at = case.meet(case.measured.length_km / 2)
    change = at[:, 1, :3] - at[:, 0, :3]
    differential = change.sum(axis=0)
    phase = int(np.abs(change).sum(axis=0).argmax())
    through_a = float(np.abs(change[:, phase]).sum())
    # What the fault changes in the charging current is known no better than the capacitance.
    voltage_change = np.abs(at[0, 1, 3:] - at[0, 0, 3:]).max() / max(np.abs(at[0, 0, 3:]).max(), 1.0)
    doubt_a = 2 * case.sigmas[[C1, C0]].max() * _charging_a(case) * voltage_change
    if any(end.saturated_phases for end in case.ends):
        # Saturation shrinks a current and advances it, but does not turn it round.
        apart = abs(cmath.phase(change[0, phase] * change[1, phase].conjugate()))
        lopsided = np.abs(change[:, phase]).min() < 0.1 * through_a
        return Zone.INTERNAL if apart < math.radians(95) or lopsided else Zone.EXTERNAL, differential
    if abs(differential[phase]) > max(_INTERNAL_SHARE * through_a, doubt_a):
        return Zone.INTERNAL, differential
    return Zone.EXTERNAL if abs(
        differential[phase]
    ) < _EXTERNAL_SHARE * through_a + doubt_a else Zone.UNKNOWN, differential


def _noise(case: _Case, km: float) -> Floats:
    """The covariance of the mismatches: their scatter from window to window, and what the model leaves out."""
    measured = case.measured
    by_window = model.mismatches_by_window(
        measured.tables, measured.states, measured.weights, km, case.prior, case.windows
    )
    weights = case.ends[0].during.settling_weights()
    scatter = by_window - weights @ by_window
    covariance = (scatter.T * weights) @ scatter / independent_windows(case.ends[0].during)
    voltage_v, load_a = (abs(sequence(measured.states[0, 0], first, 1)) for first in (3, 0))
    drop_v = load_a * abs(measured.tables[0, :, 0] @ measured.tables[0, :, 1])
    floor = np.full(model.MISMATCHES, 1e-5 * voltage_v + 1e-3)
    floor[model.LOAD_VOLTAGE : model.LOAD_CURRENT] = 5e-4 * voltage_v + 0.01 * drop_v + 1e-3
    floor[model.LOAD_CURRENT : model.POSITIVE] = 0.5 + 0.002 * load_a + 0.02 * _charging_a(case)
    floor[model.RESISTIVE] = 0.005 * abs(measured.weights @ case.meet(km)[:, 1, 3:].mean(axis=0)) + 5e-4 * voltage_v
    return np.asarray(covariance + np.diag(floor**2))


def _first_guess_km(case: _Case) -> float:
    """Where the changes in voltage come closest, as if the mismatch ran straight from one end to the other."""
    measured, ends = case.measured, np.empty((2, model.MISMATCHES))
    for km, out in zip((0.0, measured.length_km), ends, strict=True):
        model.mismatches(measured.tables, measured.states, measured.weights, km, case.prior, out)
    start, stop = ends[:, model.POSITIVE : model.ZERO]
    share = -float(start @ (stop - start)) / max(float((stop - start) @ (stop - start)), 1e-12)
    return min(max(share, 0.0), 1.0) * measured.length_km


def _estimate(case: _Case, method: str, sigmas: Floats, noise: Floats, km: float) -> tuple[Estimate, model.Fit] | None:
    used = np.arange(model.MISMATCHES if method == WITHOUT_SATURATED else model.ZERO)
    if not case.load_flow_holds:
        used = used[(used < model.LOAD_CURRENT) | (used >= model.POSITIVE)]
    fit = model.fit(case.measured, km, case.prior, sigmas, used, noise)
    if fit is None:
        return None
    at = case.meet(fit.distance_km, fit.errors)
    voltage = case.measured.weights @ at[:, 1, 3:].mean(axis=0)
    current = case.measured.weights @ (at[:, 1, :3] - at[:, 0, :3]).sum(axis=0)
    uncertainty_km = COVERAGE * fit.sigma_km * max(1.0, _misfit(fit))
    if _misfit(fit) > _WORST_MISFIT:  # what is wrong with the equations may well be wrong with the distance
        uncertainty_km *= math.sqrt(fit.freedom)
    bays = (case.ends[0].bay, case.ends[1].bay)
    place = (fit.distance_km, uncertainty_km, bays, max(float((voltage / current).real), 0.0))
    return Estimate(method, *place, lacks_a_current=method == WITHOUT_SATURATED), fit


def _misfit(fit: model.Fit) -> float:
    return math.sqrt(fit.chi_squared / fit.freedom)


def locate_from_both_ends(
    ends: tuple[Terminal, Terminal],
    line: Line,
    nominal_hz: float,
    slip_hz: float,
    budget: ErrorBudget,
    *,
    synchronised: bool,
) -> TwoEnded:
    """Locate from the terminals at the line's start and end. Unsynchronised ends are aligned by their onsets."""
    near, far = ends
    if not synchronised:
        far = _shifted(far, near.onset_ns - far.onset_ns)
    case = _prepare(near, far, line, nominal_hz, slip_hz, budget)
    if isinstance(case, str):
        return TwoEnded(Zone.UNKNOWN, notes=(case,))
    angle = _check_load_flow(case, line)
    clocks_agree = synchronised and abs(angle) < 4 * _WORST_CLOCK_ANGLE
    case.prior[model.CLOCK] = 0 if clocks_agree else angle

    zone, differential = _zone(case)
    if not case.load_flow_holds and np.abs(differential).max() < 3 * _load_flow(case)[1]:
        zone = Zone.UNKNOWN
    if zone is not Zone.INTERNAL:
        return TwoEnded(zone, float(np.abs(differential).max()), notes=tuple(case.notes))
    saturated = [end for end in case.ends if end.saturated_phases]
    km = _first_guess_km(case)
    at = case.meet(km)
    differential = (at[:, 1, :3] - at[:, 0, :3]).sum(axis=0)
    fault_type = fault_type_of(differential)
    if saturated:  # a distorted current seems to flow to ground; the voltages know better
        change = (at[:, 1, 3:] - at[:, 0, 3:])[0 if len(saturated) == 2 or saturated[0] is case.ends[1] else 1]
        fault_type = fault_type_of(change)
    case.measured = replace(case.measured, weights=loop_weights(fault_type))
    noise = _noise(case, km)

    free = case.sigmas.copy()
    apart_s = float(case.ends[0].during.centres_ns.mean() - case.ends[0].before.centres_ns.mean()) / NS_PER_S
    free[model.CLOCK], free[model.DRIFT] = 0.5, 2 * math.pi * nominal_hz * _FREE_CLOCK_DRIFT * apart_s
    if saturated:
        case.notes += [
            f"{end.bay}'s current transformer saturated in phase {end.saturated_phases}; that current was not used."
            for end in saturated
        ]
        results = [_estimate(case, WITHOUT_SATURATED, case.sigmas if clocks_agree else free, noise, km)]
    else:
        results = [_estimate(case, UNSYNCHRONISED, free, noise, km)]
        if results[0]:
            angle = float(results[0][1].errors[model.CLOCK])
        clocks_agree = clocks_agree and abs(angle) < _WORST_CLOCK_ANGLE
        if clocks_agree:
            results.insert(0, _estimate(case, SYNCHRONISED, case.sigmas, noise, km))
    if synchronised and not clocks_agree:
        case.notes.append(
            f"Both ends claim global time, but their phasors are {abs(math.degrees(angle)):.1f}° out of step. "
            "They were located as unsynchronised."
        )
    solved = [result for result in results if result]
    if not solved:
        case.notes.append("The two ends' phasors agree on no point of the line.")
    elif (misfit := min(_misfit(fit) for _, fit in solved)) > _WORST_MISFIT:
        case.notes.append(
            f"The phasors miss the stated line by {misfit:.0f} times what its tolerances allow, so the interval "
            "was widened. Check its constants, and for series capacitors or taps."
        )
    estimates = tuple(estimate for estimate, _ in solved)
    return TwoEnded(Zone.INTERNAL, float(np.abs(differential).max()), fault_type, estimates, tuple(case.notes))

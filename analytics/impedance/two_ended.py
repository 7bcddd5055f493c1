"""Whether a fault is on a line, and where, from the phasors of both its ends."""

import cmath
import math
from dataclasses import dataclass, replace
from enum import StrEnum
from statistics import fmean

import numpy as np

from analytics.arrays import Complexes, Floats
from analytics.detection.classify import fault_type_of
from analytics.estimate import COVERAGE, ErrorBudget, Estimate
from analytics.fault_types import FaultType
from analytics.impedance import two_ended_fit as model
from analytics.impedance.capacitors import bypassed, in_stretch, reconciled, stretches
from analytics.impedance.line_model import C0, C1, X1, sequence
from analytics.impedance.loops import loop_weights
from analytics.impedance.terminal import Terminal, independent_windows
from analytics.impedance.two_ended_pair import Pair, charging_a, check_load_flow, load_flow, pair_of, shifted
from analytics.network import Line
from analytics.phasors.rotation import renamed_type, spelled
from analytics.waveform import NS_PER_S

SYNCHRONISED = "two_ended_impedance"
UNSYNCHRONISED = "two_ended_unsynchronised"
WITHOUT_SATURATED = "two_ended_without_saturated_current"

_FREE_CLOCK_DRIFT = 2e-5
_WORST_CLOCK_ANGLE = math.radians(1.5)
_INTERNAL_SHARE, _EXTERNAL_SHARE = 0.5, 0.25
_WORST_MISFIT = 3.0  # in standard deviations
_RIVAL_MISFIT = 1.7
_FIRST_WINDOWS = 8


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
    misfit: float = math.inf  # of the best fit, in standard deviations
    clock_angle: tuple[float, float] | None = None  # by the load flow: what the far end lacks, and its deviation


def _zone(case: Pair) -> tuple[Zone, Complexes]:
    """A fault outside the line sends its current through; one inside draws from both ends."""
    at = case.meet(case.measured.length_km / 2)
    change = at[:, 1, :3] - at[:, 0, :3]
    differential, throughs_a = change[0] + change[1], (np.abs(change[0]) + np.abs(change[1])).tolist()
    through_a = max(throughs_a)
    phase = throughs_a.index(through_a)
    # What the fault changes in the charging current is known no better than the capacitance.
    before_v, during_v = at[0, :, 3:].tolist()
    voltage_change = max(abs(b - a) for a, b in zip(before_v, during_v, strict=True)) / max(*map(abs, before_v), 1.0)
    doubt_a = 2 * max(case.sigmas[C1], case.sigmas[C0]) * charging_a(case) * voltage_change
    if any(end.saturated_phases for end in case.ends):
        # Saturation shrinks a current and advances it, but does not turn it round.
        apart = abs(cmath.phase(change[0, phase] * change[1, phase].conjugate()))
        sizes = np.abs(change[:, phase])
        sound = [size for size, end in zip(sizes, case.ends, strict=True) if "ABC"[phase] not in end.saturated_phases]
        # Nor does it make a current larger, so an end that has more than a sound one feeds the line.
        lopsided = sizes.min() < 0.1 * through_a or sizes.max() > (1.5 * min(sound) if sound else 2 * sizes.min())
        return Zone.INTERNAL if apart < math.radians(95) or lopsided else Zone.EXTERNAL, differential
    if abs(differential[phase]) > max(_INTERNAL_SHARE * through_a, doubt_a):
        return Zone.INTERNAL, differential
    return Zone.EXTERNAL if abs(
        differential[phase]
    ) < _EXTERNAL_SHARE * through_a + doubt_a else Zone.UNKNOWN, differential


def _noise(case: Pair, km: float) -> Floats:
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
    floor[model.LOAD_CURRENT : model.POSITIVE] = 0.5 + 0.002 * load_a + 0.02 * charging_a(case)
    floor[model.RESISTIVE] = 0.005 * abs(measured.weights @ case.meet(km)[:, 1, 3:].mean(axis=0)) + 5e-4 * voltage_v
    return np.asarray(covariance + np.diag(floor**2))


def _first_guess_km(case: Pair) -> float:
    """Where the changes in voltage come closest, as if the mismatch ran straight from one end to the other."""
    measured, ends = case.measured, np.empty((2, model.MISMATCHES))
    for km, out in zip((0.0, measured.length_km), ends, strict=True):
        model.mismatches(measured.tables, measured.states, measured.weights, km, case.prior, out)
    start, stop = ends[:, model.POSITIVE : model.ZERO]
    share = -float(start @ (stop - start)) / max(float((stop - start) @ (stop - start)), 1e-12)
    return min(max(share, 0.0), 1.0) * measured.length_km


def _estimate(case: Pair, method: str, sigmas: Floats, noise: Floats, km: float) -> tuple[Estimate, model.Fit] | None:
    # Without a trusty current or voltage, the zero sequence and a purely resistive fault must make up for it.
    lacking = any(end.saturated_phases or any(end.voltage_doubt_v) for end in case.ends)
    used = np.arange(model.MISMATCHES if lacking else model.ZERO)
    if not case.load_flow_holds:
        used = used[(used < model.LOAD_CURRENT) | (used >= model.POSITIVE)]
    fit = model.fit(case.measured, km, case.prior, sigmas, used, noise)
    if fit is None:
        return None
    near, far = case.meet(fit.distance_km, fit.errors)
    before, during = near + far
    voltage, current = case.measured.weights @ during[3:] / 2, case.measured.weights @ (during - before)[:3]
    uncertainty_km = COVERAGE * fit.sigma_km * max(1.0, _misfit(fit))
    if _misfit(fit) > _WORST_MISFIT:  # what is wrong with the equations may well be wrong with the distance
        uncertainty_km *= math.sqrt(fit.freedom)
    bays = (case.ends[0].bay, case.ends[1].bay)
    place = (fit.distance_km, uncertainty_km, bays, max(float((voltage / current).real), 0.0))
    return Estimate(method, *place, lacks_a_current=method == WITHOUT_SATURATED), fit


def _clock_angle_sigma(case: Pair, line: Line) -> float:
    """The load's own angle is known as well as the line's reactance; ratios that are off put angles in doubt too."""
    load_a, voltage_v = (abs(sequence(case.measured.states[0, 0], first, 1)) for first in (0, 3))
    load_angle = load_a * abs(line.z1_ohm) / max(voltage_v, 1.0)
    return math.hypot(load_angle * case.sigmas[X1], case.sigmas[model.ANGLE], case.sigmas[model.GAIN] / 3)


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
    if near.rotation is not far.rotation:
        turns = f"{spelled(near.rotation)} at {near.bay} and {spelled(far.rotation)} at {far.bay}"
        return TwoEnded(Zone.UNKNOWN, notes=(f"The phases turn {turns}, so two are misnamed at one end.",))
    if not synchronised:
        far = shifted(far, near.onset_ns - far.onset_ns)
    if not line.capacitors:
        return _locate(near, far, line, nominal_hz, slip_hz, budget, synchronised)
    results = []
    for stretch in stretches(line):
        start = bypassed(near, line, stretch[0], nominal_hz)
        end = bypassed(far, line.seen_from(line.to_station), line.length_km - stretch[1], nominal_hz)
        result = _locate(start, end, line, nominal_hz, slip_hz, budget, synchronised)
        results.append(replace(result, estimates=tuple(e for e in result.estimates if in_stretch(e, stretch, line))))
    best = min(results, key=lambda result: (not result.estimates, result.misfit))
    rivals = [result for result in results if result.misfit <= max(2 * best.misfit, _RIVAL_MISFIT)]
    return replace(best, estimates=tuple(reconciled([each for result in rivals for each in result.estimates])))


def _locate(
    near: Terminal,
    far: Terminal,
    line: Line,
    nominal_hz: float,
    slip_hz: float,
    budget: ErrorBudget,
    synchronised: bool,
) -> TwoEnded:
    case = pair_of(near.as_abc(), far.as_abc(), line, nominal_hz, slip_hz, budget)
    if isinstance(case, str):
        return TwoEnded(Zone.UNKNOWN, notes=(case,))
    angle = check_load_flow(case, line)
    clock_angle = (angle, _clock_angle_sigma(case, line)) if case.load_flow_holds else None
    clocks_agree = synchronised and abs(angle) < 4 * _WORST_CLOCK_ANGLE
    case.prior[model.CLOCK] = 0 if clocks_agree else angle

    # The first windows come before most saturation, and before an arc can go out; the mean sees a faint fault best.
    deciding = case.at_first(_FIRST_WINDOWS)
    zone, differential = _zone(deciding)
    whole = _zone(case)
    faded = zone is Zone.INTERNAL and np.abs(whole[1]).max() < 0.8 * np.abs(differential).max()
    if not (faded or any(end.saturated_phases for end in case.ends)):
        deciding, (zone, differential) = case, whole
    if not case.load_flow_holds and np.abs(differential).max() < 3 * load_flow(case)[1]:
        zone = Zone.UNKNOWN
    if zone is not Zone.INTERNAL:
        return TwoEnded(zone, float(np.abs(differential).max()), notes=tuple(case.notes))
    saturated = [end for end in case.ends if end.saturated_phases]
    km = _first_guess_km(case)
    at = deciding.meet(km)
    differential = (at[:, 1, :3] - at[:, 0, :3]).sum(axis=0)
    fault_type = fault_type_of(differential)
    if saturated:  # a distorted current seems to flow to ground; the voltages know better
        change = (at[:, 1, 3:] - at[:, 0, 3:])[0 if len(saturated) == 2 or saturated[0] is case.ends[1] else 1]
        fault_type = fault_type_of(change)
    case.measured = replace(case.measured, weights=loop_weights(fault_type))
    noise = _noise(case, km)

    free = case.sigmas.copy()
    apart_s = (
        fmean(case.ends[0].during.centres_ns.tolist()) - fmean(case.ends[0].before.centres_ns.tolist())
    ) / NS_PER_S
    free[model.CLOCK], free[model.DRIFT] = 0.5, 2 * math.pi * nominal_hz * _FREE_CLOCK_DRIFT * apart_s
    if saturated:
        case.notes += [
            f"{end.bay}'s current in phase {end.saturated_phases} is distorted as by saturation, and was not used."
            for end in (near, far)
            if end.saturated_phases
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
    misfit = min((_misfit(fit) for _, fit in solved), default=math.inf)
    if not solved:
        case.notes.append("The two ends' phasors agree on no point of the line.")
    elif misfit > _WORST_MISFIT:
        case.notes.append(
            f"The phasors miss the stated line by {misfit:.0f} times what its tolerances allow, so the interval "
            "was widened. Check its constants, and for series capacitors or taps."
        )
    estimates, fault_type = tuple(estimate for estimate, _ in solved), renamed_type(fault_type, near.rotation)
    return TwoEnded(
        Zone.INTERNAL, float(np.abs(differential).max()), fault_type, estimates, tuple(case.notes), misfit, clock_angle
    )

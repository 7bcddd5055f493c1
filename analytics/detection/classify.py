"""Says what a steady state is, from its phasors and those from before the disturbance."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from analytics.arrays import Complexes, Floats
from analytics.detection.settings import Sensitivity
from analytics.fault_types import FaultType
from analytics.phasors.sequences import to_sequences

_SINGLE = (FaultType.AG, FaultType.BG, FaultType.CG)
_PAIRS = (FaultType.AB, FaultType.BC, FaultType.CA)
_GROUNDED_PAIRS = (FaultType.ABG, FaultType.BCG, FaultType.CAG)

BALANCED_RATIO = 0.15
DIP = 0.1
_DEEP_DIP = 0.2
_INRUSH_SECOND_HARMONIC = 0.15
_SATURATION_HARMONICS = 0.06
_BALANCED_FAULT_FACTOR = 3


class Kind(StrEnum):
    FAULT = "fault"
    POLES_OPEN = "poles_open"
    INRUSH = "inrush"
    LOAD_CHANGE = "load_change"
    RESTORED = "restored"
    UNKNOWN = "unknown"


class Direction(StrEnum):
    FORWARD = "forward"
    REVERSE = "reverse"


@dataclass(frozen=True)
class Label:
    kind: Kind
    fault_type: FaultType | None = None
    direction: Direction | None = None
    open_poles: str = ""


@dataclass(frozen=True, eq=False)
class State:
    """The six channels in a steady state: their fundamental, and the RMS size of two harmonics."""

    phasors: Complexes
    second: Floats
    third: Floats


def phase_letters(which: np.ndarray) -> str:
    return "".join(letter for letter, chosen in zip("ABC", which, strict=True) if chosen)


def is_balanced(change: Complexes) -> bool:
    zero, positive, negative = np.abs(to_sequences(change))
    return bool(max(zero, negative) < BALANCED_RATIO * positive)


def fault_type_of(change: Complexes, grounded: bool | None = None) -> FaultType:
    """The faulted phases, from what a fault added to three currents or voltages.

    The differences between phases hold no zero sequence, so how that divides between the line's ends
    cannot mislead.
    """
    zero, positive, negative = np.abs(to_sequences(change))
    if grounded is None:
        grounded = bool(zero > 0.08 * positive)
    if negative < BALANCED_RATIO * positive:
        return FaultType.ABC
    pairs = np.abs(change - np.roll(change, -1))  # AB, BC, CA
    if pairs.min() < 0.25 * pairs.max():
        return _SINGLE[(int(pairs.argmin()) + 2) % 3]
    return (_GROUNDED_PAIRS if grounded else _PAIRS)[int(pairs.argmax())]


def _type_from_phases(faulted: np.ndarray, currents: Complexes) -> FaultType:
    if faulted.all():
        return FaultType.ABC
    if faulted.sum() == 1:
        return _SINGLE[int(faulted.argmax())]
    grounded = abs(currents[faulted].sum()) > 0.2 * np.abs(currents[faulted]).max()
    return (_GROUNDED_PAIRS if grounded else _PAIRS)[(int(faulted.argmin()) + 1) % 3]


def _direction(change: Complexes, sensitivity: Sensitivity) -> Direction | None:
    """A fault in front drives its current into the inductive network behind, so ΔV opposes j·ΔI."""
    current, voltage = to_sequences(change[:3])[1:], to_sequences(change[3:])[1:]
    power = complex(voltage @ current.conj()) * np.exp(-1j * np.radians(75))
    measurable = np.abs(voltage).max() > 0.001 * sensitivity.phase_voltage_v
    if not (measurable and np.abs(current).max() > sensitivity.open_pole_a / 3 and abs(power.real) > 0.3 * abs(power)):
        return None
    return Direction.FORWARD if power.real < 0 else Direction.REVERSE


def voltage_dip(now: Complexes, before: Complexes, nominal_v: float) -> float:
    """The deepest fall of a voltage to ground or between phases, in per unit; 0 without voltages."""

    def sizes(voltages: Complexes) -> Floats:
        return np.asarray(np.abs([*voltages, *(voltages - np.roll(voltages, -1)) / np.sqrt(3)]))

    was = sizes(before[3:])
    if not np.isfinite(was).all() or not np.isfinite(now[3:]).all():
        return 0.0
    if was.max() < nominal_v / 2:  # a line that was dead is held against the nominal voltage
        was[:] = nominal_v
    return float((was - sizes(now[3:])).max() / nominal_v)


def _only_unloaded(now: Complexes, before: Complexes) -> bool:
    """Whether the phases that changed have merely lost their load, as when the far end opens."""
    change = np.abs(now[:3] - before[:3])
    changed = change > change.max() / 2
    power, power_before = ((state[3:] * state[:3].conj())[changed] for state in (now, before))
    charging = power.imag < 0.1 * np.abs(power_before)
    return bool(((np.abs(power.real) < 0.15 * np.abs(power_before.real)) & charging).all())


def saturated_phases(now: State, before: State, sensitivity: Sensitivity) -> str:
    """The phases whose fault current has the low harmonics that a saturated core gives it."""
    current = np.abs(now.phasors[:3])
    added = np.hypot(now.second, now.third)[:3] - np.hypot(before.second, before.third)[:3]
    heavy = (current > 3 * sensitivity.fault_current_a) & (current > 0.4 * current.max())
    return phase_letters(heavy & (added > _SATURATION_HARMONICS * current))


def classify(now: State, before: State, carried: np.ndarray, fault_a: float, sensitivity: Sensitivity) -> Label:
    """Label a state.

    `carried` marks the poles that have carried current so far. `fault_a` is the largest change of current
    in an earlier fault stage since `before`, or 0.
    """
    change = now.phasors - before.phasors
    current, current_before = np.abs(now.phasors[:3]), np.abs(before.phasors[:3])
    dip = voltage_dip(now.phasors, before.phasors, sensitivity.phase_voltage_v)
    if not np.isfinite(change[:3]).all():
        if dip > _DEEP_DIP and np.abs(now.phasors[3:]).max() > 0.1 * sensitivity.phase_voltage_v:
            return Label(Kind.FAULT, fault_type_of(change[3:]))
        return Label(Kind.UNKNOWN)

    setting = sensitivity.fault_current_a
    rise = current - current_before
    dead = carried & (current < np.maximum(sensitivity.open_pole_a, 0.03 * current_before))
    overloaded = rise > np.maximum(setting, current_before / 2)
    if dead.any() and not overloaded.any():
        return Label(Kind.POLES_OPEN, open_poles=phase_letters(dead))
    if dead.any() and fault_a:
        faulted = overloaded & (rise > rise.max() / 2)
        return Label(Kind.FAULT, _type_from_phases(faulted, now.phasors[:3]), open_poles=phase_letters(dead))

    size = np.abs(change[:3])
    largest = int(size.argmax())
    second = now.second[largest] - before.second[largest]
    lopsided = size.max() > sensitivity.current_change_a and second > _INRUSH_SECOND_HARMONIC * size.max()
    if lopsided and dip < _DEEP_DIP and not fault_a:
        return Label(Kind.INRUSH)
    energised = current_before.max() < sensitivity.open_pole_a
    if dip > _DEEP_DIP and not energised:
        faulty = True
    elif size.max() < max(setting, 0.2 * fault_a) and not (dip > DIP and not is_balanced(change[3:])):
        faulty = False
    elif dip > DIP:
        faulty = True
    elif is_balanced(change[:3]):
        faulty = not energised and rise.max() > max(_BALANCED_FAULT_FACTOR * setting, fault_a / 2)
    else:
        faulty = not _only_unloaded(now.phasors, before.phasors)
    if not faulty:
        return Label(Kind.RESTORED if fault_a else Kind.LOAD_CHANGE)

    if np.abs(before.phasors[3:]).max() < sensitivity.phase_voltage_v / 2:  # switched on to a dead line
        return Label(Kind.FAULT, _type_from_phases(current > current.max() / 2, now.phasors[:3]), Direction.FORWARD)
    zero, positive, _ = np.abs(to_sequences(change[:3]))
    zero_v, positive_v, _ = np.abs(to_sequences(change[3:]))
    grounded = bool(zero > 0.08 * positive and zero > sensitivity.open_pole_a / 3) or bool(
        zero_v > max(0.1 * positive_v, 0.01 * sensitivity.phase_voltage_v)
    )
    # Behind a weak end, only zero-sequence current flows, and the voltages name the phases.
    telling = change[3:] if dip > DIP and positive < max(setting / 3, zero / 2) else change[:3]
    fault_type = fault_type_of(telling, grounded)
    if fault_a and overloaded.any() and not overloaded[list(fault_type.phases)].all():
        # Once the far end has opened, the load that is gone is part of the change.
        fault_type = _type_from_phases(overloaded & (rise > rise.max() / 2), now.phasors[:3])
    return Label(Kind.FAULT, fault_type, _direction(change, sensitivity))

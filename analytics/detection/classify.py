"""Says what a steady state is, from its phasors and those from before the disturbance."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

import numpy as np

from analytics.arrays import Bools, Complexes, Floats
from analytics.detection.distortion import State, is_inrush, saturated
from analytics.detection.settings import Sensitivity
from analytics.fault_types import FaultType
from analytics.phasors.sequences import to_sequences

_SINGLE = (FaultType.AG, FaultType.BG, FaultType.CG)
_PAIRS = (FaultType.AB, FaultType.BC, FaultType.CA)
_GROUNDED_PAIRS = (FaultType.ABG, FaultType.BCG, FaultType.CAG)

BALANCED_RATIO = 0.15
DIP = 0.1
_DEEP_DIP = 0.2
# Without a dip, a balanced change looks like load. It is a fault from these multiples of `fault_current_a`.
_BALANCED_FAULT_FACTOR = 3
_SWITCH_ON_FAULT_FACTOR = 6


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
class History:
    """What a disturbance has shown before a state."""

    before: State  # the last healthy state
    carried: Bools  # the poles that have carried current
    fault_a: float = 0.0  # the largest change of current in a fault stage since `before`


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


def _type_from_phases(faulted: Bools, currents: Complexes, grounded: bool | None) -> FaultType:
    if faulted.all():
        return FaultType.ABC
    if faulted.sum() == 1:
        return _SINGLE[int(faulted.argmax())]
    grounded = abs(currents.sum()) > 0.1 * np.abs(currents[faulted]).max() if grounded is None else grounded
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


class _Evidence:
    """One state held against the history, as the questions that lead to its label."""

    def __init__(self, now: State, history: History, sensitivity: Sensitivity) -> None:
        self.now, self.history, self.sensitivity = now, history, sensitivity
        self.nominal_v, self.setting_a = sensitivity.phase_voltage_v, sensitivity.fault_current_a
        before = history.before.phasors
        self.change = now.phasors - before
        self.change_a = float(np.abs(self.change[:3]).max())
        self.current, self.voltage = np.abs(now.phasors).reshape(2, 3)
        self.current_before, self.voltage_before = np.abs(before).reshape(2, 3)
        self.rise = self.current - self.current_before
        self.overloaded = self.rise > np.maximum(self.setting_a, self.current_before / 2)
        self.dip = voltage_dip(now.phasors, before, self.nominal_v)
        self.was_dead = bool(self.voltage_before.max() < self.nominal_v / 2)

    @cached_property
    def open_poles(self) -> Bools:
        idle = self.current < np.maximum(self.sensitivity.open_pole_a, 0.03 * self.current_before)
        collapsed = self.voltage < self.voltage_before / 2
        if not self.history.fault_a:
            # A load behind the bay draws less as a fault pulls its voltage down, but it still draws.
            drawn = self.current * self.voltage_before > 0.6 * self.current_before * self.voltage
            drawn &= self.current > self.sensitivity.open_pole_a / 6
            # Where it draws nothing, a ground fault still shifts the neutral and lifts the healthy phases.
            lifted = (self.voltage - self.voltage_before).max() > DIP * self.nominal_v
            idle &= ~(collapsed & (drawn | lifted))
        stopped = idle & self.history.carried
        # A pole that carried no load shows that it has opened with the others only by its voltage.
        return np.asarray(stopped | (idle & collapsed & stopped.any()))

    def is_fault(self) -> bool:
        unloaded = self.current_before.max() < self.sensitivity.open_pole_a
        if self.dip > _DEEP_DIP and not unloaded:
            return True
        if self.change_a < max(self.setting_a, 0.2 * self.history.fault_a):
            return self.dip > DIP and not is_balanced(self.change[3:])
        if self.dip > DIP:
            return True
        if not is_balanced(self.change[:3]):
            return not _only_unloaded(self.now.phasors, self.history.before.phasors)
        least_a = self.setting_a * (_SWITCH_ON_FAULT_FACTOR if self.was_dead else _BALANCED_FAULT_FACTOR)
        if self.history.fault_a:
            return bool(self.rise.max() > max(least_a, self.history.fault_a / 2))
        added = self.now.phasors[3:] @ self.change[:3].conj()
        if self.dip > DIP / 2 and added.imag > 2 * abs(added.real):  # far more reactive than any load
            return True
        return self.change_a > least_a and self._feeds_the_line(float(added.real))

    def _feeds_the_line(self, added_w: float) -> bool:
        """At the receiving end, a fault first cancels the load, so the current need not rise."""
        if self.rise.max() > _BALANCED_FAULT_FACTOR * self.setting_a:
            return True
        if np.isnan(added_w):
            return bool(self.change_a > 1.2 * self.current_before.max())
        return bool(added_w > 0) and not _only_unloaded(self.now.phasors, self.history.before.phasors)

    def fault_type(self) -> FaultType:
        zero, positive, _ = np.abs(to_sequences(self.change[:3]))
        zero_v, positive_v, _ = np.abs(to_sequences(self.change[3:]))
        # A saturated current transformer makes up a residual current and bends the angles between the phases.
        by_voltage = (
            positive_v > 0.01 * self.nominal_v and saturated(self.now, self.history.before, self.sensitivity).any()
        )
        if self._load_is_gone():
            grounded = bool(zero_v > 0.03 * self.nominal_v) if by_voltage else None
            return _type_from_phases(self._faulted_phases(), self.now.phasors[:3], grounded)
        grounded = bool(zero_v > max(0.1 * positive_v, 0.01 * self.nominal_v))
        grounded |= bool(not by_voltage and zero > max(0.08 * positive, self.sensitivity.open_pole_a / 3))
        # Behind a weak end, only zero-sequence current flows, and the voltages name the phases.
        by_voltage |= self.dip > DIP and positive < max(self.setting_a / 3, zero / 2)
        fault_type = fault_type_of(self.change[3:] if by_voltage else self.change[:3], grounded)
        unfed = self.rise[list(fault_type.phases)].min() < 0.3 * self.rise.max()
        if self.history.fault_a and self.overloaded.any() and unfed:
            # Once a pole of the far end has opened, the load that is gone is part of the change.
            return _type_from_phases(self._faulted_phases(), self.now.phasors[:3], grounded)
        return fault_type

    def _load_is_gone(self) -> bool:
        """Whether the line is fed from here alone, or on some poles, so that the load before is no guide."""
        lost = (self.current < self.setting_a / 2) & (self.current < self.current_before / 3)
        return self.was_dead or bool(self.history.fault_a and lost.any() and self.current.max() > self.setting_a)

    def _faulted_phases(self) -> Bools:
        loaded = self.current.min() > self.setting_a / 2 or self.open_poles.any()
        if loaded and self.overloaded.any():
            return np.asarray(self.overloaded & (self.rise > 0.4 * self.rise.max()))
        return np.asarray(self.current > 0.4 * self.current.max())


def _from_voltages(now: Complexes, history: History, nominal_v: float) -> Label:
    """Without currents only a deep dip shows a fault, and a dead line cannot be told from a bolted one."""
    before = history.before.phasors
    if not np.isfinite(now[3:] - before[3:]).all() or np.abs(now[3:]).max() < 0.02 * nominal_v:
        return Label(Kind.UNKNOWN)
    dip = voltage_dip(now, before, nominal_v)
    if dip > _DEEP_DIP:
        return Label(Kind.FAULT, fault_type_of((now - before)[3:]))
    return Label(Kind.RESTORED if history.fault_a and dip < DIP else Kind.UNKNOWN)


def classify(now: State, history: History, sensitivity: Sensitivity) -> Label:
    """Label a state: open poles first, then inrush, then a fault, and otherwise load."""
    if not np.isfinite((now.phasors - history.before.phasors)[:3]).all():
        return _from_voltages(now.phasors, history, sensitivity.phase_voltage_v)
    evidence = _Evidence(now, history, sensitivity)
    if open_poles := phase_letters(evidence.open_poles):
        if not evidence.overloaded.any():
            return Label(Kind.POLES_OPEN, open_poles=open_poles)
        if history.fault_a:
            return Label(Kind.FAULT, evidence.fault_type(), open_poles=open_poles)
    if not history.fault_a and evidence.dip < _DEEP_DIP and is_inrush(now, history.before, sensitivity):
        return Label(Kind.INRUSH)
    if not evidence.is_fault():
        return Label(Kind.RESTORED if history.fault_a else Kind.LOAD_CHANGE)
    direction = Direction.FORWARD if evidence.was_dead else _direction(evidence.change, sensitivity)
    return Label(Kind.FAULT, evidence.fault_type(), direction)

"""The equations of one fault on one stretch of a zone, and how far each can be trusted at each instant."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytics.arrays import Complexes, Floats
from analytics.fit import unknowns as at
from analytics.fit.faulted_phases import FaultedPhases, faulted_phases
from analytics.fit.propagation import CHANNELS, Route, carry_to_fault, with_earth_return
from analytics.fit.records import Signals
from analytics.fit.residuals import Measured, Weights, in_time
from analytics.fit.window import Window
from analytics.fit.zone_model import Stretch, ZoneModel

# What the model leaves out is correlated from one instant to the next, so this many residuals count as one.
# The shares below are standard deviations for such a count: about twice what a single residual shows.
REDUNDANCY = 4.0
_CURRENT_SHARE, _VOLTAGE_SHARE = 0.003, 0.003  # of a channel's change
_ZERO_SEQUENCE_SHARE = 0.012
_CVT_SHARE, _CVT_CYCLES = 0.004, 0.7  # of the change in voltage, and how long that takes to fade
_FAULT_SHARE, _ARC_SHARE = 0.05, 0.005  # of the fault's own voltage, and of the nominal one
_VARISTOR_SHARE = 0.8  # of a series capacitor's voltage
_LOAD_SHARE, _CHARGING_SHARE, _STEADY_VOLTAGE_SHARE = 0.001, 0.01, 2e-4
_UNRECORDED_UNBALANCE = 0.03
_FREE = 100.0  # times the nominal voltage or the largest current: the size of an equation that does not hold
_NEUTRAL_SHIFT = 0.008  # of the change in voltage: more than the VTs' ratio errors can make
_ENVELOPE_CYCLES = 0.35
_SURGE_OHM = 400.0
_PULSE_SHARE, _PULSE_WIDTHS = 3.0, 1.5  # of a jump in current times the line's impedance, and of the filter's width


@dataclass(frozen=True, eq=False)
class Evidence:
    """A zone's signals on one clock. `terminals` follows the model's, with None where there is no record."""

    model: ZoneModel
    terminals: Sequence[Signals | None]
    window: Window
    superimposed: bool  # the pre-fault state is taken off; otherwise there was none, as on a dead line
    least_fault_a: float

    @cached_property
    def measured(self) -> Measured:
        frequency = next(each.frequency for each in self.terminals if each)
        return Measured(
            self.window.frequencies,
            self.window.spectra(self.terminals, superimposed=self.superimposed),
            self.window.to_time,
            with_earth_return(np.array([1j * frequency])),
            steady_states(self.terminals) * self.superimposed,
            self.window.steady_at(frequency),
        )

    @cached_property
    def levels(self) -> tuple[Floats, Floats, Floats]:
        """As [instant, terminal, channel]: the RMS, that of the zero sequence, and the share that is unusable."""
        shape = len(self.window.times), len(self.terminals), 6
        rms, zero, unusable = np.zeros(shape), np.zeros(shape), np.zeros(shape)
        for index, signals in enumerate(self.terminals):
            if signals is not None:
                samples = (signals.change if self.superimposed else signals.total)[:6] * signals.usable[:6]
                wide = self.window.averaging(signals.times, _ENVELOPE_CYCLES)
                rms[:, index] = np.sqrt(wide @ samples.T**2)
                zero[:, index] = np.sqrt(wide @ samples.reshape(2, 3, -1).mean(axis=1).T ** 2).repeat(3, axis=1)
                unusable[:, index] = self.window.averaging(signals.times, self.window.width) @ ~signals.usable[:6].T
        return rms, zero, unusable


def steady_states(terminals: Sequence[Signals | None]) -> Complexes:
    return np.array([[each.steady if each else np.zeros(CHANNELS) for each in terminals]], np.complex128)


@dataclass(frozen=True, eq=False)
class Equations:
    """`counts` are the numbers of independent equations before and during the fault."""

    evidence: Evidence
    stretch: Stretch
    route: Route
    weights: Weights
    phases: FaultedPhases
    counts: tuple[float, float]
    differential: Floats  # [instant, phase]


def equations_at(evidence: Evidence, stretch: Stretch, values: Floats) -> Equations:
    """The equations, weighted for a fault like the one that `values` describes."""
    route, window = evidence.model.route(stretch, values[at.DISTANCE]), evidence.window
    rms, zero, unusable = evidence.levels
    differential = in_time(route, evidence.measured, np.zeros(3), np.zeros((3, route.rows - 3)), values)[0][:, -6:-3]
    through_a = (rms[:, :, :3] * evidence.model.current_gains(values)[:, None]).sum(axis=1).max(axis=1)
    # Where a voltage is not known, neither is the charging current that must be taken off.
    unknown_a = (
        evidence.model.susceptance_s
        * evidence.model.phase_v
        * unusable[:, evidence.model.measured, 3:].max(axis=(1, 2))
    )
    phases = faulted_phases(
        differential,
        through_a,
        evidence.least_fault_a + 2 * unknown_a,
        window,
        closing=not evidence.superimposed,
        neutral_moved=zero[:, :, 3].max(axis=1) > _NEUTRAL_SHIFT * rms[:, :, 3:].max(),
    )
    faulted = np.asarray((~phases.healthy).any(axis=0), np.float64)
    resistance = np.where(phases.healthy.sum(axis=1) == 2, at.RESISTANCE_ONE_PHASE, at.RESISTANCE_BETWEEN_PHASES)
    fault_a = np.sqrt(window.averaging(window.times, _ENVELOPE_CYCLES) @ differential**2)
    # An arc's voltage is a square wave with the sign of its current, and the filter rounds its edges.
    arc = np.tanh(differential / (2 * np.pi * window.width * 1.2 * fault_a + 1e-9))

    gains = _gains(evidence, route, values, faulted)
    by_instant = np.repeat(gains[None], len(window.times), axis=0)
    by_instant[:, :, -3:] -= values[resistance][:, None, None] * gains[:, -6:-3]
    usual = _usual_errors(evidence, by_instant)
    _add_fault_errors(usual, evidence, fault_a, values[resistance][:, None] * fault_a)
    sizes = np.repeat([2 * rms[:, :, :3].max(), 3 * evidence.model.phase_v], 3)
    doubts = unusable * sizes
    doubts[:, :, 3:] += _varistor_volts(evidence, stretch, values, faulted) + _jump_volts(evidence)
    unknown = _covariance(by_instant, doubts.reshape(len(unusable), -1)) + _free_rows(evidence, phases, route)
    during, count = _whitening(usual, unknown)
    usual, unknown = _steady_errors(evidence, gains, sizes)
    both = usual + unknown
    to_fault_voltage = np.array(-np.linalg.solve(both[:-3, :-3], both[:-3, -3:]).T, np.float64, order="C")
    unknown[-3:, -3:] += (_FREE * evidence.model.phase_v) ** 2 * np.eye(3)  # before the fault, they may be anything
    before, count_before = _whitening(usual[None], unknown[None])
    weights = Weights(during, before[0] * evidence.superimposed, to_fault_voltage, arc, resistance, faulted)
    counts = 2 * count_before * evidence.superimposed, count / REDUNDANCY
    return Equations(evidence, stretch, route, weights, phases, counts, differential)


def _gains(evidence: Evidence, route: Route, values: Floats, faulted: Floats) -> Complexes:
    """How each row answers each terminal's six channels at the fundamental, as [channel, row]."""
    count = len(evidence.terminals)
    units = np.zeros((6 * count + 1, count, CHANNELS), np.complex128)
    units[:-1, :, :6] = np.eye(6 * count).reshape(-1, count, 6)
    rows = carry_to_fault(route, values, with_earth_return(np.full(len(units), 1j)), units, faulted, False)
    return np.asarray(rows[:-1] - rows[-1])


def _covariance(gains: Complexes, sigmas: Floats) -> Floats:
    """Of the rows at each instant, from errors of any phase angle in the channels."""
    scaled = gains * sigmas[:, :, None]
    parts = np.concatenate([scaled.real, scaled.imag], axis=1)
    return np.asarray(parts.swapaxes(1, 2) @ parts)


def _usual_errors(evidence: Evidence, gains: Complexes) -> Floats:
    model, times = evidence.model, evidence.window.times
    rms, zero, _ = evidence.levels
    level = np.hypot(rms, 0.5 * rms.reshape(len(times), -1, 2, 3).max(axis=3).repeat(3, axis=2))
    shares = np.full((len(times), 1, 6), _CURRENT_SHARE)
    shares[:, 0, 3:] = np.hypot(_VOLTAGE_SHARE, _CVT_SHARE * np.exp(-times / _CVT_CYCLES))[:, None]
    noise = np.array([each.noise[:6] if each else np.zeros(6) for each in evidence.terminals])
    floor = np.repeat([0.5, 1e-4 * model.phase_v], 3)
    sigmas = np.sqrt((shares * level) ** 2 + (0.8 * noise) ** 2 + floor**2)
    common = gains.reshape(len(times), -1, 3, gains.shape[2]).sum(axis=2)
    share = np.array([0.0, _ZERO_SEQUENCE_SHARE])
    return _covariance(gains, sigmas.reshape(len(times), -1)) + _covariance(
        common, (share * zero[:, :, ::3]).reshape(len(times), -1)
    )


def _varistor_volts(evidence: Evidence, stretch: Stretch, values: Floats, faulted: Floats) -> Floats:
    """What conducting varistors leave unknown of each terminal's voltages, as [instant, terminal, phase]."""
    model, current_a = evidence.model, evidence.levels[0][:, :, :3]
    volts = np.zeros(current_a.shape)
    for (leg, bank), block in zip(model.banks, model.bank_blocks, strict=True):
        for index in _behind(model, leg.name, bank.distance_km, stretch):
            conducts = faulted * (current_a[:, index].max(axis=0) > 0.35 * (bank.protective_current_a or 0))
            volts[:, index] += _VARISTOR_SHARE * abs(values[block + at.BANK_X]) * current_a[:, index] * conducts
    return volts


def _jump_volts(evidence: Evidence) -> Floats:
    """A jump in current needs a pulse of voltage, which a record made from phasors lacks. As `_varistor_volts`."""
    window = evidence.window
    jumps_a = np.array([each.jump_a if each and evidence.superimposed else 0.0 for each in evidence.terminals])
    jumps_a = np.maximum(jumps_a - 2 * math.sqrt(2) * evidence.model.phase_v / _SURGE_OHM, 0)  # a wave's front may jump
    pulse = np.exp(-0.5 * (window.times / (_PULSE_WIDTHS * window.width)) ** 2)
    return np.asarray(_PULSE_SHARE * evidence.model.impedance_ohm * np.outer(pulse, jumps_a)[:, :, None])


def _behind(model: ZoneModel, leg: str, bank_km: float, stretch: Stretch) -> list[int]:
    """The terminals whose current passes a bank on its way to the fault."""
    found = []
    for index, (_, station) in enumerate(model.zone.terminals):
        ends = stretch.leg.from_station, stretch.leg.to_station
        paths = [[each.name for each in model.zone.path(station, end)] for end in ends]
        enters_at_start = len(paths[0]) < len(paths[1])
        if leg != stretch.leg.name:
            found += [index] * (leg in paths[0])
        elif enters_at_start == (bank_km <= stretch.start_km):
            found.append(index)
    return found


def _add_fault_errors(covariance: Floats, evidence: Evidence, fault_a: Floats, fault_v: Floats) -> None:
    """A fault is no steady resistance, and an unrecorded terminal is no single impedance."""
    rows = np.arange(covariance.shape[1])
    covariance[:, rows[-3:], rows[-3:]] += (_FAULT_SHARE * fault_v) ** 2 + (_ARC_SHARE * evidence.model.phase_v) ** 2
    rms = evidence.levels[0]
    charging_a = evidence.model.susceptance_s * rms[:, :, 3:].max(axis=(1, 2))
    covariance[:, rows[-6:-3], rows[-6:-3]] += (_charging_share(evidence.model) * 5 * charging_a[:, None]) ** 2
    share = 0.01 if evidence.model.has_unseen_infeed else 0.002
    covariance[:, rows[-6:-3], rows[-6:-3]] += (share * fault_a.max(axis=1, keepdims=True)) ** 2


def _charging_share(model: ZoneModel) -> float:
    """The capacitance between two circuits on one tower is not in the model."""
    return _CHARGING_SHARE * (4 if any(leg.coupling for leg in model.zone.legs) else 1)


def _free_rows(evidence: Evidence, phases: FaultedPhases, route: Route) -> Floats:
    """A covariance so large that it switches off the equations of the fault that do not hold."""
    rows = np.arange(route.rows)
    amperes, volts = _FREE * max(evidence.levels[0][:, :, :3].max(), 1.0), _FREE * evidence.model.phase_v
    out = np.zeros((len(phases.healthy), route.rows, route.rows))
    out[:, rows[-6:-3], rows[-6:-3]] = amperes**2 * ~phases.healthy
    out[:, rows[-3:], rows[-3:]] = volts**2 * ~phases.arcing
    # Between several phases, only the loops count: what lies between their star point and earth is not known.
    out[:, -3:, -3:] += volts**2 * (phases.healthy.sum(axis=1) < 2)[:, None, None]
    return out


def _steady_errors(evidence: Evidence, gains: Complexes, sizes: Floats) -> tuple[Floats, Floats]:
    """The usual covariance before the fault, and what unusable channels add to it."""
    model, steady = evidence.model, np.abs(steady_states(evidence.terminals)[0, :, :6])
    noise = np.array([each.noise[:6] if each else np.zeros(6) for each in evidence.terminals])
    sigmas = np.hypot(steady * np.repeat([_LOAD_SHARE, _STEADY_VOLTAGE_SHARE], 3), 0.2 * noise)
    unusable = np.array([~each.usable[:6, 0] if each else np.zeros(6) for each in evidence.terminals], np.float64)
    rows, load_a = np.arange(gains.shape[1]), float(steady[:, :3].max())
    usual, unknown = (_covariance(gains[None], each.reshape(1, -1))[0] for each in (sigmas, unusable * sizes))
    unbalance = _UNRECORDED_UNBALANCE if model.has_unseen_infeed else 0.0
    usual[rows[:-6], rows[:-6]] += (0.003 * load_a * model.impedance_ohm) ** 2 + 1
    charging_a = model.susceptance_s * model.phase_v * math.sqrt(2)
    usual[rows[-6:-3], rows[-6:-3]] += (_charging_share(model) * charging_a) ** 2 + (unbalance * load_a) ** 2 + 0.5
    usual[rows[-3:], rows[-3:]] += 1
    return usual, unknown


def _whitening(usual: Floats, unknown: Floats) -> tuple[Floats, float]:
    """The inverse Cholesky factor of each instant's covariance, and the number of equations that are left in force."""
    weights = np.linalg.inv(np.linalg.cholesky(usual + unknown))
    return weights, float(((weights @ usual) * weights).sum())

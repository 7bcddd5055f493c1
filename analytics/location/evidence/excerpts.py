"""Hands the excerpts of a protected zone's terminals to the fit."""

from collections.abc import Sequence
from dataclasses import replace
from math import sqrt

import numpy as np

from analytics.detection.classify import Direction, Kind
from analytics.fit import TerminalRecord, ZoneFit, ZoneRecords, fit_zone
from analytics.location.memo import Memo
from analytics.location.system import PowerSystem
from analytics.location.terminal_events import TerminalEvent, best_at, strongest_of
from analytics.network import Line, ProtectedZone, Rotation
from analytics.report import Report
from analytics.waveform import NS_PER_S, Waveform

_PRE_FAULT_CYCLES, _FAULT_CYCLES = 1.35, 0.5  # that an excerpt must hold round an onset
_FITTED_CYCLES = 3.5  # a stage that begins later than this lies beyond the first fit's reach
_LEAST_DIFFERENTIAL = 0.25  # of `fault_current_a`
_HIGHEST_PU, _LONGEST_SPIKE = 5.0, 3  # a line's insulation holds about 3; and samples that may be a recorder's glitch
_NO_FAULT = (Kind.LOAD_CHANGE, Kind.INRUSH, Kind.RESTORED)


def impossible_voltages(events: Sequence[TerminalEvent], system: PowerSystem) -> str:
    """Why no method may use the records, if a voltage in them rose beyond what any line can carry."""
    for event in events:
        for excerpt in event.report.excerpts:
            volts = np.nan_to_num(np.abs(excerpt.samples[3:])).max(axis=0)
            # A wrong VT ratio shows before the fault too, and is the fit's to find.
            usual_v = max(
                sqrt(2) * system.sensitivities[event.report.bay].phase_voltage_v, volts[: len(volts) // 6 + 1].max()
            )
            if (volts > _HIGHEST_PU * usual_v).sum() > _LONGEST_SPIKE:
                return (
                    f"The record of {event.report.bay} shows {volts.max() / usual_v:.0f} times the normal voltage, "
                    "which no line can carry, so it was not used. Check the recorder and its VT circuits."
                )
    return ""


def fit_events(
    zone: ProtectedZone,
    events: Sequence[TerminalEvent],
    parallel: Sequence[TerminalEvent],
    system: PowerSystem,
    memo: Memo,
) -> ZoneFit | None:
    """None where there is nothing to fit, or where the fit cannot say more than the phasors of a faint disturbance.

    `parallel` holds the events on the other circuits of the zone's towers.
    """
    ends = [
        best_at(station, [each for each in events if each.report.line == leg.name]) for leg, station in zone.terminals
    ]
    seen = [end for end in ends if end and (end.has_phasors or end.report.excerpts)]
    if not seen or not all(end.report.excerpts for end in seen):  # one end's samples do not outweigh two ends' phasors
        return None
    if len(seen) == 1 and system.methods.impedance != "default":
        return None
    strongest = strongest_of(seen)
    fit = _fit_at(zone, ends, parallel, system, memo, 0)
    # A fault outside may spread on to the line.
    later_ns = [stage.start_ns - strongest.onset_ns for stage in strongest.stages if not stage.label.open_poles]
    for after_ns in (each for each in later_ns if each * system.frequency_hz > _FITTED_CYCLES * NS_PER_S):
        if fit is None or fit.places:
            break
        spread = _fit_at(zone, ends, parallel, system, memo, after_ns)
        if spread and spread.places and spread.bays == fit.bays:
            fit = replace(spread, after_onset_ns=spread.after_onset_ns + after_ns)
    return fit if fit and _is_believable(fit, seen, system) else None


def _is_believable(fit: ZoneFit, ends: Sequence[TerminalEvent], system: PowerSystem) -> bool:
    if len(fit.bays) < len(ends):
        return False
    if fit.places and not any(end.is_fault for end in ends):
        # The fault was too short or too faint for phasors, or there was none.
        if fit.differential_a < min(system.sensitivities[bay].fault_current_a for bay in fit.bays):
            return False
        # Two of three things must then speak for one.
        unexplained = not all(end.stages[0].label.kind in _NO_FAULT for end in ends)
        differential_is_proof = fit.all_terminals and not fit.closed_on_to
        return unexplained + differential_is_proof + fit.fits >= 2
    behind = fit.looks_reverse or (ends[0].direction is Direction.REVERSE and not fit.closed_on_to)
    return len(ends) > 1 or bool(fit.places and not behind)


def _fit_at(
    zone: ProtectedZone,
    ends: Sequence[TerminalEvent | None],
    parallel: Sequence[TerminalEvent],
    system: PowerSystem,
    memo: Memo,
    after_ns: int,
) -> ZoneFit | None:
    records = [
        _record(end, after_ns, _beside(end, leg, parallel), system.network.rotation or Rotation.ABC) if end else None
        for end, (leg, _) in zip(ends, zone.terminals, strict=True)
    ]
    if not any(records):
        return None
    least_a = _LEAST_DIFFERENTIAL * min(system.sensitivities[each.bay].fault_current_a for each in records if each)
    line = zone.legs[0].name
    phase_v, budget = system.network.phase_voltage_of(line), system.budget_of(line)
    # A report's later revisions repeat its excerpt, and must not repeat the fit.
    key = line, *(record and record.content for record in records)
    return memo.get(key, fit_zone, ZoneRecords(zone, records, system.frequency_hz, phase_v, budget, least_a))


def _beside(end: TerminalEvent, leg: Line, parallel: Sequence[TerminalEvent]) -> Report | None:
    """The report of the other circuit at the same station, if the two share a clock."""
    if leg.coupling is None or not end.synchronised:
        return None
    reports = (each.report for each in parallel if each.synchronised and each.report.excerpts)
    return next(
        (each for each in reports if (each.line, each.station) == (leg.coupling.line, end.report.station)), None
    )


def _record(end: TerminalEvent, after_ns: int, beside: Report | None, rotation: Rotation) -> TerminalRecord | None:
    report, onset_ns = end.report, end.onset_ns + after_ns
    excerpt = _excerpt_round(report, onset_ns)
    if excerpt is None:
        return None
    if excerpt is report.excerpts[0] and not after_ns:  # only what came before the first change is surely steady
        onset_ns = report.disturbance.onset_ns
    saturated = {phase for stage in end.stages if not stage.label.open_poles for phase in stage.saturated_phases}
    return TerminalRecord(
        report.bay,
        excerpt,
        onset_ns,
        report.disturbance.frequency_hz,
        report.synchronised,
        report.imported,
        "".join(sorted(saturated)),
        _excerpt_round(beside, onset_ns) if beside else None,
        report.disturbance.rotation is not rotation,
    )


def _excerpt_round(report: Report, onset_ns: int) -> Waveform | None:
    cycle_ns = NS_PER_S / report.disturbance.nominal_hz
    for excerpt in reversed(report.excerpts):
        if excerpt.start_ns + _PRE_FAULT_CYCLES * cycle_ns <= onset_ns <= excerpt.end_ns - _FAULT_CYCLES * cycle_ns:
            return excerpt
    return None

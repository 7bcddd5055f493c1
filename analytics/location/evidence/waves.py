"""Adds the travelling-wave fronts at a line's ends to its evidence."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from math import hypot, pi

from analytics.estimate import ErrorBudget, Estimate
from analytics.impedance.two_ended import Zone
from analytics.location.evidence.line import LineEvidence
from analytics.location.evidence.model_uncertainty import widened
from analytics.location.fusion import fuse
from analytics.location.system import PowerSystem
from analytics.location.terminal_events import SHARP_RATE_HZ, TerminalEvent
from analytics.network import Line
from analytics.waveform import NS_PER_S, Clock
from analytics.waves.single_ended import confirm_by_reflections, rank_reflections
from analytics.waves.tags import Waves
from analytics.waves.two_ended import locate_by_waves, zones_shown

TWO_ENDED = "two_ended_wave"
ALIGNED = "two_ended_wave_aligned"
REFLECTIONS = "two_ended_reflections"
SINGLE_ENDED = "single_ended_wave"
MULTI_ENDED = "multi_ended_wave"

FAST_RATE_HZ = 50_000  # below this sample rate, fronts only check the phasors' answer and decide nothing
_LISTED_REFLECTIONS = 3

End = tuple[TerminalEvent, Waves]


def sharpest_at(station: str, events: Sequence[TerminalEvent]) -> End | None:
    ends = [(each, each.waves) for each in events if each.waves and each.report.station == station]
    return min(ends, key=lambda end: (end[1].first.weak, end[1].first.sigma_ns), default=None)


def _add_two_ended(
    evidence: LineEvidence, start: End, end: End, budget: ErrorBudget, bad_clocks: Collection[str]
) -> None:
    line, bays = evidence.line, (start[0].report.bay, end[0].report.bay)
    fast = min(start[1].rate_hz, end[1].rate_hz) >= FAST_RATE_HZ
    fix = locate_by_waves(line, start[1], end[1], budget)
    found = []
    if fix.distance_km is not None:
        reason = " ".join(f"The clock of {bay} is wrong." for bay in bays if bay in bad_clocks)
        if not fast:
            reason = f"At {min(start[1].rate_hz, end[1].rate_hz):.0f} samples a second, fronts are only a coarse check."
        place = (fix.distance_km, fix.uncertainty_km, bays)
        found.append(Estimate(TWO_ENDED, *place, set_aside=reason, by_waves=True, needs_common_clock=True))
    if fast and (echo := confirm_by_reflections(line, start[1], end[1], budget)):
        found.append(Estimate(REFLECTIONS, echo.distance_km, echo.uncertainty_km, bays, by_waves=True))
    if fast and fix.note:
        evidence.notes.append(fix.note)
    if fast and not evidence.certain and evidence.may_be_fault:
        if any(not estimate.set_aside for estimate in found) or zones_shown(start[1].first, end[1].first) == {
            Zone.INTERNAL
        }:
            evidence.zone, evidence.certain = Zone.INTERNAL, True
        elif fix.zone is Zone.EXTERNAL:
            evidence.zone, evidence.certain = Zone.EXTERNAL, True
    if evidence.zone is Zone.INTERNAL:
        evidence.estimates += [widened(estimate, line) for estimate in found]


def _add_aligned(evidence: LineEvidence, budget: ErrorBudget) -> None:
    """Where phasors locate poorly, locate from the first fronts, with the clocks aligned by the pre-fault load flow.

    The first front passes before a series capacitor's varistor conducts or a CT saturates.
    """
    if evidence.alignment is None:
        return
    near, far, angle, sigma = evidence.alignment
    if not (near.waves and far.waves) or min(near.waves.rate_hz, far.waves.rate_hz) < SHARP_RATE_HZ:
        return
    if near.waves.first.from_voltage or far.waves.first.from_voltage:
        return
    cycle_ns = NS_PER_S / near.disturbance.nominal_hz
    ahead_ns = angle / (2 * pi) * cycle_ns
    # The phase angle gives the far clock's offset only within one cycle. The fronts' times give the whole cycles.
    ahead_ns += round((far.waves.first.time_ns - near.waves.first.time_ns - ahead_ns) / cycle_ns) * cycle_ns
    sigma_ns = hypot(far.waves.first.sigma_ns, sigma / (2 * pi) * cycle_ns)
    tag = replace(far.waves.first, time_ns=far.waves.first.time_ns - round(ahead_ns), sigma_ns=sigma_ns)
    ends = replace(near.waves, clock=Clock.GLOBAL), replace(far.waves, clock=Clock.GLOBAL, first=tag)
    fix, phasors = locate_by_waves(evidence.line, *ends, budget), fuse(evidence.estimates)
    if fix.distance_km is not None and not (phasors and phasors.uncertainty_km < 1.5 * fix.uncertainty_km):
        estimate = Estimate(
            ALIGNED, fix.distance_km, fix.uncertainty_km, (near.report.bay, far.report.bay), by_waves=True
        )
        evidence.estimates.append(widened(estimate, evidence.line))


def _add_reflections(evidence: LineEvidence, end: End, budget: ErrorBudget, other_legs: Sequence[Line]) -> None:
    """List what one end's reflections allow. Only a distance that impedance confirms takes part in the answer."""
    event, waves = end
    line, station = evidence.line, event.report.station

    def mirrored(km: float) -> float:
        return km if station == line.from_station else line.length_km - km

    check = fuse([estimate for estimate in evidence.estimates if not estimate.by_waves])
    expected = (mirrored(check.distance_km), check.uncertainty_km) if check else (None, None)
    ranked = rank_reflections(line.seen_from(station), waves, budget, expected[0], expected[1], other_legs)
    for rank, candidate in enumerate(ranked[:_LISTED_REFLECTIONS], 1):
        reason = "" if candidate.confirmed else f"Candidate {rank} from the reflections, which nothing confirms."
        km, bays = mirrored(candidate.distance_km), (event.report.bay,)
        estimate = Estimate(SINGLE_ENDED, km, candidate.uncertainty_km, bays, set_aside=reason, by_waves=True)
        evidence.estimates.append(widened(estimate, line))


def add_waves(evidence: LineEvidence, system: PowerSystem, bad_clocks: Collection[str] = ()) -> None:
    """`bad_clocks` are the bays whose time the rest of the network contradicts.

    A leg of a tee has at most one end with a bay, so it gains only that end's reflections.
    """
    line, budget = evidence.line, system.budget_of(evidence.line.name)
    other_legs = [leg for leg in system.network.zone_of(line.name).legs if leg.name != line.name]
    ends = [end for station in (line.from_station, line.to_station) if (end := sharpest_at(station, evidence.events))]
    if len(ends) == 2:
        _add_two_ended(evidence, ends[0], ends[1], budget, bad_clocks)
        _add_aligned(evidence, budget)
    if evidence.zone is not Zone.EXTERNAL:
        for end in ends:
            if end[1].rate_hz >= FAST_RATE_HZ:
                _add_reflections(evidence, end, budget, other_legs)
    evidence.fault_type = evidence.fault_type or next((waves.fault_type for _, waves in ends if waves.fault_type), None)

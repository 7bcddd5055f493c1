"""Whether a fault is on a line, and where, from the first front at each end."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from analytics.detection.classify import Direction
from analytics.estimate import COVERAGE, ErrorBudget
from analytics.impedance.two_ended import Zone
from analytics.network import Line
from analytics.waveform import NS_PER_S, Clock
from analytics.waves.speeds import reached_km, speed_sigma, travel_s
from analytics.waves.tags import LaterFront, Waves, WaveTag

_MARGIN_SIGMAS = 3.5
_WIDEST_DOUBT_S = 3e-6
_LEAST_ECHO = 0.01
_FAST_RATE_HZ = 500e3  # slower samples come from a merging unit, whose clock has the wider tolerance


@dataclass(frozen=True)
class WaveFix:
    """`distance_km` is from the line's start, and is given only for an internal fault."""

    zone: Zone
    distance_km: float | None = None
    uncertainty_km: float = 0.0
    note: str = ""


def _zone_by_polarity(start: WaveTag, end: WaveTag) -> Zone | None:
    alike = start.aerial_a * end.aerial_a.conjugate()
    if not abs(alike.real) > 0.7 * abs(alike):
        return None
    return Zone.INTERNAL if alike.real > 0 else Zone.EXTERNAL


def zones_shown(start: WaveTag, end: WaveTag) -> set[Zone]:
    """What polarity and direction say, with no use of clocks. Both zones mean that they disagree."""
    shown = {zone} if (zone := _zone_by_polarity(start, end)) else set()
    if Direction.REVERSE in (start.direction, end.direction):
        shown.add(Zone.EXTERNAL)
    elif start.direction is end.direction is Direction.FORWARD:
        shown.add(Zone.INTERNAL)
    return shown


def arrival_sigma_s(waves: Waves, ends: Collection[Waves], budget: ErrorBudget) -> float:
    """The standard deviation of one end's arrival time, its clock included, when it is compared among `ends`."""
    clock_us = budget.clock_us if 0 < waves.rate_hz < _FAST_RATE_HZ else budget.wave_clock_us
    parts = [waves.first.sigma_ns / NS_PER_S, clock_us * 1e-6 / COVERAGE]
    rates_hz = [end.rate_hz for end in ends]
    if all(rates_hz):
        # The delays of the filters cancel only between like channels.
        parts.append(0.5 * (1 / waves.rate_hz - 1 / max(rates_hz)))
        if waves.first.from_voltage and not all(end.first.from_voltage for end in ends):
            parts.append(max(0.5e-6, 0.5 / min(rates_hz)))
    return math.hypot(*parts)


def spread_km(line: Line, seconds: float, sigma_s: float) -> float:
    """The 95 % half-width round the point that a front reaches in a time, which may straddle two sections."""
    km = reached_km(line, seconds)
    return max(abs(reached_km(line, seconds + side * COVERAGE * sigma_s) - km) for side in (-1, 1))


def _round_trip(own: Waves, other: Waves, expected_s: float, sigma_s: float) -> LaterFront | None:
    """The front that went from one bus to the fault and back, as either end saw it, if no other is near it."""
    found = []
    for waves, polarity in ((own, 1), (other, -1)):
        near = [
            front
            for front in waves.later
            if abs(front.delay_ns / NS_PER_S - expected_s) < 3 * math.hypot(sigma_s, front.sigma_ns / NS_PER_S)
        ]
        if len(near) == 1 and not waves.first.from_voltage and near[0].direction is Direction.FORWARD:
            found += [near[0]] if near[0].size * polarity > _LEAST_ECHO else []
    return min(found, key=lambda front: front.sigma_ns, default=None)


def _position_s(
    line: Line, ends: tuple[Waves, Waves], lead_s: float, sigma_s: float, speed: float
) -> tuple[float, float]:
    """The fault's travel time from the start at the stated speed, and its standard deviation.

    The unknowns are the true travel times to the two ends. The stated speed gives their sum and the tags their
    difference; a reflection that comes when expected measures one of them, and so corrects speed and clocks.
    """
    whole_s = travel_s(line)
    times = first = np.array([whole_s + lead_s, whole_s - lead_s]) / 2
    total, difference = np.array([1.0, 1.0]), np.array([1.0, -1.0])
    covariance = np.outer(total, total) * (speed * whole_s / 2) ** 2 + np.outer(difference, difference) * sigma_s**2 / 4
    doubt_s = math.hypot(speed * whole_s, sigma_s)
    # Among the many fronts of a wider window, one would match by chance.
    for n in range(2 if doubt_s < _WIDEST_DOUBT_S and len(line.sections) == 1 else 0):
        if echo := _round_trip(ends[n], ends[1 - n], 2 * first[n], doubt_s):
            gain = covariance[n] / (covariance[n, n] + (echo.sigma_ns / NS_PER_S / 2) ** 2 + 1e-24)
            times = times + gain * (echo.delay_ns / NS_PER_S / 2 - times[n])
            covariance = covariance - np.outer(gain, covariance[n])
    share = min(max(float(times[0] / times.sum()), 0.0), 1.0)
    slope = np.array([1 - share, -share])
    spread_s = math.sqrt(max(slope @ covariance @ slope, 0.0))
    if len(line.sections) > 1:  # one speed's error cancels at mid-line; those of several sections need not
        spread_s = math.hypot(spread_s, math.sqrt(2 * share * (1 - share)) * speed * whole_s / 2)
    return share * whole_s, spread_s


def locate_by_waves(line: Line, start: Waves, end: Waves, budget: ErrorBudget) -> WaveFix:
    """Locate from the bays at the line's `from_station` and `to_station`."""
    if start.clock is not Clock.GLOBAL or end.clock is not Clock.GLOBAL:
        return WaveFix(Zone.UNKNOWN, note="Arrival times cannot be compared unless both ends have global time.")
    if start.first.weak or end.first.weak:
        return WaveFix(Zone.UNKNOWN, note="The first front was too weak or too damaged to be timed at both ends.")
    whole_s, lead_s = travel_s(line), (start.first.time_ns - end.first.time_ns) / NS_PER_S
    sigma_s = math.hypot(*(arrival_sigma_s(waves, (start, end), budget) for waves in (start, end)))
    speed = speed_sigma(line, budget)
    margin_s = _MARGIN_SIGMAS * math.hypot(sigma_s, speed * whole_s)
    if abs(lead_s) > whole_s + margin_s:
        return WaveFix(
            Zone.UNKNOWN,
            note=f"The fronts arrived {abs(lead_s) * 1e6:.1f} µs apart, but cross {line.name} in "
            f"{whole_s * 1e6:.1f} µs. A clock is wrong, or else the line's length or wave speed.",
        )
    shown = zones_shown(start.first, end.first)
    at_end = abs(lead_s) > whole_s - margin_s
    station = line.from_station if lead_s < 0 else line.to_station
    if not at_end and _zone_by_polarity(start.first, end.first) is Zone.INTERNAL:
        shown = {Zone.INTERNAL}  # times and currents together outweigh a voltage transformer
    if len(shown) == 2:
        return WaveFix(Zone.UNKNOWN, note="The fronts' polarities and directions disagree. Check the wiring.")
    if shown == {Zone.EXTERNAL}:
        if at_end:
            return WaveFix(Zone.EXTERNAL, note=f"The front entered {line.name} at {station} and crossed all of it.")
        return WaveFix(
            Zone.UNKNOWN if None in (start.first.direction, end.first.direction) else Zone.EXTERNAL,
            note=f"A front came from outside {line.name}, yet sooner than along it: by a parallel route, "
            "unless a current transformer is reversed.",
        )
    if at_end and not shown:
        return WaveFix(Zone.UNKNOWN, note=f"The fronts came from near {station}, on {line.name} or beyond it.")
    seconds, spread_s = _position_s(line, (start, end), lead_s, sigma_s, speed)
    return WaveFix(Zone.INTERNAL, reached_km(line, seconds), spread_km(line, seconds, spread_s))

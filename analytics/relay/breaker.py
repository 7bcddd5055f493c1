"""Follows the breaker's poles after a trip. The currents decide; the auxiliary contacts stand in where none flows.

Where a bay has two breakers, the line is open once both are. Their summed current cannot tell which was late.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, nan, pi, sqrt

import numpy as np

from analytics.relay.evidence import POLE_TRIPS, Episode, Evidence, Finding, ms
from analytics.relay.pulses import touches
from analytics.waveform import NS_PER_S

_LEAST_CURRENT_A = 25.0
_NOISE_A = 5.0
_TAIL = 0.02  # of the current before: a current transformer's tail after the interruption
_LEAST_NF_PER_KM = 8.0
_ALL = (0, 1, 2)
_NUMBERS = ("_1", "_2")  # in the names of two breakers' signals


@dataclass(frozen=True)
class Opening:
    """`took_s` is None if the breaker was open already, or had not opened when the samples ended."""

    took_s: float | None
    findings: list[Finding]
    pending: bool = False


@dataclass(frozen=True)
class _Pole:
    took_s: float  # infinite if it never opened
    surely_open: bool  # not merely left with the line's charging current by the far end


def _names(poles: list[int] | tuple[int, ...]) -> str:
    letters = ["ABC"[pole] for pole in sorted(poles)]
    return f"pole {letters[0]}" if len(letters) == 1 else f"poles {', '.join(letters[:-1])} and {letters[-1]}"


def _left_closed_s(evidence: Evidence, after_s: float, name: str) -> float | None:
    return next((end for start, end in evidence.signals.get(name, []) if start <= after_s < end), None)


def contact_opened_s(evidence: Evidence, after_s: float, pole: str = "") -> float | None:
    """When the last of the bay's contacts that were closed at `after_s` left that position. A pole is as `_a`."""
    times_s = (_left_closed_s(evidence, after_s, f"breaker_closed{number}{pole}") for number in ("", *_NUMBERS))
    return max((time_s for time_s in times_s if time_s is not None), default=None)


def _which_of_two(evidence: Evidence, trip_s: float, limit_s: float, poles: Sequence[int]) -> str:
    """A sentence on the breaker that still showed closed `limit_s` after the trip. Empty in a bay of one breaker."""
    names = evidence.settings.breakers
    if len(names) != 2:
        return ""
    endings = [f"_{'abc'[pole]}" for pole in poles]
    closed, unknown = [], []
    for name, number in zip(names, _NUMBERS, strict=True):
        contacts = [f"breaker_closed{number}{ending}" for ending in endings]
        if not evidence.signals.keys() >= set(contacts):
            contacts.append(f"breaker_closed{number}")
        if any((_left_closed_s(evidence, trip_s, each) or -inf) > trip_s + limit_s for each in contacts):
            closed.append(name)
        elif contacts[-1] not in evidence.signals:
            unknown.append(name)
    if closed:
        return f" {' and '.join(closed)} still showed closed."
    if len(unknown) == 1:
        return f" {names[1 - names.index(unknown[0])]} showed open, which leaves {unknown[0]}."
    reason = "neither position is known" if unknown else "both showed open"
    return f" The line's current cannot tell whether it was {' or '.join(names)}, and {reason}."


def current_stopped_s(evidence: Evidence, pole: int, after_s: float) -> float | None:
    """Infinite if it never did, and None if no current flowed at `after_s`."""
    passes, waveform = evidence.passes, evidence.waveform
    first = min(int(passes.times_s.searchsorted(after_s)), len(passes.times_s) - 1)
    sizes_a = np.abs(passes.phasors[first:, pole])
    floors_a = np.maximum(_TAIL * np.fmax.accumulate(sizes_a), _LEAST_CURRENT_A)
    if not (sizes_a[:8] > 2 * _LEAST_CURRENT_A).any():
        return None
    low = sizes_a < floors_a
    quiet = np.flatnonzero(low[:-3] & low[1:-2] & low[2:-1] & low[3:])
    if not len(quiet):
        return inf
    # The phasor has taken a cycle to empty. The samples say when the current ended.
    onset_ns, empty_s = evidence.disturbance.onset_ns, float(passes.times_s[first + quiet[0]])
    start, stop = (
        max(round(waveform.position(onset_ns + round(time_s * NS_PER_S))), 0)
        for time_s in (empty_s - 1.5 * passes.cycle_s, empty_s)
    )
    lag = max(round(waveform.rate_hz * passes.cycle_s / 16), 1)
    samples = waveform.samples[pole, start : stop + 1]
    steps_a = np.abs(samples[lag:] - samples[:-lag])
    moving = np.flatnonzero(steps_a > max(0.15 * np.nanmax(steps_a), _LEAST_CURRENT_A / sqrt(8)))
    return (waveform.time_ns(start + (int(moving[-1]) + 1 if len(moving) else 0)) - onset_ns) / NS_PER_S


def _follow(evidence: Evidence, pole: int, trip_s: float) -> _Pole | None:
    passes = evidence.passes
    stopped_s = current_stopped_s(evidence, pole, trip_s)
    own_s = contact_opened_s(evidence, trip_s, f"_{'abc'[pole]}")
    if stopped_s is None or stopped_s < trip_s:
        return None if own_s is None else _Pole(own_s - trip_s, True)
    start, stop = passes.times_s.searchsorted((stopped_s + 2 * passes.cycle_s, stopped_s + 6 * passes.cycle_s))
    left_a = float(np.median(np.abs(passes.phasors[start:stop, pole]))) if stop > start else nan
    farads = sum((part.c1_nf_per_km or _LEAST_NF_PER_KM) * part.length_km for part in evidence.line.sections) * 1e-9
    charging_a = 2 * pi / passes.cycle_s * farads * evidence.phase_voltage_v
    contact_s = own_s or contact_opened_s(evidence, trip_s) or trip_s
    if contact_s > stopped_s + 2 * passes.cycle_s and left_a > max(charging_a / 4, _NOISE_A):
        return _Pole(contact_s - trip_s, False)  # the current only fell, because the far end opened
    return _Pole(stopped_s - trip_s, own_s < stopped_s + 2 * passes.cycle_s if own_s else left_a < charging_a / 4)


def judge_breaker(evidence: Evidence, trip_s: float) -> Opening:
    settings, episode = evidence.settings, evidence.episode_at(trip_s)
    poles = {pole: found for pole in _ALL if (found := _follow(evidence, pole, trip_s))}
    slow_s, failed_s = settings.breaker_s + settings.tolerance_s, settings.breaker_failure_s
    prompt = [pole for pole, found in poles.items() if found.took_s <= failed_s and found.surely_open]
    tripped = _tripped_poles(evidence, trip_s, episode, prompt)
    findings = _wrong_phase(evidence, trip_s, episode, tripped)
    times_s = {pole: poles[pole].took_s for pole in tripped if pole in poles}
    contact_s = contact_opened_s(evidence, trip_s) if tripped == _ALL else None
    if not times_s and contact_s is None:
        return Opening(None, findings)

    took_s = max(times_s.values()) if times_s else (contact_s or 0) - trip_s
    # A current that stops in the last cycle and a half of the samples is not yet seen to have stopped.
    watched_s = evidence.end_s - 1.5 * evidence.passes.cycle_s - trip_s
    lasted_s = took_s if took_s < inf else watched_s
    state = "The current flowed" if times_s else "The breaker showed closed"
    text = f"{state} for {'' if took_s < inf else 'at least '}{ms(lasted_s)} after the trip"
    due = f"the breaker was due to open within {ms(settings.breaker_s)}"
    if lasted_s > failed_s:
        stuck = [pole for pole, each_s in times_s.items() if each_s > failed_s]
        opened = [pole for pole in prompt if pole in tripped]
        which = _which_of_two(evidence, trip_s, failed_s, stuck or tripped)
        if stuck and opened:
            first = f"P{_names(opened)[1:]} opened {ms(max(times_s[p] for p in opened))}"
            rest = f"{_names(stuck)} still carried current after {ms(lasted_s)}"
            findings.append(Finding("pole_discrepancy", f"{first} after the trip, but {rest}; {due}.{which}", trip_s))
        feeding = episode and episode.fault_type and set(stuck) & set(episode.fault_type.phases)
        if feeding or not (stuck and opened):
            limit = f"and counts as failed after {ms(failed_s)}"
            findings.append(Finding("breaker_failure", f"{text}; {due}, {limit}.{which}", trip_s, bool(times_s)))
    elif lasted_s > slow_s:
        which = _which_of_two(evidence, trip_s, settings.breaker_s, tripped)
        findings.append(Finding("slow_breaker", f"{text}; {due}.{which}", trip_s, bool(times_s)))
    elif contact_s is not None and min(contact_s, evidence.end_s) - trip_s > failed_s and took_s < inf:
        shown = f"the breaker still showed closed after {ms(min(contact_s, evidence.end_s) - trip_s)}"
        text = f"The current stopped {ms(took_s)} after the trip, but {shown}; {due}. Its contact may be at fault."
        text += _which_of_two(evidence, trip_s, failed_s, tripped)
        findings.append(Finding("breaker_failure", text, trip_s, firm=False))
    return Opening(took_s if took_s < inf else None, findings, took_s == inf and lasted_s <= failed_s)


def _tripped_poles(evidence: Evidence, trip_s: float, episode: Episode | None, prompt: list[int]) -> tuple[int, ...]:
    """By the trip signals of the poles, or else by what a single-pole relay opened."""
    if all(name in evidence.signals for name in POLE_TRIPS):
        last_s = trip_s + evidence.passes.cycle_s
        return tuple(p for p in _ALL if touches(evidence.signals[POLE_TRIPS[p]], trip_s, last_s)) or _ALL
    if not evidence.settings.single_pole or len(prompt) > 1:
        return _ALL
    faulted = episode.fault_type.phases if episode and episode.fault_type else _ALL
    return tuple(prompt) or (faulted if len(faulted) == 1 else _ALL)


def _wrong_phase(evidence: Evidence, trip_s: float, episode: Episode | None, tripped: tuple[int, ...]) -> list[Finding]:
    if not (episode and episode.fault_type) or episode.direction == "reverse":
        return []
    faulted, settings = episode.fault_type.phases, evidence.settings
    text = f"Tripped {_names(tripped)} {ms(trip_s - episode.start_s)} {episode.origin} for a {episode.name}"
    single = settings.single_pole and len(faulted) == 1
    due = f"{_names(faulted)} was due" if single else "all three poles were due"
    if not set(faulted) <= set(tripped):
        return [Finding("wrong_phase", f"{text}; {due}.", trip_s)]
    at_once = trip_s - episode.start_s <= settings.operate_s and not (episode.shot or episode.switched_on)
    if single and tripped == _ALL and at_once and not episode.evolved and episode is evidence.episodes[0]:
        return [Finding("wrong_phase", f"{text}; {due}, unless reclosing was out of service.", trip_s, firm=False)]
    return []

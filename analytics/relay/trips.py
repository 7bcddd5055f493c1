"""Holds a relay's trips and pickups against what it had to do, and what it was allowed to."""

from collections.abc import Iterator
from math import inf

import numpy as np

from analytics.detection.classify import Direction
from analytics.impedance.loops import LOOPS
from analytics.relay.evidence import Episode, Evidence, Finding, ms
from analytics.relay.pulses import first_rise, touches
from analytics.relay.reference_relay.runs import Reference

SCHEME = 0
_TIMER_ERROR = 0.02
_SATURATION_CYCLES = 1.5


def element_name(number: int) -> str:
    return f"zone {number}" if number else "the scheme"


def faulted_loops(episode: Episode) -> list[int]:
    """Positions in `LOOPS`."""
    phases = episode.fault_type.phases if episode.fault_type else ()
    return list(phases) if len(phases) == 1 else [3 + p for p in phases if (p + 1) % 3 in phases]


class TripJudge:
    """An element is a zone that trips, by its number, or the scheme."""

    def __init__(self, evidence: Evidence, reference: Reference) -> None:
        self._evidence, self._reference, self._signals = evidence, reference, evidence.signals
        self._settings = settings = evidence.settings
        self._cycle_s, self._trips = evidence.passes.cycle_s, evidence.trips
        delays_s = {number: zone.delay_s for number, zone in enumerate(settings.zones, 1) if zone.trips}
        if settings.scheme != "none":
            delays_s[SCHEME] = settings.scheme_delay_s
        self._delays_s = dict(sorted(delays_s.items(), key=lambda item: item[1]))

    def operated(self, trip_s: float) -> int | None:
        """The element behind a trip: by the relay's own signals, or else the only one that fits."""
        if (shown := self._shown(trip_s)) is not None:
            return shown
        fitting = [n for n in self._delays_s if self._allowed(n, trip_s) and not self._denied(n, trip_s)]
        timely = [n for n in fitting if self._timed_by(n, trip_s)]
        return timely[0] if len(timely) == 1 else None

    def undue(self, trip_s: float) -> Finding | None:
        """What is wrong with a trip having come, or having come so soon."""
        episode, shown = self._evidence.episode_at(trip_s), self._shown(trip_s)
        if episode and episode.switched_on and episode.direction is not Direction.REVERSE:
            return None  # relays trip at once when closed onto a fault
        if any(self._allowed(n, trip_s) for n in ([shown] if shown else self._delays_s)):
            return None
        if episode is None:
            when = f"{ms(abs(trip_s))} {'before' if trip_s < 0 else 'after'} the first change in the samples"
            return Finding("unwanted_trip", f"Tripped {when}, with no fault present; no zone was due.", trip_s)
        when, seen = f"{ms(trip_s - episode.start_s)} {episode.origin}", self._seen(episode)
        inside = [n for n in self._delays_s if n and self._may_start(n, trip_s - self._cycle_s, trip_s)]
        zone = shown or next((n for n in self._delays_s if self._suspected(n, trip_s, episode, inside)), None)
        if zone and zone not in inside and self._faces(zone, episode):
            due = f"{element_name(inside[0])} was due after {ms(self._delays_s[inside[0]])}" if inside else ""
            text = f"Zone {zone} tripped {when} for a fault beyond its reach{seen}; {due or 'no zone was due'}."
            return Finding("overreach", text, trip_s)
        # A trip for a fault behind the relay is put down to a reverse zone's timer only if its signals say so.
        unnamed = not shown and episode.direction is not Direction.REVERSE
        waiting = [n for n in inside if self._delays_s[n] and (unnamed or shown == n)]
        if waiting and not touches(self._signals.get("block", []), trip_s, trip_s):
            due = f"{element_name(waiting[0])} was not due before {ms(self._delays_s[waiting[0]])}"
            return Finding("early_trip", f"Tripped {when}; {due}.", trip_s)
        text = f"Tripped {when} for a {episode.name}{seen}; no zone was due to operate."
        if shown is None and episode.direction is not Direction.REVERSE:
            return Finding("unwanted_trip", f"{text} A function other than distance may have tripped.", trip_s, False)
        return Finding("unwanted_trip", text, trip_s)

    def overdue(self, episode: Episode) -> Finding | None:
        """What is wrong with a trip not having come in time."""
        deadlines = self._deadlines(episode)
        if not deadlines:
            return None
        deadline_s, number = min(deadlines)
        if touches(self._trips, episode.start_s - self._settings.tolerance_s, deadline_s):
            return None
        due = f"{element_name(number)} was due within {ms(deadline_s - episode.start_s)}"
        trip_s = first_rise(self._trips, deadline_s, episode.end_s + self._settings.operate_s)
        if trip_s is None:
            lasted = "was still on after" if self.unfinished(episode) else "lasted"
            what = f"a {episode.name}{self._seen(episode)} that {lasted} {ms(episode.end_s - episode.start_s)}"
            return Finding("failure_to_trip", f"Did not trip for {what}; {due}.", deadline_s)
        when, operated = f"{ms(trip_s - episode.start_s)} {episode.origin}", self.operated(trip_s)
        started = touches(self._signals.get(f"zone{number}_start", []), episode.start_s, trip_s)
        if number and operated and self._delays_s[operated] > self._delays_s[number] and not started:
            text = f"Zone {number} missed a fault within its reach{self._seen(episode)}, and zone {operated} tripped"
            return Finding("underreach", f"{text} {when}; {due}.", deadline_s)
        return Finding("late_trip", f"Tripped {when}; {due}.", deadline_s)

    def wrong_pickups(self, episode: Episode) -> Iterator[Finding]:
        """Zones that saw too much or too little, though nothing came of it."""
        long_s = self._settings.operate_s + self._settings.tolerance_s + self._cycle_s * (1 + 2 * episode.saturated)
        last_s = min(episode.end_s, first_rise(self._trips, episode.start_s, episode.end_s) or inf)
        for number in range(1, len(self._settings.zones) + 1):
            if (pulses := self._signals.get(f"zone{number}_start")) is None:
                continue
            firm = self._reference.must[f"zone{number}_start"]
            firm_s = max((min(end, last_s) - max(start, episode.start_s) for start, end in firm), default=0)
            held_s = max((min(end, episode.end_s) - max(start, episode.start_s) for start, end in pulses), default=0)
            if firm_s > long_s and not touches(pulses, episode.start_s, episode.end_s):
                text = f"Zone {number} did not pick up in {ms(firm_s)} for a fault within its reach"
                due = f"it was due within {ms(self._settings.operate_s)}"
                yield Finding("underreach", f"{text}{self._seen(episode)}; {due}.", episode.start_s, False)
            elif held_s > 2 * self._cycle_s and not self._may_start(number, episode.start_s, episode.end_s):
                text = f"Zone {number} picked up for {ms(held_s)} for a fault beyond its reach{self._seen(episode)}"
                yield Finding("overreach", f"{text}; no pickup was due.", episode.start_s, False)

    def unfinished(self, episode: Episode) -> bool:
        return episode.end_s >= self._evidence.end_s - self._cycle_s / 2

    def awaited(self, episode: Episode, *, surely: bool) -> bool:
        """Whether the samples end with a zone timing, and no trip yet."""
        signals, end_s = self._reference.must if surely else self._reference.may, self._evidence.end_s
        timing = any(touches(signals[f"zone{n}_start"], end_s - self._cycle_s, end_s) for n in self._delays_s if n)
        return timing and self.unfinished(episode) and not touches(self._trips, episode.start_s, end_s)

    def _place(self, number: int) -> str:
        return f"zone{number}_operate" if number else "scheme_operate"

    def _slack_s(self, number: int) -> float:
        return self._settings.tolerance_s + _TIMER_ERROR * self._delays_s[number]

    def _deadlines(self, episode: Episode) -> list[tuple[float, int]]:
        """Only those that the fault outlasted, within the samples."""
        deadlines = []
        allowance_s = self._settings.operate_s + episode.saturated * _SATURATION_CYCLES * self._cycle_s
        for number in self._delays_s:
            for start_s, end_s in self._reference.must[self._place(number)]:
                deadline_s = start_s + allowance_s + self._slack_s(number)
                if episode.start_s <= start_s and deadline_s < min(end_s, episode.end_s, self._evidence.end_s):
                    deadlines.append((deadline_s, number))
        return deadlines

    def _allowed(self, number: int, trip_s: float) -> bool:
        first_s, last_s = trip_s - self._cycle_s, trip_s + self._slack_s(number)
        if touches(self._reference.may[self._place(number)], first_s, last_s):
            return True
        # The timer would have run out within the tolerance, but the samples or the fault ended first.
        starts = self._reference.may[f"zone{number}_start"] if number else []
        return any(
            start <= last_s - self._delays_s[number] and first_s < min(end, self._evidence.end_s) < last_s
            for start, end in starts
        )

    def _may_start(self, number: int, first_s: float, last_s: float) -> bool:
        return touches(self._reference.may[f"zone{number}_start"], first_s, last_s + self._settings.tolerance_s)

    def _shown(self, trip_s: float) -> int | None:
        """The element that the relay's signals name."""
        near_s = self._settings.tolerance_s / 2
        zones = [number for number in self._delays_s if number]
        for number in zones:
            if touches(self._signals.get(self._place(number), []), trip_s - near_s, trip_s + near_s):
                return number
        for number in (n for n in zones if self._place(n) not in self._signals):
            for start_s, end_s in self._signals.get(f"zone{number}_start", []):
                if start_s + self._delays_s[number] - near_s <= trip_s < end_s + near_s:
                    return number
        received = touches(self._signals.get("receive", []), trip_s - self._cycle_s, trip_s + near_s)
        return SCHEME if received and self._settings.scheme not in ("none", "blocking") else None

    def _denied(self, number: int, trip_s: float) -> bool:
        """Whether the relay's signals rule a zone out."""
        names = (self._place(number), f"zone{number}_start")
        last_s = trip_s + self._settings.tolerance_s
        return any(not touches(self._signals[n], trip_s - self._cycle_s, last_s) for n in names if n in self._signals)

    def _timed_by(self, number: int, trip_s: float) -> bool:
        latest_s = self._settings.operate_s + self._slack_s(number)
        pulses = self._reference.may[self._place(number)]
        return first_rise(pulses, trip_s - latest_s, trip_s + self._slack_s(number)) is not None

    def _suspected(self, number: int, trip_s: float, episode: Episode, inside: list[int]) -> bool:
        """Whether a zone whose signals are not published would have tripped just then, had it reached further."""
        waited_s = trip_s - episode.start_s - self._delays_s[number]
        return (
            bool(number and inside) and 0 <= waited_s <= self._settings.operate_s and not self._denied(number, trip_s)
        )

    def _faces(self, number: int, episode: Episode) -> bool:
        return episode.direction is not (
            Direction.FORWARD if self._settings.zones[number - 1].reverse else Direction.REVERSE
        )

    def _seen(self, episode: Episode) -> str:
        """The faulted loop's impedance in the fault's second cycle, in brackets."""
        times_s, loops = self._evidence.passes.times_s, faulted_loops(episode)
        first_s = episode.start_s + 1.25 * self._cycle_s
        chosen = (times_s >= first_s) & (times_s <= min(first_s + self._cycle_s, episode.end_s))
        if not (loops and chosen.any()):
            return ""
        ohm = complex(np.mean(self._reference.impedance_ohm[chosen, loops[0]]))
        impedance = f"{ohm.real:.1f} {'-' if ohm.imag < 0 else '+'} j{abs(ohm.imag):.1f} Ω"
        percent = 100 * ohm.imag / self._evidence.line.z1_ohm.imag
        return f" (loop {LOOPS[loops[0]]} at {impedance}, {percent:.0f} % of the line's reactance)"

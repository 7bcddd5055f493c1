"""The verdict on one bay's protection during one disturbance."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import inf, isfinite

import numpy as np

from analytics.conditioning import bridged, spans, thinned
from analytics.disturbance import Disturbance
from analytics.network import Line
from analytics.relay.breaker import contact_opened_s, current_stopped_s, judge_breaker
from analytics.relay.evidence import Evidence, Finding, episodes_of, ms, trip_signals
from analytics.relay.pulses import Pulse, merged, pulses_of, touches
from analytics.relay.reference_relay.estimator import LEAST_SAMPLES_PER_CYCLE, measure
from analytics.relay.reference_relay.runs import Reference, run_reference
from analytics.relay.scoring import Score, Verdict, band, score_signal
from analytics.relay.settings import Settings
from analytics.relay.trips import TripJudge, element_name
from analytics.waveform import NS_PER_S, Trace, Waveform

LEAST_CYCLES = 3
_MOST_TRIPS = 12
_CLOCK_DOUBT_S = 0.035  # more than an auxiliary contact and the arc can differ by


@dataclass(frozen=True, eq=False)
class Assessment:
    """`pending` says that more samples could change the verdict. `summary` is the reason if there is none."""

    verdict: Verdict
    summary: str
    pending: bool = False
    findings: list[Finding] = field(default_factory=list)
    score: float | None = None
    scores: dict[str, Score] = field(default_factory=dict)
    operate_s: float | None = None
    breaker_s: float | None = None
    operated_zone: int | None = None
    evidence: Evidence | None = None
    reference: Reference | None = None


class _NotAssessableError(Exception):
    pass


def assess(
    waveform: Waveform,
    traces: Sequence[Trace],
    disturbance: Disturbance,
    settings: Settings,
    line: Line,
    phase_voltage_v: float,
    *,
    published: bool = False,
) -> Assessment:
    """`traces` have the standard names, and are on the waveform's clock."""
    try:
        evidence = _gather(waveform, traces, disturbance, settings, line, phase_voltage_v)
    except _NotAssessableError as error:
        return Assessment(Verdict.NOT_ASSESSABLE, str(error))
    reference = run_reference(evidence, published=published)
    scores, counted = _scores(evidence, reference, published=published)
    score = sum(scores[name].assessment for name in counted) / len(counted) if counted else None
    result = Assessment(Verdict.NOT_ASSESSABLE, "", score=score, scores=scores, evidence=evidence, reference=reference)
    if not trip_signals(settings, set(evidence.signals)):
        return replace(result, summary="The relay's trip signal is not among the bay's signals.")
    if reason := _clock_doubt(evidence):
        return Assessment(Verdict.NOT_ASSESSABLE, reason)
    return _judge(result, evidence, reference, published=published)


def _gather(
    waveform: Waveform,
    traces: Sequence[Trace],
    disturbance: Disturbance,
    settings: Settings,
    line: Line,
    phase_voltage_v: float,
) -> Evidence:
    nominal_hz, onset_ns = disturbance.nominal_hz, disturbance.onset_ns
    if len(waveform) < LEAST_CYCLES * waveform.rate_hz / nominal_hz or not len(waveform):
        raise _NotAssessableError("There are too few samples of the bay's currents and voltages.")
    if waveform.rate_hz < LEAST_SAMPLES_PER_CYCLE * nominal_hz:
        raise _NotAssessableError(f"The reference relay needs {LEAST_SAMPLES_PER_CYCLE} samples a cycle or more.")
    if not (waveform.has_currents and waveform.has_voltages):
        raise _NotAssessableError("The reference relay needs all three currents and all three voltages.")
    waveform = bridged(thinned(waveform, nominal_hz), nominal_hz)
    passes = measure(waveform, disturbance.frequency_hz or nominal_hz, onset_ns)
    dead_before = bool((np.abs(passes.phasors[0, :3]) < settings.least_current_a / 20).all())
    if closed := next((trace for trace in traces if trace.name == "breaker_closed"), None):
        dead_before = closed.value_at(onset_ns - round(2 * NS_PER_S / nominal_hz)) is False
    episodes = episodes_of(disturbance, dead_before=dead_before)
    signals = {trace.name: pulses_of(trace, onset_ns) for trace in traces}
    tripping = trip_signals(settings, set(signals))

    # Only the time round a fault or a trip has to be whole.
    rises_s = [start for name in tripping for start, _ in signals[name] if isfinite(start)]
    busy: list[Pulse] = [(0.0, settings.operate_s), *((each.start_s, each.end_s) for each in episodes)]
    busy = merged([*busy, *((rise_s, rise_s + settings.breaker_failure_s) for rise_s in rises_s)])
    if busy[0][0] < passes.times_s[0] - passes.cycle_s / 2:
        raise _NotAssessableError("The samples begin too late to show the state before the disturbance.")
    for start, stop in spans(np.isnan(waveform.samples.sum(axis=0))).tolist():
        first_s, last_s = ((waveform.time_ns(position) - onset_ns) / NS_PER_S for position in (start, stop))
        if touches(busy, first_s - passes.cycle_s, last_s + 2 * passes.cycle_s):
            lost = f"{(last_s - first_s) * 1e3:.1f} ms of samples were lost or of bad quality"
            raise _NotAssessableError(f"{lost} at {ms(first_s)} from the onset, which is too long to bridge.")
    for trace in traces:
        # A breaker's position is unknown while it travels.
        travel_s = settings.breaker_s if trace.name.startswith("breaker_closed") else 0
        unknown = [(start, end) for start, end in pulses_of(trace, onset_ns, None) if end - start > travel_s]
        if any(touches(busy, start, end) for start, end in unknown):
            if trace.name in (*tripping, "block") or (trace.name == "receive" and settings.scheme != "none"):
                cause = "its GOOSE had expired, was of bad quality or had not yet been heard"
                raise _NotAssessableError(f"The signal '{trace.name}' was unknown during the disturbance: {cause}.")
            del signals[trace.name]
    return Evidence(settings, line, phase_voltage_v, waveform, disturbance, passes, episodes, signals)


def _clock_doubt(evidence: Evidence) -> str:
    """A relay whose clock is off, but says that it is good, shows its trip and its breaker displaced alike."""
    trip_s = next((start for start, _ in evidence.trips if isfinite(start)), None)
    if trip_s is None or not evidence.episodes or (contact_s := contact_opened_s(evidence, trip_s)) in (None, inf):
        return ""
    episode = evidence.episodes[0]
    stops_s = [current_stopped_s(evidence, pole, episode.start_s + evidence.passes.cycle_s) for pole in range(3)]
    stopped_s = max((stop_s for stop_s in stops_s if stop_s is not None), default=inf)
    offset_s = (contact_s or 0) - stopped_s
    impossible = trip_s < episode.start_s if offset_s < 0 else trip_s > stopped_s - evidence.settings.tolerance_s
    if impossible and _CLOCK_DOUBT_S < abs(offset_s) < inf:
        return f"The relay's clock seems to be {ms(abs(offset_s))} off the samples', by when the breaker opened."
    return ""


def _scores(evidence: Evidence, reference: Reference, *, published: bool) -> tuple[dict[str, Score], list[str]]:
    """Each signal's score, and the pickups that count: by default only those that are active and clear of an edge."""
    times_s, cycle_s = evidence.passes.times_s, evidence.passes.cycle_s
    window = (float(times_s[0]), evidence.end_s)
    shots_s = [episode.start_s - cycle_s for episode in evidence.episodes[1:]]
    scores, counted = {}, []
    for name, expected in reference.expected.items():
        if name not in evidence.signals:
            continue
        actual = merged((p for p in evidence.signals[name] if touches([p], *window)), 0 if published else cycle_s)
        scores[name] = score_signal(expected, actual, window, evidence.settings.slope_per_s, shots_s)
        must, may = reference.must[name], reference.may[name]
        clear = len(must) == len(may) == len(expected) > 0 and all(
            firm[0] - possible[0] < cycle_s / 2 and min(possible[1], window[1]) - min(firm[1], window[1]) < 3 * cycle_s
            for firm, possible in zip(must, may, strict=True)
        )
        if name.endswith("_start") and (published or clear):
            counted.append(name)
    return scores, counted


def _judge(result: Assessment, evidence: Evidence, reference: Reference, *, published: bool) -> Assessment:
    judge, episodes = TripJudge(evidence, reference), evidence.episodes
    trips_s = [start for start, _ in evidence.trips if isfinite(start) and start <= evidence.end_s][:_MOST_TRIPS]
    openings = [judge_breaker(evidence, trip_s) for trip_s in trips_s]
    found = [*map(judge.undue, trips_s), *map(judge.overdue, episodes)]
    if not any(found):
        found += [finding for episode in episodes for finding in judge.wrong_pickups(episode)]
    found += [finding for opening in openings for finding in opening.findings]
    by_code: dict[str, Finding] = {}
    for finding in sorted(filter(None, found), key=lambda each: (not each.firm, each.time_s)):
        by_code.setdefault(finding.code, finding)
    findings = sorted(by_code.values(), key=lambda each: each.time_s)

    pending = any(opening.pending for opening in openings) or any(judge.awaited(e, surely=False) for e in episodes)
    result = replace(result, findings=findings, pending=pending)
    if trips_s:
        episode = evidence.episode_at(trips_s[0])
        operate_s = trips_s[0] - episode.start_s if episode else None
        result = replace(
            result, operate_s=operate_s, breaker_s=openings[0].took_s, operated_zone=judge.operated(trips_s[0])
        )
    if findings:
        verdict = Verdict.INCORRECT if any(finding.firm for finding in findings) else Verdict.SUSPECT
        return replace(result, verdict=verdict, summary=findings[0].text)
    if not trips_s and any(judge.awaited(episode, surely=True) for episode in episodes):
        return replace(result, summary="The samples ended before a trip was due.")
    summary = _account(result, evidence, reference, len(trips_s))
    verdict = Verdict.CORRECT if result.score is None else band(result.score)
    if not published:  # without a finding, only a score in the lowest band raises a doubt
        saturated = any(episode.saturated for episode in episodes)
        verdict = Verdict.SUSPECT if verdict is Verdict.INCORRECT and not saturated else Verdict.CORRECT
    if verdict is not Verdict.CORRECT:
        summary += f" Its pickups agree poorly with the reference relay's: the score is {result.score:.2f}."
    return replace(result, verdict=verdict, summary=summary)


def _account(result: Assessment, evidence: Evidence, reference: Reference, trips: int) -> str:
    episodes = evidence.episodes
    if not trips:
        if touches(evidence.trips, 0, 0):
            return "The trip signal was on before the disturbance began."
        if not episodes:
            return "Rightly did not trip: there was no fault."
        what = f"the {episodes[0].name}"
        if reference.may["trip"]:
            return f"Did not trip for {what}, which lay near the edge of a zone or of its delay. Either is right."
        if any(pulses for name, pulses in reference.may.items() if name.endswith("_start")):
            return f"Rightly did not trip: no zone became due for {what}."
        return f"Rightly did not trip: {what} lay outside every zone."
    text = "Tripped" if result.operated_zone is None else f"Tripped by {element_name(result.operated_zone)}"
    if result.operate_s is not None:
        text += "" if result.operated_zone is None else ","
        text += f" {ms(result.operate_s)} {episodes[0].origin} for a {episodes[0].name}"
    if result.breaker_s is not None:
        text += f", and the breaker opened in {ms(result.breaker_s)}"
    return text + (f"; {trips} trips in all." if trips > 1 else ".")

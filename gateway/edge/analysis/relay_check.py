"""Checks a bay's protection against its recording, and writes the result for the report."""

from dataclasses import replace
from math import isfinite

import numpy as np

from analytics.disturbance import Disturbance
from analytics.impedance.loops import LOOPS
from analytics.relay.assess import LEAST_CYCLES, Assessment, assess
from analytics.relay.evidence import Evidence
from analytics.relay.protected_line import protected_line
from analytics.relay.reference_relay.runs import Reference
from analytics.relay.reference_relay.zones import outline
from analytics.relay.scoring import Verdict
from analytics.relay.trips import faulted_loops
from analytics.waveform import NS_PER_S, Clock, Trace
from bayward.v1 import relay_pb2
from bayward.v1.relay_pb2 import RelayCheck, RelayDetail
from gateway.config.grid import Grid
from gateway.config.relay import STANDARD_SIGNAL
from gateway.edge.pipeline.recording import Recording

_VERDICTS = {
    Verdict.CORRECT: relay_pb2.VERDICT_CORRECT,
    Verdict.SUSPECT: relay_pb2.VERDICT_SUSPECT,
    Verdict.INCORRECT: relay_pb2.VERDICT_INCORRECT,
    Verdict.NOT_ASSESSABLE: relay_pb2.VERDICT_NOT_ASSESSABLE,
}
_EARLIEST_NS = 150_000_000  # before this, an early revision has seen too little of the breaker
_MOST_PULSES = 6
_MOST_POINTS = 40


def check_relay(recording: Recording, disturbance: Disturbance, grid: Grid) -> RelayCheck | None:
    """None if there is no relay to check, or if an early revision cannot tell yet. `report_id` is left empty."""
    bay, waveform = recording.bay, recording.waveform
    traces = [trace for trace in recording.traces if STANDARD_SIGNAL.fullmatch(trace.name)]
    from_relay = any(not trace.name.startswith("breaker_closed") for trace in traces)
    waves_only = 0 < len(waveform) < LEAST_CYCLES * waveform.rate_hz / grid.frequency_hz and not _is_live(recording)
    if not recording.traces or waves_only or not (from_relay or (bay.relay and bay.relay.zones)):
        return None
    if not recording.complete and len(waveform) and waveform.end_ns - recording.trigger_ns < _EARLIEST_NS:
        return None
    result = _assess(recording, traces, disturbance, grid)
    if result.pending and not recording.complete and result.verdict is not Verdict.INCORRECT:
        return None

    check = RelayCheck(
        station=grid.bay(bay.name)[0].name,
        bay=bay.name,
        line=bay.line,
        verdict=_VERDICTS[result.verdict],
        findings=[relay_pb2.Finding(code=finding.code, text=finding.text) for finding in result.findings],
        summary=result.summary,
        reason=result.summary if result.verdict is Verdict.NOT_ASSESSABLE else "",
        score=result.score,
        operate_ms=_milliseconds(result.operate_s),
        breaker_ms=_milliseconds(result.breaker_s),
        operated_zone=result.operated_zone,
    )
    check.time.FromNanoseconds(disturbance.onset_ns + recording.correction_ns)
    for name, score in result.scores.items():
        check.detail.scores.add(
            name=name,
            rise=score.rise,
            fall=score.fall,
            similarity=score.similarity,
            score=score.assessment,
            delay_ms=_milliseconds(score.rise_delay_s),
        )
    if result.evidence and result.reference:
        _add_plots(check.detail, result.evidence, result.reference)
    return check


def _milliseconds(seconds: float | None) -> float | None:
    return None if seconds is None else round(seconds * 1e3, 1)


def _is_live(recording: Recording) -> bool:
    """Whether samples and signals may be on different clocks. A file has one for both, and needs no correction."""
    return bool(recording.bay.goose and recording.correction_ns)


def _assess(recording: Recording, traces: list[Trace], disturbance: Disturbance, grid: Grid) -> Assessment:
    bay, network = recording.bay, grid.network()
    if not bay.line:
        return Assessment(Verdict.NOT_ASSESSABLE, "The bay feeds no line, and only distance relays are modelled.")
    if not (bay.relay and bay.relay.zones):
        return Assessment(Verdict.NOT_ASSESSABLE, "The grid file gives no relay settings for this bay.")
    line = protected_line(network, network.line(bay.line))
    settings = replace(bay.relay.resolve(line), breakers=bay.breakers)
    if len(recording.waveform) and (reason := _unsynchronised(recording, traces, settings.tolerance_s)):
        return Assessment(Verdict.NOT_ASSESSABLE, reason)
    published, nominal_v = grid.methods.relay == "published", network.phase_voltage_of(bay.line)
    return assess(recording.waveform, traces, disturbance, settings, line, nominal_v, published=published)


def _unsynchronised(recording: Recording, traces: list[Trace], tolerance_s: float) -> str:
    clock = recording.waveform.clock
    if clock is not Clock.GLOBAL:
        near_utc = clock is Clock.LOCAL and abs(recording.correction_ns) < tolerance_s * NS_PER_S
        if _is_live(recording) and not near_utc:
            return "The samples are not synchronised, so their times cannot be compared with the relay's."
        return ""
    for trace in traces:
        for before, edge in zip((trace.initial, *(edge.value for edge in trace.edges)), trace.edges, strict=False):
            if edge.clock is Clock.NONE and None not in (before, edge.value):
                return f"The clock that timed '{trace.name}' is not synchronised."
    return ""


def _add_plots(detail: RelayDetail, evidence: Evidence, reference: Reference) -> None:
    detail.line_resistance_ohm, detail.line_reactance_ohm = evidence.line.z1_ohm.real, evidence.line.z1_ohm.imag
    for name, pulses in sorted(reference.expected.items()):
        if STANDARD_SIGNAL.fullmatch(name):
            edges_s = (edge_s for pulse in pulses[:_MOST_PULSES] for edge_s in pulse if isfinite(edge_s))
            detail.expected.add(name=name, offsets_ns=[round(edge_s * NS_PER_S) for edge_s in edges_s])
    loops = faulted_loops(evidence.episodes[0]) if evidence.episodes else []
    for number, zone in enumerate(evidence.settings.zones, 1):
        corners = outline(zone, ground=bool(loops) and loops[0] < 3)
        detail.zones.add(zone=number, resistance_ohm=corners.real.tolist(), reactance_ohm=corners.imag.tolist())
    if not loops:
        return
    times_s, episode = evidence.passes.times_s, evidence.episodes[0]
    start, stop = times_s.searchsorted((episode.start_s, episode.end_s)).tolist()
    # Close together while the impedance moves in, and sparse once it has settled.
    chosen = np.unique(np.geomspace(16, 16 + max(stop - start - 1, 0), _MOST_POINTS).round().astype(int)) - 16 + start
    chosen = chosen[chosen < len(times_s)]
    for loop in loops:
        path = reference.impedance_ohm[chosen, loop]
        detail.trajectories.add(
            loop=LOOPS[loop],
            offsets_ms=(times_s[chosen] * 1e3).tolist(),
            resistance_ohm=path.real.tolist(),
            reactance_ohm=path.imag.tolist(),
        )

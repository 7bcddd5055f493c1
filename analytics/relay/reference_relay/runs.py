"""The reference relay, run three times: as set, and as the least and the most that a sound relay could do."""

from dataclasses import dataclass, replace

import numpy as np

from analytics.arrays import Bools, Complexes
from analytics.conditioning import spans
from analytics.detection.classify import Direction, Kind
from analytics.relay.evidence import Evidence
from analytics.relay.pulses import Pulses, merged, sampled
from analytics.relay.reference_relay.estimator import LOW_PASS_SETTLING_S, PASSES_A_CYCLE, Passes, measure
from analytics.relay.reference_relay.petri import build_net, run_net
from analytics.relay.reference_relay.zones import Loops
from analytics.waveform import NS_PER_S

_LONG_AGO_S = -1e4
_DEAD_A = 20.0


@dataclass(frozen=True, eq=False)
class Reference:
    """Signals by name. `must` and `may` are timed from the change that caused them, with no measuring time."""

    expected: dict[str, Pulses]
    must: dict[str, Pulses]
    may: dict[str, Pulses]
    impedance_ohm: Complexes  # [pass, loop]


def run_reference(evidence: Evidence, *, published: bool) -> Reference:
    settings, passes, signals = evidence.settings, evidence.passes, evidence.signals
    times_s, cycle_s = passes.times_s, passes.cycle_s
    transitions = _transitions(evidence)
    steadied = _steadied(passes, transitions)
    loops = _loops(evidence, steadied, _changes_s(evidence))
    faulted = sampled([(episode.start_s, episode.end_s + cycle_s / 8) for episode in evidence.episodes], times_s)
    saturated = sampled([(each.start_s, each.end_s) for each in evidence.episodes if each.saturated], times_s)
    margin = settings.reach_margin * np.where(saturated, 1.5, 1.0)
    behind = sampled(_reverse_stages(evidence), times_s)

    must, may = {}, {}
    for number, zone in enumerate(settings.zones, 1):
        firm = loops.must(zone, margin) & faulted[:, None]
        possible = np.asarray(loops.may(zone, margin, behind).any(axis=1))
        # Near the edge the relay's own pickup decides, and then binds it to its timer.
        own = sampled(signals.get(f"zone{number}_start", []), times_s) & possible & faulted
        for start, stop, inception in transitions:
            before, after = max(start - 1, 0), min(stop, len(times_s) - 1)
            settled = stop < len(times_s)
            firm[start:stop] = firm[after] & (firm[before] | inception) & settled
            passing = not inception and possible[start:stop].any()
            possible[start:stop] = possible[before] or possible[after] or passing or not settled
        must[f"inside{number}"], may[f"inside{number}"] = np.column_stack([firm, own]), possible

    wide, narrow = _channel_bounds(evidence)
    for number, zone in enumerate(settings.zones, 1):
        if zone.blocks:  # what surely blocks limits what may trip, and the other way round
            wide["block"] |= may[f"inside{number}"]
            narrow["block"] |= must[f"inside{number}"].any(axis=1)
    # A relay holds a block for some cycles, against the reversal of current when another line is cleared.
    blocked = [(times_s[start], times_s[stop - 1] + 4 * cycle_s) for start, stop in spans(wide["block"])]
    wide["block"] = sampled(blocked, times_s)
    hindering, helping = (wide, narrow) if settings.scheme == "blocking" else (narrow, wide)
    unblocked = build_net(replace(settings, zones=tuple(replace(zone, blocks=False) for zone in settings.zones)))
    since_ever = np.concatenate([[_LONG_AGO_S], times_s[1:]])  # a timer may have been running before the samples
    return Reference(
        _expected(evidence, loops, published=published),
        run_net(unblocked, times_s, must | {"block": wide["block"], "receive": hindering["receive"]}),
        run_net(unblocked, since_ever, may | {"block": narrow["block"], "receive": helping["receive"]}),
        loops.impedance_ohm,
    )


def _loops(evidence: Evidence, passes: Passes, changes_s: list[float]) -> Loops:
    least_a, rotation = evidence.settings.least_current_a, evidence.disturbance.rotation
    return Loops(passes, evidence.line, evidence.phase_voltage_v, least_a, changes_s, rotation)


def _changes_s(evidence: Evidence) -> list[float]:
    return [(stage.start_ns - evidence.disturbance.onset_ns) / NS_PER_S for stage in evidence.disturbance.stages]


def _reverse_stages(evidence: Evidence) -> Pulses:
    """By stage, not by episode: the current turns round when one end of a parallel circuit opens."""
    onset_ns = evidence.disturbance.onset_ns
    return [
        ((stage.start_ns - onset_ns) / NS_PER_S, (stage.end_ns - onset_ns) / NS_PER_S)
        for stage in evidence.disturbance.stages
        if stage.label.kind is Kind.FAULT and stage.label.direction is Direction.REVERSE
    ]


def _transitions(evidence: Evidence) -> list[tuple[int, int, bool]]:
    """The runs of passes whose windows straddle a change, and whether that change is just a fault's inception."""
    times_s = evidence.passes.times_s
    settling_s = evidence.passes.cycle_s + LOW_PASS_SETTLING_S
    inceptions_s = {episode.start_s for episode in evidence.episodes}
    runs = []
    for first_s, last_s in merged((change_s, change_s + settling_s) for change_s in _changes_s(evidence)):
        start, stop = times_s.searchsorted((first_s, last_s)).tolist()
        runs.append((start, stop, first_s in inceptions_s and last_s - first_s < 1.5 * settling_s))
    return runs


def _steadied(passes: Passes, transitions: list[tuple[int, int, bool]]) -> Passes:
    """Each phasor averaged over the cycle round it, short of any change: a long line rings through the fit."""
    phasors = np.nan_to_num(passes.phasors)
    sums = np.concatenate([np.zeros((1, 6)), phasors.cumsum(axis=0)])
    edges = [0, *(edge for start, stop, _ in transitions for edge in (start, stop)), len(phasors)]
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        if count := min(PASSES_A_CYCLE, stop - start):
            first = np.clip(np.arange(start, stop) - count // 2, start, stop - count)
            phasors[start:stop] = (sums[first + count] - sums[first]) / count
    return replace(passes, phasors=phasors)


def _channel_bounds(evidence: Evidence) -> tuple[dict[str, Bools], dict[str, Bools]]:
    """When `receive` and `block` may have been on, and when they surely were."""
    times_s, slack_s = evidence.passes.times_s, evidence.settings.tolerance_s
    wide, narrow = {}, {}
    for name in ("receive", "block"):
        pulses = evidence.signals.get(name, [])
        wide[name] = sampled([(start - slack_s, end + slack_s) for start, end in pulses], times_s)
        narrow[name] = sampled([(start + slack_s, end) for start, end in pulses], times_s)
    wide["receive"] |= "receive" not in evidence.signals
    return wide, narrow


def _expected(evidence: Evidence, loops: Loops, *, published: bool) -> dict[str, Pulses]:
    settings, passes, disturbance = evidence.settings, evidence.passes, evidence.disturbance
    if published:
        passes = measure(evidence.waveform, disturbance.nominal_hz, disturbance.onset_ns, terms=7)
        loops = _loops(evidence, passes, [])
    test = loops.published if published else loops.expected
    inputs = {f"inside{number}": test(zone) for number, zone in enumerate(settings.zones, 1)}
    inputs |= {name: sampled(evidence.signals.get(name, []), passes.times_s) for name in ("receive", "block")}
    if published:
        currents_a = np.nan_to_num(np.abs(passes.phasors[:, :3]))
        inputs["dead"] = (currents_a < np.maximum(0.1 * currents_a[0], _DEAD_A)).all(axis=1)
    signals = run_net(build_net(settings, published=published), passes.times_s, inputs)
    if published:
        return signals
    # A pole that opens throws the loops about for a moment, which a real relay rides through.
    joined = {name: merged(pulses, passes.cycle_s) for name, pulses in signals.items()}
    return {name: [p for p in pulses if p[1] - p[0] > passes.cycle_s / 4] for name, pulses in joined.items()}

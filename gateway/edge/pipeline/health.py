"""What a gateway says of its inputs."""

from collections.abc import Sequence

from analytics.waveform import Clock
from bayward.v1.common_pb2 import CLOCK_STATE_UNSPECIFIED
from bayward.v1.heartbeat_pb2 import (
    STREAM_KIND_GOOSE,
    STREAM_KIND_SAMPLED_VALUES,
    Heartbeat,
    StreamHealth,
    UnmatchedStream,
)
from gateway.bus.goose.receiver import GooseStatus
from gateway.bus.sv.receiver import SvStatus
from gateway.config.grid import BayConfig, StreamConfig
from gateway.edge.pipeline.station import SILENCE_NS, Pipeline
from gateway.edge.pipeline.wiring import add_wiring
from gateway.wire.messages import CLOCKS, SIGNAL_STATES


def _clock(status: SvStatus, config: StreamConfig) -> Clock:
    trusted = status.smp_synch == 2 or (status.smp_synch and config.trust_local_clock)
    return Clock.GLOBAL if trusted else Clock.LOCAL if status.smp_synch else Clock.NONE


def _stream_health(
    status: SvStatus, config: StreamConfig, rates_hz: set[int], current_clocks: set[Clock], now_ns: int
) -> StreamHealth:
    alive = status.last_arrival_ns is not None and now_ns - status.last_arrival_ns < SILENCE_NS
    problem = status.problem
    if not problem and not alive:
        problem = "frames have stopped"
    elif not problem and len(rates_hz) > 1:
        problem = f"the bay's streams have different rates: {' and '.join(map(str, sorted(rates_hz)))} Hz"
    elif not problem and config.adds and current_clocks not in ({Clock.GLOBAL}, {Clock.LOCAL}):
        problem = "the bay's merging units do not follow one clock, so their currents cannot be summed"
    return StreamHealth(
        id=config.sv_id,
        alive=alive,
        rate_hz=status.rate_hz or None,
        clock=CLOCKS[_clock(status, config)] if status.frames else CLOCK_STATE_UNSPECIFIED,
        frames=status.frames,
        lost_samples=status.lost_samples,
        gaps=status.gaps,
        problem=problem,
    )


def _goose_health(bay: str, gocb_ref: str, statuses: list[GooseStatus]) -> StreamHealth:
    status = max(statuses, key=lambda status: (bay in status.bays, status.alive))
    return StreamHealth(
        id=gocb_ref, alive=bay in status.bays and status.alive, frames=status.frames, problem=status.problem
    )


def take_health(pipeline: Pipeline, kernel_drops: int = 0) -> Heartbeat:
    """Call this on the thread that feeds the pipeline."""
    streams, blocks = pipeline.sampled_values.status(), pipeline.goose.status()
    heartbeat = Heartbeat(
        kernel_drops=kernel_drops, malformed_frames=pipeline.sampled_values.malformed + pipeline.goose.malformed
    )
    by_reference: dict[str, list[GooseStatus]] = {}
    for block in blocks:
        by_reference.setdefault(block.gocb_ref, []).append(block)
    for index, bay in enumerate(pipeline.bays):
        slots, recorder = pipeline.assembly.slots[index], pipeline.recorders[index]
        rates_hz = {streams[slot].rate_hz for slot in slots} - {0}
        own = [(streams[slot], config) for slot, config in zip(slots, bay.sampled_values, strict=True)]
        clocks = {_clock(status, config) for status, config in own if status.frames and "ia" in config.channels}
        health = heartbeat.bays.add(
            bay=bay.name,
            sampled_values=[
                _stream_health(status, config, rates_hz, clocks, pipeline.now_ns) for status, config in own
            ],
            goose=[_goose_health(bay.name, block.gocb_ref, by_reference[block.gocb_ref]) for block in bay.goose],
            signals={name: SIGNAL_STATES[value] for name, value in recorder.signals.values.items()},
            last_disturbance_ns=recorder.last_disturbance_ns,
        )
        if slots:
            add_wiring(health, pipeline, index)
    heartbeat.unmatched_streams.extend(
        UnmatchedStream(kind=STREAM_KIND_SAMPLED_VALUES, id=stream.sv_id, frames=stream.frames, problem=stream.problem)
        for stream in streams[len(pipeline.assembly.streams) :]
    )
    heartbeat.unmatched_streams.extend(
        UnmatchedStream(kind=STREAM_KIND_GOOSE, id=block.gocb_ref, frames=block.frames, problem=block.problem)
        for block in blocks
        if block.frames and not block.bays
    )
    return heartbeat


def health_without_bus(bays: Sequence[BayConfig]) -> Heartbeat:
    """For a gateway that only takes records."""
    heartbeat, problem = Heartbeat(), "the gateway was started without an interface"
    for bay in bays:
        heartbeat.bays.add(
            bay=bay.name,
            sampled_values=[StreamHealth(id=stream.sv_id, problem=problem) for stream in bay.sampled_values],
            goose=[StreamHealth(id=block.gocb_ref, problem=problem) for block in bay.goose],
        )
    return heartbeat


def problems(heartbeat: Heartbeat) -> set[tuple[str, str]]:
    """Each stream or bay that has a problem, with the problem."""
    subscribed = (stream for bay in heartbeat.bays for stream in (*bay.sampled_values, *bay.goose))
    unmatched = {(stream.id, stream.problem or "it matches no bay") for stream in heartbeat.unmatched_streams}
    wiring = {(bay.bay, finding.partition(":")[0]) for bay in heartbeat.bays for finding in bay.wiring}
    return unmatched | wiring | {(stream.id, stream.problem) for stream in subscribed if stream.problem}

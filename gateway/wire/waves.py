"""Translates between wave tags and their `bayward.v1` message."""

from math import inf, isfinite

from analytics.detection.classify import Direction
from analytics.waveform import Clock
from analytics.waves.tags import MOST_FRONT_SAMPLES, MOST_LATER_FRONTS, FrontSamples, LaterFront, Waves, WaveTag
from bayward.v1 import waves_pb2
from gateway.wire.messages import CLOCKS, FAULT_TYPES


def _forward(direction: Direction | None) -> bool | None:
    return None if direction is None else direction is Direction.FORWARD


def _direction(message: waves_pb2.Waves | waves_pb2.LaterFront) -> Direction | None:
    if not message.HasField("forward"):
        return None
    return Direction.FORWARD if message.forward else Direction.REVERSE


def _samples_message(samples: FrontSamples) -> waves_pb2.FrontSamples:
    return waves_pb2.FrontSamples(
        start_ns=samples.start_ns,
        sample_rate_hz=samples.rate_hz,
        baselines=samples.baselines,
        step=samples.step,
        counts=samples.counts,
    )


def _samples_of(message: waves_pb2.FrontSamples) -> FrontSamples | None:
    count, rest = divmod(len(message.counts), 3 * 2)
    shaped = 0 < count <= MOST_FRONT_SAMPLES and not rest and len(message.baselines) == 3
    scaled = 0 < message.step < 1e9 and 1 <= message.sample_rate_hz < inf and all(map(isfinite, message.baselines))
    if not (shaped and scaled):
        return None
    return FrontSamples(
        message.start_ns, message.sample_rate_hz, tuple(message.baselines), message.step, message.counts
    )


def waves_message(waves: Waves) -> waves_pb2.Waves:
    first = waves.first
    return waves_pb2.Waves(
        time_ns=first.time_ns,
        sigma_ns=first.sigma_ns,
        weak=first.weak,
        polarity=first.polarity,
        amplitude=first.amplitude,
        forward=_forward(first.direction),
        alpha_a=first.aerial_a.real,
        beta_a=first.aerial_a.imag,
        clipped=first.clipped,
        from_voltage=first.from_voltage,
        later=[
            waves_pb2.LaterFront(
                delay_ns=front.delay_ns, sigma_ns=front.sigma_ns, size=front.size, forward=_forward(front.direction)
            )
            for front in waves.later[:MOST_LATER_FRONTS]
        ],
        fault_type=FAULT_TYPES[waves.fault_type],
        sustained=waves.sustained,
        sample_rate_hz=waves.rate_hz,
        clock=CLOCKS[waves.clock],
        samples=_samples_message(waves.samples) if waves.samples else None,
    )


def waves_of(message: waves_pb2.Waves) -> Waves:
    """A tag with no usable uncertainty reads as weak, and later fronts with none are dropped, as are bad samples."""
    first = WaveTag(
        message.time_ns,
        message.sigma_ns,
        weak=message.weak or not 0 < message.sigma_ns < 1e9,
        polarity=message.polarity,
        amplitude=message.amplitude,
        direction=_direction(message),
        aerial_a=complex(message.alpha_a, message.beta_a),
        clipped=message.clipped,
        from_voltage=message.from_voltage,
    )
    later = tuple(
        LaterFront(front.delay_ns, front.sigma_ns, front.size, _direction(front))
        for front in message.later[:MOST_LATER_FRONTS]
        if 0 < front.delay_ns < 1e9 and 0 < front.sigma_ns < 1e9 and abs(front.size) < 1e9
    )
    fault_type = next((kind for kind, value in FAULT_TYPES.items() if value == message.fault_type), None)
    clock = next((clock for clock, value in CLOCKS.items() if value == message.clock), Clock.NONE)
    return Waves(
        first, later, fault_type, message.sustained, message.sample_rate_hz, clock, _samples_of(message.samples)
    )

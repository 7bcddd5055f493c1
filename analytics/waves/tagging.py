"""Tags the fronts in a waveform of any rate from 4 kHz to 10 MHz."""

import math
from dataclasses import dataclass, replace

import numpy as np

from analytics.arrays import Complexes, Floats
from analytics.detection.classify import Direction
from analytics.detection.settings import Sensitivity
from analytics.network import Rotation
from analytics.phasors.rotation import in_peak_order, renamed_type
from analytics.waveform import NS_PER_S, Waveform
from analytics.waves.aftermath import PHASE_AXES, aerial, aftermath
from analytics.waves.fronts import FILTER_RISE, Front, departure, first_front, later_fronts, span, time_front
from analytics.waves.park import FLOOR_SHARE, WARM_UP_CYCLES, park_trigger
from analytics.waves.tags import MOST_FRONT_SAMPLES, MOST_LATER_FRONTS, FrontSamples, LaterFront, Waves, WaveTag

_HIGHEST_RATE_HZ = 2e6  # instrument transformers pass nothing that needs more, so faster records are averaged
_SLOW_RATE_HZ = 200e3  # below this, harmonics change as much from sample to sample as a small front does
_FLOOR_SHARE = 0.1  # of the smallest power-frequency change that counts
_SEARCH_CYCLES = 0.5  # to each side of a known onset
_ECHO_S = 7e-3  # there and back on 1000 km
_ECHO_SIGMA = 0.2  # in samples: a bus reshapes the front that it reflects
_ONE_MODE_RISE_S = 1e-6  # a slower front is several modes that have drawn apart, and any may be the one timed
_STATION_ECHO_S = 40e-6  # a sample this long holds a bus's whole response, which differs from end to end


@dataclass(frozen=True, eq=False)
class _Signals:
    """The aerial modes of a stretch, for currents and then voltages."""

    waveform: Waveform
    modes: tuple[Complexes, Complexes]
    earliest: int


def _stretch(waveform: Waveform, nominal_hz: float, near_ns: int | None, lead_cycles: float) -> Waveform:
    if near_ns is None:
        return waveform
    period, near = waveform.rate_hz / nominal_hz, waveform.position(near_ns)
    start = max(int(near - (lead_cycles + _SEARCH_CYCLES) * period), 0)
    stop = max(int(near + (1 + _SEARCH_CYCLES) * period), 0)
    return replace(waveform, start_ns=waveform.time_ns(start), samples=waveform.samples[:, start:stop])


def _averaged(waveform: Waveform) -> Waveform:
    count = int(waveform.rate_hz / _HIGHEST_RATE_HZ + 0.01)
    if count < 2:
        return waveform
    samples = waveform.samples[:, : len(waveform) // count * count].reshape(6, -1, count).mean(axis=2)
    return Waveform(waveform.time_ns((count - 1) / 2), waveform.rate_hz / count, samples, waveform.clock)


def _without_load(signal: Complexes, period: float) -> Complexes:
    """Less the cycle before, which takes the harmonics with it."""
    whole, fraction = int(period), period % 1
    out = np.full(len(signal), np.nan, np.complex128)
    out[whole + 1 :] = signal[whole + 1 :] - (1 - fraction) * signal[1:-whole] - fraction * signal[: -whole - 1]
    return out


def _signals(waveform: Waveform, nominal_hz: float, near_ns: int | None) -> _Signals:
    period = waveform.rate_hz / nominal_hz
    near = None if near_ns is None else waveform.position(near_ns)
    currents, voltages = aerial(waveform.samples[:3]), aerial(waveform.samples[3:])
    if waveform.rate_hz < _SLOW_RATE_HZ and (len(waveform) / 2 if near is None else near) > 1.75 * period:
        currents, voltages = _without_load(currents, period), _without_load(voltages, period)
    return _Signals(waveform, (currents, voltages), 0 if near is None else max(int(near - _SEARCH_CYCLES * period), 0))


def _noise(signal: Complexes, rate_hz: float, at: int) -> float:
    """The standard deviation of one mode's samples before `at`."""
    bends = np.abs(np.diff(signal[max(at - span(rate_hz, 300, 40), 0) : max(at - 2, 0)], 2))
    bends = bends[np.isfinite(bends)]
    return max(float(np.median(bends)) / (1.177 * math.sqrt(6)), 1e-6) if len(bends) else math.inf


def _step(signal: Complexes, rate_hz: float, front: Front) -> complex:
    """How far the signal has moved by the end of a front; zero if noise could explain it."""
    at = math.ceil(front.position)
    step = complex(departure(signal, rate_hz, at, 0, math.ceil(2 * front.rise) + 1)[-2:].mean())
    return step if abs(step) > 5 * _noise(signal, rate_hz, at) else 0j


def _direction(current: complex, voltage: complex) -> Direction | None:
    """A wave from the line moves voltage and current oppositely, because current into the line is positive."""
    power = current * voltage.conjugate()
    if not abs(power.real) > 0.8 * abs(power):
        return None
    return Direction.FORWARD if power.real < 0 else Direction.REVERSE


def _first_direction(signals: _Signals, front: Front, steps: list[complex]) -> Direction | None:
    """The direction, if the voltage keeps to it through the front: most voltage transformers only ring."""
    direction, rate_hz = _direction(*steps), signals.waveform.rate_hz
    if direction is None:
        return None
    count = max(math.ceil(2 * front.rise) + 1, span(rate_hz, 6, 2))
    current, voltage = (departure(mode, rate_hz, math.ceil(front.position), 0, count) for mode in signals.modes)
    alike = np.vdot(current, voltage).real * (-1 if direction is Direction.FORWARD else 1)
    return direction if alike > 0.7 * np.linalg.norm(current) * np.linalg.norm(voltage) else None


def _clipped(waveform: Waveform, group: int, time_ns: int) -> bool:
    """Whether a phase runs steeply into its extreme value just after the front, and rests there."""
    at = max(int(waveform.position(time_ns)) - 2, 0)
    for whole in waveform.samples[3 * group : 3 * group + 3]:
        phase, limit = whole[at : at + span(waveform.rate_hz, 40, 10)], np.fmax.reduce(np.abs(whole))
        for extreme in (phase.max(), phase.min()) if len(phase) > 6 else ():
            rests = phase == extreme
            entries = rests[2:-3] & rests[3:-2] & rests[4:-1] & rests[5:] & (abs(phase[:-5] - extreme) > 0.03 * limit)
            if abs(extreme) > 0.9 * limit and entries.any():
                return True
    return False


def _later(signals: _Signals, group: int, axis: complex, first: Front, noise: float) -> tuple[LaterFront, ...]:
    rate_hz = signals.waveform.rate_hz
    start = max(int(first.position) - 8, 0)
    along = [(mode[start : start + int(_ECHO_S * rate_hz)] / axis).real for mode in signals.modes]
    at = int(first.position)
    noises = [_noise(mode, rate_hz, at) for mode in signals.modes]
    found = []
    shifted = replace(first, position=first.position - start)
    for front in later_fronts(along[group], rate_hz, shifted, noise, MOST_LATER_FRONTS):
        n, gap = int(front.position), math.ceil(2 * front.rise) + 1
        direction = None
        if 2 * gap <= n < len(along[0]) - gap:
            bends = [x[n + gap] - 2 * x[n] + x[n - gap] for x in along]
            calm = [abs(x[n] - 2 * x[n - gap] + x[n - 2 * gap]) for x in along]
            if all(abs(bend) > max(8 * sigma, 2 * was) for bend, sigma, was in zip(bends, noises, calm, strict=True)):
                direction = _direction(complex(bends[0]), complex(bends[1]))
        delay, sigma = front.position - shifted.position, math.hypot(front.sigma, first.sigma, _ECHO_SIGMA)
        size = front.slope / first.slope
        found.append(LaterFront(delay * NS_PER_S / rate_hz, sigma * NS_PER_S / rate_hz, size, direction))
    return tuple(found)


def _moved_in_gap(signal: Complexes, period: float, at: int, limit: float) -> bool:
    """Whether the signal changed while samples were lost shortly before `at`, so that this front may be an echo."""
    start = max(at - int(period / 2), 0)
    known = start + np.flatnonzero(np.isfinite(signal[start:at]))
    for n in np.flatnonzero(np.diff(known) > 1)[-8:] + 1:
        before, after = (
            np.mean(signal[side] * np.exp(-2j * np.pi * side / period))
            for side in (known[max(n - 4, 0) : n], known[n : n + 4])
        )
        if abs(after - before) > limit:
            return True
    return False


def _tag(signals: _Signals, group: int, front: Front, time_ns: int, raw: Waveform) -> WaveTag:
    rate_hz = signals.waveform.rate_hz
    steps = [_step(mode, rate_hz, front) for mode in signals.modes]
    phases: Floats = (steps[group] / PHASE_AXES).real
    return WaveTag(
        time_ns,
        front.sigma * NS_PER_S / rate_hz,
        weak=front.weak,
        polarity=int(np.sign(phases[np.abs(phases).argmax()])),
        amplitude=abs(steps[group]),
        direction=_first_direction(signals, front, steps),
        aerial_a=steps[0],
        clipped=_clipped(raw, group, time_ns),
        from_voltage=group == 1,
    )


def _choose(signals: _Signals, sensitivity: Sensitivity) -> tuple[int, int] | None:
    """Currents or voltages, and the sample. Currents come first: a capacitive voltage transformer blunts a front."""
    rate_hz = signals.waveform.rate_hz
    current, voltage = (
        first_front(mode, rate_hz, _FLOOR_SHARE * floor, signals.earliest)
        for mode, floor in zip(signals.modes, sensitivity.floors[::3], strict=True)
    )
    if current and voltage:  # at an open end the current shows little, or only a later front
        earlier = voltage[0] < current[0] - span(rate_hz, 20, 2)
        return (1, voltage[0]) if earlier and voltage[1] > current[1] else (0, current[0])
    return (0, current[0]) if current else (1, voltage[0]) if voltage else None


def _default(raw: Waveform, sensitivity: Sensitivity, near_ns: int | None) -> Waves | None:
    signals = _signals(_averaged(raw), sensitivity.nominal_hz, near_ns)
    if (chosen := _choose(signals, sensitivity)) is None:
        return None
    group, at = chosen
    signal, rate_hz = signals.modes[group], signals.waveform.rate_hz
    reach, lead = span(rate_hz, 8, 3), span(rate_hz, 30, 8)
    local = departure(signal, rate_hz, at, lead, 3 * reach + 4)
    noise = _noise(signal, rate_hz, at)
    if not np.isfinite(local.sum() + noise):  # the front may have come while samples were lost
        front = Front(float(at), float(lead), 1.0, 0.0, weak=True)
        return Waves(_tag(signals, group, front, signals.waveform.time_ns(at), raw))
    rising = local[lead : lead + reach]
    axis = complex(rising[np.argmax(np.abs(rising) >= 0.5 * np.abs(rising).max())])
    axis = axis / abs(axis) if axis else 1 + 0j
    front = time_front(np.diff((local / axis).real), lead, reach, noise)
    shape = 0.06 * min(1 / (rate_hz * _STATION_ECHO_S), 1.0)
    if rate_hz > _SLOW_RATE_HZ:
        shape = max(shape, front.rise - FILTER_RISE - _ONE_MODE_RISE_S * rate_hz)
    front = replace(front, position=front.position + at - lead, sigma=math.hypot(front.sigma, shape))
    if _moved_in_gap(signal, rate_hz / sensitivity.nominal_hz, at - 2, max(6 * noise, 0.1 * front.slope)):
        front = replace(front, weak=True)
    # Adding the filter's own rise makes the tag the arrival itself, if the recorder corrects for its filter's delay.
    time_ns = signals.waveform.time_ns(front.position + FILTER_RISE * rate_hz / raw.rate_hz)
    tag = _tag(signals, group, front, time_ns, raw)
    return Waves(tag, () if front.weak else _later(signals, group, axis, front, noise))


def _published(raw: Waveform, sensitivity: Sensitivity) -> Waves | None:
    group = int(raw.has_voltages)
    modes = aerial(raw.samples[:3]), aerial(raw.samples[3:])
    alpha, beta = (np.ascontiguousarray(part, np.float64) for part in (modes[group].real, modes[group].imag))
    floor = float(FLOOR_SHARE * sensitivity.floors[3 * group])
    at = park_trigger(alpha, beta, raw.rate_hz / sensitivity.nominal_hz, floor)
    if at < 0:
        return None
    front = Front(float(at), 1 / math.sqrt(12), 1.0, 0.0, weak=False)
    return Waves(_tag(_Signals(raw, modes, 0), group, front, raw.time_ns(at), raw))


def _samples_round(tag: WaveTag, raw: Waveform) -> FrontSamples:
    """A quarter of them come before the front. Slow samples are cut shorter, since they soon show only the fault."""
    waveform = _averaged(raw)
    count = min(span(waveform.rate_hz, 2000, 16), MOST_FRONT_SAMPLES)
    start = min(max(round(waveform.position(tag.time_ns)) - count // 4, 0), len(waveform) - 1)
    phases = waveform.samples[3:] if tag.from_voltage else waveform.samples[:3]
    return FrontSamples.of(waveform.time_ns(start), waveform.rate_hz, phases[:, start : start + count])


def tag_waves(waveform: Waveform, sensitivity: Sensitivity, near_ns: int | None = None) -> Waves | None:
    """The first front and those that follow it, or None. With `near_ns`, the search starts half a cycle before it."""
    published = sensitivity.methods.waves == "published"
    lead_cycles = WARM_UP_CYCLES if published else 2.5 if waveform.rate_hz < _SLOW_RATE_HZ else 0.5
    raw = _stretch(waveform, sensitivity.nominal_hz, near_ns, lead_cycles)
    if len(raw) < 16 * max(raw.rate_hz / _HIGHEST_RATE_HZ, 1):
        return None
    rotation = sensitivity.rotation or Rotation.ABC
    abc = replace(raw, samples=in_peak_order(raw.samples, rotation, axis=0))
    with np.errstate(invalid="ignore"):
        waves = _published(abc, sensitivity) if published else _default(abc, sensitivity, near_ns)
    if waves is None:
        return None
    first = waves.first
    sustained, fault_type = aftermath(abc.samples[:3], int(raw.position(first.time_ns)), raw.rate_hz, sensitivity)
    fault_type = renamed_type(fault_type, rotation) if fault_type and not first.clipped else None
    if rotation is Rotation.ACB:  # exchanging B and C turned the beta mode round
        first = replace(first, aerial_a=first.aerial_a.conjugate())
    return Waves(first, waves.later, fault_type, sustained, raw.rate_hz, raw.clock, _samples_round(first, raw))

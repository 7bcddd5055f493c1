"""Continuous phasors and frequency: a filter that retunes itself, evaluated twice a cycle.

Sequences, ROCOF and evenly spaced instants follow from the readings, off the hot path: see `frames`.
"""

import cmath
import math

import numpy as np

from analytics.arrays import Complexes, Float32s
from analytics.detection.settings import Sensitivity
from analytics.kernels import inline_kernel, kernel
from analytics.network import Rotation
from analytics.phasors.cascade import butterworth
from analytics.phasors.rotation import PLAIN_RATIO
from analytics.phasors.sequences import GAMMA
from analytics.phasors.taps import GDSC_TERMS, add_mimic, dft_taps, gdsc_taps, most_taps, rounded_delay, rounded_taps
from analytics.phasors.windows import DC_TIME_CONSTANT_S, FREQUENCY_RANGE_HZ
from analytics.rings import CLOCK_LANE, Record, Records, place
from analytics.waveform import NS_PER_S

HISTORY = 256
_VECTOR = 8  # taps are padded to a multiple of this, because a loop's remainder runs one sample at a time
MOST_TAPS = most_taps(1.25 * 96_000 / (50 - FREQUENCY_RANGE_HZ)) + _VECTOR
_RETUNE_HZ = 0.01
_SMOOTHING = 0.25
_HOLD_HOPS = 8  # a phase jump would be taken for a change of frequency until it has left the windows
_DEFAULT, _GDSC, _PUBLISHED = range(3)
_VARIANTS = {"default": _DEFAULT, "gdsc": _GDSC, "published": _PUBLISHED}

TRACKER = np.dtype(
    [
        ("variant", np.int64),
        ("nominal_hz", np.float64),
        ("smoothed_hz", np.float64),  # NaN until a frequency has been measured
        ("period", np.float64),  # the samples a cycle that the taps are tuned to
        ("centre", np.float64),
        ("count", np.int64),
        ("readings", np.int64),
        ("least_voltage_v", np.float64),  # 0 in a bay without voltages
        ("least_current_a", np.float64),
        ("acb", np.bool_),  # the phases turn A-C-B
        ("follows_rotation", np.bool_),  # false if only currents could overrule the grid file
        ("low_pass", np.float64, 3),  # this and the next two serve the published variant alone
        ("low_pass_state", np.float64, 2),
        ("fixed", np.complex128),
        ("real", np.float32, MOST_TAPS),  # oldest sample first
        ("imaginary", np.float32, MOST_TAPS),
    ],
    align=True,
)

READING = np.dtype(
    [
        ("time_ns", np.int64),  # the instant that the phasors describe, near the window's centre
        ("phasors", np.complex128, 6),  # NaN where the window misses a sample
        ("reference", np.complex128),  # the positive-sequence phasor that gives the frequency
        ("frequency_hz", np.float64),  # over the cycle before `time_ns`
        ("acb", np.bool_),  # the phases turn A-C-B
        ("valid", np.bool_),  # the window misses no sample of a measured channel
        ("transient", np.bool_),  # the trigger saw a change in the window
        ("clock", np.int8),  # as the clock lane holds it: higher is better
    ],
    align=True,
)


@kernel
def _tune(tracker: Record, period: float, rate_hz: int, scratch: Complexes) -> None:
    """Set taps that give an RMS phasor as at `tracker.centre` samples before the newest."""
    if tracker.variant == _PUBLISHED:
        count, centre = rounded_taps(period, scratch)
        gain = 1 + 0j
    else:
        count, _ = gdsc_taps(period, scratch) if tracker.variant == _GDSC else dft_taps(period, scratch)
        count, centre, gain = add_mimic(period, DC_TIME_CONSTANT_S * rate_hz, scratch, count)
    scale = math.sqrt(2) * cmath.exp(-2j * math.pi * centre / period) / gain
    padded = count + -count % _VECTOR
    for n in range(padded):
        tap = scratch[n] * scale if n < count else 0j
        tracker.real[padded - 1 - n], tracker.imaginary[padded - 1 - n] = tap.real, tap.imag
    tracker.period, tracker.centre, tracker.count = period, centre, padded


@inline_kernel
def _filter_phases(
    samples: Float32s, ring: Record, tracker: Record, lane: int, first: int
) -> tuple[complex, complex, complex]:
    """Three lanes in one pass, so that each tap is loaded once."""
    at = place(ring, lane, first)
    a_real = a_imaginary = b_real = b_imaginary = c_real = c_imaginary = np.float32(0)
    for n in range(tracker.count):
        real, imaginary = tracker.real[np.uint64(n)], tracker.imaginary[np.uint64(n)]
        a, b = samples[np.uint64(at + n)], samples[np.uint64(at + ring.stride + n)]
        c = samples[np.uint64(at + 2 * ring.stride + n)]
        a_real, a_imaginary = a_real + a * real, a_imaginary + a * imaginary
        b_real, b_imaginary = b_real + b * real, b_imaginary + b * imaginary
        c_real, c_imaginary = c_real + c * real, c_imaginary + c * imaginary
    return complex(a_real, a_imaginary), complex(b_real, b_imaginary), complex(c_real, c_imaginary)


@inline_kernel
def _positive(a: complex, b: complex, c: complex, acb: bool) -> complex:
    turn = GAMMA.conjugate() if acb else GAMMA
    return (a + turn * (b + turn * c)) * (1 / 3)


@inline_kernel
def _follow_rotation(tracker: Record, a: complex, b: complex, c: complex, least: float) -> None:
    """Change over if what is taken for negative sequence is live, and plainly the larger."""
    positive, negative = _positive(a, b, c, tracker.acb), _positive(a, b, c, not tracker.acb)
    squared = negative.real**2 + negative.imag**2
    if squared > least * least and squared > PLAIN_RATIO**2 * (positive.real**2 + positive.imag**2):
        tracker.acb, tracker.fixed = not tracker.acb, complex(np.nan, np.nan)


@kernel
def _published_frequency(samples: Float32s, ring: Record, tracker: Record, lane: int, stop: int, hop: int) -> float:
    """The angle that a cascade fixed at nominal turns through in a hop, after the 2 Hz low-pass."""
    period, fixed = ring.rate_hz / tracker.nominal_hz, 0j
    for term in range(GDSC_TERMS):
        at = place(ring, lane, stop - 1 - rounded_delay(period, term))
        vector = _positive(samples[at], samples[at + ring.stride], samples[at + 2 * ring.stride], tracker.acb)
        fixed += vector * cmath.exp(2j * math.pi * term / GDSC_TERMS)
    advance = cmath.phase(fixed * tracker.fixed.conjugate() * cmath.exp(-2j * math.pi * hop / period))
    slip_hz, tracker.fixed = advance / (2 * math.pi) * ring.rate_hz / hop, fixed
    if math.isnan(slip_hz):
        return math.nan
    b, a1, a2, state = tracker.low_pass[0], tracker.low_pass[1], tracker.low_pass[2], tracker.low_pass_state
    output = b * slip_hz + state[0]
    state[0], state[1] = 2 * b * slip_hz - a1 * output + state[1], b * slip_hz - a2 * output
    return float(tracker.nominal_hz + output)


def rotation_of(reading: Record) -> Rotation:
    """Of a reading, or of a frame."""
    return Rotation.ACB if reading["acb"] else Rotation.ABC


def reset_tracker(
    tracker: Record, rate_hz: int, sensitivity: Sensitivity, scratch: Complexes, *, has_voltages: bool
) -> None:
    period = rate_hz / sensitivity.nominal_hz
    tracker["variant"] = _VARIANTS[sensitivity.methods.phasors]
    tracker["nominal_hz"], tracker["smoothed_hz"], tracker["readings"] = sensitivity.nominal_hz, np.nan, 0
    tracker["least_voltage_v"] = sensitivity.phase_voltage_v / 2 if has_voltages else 0
    tracker["least_current_a"] = sensitivity.current_change_a
    tracker["acb"] = sensitivity.rotation is Rotation.ACB
    tracker["follows_rotation"] = has_voltages or sensitivity.rotation is None
    tracker["low_pass"] = butterworth(rate_hz / max(round(period / 2), 1))
    tracker["low_pass_state"], tracker["fixed"] = 0, np.nan
    _tune(tracker, period, rate_hz, scratch)


@kernel
def track_hop(
    samples: Float32s,
    ring: Record,
    tracker: Record,
    history: Records,
    scratch: Complexes,
    stop: int,
    hop: int,
    last_trigger: int,
) -> None:
    """Take the reading of the hop that ends before sample number `stop`, and retune if nothing has triggered lately."""
    reading, first = history[tracker.readings % HISTORY], stop - tracker.count
    second, within = divmod(stop - 1, ring.rate_hz)
    seconds = (within - tracker.centre) / ring.rate_hz
    reading.time_ns = second * NS_PER_S + round(seconds * NS_PER_S)
    turn = cmath.exp(-2j * math.pi * tracker.nominal_hz * seconds)
    lane, least = (3, tracker.least_voltage_v) if tracker.least_voltage_v > 0 else (0, tracker.least_current_a)
    phasors, total = reading.phasors, 0.0
    for at in range(0, 6, 3):
        a, b, c = _filter_phases(samples, ring, tracker, at, first)
        phasors[at], phasors[at + 1], phasors[at + 2] = a * turn, b * turn, c * turn
        total += a.real + b.real + c.real if at <= lane else 0.0
    reading.valid, reading.transient = not math.isnan(total), last_trigger >= first
    oldest, newest = samples[place(ring, CLOCK_LANE, first)], samples[place(ring, CLOCK_LANE, stop - 1)]
    clock = oldest if oldest < newest or math.isnan(newest) else newest
    reading.clock = int(clock) if clock > 0 else 0

    a, b, c = phasors[lane], phasors[lane + 1], phasors[lane + 2]
    if tracker.follows_rotation and not reading.transient:
        _follow_rotation(tracker, a, b, c, least)
    reading.acb, positive = tracker.acb, _positive(a, b, c, tracker.acb)
    alive = positive.real**2 + positive.imag**2 > least * least
    reading.reference = positive if alive else complex(np.nan, np.nan)
    frequency_hz = math.nan
    if not alive:
        tracker.fixed = reading.reference
    elif tracker.variant == _PUBLISHED:
        frequency_hz = _published_frequency(samples, ring, tracker, lane, stop, hop)
    elif tracker.readings >= 2 and history[(tracker.readings - 2) % HISTORY].acb == tracker.acb:
        earlier = history[(tracker.readings - 2) % HISTORY]
        advance = cmath.phase(positive * earlier.reference.conjugate())
        frequency_hz = tracker.nominal_hz + advance / (2 * math.pi) * NS_PER_S / (reading.time_ns - earlier.time_ns)
    reading.frequency_hz = frequency_hz
    tracker.readings += 1

    held = stop - last_trigger <= _HOLD_HOPS * hop and tracker.variant != _PUBLISHED
    if held or not abs(frequency_hz - tracker.nominal_hz) <= FREQUENCY_RANGE_HZ:
        return
    if math.isnan(tracker.smoothed_hz) or tracker.variant == _PUBLISHED:
        tracker.smoothed_hz = frequency_hz
    tracker.smoothed_hz += _SMOOTHING * (frequency_hz - tracker.smoothed_hz)
    if abs(tracker.smoothed_hz - ring.rate_hz / tracker.period) > _RETUNE_HZ:
        _tune(tracker, ring.rate_hz / tracker.smoothed_hz, ring.rate_hz, scratch)

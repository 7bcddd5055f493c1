"""Continuous phasors and frequency: a filter that retunes itself, evaluated twice a cycle."""

import cmath
import math

import numpy as np

from analytics.arrays import Complexes, Float32s
from analytics.detection.settings import Sensitivity
from analytics.kernels import kernel
from analytics.phasors.sequences import GAMMA
from analytics.phasors.taps import gdsc_taps, most_taps
from analytics.phasors.windows import FREQUENCY_RANGE_HZ
from analytics.rings import Record, Records, place
from analytics.waveform import NS_PER_S

HISTORY = 256
MOST_TAPS = most_taps(96_000 / (50 - FREQUENCY_RANGE_HZ))
_RETUNE_HZ = 0.01
_SMOOTHING = 0.25
_HOLD_HOPS = 8  # a phase jump would be taken for a change of frequency until it has left the windows

TRACKER = np.dtype(
    [
        ("nominal_hz", np.float64),
        ("smoothed_hz", np.float64),  # NaN until a frequency has been measured
        ("period", np.float64),  # the samples a cycle that the taps are tuned to
        ("centre", np.float64),
        ("count", np.int64),
        ("readings", np.int64),
        ("least_voltage_v", np.float64),
        ("least_current_a", np.float64),
        ("real", np.float32, MOST_TAPS),  # oldest sample first
        ("imaginary", np.float32, MOST_TAPS),
    ],
    align=True,
)

READING = np.dtype(
    [
        ("time_ns", np.int64),  # the window's centre
        ("phasors", np.complex128, 6),  # NaN where the window misses a sample
        ("reference", np.complex128),  # the positive-sequence phasor that gives the frequency
        ("frequency_hz", np.float64),  # over the cycle before `time_ns`
    ],
    align=True,
)


@kernel
def tune(tracker: Record, period: float, scratch: Complexes) -> None:
    """Set taps that give an RMS phasor as at the centre of their window."""
    count, centre = gdsc_taps(period, scratch)
    scale = math.sqrt(2) * cmath.exp(-2j * math.pi * centre / period)
    for n in range(count):
        tap = scratch[count - 1 - n] * scale
        tracker.real[n], tracker.imaginary[n] = tap.real, tap.imag
    tracker.period, tracker.centre, tracker.count = period, centre, count


@kernel
def take_reading(samples: Float32s, ring: Record, tracker: Record, history: Records, stop: int) -> None:
    """Add to `history` the phasors of the window that ends before sample number `stop`."""
    reading = history[tracker.readings % HISTORY]
    second, within = divmod(stop - 1, ring.rate_hz)
    seconds = (within - tracker.centre) / ring.rate_hz
    reading.time_ns = second * NS_PER_S + round(seconds * NS_PER_S)
    turn = cmath.exp(-2j * math.pi * tracker.nominal_hz * seconds)
    for channel in range(6):
        at = place(ring, channel, stop - tracker.count)
        real, imaginary = np.float32(0), np.float32(0)
        for n in range(tracker.count):
            sample = samples[np.uint64(at + n)]
            real += sample * tracker.real[np.uint64(n)]
            imaginary += sample * tracker.imaginary[np.uint64(n)]
        reading.phasors[channel] = complex(real, imaginary) * turn

    at, least = (3, tracker.least_voltage_v) if tracker.least_voltage_v > 0 else (0, tracker.least_current_a)
    positive = (reading.phasors[at] + GAMMA * reading.phasors[at + 1] + GAMMA * GAMMA * reading.phasors[at + 2]) / 3
    reading.reference = positive if positive.real**2 + positive.imag**2 > least * least else complex(np.nan, np.nan)
    reading.frequency_hz = np.nan
    if tracker.readings >= 2:
        earlier = history[(tracker.readings - 2) % HISTORY]
        advance = cmath.phase(reading.reference * earlier.reference.conjugate())
        slip_hz = advance / (2 * math.pi) * NS_PER_S / (reading.time_ns - earlier.time_ns)
        reading.frequency_hz = tracker.nominal_hz + slip_hz
    tracker.readings += 1


@kernel
def follow_frequency(tracker: Record, frequency_hz: float, rate_hz: int, scratch: Complexes) -> None:
    """Move the tuning towards a measured frequency. One that is missing or implausible changes nothing."""
    if not abs(frequency_hz - tracker.nominal_hz) <= FREQUENCY_RANGE_HZ:
        return
    if math.isnan(tracker.smoothed_hz):
        tracker.smoothed_hz = frequency_hz
    tracker.smoothed_hz += _SMOOTHING * (frequency_hz - tracker.smoothed_hz)
    if abs(tracker.smoothed_hz - rate_hz / tracker.period) > _RETUNE_HZ:
        tune(tracker, rate_hz / tracker.smoothed_hz, scratch)


def reset_tracker(
    tracker: Record, rate_hz: int, sensitivity: Sensitivity, scratch: Complexes, *, has_voltages: bool
) -> None:
    tracker["nominal_hz"], tracker["smoothed_hz"], tracker["readings"] = sensitivity.nominal_hz, np.nan, 0
    tracker["least_voltage_v"] = sensitivity.phase_voltage_v / 2 if has_voltages else 0
    tracker["least_current_a"] = sensitivity.current_change_a
    tune(tracker, rate_hz / sensitivity.nominal_hz, scratch)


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
    take_reading(samples, ring, tracker, history, stop)
    if stop - last_trigger > _HOLD_HOPS * hop:
        follow_frequency(tracker, history[(tracker.readings - 1) % HISTORY].frequency_hz, ring.rate_hz, scratch)

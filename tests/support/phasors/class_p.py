"""The class P test signals, whose true phasors are known in closed form, through the real monitor."""

import numpy as np

from analytics.detection.settings import Sensitivity
from analytics.methods import Methods
from analytics.monitor import Monitor
from analytics.phasors.frames import frames_from
from analytics.phasors.sequences import to_phases
from analytics.rings import CLOCK_LANE, LANES

EPOCH_S = 1_800_000_000
SIZES = np.array([1000.0, 230_000.0])
SETTLED_S = 1.0
RATES = [(4000, 50), (4800, 50), (4000, 60), (4800, 60), (5760, 60), (12800, 50), (14400, 50), (14400, 60), (15360, 60)]
RATES += [(96000, 50), (96000, 60)]
# Total vector error in %, frequency error in Hz and ROCOF error in Hz/s; for steps, the response of each in cycles.
LIMITS = {
    "off nominal": (1, 0.005, 0.4),
    "harmonics": (1, 0.005, 0.4),
    "modulation": (3, 0.06, 2.3),
    "ramp": (1, 0.01, 0.4),
    "steps": (2, 4.5, 6),
}


def monitor_for(rate_hz, nominal_hz, variant="default", **options):
    monitor = Monitor([Sensitivity(nominal_hz, SIZES[1], methods=Methods(phasors=variant))])
    monitor.start(0, rate_hz, EPOCH_S * rate_hz, **options)
    return monitor


def lay(monitor, samples):
    ring = monitor.rings.layout[0]
    lanes = monitor.rings.samples[ring["start"] : ring["start"] + LANES * ring["stride"]].reshape(LANES, -1)
    places = (ring["ready"] + np.arange(samples.shape[1])) & ring["mask"]
    lanes[:6, places], lanes[CLOCK_LANE, places] = samples, 2
    lanes[:, ring["mask"] + 1 :] = lanes[:, : ring["apron"]]
    ring["ready"] += samples.shape[1]


def track(samples, rate_hz, nominal_hz, variant="default", batch=None, **options):
    """The last 256 readings."""
    monitor, batch = monitor_for(rate_hz, nominal_hz, variant, **options), batch or rate_hz
    for first in range(0, samples.shape[1], batch):
        lay(monitor, samples[:, first : first + batch])
        list(monitor.advance())
    return monitor.readings(0)


def sampled(envelope, rate_hz, nominal_hz, seconds, sequences=(0, 1, 0)):
    t = np.arange(round(seconds * rate_hz)) / rate_hz
    phasors = np.outer(SIZES, to_phases(np.array(sequences, complex))).ravel()
    return np.sqrt(2) * np.outer(phasors, envelope(t) * np.exp(2j * np.pi * nominal_hz * t)).real


def turning(slip_hz):
    return lambda t: np.exp(2j * np.pi * slip_hz * t)


def settled_frames(samples, rate_hz, nominal_hz, variant):
    frames = frames_from(track(samples, rate_hz, nominal_hz, variant), nominal_hz, 2 * nominal_hz)
    t = (frames["time_ns"] - EPOCH_S * 10**9) / 1e9
    return t[t >= SETTLED_S], frames[t >= SETTLED_S]


def errors(envelope, rate_hz, nominal_hz, variant, seconds=1.2, added=0, sequences=(0, 1, 0)):
    """Times, and at each the vector error of the worst sequence, the frequency error and the ROCOF error."""
    samples = sampled(envelope, rate_hz, nominal_hz, seconds, sequences) + added
    t, frames = settled_frames(samples, rate_hz, nominal_hz, variant)
    h = 1e-6
    before, after = np.angle(envelope(t) / envelope(t - h)), np.angle(envelope(t + h) / envelope(t))
    measured = frames["sequences"] / SIZES[:, None] / envelope(t)[:, None, None]
    vector = np.abs(measured - sequences)
    return t, np.array(
        [
            100 * (vector if sequences[0] else vector[..., 1:2]).max(axis=(1, 2)),
            np.abs(frames["frequency_hz"] - nominal_hz - (before + after) / (4 * np.pi * h)),
            np.abs(frames["rocof_hz_per_s"] - (after - before) / (2 * np.pi * h * h)),
        ]
    )


def worst(runs):
    return np.max([each.max(axis=1) for _, each in runs], axis=0)


def unbalanced(*setting, full=False):
    """The worst error of any sequence, in % of the positive."""
    slips = np.arange(-20, 21) / 10 if full else (-2, 0.7)
    return worst(errors(turning(slip), *setting, sequences=(0.1 - 0.1j, 1, 0.2j)) for slip in slips)[0]


def offset(rate_hz, nominal_hz, variant):
    """The worst vector error in % of a fully offset current, from windows that end 1.5 cycles after inception."""
    results = []
    for decay_s in (0.02, 0.04, 0.1):
        samples = sampled(turning(0), rate_hz, nominal_hz, 0.5)
        start = 20 * round(rate_hz / nominal_hz / 2)
        samples[:3, :start] = 0
        samples[:3, start:] -= samples[:3, [start]] * np.exp(-np.arange(samples.shape[1] - start) / rate_hz / decay_s)
        phasors = track(samples, rate_hz, nominal_hz, variant)["phasors"][22:, :3]
        results.append(np.abs(phasors / SIZES[0] - to_phases(np.array([0, 1, 0j]))).max())
    return 100 * np.max(results)


def measure(rate_hz, nominal_hz, variant, full=False):
    """The worst figures of each test in LIMITS."""
    setting = (rate_hz, nominal_hz, variant)
    orders = [h for h in (range(2, 51) if full else (2, 7, 31)) if h * nominal_hz < rate_hz / 2]
    harmonics = (0.01 * sampled(turning(0), rate_hz, h * nominal_hz, 1.2, np.roll((1, 0, 0), h)) for h in orders)
    modulations = [
        lambda t, hz=hz, size=size, angle=angle: (
            (1 + size * np.cos(2 * np.pi * hz * t)) * np.exp(1j * angle * np.cos(2 * np.pi * hz * t))
        )
        for hz in ((0.5, 1, 2) if full else (2,))
        for size, angle in ((0.1, 0), (0, 0.1))
    ]
    ramps = [
        lambda t, sign=sign, mid=mid: np.exp(1j * np.pi * sign * (t - mid) ** 2) for sign in (1, -1) for mid in (1, 3)
    ]
    responses = []
    for jump in (1.1, 0.9, np.exp(1j * np.pi / 18), np.exp(-1j * np.pi / 18)):
        # Steps at several places between two frames are interleaved, for a finer view than the frames give.
        places = 1.1 + (np.arange(5 if full else 2) + 0.5) / (5 if full else 2) / nominal_hz / 2
        runs = [errors(lambda t, at=at, jump=jump: np.where(t < at, 1, jump), *setting, 2.2) for at in places]
        t = np.concatenate([t - at for (t, _), at in zip(runs, places, strict=True)])
        outside = ~(LIMITS["off nominal"] >= np.concatenate([each for _, each in runs], axis=1).T).T
        spans = [np.inf if row[t.argmax()] else np.ptp(t[row]) * nominal_hz if row.any() else 0 for row in outside]
        responses.append(np.array(spans) + 0.5 / len(places))
    slips = np.arange(-20, 21) / 10 if full else (-2, 0, 2)
    return {
        "off nominal": worst(errors(turning(slip), *setting) for slip in slips),
        "harmonics": worst(errors(turning(0), *setting, added=added) for added in harmonics),
        "modulation": worst(errors(envelope, *setting, 3 if full else 1.6) for envelope in modulations),
        "ramp": worst(errors(envelope, *setting, 3) for envelope in ramps),
        "steps": np.max(responses, axis=0),
    }

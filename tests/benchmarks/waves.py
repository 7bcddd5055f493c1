"""Travelling-wave location and detection, the default beside the published method. Takes a few minutes."""

import argparse
import time

import numpy as np

from analytics.detection.trigger import NEVER
from analytics.estimate import ErrorBudget
from analytics.impedance.two_ended import Zone
from analytics.rings import Rings
from analytics.waveform import Waveform
from analytics.waves.single_ended import confirm_by_reflections, rank_reflections
from analytics.waves.tagging import tag_waves
from analytics.waves.trigger import FRONT_TRIGGER, reset_front_trigger, scan_fronts
from analytics.waves.two_ended import locate_by_waves
from tests.support.wave_campaign import (
    DEFAULT,
    PUBLISHED,
    healthy,
    random_fault,
    stream_triggers,
    tag_both,
    thesis_errors,
)

RATES_HZ = (4000, 4800, 14_400, 96_000, 1_000_000)
METHODS = {"default": DEFAULT, "published": PUBLISHED}
EXACT = ErrorBudget(clock_us=0, wave_clock_us=0, wave_speed_percent=0.01)  # the simulated clocks and speeds are true


def location(faults):
    rng, fixes, singles, pairs = np.random.default_rng(2018), {}, [], []
    for _ in range(faults):
        line, fault, run = random_fault(rng, before_s=0.045, after_s=0.005, step_ns=1000)
        for rate_hz in RATES_HZ:
            for name, sensitivity in METHODS.items():
                ends = tag_both(run, rate_hz, rng, sensitivity)
                fix = locate_by_waves(line, *ends, EXACT) if all(ends) else None
                if fix and fix.zone is Zone.INTERNAL:
                    error_km = abs(fix.distance_km - fault.distance_km)
                    fixes.setdefault((rate_hz, name), []).append((error_km, fix.uncertainty_km))
                if rate_hz == RATES_HZ[-1] and name == "default" and all(ends):
                    doubt_km = 0.04 * line.length_km
                    expected_km = fault.distance_km + rng.normal(0, doubt_km / 2)
                    best = rank_reflections(line, ends[0], ErrorBudget(), expected_km, doubt_km)[:1]
                    singles += [(abs(one.distance_km - fault.distance_km) < 0.3, one.confirmed) for one in best]
                    if both := confirm_by_reflections(line, *ends, ErrorBudget()):
                        pairs.append(abs(both.distance_km - fault.distance_km) < 0.3)
    print(f"| Rate, Hz | Method | Located, of {faults} | Median, km | 95th percentile, km | In the interval |")
    print("|---|---|---|---|---|---|")
    for (rate_hz, name), rows in sorted(fixes.items()):
        errors, widths = np.transpose(rows)
        median, tail = np.percentile(errors, [50, 95])
        print(f"| {rate_hz} | {name} | {len(rows)} | {median:.3f} | {tail:.3f} | {np.mean(errors <= widths):.0%} |")
    right, confirmed = np.transpose(singles)
    print(f"One end: best within 300 m {right.sum()}, confirmed {confirmed.sum()}, wrongly {sum(confirmed & ~right)}")
    print(f"Reflections at both ends: confirmed {len(pairs)}, wrongly {pairs.count(False)}")


def thesis(faults):
    for step_us in (65, 5):
        for name, sensitivity in METHODS.items():
            errors = thesis_errors(np.random.default_rng(4), faults, step_us, sensitivity)
            print(f"{step_us} us, {name}: located {len(errors)} of {faults}, mean error {np.mean(errors):.3f} %")


def false_triggers(minutes):
    for rate_hz, share in ((4000, 1), (14_400, 0.1), (96_000, 0.02)):
        rng, counts = np.random.default_rng(5), dict.fromkeys(METHODS, 0)
        for _ in range(pieces := max(1, round(6 * minutes * share))):
            samples = healthy(rate_hz, 10, rng)
            for name, sensitivity in METHODS.items():
                counts[name] += len(stream_triggers(samples, rate_hz, sensitivity))
        print(f"False triggers in {10 * pieces} s at {rate_hz} Hz: {counts}")


def cost():
    rate_hz = 96_000  # a slower stream's hop is too short to time from Python
    rings, state, hop = Rings(1), np.zeros(1, FRONT_TRIGGER), rate_hz // 100
    rings.reset(0, rate_hz, 50, 0)
    rings.samples[:] = 1
    reset_front_trigger(state[0], rate_hz, DEFAULT)
    arguments, spent = (rings.samples, rings.layout[0], state[0], hop), []
    for length in (0, hop):  # the difference leaves out the cost of calling from Python
        best = np.inf
        for _ in range(3000):
            start = time.perf_counter_ns()
            assert scan_fronts(*arguments, length) == NEVER
            best = min(best, time.perf_counter_ns() - start)
        spent.append(best)
    print(f"Continuous trigger at {rate_hz} Hz: {(spent[1] - spent[0]) / hop:.1f} ns for a sample of six channels")
    samples = healthy(4000, 5, np.random.default_rng(6), losses=False).astype(float)
    samples[0, 1000:] += 2000
    waveform, start = Waveform(0, 4000, samples), time.process_time()
    for _ in range(50):
        assert tag_waves(waveform, DEFAULT, waveform.time_ns(1000))
    print(f"Tagging 5 s at 4000 Hz: {(time.process_time() - start) * 20:.1f} ms")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=50)
    parser.add_argument("--minutes", type=float, default=60)
    options = parser.parse_args()
    location(options.faults)
    thesis(options.faults // 3)
    false_triggers(options.minutes)
    cost()

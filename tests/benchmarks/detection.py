"""The published detector beside the default, on the thesis's system. Prints Markdown tables."""

import argparse
from dataclasses import replace
from itertools import product

import numpy as np

from analytics.detection.classify import Kind
from analytics.detection.euclidean import levels
from analytics.detection.rules import decide
from analytics.disturbance import analyse
from analytics.fault_types import FaultType
from analytics.methods import Methods
from tests.support.detection import thesis
from tests.support.detection.cases import FAMILIES, case_of, flaw
from tests.support.detection.live import default_triggers

PUBLISHED = replace(thesis.SENSITIVITY, methods=Methods(detection="published"))


def clean_faults():
    print("| Clean faults, of 200 | Published | Default |\n|---|---|---|")
    for per_cycle in (16, 80):
        published = default = 0
        for kind, share, angle in product(FaultType, (0, 0.2, 0.5, 0.8, 1), (10, 55, 100, 145)):
            waveform = thesis.lumped(kind.value, share, 0.1 + angle / 360 / thesis.HZ, per_cycle)
            published += decide(waveform.samples, per_cycle, np.full(6, 1e-6)).label.fault_type is kind
            default += analyse(waveform, thesis.SENSITIVITY, 0).stages[0].label.fault_type is kind
        print(f"| {per_cycle} samples a cycle | {published} | {default} |")


def noisy_faults(count):
    random, right, delays_ms = np.random.default_rng(1), 0, []
    for n in range(count):
        kind, onset_s = list(FaultType)[n % 10], random.uniform(0.2, 0.22)
        conditions = {"shunt_ohm": random.uniform(0, 50), "duration_s": onset_s + 2 / thesis.HZ}
        waveform = thesis.spoil(thesis.lumped(kind.value, random.random(), onset_s, 80, **conditions), random)
        right += analyse(waveform, thesis.SENSITIVITY, 0).stages[0].label.fault_type is kind
        delays_ms.append(1e3 * (default_triggers(waveform, thesis.SENSITIVITY)[0] / waveform.rate_hz - onset_s))
    print(f"\nTo 50 ohm at 40 dB, two cycles: {right} of {count} right; live onsets to {max(delays_ms):.1f} ms late.")


def families(count):
    print(f"\n| Right, of {count} | Published | Default |\n|---|---|---|")
    false_faults = 0
    for family in FAMILIES:
        cases = [case_of(family, 1000 + n) for n in range(count)]
        published, default = (sum(not flaw(case, each) for case in cases) for each in (PUBLISHED, thesis.SENSITIVITY))
        print(f"| {family.replace('_', ' ')} | {published} | {default} |", flush=True)
        for case in cases if family.startswith(("poles", "inrush", "load", "line")) else ():
            false_faults += any(
                s.label.kind is Kind.FAULT for s in analyse(case.waveform, thesis.SENSITIVITY, 0).stages
            )
    print(f"\nOpenings, inrush, load steps and energisations that the default calls a fault: {false_faults}")


def quiet_streams(seconds):
    """Made in runs of at most 30 s. The published method is graded on the first second of each."""
    print(f"\n| Quiet for {3 * seconds} s | Published: cycles flagged | Default: triggers |\n|---|---|---|")
    random = np.random.default_rng(2)
    for per_cycle in (80, 96, 240, 288, 1600):
        flagged, triggers = [], 0
        for (hz, lag_deg), start in product(((58, 30), (62, 30), (60, 0)), range(0, seconds, 30)):
            second = thesis.steady(per_cycle, 1, hz=hz, lag_deg=lag_deg)
            waveform = replace(second, samples=np.tile(second.samples, min(seconds - start, 30)))
            thesis.spoil(waveform, random, hz=hz, harmonics=True)
            triggers += len(default_triggers(waveform, thesis.SENSITIVITY))
            graded = levels(waveform.samples[:, : len(second)], per_cycle, thesis.SENSITIVITY.floors)
            flagged += graded.reshape(6, -1, per_cycle).any(axis=(0, 2))[2:].tolist()
        print(f"| {per_cycle} samples a cycle | {np.mean(flagged):.0%} | {triggers} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=100, help="for each family of disturbances")
    parser.add_argument("--quiet-s", type=int, default=600, help="for each rate and condition")
    options = parser.parse_args()
    clean_faults()
    noisy_faults(10 * options.cases)
    families(options.cases)
    quiet_streams(options.quiet_s)

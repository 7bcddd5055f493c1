"""Class P figures of each phasor method, worst over the sample rates; then the distance relays and the cost."""

import argparse
import time

import numpy as np

from analytics.fault_types import FaultType
from analytics.impedance.sequence_relay import dft_trajectory, published_trajectory
from analytics.impedance.sequence_zones import relay_zones
from tests.support.phasors import class_p
from tests.support.phasors.lumped_line import INCEPTION, LINE, faulted

VARIANTS = ("published", "gdsc", "default")


def row(name, limit, cells):
    texts = [" / ".join(f"{value:.2g}" for value in np.atleast_1d(cell)) for cell in (limit, *cells)]
    print("|", " | ".join([name, *texts]), "|", flush=True)


def hop_cost_ns(variant):
    """The best of many runs of the trigger and the tracker together, at 4000 Hz."""
    monitor, second = class_p.monitor_for(4000, 50, variant), class_p.sampled(class_p.turning(0), 4000, 50, 1)
    costs = []
    for _ in range(200):
        class_p.lay(monitor, second)
        started = time.perf_counter_ns()
        list(monitor.advance())
        costs.append((time.perf_counter_ns() - started) / 100)
    return min(costs)


def relays():
    trajectories = {
        "GDSC and 3.48": lambda waveform, _: published_trajectory(waveform, LINE, 60),
        "DFT and loop": lambda waveform, kind: dft_trajectory(waveform, LINE, 60, kind, mimic=False),
        "DFT, mimic and loop": lambda waveform, kind: dft_trajectory(waveform, LINE, 60, kind),
    }
    cases = [(kind, load, angle) for kind in FaultType for load in (-15, 15) for angle in range(0, 360, 30)]
    print(f"\n| Relay | Worst settled error, % of line | Of {len(cases)} remote-end faults, in zone 1 |\n|---|---|---|")
    for name, trajectory in trajectories.items():
        runs = np.array([trajectory(faulted(kind, 1, load, angle), kind) for kind, load, angle in cases])
        touched = relay_zones(LINE.z1_ohm)["zone1"].holds(runs[:, INCEPTION:] * LINE.z1_ohm).any(axis=1)
        print(f"| {name} | {100 * np.abs(runs[:, -1] - 1).max():.2g} | {touched.sum()} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="the full sweeps at every rate, not only to 4800 Hz")
    full = parser.parse_args().full
    figures = [[class_p.measure(*rate, v, full or rate[0] <= 4800) for rate in class_p.RATES] for v in VARIANTS]
    print("| Test | Limit |", " | ".join(VARIANTS), "|\n|---|---|---|---|---|")
    for test, limits in class_p.LIMITS.items():
        row(test, limits, [np.max([each[test] for each in variant], axis=0) for variant in figures])
    sweeps = [[class_p.unbalanced(*rate, v, full=full or rate[0] <= 4800) for rate in class_p.RATES] for v in VARIANTS]
    row("unbalanced", 0.1, np.max(sweeps, axis=1))
    row("offset", 1, [np.max([class_p.offset(*rate, variant) for rate in class_p.RATES]) for variant in VARIANTS])
    relays()
    print("\nns a hop, with the trigger:", {variant: round(hop_cost_ns(variant)) for variant in VARIANTS})


if __name__ == "__main__":
    main()

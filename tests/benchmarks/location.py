"""Error and interval coverage of the answer, on random faults under each condition that real lines bring.

Errors and intervals are in % of the protected zone's length. The mix is all the trials of the rows above it.
"""

import argparse
import multiprocessing
import time

import numpy as np

from gateway.locator.solving.faults import faults_from
from tests.support.random_conditions import CONDITIONS, judge, trial

COLUMNS = (
    "Condition",
    "Faults",
    "Located",
    "Median error %",
    "95th percentile %",
    "Median interval %",
    "Inside interval %",
    "Misleading",
    "Median CPU ms",
)


def run(condition, seed):
    """The number of faults, the judgement, and the CPU time of locating in ms."""
    drawn = trial(condition, seed)
    reports = drawn.reports()
    began_s = time.process_time()
    answers = faults_from(reports, drawn.grid)
    cpu_ms = 1e3 * (time.process_time() - began_s)
    return len(drawn.faults), judge(drawn, answers), cpu_ms


def row(name, results):
    counts, judgements, cpu_ms = zip(*results, strict=True)
    errors, intervals = np.reshape([each for judgement in judgements for each in judgement.located], (-1, 2)).T
    figures = [""] * 4
    if len(errors):
        percents = *np.percentile(errors, [50, 95]), np.median(intervals)
        figures = [*(f"{percent:.2f}" for percent in percents), f"{100 * np.mean(errors <= intervals):.0f}"]
    misleading = sum(len(judgement.misleading) for judgement in judgements)
    return name, sum(counts), len(errors), *figures, misleading, f"{np.median(cpu_ms):.1f}"


def misses(judgement):
    outside = [f"off by {error:.2f} % with ± {half:.2f} %" for error, half in judgement.located if error > half]
    return [f"MISLEADS, {each}" for each in judgement.misleading] + judgement.missed + outside


def print_row(cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"Conditions: {', '.join(CONDITIONS)}.")
    parser.add_argument("count", nargs="?", type=int, default=100, help="trials of each condition")
    parser.add_argument("conditions", nargs="*", help="all by default")
    parser.add_argument("--misses", action="store_true", help="list each miss with its seed")
    parser.add_argument("--first-seed", type=int, default=10_000, help="the tests use low ones")
    parser.add_argument("--jobs", type=int, help="processes; one for each core by default")
    args = parser.parse_intermixed_args()
    if unknown := [name for name in args.conditions if name not in CONDITIONS]:
        parser.error(f"no condition is named {unknown[0]!r}; there are {', '.join(CONDITIONS)}")
    if args.count < 1:
        parser.error("the count must be at least 1")
    conditions, seeds = args.conditions or list(CONDITIONS), range(args.first_seed, args.first_seed + args.count)

    run(conditions[0], 0)  # the workers inherit the loaded kernels
    print_row(COLUMNS)
    print_row(["---"] + ["---:"] * (len(COLUMNS) - 1))
    results = {}
    with multiprocessing.Pool(args.jobs) as pool:
        for name in conditions:
            cases = [(name, seed) for seed in seeds]
            results |= zip(cases, pool.starmap(run, cases), strict=True)
            print_row(row(name, [results[case] for case in cases]))
    print_row(row("mix", results.values()))
    if args.misses:
        print()
        for (name, seed), (_, judgement, _) in results.items():
            for miss in misses(judgement):
                print(f"- {name} {seed}: {miss}")


if __name__ == "__main__":
    main()

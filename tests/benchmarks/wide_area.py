"""The published wide-area rule beside the default, on synthetic tags: python -m tests.benchmarks.wide_area [FAULTS]"""

import sys
import time

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from analytics.wide_area.fit import Arrival, locate_wide_area
from analytics.wide_area.published import locate_first_pair
from tests.support.wide_area.cases import BUDGET, mesh_faults, network_of, score, thesis_faults

COLUMNS = ("right", "declined", "wrong line", "off", "unwarned", "first")


def accuracy(count):
    campaigns = {
        "Thesis, 65 µs": thesis_faults(65),
        "Thesis, 65 µs, bad tag": thesis_faults(65, corrupt=True),
        "Thesis, 5 µs": thesis_faults(5),
        "Thesis, 5 µs, bad tag": thesis_faults(5, corrupt=True),
        "Mesh, 30 ns clocks": mesh_faults(count, 1),
        "Mesh, errors as budgeted": mesh_faults(count, 2, field=True),
        "Mesh, a clock 2-20 µs off": mesh_faults(count, 3, (2, 20)),
        "Mesh, a clock 20-500 µs off": mesh_faults(count, 4, (20, 500)),
        "Mesh, a clock 1-20 ms off": mesh_faults(count, 5, (1e3, 2e4)),
    }
    print(f"| Case | Method | {' | '.join(COLUMNS)} | median, km | coverage | CPU, ms |\n" + "|---" * 11 + "|")
    for title, campaign in campaigns.items():
        faults = list(campaign)
        for method, locate in (("published", locate_first_pair), ("default", locate_wide_area)):
            began = time.process_time()
            tally, errors = score(locate, faults)
            ms = (time.process_time() - began) / len(faults) * 1e3
            counts = " | ".join(str(tally[column]) for column in COLUMNS)
            figures = f"{np.median(errors):.3f} | {tally['covered'] / len(errors):.0%} | {ms:.1f}"
            print(f"| {title} | {method} | {counts} | {figures} |", flush=True)


def large(side=32):
    rng = np.random.default_rng(0)
    ends = [(k, k + 1) for k in range(side**2) if (k + 1) % side] + [(k, k + side) for k in range(side**2 - side)]
    lengths = rng.uniform(40, 160, len(ends))
    network = network_of((a, b, km) for (a, b), km in zip(ends, lengths, strict=True))
    graph = csr_array((lengths, np.array(ends, np.int32).T), shape=(side**2,) * 2)
    a, b = dijkstra(graph, directed=False, indices=ends[500])
    ns = np.minimum(a + 20, b + lengths[500] - 20) / 298e-6
    arrivals = [Arrival(str(k), str(k), "", round(ns[k]), 30) for k in rng.choice(side**2, 200, replace=False)]
    for state in ("cold", "warm"):
        began = time.process_time()
        fix = locate_wide_area(network, arrivals, BUDGET)
        print(f"{len(ends)} lines, 200 arrivals, {state}: {time.process_time() - began:.2f} s of CPU")
    print(f"Truth: {network.lines[500].name} at 20 km. {fix.reason}")


if __name__ == "__main__":
    accuracy(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
    large()

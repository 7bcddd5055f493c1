"""Error and interval coverage of every location method on random faults of transposed two-ended lines.

python -m tests.benchmarks.location_methods [FAULTS]
"""

import multiprocessing
import sys
from collections import defaultdict

import numpy as np

from gateway.cli.terminal import print_table
from gateway.config.grid import MethodsConfig, UncertaintyConfig
from gateway.locator.solving.faults import faults_from
from gateway.wire.messages import FAULT_TYPES
from tests.support.grids import reports_of
from tests.support.random_faults import CONSTANTS_PERCENT, draw, recorded, sampled

# The default allows the zero sequence more, as the field needs. Each method's interval is tried with what is drawn.
AS_DRAWN = UncertaintyConfig(z0_percent=CONSTANTS_PERCENT, capacitance_percent=CONSTANTS_PERCENT)
ANSWERS = ("answer, from SV", "answer, with 1 MHz records", "answer, from one end's SV")


def trial(seed):
    """Rows of (name, error km, half-width km, length km), and what else was right."""
    case = draw(seed)
    grid, fault = case.stated, case.fault
    samples, records = sampled(case).waveforms, recorded(case)
    phasors, waves = reports_of(grid, samples), reports_of(grid, records)
    rows, counts = [], defaultdict(int)

    def add(name, found):
        rows.append((name, abs(found.distance_km - fault.distance_km), found.uncertainty_km, case.length_km))

    for name, reports in zip(ANSWERS, (phasors, phasors + waves, phasors[1:]), strict=True):
        faults = faults_from(reports, grid)
        counts[name, "wrong line or doubled"] += len(faults) > 1 or any(each.line not in ("", "L1") for each in faults)
        if faults and faults[0].HasField("distance_km"):
            add(name, faults[0])
            counts[name, "located"] += 1
            counts[name, "type right"] += faults[0].fault_type == FAULT_TYPES[fault.fault_type]
            counts[name, "off by twice the interval"] += rows[-1][1] > 2 * rows[-1][2]
            if name == ANSWERS[0] and faults[0].HasField("resistance_ohm"):
                error = abs(faults[0].resistance_ohm - fault.resistance_ohm)
                counts[name, "resistance within 3 % + 0.5 ohm"] += error < 0.5 + 0.03 * fault.resistance_ohm

    def add_estimates(reports, grid, wanted=lambda method: True, label=""):
        for found in faults_from(reports, grid)[:1]:
            for estimate in found.estimates:
                if not estimate.set_aside and wanted(estimate.method):
                    add(estimate.method + label, estimate)

    add_estimates(phasors + waves, grid.model_copy(update={"uncertainty": AS_DRAWN}))
    for variant in ("published", "dft"):
        other = grid.model_copy(update={"methods": MethodsConfig(impedance=variant)})
        add_estimates(reports_of(other, samples), other, lambda method: method.startswith("single"), f" ({variant})")
    return rows, dict(counts)


def main(count=1000):
    trial(0)
    with multiprocessing.Pool() as pool:
        results = pool.map(trial, range(10_000, 10_000 + count), chunksize=10)
    by_method, counts = defaultdict(list), defaultdict(int)
    for rows, counted in results:
        for name, *row in rows:
            by_method[name].append(row)
        for key, value in counted.items():
            counts[key] += value
    table = []
    for name, rows in sorted(by_method.items()):
        error_km, half_km, length_km = np.array(rows).T
        percent = np.percentile(100 * error_km / length_km, [50, 95, 100])
        table.append(
            (
                name,
                len(rows),
                f"{np.median(error_km):.3f}",
                *(f"{value:.2f}" for value in percent),
                f"{np.median(half_km):.2f}",
                f"{100 * np.mean(error_km <= half_km):.1f}",
            )
        )
    columns = ("Method", "Estimates", "Median km", "Median %", "95th %", "Worst %", "Median ± km", "Held %")
    print_table(f"{count} random faults; errors in % are of the line's length", columns, table)
    print_table("", ("Answer", "Outcome", "Faults"), [(*key, value) for key, value in sorted(counts.items())])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

"""Networks, and arrivals from shortest travel times by a Floyd-Warshall search that shares no code with the fit."""

import json
from collections import Counter
from pathlib import Path

import numpy as np

from analytics.estimate import ErrorBudget
from analytics.network import Line, Network, Section
from analytics.wide_area.arrivals import Arrival

THESIS = json.loads((Path(__file__).parent / "rosa-2018.json").read_text())
EPOCH_NS = 1_780_000_000_000_000_000
BUDGET = ErrorBudget()
MESH = ["AB", "BC", "CE", "EF", "FA", "BH", "HE", "CL", "FM"]


def network_of(rows):
    """From rows of start, end, length and, optionally, speed and name."""

    def line(a, b, km, speed=298_000, name=None):
        return Line(name or f"{a}-{b}", str(a), str(b), (Section(km, 0.3j, 1j, wave_speed_km_per_s=speed),))

    return Network(60, 500, tuple(line(*row) for row in rows))


def thesis_network(uniform=True):
    return network_of((a, b, km, 294_000 if uniform else speed) for a, b, km, speed in THESIS["lines"])


def arrivals_of(network, name, km, stations, offsets_ns=None, sigma_ns=30, slowness=None):
    index = {station: k for k, station in enumerate(network.stations)}
    times = np.full((len(index) + 1,) * 2, np.inf)
    np.fill_diagonal(times, 0)
    for k, line in enumerate(network.lines):
        pace = 1e9 / line.sections[0].wave_speed_km_per_s * (1 if slowness is None else slowness[k])
        a, b = index[line.from_station], index[line.to_station]
        for i, j, length in (
            [(a, -1, km), (b, -1, line.length_km - km)] if line.name == name else [(a, b, line.length_km)]
        ):
            times[i, j] = times[j, i] = min(times[i, j], length * pace)
    for k in range(len(times)):
        times = np.minimum(times, times[:, k, None] + times[k])
    offsets_ns = offsets_ns or {}
    return [
        Arrival(s, s, "", EPOCH_NS + round(times[-1, index[s]] + offsets_ns.get(s, 0)), sigma_ns)
        for s in map(str, stations)
    ]


def mesh_faults(count, seed, bad_us=None, field=False):
    """Seven stations in two loops with two spurs, five recorders, and new line lengths for each fault."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        network = network_of((a, b, rng.uniform(80, 190), rng.uniform(298_000, 299_300)) for a, b in MESH)
        line = network.lines[rng.integers(len(MESH))]
        km = rng.uniform(0.03, 0.97) * line.length_km
        offsets = {station: rng.normal(0, 204 if field else 30) for station in "AHELM"}
        if bad_us:
            offsets[rng.choice(list("AHELM"))] += rng.choice([-1e3, 1e3]) * np.exp(rng.uniform(*np.log(bad_us)))
        slowness = 1 + rng.normal(0, 0.003 / 1.96, len(MESH)) if field else None
        yield network, line.name, km, arrivals_of(network, line.name, km, "AHELM", offsets, slowness=slowness)


def thesis_faults(step_us, corrupt=False, stations=THESIS["published_21"], seed=0):
    """The 99 positions, with Table B.7 speeds and whole-sample tags at a random phase."""
    rng, network, step = np.random.default_rng(seed), thesis_network(uniform=False), step_us * 1e3
    for line in network.lines:
        for share in (0.25, 0.5, 0.75):
            offsets = {str(station): rng.uniform(0, step) for station in stations}
            if corrupt:
                offsets[str(rng.choice(stations))] += rng.choice([-5e5, 5e5])
            km = share * line.length_km
            yield network, line.name, km, arrivals_of(network, line.name, km, stations, offsets, step / 12**0.5)


def score(locate, faults):
    """Counts of outcomes, and the errors on the right line. `off` is an error beyond twice the interval."""
    tally, errors = Counter(), []
    for network, name, km, arrivals in faults:
        fix = locate(network, arrivals, BUDGET)
        tally["first"] += bool(fix.candidates) and fix.candidates[0].line == name
        if fix.distance_km is None:
            tally["declined"] += 1
        elif fix.line != name:
            tally["wrong line"] += 1
        else:
            errors.append(error := abs(fix.distance_km - km))
            tally["off" if error > 2 * fix.uncertainty_km else "right"] += 1
            tally["covered"] += error <= fix.uncertainty_km
        if fix.distance_km is not None and (fix.line != name or errors[-1] > 2 * fix.uncertainty_km):
            tally["unwarned"] += not any("No other station checks" in note for note in fix.notes)
    return tally, np.array(errors)

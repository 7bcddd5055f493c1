"""The thesis's test systems as topologies, and single faults on them."""

import json
from pathlib import Path

from analytics.sections.diagnosis import diagnose
from analytics.sections.snapshot import Snapshot
from analytics.sections.topology import MAIN, Breaker, Function, Term, Topology

SEVEN_BUS = json.loads((Path(__file__).parent / "seven_bus.json").read_text())
KINDS = {"DP": "differential", "MP": "zone1", "BP": "zone2", "TP": "zone3", "OR": "overcurrent"}


def load(shared, name):
    return json.loads((shared / "methods" / "data" / f"section-{name}.json").read_text())


def stored_terms(function):
    return tuple(Term(t["section"], tuple(t["path"]), tuple(t["or_absent"])) for t in function["terms"])


def topology_of(system, stored=False):
    """From connectivity alone, or with the stored terms in place of the compiler's."""
    stations = {section["id"]: section.get("station", "") for section in system["sections"]}
    topology = Topology(
        {section["id"]: section["kind"] for section in system["sections"]},
        [Breaker(b["id"], max(stations[s] for s in b["between"]), tuple(b["between"])) for b in system["breakers"]],
        [
            Function(f["id"], KINDS[f["kind"]], f["station"], f["terms"][0]["section"], tuple(f["trips"]))
            for f in system["functions"]
        ],
    )
    if stored:
        topology.terms = {f["id"]: stored_terms(f) for f in system["functions"]}.__getitem__
    return topology


def listed(alarms, opened, **keys):
    return Snapshot(set(alarms), set(opened), others_still=True, **keys)


def optima(result):
    """Every optimum, as sections and dead stations."""
    found = {(frozenset(result.faulted_sections), frozenset(result.dead_stations))}
    for tie in result.ties:
        found = {(s | set(a.sections), d | set(a.dead_stations)) for s, d in found for a in tie.accounts}
    return found


def reproduces(topology, case):
    result = diagnose(topology, listed(case["relay_alarms"], case["breakers_open"]), "published", time_limit_s=60)
    ours = case["ours"]
    stored = {(frozenset(each["sections"]), frozenset(each["dc_failed"])) for each in ours["optima"]}
    return (result.cost, optima(result), set(result.failed_breakers), set(result.untripped_openings)) == (
        ours["objective"],
        stored,
        set(ours["breakers_failed"]),
        set(ours["breakers_open_without_trip"]),
    )


def scenarios(topology):
    """The name, faulted section and snapshot of each single fault. Every possible false alarm is tried."""
    mains = [f for f in topology.functions.values() if f.kind in MAIN]
    for section in topology.sections:
        own = [f for f in mains if f.protects == section]
        alarms, opened = {f.name for f in own}, {name for name, _ in topology.borders[section]}
        yield "normal", section, listed(alarms, opened)
        for function in own:
            yield f"{function.kind} lost", section, listed(alarms - {function.name}, opened)
        for function in mains:
            if function not in own:
                yield "false alarm", section, listed(alarms | {function.name}, opened)
        for stuck, beyond in topology.borders[section]:
            backups = set()
            for name, branch in topology.borders[beyond]:
                if name != stuck:  # a bus is cut off at the far ends of its branches, and a branch at its other end
                    far = [n for n, _ in topology.borders[branch] if n != name]
                    for breaker in far if topology.sections[beyond] == "bus" else [name]:
                        backups |= {f for f in topology.tripping[breaker] if f.kind in ("zone2", "overcurrent")}
            tripped = {name for f in backups for name in f.breakers}
            yield "stuck breaker", section, listed(alarms | {f.name for f in backups}, (opened | tripped) - {stuck})


def scores(topology, variant):
    """By scenario: how often the true section was the sole answer, and of how many."""
    counts = {}
    for name, section, snapshot in scenarios(topology):
        result = diagnose(topology, snapshot, variant)
        right, total = counts.get(name, (0, 0))
        counts[name] = right + (result.faulted_sections == (section,) and not result.possible_sections), total + 1
    return counts

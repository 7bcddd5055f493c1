"""The service model: breakers and samples are evidence too, and a backup is never demanded."""

from analytics.sections.programme import Clause, Model, Programme
from analytics.sections.snapshot import Snapshot
from analytics.sections.topology import MAIN, Function, Topology

FAULT = 4
UNEXPLAINED_ALARM = 5
MISSING_ALARM = 2
UNEXPLAINED_OPENING = 4
STILL_CLOSED = 3
CONFIRMED_ALARM = 3  # on top of UNEXPLAINED_ALARM
DIRECTION = 8
NO_FAULT_SEEN = 16
PROOF = 100

_SELECTIVITY = {"differential": 0, "zone1": 0, "zone2": 1, "zone3": 2, "overcurrent": 2, "trip": 3}


def service_model(topology: Topology, snapshot: Snapshot) -> Model:
    reach, counted = _alarms(topology, snapshot)
    clauses = [
        Clause(reach[name], 0, UNEXPLAINED_ALARM + CONFIRMED_ALARM * (name in snapshot.confirmed)) for name in counted
    ]
    clauses += [Clause(frozenset([name]), 0, PROOF) for name in sorted(snapshot.proven)]
    clauses += [Clause(frozenset([name]), 0, DIRECTION) for name in sorted(snapshot.pointed_at)]
    indicated = frozenset[str]().union(*(clause.sections for clause in clauses))
    clauses += [
        Clause(_causes_of_opening(name, topology, snapshot, reach), 0, UNEXPLAINED_OPENING)
        for name in sorted(snapshot.opened)
    ]
    costs, due = {}, {}
    for section in indicated.union(*(clause.sections for clause in clauses)):
        missing = [f.name for f in topology.protecting[section] if _is_due(f, topology, snapshot)]
        due.update(dict.fromkeys(missing, frozenset([section])))
        # A fault that only openings speak for lacks an alarm, even where none can be seen.
        cost = FAULT + MISSING_ALARM * max(len(missing), section not in indicated)
        # A bus with no protection of its own is cleared from afar, and its own breakers rightly stay closed.
        unprotected = topology.sections[section] == "bus" and not topology.protecting[section]
        for name, _ in () if unprotected else topology.borders[section]:
            if snapshot.is_still(name) and topology.breakers[name].station not in snapshot.dead:
                cost += STILL_CLOSED
        if section not in snapshot.proven:
            cost += PROOF * (section in snapshot.healthy) + DIRECTION * (section in snapshot.pointed_away)
            # A fault between a transformer's turns may draw too little for any line to show it.
            cost += NO_FAULT_SEEN * (snapshot.no_fault_seen and topology.sections[section] != "transformer")
        costs[section] = cost
    return Model(Programme(costs, clauses), reach, due)


def _alarms(topology: Topology, snapshot: Snapshot) -> tuple[dict[str, frozenset[str]], list[str]]:
    """The reach of each alarm, and those that count: a relay's zones and trip are one act, told by its fastest."""
    reach: dict[str, frozenset[str]] = {}
    counted = []
    functions = [topology.functions[name] for name in snapshot.operated]
    for function in sorted(functions, key=lambda f: (_SELECTIVITY.get(f.kind, 0), f.name)):
        faster = [
            reach[other.name]
            for other in topology.siblings(function)
            if other.name in reach and _SELECTIVITY[other.kind] < _SELECTIVITY.get(function.kind, 0)
        ]
        if not faster:
            counted.append(function.name)
        if faster and function.kind == "trip":
            reach[function.name] = frozenset[str]().union(*faster)
        else:
            reach[function.name] = _reach(function, topology, snapshot)
    return reach, counted


def _reach(function: Function, topology: Topology, snapshot: Snapshot) -> frozenset[str]:
    if function.kind in MAIN:
        return frozenset([function.protects])
    starts = [function.protects]
    if function.kind in ("overcurrent", "breaker_failure"):
        starts += topology.behind(function)
    if function.kind == "breaker_failure":
        return frozenset(starts)
    found = topology.around(starts, lambda name: name not in function.breakers and not snapshot.is_open(name))
    if function.kind == "trip":  # bus protection may trip through the bays' relays
        for bus in topology.behind(function):
            if sum(name in snapshot.opened for name, _ in topology.borders[bus]) > 1:
                found.add(bus)
    return frozenset(found)


def _causes_of_opening(
    breaker: str, topology: Topology, snapshot: Snapshot, reach: dict[str, frozenset[str]]
) -> frozenset[str]:
    """The sections whose fault this breaker would have helped to cut off."""
    sides = topology.breakers[breaker].between
    functions = topology.tripping[breaker]
    if tripped := [reach[function.name] for function in functions if function.name in reach]:
        return frozenset(sides).union(*tripped)
    if functions and all(snapshot.is_still(function.name) for function in functions):
        # None of its own relays acted, so only a neighbour's breaker-failure scheme can have reached further.
        def is_stuck(name: str) -> bool:
            return not snapshot.is_open(name) and any(f.name in reach for f in topology.tripping[name])

        return frozenset(topology.around(sides, is_stuck))
    return frozenset(topology.around(sides, lambda name: not snapshot.is_open(name)))


def _is_due(function: Function, topology: Topology, snapshot: Snapshot) -> bool:
    """Whether a fault on its own section would make this function's silence a missing alarm."""
    if function.kind not in (*MAIN, "trip") or not snapshot.is_still(function.name):
        return False
    if function.station in snapshot.dead or all(name in snapshot.already_open for name in function.breakers):
        return False
    if function.kind == "differential":
        return True
    # Zone 1 stops short of the far end, where zone 2 rightly acts in its place.
    siblings = topology.siblings(function)
    if any(other.name in snapshot.operated for other in siblings if other.kind != "zone3"):
        return False
    if function.kind == "trip":  # it stands in for a zone 1 that is not known
        return not any(other.kind in MAIN and snapshot.is_still(other.name) for other in siblings)
    witnesses = [other for other in siblings if other.kind == "trip"] or [o for o in siblings if o.kind == "zone2"]
    return all(snapshot.is_still(other.name) for other in witnesses)

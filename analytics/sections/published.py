"""The binary programme of Figueroa Escoto 2020, equations (16) to (23)."""

from analytics.sections.programme import SUPPLY, Clause, Model, Programme
from analytics.sections.snapshot import Snapshot
from analytics.sections.topology import LONGEST_REACH, Term, Topology

UNEXPLAINED_ALARM = 1010
ABSENT_ALARM = 10
FAULT = 1


def published_model(topology: Topology, snapshot: Snapshot) -> Model:
    """Only sections that explain an alarm can be in an optimum, so the rest of the grid is left out.

    An unknown input takes, in each gate, the value that agrees with what that gate's function did.
    """

    def may_pass(term: Term) -> bool:
        absent = term.or_absent and snapshot.operated.isdisjoint(term.or_absent)
        return bool(absent) or not any(map(snapshot.is_open, term.path))

    def must_pass(term: Term) -> bool:
        absent = term.or_absent and all(map(snapshot.is_still, term.or_absent))
        return bool(absent) or all(map(snapshot.is_still, term.path))

    reach = {
        name: frozenset(term.section for term in topology.terms(name) if may_pass(term))
        for name in sorted(snapshot.operated)
    }
    candidates = frozenset[str]().union(*reach.values())
    # An overcurrent function reaches its own bus, and the bus coupled to that, across its own open breaker.
    near = topology.around(candidates, snapshot.is_still, LONGEST_REACH) | topology.around(candidates, bool, 2)
    due = {}
    for function in (function for section in sorted(near) for function in topology.protecting[section]):
        if function.kind not in ("trip", "breaker_failure") and snapshot.is_still(function.name):
            terms = topology.terms(function.name)
            if sections := frozenset(t.section for t in terms if t.section in candidates and must_pass(t)):
                due[function.name] = sections
    programme = Programme(dict.fromkeys(candidates, FAULT))
    for costs, functions in (((0, UNEXPLAINED_ALARM), reach), ((ABSENT_ALARM, 0), due)):
        for name, sections in functions.items():
            supply = SUPPLY + topology.functions[name].station
            programme.costs[supply] = FAULT
            programme.clauses.append(Clause(sections, *costs, supply))
    return Model(programme, reach, due)

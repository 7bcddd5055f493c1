"""Diagnoses one snapshot: builds a model, solves each neighbourhood, and says what all optima agree on."""

from collections.abc import Iterable, Set
from dataclasses import dataclass, replace

from analytics.methods import Variant
from analytics.sections import published, service
from analytics.sections.programme import SUPPLY, Model
from analytics.sections.snapshot import Snapshot
from analytics.sections.solver import MOST_OPTIMA, Highs, Solution, search
from analytics.sections.topology import Function, Topology

TIME_LIMIT_S = 5.0

Names = tuple[str, ...]


@dataclass(frozen=True)
class Account:
    sections: Names
    dead_stations: Names


@dataclass(frozen=True)
class Tie:
    accounts: tuple[Account, ...]
    truncated: bool


@dataclass(frozen=True)
class Diagnosis:
    """The fields are those of the message `bayward.v1.Diagnosis`, and the optimum's `cost`."""

    cost: int = 0
    proven_optimal: bool = True
    margin: int | None = None
    faulted_sections: Names = ()
    possible_sections: Names = ()
    failed_breakers: Names = ()
    possibly_failed_breakers: Names = ()
    failed_relays: Names = ()
    false_alarms: Names = ()
    missing_alarms: Names = ()
    untripped_openings: Names = ()
    dead_stations: Names = ()
    silent_stations: Names = ()
    unknown_identifiers: Names = ()
    ties: tuple[Tie, ...] = ()


def diagnose(
    topology: Topology,
    snapshot: Snapshot,
    variant: Variant = "default",
    *,
    time_limit_s: float = TIME_LIMIT_S,
    shortcuts: bool = True,
) -> Diagnosis:
    """Without `shortcuts`, HiGHS solves the model in one piece."""
    snapshot, strangers = _recognised(topology, _with_whole_tees(topology, snapshot))
    as_published = variant == "published"
    model = (published.published_model if as_published else service.service_model)(topology, snapshot)
    window = published.FAULT if as_published else service.FAULT
    if shortcuts or not model.programme.costs:
        constant, parts = model.programme.split(window)
    else:
        constant, parts = 0, [model.programme]
    highs = Highs(time_limit_s)
    solutions = [(shortcuts and search(part, window)) or highs.solve(part, window) for part in parts]
    cost = constant + sum(solution.cost for solution in solutions)
    somewhere = _account(name for solution in solutions for optimum in solution.optima for name in optimum)
    if not all(solution.proven for solution in solutions):
        return Diagnosis(cost, False, possible_sections=somewhere.sections, unknown_identifiers=strangers)
    everywhere = _account(name for solution in solutions for name in frozenset.intersection(*solution.optima))
    certain, suspect = set(everywhere.sections), set(somewhere.sections)
    missing = [
        topology.functions[name]
        for name, sections in model.due.items()
        if not certain.isdisjoint(sections) and topology.functions[name].station not in somewhere.dead_stations
    ]
    beside = {topology.breakers[name].station for section in suspect for name, _ in topology.borders[section]}
    alarms = model.reach if as_published else _explained(model, solutions)
    failed, either = _failed_breakers([topology.functions[name] for name in alarms], snapshot)
    return Diagnosis(
        cost,
        margin=None if as_published else min((solution.margin for solution in solutions), default=window),
        faulted_sections=everywhere.sections,
        possible_sections=_sorted(suspect - certain),
        failed_breakers=failed,
        possibly_failed_breakers=either,
        # With nothing tripped anywhere, the fault may have gone out before any relay was bound to act.
        failed_relays=_sorted(f.name for f in missing if model.reach and any(map(snapshot.is_still, f.breakers))),
        false_alarms=_sorted(name for name, sections in model.reach.items() if suspect.isdisjoint(sections)),
        missing_alarms=_sorted(function.name for function in missing),
        untripped_openings=_untripped(topology, snapshot),
        dead_stations=_sorted({*everywhere.dead_stations, *snapshot.dead}),
        silent_stations=_sorted(
            station
            for station in beside
            if station not in snapshot.heard
            and station not in snapshot.dead
            and not any(map(snapshot.is_known, topology.devices[station]))
        ),
        unknown_identifiers=strangers,
        ties=tuple(
            Tie(tuple(map(_account, each.optima[:MOST_OPTIMA])), each.truncated or len(each.optima) > MOST_OPTIMA)
            for each in solutions
            if len(each.optima) > 1
        ),
    )


def _sorted(names: Iterable[str]) -> Names:
    return tuple(sorted(set(names)))


def _account(variables: Iterable[str]) -> Account:
    names = _sorted(variables)
    return Account(tuple(n for n in names if n[0] != SUPPLY), tuple(n[1:] for n in names if n[0] == SUPPLY))


def _with_whole_tees(topology: Topology, snapshot: Snapshot) -> Snapshot:
    """A tee is faulted if any leg is, and healthy only if all are."""
    legs = topology.legs
    if legs.keys().isdisjoint({*snapshot.proven, *snapshot.healthy}):
        return snapshot
    doubted = {section for leg, section in legs.items() if leg not in snapshot.healthy} - set(snapshot.healthy)
    proven, healthy = ({legs.get(name, name) for name in names} for names in (snapshot.proven, snapshot.healthy))
    return replace(snapshot, proven=proven, healthy=healthy - doubted)


def _recognised(topology: Topology, snapshot: Snapshot) -> tuple[Snapshot, Names]:
    """The snapshot without the names that the topology lacks, and those names."""
    strangers: set[str] = set()
    for key, known in (
        ("operated", topology.functions),
        ("opened", topology.breakers),
        ("already_open", topology.breakers),
        ("dead", topology.devices),
        ("proven", topology.sections),
        ("healthy", topology.sections),
        ("pointed_at", topology.sections),
    ):
        names: Set[str] = getattr(snapshot, key)
        if unknown := {name for name in names if name not in known}:
            strangers |= unknown
            snapshot = replace(snapshot, **{key: names - unknown})  # type: ignore[arg-type]
    return snapshot, _sorted(strangers)


def _explained(model: Model, solutions: list[Solution]) -> list[str]:
    """The alarms that every optimum explains. Another may be a stray message, which accuses no breaker."""
    home = {name: solution for solution in solutions for optimum in solution.optima for name in optimum}
    return [
        alarm
        for alarm, sections in model.reach.items()
        if any(all(optimum & sections for optimum in home[name].optima) for name in sections if name in home)
    ]


def _failed_breakers(operated: list[Function], snapshot: Snapshot) -> tuple[Names, Names]:
    """Those that did not interrupt, and those of which it is only known that one of a bay's two did not."""
    tripped = {name for function in operated for name in function.breakers}
    groups = [function.breakers for function in operated if function.kind == "breaker_failure"]
    groups += [group for group in snapshot.uncleared if tripped.issuperset(group)]
    suspects = [{name for name in group if not snapshot.is_open(name)} for group in groups]
    failed = set(filter(snapshot.is_still, tripped)).union(*(names for names in suspects if len(names) == 1))
    return _sorted(failed), _sorted(name for names in suspects if failed.isdisjoint(names) for name in names)


def _untripped(topology: Topology, snapshot: Snapshot) -> Names:
    backed_up = {
        name
        for function in map(topology.functions.__getitem__, snapshot.operated)
        if function.kind == "breaker_failure"
        for section in (function.protects, *topology.behind(function))
        for name, _ in topology.borders[section]
    }
    return _sorted(
        name
        for name in snapshot.opened - backed_up
        if topology.tripping[name] and all(snapshot.is_still(function.name) for function in topology.tripping[name])
    )

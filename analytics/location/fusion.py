"""Makes one distance of several estimates, and says where they contradict each other."""

from collections.abc import Sequence
from dataclasses import dataclass

from analytics.location.estimate import Estimate

# One end's methods assume more about the network than two ends', so they must be clearly sharper to be preferred.
_SINGLE_ENDED_HANDICAP = 5.0


@dataclass(frozen=True)
class Answer:
    """`leading` is the estimate that weighs most."""

    distance_km: float
    uncertainty_km: float
    leading: Estimate
    notes: tuple[str, ...] = ()


def contradict(one: Estimate, other: Estimate) -> bool:
    """Whether two 95 % intervals lie wholly apart."""
    return abs(one.distance_km - other.distance_km) > one.uncertainty_km + other.uncertainty_km


def _rank(estimate: Estimate) -> float:
    return estimate.uncertainty_km * (_SINGLE_ENDED_HANDICAP if len(estimate.bays) < 2 else 1)


def _named(estimate: Estimate) -> str:
    where = f" at {estimate.bays[0]}" if len(estimate.bays) == 1 else ""
    return f"{estimate.method}{where} ({estimate.distance_km:.2f} ± {estimate.uncertainty_km:.2f} km)"


def fuse(estimates: Sequence[Estimate]) -> Answer | None:
    """The answer from those estimates that are not set aside.

    Impedance methods rest on the same phasors and line constants, so averaging them would claim a
    precision that is not there: the sharpest speaks for all, and of equals the first.
    """
    usable = [estimate for estimate in estimates if not estimate.set_aside]
    if not usable:
        return None
    best = next(estimate for estimate in usable if _rank(estimate) <= 1.02 * min(map(_rank, usable)))
    against = [estimate for estimate in usable if contradict(estimate, best)]
    notes = (f"{_named(best)} is contradicted by {_named(min(against, key=_rank))}.",) if against else ()
    return Answer(best.distance_km, best.uncertainty_km, best, notes)

"""Makes one distance of several estimates, and says where they contradict each other.

Estimates of one family, impedance or waves, rest on the same measurements. Averaging them would claim a
precision that is not there, so one speaks for its family: the fit to the samples, or else the sharpest. The two
families are independent, and are weighted by the inverse of their variances.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import hypot

from analytics.estimate import Estimate

# One end's methods assume more about the network than two ends', so they must be clearly sharper to be preferred.
_SINGLE_ENDED_HANDICAP = 5.0
# Gaps between the families, as multiples of the sum of their half-widths.
_UNLUCKY_GAP = 1.5  # two honest intervals miss each other by this little now and then
_CLOCK_GAP = 5.0


@dataclass(frozen=True)
class Answer:
    """`leading` is the estimate that weighs most. `estimates` are all of them, with any that fusion set aside."""

    distance_km: float
    uncertainty_km: float
    leading: Estimate
    estimates: tuple[Estimate, ...]
    notes: tuple[str, ...] = ()


def _gap(one: Estimate, other: Estimate) -> float:
    """Above 1, the two 95 % intervals lie wholly apart."""
    return abs(one.distance_km - other.distance_km) / (one.uncertainty_km + other.uncertainty_km)


def _rank(estimate: Estimate) -> float:
    return estimate.uncertainty_km * (
        _SINGLE_ENDED_HANDICAP if len(estimate.bays) < 2 or estimate.lacks_a_current else 1
    )


def _sharpest(family: Sequence[Estimate]) -> Estimate | None:
    """Of equals, the first."""
    family = [estimate for estimate in family if estimate.speaks_for_family] or family
    return next((estimate for estimate in family if _rank(estimate) <= 1.02 * min(map(_rank, family))), None)


def _named(estimate: Estimate) -> str:
    where = f" at {estimate.bays[0]}" if len(estimate.bays) == 1 else ""
    return f"{estimate.method}{where} ({estimate.distance_km:.2f} ± {estimate.uncertainty_km:.2f} km)"


def _contradiction(one: Estimate, other: Estimate) -> str:
    return f"{_named(one)} is contradicted by {_named(other)}."


def fuse(estimates: Sequence[Estimate]) -> Answer | None:
    """The answer from those estimates that are not set aside."""
    usable = [estimate for estimate in estimates if not estimate.set_aside]
    impedance = _sharpest([estimate for estimate in usable if not estimate.by_waves])
    waves = _sharpest([estimate for estimate in usable if estimate.by_waves])
    leading = min(filter(None, (impedance, waves)), key=lambda estimate: estimate.uncertainty_km, default=None)
    if leading is None:
        return None
    distance_km, uncertainty_km = leading.distance_km, leading.uncertainty_km
    rivals = [
        each for each in usable if each.by_waves or each is impedance or not (impedance and impedance.speaks_for_family)
    ]
    against = [estimate for estimate in rivals if _gap(estimate, leading) > 1]
    notes = [_contradiction(leading, min(against, key=_rank))] if against else []

    if waves and waves.needs_common_clock:
        # Reflections and two-ended phasors hardly depend on the clocks; arrival times do by 150 m a microsecond.
        witnesses = [
            estimate
            for estimate in usable
            if (estimate.by_waves and not estimate.needs_common_clock and _gap(estimate, waves) > _UNLUCKY_GAP)
            or (estimate is impedance and len(estimate.bays) > 1 and _gap(estimate, waves) > _CLOCK_GAP)
        ]
        echoed = any(each.by_waves and not each.needs_common_clock and _gap(each, waves) <= 1 for each in usable)
        if witnesses and not echoed:
            reason = "It is contradicted by a method that needs no common clock."
            answer = fuse([replace(each, set_aside=reason) if each.needs_common_clock else each for each in estimates])
            return answer and replace(
                answer, notes=(f"{_contradiction(waves, witnesses[0])} Check the recorders' clocks.",)
            )

    if impedance and waves:
        other = waves if leading is impedance else impedance
        if _gap(impedance, waves) > _UNLUCKY_GAP:
            uncertainty_km = abs(other.distance_km - distance_km) + other.uncertainty_km
            notes = [f"{_contradiction(leading, other)} The interval was widened to hold both."]
        else:
            both_km = hypot(leading.uncertainty_km, other.uncertainty_km)
            distance_km += (other.distance_km - distance_km) * (leading.uncertainty_km / both_km) ** 2
            uncertainty_km *= other.uncertainty_km / both_km
    return Answer(distance_km, uncertainty_km, leading, tuple(estimates), tuple(notes))

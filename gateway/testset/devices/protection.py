"""How the simulated protection at a line end behaves, in health and when something is wrong with it."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

Estimator = Literal["dft", "cosine"]


class Defect(StrEnum):
    """Each value is the code of the finding that should name it."""

    FAILURE_TO_TRIP = "failure_to_trip"
    UNWANTED_TRIP = "unwanted_trip"
    LATE_TRIP = "late_trip"
    EARLY_TRIP = "early_trip"
    OVERREACH = "overreach"
    UNDERREACH = "underreach"
    WRONG_PHASE = "wrong_phase"
    SLOW_BREAKER = "slow_breaker"
    BREAKER_FAILURE = "breaker_failure"
    POLE_DISCREPANCY = "pole_discrepancy"


@dataclass(frozen=True)
class Protection:
    """A relay and its breaker. The fields after `defect` matter only to the defects that they name."""

    breaker_s: float = 0.03  # from the trip until the contacts part
    reclose_s: float | None = 0.6  # from the trip until the breaker closes again
    reclaim_s: float = 1.0  # a trip this soon after reclosing is final
    estimator: Estimator = "dft"
    output_s: float = 0.0  # from a decision until the relay's signals show it
    pole_lags_s: tuple[float, float, float] = (0.0, 0.0, 0.0)  # added to each pole's opening
    contact_s: float = 0.0  # by which the auxiliary contacts trail the poles
    channel_s: float = 0.01  # from the far end's `send` to this end's `receive`
    defect: Defect | None = None
    extra_s: float = 0.07  # late trip, slow breaker
    timer_share: float = 0.4  # early trip: of each zone's delay
    reach_error: float = 0.55  # overreach, underreach: the share of zone 1's reach that is gained or lost
    stuck_pole: int = 0  # pole discrepancy
    unwanted_at_s: float = 0.12  # unwanted trip, in the scenario's time

    def lag_s(self, defect: Defect) -> float:
        return self.extra_s if self.defect is defect else 0.0

    def opens(self, pole: int) -> bool:
        stuck = self.defect is Defect.POLE_DISCREPANCY and pole == self.stuck_pole
        return not stuck and self.defect is not Defect.BREAKER_FAILURE


USUAL_PROTECTION = Protection()

"""The scores of Bueno 2021, chapter 5, from lists of edges."""

from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from itertools import zip_longest
from math import isfinite, sqrt, tanh

from analytics.relay.pulses import Pulse, Pulses

_WEIGHTS = (0.6, 0.1, 0.3)


class Verdict(StrEnum):
    CORRECT = "correct"
    SUSPECT = "suspect"
    INCORRECT = "incorrect"
    NOT_ASSESSABLE = "not_assessable"


@dataclass(frozen=True)
class Score:
    """A displacement is None for an edge that lies outside the recording in both signals."""

    rise: float | None
    fall: float | None
    similarity: float
    rise_delay_s: float | None = None
    fall_delay_s: float | None = None

    @property
    def assessment(self) -> float:
        terms = zip(_WEIGHTS, (self.rise, self.fall, self.similarity), strict=True)
        known = [(weight, value) for weight, value in terms if value is not None]
        return sum(weight * value for weight, value in known) / sum(weight for weight, _ in known)

    def edge_verdicts(self, tolerance_s: float) -> tuple[Verdict, ...]:
        """Of the rise and the fall. An edge within the tolerance passes outright."""
        return tuple(
            Verdict.CORRECT if delay_s is not None and abs(delay_s) <= tolerance_s + 1e-12 else band(self.assessment)
            for delay_s in (self.rise_delay_s, self.fall_delay_s)
        )


def band(score: float) -> Verdict:
    score += 1e-12  # so that a bound is inclusive whatever the rounding of the sum
    return Verdict.CORRECT if score >= 0.8 else Verdict.SUSPECT if score >= 0.6 else Verdict.INCORRECT


def score_signal(
    model: Pulses, field: Pulses, window: Pulse, slope_per_s: float = 30, shots_s: Sequence[float] = ()
) -> Score:
    """The worst pair's score. Pulses pair off in order within each shot; `shots_s` are the reclosings."""
    scores = [
        _score_pair(ours, theirs, window, slope_per_s) if ours and theirs else Score(0, 0, 0)
        for shot in range(len(shots_s) + 1)
        for ours, theirs in zip_longest(
            *([pulse for pulse in pulses if bisect(shots_s, pulse[0]) == shot] for pulses in (model, field))
        )
    ]
    return min(scores, key=lambda score: score.assessment, default=Score(1, 1, 1))


def _score_pair(model: Pulse, field: Pulse, window: Pulse, slope_per_s: float) -> Score:
    ours, theirs = ([min(max(edge, window[0]), window[1]) for edge in pulse] for pulse in (model, field))
    delays_s = [theirs[n] - ours[n] if isfinite(model[n]) or isfinite(field[n]) else None for n in (0, 1)]
    rise, fall = (None if delay_s is None else 1 - tanh(slope_per_s * abs(delay_s) / 2) for delay_s in delays_s)
    shorter_s, longer_s = sorted((ours[1] - ours[0], theirs[1] - theirs[0]))
    return Score(rise, fall, sqrt(shorter_s / longer_s) if longer_s else 1.0, delays_s[0], delays_s[1])

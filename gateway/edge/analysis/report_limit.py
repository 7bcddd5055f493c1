"""Rations the reports of a bay that triggers without end, and lets through whatever is new."""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from bayward.v1.report_pb2 import STAGE_KIND_FAULT, BayReport

# By whether the report holds a fault: how many may come at once, and the time that earns one more.
RATIONS = {True: (500, 60.0), False: (100, 300.0)}
FAMILIAR_S = 600.0
_CURRENT_BAND = 1.5
_ALARM_S = 60.0


@dataclass
class _Bay:
    used: dict[bool, float] = field(default_factory=lambda: dict.fromkeys(RATIONS, 0.0))
    used_at_s: float = 0.0
    seen_s: dict[object, float] = field(default_factory=dict)
    admitted: list[str] = field(default_factory=list)  # reports whose final revision is still to come


class StormGate:
    """One thread calls `admits`. Any may read `suppressed` and `alarms`."""

    def __init__(self, clock_s: Callable[[], float] = time.monotonic) -> None:
        self._clock_s = clock_s
        self._bays: dict[str, _Bay] = defaultdict(_Bay)
        self._suppressed_s: dict[str, float] = {}
        self.suppressed = 0

    def admits(self, report: BayReport) -> bool:
        """Once a revision has passed, so do the later ones."""
        bay, now_s, features = self._bays[report.bay], self._clock_s(), _features(report)
        for kind, (_, earning_s) in RATIONS.items():
            bay.used[kind] = max(0.0, bay.used[kind] - (now_s - bay.used_at_s) / earning_s)
        bay.used_at_s = now_s
        fault = any(stage.kind == STAGE_KIND_FAULT for stage in report.stages)
        admitted = report.report_id in bay.admitted
        if not admitted and bay.used[fault] + 1 <= RATIONS[fault][0]:
            bay.used[fault] += 1
            admitted = True
        admitted = admitted or any(now_s - bay.seen_s.get(each, -math.inf) > FAMILIAR_S for each in features)
        if report.complete:
            bay.seen_s.update(dict.fromkeys(features, now_s))
            if not admitted:
                self.suppressed += 1
                self._suppressed_s[report.bay] = now_s
        elif admitted:
            bay.admitted = [*bay.admitted[-15:], report.report_id]
        return admitted

    def alarms(self) -> list[str]:
        return [
            f"Bay {bay} triggers without end. Disturbances that show nothing new are counted and not reported."
            for bay, at_s in self._suppressed_s.copy().items()
            if self._clock_s() - at_s < _ALARM_S
        ]


def _features(report: BayReport) -> set[object]:
    """Few enough kinds that noise soon runs out of new ones."""
    features: set[object] = {trace.name for trace in report.signals if trace.edges}
    for stage in report.stages:
        current_a = stage.current_a if 1 < stage.current_a < math.inf else 1
        features.add((stage.kind, stage.fault_type, stage.direction, round(math.log(current_a, _CURRENT_BAND))))
    return features

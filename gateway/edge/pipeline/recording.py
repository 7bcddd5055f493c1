"""What is recorded of a disturbance in a bay, and for how long."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from analytics.waveform import Trace, Waveform
from gateway.config.grid import BayConfig

BEFORE_S = 0.25
QUIET_S = 2.0  # longer than a backup zone's delay, and than the dead time of a fast reclosing
LONGEST_S = 10.0
FIRST_REPORT_CYCLES = 3.5
SECOND_REPORT_S = 0.6
FINAL_REVISION = 3


@dataclass(frozen=True, eq=False)
class Recording:
    """A disturbance so far. Its traces are on the waveform's clock; `correction_ns` takes both to about UTC.

    The waveform is empty for a bay that has no samples. From a recorder its samples are in single precision, as the
    rings hold them: that spares the receiving thread, and halves what waits. Call `widened` before computing on them.
    """

    bay: BayConfig
    trigger_ns: int
    revision: int
    waveform: Waveform
    traces: tuple[Trace, ...] = ()
    correction_ns: int = 0

    @property
    def complete(self) -> bool:
        return self.revision == FINAL_REVISION

    def widened(self) -> Self:
        """With its samples in double precision, which the analytics take. Any that already are so are not copied."""
        samples = self.waveform.samples.astype(np.float64, copy=False)
        return replace(self, waveform=replace(self.waveform, samples=samples))

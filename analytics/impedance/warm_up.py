"""Has the location kernels compiled or loaded, so that the first fault does not wait for them."""

import numpy as np

from analytics.estimate import ErrorBudget
from analytics.fault_types import FaultType
from analytics.impedance.single_ended import locate_from_one_end
from analytics.impedance.terminal import Terminal
from analytics.impedance.two_ended import locate_from_both_ends
from analytics.network import Line, Section
from analytics.phasors.sequences import TO_PHASES
from analytics.phasors.windows import PhasorRun


def warm_up() -> None:
    """Locate a three-phase fault in the middle of an unloaded line."""

    def run(centre_ns: int, current: complex, voltage: complex) -> PhasorRun:
        return PhasorRun(1000, np.array([centre_ns]), np.kron([[current, voltage]], TO_PHASES[1]))

    line = Line("", "A", "B", (Section(10, 0.4j, 1.2j),))
    end = Terminal("", 0, run(-1000, 0, 1e5), run(1000, -1e4j, 2e4))
    locate_from_one_end(end, FaultType.ABC, line, 50, 0, ErrorBudget())
    locate_from_both_ends((end, end), line, 50, 0, ErrorBudget(), synchronised=True)

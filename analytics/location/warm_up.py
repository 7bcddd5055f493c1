"""Has the location kernels compiled or loaded, so that the first fault does not wait for them."""

import numpy as np

from analytics.estimate import ErrorBudget
from analytics.fault_types import FaultType
from analytics.fit import TerminalRecord, ZoneRecords, fit_zone
from analytics.impedance.single_ended import locate_from_one_end
from analytics.impedance.terminal import Terminal
from analytics.impedance.two_ended import locate_from_both_ends
from analytics.network import Line, ProtectedZone, Section
from analytics.phasors.sequences import TO_PHASES
from analytics.phasors.windows import PhasorRun
from analytics.waveform import Waveform


def warm_up() -> None:
    """Locate a three-phase fault in the middle of an unloaded line, by every kind of method."""

    def run(centre_ns: int, current: complex, voltage: complex) -> PhasorRun:
        return PhasorRun(1000, np.array([centre_ns]), np.kron([[current, voltage]], TO_PHASES[1]))

    line = Line("", "A", "B", (Section(10, 0.4j, 1.2j),))
    end = Terminal("", 0, run(-1000, 0, 1e5), run(1000, -1e4j, 2e4))
    locate_from_one_end(end, FaultType.ABC, line, 50, 0, ErrorBudget())
    locate_from_both_ends((end, end), line, 50, 0, ErrorBudget(), synchronised=True)

    turning = np.exp(2j * np.pi * (np.arange(200) / 32 - np.arange(3)[:, None] / 3))
    faulted = np.arange(200) >= 96
    samples = np.vstack([turning * np.where(faulted, -1e4j, 10j), turning * np.where(faulted, 2e4, 1e5)]).real
    record = TerminalRecord("", Waveform(0, 1600, samples), 60_000_000)
    zone = ProtectedZone((line,), ((line, "A"), (line, "B")))
    fit_zone(ZoneRecords(zone, (record, record), 50, 7e4, ErrorBudget(), 70))

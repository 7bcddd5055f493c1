"""What one end of a line measured of a fault."""

from dataclasses import dataclass

import numpy as np

from analytics.arrays import Complexes, Floats
from analytics.detection.stages import Stage
from analytics.disturbance import Disturbance
from analytics.phasors.windows import PhasorRun, taper

# What a phasor may be off by, as a share of the change that the fault made to it, without its windows showing
# it: the transformers' error is not quite the same at fault level as at load, and transients leak in.
_UNSEEN_ERROR = 0.001
_LONE_WINDOW_ERROR = 0.02  # windows that nearly coincide show no scatter, and lie where transients are strongest
_STEADY_SWING = 0.05
_SATURATED_ERROR = 1.0
_BESIDE_SATURATED_ERROR = 0.03  # the other phases have like cores, and may be saturating too mildly to show it


@dataclass(frozen=True, eq=False)
class Terminal:
    """Windows from before a fault and from one steady state of it, with the breaker closed in both."""

    bay: str
    onset_ns: int
    before: PhasorRun
    during: PhasorRun
    saturated_phases: str = ""
    voltage_doubt_v: tuple[float, ...] = (0.0, 0.0, 0.0)  # by phase, left by a series capacitor that was taken out


def terminal_of(disturbance: Disturbance, stage: Stage, bay: str, onset_ns: int | None = None) -> Terminal:
    """`onset_ns` is the fault's inception, if that was before this stage."""
    before, during = disturbance.before(stage), disturbance.during(stage)
    return Terminal(bay, stage.start_ns if onset_ns is None else onset_ns, before, during, stage.saturated_phases)


def independent_windows(run: PhasorRun) -> float:
    return 1 + float(run.centres_ns[-1] - run.centres_ns[0]) / run.window_ns


def additive_sigmas(terminal: Terminal, before: Complexes, during: Complexes, *, checked: bool = False) -> Floats:
    """The standard deviation of the real and of the imaginary part of each channel's mean fault phasor.

    `before` and `during` are the terminal's windows, held still. `checked` means that spare equations will
    show what a swinging current does, so that it need not be guessed.
    """
    mean_before, mean_during = taper(len(before)) @ before, taper(len(during)) @ during
    noise = np.mean(np.abs(before - mean_before) ** 2, axis=0) / 2
    noise *= 1 / independent_windows(terminal.before) + 1 / independent_windows(terminal.during)
    change = np.abs(mean_during - mean_before)
    share = np.full(6, _UNSEEN_ERROR + _LONE_WINDOW_ERROR * np.exp(-4 * (independent_windows(terminal.during) - 1)))
    # A current that swings, as it does near a series capacitor, holds other frequencies, at which the line has
    # another impedance.
    swing = during[:, :3].std(axis=0).max()
    share[:3] += 0 if checked else max(swing / max(np.abs(mean_during[:3]).max(), 1.0) - _STEADY_SWING, 0) / 2
    if terminal.saturated_phases:
        share[:3] += _BESIDE_SATURATED_ERROR
    share[["ABC".index(phase) for phase in terminal.saturated_phases]] = _SATURATED_ERROR
    return np.asarray(np.sqrt(noise + (share * change) ** 2 + np.square([0, 0, 0, *terminal.voltage_doubt_v])))

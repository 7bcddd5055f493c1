"""What one end of a line measured of a fault."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from analytics.arrays import Complexes, Floats
from analytics.detection.stages import Stage
from analytics.disturbance import Disturbance
from analytics.kernels import kernel
from analytics.network import Rotation
from analytics.phasors.rotation import in_peak_order, renamed_phases
from analytics.phasors.windows import PhasorRun, taper

# What a phasor may be off by, as a share of the change that the fault made to it, without its windows showing
# it: the transformers' error is not quite the same at fault level as at load, and transients leak in.
_UNSEEN_ERROR = 0.001
_LONE_WINDOW_ERROR = 0.02  # windows that nearly coincide show no scatter, and lie where transients are strongest
_STEADY_SWING = 0.05
_SATURATED_ERROR = 1.0
_BESIDE_SATURATED_ERROR = 0.03  # the other phases have like cores, and may be saturating too mildly to show it

fading = lru_cache(256)(taper)  # the results are shared, so nobody may alter them


@dataclass(frozen=True, eq=False)
class Terminal:
    """Windows from before a fault and from one steady state of it, with the breaker closed in both."""

    bay: str
    onset_ns: int
    before: PhasorRun
    during: PhasorRun
    saturated_phases: str = ""
    voltage_doubt_v: tuple[float, ...] = (0.0, 0.0, 0.0)  # by phase, left by a series capacitor that was taken out
    rotation: Rotation = Rotation.ABC

    def as_abc(self) -> "Terminal":
        """The same with its phases named in the order in which they peak, as the methods' formulas take them."""
        if (rotation := self.rotation) is Rotation.ABC:
            return self
        before, during = (
            replace(run, values=in_peak_order(run.values, rotation)) for run in (self.before, self.during)
        )
        doubt_v = tuple(in_peak_order(np.array(self.voltage_doubt_v), rotation))
        return Terminal(
            self.bay, self.onset_ns, before, during, renamed_phases(self.saturated_phases, rotation), doubt_v
        )


def terminal_of(disturbance: Disturbance, stage: Stage, bay: str, onset_ns: int | None = None) -> Terminal:
    """`onset_ns` is the fault's inception, if that was before this stage."""
    before, during = disturbance.before(stage), disturbance.during(stage)
    onset_ns = stage.start_ns if onset_ns is None else onset_ns
    return Terminal(bay, onset_ns, before, during, stage.saturated_phases, rotation=disturbance.rotation)


def independent_windows(run: PhasorRun) -> float:
    return 1 + float(run.centres_ns[-1] - run.centres_ns[0]) / run.window_ns


def additive_sigmas(terminal: Terminal, before: Complexes, during: Complexes, *, checked: bool = False) -> Floats:
    """The standard deviation of the real and of the imaginary part of each channel's mean fault phasor.

    `before` and `during` are the terminal's windows, held still. `checked` means that spare equations will
    show what a swinging current does, so that it need not be guessed.
    """
    windows = independent_windows(terminal.during)
    share = _UNSEEN_ERROR + _LONE_WINDOW_ERROR * math.exp(-4 * (windows - 1))
    return _additive_sigmas(
        np.ascontiguousarray(before),
        np.ascontiguousarray(during),
        fading(len(before)),
        fading(len(during)),
        1 / independent_windows(terminal.before) + 1 / windows,
        share,
        0.0 if checked else 0.5,
        sum(1 << "ABC".index(phase) for phase in set(terminal.saturated_phases)),
        np.array(terminal.voltage_doubt_v, np.float64),
    )


@kernel
def _additive_sigmas(
    before: Complexes,
    during: Complexes,
    before_weights: Floats,
    during_weights: Floats,
    noise_gain: float,
    share: float,
    swing_gain: float,
    saturated_bits: int,
    doubt_v: Floats,
) -> Floats:
    out, change = np.empty(6), np.empty(6)
    swing, largest_a = 0.0, 1.0
    for channel in range(6):
        mean_before, mean_during, plain_mean, noise, spread = 0j, 0j, 0j, 0.0, 0.0
        for window in range(len(before)):
            mean_before += before_weights[window] * before[window, channel]
        for window in range(len(before)):
            noise += abs(before[window, channel] - mean_before) ** 2 / (2 * len(before))
        for window in range(len(during)):
            mean_during += during_weights[window] * during[window, channel]
            plain_mean += during[window, channel] / len(during)
        out[channel], change[channel] = noise * noise_gain, abs(mean_during - mean_before)
        if channel < 3:
            for window in range(len(during)):
                spread += abs(during[window, channel] - plain_mean) ** 2 / len(during)
            swing, largest_a = max(swing, math.sqrt(spread)), max(largest_a, abs(mean_during))
    # A current that swings, as it does near a series capacitor, holds other frequencies, at which the line has
    # another impedance.
    of_currents = share + swing_gain * max(swing / largest_a - _STEADY_SWING, 0.0)
    of_currents += _BESIDE_SATURATED_ERROR if saturated_bits else 0.0
    for phase in range(3):
        current = (_SATURATED_ERROR if saturated_bits >> phase & 1 else of_currents) * change[phase]
        out[phase] = math.sqrt(out[phase] + current**2)
        out[3 + phase] = math.sqrt(out[3 + phase] + (share * change[3 + phase]) ** 2 + doubt_v[phase] ** 2)
    return out

"""The instants at which the fit holds its equations, and the way there from the samples.

Samples go to complex frequencies by a numerical Laplace transform. There the line's equations are algebra. The results
come back to the time domain through a Gaussian low-pass filter, which has no ringing and no delay.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analytics.arrays import Complexes, Floats
from analytics.fit.propagation import CHANNELS, with_earth_return
from analytics.fit.records import BEFORE_ONSET, Signals

_LONGEST = 4.0  # cycles
_LONGEST_UNSEEN = 2.1  # where a terminal has no record: after this, its breaker may have opened
_WIDTHS = (0.06, 0.11)  # of the Gaussian, in cycles: it passes half of the 3rd, or of the 1.7th, harmonic
_REACH = 4.0  # widths beyond which the Gaussian is nothing
_BAND = 4.8  # ω · width beyond which it passes nothing
_DAMPING = 6.0  # over one period of the transform, so that what outlasts the period hardly wraps round


@dataclass(frozen=True, eq=False)
class Window:
    """Times are in nominal cycles from the onset."""

    times: Floats
    width: float
    frequencies: Complexes  # for `carry_to_fault`
    to_time: Complexes  # [instant, frequency]: the real part of the product with a spectrum is the filtered signal

    def spectra(self, terminals: Sequence[Signals | None], *, superimposed: bool) -> Complexes:
        """As [frequency, terminal, channel]."""
        out = np.zeros((len(self.frequencies), len(terminals), CHANNELS), np.complex128)
        s = 2 * np.pi * self.frequencies[:2, 0]
        for index, signals in enumerate(terminals):
            if signals is not None:
                times = signals.times[signals.times <= self.times[-1] + _REACH * self.width]
                turns = np.empty((len(out), len(times)), np.complex128)
                turns[0], turns[1:] = np.exp(-s[0] * times), np.exp((s[0] - s[1]) * times)
                samples = (signals.change if superimposed else signals.total)[:, : len(times)]
                out[:, index] = turns.cumprod(axis=0) @ samples.T * (2 * np.pi * (times[1] - times[0]))
        return out

    def steady_at(self, frequency: float) -> Complexes:
        """What a unit phasor comes to at each instant, after the filter."""
        omega = 2 * np.pi * frequency
        return np.asarray(np.exp(1j * omega * self.times - (omega * self.width) ** 2 / 2))

    def averaging(self, times: Floats, width: float) -> Floats:
        """Weights as [instant, sample] for a mean round each instant."""
        weights = np.exp(-0.5 * np.minimum(((self.times[:, None] - times) / width) ** 2, 200.0))
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def window_for(terminals: Sequence[Signals], *, all_seen: bool) -> Window | None:
    """From the onset for as long as enough poles are closed. A short fault gets a shorter filter. None if too short."""
    opens = np.array([(each.usable[3:6] * each.times).max(axis=1) for each in terminals if each.has_voltages])
    width = float(np.clip(np.sort(opens, axis=1)[:, 1].min() / 12, *_WIDTHS))
    end = min(
        _LONGEST if all_seen else _LONGEST_UNSEEN,
        max(opens.min(axis=0).max() + 0.4, min(opens.max(), _LONGEST_UNSEEN)),
        min(each.times[-1] for each in terminals) - _REACH * width,
    )
    times = np.arange(0.0, end, 1.5 * width)
    if len(times) < 4:
        return None
    period = BEFORE_ONSET + times[-1] + (_REACH + 3) * width
    omegas = (np.arange(math.ceil(_BAND / width * period / (2 * np.pi))) + 0.5) * 2 * np.pi / period
    s = _DAMPING / period + 1j * omegas
    to_time = np.exp(np.outer(times, s) + (s * width) ** 2 / 2) / (np.pi * period)
    return Window(times, width, with_earth_return(s / (2 * np.pi)), to_time)

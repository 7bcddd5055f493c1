"""What one bay's steady phasors say about its wiring, in plain words."""

from itertools import combinations

import numpy as np

from analytics.arrays import Complexes
from analytics.network import Rotation
from analytics.phasors.rotation import in_peak_order, spelled
from analytics.phasors.sequences import to_sequences

_ENERGISED = 0.05  # of the nominal voltage
_MISSING = 0.15  # of the largest phase
_BALANCED = 0.2  # the other sequences, over the one that should be there
_VOLTAGE_RANGE = (0.8, 1.2)
_UNEQUAL = {"voltage": 0.1, "current": 0.25}
_LARGEST_LOAD_A = 8000.0
_USUAL_SLIPS = ((3**0.5, "√3"), (10, "10"), (100, "100"), (1000, "1000"))


def balanced_rotation(phasors: Complexes) -> Rotation | None:
    """None unless three phasors are about 120° apart. Sizes play no part."""
    zero, positive, negative = np.abs(to_sequences(np.exp(1j * np.angle(phasors))))
    if max(zero, min(positive, negative)) < _BALANCED * max(positive, negative):
        return Rotation.ABC if positive > negative else Rotation.ACB
    return None


def _mended(phasors: Complexes, quantity: str, unit: str, scale: float) -> tuple[Complexes | None, list[str]]:
    """The three phasors with a reversed one turned round, or `None` if one is missing; and the findings."""
    sizes = np.abs(phasors)
    if (missing := sizes < _MISSING * sizes.max()).any():
        names = " and ".join(name for name, absent in zip("ABC", missing, strict=True) if absent)
        cause = "a fuse or a loose wire" if quantity == "voltage" else "a shorting link or an open pole"
        return None, [f"Missing phase: there is no {quantity} in phase {names}. Look for {cause}."]
    findings = []
    if not balanced_rotation(phasors):
        for phase, signs in enumerate(1 - 2 * np.eye(3)):
            if balanced_rotation(phasors * signs):
                phasors = phasors * signs
                findings.append(f"Reversed polarity: the {quantity} of phase {'ABC'[phase]} is opposite to the others.")
                break
        else:
            return None, [f"The three {quantity}s are not 120° apart. Two inputs may be wired to the same phase."]
    usual = float(np.median(sizes))
    findings += [
        f"Implausible ratio: the {quantity} of phase {'ABC'[phase]} is {sizes[phase] / scale:.0f} {unit}, "
        f"against {usual / scale:.0f} {unit} in the others."
        for phase in np.flatnonzero(np.abs(sizes / usual - 1) > _UNEQUAL[quantity])
    ]
    return phasors, findings


def _voltage_ratio(voltages: Complexes, nominal_v: float) -> list[str]:
    share = float(np.median(np.abs(voltages))) / nominal_v
    if _VOLTAGE_RANGE[0] < share < _VOLTAGE_RANGE[1]:
        return []
    slips = [name for factor, name in _USUAL_SLIPS if abs(max(share, 1 / share) / factor - 1) < 0.1]
    hint = f", which is out by a factor of about {slips[0]}" if slips else ""
    return [f"Implausible ratio: the voltage is {100 * share:.3g} % of nominal{hint}. Check the scaling and the ratio."]


def _likeliest_swap(currents: Complexes, voltages: Complexes, swapped: int) -> str:
    """Any of three swaps restores the rotation. Load flows nearest to unity power factor, one way or the other."""

    def power_factor(pair: tuple[int, int]) -> float:
        sets, order = [currents, voltages], [0, 1, 2]
        order[pair[0]], order[pair[1]] = pair[1], pair[0]
        sets[swapped] = sets[swapped][order]
        power = sets[1] @ sets[0].conj()
        return float(abs(power.real) / abs(power))

    first, second = max(combinations(range(3), 2), key=power_factor)
    return f"{'ABC'[first]} and {'ABC'[second]}"


def _rotation_findings(currents: Complexes | None, voltages: Complexes | None, stated: Rotation | None) -> list[str]:
    names = ("currents", "voltages")
    turns = [None if each is None else balanced_rotation(each) for each in (currents, voltages)]
    if currents is not None and voltages is not None and turns[0] is not turns[1]:
        swapped = 1 - turns.index(stated or Rotation.ABC)
        pair = _likeliest_swap(currents, voltages, swapped)
        doubt = "" if stated else f" If the system turns A-C-B, it is the {names[1 - swapped]}."
        return [f"Swapped phases: two {names[swapped]} are crossed, most likely {pair}.{doubt}"]
    if stated and (seen := turns[0] or turns[1]) and seen is not stated:
        which = " and ".join(name for name, turn in zip(names, turns, strict=True) if turn)
        return [f"Wrong rotation: the {which} turn {spelled(seen)}, but the grid file states {spelled(stated)}."]
    return []


def _plainly_right(phasors: Complexes, nominal_v: float, least_a: float) -> bool:
    """A quick answer for nearly every call. Its margins lie inside those of all the findings."""
    sizes: list[list[float]] = np.abs(to_sequences(phasors.reshape(2, 3))).tolist()
    (i0, i1, i2), (v0, v1, v2) = sizes
    voltages = max(v0, v2) < 0.02 * v1 and 0.85 < v1 / nominal_v < 1.15
    return voltages and (i0 + i1 + i2 < least_a or (max(i0, i2) < 0.05 * i1 and i1 < 0.9 * _LARGEST_LOAD_A))


def check_bay(phasors: Complexes, nominal_v: float, least_a: float, stated: Rotation | None = None) -> list[str]:
    """Findings on six channels. Currents under `least_a` say nothing, and nor do quantities that are NaN.

    Either rotation is right unless the grid file has `stated` the other.
    """
    if any(
        _plainly_right(in_peak_order(phasors, each), nominal_v, least_a) for each in ([stated] if stated else Rotation)
    ):
        return []
    currents = voltages = None
    findings: list[str] = []
    loaded = bool(np.abs(phasors[:3]).max() > least_a)
    # With load flowing the line is live, however small the voltage reads.
    if np.abs(phasors[3:]).max() > (0 if loaded else _ENERGISED * nominal_v):
        voltages, findings = _mended(phasors[3:], "voltage", "kV", 1e3)
        findings += [] if voltages is None else _voltage_ratio(voltages, nominal_v)
    if loaded and np.abs(phasors[3:]).max() < 1e-4 * nominal_v:
        voltages, findings = None, ["Missing phase: current flows, but there is no voltage in any phase."]
    if loaded:
        currents, found = _mended(phasors[:3], "current", "A", 1)
        findings += found
        if (load_a := float(np.median(np.abs(phasors[:3])))) > _LARGEST_LOAD_A:
            findings.append(f"Implausible ratio: a steady {load_a:.0f} A is more than a line carries.")
    return findings + _rotation_findings(currents, voltages, stated)

"""The ways in which the data may differ from what the grid file says. Each is tried by the same fit."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from analytics.arrays import Floats
from analytics.estimate import ErrorBudget
from analytics.fit import unknowns as at
from analytics.fit.records import Signals, TerminalRecord, Wiring
from analytics.fit.zone_model import Prior, Role, ZoneModel, is_cable
from analytics.network import KM_PER_MILE, ProtectedZone, SeriesCapacitor

GENERATION = "generation"

_MISTAKE = 0.002  # how likely each kind is beforehand, at one terminal
_SATURATES_AFTER = 0.1  # cycles
_UNCHANGED = (0, 1, 2, 3, 4, 5)
_ROLLS, _SWAPS = ((1, 2, 0), (2, 0, 1)), ((0, 2, 1), (2, 1, 0), (1, 0, 2))


@dataclass(frozen=True, eq=False)
class Explanation:
    """It loosens priors, or it changes a terminal's signals, its clock or the zone.

    `says` gives its finding from the fitted unknowns, or nothing if it is no news. `corrects` is true where methods
    that take the data as they come cannot be trusted if this holds.
    """

    name: str
    probability: float
    says: Callable[[ZoneModel, Floats], str] = lambda model, values: ""
    corrects: bool = True
    terminal: int = -1
    loosen: Callable[[ZoneModel, Prior], None] | None = None
    alter: Callable[[Signals], Signals] | None = None
    wiring: Wiring | None = None
    frees_clock: bool = False
    only_in_fault: bool = False  # it cannot explain a mismatch before the fault
    unmodelled: float = 0.0  # standard deviation that it adds to the distance, as a share of the zone's length
    rebuild: Callable[[ProtectedZone], ProtectedZone] | None = None


def of_priors(
    model: ZoneModel, records: Sequence[TerminalRecord | None], terminals: Sequence[Signals | None], budget: ErrorBudget
) -> Iterator[Explanation]:
    """Those that only loosen a prior. One set of slopes tries them all, so every fault gets them."""
    sections = [section for leg in model.zone.legs for section in leg.sections if not is_cable(section)]
    if any(section.z_matrix_ohm_per_km is None for section in sections) or model.coupled:
        yield Explanation("untransposed", 0.5, corrects=False, loosen=_untransposed)
    if any(section.z_matrix_ohm_per_km is None for section in sections):
        yield Explanation("transposed at towers", 0.25, corrects=False, loosen=_transposed_at_towers)
    yield _earth_return(budget.z0_percent / 100)
    recorded = [(index, record) for index, record in enumerate(records) if record]
    for index, record in recorded:
        signals, role = terminals[index], model.roles[index]
        if role is Role.MEASURED and signals:
            yield _voltage_ratio(index, record.bay, signals, model.phase_v)
        if len(recorded) > 1:
            yield _current_ratio(index, record.bay)
        if len(recorded) > 1 and index != model.reference and record.synchronised:
            yield _clock_offset(index, record.bay, 0.3 if any(each.imported for _, each in recorded) else 0.01)
    if len(recorded) > 1:
        yield Explanation("impedance", 5 * _MISTAKE, _says_impedance, loosen=_wrong_impedance)
        yield Explanation("charging", 10 * _MISTAKE, _says_charging, corrects=False, loosen=_wrong_charging)


def of_data(
    model: ZoneModel, records: Sequence[TerminalRecord | None], terminals: Sequence[Signals | None]
) -> Iterator[Explanation]:
    """Those that change the data. Each needs a fit of its own, so they are tried only on a misfit."""
    recorded = [
        (index, record, signals) for index, record in enumerate(records) if record and (signals := terminals[index])
    ]
    for index, record, signals in recorded:
        yield from _dead_channels(index, record.bay, signals)
        if record.saturated_phases or (
            len(recorded) > 1 and _peak_a(signals) > 0.5 * max(_peak_a(each) for *_, each in recorded)
        ):
            yield _saturation(index, record, signals)
        if len(recorded) == 1:
            continue
        yield from _wiring(
            index, record, signals.has_voltages, names_phases=len(recorded) == 2 and index == recorded[0][0]
        )
        if index != model.reference and record.synchronised:
            yield replace(_clock_offset(index, record.bay, 10 * _MISTAKE), loosen=None, frees_clock=True)
        if not model.zone.terminals[index][0].capacitors:
            yield _series_capacitor(index, model)


def _saying(text: str) -> Callable[[ZoneModel, Floats], str]:
    return lambda model, values: text


def _untransposed(model: ZoneModel, prior: Prior) -> None:
    if any(section.z_matrix_ohm_per_km is None for leg in model.zone.legs for section in leg.sections):
        prior.set(at.ASYMMETRY_X, 0.025, count=2)
        prior.set(at.ASYMMETRY_X + 2, 0.07, count=2)
        prior.set(at.ASYMMETRY_R, 0.02, count=4)
    if model.coupled:
        prior.set(at.MUTUAL_ASYMMETRY_X, 0.08, count=9)
        prior.set(at.MUTUAL_ASYMMETRY_R, 0.025, count=9)


def _transposed_at_towers(model: ZoneModel, prior: Prior) -> None:
    prior.set(at.TRANSPOSITION, 0.02, count=2)
    prior.set(at.TRANSPOSITION + 2, 0.06, count=2)


def _earth_return(tolerance: float) -> Explanation:
    """Soil, earth wires, the station's earth grid and lines nearby often take Z0 far outside its tolerance."""

    def loosen(model: ZoneModel, prior: Prior) -> None:
        prior.sigma[[at.R0, at.X0]] = np.maximum(prior.sigma[[at.R0, at.X0]], [4 * tolerance, 2.5 * tolerance])
        for index in model.measured:
            prior.set(model.terminal_blocks[index] + at.EARTH_R, 0.4 * tolerance * model.z0_ohm, count=2)

    text = "The zero-sequence impedance is not the grid file's, or a line nearby is coupled to this one."
    return Explanation("earth return", 0.25, _saying(text), corrects=False, loosen=loosen)


def _voltage_ratio(index: int, bay: str, signals: Signals, phase_v: float) -> Explanation:
    """A system runs near its nominal voltage, so the pre-fault voltage says what the error must be."""
    size = float(np.median(np.abs(signals.steady[3:6]))) / math.sqrt(2) / phase_v
    needed = -math.log(size) if size > 0.02 and signals.loaded.any() else 0.0

    def loosen(model: ZoneModel, prior: Prior) -> None:
        prior.set(model.terminal_blocks[index] + at.VOLTAGE_GAIN, 0.05, needed)

    def says(model: ZoneModel, values: Floats) -> str:
        factor = math.exp(-values[model.terminal_blocks[index] + at.VOLTAGE_GAIN])
        return f"The voltages of {bay} read {factor:.3f} times their true value: check its VT ratio."

    return Explanation(f"VT ratio {index}", 0.5 if abs(needed) > 0.2 else 5 * _MISTAKE, says, True, index, loosen)


def _current_ratio(index: int, bay: str) -> Explanation:
    def loosen(model: ZoneModel, prior: Prior) -> None:
        prior.set(model.terminal_blocks[index] + at.CURRENT_GAIN, 0.5)

    def says(model: ZoneModel, values: Floats) -> str:
        factor = math.exp(-values[model.terminal_blocks[index] + at.CURRENT_GAIN])
        return f"The currents of {bay} read {factor:.3f} times their true value: check its CT ratio."

    return Explanation(f"CT ratio {index}", 5 * _MISTAKE, says, True, index, loosen)


def _clock_offset(index: int, bay: str, probability: float) -> Explanation:
    def loosen(model: ZoneModel, prior: Prior) -> None:
        prior.set(model.terminal_blocks[index] + at.CLOCK, 0.15)

    def says(model: ZoneModel, values: Floats) -> str:
        ahead_us = values[model.terminal_blocks[index] + at.CLOCK] / (2 * math.pi * model.nominal_hz) * 1e6
        side = "ahead of" if ahead_us > 0 else "behind"
        return f"The clock of {bay} is {abs(ahead_us):.0f} µs {side} the other end's."

    return Explanation(f"clock {index}", probability, says, False, index, loosen)


def _wrong_impedance(model: ZoneModel, prior: Prior) -> None:
    prior.set(at.IMPEDANCE_SCALE, 0.4)
    prior.sigma[[at.R0, at.X0]] = np.maximum(prior.sigma[[at.R0, at.X0]], 0.15)


def _says_impedance(model: ZoneModel, values: Floats) -> str:
    factor = math.exp(values[at.IMPEDANCE_SCALE]) * (1 + values[at.X1])
    miles = (
        ", as if miles were taken for kilometres" if abs(abs(math.log(factor)) - math.log(KM_PER_MILE)) < 0.06 else ""
    )
    return (
        f"The line's reactance is {factor:.2f} times the grid file's{miles}. The distance is a share of the stated "
        "length: check the length and the impedances."
    )


def _wrong_charging(model: ZoneModel, prior: Prior) -> None:
    prior.sigma[[at.C1, at.C0]] = np.maximum(prior.sigma[[at.C1, at.C0]], 0.15)
    for block in model.terminal_blocks:
        prior.sigma[block + at.REACTOR] = 0.4 * model.susceptance_s


def _says_charging(model: ZoneModel, values: Floats) -> str:
    return "The line's charging current is not the grid file's: check its capacitance and its shunt reactors."


def generation(model: ZoneModel, exports: bool) -> Explanation:
    """That the terminals with no record have generators behind them, as they must if they export before the fault."""
    taps = [index for index, role in enumerate(model.roles) if role is Role.TAP]

    def loosen(model: ZoneModel, prior: Prior) -> None:
        for index in taps:
            model.set_unrecorded(prior, model.terminal_blocks[index], Role.SOURCE)

    stations = " or ".join(model.zone.terminals[index][1] for index in taps)
    text = f"{stations} has no record, and fed the fault. Its infeed was fitted."
    return Explanation(GENERATION, 0.999 if exports else 0.15, _saying(text), corrects=False, loosen=loosen)


def _wiring(index: int, record: TerminalRecord, has_voltages: bool, *, names_phases: bool) -> Iterator[Explanation]:
    """Nothing shows which of two ends has its names rolled, so the one that `names_phases` is taken as right."""
    bay = record.bay

    def rewiring(
        text: str, odds: float, sources: tuple[int, ...] = _UNCHANGED, reverse: Sequence[int] = ()
    ) -> Explanation:
        signs = tuple(-1 if channel in reverse else 1 for channel in range(6))
        says = _saying(f"{text}: correct the wiring or the grid file.")
        return Explanation(text, odds * _MISTAKE, says, True, index, wiring=(sources, signs))

    yield rewiring(f"The currents of {bay} are reversed", 5, reverse=(0, 1, 2))
    for phase, letter in enumerate("ABC"):
        yield rewiring(f"The current of {bay} is reversed in phase {letter}", 1, reverse=(phase,))
        others = [other for other in range(3) if other != phase]
        pair = " and ".join("ABC"[other] for other in others)
        yield rewiring(f"The currents of {bay} are reversed in phases {pair}", 0.2, reverse=others)
        if has_voltages:
            yield rewiring(f"The voltage of {bay} is reversed in phase {letter}", 0.2, reverse=(3 + phase,))
    if has_voltages:
        yield rewiring(f"The voltages of {bay} are reversed", 0.3, reverse=(3, 4, 5))
    for order in (*_ROLLS, *_SWAPS):
        names = f"that {bay} calls {', '.join('ABC'[each] for each in order)} are A, B, C at the other end"
        voltages = tuple(3 + each for each in order)
        if order not in _ROLLS:
            yield rewiring(f"The phases {names}", 3 if record.turns_backwards else 0.1, (*order, *voltages))
        elif not names_phases:
            yield rewiring(f"The phases {names}", 2, (*order, *voltages))
        if has_voltages:
            yield rewiring(f"The currents {names}", 0.3, (*order, 3, 4, 5))
            yield rewiring(f"The voltages {names}", 0.3, (0, 1, 2, *voltages))


def _dead_channels(index: int, bay: str, signals: Signals) -> Iterator[Explanation]:
    """A channel that reads far less before the fault than its two neighbours."""
    for first, quantity, share, advice in ((0, "current", 0.2, "CT circuit"), (3, "voltage", 0.85, "VT fuses")):
        sizes = np.abs(signals.steady[first : first + 3])
        dead = np.flatnonzero((sizes < share * sizes.max()) & (sizes.max() > 10 * signals.noise[first : first + 3]))
        if len(dead):
            letters, channels = " and ".join("ABC"[phase] for phase in dead), (first + dead).tolist()
            says = _saying(
                f"The {quantity} of {bay} in phase {letters} is dead or low, and was not used: check its {advice}."
            )
            yield Explanation(f"dead {quantity} {index}", 10 * _MISTAKE, says, True, index, alter=_without(channels))


def _without(channels: list[int], from_time: float = -math.inf) -> Callable[[Signals], Signals]:
    return lambda signals: signals.without(channels, from_time)


def _peak_a(signals: Signals) -> float:
    return float(np.abs(signals.total[:3]).max())


def _saturation(index: int, record: TerminalRecord, signals: Signals) -> Explanation:
    peaks = np.abs(signals.change[:3]).max(axis=1)
    phases = np.flatnonzero(peaks > 0.4 * peaks.max()).tolist()
    letters = "".join("ABC"[phase] for phase in phases)
    says = _saying(f"{record.bay}'s current in phase {letters} is distorted as by CT saturation, and was not used.")
    return Explanation(
        f"saturation {index}",
        0.5 if record.saturated_phases else 5 * _MISTAKE,
        says,
        True,
        index,
        alter=_without(phases, _SATURATES_AFTER),
        only_in_fault=True,
        unmodelled=0.006,
    )


def _series_capacitor(index: int, model: ZoneModel) -> Explanation:
    leg, station = model.zone.terminals[index]
    bank = SeriesCapacitor(0.0 if station == leg.from_station else leg.length_km, 0.4 * leg.z1_ohm.imag)

    def rebuild(zone: ProtectedZone) -> ProtectedZone:
        old = zone.terminals[index][0]
        new = replace(old, capacitors=tuple(sorted((*old.capacitors, bank), key=lambda each: each.distance_km)))
        return ProtectedZone(
            tuple(new if each is old else each for each in zone.legs),
            tuple((new if each is old else each, end) for each, end in zone.terminals),
        )

    def block(model: ZoneModel) -> int:
        return next(at for (_, each), at in zip(model.banks, model.bank_blocks, strict=True) if each == bank)

    def loosen(model: ZoneModel, prior: Prior) -> None:
        prior.set(block(model) + at.BANK_X, 0.25 * bank.reactance_ohm, bank.reactance_ohm)

    def says(model: ZoneModel, values: Floats) -> str:
        ohm = values[block(model) + at.BANK_X]
        return (
            f"The line acts as if a series capacitor of about {ohm:.0f} Ω stood at {station}: add it to the grid file."
        )

    return Explanation(f"bank {index}", _MISTAKE, says, True, index, loosen, rebuild=rebuild, unmodelled=0.03)

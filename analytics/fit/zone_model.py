"""A protected zone as the fit sees it: the routes to each place that a fault may lie, and what is known beforehand."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from analytics.arrays import Complexes, Floats
from analytics.estimate import COVERAGE, ErrorBudget
from analytics.fit import propagation as step
from analytics.fit import unknowns as at
from analytics.fit.propagation import Route
from analytics.impedance.line_model import UNKNOWN_CAPACITANCE, capacitances_f_per_km
from analytics.network import Line, ProtectedZone, Section, SeriesCapacitor

_USUAL_FAULT_LEVEL_A = 10_000.0  # behind a terminal with no record, give or take a factor of ten
_NO_SOURCE = -40.0  # the logarithm of its admittance


class Role(Enum):
    """What the fit knows of a terminal."""

    MEASURED = auto()
    CURRENTS_ONLY = auto()  # also an end whose breaker is open, for its VTs may be on the bus
    OPEN = auto()  # no record, and known to carry nothing
    TAP = auto()  # no record: a transformer with load, whose neutral may be earthed
    SOURCE = auto()  # no record: a network with generators


_STEP_OF = {Role.MEASURED: step.MEASURED, Role.CURRENTS_ONLY: step.CURRENTS_ONLY}


@dataclass(frozen=True)
class Stretch:
    """A part of a leg between series capacitors and cable ends. Distances run from the leg's `from_station`."""

    leg: Line
    start_km: float
    end_km: float

    def touches(self, other: "Stretch", km: float) -> bool:
        """Whether it begins or ends at a place on the other's leg."""
        if self.leg is other.leg:
            return km in (self.start_km, self.end_km)
        node = {0.0: other.leg.from_station, other.leg.length_km: other.leg.to_station}.get(km)
        return (node, 0.0) == (self.leg.from_station, self.start_km) or (node, self.leg.length_km) == (
            self.leg.to_station,
            self.end_km,
        )


@dataclass(frozen=True, eq=False)
class Prior:
    """The mean and standard deviation of each unknown. One whose deviation is zero is fixed."""

    mean: Floats
    sigma: Floats

    def copy(self) -> "Prior":
        return Prior(self.mean.copy(), self.sigma.copy())

    def set(self, first: int, sigma: float, mean: float = 0.0, count: int = 1) -> None:
        self.mean[first : first + count], self.sigma[first : first + count] = mean, sigma


def is_cable(section: Section) -> bool:
    """A cable's sheath carries the return current, so its X0 is not the threefold X1 of an overhead line."""
    return section.z0_ohm_per_km.imag < 1.3 * section.z1_ohm_per_km.imag


class ZoneModel:
    """`roles` and `coupled` follow `zone.terminals`. A terminal is `coupled` if it recorded the parallel circuit."""

    def __init__(
        self, zone: ProtectedZone, roles: Sequence[Role], coupled: Sequence[bool], nominal_hz: float, phase_v: float
    ) -> None:
        self.zone, self.roles, self.nominal_hz, self.phase_v = zone, tuple(roles), nominal_hz, phase_v
        self._coupled, self.coupled = coupled, any(coupled)
        self.measured = [index for index, role in enumerate(roles) if role is Role.MEASURED]
        self.reference = self.measured[0]  # the terminal whose clock and filter the others are held to
        self.has_unseen_infeed = Role.TAP in roles or Role.SOURCE in roles
        self._terminals = {(leg.name, station): index for index, (leg, station) in enumerate(zone.terminals)}
        sections = [(leg.name, index) for leg in zone.legs for index in range(len(leg.sections))]
        self.banks = [(leg, bank) for leg in zone.legs for bank in leg.capacitors]
        sizes = [at.RECORDED_TERMINAL if role in _STEP_OF else at.UNRECORDED_TERMINAL for role in roles]
        sizes += [at.SECTION] * len(sections) + [at.BANK] * len(self.banks)
        *starts, self.size = accumulate(sizes, initial=at.SHARED)
        self.terminal_blocks = starts[: len(roles)]
        self._section_blocks = dict(zip(sections, starts[len(roles) :], strict=False))
        self.bank_blocks = starts[len(roles) + len(sections) :]
        self.impedance_ohm = abs(sum(leg.z1_ohm for leg in zone.legs))
        self.z0_ohm = abs(sum(leg.z0_ohm for leg in zone.legs))
        self.susceptance_s = sum(
            2 * math.pi * nominal_hz * capacitances_f_per_km(section, nominal_hz)[0] * section.length_km
            for leg in zone.legs
            for section in leg.sections
        )

    @cached_property
    def wide(self) -> list[int]:
        """The unknowns of which so little is known beforehand that even a rough fit needs them."""
        found = [at.DISTANCE, at.RESISTANCE_ONE_PHASE, at.RESISTANCE_BETWEEN_PHASES, at.IMPEDANCE_SCALE, at.C1]
        found += self._of_terminals(
            (at.CLOCK, at.CVT_TUNED, at.CURRENT_GAIN, at.VOLTAGE_GAIN),
            (at.LOAD_G, at.LOAD_B, at.SOURCE_Y0, at.SOURCE_LOG_Y1, at.SOURCE_LOG_Y0),
        )
        return found + [block + offset for block in self.bank_blocks for offset in range(at.BANK)]

    @cached_property
    def curved(self) -> list[int]:
        """The unknowns that are logarithms or angles, so that one long linear step would overshoot."""
        recorded, unrecorded = (at.CLOCK, at.CURRENT_GAIN, at.VOLTAGE_GAIN), (at.SOURCE_LOG_Y1, at.SOURCE_LOG_Y0)
        return [at.IMPEDANCE_SCALE, *self._of_terminals(recorded, unrecorded)]

    def _of_terminals(self, recorded: tuple[int, ...], unrecorded: tuple[int, ...]) -> list[int]:
        blocks = zip(self.terminal_blocks, self.roles, strict=True)
        return [block + offset for block, role in blocks for offset in (recorded if role in _STEP_OF else unrecorded)]

    def current_gains(self, values: Floats) -> Floats:
        """By terminal, what its currents are multiplied by."""
        blocks = zip(self.terminal_blocks, self.roles, strict=True)
        return np.exp([values[block + at.CURRENT_GAIN] if role in _STEP_OF else 0.0 for block, role in blocks])

    def stretches(self) -> list[Stretch]:
        found = []
        for leg in self.zone.legs:
            marks = {0.0, leg.length_km, *(min(bank.distance_km, leg.length_km) for bank in leg.capacitors)}
            joints = zip(accumulate(each.length_km for each in leg.sections), pairwise(leg.sections), strict=False)
            marks |= {km for km, (one, other) in joints if is_cable(one) != is_cable(other)}
            found += [Stretch(leg, *ends) for ends in pairwise(sorted(marks))]
        return found

    def route(self, stretch: Stretch, near_km: float) -> Route:
        """The route to a fault in the section that holds `near_km`. That section is taken to go on past its ends."""
        leg, steps = stretch.leg, _Steps()
        inside_km = min(max(near_km, stretch.start_km + 1e-9), stretch.end_km - 1e-9)
        for end in (leg.from_station, leg.to_station):
            self._add_branch(steps, leg, end, inside_km)
        steps.add(step.JOIN)
        rows = 3 * (len(self.measured) - 1) + 6
        return Route(np.array(steps.steps), np.array(steps.constants), np.array(steps.asymmetry), rows)

    def _add_branch(self, steps: "_Steps", leg: Line, end: str, fault_km: float | None = None) -> None:
        """All that lies beyond one end of a leg, carried along that leg to the fault, or else to its other end."""
        terminal = self._terminals.get((leg.name, end))
        if terminal is not None:
            fed_round = self.roles[terminal] is Role.SOURCE and self.coupled and len(self.zone.legs) == 1
            kind = _STEP_OF.get(self.roles[terminal], step.UNRECORDED)
            steps.add(kind, self.terminal_blocks[terminal], 1 - terminal if fed_round else terminal)
        else:
            others = [
                each for each in self.zone.legs if each is not leg and end in (each.from_station, each.to_station)
            ]
            for count, other in enumerate(others):
                self._add_branch(steps, other, other.other_end(end))
                if count:
                    steps.add(step.JOIN)
        coupled = terminal if terminal is not None and self._coupled[terminal] else -1
        forward = end == leg.from_station
        for start_km, end_km, part in self._parts(leg)[:: 1 if forward else -1]:
            if isinstance(part, SeriesCapacitor):
                steps.add(step.BANK, self.bank_blocks[self.banks.index((leg, part))])
                continue
            holds_fault = fault_km is not None and start_km <= fault_km < end_km
            length = ((-start_km, 1) if forward else (end_km, -1)) if holds_fault else (end_km - start_km, 0)
            constants, asymmetry = self._constants(leg, leg.sections[part])
            steps.add(step.LINE, self._section_blocks[leg.name, part], coupled, (*length, *constants), asymmetry)
            if holds_fault:
                return

    def _parts(self, leg: Line) -> list[tuple[float, float, int | SeriesCapacitor]]:
        """A leg's banks and the pieces of its sections between them, in order, with where each starts and ends."""
        joints = list(accumulate((section.length_km for section in leg.sections), initial=0.0))
        banks = [(min(bank.distance_km, joints[-1]), bank) for bank in leg.capacitors]
        parts: list[tuple[float, float, int | SeriesCapacitor]] = [(km, km, bank) for km, bank in banks]
        for start_km, end_km in pairwise(sorted({*joints, *(km for km, _ in banks)})):
            parts.append((start_km, end_km, sum(joint <= start_km for joint in joints) - 1))
        return sorted(parts, key=lambda part: part[:2])

    def _constants(self, leg: Line, section: Section) -> tuple[tuple[complex, ...], Complexes]:
        omega = 2 * math.pi * self.nominal_hz
        z1, z0 = section.z1_ohm_per_km, section.z0_ohm_per_km
        y1, y0 = (1j * omega * farads for farads in capacitances_f_per_km(section, self.nominal_hz))
        earth = 0.0 if is_cable(section) else max(z0.real - z1.real, 1e-3)
        asymmetry = np.zeros((2, 3, 3), np.complex128)
        for index, matrix in enumerate((section.z_matrix_ohm_per_km, section.c_matrix_nf_per_km)):
            if matrix:
                whole = np.array(matrix) * (1, 1e-9j * omega)[index]
                own, mutual = whole.trace() / 3, (whole.sum() - whole.trace()) / 6
                asymmetry[index] = whole - mutual - (own - mutual) * np.eye(3)
        return (z1, z0, y1, y0, leg.coupling.z0m_ohm_per_km if leg.coupling else 0j, earth, leg.length_km), asymmetry

    def prior(self, budget: ErrorBudget, *, superimposed: bool) -> Prior:
        """What the grid file and its tolerances say. Not `superimposed`, the fit runs on total quantities."""
        prior = Prior(np.zeros(self.size), np.zeros(self.size))
        prior.set(at.DISTANCE, 10 * self.zone.length_km)
        prior.set(at.RESISTANCE_ONE_PHASE, 300.0, count=2)
        prior.set(at.ARC, 0.015 * self.phase_v, 0.01 * self.phase_v)
        prior.set(at.UNEQUAL_ARCS, 0.5, count=3)
        self._add_line(prior, budget)
        for index, ((leg, station), role) in enumerate(zip(self.zone.terminals, self.roles, strict=True)):
            block = self.terminal_blocks[index]
            siemens = sum(1 / each.reactance_ohm for each in leg.reactors if each.station == station)
            prior.set(block + at.REACTOR, 0.02 * siemens, siemens)
            if role in _STEP_OF:
                self._add_instruments(prior, block, role, budget, index == self.reference, superimposed)
            else:
                self.set_unrecorded(prior, block, role)
        for (_, bank), block in zip(self.banks, self.bank_blocks, strict=True):
            prior.set(block + at.BANK_X, 0.02 * bank.reactance_ohm, bank.reactance_ohm)
            prior.set(block + at.BANK_BYPASSED, 0.4, 0.35)
            prior.set(block + at.BANK_R, 0.15, 0.15)
        return prior

    def _add_line(self, prior: Prior, budget: ErrorBudget) -> None:
        sections = [section for leg in self.zone.legs for section in leg.sections]
        z1, z0, c = (
            each / 100 / COVERAGE for each in (budget.z1_percent, budget.z0_percent, budget.capacitance_percent)
        )
        if coupling := next((leg.coupling for leg in self.zone.legs if leg.coupling), None):
            c *= 2  # the capacitance between the circuits is not stated
            if self.coupled:
                prior.set(at.MUTUAL_Z0, 2 * z0)
            recorded = (coupled for coupled, role in zip(self._coupled, self.roles, strict=True) if role in _STEP_OF)
            if not all(recorded):  # the other circuit may carry as much residual current as this one, either way
                z0 = math.hypot(z0, 0.5 * abs(coupling.z0m_ohm_per_km / sections[0].z0_ohm_per_km))
        # Resistance is less sure than reactance, because it follows temperature.
        prior.sigma[at.R1 : at.C1] = 3 * z1, z1, 2 * z0, z0
        prior.set(at.C1, c if all(each.c1_nf_per_km for each in sections) else UNKNOWN_CAPACITANCE)
        prior.set(at.C0, c if all(each.c0_nf_per_km for each in sections) else UNKNOWN_CAPACITANCE)
        prior.set(at.EARTH_RETURN, 0.3, 0.6)
        if len({(each.z1_ohm_per_km, each.c1_nf_per_km) for each in sections}) > 1 or len(self.zone.legs) > 1:
            for block in self._section_blocks.values():
                prior.set(block + at.SECTION_Z, z1 / 2)
                prior.set(block + at.SECTION_C, c / 2)

    def _add_instruments(
        self, prior: Prior, block: int, role: Role, budget: ErrorBudget, is_reference: bool, superimposed: bool
    ) -> None:
        channels = 6 if role is Role.MEASURED else 3
        prior.set(block + at.RATIO, budget.ratio_percent / 100 / COVERAGE, count=channels)
        prior.set(block + at.ANGLE, math.radians(budget.angle_degrees) / COVERAGE, count=channels)
        prior.set(block + at.CT_DROOP, 0.001)
        if not is_reference:
            prior.set(
                block + at.CLOCK, 2 * math.pi * self.nominal_hz * math.sqrt(2) * budget.clock_us * 1e-6 / COVERAGE
            )
            prior.set(block + at.FILTER_EVEN, 0.003)
            prior.set(block + at.FILTER_ODD, 0.001)
        if role is Role.MEASURED:
            prior.set(block + at.CVT_TUNED, 0.4, 0.2)
            prior.set(block + at.CVT_SLOW, 0.03)
            if not superimposed:  # a CVT remembers what came before the excerpt
                prior.set(block + at.VOLTAGE_OFFSET, self.phase_v, count=3)
            elif not is_reference or len(self.measured) == 1:  # only the ends' difference matters
                prior.set(block + at.VOLTAGE_OFFSET, 0.015 * self.phase_v, count=3)
                prior.set(block + at.VOLTAGE_RAMP, 0.0003 * self.phase_v, count=3)

    def set_unrecorded(self, prior: Prior, block: int, role: Role) -> None:
        fault_level_s = _USUAL_FAULT_LEVEL_A / self.phase_v
        prior.set(block + at.LOAD_G, 0.0, count=at.UNRECORDED_TERMINAL - at.LOAD_G)
        prior.set(block + at.SOURCE_LOG_Y1, 0.0, _NO_SOURCE)
        prior.set(block + at.SOURCE_ANGLE1, 0.0, math.radians(84))
        prior.set(block + at.SOURCE_ANGLE0, 0.0, math.radians(84))
        if role is Role.OPEN:
            return
        prior.set(block + at.LOAD_G, fault_level_s / 5, count=2)
        prior.sigma[block + at.SOURCE_ANGLE0] = math.radians(5)
        if role is Role.TAP:
            prior.set(block + at.LOAD_SHARE, 0.3, 1.0)
            prior.set(block + at.SOURCE_Y1, fault_level_s / 200)
            prior.set(block + at.SOURCE_Y0, fault_level_s / 2)
        else:
            # On a tee it is as likely a weak end as a strong one.
            sigma, share = (1.1, 1.0) if len(self.zone.legs) == 1 else (1.8, 0.4)
            prior.set(block + at.SOURCE_LOG_Y1, sigma, math.log(share * fault_level_s))
            prior.set(block + at.SOURCE_LOG_Y0, 0.7)
            prior.sigma[block + at.SOURCE_ANGLE1] = math.radians(3.5)


class _Steps:
    def __init__(self) -> None:
        self.steps: list[tuple[int, int, int]] = []
        self.constants: list[tuple[complex, ...]] = []
        self.asymmetry: list[Complexes] = []

    def add(
        self,
        kind: int,
        block: int = 0,
        terminal: int = -1,
        constants: tuple[complex, ...] = (0j,) * 9,
        asymmetry: Complexes | None = None,
    ) -> None:
        self.steps.append((kind, block, terminal))
        self.constants.append(constants)
        self.asymmetry.append(np.zeros((2, 3, 3), np.complex128) if asymmetry is None else asymmetry)

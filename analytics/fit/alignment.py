"""Puts the records of a zone's terminals on one clock, as a set of explanations would have them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from analytics.arrays import Complexes, Floats
from analytics.estimate import ErrorBudget
from analytics.fit import unknowns as at
from analytics.fit.equations import Evidence, steady_states
from analytics.fit.explanations import Explanation
from analytics.fit.propagation import CHANNELS, carry_to_fault, with_earth_return
from analytics.fit.records import Signals, TerminalRecord, Wiring, signals_of
from analytics.fit.window import window_for
from analytics.fit.zone_model import Prior, Role, ZoneModel
from analytics.network import ProtectedZone
from analytics.waveform import NS_PER_S

_SAME_ONSET_CYCLES = 1.5  # a weak end may notice a resistive fault this much later than a strong one
_ALIGNED_BY_LOAD, _ALIGNED_BY_ONSET = 0.15, 0.6  # radians of the fundamental


@dataclass(frozen=True, eq=False)
class Aligned:
    """`free_clocks` are the terminals that were aligned by their onsets and the load flow, and not by their stamps."""

    model: ZoneModel
    terminals: list[Signals | None]
    superimposed: bool
    free_clocks: list[int]
    ahead: list[float]  # by terminal, the cycles that were taken off its stamps
    balance: Complexes  # [terminal, channel, row]: from pre-fault phasors to mismatches of about 1 where all is well

    def with_whole_clocks(self, values: Floats) -> Floats:
        """The fitted values, with each clock's offset from the reference terminal's counted from their own stamps."""
        values, model = values.copy(), self.model
        for index in (index for index, each in enumerate(self.terminals) if each):
            cycles = self.ahead[index] - self.ahead[model.reference]
            values[model.terminal_blocks[index] + at.CLOCK] += 2 * math.pi * cycles
        return values

    def _parts(self) -> Complexes:
        """Each terminal's part in the pre-fault mismatches."""
        return np.asarray(np.einsum("tc,tcr->tr", steady_states(self.terminals)[0], self.balance))

    @cached_property
    def mismatch(self) -> float:
        """How far the voltages disagree and the currents fail to cancel before the fault, with the line as stated."""
        return float(np.linalg.norm(self._parts().sum(axis=0))) * self.superimposed

    def mismatches(self, wirings: Sequence[tuple[int, Wiring]]) -> list[float]:
        """The same with each of some terminals rewired in turn."""
        parts, steady, found = self._parts(), steady_states(self.terminals)[0], []
        for index, (sources, signs) in wirings:
            own, rest = (
                (steady[index, list(sources)] * signs) @ self.balance[index, :6],
                parts.sum(axis=0) - parts[index],
            )
            if index in self.free_clocks or (self.free_clocks and len(parts) == 2):
                own = own * np.exp(1j * np.angle(-np.vdot(own, rest)))
            found.append(float(np.linalg.norm(own + rest)) * self.superimposed)
        return found

    def align_by_load(self, index: int) -> None:
        """Move one terminal by up to half a cycle, so that its pre-fault state best matches the others'."""
        parts = self._parts()
        product = -np.vdot(parts[index], parts.sum(axis=0) - parts[index])
        if (signals := self.terminals[index]) and abs(product) > 10:
            cycles = float(np.angle(product)) / (2 * math.pi * signals.frequency)
            self.terminals[index] = signals.delayed(-cycles)
            self.ahead[index] += cycles


@dataclass(frozen=True, eq=False)
class ZoneRecords:
    """`records` follows `zone.terminals`, with None for a terminal that has none."""

    zone: ProtectedZone
    records: Sequence[TerminalRecord | None]
    nominal_hz: float
    phase_v: float
    budget: ErrorBudget
    least_fault_a: float
    _signals: dict[tuple[int, int], Signals | None] = field(default_factory=dict)
    _models: dict[tuple[object, ...], tuple[ZoneModel, Complexes]] = field(default_factory=dict)

    def onsets_ns(self, free: Sequence[int] = ()) -> tuple[list[int], list[int]]:
        """Each terminal's onset on its own clock, and the terminals that do not share the first one's clock."""
        records = {index: each for index, each in enumerate(self.records) if each}
        trusted = [index for index, each in records.items() if each.synchronised and index not in free] or [
            min(records)
        ]
        reach_ns = _SAME_ONSET_CYCLES * NS_PER_S / self.nominal_hz
        shared = max(
            (
                [other for other in trusted if 0 <= records[other].onset_ns - records[one].onset_ns <= reach_ns]
                for one in trusted
            ),
            key=len,
        )
        first_ns = min(records[index].onset_ns for index in shared)
        onsets = [first_ns if index in shared or not each else each.onset_ns for index, each in enumerate(self.records)]
        return onsets, [index for index in records if index not in shared]

    def aligned(self, explanations: Sequence[Explanation] = ()) -> Aligned | None:
        """None if no terminal has usable voltages, or if an unrecorded end cannot be allowed for."""
        onsets_ns, free = self.onsets_ns([each.terminal for each in explanations if each.frees_clock])
        terminals = [self._signals_at(index, onset_ns) for index, onset_ns in enumerate(onsets_ns)]
        zone = self.zone
        for each in explanations:
            if (each.alter or each.wiring) and (signals := terminals[each.terminal]):
                signals = signals.rewired(each.wiring) if each.wiring else signals
                terminals[each.terminal] = each.alter(signals) if each.alter else signals
            zone = each.rebuild(zone) if each.rebuild else zone
        recorded = [each for each in terminals if each]
        if not any(each.has_voltages for each in recorded):
            return None
        dead = not any(each.loaded.any() for each in recorded)
        superimposed = not dead and not any(each.closing for each in recorded)
        if len(recorded) > 1:
            absent = Role.TAP
        elif dead or superimposed:
            absent = Role.OPEN if dead else Role.SOURCE
        else:
            return None
        roles = tuple(
            absent if not each else Role.MEASURED if each.has_voltages else Role.CURRENTS_ONLY for each in terminals
        )
        model, balance = self._model(zone, roles, terminals)
        ahead = [(each - onsets_ns[model.reference]) * self.nominal_hz / NS_PER_S for each in onsets_ns]
        aligned = Aligned(model, terminals, superimposed, [index for index in free if terminals[index]], ahead, balance)
        for index in aligned.free_clocks * min(len(aligned.free_clocks), 2) if superimposed else ():
            aligned.align_by_load(index)
        return aligned

    def evidence(self, aligned: Aligned) -> Evidence | None:
        window = window_for([each for each in aligned.terminals if each], all_seen=not aligned.model.has_unseen_infeed)
        if window is None:
            return None
        return Evidence(aligned.model, aligned.terminals, window, aligned.superimposed, self.least_fault_a)

    def prior(self, aligned: Aligned, explanations: Sequence[Explanation]) -> Prior:
        model = aligned.model
        prior = model.prior(self.budget, superimposed=aligned.superimposed)
        for each in explanations:
            if each.loosen:
                each.loosen(model, prior)
        # The model holds the reference terminal's clock still. If that is the free one, all the others move instead.
        recorded = [index for index, each in enumerate(aligned.terminals) if each and index != model.reference]
        for index in recorded if model.reference in aligned.free_clocks else aligned.free_clocks:
            sigma = _ALIGNED_BY_LOAD if aligned.superimposed else _ALIGNED_BY_ONSET
            prior.set(model.terminal_blocks[index] + at.CLOCK, sigma)
        return prior

    def _signals_at(self, index: int, onset_ns: int) -> Signals | None:
        if (index, onset_ns) not in self._signals:
            measured_hz = [each.frequency_hz for each in self.records if each and each.frequency_hz]
            frequency_hz = float(np.median(measured_hz)) if measured_hz else self.nominal_hz
            record = self.records[index]
            self._signals[index, onset_ns] = (
                signals_of(record, onset_ns, self.nominal_hz, frequency_hz) if record else None
            )
        return self._signals[index, onset_ns]

    def _model(
        self, zone: ProtectedZone, roles: tuple[Role, ...], terminals: Sequence[Signals | None]
    ) -> tuple[ZoneModel, Complexes]:
        key = (roles, *(leg.capacitors for leg in zone.legs))
        if key not in self._models:
            coupled = [bool(each and each.parallel is not None) for each in self.records]
            model = ZoneModel(zone, roles, coupled, self.nominal_hz, self.phase_v)
            self._models[key] = model, _balance(model, model.prior(self.budget, superimposed=True).mean, terminals)
        return self._models[key]


def _balance(model: ZoneModel, values: Floats, terminals: Sequence[Signals | None]) -> Complexes:
    stretch, count = model.stretches()[0], len(terminals) * CHANNELS
    values[at.DISTANCE] = (stretch.start_km + stretch.end_km) / 2
    frequencies = with_earth_return(np.full(count, 1j * next(each.frequency for each in terminals if each)))
    units = np.eye(count, dtype=np.complex128).reshape(count, -1, CHANNELS)
    rows = carry_to_fault(model.route(stretch, values[at.DISTANCE]), values, frequencies, units, np.zeros(3), True)
    load_a, charging_a = np.abs(steady_states(terminals)[0, :, :3]).max(), model.susceptance_s * model.phase_v
    usual_a = (0.03 if all(terminals) else 1.0) * load_a + 0.3 * charging_a + 5
    scaled = np.hstack([rows[:, :-6] / (0.03 * model.phase_v), rows[:, -6:-3] / usual_a])
    return scaled.reshape(len(terminals), CHANNELS, -1)

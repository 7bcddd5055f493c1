"""The nodal solution of a circuit: its steady state as phasors, and its steps in time."""

from cmath import exp
from typing import NamedTuple

import numpy as np

from analytics.arrays import Bools, Complexes, Floats, Int64s
from analytics.kernels import inline_kernel, kernel
from analytics.simulation.circuit import Circuit
from analytics.simulation.elements import TO_PHASES
from analytics.simulation.inverter import SENSE, follow, norton_a, steady_state

_LEAK_S = 1e-12  # keeps a bus that has nothing connected solvable
_EXTINCT_A = 0.5  # an arc cannot carry less, even if its current never crosses zero
_ARC_OHM = 20.0  # near a current zero. The arc's voltage follows a step late, and would chatter if it were steeper
_LOAD_FLOW_ROUNDS = 60


class _Elements(NamedTuple):
    """The fixed part of a circuit and its memory. Cell `k` lies between lumps `k` and `k + 1`."""

    branch_ends: Int64s  # [branch, (near, far)]
    branches: Floats  # [branch, (gain, pole, feed, history)]
    varistors: Int64s  # [varistor], the first of its capacitor's three branches
    varistor_limits: Floats  # [varistor], the history at the protective level
    ladders: Int64s  # [ladder, (near, far, first lump, last lump)]
    surge_ohm: Floats  # [ladder]
    lumps: Floats  # [lump, (conductance with its cells, pole, feed, history)]
    delays: Int64s  # [cell], whole steps
    fractions: Floats  # [cell]
    waves: Floats  # [step modulo a power of two, lump, (leaving forwards, leaving backwards)]
    sources: Complexes  # [unknown], Norton currents


class _Controls(NamedTuple):
    """What acts on the last step's result."""

    arcs_v: Floats  # [switch]
    inverter_unknowns: Int64s  # [inverter], the alpha voltage of its bus
    inverter_settings: Floats  # [inverter, setting]
    inverter_states: Complexes  # [inverter, state]


class _Topology(NamedTuple):
    """What changes when a switch moves. Lines decouple the stations, so the inverse matrix is kept sparse."""

    row_starts: Int64s
    columns: Int64s
    inverse: Floats
    switch_ends: Int64s  # [switch, (near, far)], as first unknowns
    conductances: Floats  # [switch, pole, mode]


class Solver:
    """Steps a circuit on from its own discrete steady state, so that there is no start-up transient."""

    def __init__(self, circuit: Circuit, angle: float, first_step: int) -> None:
        """The sources turn by `angle` radians a step."""
        self._circuit, self._angle = circuit, angle
        size = 3 * circuit.nodes
        sources = np.zeros(size, complex)
        for unknown, emf_v, admittance in circuit.sources:
            sources[unknown] += emf_v * admittance.response(exp(1j * angle))
        self._fixed, admittances, chains = self._matrices()
        self.steady_volts, states = self._load_flow(admittances + circuit.switch_matrix(), sources)  # peak, at step 0
        self._controls = _Controls(
            np.array([switch.arc_v for switch in circuit.switches], float),
            np.array([alpha for alpha, _ in circuit.inverters], np.int64),
            np.array([settings for _, settings in circuit.inverters], float, ndmin=2),
            np.array(states, complex, ndmin=2),
        )
        self._elements = self._charged(self.steady_volts * exp(1j * angle * first_step), chains, sources, first_step)
        self.parting = np.zeros(3 * len(circuit.switches), np.bool_)  # poles that wait for a current zero
        self._last_amperes = np.zeros(len(self.parting))
        self.refactor()

    def refactor(self) -> None:
        """Take up the present state of the switches."""
        inverse = np.zeros_like(self._fixed)
        inverse[3:, 3:] = np.linalg.inv((self._fixed + self._circuit.switch_matrix())[3:, 3:])
        rows, columns = np.nonzero(inverse)
        self._topology = _Topology(
            np.searchsorted(rows, np.arange(len(inverse) + 1)),
            np.ascontiguousarray(columns),
            inverse[rows, columns],
            np.array([(3 * switch.near, 3 * switch.far) for switch in self._circuit.switches]),
            np.array([switch.conductance() for switch in self._circuit.switches]),
        )

    def run(self, step: int, volts: Floats, amperes: Floats) -> tuple[int, list[int]]:
        """Fill rows of modal voltages and pole currents from `step` on, up to the current zero of a parting pole.

        Returns the number of rows filled, and the poles that have interrupted.
        """
        waiting = self.parting.copy()
        parts = self._elements, self._controls, self._topology
        count = _run(*parts, self._angle, step, self.parting, self._last_amperes, volts, amperes)
        return count, np.flatnonzero(waiting & ~self.parting).tolist()

    def _load_flow(self, admittances: Complexes, sources: Complexes) -> tuple[Complexes, list[Complexes]]:
        """The voltages, and the states of the inverters, whose currents follow them."""
        inverters = self._circuit.inverters
        fed = np.zeros((len(sources), 1 + len(inverters)), complex)
        fed[:, 0] = sources
        for column, (alpha, settings) in enumerate(inverters, start=1):
            fed[alpha : alpha + 2, column] = 1, -1j * settings[SENSE]
        responses = np.zeros_like(fed)
        responses[3:] = np.linalg.solve(admittances[3:, 3:], fed[3:])
        volts = responses[:, 0]
        for _ in range(_LOAD_FLOW_ROUNDS if inverters else 1):
            states = [steady_state(settings, volts[alpha]) for alpha, settings in inverters]
            amperes = [norton_a(settings, state) for (_, settings), state in zip(inverters, states, strict=True)]
            volts = responses @ np.array([1, *amperes])
        return volts, states

    def _matrices(self) -> tuple[Floats, Complexes, list[tuple[complex, complex]]]:
        """The nodal matrices for a step and for phasors, and each ladder's own and mutual admittance at its start."""
        turn = exp(1j * self._angle)
        fixed = _LEAK_S * np.eye(3 * self._circuit.nodes)
        for unknowns, siemens in self._circuit.resistors:
            fixed[np.ix_(unknowns, unknowns)] += siemens
        phasor = fixed.astype(complex)
        for near, far, branch in self._circuit.branches:
            for matrix, value in ((fixed, branch.gain), (phasor, branch.response(turn))):
                for here, there in ((near, far), (far, near)):
                    matrix[here, here] += value
                    matrix[here, there] -= value
        chains = []
        for near, far, ladder in self._circuit.ladders:
            fixed[near, near] += 1 / (ladder.surge_ohm + ladder.lumps[0].gain)
            fixed[far, far] += 1 / (ladder.surge_ohm + ladder.lumps[-1].gain)
            a, _, _ = ladder.walk(1, 0, self._angle)
            b, d, _ = ladder.walk(0, 1, self._angle)
            phasor[near, near] -= a / b
            phasor[far, far] -= d / b
            phasor[near, far] += 1 / b
            phasor[far, near] += 1 / b
            chains.append((-a / b, 1 / b))
        return fixed, phasor, chains

    def _charged(
        self, volts: Complexes, chains: list[tuple[complex, complex]], sources: Complexes, step: int
    ) -> _Elements:
        """The elements with the memory that they have just before `step`, at which the phasors are `volts`."""
        turn = exp(1j * self._angle)
        branches = [
            (*branch, (branch.feed / (turn - branch.pole) * (volts[near] - volts[far])).real)
            for near, far, branch in self._circuit.branches
        ]
        ladders: list[tuple[int, int, int, int]] = []
        lumps: list[tuple[float, float, float, float]] = []
        delays: list[float] = []
        leaving = []
        for (near, far, ladder), (own, mutual) in zip(self._circuit.ladders, chains, strict=True):
            ladders.append((near, far, len(lumps), len(lumps) + len(ladder.delays)))
            delays += [*ladder.delays, 1.0]
            amperes = complex(own * volts[near] + mutual * volts[far])
            _, _, states = ladder.walk(complex(volts[near]), amperes, self._angle)
            for index, (lump, (amperes, *waves)) in enumerate(zip(ladder.lumps, states, strict=True)):
                cells = 2 if 0 < index < len(ladder.delays) else 1
                history = (lump.feed / (turn - lump.pole) * amperes).real
                lumps.append((1 / (cells * ladder.surge_ohm + lump.gain), lump.pole, lump.feed, history))
                leaving.append(waves)
        depth = 1 << (int(max(delays, default=1)) + 1).bit_length()
        ages = (step - 1 - np.arange(depth)) % depth + 1
        ring = np.exp(-1j * self._angle * ages)[:, None, None] * np.array(leaving, complex).reshape(-1, 2)
        return _Elements(
            np.array([branch[:2] for branch in self._circuit.branches], np.int64).reshape(-1, 2),
            np.array(branches, float).reshape(-1, 4),
            np.array([first for first, _ in self._circuit.varistors], np.int64),
            np.array([branches[first][0] * peak_v for first, peak_v in self._circuit.varistors], float),
            np.array(ladders, np.int64).reshape(-1, 4),
            np.array([ladder.surge_ohm for _, _, ladder in self._circuit.ladders], float),
            np.array(lumps, float).reshape(-1, 4),
            np.array(delays).astype(np.int64),
            np.array(delays, float) % 1,
            np.ascontiguousarray(ring.real),
            sources,
        )


@inline_kernel
def _arriving(waves: Floats, sent: int, fraction: float, lump: int, direction: int) -> float:
    """The wave that left `lump` at `fraction` of a step before step `sent`."""
    mask = len(waves) - 1
    return float(
        (1 - fraction) * waves[sent & mask, lump, direction] + fraction * waves[(sent - 1) & mask, lump, direction]
    )


@inline_kernel
def _clamp(branches: Floats, first: int, limit: float) -> None:
    """A varistor: it takes the charge by which each phase of a capacitor exceeds the protective level."""
    for phase in range(3):
        history = 0.0
        for mode in range(3):
            history += TO_PHASES[phase, mode] * branches[first + mode, 3]
        excess = history - min(max(history, -limit), limit)
        for mode in range(3):
            branches[first + mode, 3] -= TO_PHASES[phase, mode] * excess


@inline_kernel
def _burn(arc_v: float, last_amperes: Floats, conductance: Floats, held_back: Floats) -> None:
    """The current that the arc's voltage takes from each pole of a switch."""
    held_back[:] = 0.0
    for phase in range(3):
        drop_v = min(max(_ARC_OHM * last_amperes[phase], -arc_v), arc_v)
        for pole in range(3):
            for mode in range(3):
                held_back[pole] += conductance[pole, mode] * TO_PHASES[phase, mode] * drop_v


@kernel
def _run(
    elements: _Elements,
    controls: _Controls,
    topology: _Topology,
    angle: float,
    first_step: int,
    parting: Bools,
    last_amperes: Floats,
    volts: Floats,
    amperes: Floats,
) -> int:
    """Dommel's method: history currents in, one product with the inverse matrix, histories out."""
    branch_ends, branches, varistors, limits, ladders, surge_ohm, lumps, delays, fractions, waves, sources = elements
    row_starts, columns, inverse, switch_ends, conductances = topology
    arcs_v, inverters, settings, states = controls
    held_back = np.zeros(len(parting))
    injected = np.empty(len(sources))
    incident = np.empty((len(ladders), 2))
    for row in range(len(volts)):
        step = first_step + row
        slot = step & (len(waves) - 1)
        cosine, sine = np.cos(angle * step), np.sin(angle * step)
        for unknown in range(len(sources)):
            injected[unknown] = sources[unknown].real * cosine - sources[unknown].imag * sine
        for inverter in range(len(inverters)):
            fed = norton_a(settings[inverter], states[inverter]) * complex(cosine, sine)
            injected[inverters[inverter]] += fed.real
            injected[inverters[inverter] + 1] += settings[inverter, SENSE] * fed.imag
        for switch in range(len(arcs_v)):
            if arcs_v[switch]:
                poles = slice(3 * switch, 3 * switch + 3)
                _burn(arcs_v[switch], last_amperes[poles], conductances[switch], held_back[poles])
                for phase in range(3):
                    for mode in range(3):
                        injected[switch_ends[switch, 0] + mode] += (
                            TO_PHASES[phase, mode] * held_back[3 * switch + phase]
                        )
        for branch in range(len(branches)):
            injected[branch_ends[branch, 0]] -= branches[branch, 3]
            injected[branch_ends[branch, 1]] += branches[branch, 3]
        for ladder in range(len(ladders)):
            first, last = ladders[ladder, 2], ladders[ladder, 3]
            incident[ladder, 0] = _arriving(waves, step - delays[first], fractions[first], first + 1, 1)
            incident[ladder, 1] = _arriving(waves, step - delays[last - 1], fractions[last - 1], last - 1, 0)
            injected[ladders[ladder, 0]] += (2 * incident[ladder, 0] + lumps[first, 3]) * lumps[first, 0]
            injected[ladders[ladder, 1]] += (2 * incident[ladder, 1] - lumps[last, 3]) * lumps[last, 0]
            for lump in range(first + 1, last):
                forward = waves[(step - delays[lump - 1]) & (len(waves) - 1), lump - 1, 0]
                backward = _arriving(waves, step - delays[lump], fractions[lump], lump + 1, 1)
                current = (2 * (forward - backward) - lumps[lump, 3]) * lumps[lump, 0]
                lumps[lump, 3] = lumps[lump, 1] * lumps[lump, 3] + lumps[lump, 2] * current
                waves[slot, lump, 0] = backward + surge_ohm[ladder] * current
                waves[slot, lump, 1] = forward - surge_ohm[ladder] * current

        for unknown in range(len(sources)):
            total = 0.0
            for entry in range(row_starts[unknown], row_starts[unknown + 1]):
                total += inverse[np.uint64(entry)] * injected[np.uint64(columns[np.uint64(entry)])]
            volts[row, unknown] = total

        for branch in range(len(branches)):
            across = volts[row, branch_ends[branch, 0]] - volts[row, branch_ends[branch, 1]]
            branches[branch, 3] = branches[branch, 1] * branches[branch, 3] + branches[branch, 2] * across
        for inverter in range(len(inverters)):
            alpha = inverters[inverter]
            follow(
                settings[inverter], states[inverter], volts[row, alpha], volts[row, alpha + 1], complex(cosine, sine)
            )
        for varistor in range(len(varistors)):
            _clamp(branches, varistors[varistor], limits[varistor])
        for ladder in range(len(ladders)):
            for end in range(2):
                lump, sign = ladders[ladder, 2 + end], 1 - 2 * end
                driving = volts[row, ladders[ladder, end]] - 2 * incident[ladder, end]
                current = (sign * driving - lumps[lump, 3]) * lumps[lump, 0]
                lumps[lump, 3] = lumps[lump, 1] * lumps[lump, 3] + lumps[lump, 2] * current
                waves[slot, lump, end] = incident[ladder, end] + sign * surge_ohm[ladder] * current

        interrupted = False
        for pole in range(len(parting)):
            switch = pole // 3
            current = -held_back[pole]
            for mode in range(3):
                across = volts[row, switch_ends[switch, 0] + mode] - volts[row, switch_ends[switch, 1] + mode]
                current += conductances[switch, pole - 3 * switch, mode] * across
            amperes[row, pole] = current
            # Opening just before the zero, not just after it, chops no current in the source's inductance.
            before = last_amperes[pole]
            if parting[pole] and (
                current * (2 * current - before) <= 0 or current * before < 0 or abs(current) < _EXTINCT_A
            ):
                parting[pole] = False
                interrupted = True
            last_amperes[pole] = current
        if interrupted:
            return row + 1
    return len(volts)

"""A simulated distance relay: full-cycle DFT with a mimic filter, memory-polarised mho zones, and timers."""

from dataclasses import dataclass
from math import exp, pi, sqrt

import numpy as np

from analytics.arrays import Bools, Complexes, Floats, Int64s
from analytics.network import Line, Network
from analytics.waveform import Edge, Trace, Waveform
from gateway.config.relay import RelayConfig

_ROTATION = np.exp(-2j * pi / 3 * np.arange(3))[:, None]  # a positive-sequence set
_NEXT_PHASE = [1, 2, 0]
_PASSES_A_CYCLE = 16
_SECURITY_PASSES = 4  # in a row, to pick up or to drop off
_MEMORY_S = 0.06
_LEAST_MEMORY_PU = 1e-3
_LEAST_CURRENT_A = 150.0
_LEAST_RESIDUAL = 0.1  # of the largest phase current
_SHORTEST_TRIP_NS = 100_000_000


@dataclass
class _Zone:
    reach_ohm: complex
    delay_ns: int
    started_ns: int | None = None
    contrary_passes: int = 0


class DistanceRelay:
    """Gives the signals `zoneN_start`, `zoneN_operate` and `trip`, timed by the clock of its samples."""

    def __init__(self, settings: RelayConfig, network: Network, line: Line, rate_hz: float) -> None:
        self._zones = [
            _Zone(line.z1_ohm * zone.reach_percent / 100, round(zone.delay_ms * 1e6)) for zone in settings.zones
        ]
        self._k0 = (line.z0_ohm / line.z1_ohm - 1) / 3
        self._least_memory_v = _LEAST_MEMORY_PU * network.phase_voltage_v
        self._angle = 2 * pi * network.frequency_hz / rate_hz
        self._window = round(rate_hz / network.frequency_hz)
        self._stride = max(self._window // _PASSES_A_CYCLE, 1)
        self._fading = exp(-self._stride / rate_hz / _MEMORY_S)
        self._offset_decay = exp(-self._angle * line.z1_ohm.real / line.z1_ohm.imag)
        self._recent: Floats = np.empty((6, 0))
        self._count = 0
        self._memory_v: complex | None = None
        names = [f"zone{n}_{stage}" for n in range(1, len(self._zones) + 1) for stage in ("start", "operate")]
        self._edges: dict[str, list[Edge]] = {name: [] for name in (*names, "trip")}

    def feed(self, waveform: Waveform) -> list[int]:
        """Take the next samples. Returns the times at which the relay tripped during them."""
        samples = np.concatenate([self._recent, waveform.samples], axis=1)
        numbers = self._count - self._recent.shape[1] + np.arange(samples.shape[1])
        passes = np.flatnonzero(numbers % self._stride == 0)
        passes = passes[passes >= self._window]
        positions = (passes - self._recent.shape[1]).tolist()
        self._recent, self._count = samples[:, -self._window :], self._count + len(waveform)
        if not positions:
            return []
        known = len(self._edges["trip"])
        inside = self._inside(self._phasors(samples, numbers)[:, passes - self._window])
        for position, zones in zip(positions, inside.T.tolist(), strict=True):
            self._pass(waveform.time_ns(position), zones)
        return [edge.time_ns for edge in self._edges["trip"][known:] if edge.value]

    def traces(self) -> dict[str, Trace]:
        return {name: Trace(name, False, tuple(edges)) for name, edges in self._edges.items()}

    def _phasors(self, samples: Floats, numbers: Int64s) -> Complexes:
        """RMS phasors of the windows that end at each sample from `_window` on."""
        signals = samples[:, 1:].astype(complex)
        signals[:3] -= self._offset_decay * samples[:3, :-1]
        signals[:3] /= 1 - self._offset_decay * np.exp(-1j * self._angle)
        sums = np.zeros(samples.shape, complex)
        np.cumsum(signals * np.exp(-1j * self._angle * numbers[1:]), axis=1, out=sums[:, 1:])
        return np.asarray((sums[:, self._window :] - sums[:, : -self._window]) * sqrt(2) / self._window)

    def _inside(self, phasors: Complexes) -> Bools:
        """For each zone and pass, whether one of the six loops is inside."""
        amperes, volts = phasors[:3], phasors[3:]
        memories = []
        for positive_v in (volts / _ROTATION).mean(axis=0).tolist():
            held_v = positive_v if self._memory_v is None else self._memory_v
            self._memory_v = self._fading * held_v + (1 - self._fading) * positive_v
            memories.append(self._memory_v)
        polarising = _ROTATION * np.array(memories)

        residual = amperes.sum(axis=0)
        negative = (amperes * _ROTATION).mean(axis=0) / _ROTATION
        # Only the ground loop whose negative sequence is in phase with the residual may act: with two phases to
        # ground, that of the leading phase would overreach.
        selected = np.abs(np.angle(negative * residual.conj())) < pi / 3
        selected &= np.abs(residual) > _LEAST_RESIDUAL * np.abs(amperes).max(axis=0)
        loaded = np.abs(amperes) > _LEAST_CURRENT_A
        enabled = np.concatenate([selected & loaded, loaded & loaded[_NEXT_PHASE]])
        enabled &= np.abs(polarising[0]) > self._least_memory_v

        loop_a = np.concatenate([amperes + self._k0 * residual, amperes - amperes[_NEXT_PHASE]])
        loop_v = np.concatenate([volts, volts - volts[_NEXT_PHASE]])
        loop_polarising = np.concatenate([polarising, polarising - polarising[_NEXT_PHASE]])
        reaches = np.array([zone.reach_ohm for zone in self._zones]).reshape(-1, 1, 1)
        return np.asarray((enabled & (((reaches * loop_a - loop_v) * loop_polarising.conj()).real > 0)).any(axis=1))

    def _pass(self, time_ns: int, inside: list[bool]) -> None:
        operating = False
        for number, (zone, seen) in enumerate(zip(self._zones, inside, strict=True), start=1):
            if not seen and zone.started_ns is None:
                zone.contrary_passes = 0
                continue
            zone.contrary_passes = 0 if seen and zone.started_ns is not None else zone.contrary_passes + 1
            if zone.contrary_passes >= _SECURITY_PASSES:
                zone.started_ns, zone.contrary_passes = time_ns if seen else None, 0
            due = zone.started_ns is not None and time_ns - zone.started_ns >= zone.delay_ns
            self._set(f"zone{number}_start", time_ns, zone.started_ns is not None)
            self._set(f"zone{number}_operate", time_ns, due)
            operating |= due
        trips = self._edges["trip"]
        if operating or (trips and time_ns - trips[-1].time_ns >= _SHORTEST_TRIP_NS):
            self._set("trip", time_ns, operating)

    def _set(self, name: str, time_ns: int, value: bool) -> None:
        edges = self._edges[name]
        if value != bool(edges and edges[-1].value):
            edges.append(Edge(time_ns, value))

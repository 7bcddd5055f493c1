"""The process bus of a busy station, made fast enough to measure a gateway with.

One second of load and one fault with its trip and reclosing are simulated once, and each bay's stream is spliced from
those.
"""

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from analytics.arrays import Bytes
from analytics.fault_types import FaultType
from analytics.simulation import Fault, Instruments, Scenario
from analytics.waveform import NS_PER_S, Trace, Waveform
from gateway.bus.frames import ETHERTYPE_GOOSE, ETHERTYPE_SV, FrameBlock
from gateway.config.grid import Grid
from gateway.testset.bench import run_bench
from gateway.testset.devices.ethernet import Frame
from gateway.testset.devices.goose_publisher import goose_frames
from gateway.testset.devices.merging_unit import sv_frames

STATION = "Busy"
RATE_HZ, NOMINAL_HZ = 4800, 60
FAULT_KM = 50.0
_CYCLE = RATE_HZ // NOMINAL_HZ
_LEAD_CYCLES = 6  # of the simulated stretch, before the fault
_FAULT_SAMPLES = 2 * RATE_HZ
_HEADER_BYTES, _DATA_BYTES, _COUNT_BEFORE_DATA = 18, 64, 13
_LATENCY_NS = 400_000


def busy_grid(bays: int) -> Grid:
    """Each bay has a line of its own, to a station without a gateway, and every analytic has what it needs."""
    constants = {
        "length_km": 150,
        "z1_ohm_per_km": {"r": 0.028, "x": 0.366},
        "z0_ohm_per_km": {"r": 0.21, "x": 1.18},
        "c1_nf_per_km": 11.7,
        "c0_nf_per_km": 7.6,
    }
    signals = {"zone1_start": 0, "zone2_start": 2, "zone2_operate": 4, "trip": 6, "breaker_closed": 8}
    each_bay = [
        {
            "name": f"B{n:04}",
            "line": f"L{n:04}",
            "sampled_values": [{"sv_id": f"MU{n:04}", "app_id": 0x4000 + n}],
            "goose": [{"gocb_ref": f"P{n:04}PROT/LLN0$GO$gcbTrip", "app_id": 1 + n, "signals": signals}],
            "relay": {"zones": [{"reach_percent": 80}, {"reach_percent": 125, "delay_ms": 300}]},
        }
        for n in range(bays)
    ]
    lines = [{"name": f"L{n:04}", "from": STATION, "to": f"Far{n:04}"} | constants for n in range(bays)]
    stations = [{"name": STATION, "bays": each_bay}]
    return Grid.model_validate({"frequency_hz": NOMINAL_HZ, "voltage_kv": 400, "lines": lines, "stations": stations})


class _Pattern(NamedTuple):
    waveform: Waveform
    data_sets: Bytes  # a second of load, then the fault's stretch
    traces: dict[str, Trace]
    epoch_ns: int


@cache
def _pattern() -> _Pattern:
    grid = busy_grid(1)
    bay, fault = grid.stations[0].bays[0], Fault(FaultType.AG, "L0000", FAULT_KM, 5, 1 + _LEAD_CYCLES / NOMINAL_HZ)
    scenario = Scenario((fault,), start_s=-0.05, duration_s=3.1, step_ns=50_000)
    run = run_bench(grid, scenario, Instruments(noise_a=2, noise_v=200))
    whole = run.waveforms[bay.name]
    first = round(whole.position(scenario.epoch_ns))
    waveform = replace(whole, start_ns=scenario.epoch_ns, samples=whole.samples[:, first : first + 3 * RATE_HZ])
    data = b"".join(frame.data[-_DATA_BYTES:] for frame in sv_frames(bay.sampled_values[0], waveform))
    data_sets = np.frombuffer(data, np.uint8).reshape(-1, _DATA_BYTES)
    return _Pattern(waveform, data_sets, dict(run.traces[bay.name]), scenario.epoch_ns)


class Load:
    """`faults_s` gives the times of a bay's faults after `start_s`, a UTC second. They must be over 2 s apart."""

    def __init__(self, bays: int, start_s: int, seconds: float, faults_s: Callable[[int], Sequence[float]]) -> None:
        self.grid, self._start_ns, self.samples = busy_grid(bays), start_s * NS_PER_S, round(seconds * RATE_HZ)
        configs, pattern = self.grid.stations[0].bays, _pattern()
        one = replace(pattern.waveform, samples=pattern.waveform.samples[:, :1])
        headers = [next(sv_frames(bay.sampled_values[0], one)).data for bay in configs]
        self._headers = np.frombuffer(b"".join(headers), np.uint8).reshape(bays, -1)
        self._splices = [
            [(round(at_s * NOMINAL_HZ) - _LEAD_CYCLES) * _CYCLE for at_s in faults_s(n)] for n in range(bays)
        ]
        self._waiting = sorted(((at, n) for n in range(bays) for at in self._splices[n]), reverse=True)
        self._playing: list[tuple[int, int]] = []
        self._goose = heapq.merge(*map(self._goose_of, range(bays)))
        self._next_goose = next(self._goose, None)

    def time_ns(self, sample: int) -> int:
        return self._start_ns + sample * NS_PER_S // RATE_HZ

    def inceptions_ns(self, bay: int) -> list[int]:
        return [self.time_ns(at + _LEAD_CYCLES * _CYCLE) for at in self._splices[bay]]

    def _goose_of(self, bay: int) -> Iterator[Frame]:
        block, pattern = self.grid.stations[0].bays[bay].goose[0], _pattern()
        shifts_ns = [self.time_ns(at) - NS_PER_S - pattern.epoch_ns for at in self._splices[bay]]
        members = {}
        for name, position in block.signals.items():
            trace = pattern.traces[name]
            edges = tuple(replace(edge, time_ns=edge.time_ns + shift) for shift in shifts_ns for edge in trace.edges)
            members[position] = replace(trace, edges=edges)
        return goose_frames(block, members, self._start_ns + bay * 100_000, self.time_ns(self.samples))

    def frames(self, first: int, stop: int) -> tuple[Bytes, list[Frame]]:
        """Sampled Values as [sample, bay, byte], and the GOOSE frames among them. Ask for stretches in order."""
        numbers, data_sets = np.arange(first, stop), _pattern().data_sets
        frames = np.empty((len(numbers), *self._headers.shape), np.uint8)
        frames[:] = self._headers
        count_at = -_DATA_BYTES - _COUNT_BEFORE_DATA
        frames[:, :, count_at : count_at + 2] = (numbers % RATE_HZ).astype(">u2").view(np.uint8).reshape(-1, 1, 2)
        frames[:, :, -_DATA_BYTES:] = data_sets[numbers % RATE_HZ, None]
        while self._waiting and self._waiting[-1][0] < stop:
            self._playing.append(self._waiting.pop())
        self._playing = [(at, bay) for at, bay in self._playing if at + _FAULT_SAMPLES > first]
        for at, bay in self._playing:
            low, high = max(at, first), min(at + _FAULT_SAMPLES, stop)
            frames[low - first : high - first, bay, -_DATA_BYTES:] = data_sets[RATE_HZ + low - at : RATE_HZ + high - at]
        goose = []
        while self._next_goose and self._next_goose.arrival_ns < self.time_ns(stop):
            goose.append(self._next_goose)
            self._next_goose = next(self._goose, None)
        return frames, goose

    def blocks(self, samples_a_block: int) -> Iterator[FrameBlock]:
        """The whole load, as a capture ring would hand it over."""
        for first in range(0, self.samples, samples_a_block):
            frames, goose = self.frames(first, min(first + samples_a_block, self.samples))
            samples, bays, size = frames.shape
            times_ns = np.repeat(self._start_ns + (first + np.arange(samples)) * NS_PER_S // RATE_HZ, bays)
            places = times_ns.searchsorted([frame.arrival_ns for frame in goose])
            sizes = np.array([len(frame.data) for frame in goose], np.int64)
            starts = np.insert(np.arange(samples * bays) * size, places, frames.size + np.cumsum(sizes) - sizes)
            tail = np.frombuffer(b"".join(frame.data for frame in goose), np.uint8)
            yield FrameBlock(
                np.concatenate([frames.ravel(), tail]) if goose else frames.ravel(),
                starts + _HEADER_BYTES,
                np.insert(np.full(samples * bays, size, np.int32), places, sizes) - _HEADER_BYTES,
                np.insert(np.full(samples * bays, ETHERTYPE_SV, np.int32), places, ETHERTYPE_GOOSE),
                np.full(len(starts), 0x01_0C_CD_04_00_00, np.int64),
                np.zeros(len(starts), np.int32),
                np.insert(times_ns, places, [frame.arrival_ns for frame in goose]) + _LATENCY_NS,
            )

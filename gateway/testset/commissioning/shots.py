"""What a test set plays into one bay: endless healthy load, with faults or a record laid over it."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from math import degrees, gcd

import numpy as np

from analytics.arrays import Floats
from analytics.fault_types import FaultType
from analytics.network import Line, Network, Section
from analytics.relay.protected_line import protected_line
from analytics.simulation import Fault, Scenario, simulate
from analytics.simulation.scenario import Source, Station
from analytics.waveform import NS_PER_S, Waveform
from gateway.config.grid import BayConfig, Grid
from gateway.runtime.errors import InputError
from gateway.runtime.text import quoted
from gateway.testset.bench import sample_rate_hz

LEAST_PERCENT, MOST_PERCENT = -20, 250
MOST_RESISTANCE_OHM = 1000
MOST_FAULT_S = 10.0
MOST_RECORD_S = 60.0
_BEHIND, _BEYOND = 0.25, 2.0  # of the line's impedance
_LOAD_A, _MOST_LOAD_DEG = 400.0, 20.0
_LEAD_CYCLES = 3
_DEAD_S = 0.2


@dataclass(frozen=True, eq=False)
class Burst:
    """Samples that join the load without a step if they start at a multiple of its period."""

    samples: Floats
    inception_s: float


class Target:
    """A bay under test, on a model of its own: source, a stub, the bay's line, twice that line again, source.

    Nothing feeds in at the line's two buses, so a position is also the impedance that the relay should measure.
    """

    def __init__(self, grid: Grid, bay: str) -> None:
        station, config = grid.bay(bay)
        self.grid, self.station = grid, station.name
        self.bay: BayConfig = config
        if not config.sampled_values:
            raise InputError(f"bay {quoted(config.name)} has no 'sampled_values' in the grid file, so nothing to send")
        self.rate_hz = sample_rate_hz(grid, config)
        self.cycle = round(self.rate_hz / grid.frequency_hz)
        self.period = self.rate_hz // gcd(self.rate_hz, round(grid.frequency_hz))  # after which the load repeats

    @cached_property
    def line(self) -> Line:
        if not self.bay.line:
            raise InputError(f"bay {quoted(self.bay.name)} has no 'line' in the grid file, so no fault to simulate")
        network = self.grid.network()
        far = protected_line(network, network.line(self.bay.line)).other_end(self.station)
        legs = network.zone_of(self.bay.line).path(self.station, far)  # of a tee, the other legs are left out
        seen = protected_line(replace(network, lines=legs), legs[0])
        reactors = tuple(
            replace(each, station="near" if each.station == self.station else "far") for each in seen.reactors
        )
        return replace(seen, name="line", from_station="near", to_station="far", coupling=None, reactors=reactors)

    @cached_property
    def network(self) -> Network:
        """The bay's model, at its line's voltage."""
        line = self.line

        def lumped(name: str, start: str, end: str, share: float) -> Line:
            return Line(name, start, end, (Section(1.0, share * line.z1_ohm, share * line.z0_ohm),))

        lines = (lumped("behind", "first", "near", _BEHIND), line, lumped("beyond", "far", "last", _BEYOND))
        voltage_kv, rotation = self.grid.voltage_kv_at(self.bay), self.grid.network().rotation
        return Network(self.grid.frequency_hz, voltage_kv, lines, rotation=rotation)

    @cached_property
    def load(self) -> Floats:
        """One period of the healthy samples, from the top of a second."""
        return self._simulate((), self.period / self.rate_hz)[0][:, : self.period]

    def time_ns(self, number: int) -> int:
        return number * NS_PER_S // self.rate_hz

    def number(self, time_ns: int) -> int:
        """The first sample at or after a time."""
        return -(-time_ns * self.rate_hz // NS_PER_S)

    def fault(
        self, kind: FaultType, percent: float, resistance_ohm: float, inception_deg: float, duration_s: float
    ) -> Burst:
        """A fault `percent` of the line away from the bay. It is left burning for a while after `duration_s`."""
        share, hz = percent / 100, self.grid.frequency_hz
        if share < 0:
            line, distance_km = "behind", 1 + share / _BEHIND
        elif share <= 1:
            line, distance_km = "line", share * self.line.length_km
        else:
            line, distance_km = "beyond", (share - 1) / _BEYOND
        fault = Fault(kind, line, distance_km, resistance_ohm, _LEAD_CYCLES / hz, inception_deg, permanent=True)
        samples, (begun,) = self._simulate((fault,), duration_s + (_LEAD_CYCLES + 7) / hz)
        return Burst(samples, begun.time_s)

    def cleared(self, burst: Burst, after_s: float, *, opened: bool) -> Floats:
        """The burst with each phase interrupted at its first current zero `after_s` from inception.

        If the bay's breaker `opened`, no current flows for a dead time. Otherwise the load is back at once.
        """
        fault = burst.samples
        parting = min(round((burst.inception_s + after_s) * self.rate_hz), fault.shape[1] - self.cycle - 1)
        count = parting + self.cycle + round(_DEAD_S * self.rate_hz) * opened
        samples = self.load[:, np.arange(count) % self.period]
        if opened:
            samples[:3] = 0
        for phase in range(3):
            zeros = np.flatnonzero(np.diff(np.signbit(fault[phase, parting : parting + self.cycle])))
            end = parting + (int(zeros[0]) + 1 if len(zeros) else self.cycle)
            samples[phase::3, :end] = fault[phase::3, :end]
        return samples

    def resampled(self, record: Waveform) -> Floats:
        """A record at the bay's rate. What the record lacks stays NaN, and is sent as invalid."""
        from scipy.interpolate import CubicSpline
        from scipy.signal import resample_poly

        if len(record) > MOST_RECORD_S * record.rate_hz:
            raise InputError(f"the record lasts {len(record) / record.rate_hz:g} s; the limit is {MOST_RECORD_S:g} s")
        if record.rate_hz == self.rate_hz:
            return record.samples
        known, rate_hz = np.nan_to_num(record.samples), record.rate_hz
        if rate_hz > self.rate_hz:  # filtered, or what the bay's rate cannot carry would fold into what it can
            ratio = Fraction(rate_hz / self.rate_hz).limit_denominator(20)
            known = resample_poly(known, ratio.denominator, ratio.numerator, axis=1, padtype="edge")
            rate_hz /= float(ratio)
        times_s = np.arange(int((len(record) - 1) * self.rate_hz / record.rate_hz) + 1) / self.rate_hz
        if min(known.shape[1], len(times_s)) < 2:
            raise InputError(f"the record is shorter than two samples at {self.rate_hz} a second")
        samples: Floats = CubicSpline(np.arange(known.shape[1]) / rate_hz, known, axis=1)(times_s)
        for row, lost in zip(samples, np.isnan(record.samples), strict=True):
            row[np.interp(times_s * record.rate_hz, np.arange(len(record)), lost) > 0] = np.nan
        return samples

    def _simulate(self, faults: tuple[Fault, ...], duration_s: float) -> tuple[Floats, tuple[Fault, ...]]:
        line, network = self.line, self.network
        loop_ohm = abs(2 * Source().z1_ohm(network) + (1 + _BEHIND + _BEYOND) * line.z1_ohm)
        lag_deg = min(degrees(_LOAD_A * loop_ohm / network.phase_voltage_v), _MOST_LOAD_DEG)
        stations = {"first": Station(), "near": Station(None), "far": Station(None)}
        stations["last"] = Station(Source(angle_deg=-lag_deg))
        step_ns = Scenario.step_ns
        while step_ns * self.rate_hz > NS_PER_S / 3:
            step_ns //= 2
        try:
            simulation = simulate(network, Scenario(faults, duration_s + 0.005, stations, step_ns=step_ns))
        except ValueError as error:
            raise InputError(f"cannot simulate this: {error}") from error
        return simulation.waveform("line", "near", self.rate_hz).samples, simulation.faults

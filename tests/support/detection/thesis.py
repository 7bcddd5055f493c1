"""The test system of Fernandes 2017 (section 4.2, table 7): solved exactly as lumped R and L, and for the simulator."""

import numpy as np

from analytics.detection.settings import Sensitivity
from analytics.network import Line, Network, Section
from analytics.simulation import Source, Station
from analytics.waveform import Waveform

HZ = 60.0
SOURCE_OHM = (0.818 + 7.575j, 3.681 + 24.515j)
LINE_OHM_PER_KM = (0.042 + 0.3877j, 0.1942 + 1.2249j)
NETWORK = Network(HZ, 230, (Line("L", "S", "R", (Section(100, *LINE_OHM_PER_KM),)),))
SENSITIVITY = Sensitivity(HZ, NETWORK.phase_voltage_v)
PEAK_V = NETWORK.phase_voltage_v * np.sqrt(2)
LOAD_A = 1792 / np.sqrt(2)
TURNS = np.exp(-2j * np.pi * np.arange(3) / 3)


def station(angle_deg=0.0, weaker=1.0):
    z1, z0 = SOURCE_OHM
    short_circuit_ka = NETWORK.phase_voltage_v / abs(z1) / 1e3 / weaker
    return Station(Source(short_circuit_ka, angle_deg, x_over_r=z1.imag / z1.real, z0_over_z1=z0 / z1))


def _phases(z1, z0):
    return z1 * np.eye(3) + (z0 - z1) / 3


def lumped(name, share, onset_s, per_cycle, *, shunt_ohm=0.01, hz=HZ, lag_deg=30.0, duration_s=0.3):
    """The sending end, with `shunt_ohm` from the phases in `name` to a star point, which G grounds."""
    omega, source, line = 2 * np.pi * hz, _phases(*SOURCE_OHM), 100 * _phases(*LINE_OHM_PER_KM)
    ports = np.eye(3)[:, ["ABC".index(phase) for phase in name.removesuffix("G")]]
    if not name.endswith("G"):
        ports = ports[:, 1:] - ports[:, :1]
    # Three loops run from source to source, and one more from the sending source through each port.
    near, far = np.hstack([np.eye(3), ports]), np.hstack([-np.eye(3), 0 * ports])
    z = near.T @ (source + share * line) @ near + far.T @ (source + (1 - share) * line) @ far
    z[3:, 3:] += shunt_ohm * ports.T @ ports
    r, henry = z.real, z.imag / (2 * np.pi * HZ)
    emf = near.T @ (PEAK_V * TURNS) + far.T @ (PEAK_V * TURNS * np.exp(-1j * np.radians(lag_deg)))
    before = np.zeros(len(z), complex)
    before[:3] = np.linalg.solve((r + 1j * omega * henry)[:3, :3], emf[:3])
    after = np.linalg.solve(r + 1j * omega * henry, emf)
    rates, modes = np.linalg.eig(-np.linalg.solve(henry, r))
    sizes = np.linalg.solve(modes, ((before - after) * np.exp(1j * omega * onset_s)).real)
    t = np.arange(round(duration_s * per_cycle * HZ)) / (per_cycle * HZ)
    turning, on = np.exp(1j * omega * t), t >= onset_s
    steady = np.where(on, after[:, None], before[:, None]) * turning
    decay = on * sizes[:, None] * np.exp(rates[:, None] * np.maximum(t - onset_s, 0))
    current = near @ (steady + modes @ decay).real
    slope = near @ (1j * omega * steady + modes @ (rates[:, None] * decay)).real
    voltage = (PEAK_V * TURNS[:, None] * turning).real - source.real @ current - source.imag / (2 * np.pi * HZ) @ slope
    return Waveform(0, per_cycle * HZ, np.vstack([current, voltage]))


def steady(per_cycle, duration_s=0.3, **conditions):
    return lumped("AG", 0.5, duration_s + 1, per_cycle, duration_s=duration_s, **conditions)


def inrush(onset_s, per_cycle, *, hz=HZ, lag_deg=30.0, behind_source=False):
    """Load and inrush: knee 1.2 pu, residual flux +0.6, -0.3 and -0.3 pu, 2700 A per pu above the knee, 0.3 s decay."""
    waveform = steady(per_cycle, hz=hz, lag_deg=lag_deg)
    t = np.arange(len(waveform)) / waveform.rate_hz
    swing = (TURNS[:, None] * np.exp(2j * np.pi * hz * t)).imag
    offset = np.array([0.6, -0.3, -0.3]) - (TURNS * np.exp(2j * np.pi * hz * onset_s)).imag
    flux = swing + offset[:, None] * np.exp(-(t - onset_s) / 0.3)
    current = (t >= onset_s) * 2700 * np.sign(flux) * np.maximum(np.abs(flux) - 1.2, 0)
    waveform.samples[:3] += current
    if behind_source:
        source = _phases(*SOURCE_OHM)
        waveform.samples[3:] -= source.real @ current + source.imag / (2 * np.pi * HZ) @ np.gradient(current, t, axis=1)
    return waveform


def spoil(waveform, random, *, hz=HZ, harmonics=False):
    """Add noise 40 dB below load and nominal voltage, and 3 % of fifth and 2 % of seventh harmonic."""
    sizes = np.repeat([LOAD_A, NETWORK.phase_voltage_v], 3)[:, None]
    waveform.samples[:] += 0.01 * sizes * random.standard_normal(waveform.samples.shape)
    angle = 2 * np.pi * hz * np.arange(len(waveform)) / waveform.rate_hz
    for order, share in ((5, 0.03), (7, 0.02)) if harmonics else ():
        waveform.samples[:] += share * np.sqrt(2) * sizes * np.cos(order * angle + random.uniform(0, 7, (6, 1)))
    return waveform

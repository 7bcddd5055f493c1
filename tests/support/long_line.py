"""Closed-form answers for one uniform line between two sources, by symmetrical components."""

import numpy as np

from analytics.network import Line, Network, Section
from analytics.simulation import Source, Station

SECTION = Section(150.0, 0.025 + 0.308j, 0.197 + 1.359j, 13.9, 6.85, 298_880.0)
NETWORK = Network(60.0, 500.0, (Line("L1", "West", "East", (SECTION,)),))
STATIONS = {
    "West": Station(Source(15, 0, 1.02, x_over_r=8, z0_over_z1=1.5), shunt_nf=0),
    "East": Station(Source(6, -12, x_over_r=8, z0_over_z1=0.8), shunt_nf=0),
}
A = np.exp(2j * np.pi / 3)
TO_PHASES = np.array([[1, 1, 1], [1, A * A, A], [1, A, A * A]])


def propagation(frequency_hz=60.0):
    """Propagation constants and surge impedances of the zero, positive and negative sequences."""
    z = np.array([SECTION.z0_ohm_per_km, SECTION.z1_ohm_per_km, SECTION.z1_ohm_per_km])
    y = 2j * np.pi * frequency_hz * 1e-9 * np.array([SECTION.c0_nf_per_km, SECTION.c1_nf_per_km, SECTION.c1_nf_per_km])
    return np.sqrt(z * y), np.sqrt(z / y)


def west_phasors(fault):
    """Peak Ia, Ib, Ic, Va, Vb and Vc at West once the fault's transients have died."""
    gamma, surge = propagation()
    sides = []
    for name, length_km in (("West", fault.distance_km), ("East", SECTION.length_km - fault.distance_km)):
        source = STATIONS[name].source
        z = source.z1_ohm(NETWORK) * np.array([source.z0_over_z1, 1, 1])
        emf = np.array([0, 1, 0]) * np.sqrt(2) * NETWORK.phase_voltage_v * source.voltage_pu
        emf = emf * np.exp(1j * np.radians(source.angle_deg))
        cosh, sinh = np.cosh(gamma * length_km), np.sinh(gamma * length_km)
        gain = cosh + z * sinh / surge
        sides.append((emf / gain, (surge * sinh + z * cosh) / gain, cosh, sinh))
    (e_west, z_west, cosh, sinh), (e_east, z_east, _, _) = sides
    z = z_west * z_east / (z_west + z_east)
    open_volts = (e_west / z_west + e_east / z_east) * z

    phases = list(fault.fault_type.phases)
    loop = (TO_PHASES @ np.diag(z) @ np.linalg.inv(TO_PHASES))[np.ix_(phases, phases)]
    loop = loop + fault.resistance_ohm * np.eye(len(phases)) + (0 if fault.fault_type.grounded else 1e9)
    drawn = np.zeros(3, complex)
    drawn[phases] = np.linalg.solve(loop, (TO_PHASES @ open_volts)[phases])
    volts = open_volts - z * np.linalg.solve(TO_PHASES, drawn)
    amperes = (e_west - volts) / z_west
    return np.concatenate(
        [TO_PHASES @ (volts * sinh / surge + amperes * cosh), TO_PHASES @ (volts * cosh + amperes * surge * sinh)]
    )


def times_s(waveform, scenario):
    return (waveform.start_ns - scenario.epoch_ns) * 1e-9 + np.arange(len(waveform)) / waveform.rate_hz


def phasors(waveform, scenario, count=160, frequency_hz=60.0):
    """Peak phasors at time zero, fitted with an offset and a slope to the last samples."""
    t = times_s(waveform, scenario)[-count:]
    angle = 2 * np.pi * frequency_hz * t
    basis = np.column_stack([np.cos(angle), -np.sin(angle), np.ones(count), t - t.mean()])
    fit = np.linalg.lstsq(basis, waveform.samples[:, -count:].T, rcond=None)[0]
    return fit[0] + 1j * fit[1]


def two_ended_km(west, east):
    gamma, surge = (each[1] for each in propagation())
    (i_west, v_west), (i_east, v_east) = (end.reshape(2, 3) @ np.array([1, A, A * A]) / 3 for end in (west, east))
    cosh, sinh = np.cosh(gamma * SECTION.length_km), np.sinh(gamma * SECTION.length_km)
    ratio = (v_west - v_east * cosh + surge * i_east * sinh) / (surge * (i_west + i_east * cosh) - v_east * sinh)
    return (np.arctanh(ratio) / gamma).real

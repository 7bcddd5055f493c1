"""A time-domain simulator of faults on a network of travelling-wave lines."""

from analytics.simulation.engine import Simulation, simulate, simulate_waves
from analytics.simulation.instruments import Instruments, Sampler, Saturation
from analytics.simulation.scenario import (
    Fault,
    Inverter,
    LoadStep,
    Mutual,
    Scenario,
    Source,
    Station,
    Switching,
    Transformer,
)

__all__ = [
    "Fault",
    "Instruments",
    "Inverter",
    "LoadStep",
    "Mutual",
    "Sampler",
    "Saturation",
    "Scenario",
    "Simulation",
    "Source",
    "Station",
    "Switching",
    "Transformer",
    "simulate",
    "simulate_waves",
]

"""A time-domain simulator of faults on a network of travelling-wave lines."""

from analytics.simulation.engine import Simulation, simulate, simulate_waves
from analytics.simulation.instruments import Instruments, Sampler, Saturation
from analytics.simulation.scenario import Fault, LoadStep, Scenario, Source, Station, Switching

__all__ = [
    "Fault",
    "Instruments",
    "LoadStep",
    "Sampler",
    "Saturation",
    "Scenario",
    "Simulation",
    "Source",
    "Station",
    "Switching",
    "simulate",
    "simulate_waves",
]

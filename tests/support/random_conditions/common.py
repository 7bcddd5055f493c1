"""What the conditions share."""

from analytics.fault_types import FaultType
from analytics.simulation import Transformer

ENDS = ("North", "South")
BAYS = ("North-L1", "South-L1")


class Conditions(dict):
    """Called as a decorator, it files a function under its name."""

    def __call__(self, draw):
        self[draw.__name__.replace("_", "-")] = draw
        return draw


def two_ended(d, length_km=None, **how):
    length_km = length_km or d.length_km()
    d.line("L1", *ENDS, length_km, d.constants(**how))
    d.sources("North", ["South"], length_km)
    return length_km


def line_beyond(d):
    """L2 runs on from South, and has no recorder."""
    length_km = d.length_km()
    d.line("L1", *ENDS, length_km, d.constants())
    d.line("L2", "South", "East", d.length_km(), d.constants(), recorded=False)
    d.sources("South", ["North", "East"], length_km)
    return length_km


def usual_fault(d, **keys):
    d.strike(d.fault("L1", **keys))
    d.clear(["L1"])


def fault_type_of(phases, grounded):
    return next(each for each in FaultType if set(each.phases) == set(phases) and each.grounded == grounded)


def transformer(d, mva, earthed=True):
    return Transformer(mva, d.rng.uniform(0.1, 0.16), earthed)

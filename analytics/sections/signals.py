"""Which binary signals of which bays report on a topology's breakers and protection functions."""

from dataclasses import dataclass, field

from analytics.sections.topology import Function, Topology


@dataclass(frozen=True)
class Alarm:
    """A function operates when one of `signals` rises; with `start`, only while that signal is up."""

    function: Function
    signals: tuple[str, ...]
    delay_ms: float
    start: str = ""


@dataclass
class BaySignals:
    """What one bay reports on."""

    station: str
    line: str  # as a section, which for a leg is its whole tee
    alarms: list[Alarm] = field(default_factory=list)
    positions: dict[str, tuple[str, ...]] = field(default_factory=dict)  # by breaker: true while closed
    dc_alarms: dict[str, str] = field(default_factory=dict)  # by station
    breakers: tuple[str, ...] = ()  # at its end of its line


@dataclass(frozen=True)
class Protection:
    topology: Topology
    bays: dict[str, BaySignals]

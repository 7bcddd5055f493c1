"""What a check is given and what it finds. Times are in seconds from the disturbance's onset."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from analytics.detection.classify import Direction, Kind
from analytics.disturbance import Disturbance
from analytics.fault_types import FaultType
from analytics.network import Line
from analytics.relay.pulses import Pulses, merged
from analytics.relay.reference_relay.estimator import Passes
from analytics.relay.settings import Settings
from analytics.waveform import NS_PER_S, Waveform

POLE_TRIPS = ("trip_a", "trip_b", "trip_c")


@dataclass(frozen=True)
class Finding:
    """One that is not `firm` has an innocent explanation too, and makes a relay suspect only."""

    code: str
    text: str
    time_s: float = 0.0
    firm: bool = True


@dataclass(frozen=True)
class Episode:
    """A fault from its inception, or from a reclosing onto it, until it is cleared."""

    start_s: float
    end_s: float
    shot: int
    fault_type: FaultType | None
    direction: Direction | None
    saturated: bool
    evolved: bool = False
    switched_on: bool = False

    @property
    def origin(self) -> str:
        return "after closing onto the fault" if self.switched_on else "after inception"

    @property
    def name(self) -> str:
        return " ".join(word for word in (self.direction, self.fault_type, "fault") if word)


@dataclass(frozen=True, eq=False)
class Evidence:
    settings: Settings
    line: Line
    phase_voltage_v: float
    waveform: Waveform
    disturbance: Disturbance
    passes: Passes
    episodes: list[Episode]
    signals: Mapping[str, Pulses]  # those that are published and known; a breaker's pulses are when it is closed

    @property
    def end_s(self) -> float:
        return float(self.passes.times_s[-1])

    @property
    def trips(self) -> Pulses:
        names = trip_signals(self.settings, set(self.signals))
        return merged((pulse for name in names for pulse in self.signals[name]), self.passes.cycle_s / 2)

    def episode_at(self, time_s: float) -> Episode | None:
        """The fault that a relay could be answering at that time."""
        early_s, late_s = self.settings.tolerance_s, self.settings.operate_s + self.passes.cycle_s
        return next((e for e in reversed(self.episodes) if e.start_s - early_s <= time_s <= e.end_s + late_s), None)


def trip_signals(settings: Settings, published: set[str]) -> list[str]:
    """The signals that together show every trip; none if some trip would go unseen."""
    poles = list(POLE_TRIPS) if published.issuperset(POLE_TRIPS) else []
    if "trip" in published or poles:
        return ["trip", *poles] if "trip" in published else poles
    operates = [f"zone{number}_operate" for number, zone in enumerate(settings.zones, 1) if zone.trips]
    return operates if settings.scheme == "none" and published.issuperset(operates) else []


def episodes_of(disturbance: Disturbance, *, dead_before: bool) -> list[Episode]:
    episodes: list[Episode] = []
    dead = dead_before
    for stage in disturbance.stages:
        label, saturated = stage.label, bool(stage.saturated_phases)
        start_s, end_s = ((time_ns - disturbance.onset_ns) / NS_PER_S for time_ns in (stage.start_ns, stage.end_ns))
        last = episodes[-1] if episodes else None
        if label.kind is not Kind.FAULT:
            dead = dead if label.kind is Kind.UNKNOWN else label.kind is Kind.POLES_OPEN
        elif last and last.shot == stage.shot and start_s - last.end_s < 2 / disturbance.nominal_hz:
            evolved = last.evolved or label.fault_type != last.fault_type
            episodes[-1] = replace(last, end_s=end_s, saturated=last.saturated or saturated, evolved=evolved)
        else:
            closing = dead and (last is None or last.shot != stage.shot)
            episodes.append(
                Episode(start_s, end_s, stage.shot, label.fault_type, label.direction, saturated, switched_on=closing)
            )
    return episodes


def ms(seconds: float) -> str:
    return f"{round(seconds * 1e3)} ms"

"""What is known of one line at one instant."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from analytics.detection.classify import Kind
from analytics.estimate import Estimate
from analytics.fault_types import FaultType
from analytics.impedance.two_ended import Zone
from analytics.location.fusion import fuse
from analytics.location.grouping import SAME_INSTANT_NS, UNSYNCHRONISED_NS
from analytics.location.terminal_events import TerminalEvent, best_at
from analytics.network import Line
from analytics.waveform import NS_PER_S
from analytics.wide_area.arrivals import Candidate


@dataclass(eq=False)
class LineEvidence:
    """All that is known of one line at one instant. `certain` means that both ends agree on `zone`."""

    line: Line
    events: list[TerminalEvent]
    zone: Zone = Zone.UNKNOWN
    certain: bool = False
    fault_type: FaultType | None = None
    estimates: list[Estimate] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # Both ends' events, the angle between their clocks from the pre-fault load flow, and its standard deviation.
    alignment: tuple[TerminalEvent, TerminalEvent, float, float] | None = None
    places: tuple[Candidate, ...] = ()  # on other legs of a tee that fit too; on all, if this leg is not named
    spread_after_ns: int = 0  # how long after the events' onset a fault outside spread on to the line
    unusable: str = ""  # why its records say nothing

    def copy(self) -> "LineEvidence":
        """A copy that may be changed. The original may be in the memo, and must stay as it is."""
        return replace(self, estimates=list(self.estimates), notes=list(self.notes))

    @property
    def may_be_fault(self) -> bool:
        """False where phasors saw the disturbance and found it to be something else, such as a switching."""
        kinds = {event.stages[0].label.kind for event in self.events}
        return self.zone is Zone.INTERNAL or Kind.FAULT in kinds or kinds == {Kind.UNKNOWN}


def judge_by_reach(evidence: LineEvidence) -> None:
    """One end names its line if its estimate falls short of the far end."""
    line = evidence.line
    if answer := fuse([replace(estimate, set_aside="") for estimate in evidence.estimates]):
        station = next(each.report.station for each in evidence.events if each.report.bay in answer.leading.bays)
        reach_km = answer.distance_km if station == line.from_station else line.length_km - answer.distance_km
        if reach_km - answer.uncertainty_km > line.length_km:
            evidence.zone = Zone.EXTERNAL
        elif reach_km + answer.uncertainty_km <= line.length_km:
            evidence.zone = Zone.INTERNAL
        elif reach_km < line.length_km and answer.uncertainty_km < line.length_km / 4:
            evidence.zone = Zone.INTERNAL
            evidence.notes.append(f"Seen from {station} alone, the fault may lie beyond {line.other_end(station)}.")


def best_ends(line: Line, events: Sequence[TerminalEvent]) -> list[TerminalEvent]:
    return [end for station in (line.from_station, line.to_station) if (end := best_at(station, events))]


def clock_notes(ends: Sequence[TerminalEvent]) -> list[str]:
    first, last = min(ends, key=lambda end: end.utc_ns), max(ends, key=lambda end: end.utc_ns)
    apart_ns, claim_utc = last.utc_ns - first.utc_ns, first.synchronised and last.synchronised
    if apart_ns <= (SAME_INSTANT_NS if claim_utc else UNSYNCHRONISED_NS):
        return []
    return [f"The ends' clocks are {apart_ns / NS_PER_S:.3f} s apart, so they were aligned by the fault's onset."]

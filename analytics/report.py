"""One bay's report of one disturbance, as location and the section diagnosis read it."""

from dataclasses import dataclass

from analytics.disturbance import Disturbance
from analytics.estimate import Estimate
from analytics.waveform import Trace, Waveform
from analytics.waves.tags import Waves


@dataclass(frozen=True, eq=False)
class Report:
    """All times are on the bay's own clock. Adding `clock_correction_ns` gives the best guess at UTC."""

    report_id: str
    station: str
    bay: str
    line: str  # empty for a bus or transformer bay
    disturbance: Disturbance
    waves: Waves | None = None
    signals: tuple[Trace, ...] = ()
    estimates: tuple[Estimate, ...] = ()  # the gateway's own, from this end alone
    synchronised: bool = True
    clock_correction_ns: int = 0
    imported: bool = False  # from a device's record, whose clock may be wrong without saying so
    revision: int = 1
    complete: bool = True  # false while the disturbance was still going on
    excerpts: tuple[Waveform, ...] = ()

    @property
    def utc_ns(self) -> int:
        """The onset in UTC, as nearly as the bay's clock allows."""
        return self.disturbance.onset_ns + self.clock_correction_ns

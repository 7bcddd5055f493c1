"""From each end's evidence to faults: which line, where, how sure, and what is wrong with the data.

`locate_faults` is the way in. It calls the other modules in this order:

1. `terminal_events` splits each report into the changes that its bay saw.
2. `grouping` gathers the events that different bays saw at the same instant.
3. `evidence` says for each line whether the fault is on it, and where: by phasors, `analytics.fit` and waves.
4. `findings` decides how many faults those lines hold.
5. `protection` adds what the relays and breakers did.
6. `faults` has `fusion` make one distance of the estimates, and words the result.
"""

from analytics.location.faults import locate_faults
from analytics.location.grouping import related_span_ns
from analytics.location.memo import Memo
from analytics.location.result import LocatedFault
from analytics.location.system import PowerSystem

__all__ = ["LocatedFault", "Memo", "PowerSystem", "locate_faults", "related_span_ns"]

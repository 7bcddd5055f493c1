"""Runs the continuous kernels of every bay over its ring, and says when a bay needs attention.

Work is done in hops of half a cycle that count from a bay's first sample, so no result depends on how
the samples were batched.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from analytics.arrays import Complexes, Float32s
from analytics.detection.euclidean import EUCLIDEAN, reset_euclidean, scan_euclidean
from analytics.detection.settings import Sensitivity
from analytics.detection.trigger import NEVER, TRIGGER, reset_trigger, scan_hop
from analytics.kernels import kernel
from analytics.network import Line
from analytics.phasors.tracker import HISTORY, MOST_TAPS, READING, TRACKER, reset_tracker, track_hop
from analytics.relay.reference_relay.pickup import PICKUP, UNSEEN, picks_up, set_pickup
from analytics.relay.settings import Settings
from analytics.rings import Records, Rings
from analytics.waves.trigger import FRONT_TRIGGER, reset_front_trigger, scan_fronts

ON_TRIGGER = 1 << 62

_PROGRESS = np.dtype([("first", np.int64), ("cursor", np.int64), ("hop", np.int64), ("wake", np.int64)], align=True)


@kernel
def _advance(
    samples: Float32s,
    layout: Records,
    progress: Records,
    triggers: Records,
    published: Records | None,
    fronts: Records,
    trackers: Records,
    history: Records,
    pickups: Records,
    scratch: Complexes,
    first_bay: int,
) -> int:
    for bay in range(first_bay, len(layout)):
        ring, state, trigger, tracker = layout[bay], progress[bay], triggers[bay], trackers[bay]
        readings = history[bay]
        while ring.rate_hz and state.cursor + state.hop <= ring.ready:
            last, first, hop = trigger.last, state.cursor, state.hop
            if published is None:  # settled at compile time, so the variant that is not used costs nothing
                scan_hop(samples, ring, trigger, first, hop, tracker.period)
            else:
                trigger.last = max(last, scan_euclidean(samples, ring, published[bay], first, hop))
            front = scan_fronts(samples, ring, fronts[bay], first, hop)
            if front != NEVER and (trigger.last == last or front < trigger.last):
                trigger.last = front
            state.cursor += state.hop
            track_hop(samples, ring, tracker, readings, scratch, state.cursor, state.hop, trigger.last)
            reading = readings[(tracker.readings - 1) % HISTORY]
            # The front trigger's axes must turn with the system, or the load does not stand still in them.
            fronts[bay].sine = -abs(fronts[bay].sine) if reading.acb else abs(fronts[bay].sine)
            if reading.valid and picks_up(pickups[bay], reading.phasors) and not reading.transient:
                trigger.last = state.cursor - 1
            if state.cursor >= state.wake or (trigger.last != last and state.wake == ON_TRIGGER):
                return bay
    return -1


class Monitor:
    """The triggers, phasors and frequency of a set of bays."""

    def __init__(self, sensitivities: Sequence[Sensitivity]) -> None:
        bays = len(sensitivities)
        self.rings = Rings(bays)
        self.sensitivities = sensitivities
        self._progress: Records = np.zeros(bays, _PROGRESS)
        self._triggers: Records = np.zeros(bays, TRIGGER)
        published = any(each.methods.detection == "published" for each in sensitivities)
        self._published: Records | None = np.zeros(bays, EUCLIDEAN) if published else None
        self._fronts: Records = np.zeros(bays, FRONT_TRIGGER)
        self._trackers: Records = np.zeros(bays, TRACKER)
        self._history: Records = np.zeros((bays, HISTORY), READING)
        self._pickups: Records = np.zeros(bays, PICKUP)
        self._scratch = np.zeros(MOST_TAPS, np.complex128)

    def set_reach(self, bay: int, settings: Settings, line: Line) -> None:
        """Also trigger when the bay's impedance enters its relay's outermost zone."""
        set_pickup(self._pickups[bay], settings, line)

    def start(self, bay: int, rate_hz: int, number: int, *, has_voltages: bool = True) -> None:
        """Forget a bay's past; its samples now come at `rate_hz` from `number` on."""
        sensitivity = self.sensitivities[bay]
        period = rate_hz / sensitivity.nominal_hz
        self.rings.reset(bay, rate_hz, sensitivity.nominal_hz, number)
        self._progress[bay] = (number, number, round(period / 2), ON_TRIGGER)
        reset_trigger(self._triggers[bay], period, sensitivity.floors)
        if self._published is not None:
            reset_euclidean(self._published[bay], period, sensitivity.floors)
        self._pickups["place"][bay] = UNSEEN
        reset_front_trigger(self._fronts[bay], rate_hz, sensitivity)
        reset_tracker(self._trackers[bay], rate_hz, sensitivity, self._scratch, has_voltages=has_voltages)

    def advance(self) -> Iterator[int]:
        """Work through all samples that are ready, pausing at each bay that asks for attention."""
        bay = 0
        state = (self._progress, self._triggers, self._published, self._fronts, self._trackers, self._history)
        while (bay := _advance(self.rings.samples, self.rings.layout, *state, self._pickups, self._scratch, bay)) >= 0:
            yield bay

    def wake_at(self, bay: int, number: int) -> None:
        """Ask for attention once the bay reaches a sample number, or `ON_TRIGGER`."""
        self._progress["wake"][bay] = number

    def first_sample(self, bay: int) -> int:
        return int(self._progress["first"][bay])

    def cursor(self, bay: int) -> int:
        """The number of the first sample that has not been looked at."""
        return int(self._progress["cursor"][bay])

    def last_trigger(self, bay: int) -> int:
        return int(self._triggers["last"][bay])

    def readings(self, bay: int) -> Records:
        """A copy of the bay's recent phasor readings, oldest first."""
        count = int(self._trackers["readings"][bay])
        return np.asarray(self._history[bay].take(np.arange(max(count - HISTORY, 0), count) % HISTORY))

"""Hands the readings of watched bays from the receiving thread to the uplink."""

from collections.abc import Callable, Iterable, Sequence

from analytics.rings import Records
from bayward.v1.phasors_pb2 import PhasorReadings
from gateway.wire.phasors import encode_readings

OFFER_EVERY_S = 0.04


class PhasorFeed:
    """Each copy of a bay's history replaces the one before, so nothing queues up behind a slow link."""

    def __init__(self, bays: Sequence[str] = ()) -> None:
        self._indexes = {bay: index for index, bay in enumerate(bays)}
        # By watched bay, the time of the last reading taken. Replaced whole, so that threads need no lock.
        self._taken_ns: dict[str, int | None] = {}
        self._copies: dict[str, Records] = {}
        self.on_offer: Callable[[], None] = lambda: None

    def set_bays(self, bays: Sequence[str]) -> None:
        """Call this on the thread that feeds the pipeline, when the pipeline is replaced."""
        self._indexes = {bay: index for index, bay in enumerate(bays)}

    def watch(self, bays: Iterable[str]) -> None:
        """Replace the set of watched bays. Those that this gateway lacks are ignored."""
        self._taken_ns = {bay: self._taken_ns.get(bay) for bay in bays}

    def offer(self, readings_of: Callable[[int], Records]) -> None:
        """Call this on the thread that feeds the pipeline, with `Monitor.readings`."""
        if watched := self._taken_ns:
            for bay in watched.keys() & self._indexes.keys():
                self._copies[bay] = readings_of(self._indexes[bay])
            self.on_offer()

    def take(self) -> PhasorReadings | None:
        """The new readings of the bay that has waited longest, if any bay has some."""
        taken_ns = self._taken_ns
        for bay in list(self._copies):
            readings = self._copies.pop(bay, None)
            if readings is None or bay not in taken_ns or not len(readings):
                continue
            before_ns, newest_ns = taken_ns[bay], int(readings["time_ns"][-1])
            taken_ns[bay] = newest_ns
            # What was there before the watch may be from a stream that stopped long ago.
            if before_ns is not None and newest_ns != before_ns:
                stepped_back = newest_ns < before_ns
                return encode_readings(bay, readings if stepped_back else readings[readings["time_ns"] > before_ns])
        return None

"""The latest readings of the bays that clients listen to. Nothing here is stored."""

import asyncio
import contextlib
import time
from collections.abc import AsyncGenerator
from dataclasses import dataclass, field

import numpy as np

from analytics.phasors.frames import LOOK_AHEAD, frames_from
from analytics.phasors.tracker import HISTORY, READING
from analytics.rings import Records
from bayward.v1.ingest_service_pb2 import GatewayRequest, WatchPhasors
from bayward.v1.phasors_pb2 import PhasorFrame, PhasorReadings
from gateway.locator.service.gateway_links import Link, Links
from gateway.wire.phasors import decode_readings, encode_frames

MAX_LISTENERS = 64
RECONNECT_GRACE_S = 30.0
_QUIET_S = 1.0  # after this long without readings, another of the station's streams may supply them


@dataclass
class _Bay:
    listeners: int = 0
    readings: Records = field(default_factory=lambda: np.zeros(0, READING))
    run: int = 0  # rises when the bay's time steps back
    source: Link | None = None
    heard_at: float = 0.0
    arrived: asyncio.Event = field(default_factory=asyncio.Event)


class LivePhasors:
    """Each listener reads a bay's window of readings at its own pace. A slow one misses what has left it."""

    def __init__(self, links: Links, nominal_hz: float) -> None:
        self._links, self.nominal_hz = links, nominal_hz
        self._bays: dict[tuple[str, str], _Bay] = {}

    @property
    def full(self) -> bool:
        return sum(bay.listeners for bay in self._bays.values()) >= MAX_LISTENERS

    def online(self, station: str) -> bool:
        return bool(self._links.of(station))

    def receive(self, link: Link, message: PhasorReadings) -> None:
        bay, now = self._bays.get((link.station, message.bay)), time.monotonic()
        if bay is None or (readings := decode_readings(message)) is None:
            return
        if bay.source is not link and bay.source in self._links.of(link.station) and now - bay.heard_at < _QUIET_S:
            return
        if len(bay.readings) and readings["time_ns"][0] <= bay.readings["time_ns"][-1]:
            bay.readings, bay.run = readings, bay.run + 1
        else:
            bay.readings = np.concatenate([bay.readings, readings])[-HISTORY:]
        bay.source, bay.heard_at = link, now
        bay.arrived.set()
        bay.arrived = asyncio.Event()

    async def frames(self, station: str, name: str, rate_hz: int) -> AsyncGenerator[PhasorFrame, None]:
        """Frames from now on. They end when the gateway has been away for too long."""
        bay = self._bays.setdefault((station, name), _Bay())
        bay.listeners += 1
        try:
            if bay.listeners == 1:
                self._ask(station)
            run, done_ns = bay.run, int(bay.readings["time_ns"][-1]) if len(bay.readings) else -1
            while self._links.offline_s(station) < RECONNECT_GRACE_S:
                if run != bay.run:
                    run, done_ns = bay.run, -1
                arrived, fresh = bay.arrived, bay.readings[bay.readings["time_ns"].searchsorted(done_ns) :]
                if len(fresh) > LOOK_AHEAD:
                    done_ns = int(fresh["time_ns"][-LOOK_AHEAD])
                    for frame in encode_frames(frames_from(fresh, self.nominal_hz, rate_hz)):
                        yield frame
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_QUIET_S):
                        await arrived.wait()
        finally:
            bay.listeners -= 1
            if not bay.listeners:
                del self._bays[station, name]
                self._ask(station)

    def _ask(self, station: str) -> None:
        watch = WatchPhasors(bays=[name for at, name in self._bays if at == station])
        self._links.keep_asking(station, "phasors", GatewayRequest(watch_phasors=watch))

"""The streams that gateways hold open, as the locator's way to ask something of a station."""

import asyncio
import contextlib
import time
from collections import defaultdict
from collections.abc import Iterator

from bayward.v1.ingest_service_pb2 import ExchangeResponse, GatewayRequest


class Link:
    """One gateway's stream."""

    def __init__(self, station: str) -> None:
        self.station = station
        self.closed: asyncio.Future[None] = asyncio.Future()
        self.reading = asyncio.Lock()  # held while a chunk of a record is under way
        self._requests: dict[str, GatewayRequest] = {}
        self._asked = asyncio.Event()

    def ask(self, topic: str, request: GatewayRequest) -> None:
        """Send a request. It replaces one on the same topic that has not left yet, so a stuck link stays small."""
        self._requests[topic] = request
        self._asked.set()

    async def next_request(self) -> ExchangeResponse:
        while not self._requests:
            self._asked.clear()
            await self._asked.wait()
        return ExchangeResponse(request=self._requests.pop(next(iter(self._requests))))


class Links:
    """A station can have several: a broken stream lingers, or a replay runs beside the live gateway."""

    def __init__(self) -> None:
        self._open: defaultdict[str, list[Link]] = defaultdict(list)
        self._standing: defaultdict[str, dict[str, GatewayRequest]] = defaultdict(dict)
        self._closed_at: dict[str, float] = {}

    @contextlib.contextmanager
    def opened(self, station: str) -> Iterator[Link]:
        link = Link(station)
        for topic, request in self._standing[station].items():
            link.ask(topic, request)
        self._open[station].append(link)
        try:
            yield link
        finally:
            self._open[station].remove(link)
            link.closed.set_result(None)
            self._closed_at[station] = time.monotonic()

    def of(self, station: str) -> tuple[Link, ...]:
        return tuple(self._open[station])

    def offline_s(self, station: str) -> float:
        """How long the station has had no stream."""
        return 0.0 if self._open[station] else time.monotonic() - self._closed_at.get(station, -float("inf"))

    def keep_asking(self, station: str, topic: str, request: GatewayRequest) -> None:
        """Send a request on each of the station's streams, now and whenever one opens."""
        self._standing[station][topic] = request
        for link in self._open[station]:
            link.ask(topic, request)

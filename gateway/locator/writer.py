"""The one task that writes to the database, in batches and off the event loop."""

import asyncio
from collections import deque
from concurrent.futures import ThreadPoolExecutor

import structlog

from bayward.v1.heartbeat_pb2 import Heartbeat
from bayward.v1.ingest_service_pb2 import Hello
from bayward.v1.report_pb2 import BayReport
from gateway.locator.intake import Intake

log = structlog.get_logger()

MAX_BATCH_REPORTS = 1000


class Writer:
    """Whatever arrives during one transaction makes up the next, so a lone report waits for nothing."""

    def __init__(self, intake: Intake) -> None:
        self._intake = intake
        self._reports: deque[tuple[BayReport, asyncio.Future[str | None]]] = deque()
        self._heartbeats: dict[str, tuple[Hello, Heartbeat]] = {}
        self._heartbeats_written: asyncio.Future[None] = asyncio.Future()
        self._work = asyncio.Event()
        self._closing = False
        self.committed = asyncio.Event()
        """Set, and replaced by a new one, after each batch of reports."""

    def submit_report(self, report: BayReport) -> asyncio.Future[str | None]:
        """The future gives a refusal, an empty string once committed, or None if the database failed."""
        outcome: asyncio.Future[str | None] = asyncio.Future()
        self._reports.append((report, outcome))
        self._work.set()
        return outcome

    def submit_heartbeat(self, hello: Hello, heartbeat: Heartbeat) -> asyncio.Future[None]:
        """The future ends once the write has been tried."""
        self._heartbeats[hello.station] = hello, heartbeat
        self._work.set()
        return self._heartbeats_written

    def close(self) -> None:
        """Make `run` return once what was submitted is written."""
        self._closing = True
        self._work.set()

    async def run(self) -> None:
        # A thread of its own, so that readers cannot keep it waiting.
        with ThreadPoolExecutor(1, thread_name_prefix="writer") as thread:
            while self._reports or self._heartbeats or not self._closing:
                if not (self._reports or self._heartbeats):
                    self._work.clear()
                    await self._work.wait()
                if self._reports:
                    await self._write_reports(thread)
                if self._heartbeats:
                    await self._write_heartbeats(thread)

    async def _write_reports(self, thread: ThreadPoolExecutor) -> None:
        batch = [self._reports.popleft() for _ in range(min(len(self._reports), MAX_BATCH_REPORTS))]
        refusals: list[str | None] = [None] * len(batch)
        try:
            refusals[:] = await asyncio.wrap_future(thread.submit(self._intake.store_reports, [r for r, _ in batch]))
        except Exception:
            log.exception("could not store reports; their gateways will send them again", reports=len(batch))
        committed, self.committed = self.committed, asyncio.Event()
        committed.set()
        for (_, outcome), refusal in zip(batch, refusals, strict=True):
            if not outcome.cancelled():
                outcome.set_result(refusal)

    async def _write_heartbeats(self, thread: ThreadPoolExecutor) -> None:
        heartbeats, self._heartbeats = self._heartbeats, {}
        written, self._heartbeats_written = self._heartbeats_written, asyncio.Future()
        try:
            await asyncio.wrap_future(thread.submit(self._intake.store_heartbeats, heartbeats))
        except Exception as error:
            log.error("could not store heartbeats", error=str(error))
        written.set_result(None)

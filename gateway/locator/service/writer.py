"""The one task that writes to the database, in batches and off the event loop."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import sqlalchemy as sa
import structlog

from bayward.v1.heartbeat_pb2 import Heartbeat
from bayward.v1.ingest_service_pb2 import Hello
from bayward.v1.report_pb2 import BayReport
from gateway.config.grid import Grid
from gateway.locator.solving import metrics
from gateway.locator.solving.intake import Intake
from gateway.locator.store.database import problem_of

log = structlog.get_logger()

MAX_BATCH_REPORTS = 2500
# Several times what the largest batch takes when every fault in it needs the slowest fit.
STUCK_S = 300.0

Result = TypeVar("Result")


class Writer:
    """Whatever arrives during one transaction makes up the next, so a lone report waits for nothing."""

    def __init__(self, intake: Intake) -> None:
        self._intake = intake
        self._reports: deque[tuple[BayReport, asyncio.Future[str | None]]] = deque()
        self._heartbeats: dict[str, tuple[Hello, Heartbeat]] = {}
        self._heartbeats_written: asyncio.Future[None] = asyncio.Future()
        self._work = asyncio.Event()
        self._closing = False
        self._busy_since: float | None = None
        self._grid: Grid | None = None
        self.replica = ""
        """The address at which others can reach this locator."""
        self.committed = asyncio.Event()
        """Set, and replaced by a new one, after each batch of reports."""

    @property
    def stuck(self) -> bool:
        return self._busy_since is not None and time.monotonic() - self._busy_since > STUCK_S

    def announce_commit(self) -> None:
        committed, self.committed = self.committed, asyncio.Event()
        committed.set()

    def use_grid(self, grid: Grid) -> None:
        """Solve with this grid from the next batch on."""
        self._grid = grid
        self._work.set()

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
                if not (self._reports or self._heartbeats or self._grid):
                    self._work.clear()
                    await self._work.wait()
                if self._grid:
                    grid, self._grid = self._grid, None
                    await self._write(thread, "solve with the new grid", self._intake.use_grid, grid)
                    self.announce_commit()
                if self._reports:
                    await self._write_reports(thread)
                if self._heartbeats:
                    await self._write_heartbeats(thread)

    async def _write_reports(self, thread: ThreadPoolExecutor) -> None:
        batch = [self._reports.popleft() for _ in range(min(len(self._reports), MAX_BATCH_REPORTS))]
        refusals = await self._write(thread, "store reports", self._intake.store_reports, [r for r, _ in batch])
        self.announce_commit()
        for index, (_, outcome) in enumerate(batch):
            if not outcome.cancelled():
                outcome.set_result(None if refusals is None else refusals[index])

    async def _write_heartbeats(self, thread: ThreadPoolExecutor) -> None:
        heartbeats, self._heartbeats = self._heartbeats, {}
        written, self._heartbeats_written = self._heartbeats_written, asyncio.Future()
        await self._write(thread, "store heartbeats", self._intake.store_heartbeats, heartbeats, self.replica)
        written.set_result(None)

    async def _write(
        self, thread: ThreadPoolExecutor, what: str, write: Callable[..., Result], *arguments: object
    ) -> Result | None:
        """None if it failed. Gateways then send their reports again."""
        self._busy_since = time.monotonic()
        try:
            return await asyncio.wrap_future(thread.submit(write, *arguments))
        except sa.exc.DBAPIError as error:
            log.error(f"could not {what}", problem=problem_of(error))
        except Exception:
            log.exception(f"could not {what}")
        finally:
            self._busy_since = None
        metrics.DATABASE_ERRORS.inc()
        return None

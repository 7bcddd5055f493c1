"""What one visit to a relay or recorder does: decides which of its records are new, and has them reported."""

import math
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import structlog

from gateway.config.grid import BayConfig
from gateway.config.mms import MmsConfig
from gateway.edge.devices.seen_records import CONTACTED, SeenRecords
from gateway.records.comtrade.record import Record
from gateway.records.mms.listing import RemoteRecord, list_records
from gateway.records.mms.session import DeviceError, MmsSession, RefusedError, shown
from gateway.runtime.errors import InputError
from gateway.runtime.text import printable, quoted

log = structlog.get_logger()

SETTLE_S = 2.0
PATIENCE_S = 60.0
RETRY_S = 60.0
FIRST_CONTACT_RECORDS = 20
RECORDS_PER_VISIT = 20
UNTIMED_RECORDS = 50


@dataclass
class _Pending:
    signature: str
    changed: float
    due: float = 0
    failures: int = 0
    problem: str = ""


class DeviceRecords:
    """The records in one folder of one device. For one thread."""

    def __init__(
        self,
        config: MmsConfig,
        bays: Callable[[Record], Sequence[BayConfig]],
        scratch: Path,
        stopping: threading.Event,
    ) -> None:
        self.name = f"{config.host}:{config.port} {config.folder}".strip()
        self._config, self._bays, self._scratch, self._stopping = config, bays, scratch, stopping
        self._pending: dict[str, _Pending] = {}
        self.last_contact_ns: int | None = None
        self.fetched = 0
        self.problem = ""  # with the newest record, since an old one that is damaged says little of today

    def visit(self, seen_records: SeenRecords) -> float:
        """Give the monotonic time at which unfinished work is due. Raises DeviceError."""
        with MmsSession(self._config, self._stopping) as session:
            records = self._list(session)
            signatures = self._signatures(session, records)
            self._pass_over_history(seen_records, records, signatures)
            now, earlier = time.monotonic(), self._pending
            self._pending = {}
            for key, signature in signatures.items():
                if not _same(seen_records.signature(self._key(key)), signature):
                    known = earlier.get(key)
                    self._pending[key] = known if known and known.signature == signature else _Pending(signature, now)
            due = [record for record in records if record.key in self._pending and self._pending[record.key].due <= now]
            if due:
                self._stopping.wait(SETTLE_S)
                settled = self._look(session)
                for record in due[:RECORDS_PER_VISIT]:
                    if settled.get(record.key) == record.signature:
                        self._attempt(session, seen_records, record)
                    else:
                        self._pending[record.key].due = time.monotonic() + 2 * SETTLE_S
            newest = self._pending.get(records[0].key) if records else None
            self.problem = newest.problem if newest else ""
        return min((pending.due for pending in self._pending.values()), default=math.inf)

    def _key(self, record: str) -> bytes:
        return f"mms:{self.name}\0{record}".encode()

    def _list(self, session: MmsSession) -> list[RemoteRecord]:
        records = list_records(session, self._config.folder)
        self.last_contact_ns = time.time_ns()
        return records

    def _look(self, session: MmsSession) -> dict[str, str]:
        return {record.key: record.signature for record in self._list(session)}

    def _signatures(self, session: MmsSession, records: list[RemoteRecord]) -> dict[str, str]:
        """Without file times, only its content shows that a name holds a new record of the same size."""
        signatures = {record.key: record.signature for record in records}
        for record in [record for record in records if not record.modified_ms][:UNTIMED_RECORDS]:
            try:
                with tempfile.TemporaryDirectory(dir=self._scratch) as folder:
                    signatures[record.key] += f"#{record.fingerprint(session, Path(folder))}"
            except RefusedError:  # fetching it reports the cause
                continue
        return signatures

    def _pass_over_history(
        self, seen_records: SeenRecords, records: list[RemoteRecord], signatures: dict[str, str]
    ) -> None:
        device = f"mms:{self.name}".encode()
        if seen_records.signature(device) is None:
            old = [(self._key(record.key), signatures[record.key]) for record in records[FIRST_CONTACT_RECORDS:]]
            seen_records.mark_done([*old, (device, CONTACTED)])
            log.info("first contact", device=self.name, records=len(records), too_old_to_fetch=len(old))

    def _attempt(self, session: MmsSession, seen_records: SeenRecords, record: RemoteRecord) -> None:
        pending, name = self._pending[record.key], quoted(shown(record.head.name))
        with tempfile.TemporaryDirectory(dir=self._scratch) as folder:
            try:
                self._fetch(session, seen_records, record, Path(folder))
                return
            except InputError as error:
                cause = str(error).replace(f"{folder}/", "")
                pending.due, pending.problem = math.inf, f"the record {name} cannot be used: {cause}"
            except Exception as error:
                # It waits its turn, so that a file which crashes the client cannot hide the others.
                pending.due = time.monotonic() + RETRY_S * 2 ** min(pending.failures, 6)
                pending.failures += 1
                if isinstance(error, DeviceError):
                    pending.problem = str(error)
                    if not isinstance(error, RefusedError):
                        raise
                else:  # such as a full disk
                    pending.problem = f"the record {name} could not be reported: {error}"
                    log.exception("a record could not be reported", device=self.name)
        log.warning("a record was not analysed", device=self.name, problem=printable(pending.problem))

    def _fetch(self, session: MmsSession, seen_records: SeenRecords, record: RemoteRecord, folder: Path) -> None:
        pending = self._pending[record.key]
        patient = time.monotonic() < pending.changed + PATIENCE_S
        pending.due = pending.changed + PATIENCE_S
        if patient and record.samples_lag_s > 2 * SETTLE_S and seen_records.signature(self._key(record.key)):
            return
        path = record.copy(session, folder)
        if self._look(session).get(record.key) != record.signature:  # the copy may mix two records
            pending.due = 0
            return
        origin = f"{self.name} {printable(shown(record.head.name))}"
        file_ns = record.modified_ms * 10**6 or time.time_ns()
        if seen_records.report(path, self._bays, origin=origin, file_ns=file_ns, patient=patient):
            seen_records.mark_done([(self._key(record.key), pending.signature)])
            del self._pending[record.key]
            self.fetched += 1


def _same(stored: str | None, signature: str) -> bool:
    """A record whose content was not looked at this time is judged by its listing."""
    return stored is not None and signature in (stored, stored.partition("#")[0])

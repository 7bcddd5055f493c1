import contextlib
import sqlite3
from concurrent.futures import ThreadPoolExecutor

import pytest

from bayward.v1.report_pb2 import BayReport
from gateway.edge.storage.outbox import Outbox
from gateway.runtime.errors import InputError


def held(outbox):
    reports = [BayReport.FromString(body) for _, body in outbox.waiting(0, 1000)]
    return [(report.report_id, report.revision) for report in reports]


def test_keeps_the_highest_revision_across_a_restart(tmp_path):
    with Outbox(tmp_path / "new/outbox") as outbox:
        for name, revision in [("a", 1), ("b", 1), ("a", 3), ("a", 2)]:
            outbox.put(BayReport(report_id=name, revision=revision))
    with Outbox(tmp_path / "new/outbox") as outbox:
        assert held(outbox) == [("b", 1), ("a", 3)]


def test_a_late_acknowledgement_leaves_the_newer_revision(tmp_path):
    with Outbox(tmp_path / "outbox") as outbox:
        outbox.put(BayReport(report_id="a", revision=1))
        [(position, _)] = outbox.waiting(0, 1)
        outbox.put(BayReport(report_id="a", revision=2))
        outbox.remove(position)
        assert held(outbox) == [("a", 2)]


def test_size_limit(tmp_path):
    largest = BayReport(record="x" * 15_996)
    assert largest.ByteSize() == 16_000
    with Outbox(tmp_path / "outbox") as outbox:
        outbox.put(largest)
        with pytest.raises(ValueError, match="16001 bytes"):
            outbox.put(BayReport(record="x" * 15_997))
        assert outbox.depth() == 1


def test_a_refused_report_is_offered_again_after_a_restart(tmp_path):
    with Outbox(tmp_path / "outbox") as outbox:
        outbox.put(BayReport(report_id="a", revision=1))
        outbox.set_aside(outbox.waiting(0, 1)[0][0], "No such bay.")
        assert (outbox.depth(), held(outbox), outbox.refusals()) == (0, [], {"a": "No such bay."})
    with Outbox(tmp_path / "outbox") as outbox:
        assert (held(outbox), outbox.refusals()) == ([("a", 1)], {})


def test_threads_share_it(tmp_path):
    with Outbox(tmp_path / "outbox") as outbox, ThreadPoolExecutor(4) as pool:
        list(pool.map(outbox.put, [BayReport(report_id=str(n), revision=1) for n in range(60)]))
        assert outbox.depth() == 60


def test_unusable_files(tmp_path):
    with Outbox(tmp_path / "busy"), pytest.raises(InputError, match="another gateway"):
        Outbox(tmp_path / "busy")
    (tmp_path / "text").write_text("not a database" * 20)
    with pytest.raises(InputError, match="not a database"):
        Outbox(tmp_path / "text")
    with contextlib.closing(sqlite3.connect(tmp_path / "newer")) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="newer Bayward"):
        Outbox(tmp_path / "newer")

"""Records on request, from a gateway's folder through the locator to a client."""

import os
import random
import threading

import grpc
import pytest

from bayward.v1.fault_service_pb2 import GetRecordRequest, ListFaultsRequest
from bayward.v1.fault_service_pb2_grpc import FaultServiceStub
from bayward.v1.ingest_service_pb2 import RECORD_FILE_CFG, ReadRecord
from gateway.client import LocatorClient, LocatorError
from gateway.edge.uplink import stream
from gateway.edge.uplink.record_chunks import CHUNK_BYTES, read_chunk
from gateway.locator.service import record_fetcher
from gateway.wire.transport import open_channel
from tests.support.locator.rig import deliver, eventually, gateway, locator, report

DAT = random.Random(1).randbytes(20 * CHUNK_BYTES + 7)


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "records").mkdir()
    (folder / "one.cfg").write_bytes(b"cfg")
    (folder / "one.dat").write_bytes(DAT)
    return folder


@pytest.fixture
def address(tmp_path):
    with locator(tmp_path / "locator") as address:
        deliver(tmp_path, address, report("r", record="one"))
        yield address


def refusal(client, report_id):
    with pytest.raises(LocatorError) as caught:
        client.record(report_id)
    return f"{caught.value.code.name} {caught.value}"


def test_a_record_comes_whole_from_the_stream_that_has_it(tmp_path, address, folder):
    with (
        gateway(tmp_path, address) as (_, replay),
        gateway(folder, address, records=folder) as (_, live),
        LocatorClient(address) as client,
    ):
        eventually(lambda: not replay.problem and not live.problem)
        assert client.record("r") == ("one", b"cfg", DAT)


def test_each_failure_says_why(tmp_path, address, folder):
    with LocatorClient(address) as client:
        eventually(lambda: "is not connected" in refusal(client, "r"))
        with gateway(tmp_path, address, records=folder) as (outbox, uplink):
            outbox.put(report("early"))
            outbox.put(report("foreign", record="one", imported=True))
            assert uplink.wait_drained(20)
            assert "no report" in refusal(client, "absent")
            assert "still recording" in refusal(client, "early")
            assert "a device's record" in refusal(client, "foreign")
            os.truncate(folder / "one.dat", record_fetcher.MAX_RECORD_BYTES)
            assert refusal(client, "r").startswith("RESOURCE_EXHAUSTED")
            (folder / "one.dat").unlink()
            assert refusal(client, "r").startswith("NOT_FOUND")
            assert "no longer has" in refusal(client, "r")


def test_a_report_overtakes_a_record(tmp_path, address, folder, monkeypatch):
    reached, queued, depths = threading.Event(), threading.Event(), []

    def reading(records, request):
        if request.offset == 2 * CHUNK_BYTES:
            reached.set()
            queued.wait(20)
        elif request.offset == 3 * CHUNK_BYTES:
            depths.append(uplink.wait_drained(20))  # it has left already, or this thread would wait for itself
        return read_chunk(records, request)

    monkeypatch.setattr(stream, "read_chunk", reading)
    with gateway(tmp_path, address, records=folder) as (outbox, uplink), open_channel(address) as channel:
        eventually(lambda: not uplink.problem)
        call = FaultServiceStub(channel).GetRecord(GetRecordRequest(report_id="r"))
        assert reached.wait(20)
        outbox.put(report("urgent", 10))
        queued.set()
        assert b"".join(part.dat for part in call) == DAT
        assert (call.code(), depths) == (grpc.StatusCode.OK, [True])


@pytest.mark.parametrize("name", ["../outside", "{}/outside", "link", "pipe", "", "a\0b", "one\n"])
def test_a_gateway_serves_nothing_outside_its_folder(tmp_path, folder, name):
    (tmp_path / "outside.cfg").write_text("private")
    (folder / "link.cfg").symlink_to(tmp_path / "outside.cfg")
    os.mkfifo(folder / "pipe.cfg")
    chunk = read_chunk(folder, ReadRecord(record=name.format(tmp_path), file=RECORD_FILE_CFG))
    assert not chunk.data
    assert chunk.missing or chunk.problem


def test_pages_can_run_from_the_newest(tmp_path, address):
    deliver(tmp_path, address, report("a", 5), report("b", 5, line="L2"), report("c", 9))
    request, ids = ListFaultsRequest(newest_first=True, page_size=1), []
    with open_channel(address) as channel:
        while not ids or request.page_token:
            page = FaultServiceStub(channel).ListFaults(request)
            ids += [fault.fault_id for fault in page.faults]
            request.page_token = page.next_page_token
    assert ids == ["f-c", "f-b", "f-a", "f-r"]

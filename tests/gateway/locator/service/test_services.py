"""The locator's API as a client sees it."""

from datetime import UTC, datetime

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

from bayward.v1 import fault_service_pb2 as api
from bayward.v1.fault_service_pb2_grpc import FaultServiceStub
from bayward.v1.heartbeat_pb2 import Heartbeat
from bayward.v1.ingest_service_pb2 import ExchangeRequest
from bayward.v1.ingest_service_pb2_grpc import IngestServiceStub
from gateway.client import LocatorClient, LocatorError
from gateway.runtime.errors import InputError
from gateway.wire.transport import open_channel
from tests.support.locator import rig
from tests.support.locator.rig import report


@pytest.fixture
def address(tmp_path):
    with rig.locator(tmp_path) as address:
        yield address


@pytest.fixture
def client(address):
    with LocatorClient(address) as client:
        yield client


@pytest.fixture
def channel(address):
    with open_channel(address) as channel:
        yield channel


def code_of(call):
    with pytest.raises((grpc.RpcError, LocatorError)) as caught:
        call()
    return caught.value.code if isinstance(caught.value, LocatorError) else caught.value.code()


def test_two_ends_make_one_fault(tmp_path, address, client):
    changes = client.follow()
    rig.deliver(tmp_path, address, report("n", km=10))
    assert next(changes).fault.distance_km == 10
    rig.deliver(tmp_path, address, report("s", station="South", km=20))
    fault = next(changes).fault
    assert (fault.fault_id, fault.revision, fault.distance_km) == ("f-n", 2, 15)
    assert client.faults() == [client.fault("f-n")] == [fault]
    assert client.reports("f-n") == [report("n", km=10), report("s", station="South", km=20)]
    assert code_of(lambda: client.fault("none")) == grpc.StatusCode.NOT_FOUND


def test_filters_and_paging(tmp_path, address, client, channel):
    rig.deliver(
        tmp_path, address, *(report(f"{n}{line}", 10 * n, line=line) for n in (2, 0, 1) for line in ("L2", "L1"))
    )
    request, pages = api.ListFaultsRequest(page_size=3), []
    while not pages or request.page_token:
        page = FaultServiceStub(channel).ListFaults(request)
        pages.append([fault.fault_id for fault in page.faults])
        request.page_token = page.next_page_token
    assert pages == [["f-0L1", "f-0L2", "f-1L1"], ["f-1L2", "f-2L1", "f-2L2"]]
    start, end = (datetime.fromtimestamp(rig.START_NS // rig.SECOND + s, UTC) for s in (10, 20))
    assert [fault.fault_id for fault in client.faults(start=start, end=end, line="L2")] == ["f-1L2"]
    assert len(client.faults(start=datetime.min, end=datetime.max)) == 6
    assert code_of(lambda: client.faults(start=end, end=start)) == grpc.StatusCode.INVALID_ARGUMENT
    for token in ("nonsense", "é", "AAAA"):
        request = api.ListFaultsRequest(page_token=token)
        assert code_of(lambda r=request: FaultServiceStub(channel).ListFaults(r)) == grpc.StatusCode.INVALID_ARGUMENT


def test_the_client_reads_every_page(tmp_path, address, client, monkeypatch):
    monkeypatch.setattr("gateway.locator.store.queries.MAX_PAGE_BYTES", 1)
    rig.deliver(tmp_path, address, *(report(str(n), 10 * n) for n in range(3)))
    assert [fault.fault_id for fault in client.faults()] == ["f-0", "f-1", "f-2"]


def test_following_continues_from_a_list_and_rejects_foreign_cursors(tmp_path, address, client):
    rig.deliver(tmp_path, address, report("a"))
    _, cursor = client.snapshot()
    rig.deliver(tmp_path, address, report("b", 10))
    assert next(client.follow(cursor)).fault.fault_id == "f-b"
    assert code_of(lambda: next(client.follow("nonsense"))) == grpc.StatusCode.INVALID_ARGUMENT
    for foreign in ("abc-1", cursor + "00"):
        assert code_of(lambda c=foreign: next(client.follow(c))) == grpc.StatusCode.OUT_OF_RANGE


def test_bay_conditions(tmp_path, address, client):
    def conditions():
        return [api.Condition.Name(bay.condition).removeprefix("CONDITION_") for bay in client.bays()]

    bays = [{"bay": f"North-L{n}", "sampled_values": [{"id": f"MU{n}", "alive": n == 1}]} for n in (1, 2)]
    assert conditions() == ["NEVER_HEARD"] * 4
    with rig.gateway(tmp_path, address, heartbeat=lambda: Heartbeat(bays=bays, kernel_drops=7)):
        rig.eventually(lambda: conditions() == ["HEALTHY", "DEGRADED", "NEVER_HEARD", "NEVER_HEARD"])
        assert client.bays("North")[1].problems == ["MU2: No frames are arriving."]
        assert client.gateways()[0].heartbeat.kernel_drops == 7
    assert conditions()[:2] == ["STOPPED"] * 2
    with open_channel(address) as channel:
        messages = [ExchangeRequest(hello={"station": "South"}), ExchangeRequest(heartbeat={"interval_ms": 1})]
        list(IngestServiceStub(channel).Exchange(iter(messages)))
    rig.eventually(lambda: conditions()[2:] == ["STALE"] * 2)
    assert code_of(lambda: client.bays("West")) == grpc.StatusCode.NOT_FOUND


def test_hello_comes_first(channel):
    call = IngestServiceStub(channel).Exchange(iter([ExchangeRequest(report=report("a"))]))
    assert code_of(lambda: list(call)) == grpc.StatusCode.INVALID_ARGUMENT


def test_health_and_reflection(channel):
    for service in ("", "bayward.v1.FaultService", "bayward.v1.IngestService"):
        answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(service=service))
        assert answer.status == health_pb2.HealthCheckResponse.SERVING
    reflected = ProtoReflectionDescriptorDatabase(channel)
    assert {"bayward.v1.FaultService", "bayward.v1.IngestService"} <= set(reflected.get_services())
    [service] = reflected.FindFileContainingSymbol("bayward.v1.FaultService").service
    assert [method.name for method in service.method] == [
        "ListFaults",
        "GetFault",
        "FollowFaults",
        "ListRelayChecks",
        "GetReport",
        "GetRecord",
        "ListBays",
        "StreamPhasors",
    ]


def test_unusable_ports_and_folders(tmp_path, address):
    (tmp_path / "file").touch()
    (tmp_path / "spoilt").mkdir()
    (tmp_path / "spoilt/locator.sqlite").write_text("not a database" * 20)
    for folder, listen, cause in [
        ("other", address, "already in use"),
        ("other", "50051", "HOST:PORT"),
        ("file/data", "127.0.0.1:0", "cannot make the data folder"),
        ("spoilt", "127.0.0.1:0", "not a database"),
    ]:
        with pytest.raises(InputError, match=cause), rig.locator(tmp_path / folder, listen):
            pass

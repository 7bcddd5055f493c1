"""Mutual TLS against a real locator on loopback."""

import asyncio
import contextlib
import shutil
import subprocess
import threading

import grpc
import pytest

from bayward.v1.fault_service_pb2 import FollowFaultsRequest, ListFaultsRequest
from bayward.v1.fault_service_pb2_grpc import FaultServiceStub
from bayward.v1.ingest_service_pb2 import ExchangeRequest
from bayward.v1.ingest_service_pb2_grpc import IngestServiceStub
from gateway.client import LocatorClient, LocatorError
from gateway.locator.service.server import serving
from gateway.runtime.errors import InputError
from gateway.security.access import PLAIN, Access
from gateway.security.certificates import LOCATOR_UNIT
from gateway.wire.transport import open_channel
from tests.support.locator import rig


@contextlib.contextmanager
def locator(folder, access, listen="127.0.0.1:0"):
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    server = serving(rig.GRID, listen, folder / "data", rig.SOLVER, access=access)
    try:
        address = asyncio.run_coroutine_threadsafe(server.__aenter__(), loop).result(30)
        try:
            yield address
        finally:
            asyncio.run_coroutine_threadsafe(server.__aexit__(None, None, None), loop).result(30)
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()


@pytest.fixture
def address(tmp_path, authority):
    with locator(tmp_path, Access(tmp_path / "locator")) as address:
        yield address


def raw_channel(address, folder, *, certificate=True):
    """Without the client's own checks, so that it is the locator that refuses."""
    own = [(folder / name).read_bytes() for name in ("key.pem", "cert.pem")] if certificate else []
    credentials = grpc.ssl_channel_credentials((folder / "ca.pem").read_bytes(), *own)
    return grpc.secure_channel(address, credentials, [("grpc.enable_http_proxy", 0)])


def status_of(call):
    try:
        call()
    except grpc.RpcError as error:
        return error.code()
    return grpc.StatusCode.OK


def listing(channel):
    with channel:
        return status_of(lambda: FaultServiceStub(channel).ListFaults(ListFaultsRequest(), timeout=10))


def exchange(address, folder, station, *reports):
    requests = [ExchangeRequest(hello={"station": station}), *(ExchangeRequest(report=each) for each in reports)]
    with open_channel(address, Access(folder)) as channel:
        return list(IngestServiceStub(channel).Exchange(iter(requests), timeout=10))


def test_a_gateway_reports_and_a_client_reads(tmp_path, address):
    with rig.gateway(tmp_path, address, access=Access(tmp_path / "North")) as (outbox, uplink):
        outbox.put(rig.report("a"))
        assert uplink.wait_drained(20)
    with LocatorClient(address, tls=tmp_path / "client") as client:
        client.wait_until_ready(5)
        assert next(client.follow()).fault.report_ids == ["a"]


def test_no_certificate_an_expired_one_and_a_foreign_one_are_refused(tmp_path, address):
    assert listing(raw_channel(address, tmp_path / "client")) == grpc.StatusCode.OK
    strangers = [
        open_channel(address),
        raw_channel(address, tmp_path / "client", certificate=False),
        raw_channel(address, tmp_path / "expired"),
        raw_channel(address, tmp_path / "foreign"),
    ]
    assert list(map(listing, strangers)) == [grpc.StatusCode.UNAVAILABLE] * 4


def test_a_gateway_cannot_speak_for_another_station(tmp_path, address):
    south = rig.report("s", station="South")
    assert status_of(lambda: exchange(address, tmp_path / "North", "South", south)) == grpc.StatusCode.PERMISSION_DENIED
    assert "South" in exchange(address, tmp_path / "North", "North", south)[-1].refusal.reason
    with LocatorClient(address, tls=tmp_path / "client") as client:
        assert not client.faults()


def test_a_client_cannot_report_nor_a_gateway_read(tmp_path, address):
    assert status_of(lambda: exchange(address, tmp_path / "client", "North")) == grpc.StatusCode.PERMISSION_DENIED
    assert listing(raw_channel(address, tmp_path / "North")) == grpc.StatusCode.PERMISSION_DENIED


def test_withdrawing_ends_an_open_stream_and_refuses_the_next_call(tmp_path, address, authority, monkeypatch):
    monkeypatch.setattr("gateway.locator.service.guard.RECHECK_S", 0.05)
    exchange(address, tmp_path / "North", "North", rig.report("a"))
    with raw_channel(address, tmp_path / "client") as channel:
        stream = FaultServiceStub(channel).FollowFaults(FollowFaultsRequest(), timeout=20)
        next(stream)
        authority.withdraw("control room")
        shutil.copy(tmp_path / "authority/crl.pem", tmp_path / "locator")
        assert status_of(lambda: next(stream)) == grpc.StatusCode.UNAUTHENTICATED
        assert listing(channel) == grpc.StatusCode.UNAUTHENTICATED
    assert exchange(address, tmp_path / "North", "North")[0].HasField("welcome")


def test_a_renewed_certificate_needs_no_restart(tmp_path, address, authority):
    by_name = address.replace("127.0.0.1", "localhost")
    assert listing(raw_channel(by_name, tmp_path / "client")) == grpc.StatusCode.UNAVAILABLE
    authority.issue(LOCATOR_UNIT, "centre", tmp_path / "locator", ["127.0.0.1", "localhost"])
    assert listing(open_channel(by_name, Access(tmp_path / "client"))) == grpc.StatusCode.OK


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_a_utilitys_own_authority_works(tmp_path):
    def openssl(folder, subject, *more):
        (tmp_path / folder).mkdir()
        request = ("req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", "key.pem", "-out", "cert.pem")
        subprocess.run(
            ["openssl", *request, "-subj", subject, *more], cwd=tmp_path / folder, check=True, capture_output=True
        )
        shutil.copy(tmp_path / "root/cert.pem", tmp_path / folder / "ca.pem")

    openssl("root", "/O=Utility/CN=Root")
    signed = ("-CA", "../root/cert.pem", "-CAkey", "../root/key.pem", "-addext", "basicConstraints=CA:FALSE")
    openssl("locator", "/O=Utility/CN=centre", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    openssl("North", "/O=Utility/OU=bayward-gateway/CN=North", *signed)
    with locator(tmp_path, Access(tmp_path / "locator")) as address:
        assert exchange(address, tmp_path / "North", "North", rig.report("a"))[-1].HasField("acknowledgement")


def test_plain_text_off_loopback_is_refused_before_any_socket_opens(tmp_path):
    with pytest.raises(InputError, match="needs TLS"), locator(tmp_path, PLAIN, "0.0.0.0:0"):
        pass
    with pytest.raises(InputError, match="needs TLS"):
        PLAIN.require_protection("centre.example", "the locator at")
    assert Access(insecure=True).require_protection("centre.example", "the locator at") is None


def test_unusable_files_are_named(tmp_path, authority):
    with pytest.raises(InputError, match=r"expired/cert\.pem: it is valid from"):
        LocatorClient("127.0.0.1:1", tls=tmp_path / "expired")
    shutil.copy(tmp_path / "North/key.pem", tmp_path / "client")
    with pytest.raises(InputError, match=r"key\.pem: it is not the key of cert\.pem"):
        LocatorClient("127.0.0.1:1", tls=tmp_path / "client")


def test_calls_and_messages_are_limited(tmp_path, monkeypatch):
    monkeypatch.setattr("gateway.locator.service.guard.CALLS_AT_ONCE", 4)
    monkeypatch.setattr("gateway.locator.service.guard.CALLS_PER_S", 0.001)
    with locator(tmp_path, PLAIN) as address, LocatorClient(address) as client:
        with pytest.raises(LocatorError) as too_large:
            client.faults(line="x" * (2 << 20))
        with pytest.raises(LocatorError, match="calls a second") as too_many:
            for _ in range(5):
                client.faults()
    assert too_large.value.code == too_many.value.code == grpc.StatusCode.RESOURCE_EXHAUSTED

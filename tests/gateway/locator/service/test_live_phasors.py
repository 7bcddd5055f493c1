"""From a gateway's monitor to a client, over real gRPC."""

import asyncio
import contextlib
import threading
from itertools import islice

import grpc
import numpy as np
import pytest

from bayward.v1.common_pb2 import CLOCK_STATE_GLOBAL
from gateway.client import LocatorClient, LocatorError
from gateway.edge.pipeline.phasor_feed import PhasorFeed
from gateway.locator.service import live_phasors
from gateway.locator.service.gateway_links import Links
from gateway.wire.phasors import decode_readings, encode_readings
from tests.support.locator import rig
from tests.support.phasors import class_p


@contextlib.contextmanager
def station(folder, address, samples_a_turn=400):
    """North-L1 at 51 Hz, faster than real time. Yields the outbox, the uplink, and the bays of the latest copy."""
    feed, stop, copied = PhasorFeed(["North-L1", "North-L2"]), threading.Event(), [()]
    monitor, second = class_p.monitor_for(4000, 50), class_p.sampled(class_p.turning(1), 4000, 50, 1)

    def turn():
        class_p.lay(monitor, second[:, (monitor.cursor(0) + np.arange(samples_a_turn)) % 4000])
        list(monitor.advance())
        bays = []
        feed.offer(lambda bay: bays.append(bay) or monitor.readings(bay))
        copied[0] = tuple(bays)

    def receive():
        while not stop.wait(0.02):
            turn()

    for _ in range(5):
        turn()
    thread = threading.Thread(target=receive)
    with rig.gateway(folder, address, phasors=feed) as (outbox, uplink):
        rig.eventually(lambda: not uplink.problem)
        thread.start()
        try:
            yield outbox, uplink, copied
        finally:
            stop.set()
            thread.join()


@pytest.fixture
def address(tmp_path):
    with rig.locator(tmp_path) as bound:
        yield bound


@pytest.fixture
def client(address):
    with LocatorClient(address) as opened:
        yield opened


def code_of(frames):
    with pytest.raises(LocatorError) as caught:
        list(frames)
    return caught.value.code


def test_clients_get_their_own_rates_and_nothing_is_copied_without_them(tmp_path, address, client):
    with station(tmp_path, address) as (_, _, copied):
        assert copied == [()]
        streams = {rate_hz: client.phasors("North-L1", rate_hz) for rate_hz in (100, 7)}
        for rate_hz, stream in streams.items():
            frames = list(islice(stream, rate_hz))
            seconds = np.array([frame.time_ns - class_p.EPOCH_S * 10**9 for frame in frames]) / 1e9
            np.testing.assert_allclose(seconds * rate_hz, round(seconds[0] * rate_hz) + np.arange(rate_hz), atol=1e-6)
            for frame, t in zip(frames, seconds, strict=True):
                voltage = frame.voltages.positive.magnitude * np.exp(1j * np.radians(frame.voltages.positive.angle_deg))
                assert voltage == pytest.approx(230_000 * np.exp(2j * np.pi * t), rel=1e-3)
                assert frame.currents.b.magnitude == pytest.approx(1000, rel=1e-3)
                assert (frame.frequency_hz, frame.rocof_hz_per_s) == pytest.approx((51, 0), abs=0.005)
                assert (frame.valid, frame.transient, frame.clock) == (True, False, CLOCK_STATE_GLOBAL)
        assert copied == [(0,)]
        for stream in streams.values():
            stream.close()
        rig.eventually(lambda: copied == [()])


def test_each_refusal_has_its_code(tmp_path, address, client, monkeypatch):
    assert code_of(client.phasors("Nowhere", 10)) == grpc.StatusCode.NOT_FOUND
    for rate_hz in (0, 101, -1, 2.5):
        assert code_of(client.phasors("North-L1", rate_hz)) == grpc.StatusCode.INVALID_ARGUMENT
    assert code_of(client.phasors("North-L1", 10)) == grpc.StatusCode.FAILED_PRECONDITION
    monkeypatch.setattr(live_phasors, "MAX_LISTENERS", 1)
    with station(tmp_path, address):
        first = client.phasors("North-L1", 10)
        next(first)
        assert code_of(client.phasors("North-L1", 10)) == grpc.StatusCode.RESOURCE_EXHAUSTED


def test_a_stream_outlives_a_restart_of_the_gateway_but_not_its_absence(tmp_path, address, client, monkeypatch):
    stream = client.phasors("North-L1", 10)
    with station(tmp_path, address):
        last_ns = list(islice(stream, 15))[-1].time_ns
    with station(tmp_path, address):  # its time starts again, which tells its frames from the first one's
        assert any(frame.time_ns < last_ns for frame in stream)
    monkeypatch.setattr(live_phasors, "RECONNECT_GRACE_S", 0.1)
    assert code_of(stream) == grpc.StatusCode.FAILED_PRECONDITION


def test_a_client_that_stops_reading_holds_nobody_up(tmp_path, address, client):
    with station(tmp_path, address, 4000) as (outbox, uplink, copied), LocatorClient(address) as slow:
        stalled = slow.phasors("North-L1", 100)
        next(stalled)
        assert len(list(islice(client.phasors("North-L1", 1), 30))) == 30
        outbox.put(rig.report("a"))
        assert uplink.wait_drained(20)
        slow.close()
        rig.eventually(lambda: copied == [()])


def test_readings_that_break_the_contract_are_dropped():
    readings = class_p.track(class_p.sampled(class_p.turning(0), 4000, 50, 0.2), 4000, 50)
    assert decode_readings(encode_readings("bay", readings[::-1])) is None
    message = encode_readings("bay", readings)
    np.testing.assert_allclose(decode_readings(message)["phasors"], readings["phasors"], rtol=1e-6)
    del message.values[-1]
    assert decode_readings(message) is None


def test_a_listener_that_falls_behind_skips_to_what_is_left():
    readings = class_p.track(class_p.sampled(class_p.turning(0), 4000, 50, 1), 4000, 50)

    async def times_s():
        links = Links()
        live = live_phasors.LivePhasors(links, 50)
        with links.opened("North") as link:
            frames = live.frames("North", "North-L1", 2)
            first = asyncio.ensure_future(anext(frames))
            await link.next_request()
            for _ in range(10):
                live.receive(link, encode_readings("North-L1", readings))
                readings["time_ns"] += 10**9
                await first
            taken = [await first, *[await anext(frames) for _ in range(2)]]
            await frames.aclose()
        return [frame.time_ns / 1e9 - class_p.EPOCH_S for frame in taken]

    assert asyncio.run(times_s()) == pytest.approx([0, 0.5, 7.5])

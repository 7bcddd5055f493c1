"""A replay may run for hours, so it treats memory as a live gateway does."""

import gc

from gateway.edge.service import Gateway
from gateway.testset.devices.pcap import write_pcap
from tests.support.grids import EPOCH_NS, two_lines
from tests.support.locator.rig import locator


def test_a_replay_does_not_keep_the_start_up_threshold_of_the_collector(tmp_path):
    write_pcap(tmp_path / "bus.pcap", [(EPOCH_NS, bytes(12) + b"\x88\xba" + bytes(50))])
    usual, thresholds = gc.get_threshold(), []
    gc.set_threshold(200_000)
    try:
        with locator(tmp_path / "centre") as address, Gateway(two_lines(), "North", address, tmp_path) as gateway:
            assert gateway.replay(tmp_path / "bus.pcap", lambda _: thresholds.append(gc.get_threshold()[0]))
    finally:
        gc.set_threshold(*usual)
    assert set(thresholds) == {700}

import importlib.util
import json
import subprocess
import sys

import numpy as np
import pytest

from analytics.waveform import NS_PER_S, Clock
from gateway.bus.capture.live import LiveCapture
from gateway.bus.frames import ETHERTYPE_GOOSE
from gateway.bus.goose.receiver import GooseReceiver
from gateway.bus.sv.receiver import SvReceiver
from gateway.config.grid import GooseConfig, StreamConfig
from tests.support.netns import veth_bus
from tests.support.paths import SUPPORT

PUBLISHER = SUPPORT / "bus" / "libiec_publisher.py"
RATE_HZ = 4800
REFERENCE = "P1PROT/LLN0$GO$gcbTrip"


@pytest.mark.skipif(not importlib.util.find_spec("pyiec61850"), reason="pyiec61850-ng is not installed")
def test_what_libiec61850_publishes_arrives_right(tmp_path):
    samples = np.random.default_rng(1).integers(-(2**31), 2**31, (8, RATE_HZ + 600))
    np.save(tmp_path / "samples.npy", samples)
    states = [[0, [False, "10"]], [0.3, [True, "10"]], [0.6, [True, "01"]]]
    plan = {
        "rate_hz": RATE_HZ,
        "sv": [{"sv_id": "MU01", "samples": "samples.npy"}],
        "goose": [{"gocb_ref": REFERENCE, "states": states}],
    }
    (tmp_path / "plan.json").write_text(json.dumps(plan))

    blocks = []
    with veth_bus() as bus, bus.listener.entered(), LiveCapture(bus.listener.interfaces) as capture:
        command = bus.publisher.command(sys.executable, PUBLISHER, "pub0", tmp_path / "plan.json")
        played = subprocess.run(command, capture_output=True, text=True, timeout=60)
        assert played.returncode == 0, played.stderr
        # The ring holds the whole run, so a busy machine that is slow to compile the decoder loses nothing.
        sv = SvReceiver([StreamConfig(sv_id="MU01", vlan_id=5, rate_hz=RATE_HZ)], 60)
        goose = GooseReceiver([("B1", GooseConfig(gocb_ref=REFERENCE, signals={"trip": 0, "breaker_closed": 2}))])
        changes = []
        while (block := capture.read(0.1)) is not None:
            blocks += [(rows.number.copy(), rows.values.copy(), rows.bad.copy()) for rows in sv.receive(block)]
            for position in np.flatnonzero(block.ethertype == ETHERTYPE_GOOSE):
                changes += goose.receive(block, position)
        assert (capture.kernel_drops, sv.malformed, goose.malformed) == (0, 0, 0)

    start_s = int(played.stdout)
    number, values, bad = map(np.concatenate, zip(*blocks, strict=True))
    np.testing.assert_array_equal(number, start_s * RATE_HZ + np.arange(samples.shape[1]))
    np.testing.assert_array_equal(values.T, samples)
    assert not bad.any()
    assert [(signal, edge.value, edge.clock) for _, signal, edge in changes] == [
        ("trip", False, Clock.GLOBAL),
        ("breaker_closed", True, Clock.GLOBAL),
        ("trip", True, Clock.GLOBAL),
        ("breaker_closed", False, Clock.GLOBAL),
    ]
    # The library stamps a state when it gets to send it, which a busy machine delays.
    for change, planned_s in zip(changes, (0, 0, 0.3, 0.6), strict=True):
        assert -0.002 < (change.edge.time_ns - start_s * NS_PER_S) / NS_PER_S - planned_s < 0.29
    (status,) = goose.status()
    assert (status.vlan_id, status.destination_mac, status.state_changes) == (5, "01:0c:cd:01:00:00", 2)

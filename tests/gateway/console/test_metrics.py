"""`/metrics` of both consoles, scraped over HTTP and read by Prometheus's own parser."""

import re
import time

import pytest
import yaml

from bayward.v1.common_pb2 import CLOCK_STATE_LOCAL
from bayward.v1.heartbeat_pb2 import Heartbeat
from bayward.v1.relay_pb2 import VERDICT_INCORRECT
from gateway.console.metrics import MEANINGS
from gateway.console.station import serve_station
from gateway.edge.service import Gateway
from gateway.security.access import Access
from gateway.security.authority import Authority, create_authority
from gateway.security.certificates import GATEWAY_UNIT
from tests.support.console.locator_scene import locator_with_console
from tests.support.console.scraping import scrape, values
from tests.support.locator.rig import GRID, START_NS, eventually, free_address, gateway, report
from tests.support.paths import ROOT

AWKWARD = 'MU "1"\\\n'
STREAM = {"id": AWKWARD, "alive": True, "clock": CLOCK_STATE_LOCAL, "frames": 4000, "lost_samples": 9, "gaps": 2}
CHECK = {"verdict": VERDICT_INCORRECT, "bay": "North-L1", "time": {"seconds": START_NS // 10**9}}
ACCUSED = report("r1", complete=True, relay_check=CHECK)


def heartbeat():
    bays = [{"bay": "North-L1", "sampled_values": [STREAM, STREAM | {"frames": 7}]}, {"bay": "North-L2"}]
    return Heartbeat(kernel_drops=3, receive_lag_s=0.02, free_disk_bytes=5000, alarms=["The disk is full."], bays=bays)


@pytest.fixture(scope="module")
def at_station(tmp_path_factory):
    """A gateway with a certificate for 10 days, one report waiting, and no locator."""
    folder = tmp_path_factory.mktemp("station")
    create_authority(folder / "authority")
    Authority(folder / "authority").issue(GATEWAY_UNIT, "North", folder / "tls", days=10)
    service = Gateway(GRID, "North", free_address(), folder / "data", access=Access(folder / "tls"))
    with service, serve_station("127.0.0.1:0", service) as url:
        service._health = heartbeat()
        service._send_imported(ACCUSED)
        return scrape(url)


@pytest.fixture(scope="module")
def at_locator(tmp_path_factory):
    folder = tmp_path_factory.mktemp("locator")
    with (
        locator_with_console(GRID, folder / "data") as (address, url),
        gateway(folder, address, heartbeat=heartbeat) as (outbox, uplink),
    ):
        outbox.put(ACCUSED)
        assert uplink.wait_drained(20)
        eventually(lambda: values(scrape(url), "gateway_alarms"))
        return scrape(url)


def test_a_gateway_shows_its_streams_outbox_and_certificate(at_station):
    assert values(at_station, "stream_frames_total", stream=AWKWARD) == [4000]
    assert values(at_station, "stream_frames_total", stream=f"{AWKWARD} #2") == [7]
    assert values(at_station, "stream_gaps_total", stream=AWKWARD) == [2]
    assert values(at_station, "stream_clock_state", stream=AWKWARD) == [0, 1, 0]
    assert values(at_station, "gateway_kernel_dropped_frames_total") == [3]
    assert values(at_station, "gateway_outbox_reports") == [1]
    assert values(at_station, "gateway_outbox_age_seconds")[0] > 0
    assert values(at_station, "gateway_locator_up") == [0]
    (expiry_s,) = values(at_station, "certificate_expiry_timestamp_seconds", file="cert.pem")
    assert expiry_s - time.time() == pytest.approx(10 * 86400, abs=600)


def test_a_locator_shows_every_gateway_and_bay(at_locator):
    assert values(at_locator, "gateway_condition", station="North", condition="degraded") == [1]
    assert values(at_locator, "gateway_condition", station="South", condition="never_heard") == [1]
    assert sum(values(at_locator, "bay_condition")) == 4
    assert values(at_locator, "gateway_receive_lag_seconds") == [0.02]
    assert values(at_locator, "gateway_outbox_reports", station="South") == []


def test_both_show_anonymous_memory_beside_resident(at_station, at_locator):
    for samples in (at_station, at_locator):
        (resident,) = (sample.value for sample in samples if sample.name == "process_resident_memory_bytes")
        (anonymous,) = values(samples, "anonymous_memory_bytes")
        assert 10e6 < anonymous < resident


def test_both_show_when_a_relay_last_acted_wrongly(at_station, at_locator):
    for samples in (at_station, at_locator):
        found = values(samples, "relay_last_verdict_timestamp_seconds", bay="North-L1", verdict="incorrect")
        assert found == [START_NS / 1e9]


def test_every_metric_and_label_that_a_rule_uses_is_served(at_station, at_locator):
    samples = at_station + at_locator
    (group,) = yaml.safe_load((ROOT / "deploy/alerts.yaml").read_text())["groups"]
    for rule in group["rules"]:
        used = re.findall(r"\b(bayward_\w+)(?:\{(.*?)\})?", rule["expr"])
        assert used or rule["expr"].startswith("up{")
        wanted = set(re.findall(r"\$labels\.(\w+)", rule["annotations"]["summary"])) - {"instance"}
        wanted |= {label for each in re.findall(r"by \((.*?)\)", rule["expr"]) for label in each.split(", ")}
        for name, selector in used:
            served = [sample.labels for sample in samples if sample.name == name]
            assert served, name
            assert wanted <= set(served[0]), rule["alert"]
            for label, choices in re.findall(r'(\w+)=~?"(.*?)"', selector):
                assert set(choices.split("|")) <= {labels[label] for labels in served}, rule["alert"]


def test_every_metric_is_served_and_in_the_manual(at_station, at_locator):
    manual = (ROOT / "docs/deployment.md").read_text()
    for name in MEANINGS:
        assert values(at_station + at_locator, name), name
        assert f"`{name}`" in manual

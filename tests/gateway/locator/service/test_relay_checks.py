"""Verdicts on relays, from a real locator."""

import json
from itertools import islice

import grpc
import pytest

from bayward.v1.relay_pb2 import VERDICT_CORRECT, VERDICT_INCORRECT, RelayCheck
from gateway.cli.faults import faults
from gateway.client import LocatorClient, LocatorError
from tests.support.locator import rig


def checked(name, at_s, verdict, **fields):
    report = rig.report(name, at_s, notes=["harmless"], **fields)
    report.relay_check.CopyFrom(RelayCheck(verdict=verdict, bay="forged", detail={"line_reactance_ohm": 30}))
    report.relay_check.time.FromNanoseconds(report.onset_ns)
    return report


@pytest.fixture
def address(tmp_path):
    with rig.locator(tmp_path) as address:
        yield address


def test_a_verdict_without_a_fault_is_listed_followed_and_revised(tmp_path, address):
    rig.deliver(tmp_path, address, checked("a", 0, VERDICT_CORRECT), rig.report("fault", 50))
    rig.deliver(tmp_path, address, checked("a", 0, VERDICT_INCORRECT, revision=2))
    with LocatorClient(address) as client:
        (check,) = client.relay_checks()
        assert (check.report_id, check.bay, check.verdict) == ("a", "North-L1", VERDICT_INCORRECT)
        assert not check.HasField("detail")
        assert client.report("a").relay_check.detail.line_reactance_ohm == 30
        changes = list(islice(client.follow(relay_checks=True), 3))
        verdicts = [change.relay_check.verdict for change in changes if change.HasField("relay_check")]
        assert verdicts == [VERDICT_CORRECT, VERDICT_INCORRECT]
        assert next(client.follow()).fault.report_ids == ["fault"]
        with pytest.raises(LocatorError) as refusal:
            client.report("absent")
        assert refusal.value.code == grpc.StatusCode.NOT_FOUND


def test_listing_by_bay_over_several_pages(tmp_path, address, monkeypatch):
    monkeypatch.setattr("gateway.locator.store.queries.MAX_PAGE_SIZE", 2)
    reports = [checked(f"r{n}", 10 * n, VERDICT_CORRECT, line=f"L{1 + n % 2}") for n in range(9)]
    rig.deliver(tmp_path, address, *reports)
    with LocatorClient(address) as client:
        assert [check.report_id for check in client.relay_checks(bay="North-L1")] == ["r0", "r2", "r4", "r6", "r8"]


def test_the_faults_command_prints_verdicts(tmp_path, address, capsys):
    rig.deliver(tmp_path, address, checked("a", 0, VERDICT_INCORRECT))
    capsys.readouterr()
    faults(address, as_json=True)
    assert json.loads(capsys.readouterr().out)["relay_checks"][0]["verdict"] == "VERDICT_INCORRECT"
    faults(address)
    assert "North-L1  incorrect" in capsys.readouterr().out

"""`bayward status` and `bayward doctor`, against real locators, certificates and interfaces."""

import json
import subprocess
import sys

import pytest

from bayward.v1.heartbeat_pb2 import Heartbeat
from gateway.cli import doctor_checks as checks
from gateway.cli.doctor import doctor
from gateway.cli.status import status
from gateway.client import LocatorClient
from gateway.config.grid import StationConfig
from gateway.security.access import PLAIN, Access
from gateway.security.authority import Authority, create_authority
from gateway.security.certificates import GATEWAY_UNIT
from tests.support.locator.rig import eventually, free_address, gateway, locator
from tests.support.netns import veth_bus
from tests.support.paths import ROOT

GRID = ROOT / "configs/minimal.yaml"


def test_status_shows_each_problem_as_text(tmp_path, capsys):
    def heartbeat():
        return Heartbeat(alarms=["[red]full\x1b[2J", "Second."], bays=[{"bay": "North-L1"}])

    with locator(tmp_path) as address, gateway(tmp_path, address, heartbeat=heartbeat):
        with LocatorClient(address) as client:
            eventually(lambda: client.gateways()[0].HasField("last_heard_time"))
        capsys.readouterr()
        status(address)
        table = capsys.readouterr().out
        status(address, "South", as_json=True)
        south = json.loads(capsys.readouterr().out)
    for text in ("[red]full\\x1b[2J", "Second.", "never heard", "Healthy: 0 of 2 gateways, 1 of 4 bays."):
        assert text in table
    assert [each["condition"] for each in south["gateways"] + south["bays"]] == ["CONDITION_NEVER_HEARD"] * 3


def test_doctor_skips_what_it_is_not_given_and_makes_nothing(tmp_path, capsys):
    doctor(GRID, "North", data=tmp_path / "a/b", as_json=True)
    results = {each["check"]: each["result"] for each in json.loads(capsys.readouterr().out)["checks"]}
    assert list(results) == ["rights", "interface", "ring", "time source", "disk", "certificates", "locator"]
    assert [name for name, result in results.items() if result == "skipped"] == ["interface", "certificates", "locator"]
    assert not list(tmp_path.iterdir())


def test_doctor_sees_a_missing_capability_without_loading_numba():
    with veth_bus() as bus:
        arguments = ("-m", "gateway.cli.main", "doctor", "--grid", GRID, "--station", "North", "--interface", "lan0")
        command = bus.listener.command("setpriv", "--bounding-set=-net_raw", sys.executable, "-Ximporttime", *arguments)
        done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout.startswith("problem  rights")
    assert "To do: Run it as a user of its own with AmbientCapabilities=CAP_NET_RAW" in done.stdout
    assert "ok       interface" in done.stdout
    assert " numba" not in done.stderr


def test_an_interface_that_is_absent_down_or_unplugged():
    with veth_bus() as bus, bus.listener.entered():
        assert "lan0" in checks.interface("lan9").remedy
        bus.publisher.ip("link", "set", "pub0", "down")
        eventually(lambda: checks.interface("lan0").found == "lan0 has no carrier.")
        bus.listener.ip("link", "set", "lan0", "down")
        assert checks.interface("lan0").found == "lan0 is down."


@pytest.mark.parametrize(
    ("streams", "interfaces", "result", "seconds"),
    [(0, 1, "ok", "4.00"), (40, 1, "ok", "1.42"), (40, 2, "warning", "0.71"), (120, 2, "problem", "0.24")],
)
def test_the_ring_is_held_against_the_streams(streams, interfaces, result, seconds):
    from gateway.bus.capture.live import RING_BYTES

    bays = [{"name": f"B{n}", "sampled_values": [{"sv_id": f"MU{n // 2}"}]} for n in range(2 * streams)]
    finding = checks.ring(StationConfig(name="A", bays=bays), 60, interfaces)
    assert (finding.result, checks.RING_BYTES) == (result, RING_BYTES)
    assert f" {seconds} s" in finding.found


def test_a_file_is_no_data_folder():
    assert checks.disk(GRID / "data").result == "problem"


def test_certificates_that_are_sound_short_lived_foreign_withdrawn_or_absent(tmp_path):
    create_authority(tmp_path / "authority")
    authority = Authority(tmp_path / "authority")
    authority.issue(GATEWAY_UNIT, "North", tmp_path / "sound")
    authority.issue(GATEWAY_UNIT, "North", tmp_path / "short", days=5)
    authority.issue(GATEWAY_UNIT, "South", tmp_path / "south")
    authority.withdraw("North")
    authority.issue(GATEWAY_UNIT, "North", tmp_path / "renewed")
    (tmp_path / "renewed/crl.pem").rename(tmp_path / "crl.pem")

    def result(folder):
        return checks.certificates(Access(tmp_path / folder), "North").result

    assert [result(name) for name in ("sound", "short", "south", "absent")] == ["ok", "warning", "problem", "problem"]
    (tmp_path / "crl.pem").rename(tmp_path / "sound/crl.pem")
    assert result("sound") == "problem"


def test_a_locator_that_answers_lacks_the_station_or_is_gone(tmp_path):
    with locator(tmp_path) as address:
        assert checks.locator(address, PLAIN, "North").result == "ok"
        assert "same grid file" in checks.locator(address, PLAIN, "West").remedy
    assert "No answer" in checks.locator(free_address(), PLAIN, "North").found
    assert "HOST:PORT" in checks.locator("nonsense", PLAIN, "North").found

import json
import signal
import subprocess
import sys

from bayward.v1.fault_pb2 import Fault
from bayward.v1.fault_service_pb2 import FollowFaultsResponse
from gateway.cli.fault_tables import show_change, show_faults
from tests.support.locator import rig

COMMAND = [sys.executable, "-m", "gateway.cli.main", "faults", "--locator"]
LOCATED = Fault(
    time={"seconds": 1_784_810_613, "nanos": 611_045_000},
    line="L1",
    fault_type="FAULT_TYPE_AG",
    distance_km=66.523,
    uncertainty_km=0.041,
    from_station="North",
    method="two_ended_impedance",
)
UNLOCATED = Fault(time={"seconds": 1_784_810_700}, line="[red]", reason="No voltage. " * 9, notes=["A\x1b[2J note."])


def test_table(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    show_faults([UNLOCATED, LOCATED], as_json=False)
    text = capsys.readouterr().out
    rows = [" ".join(line.split()) for line in text.splitlines()]
    assert rows[2:4] == [
        "2026-07-23 12:43:33.611 L1 AG 66.52 ± 0.05 North two_ended_impedance",
        "2026-07-23 12:45:00.000 [red] ? not located",
    ]
    assert "No voltage." in text
    assert "\x1b" not in text
    assert max(map(len, text.splitlines())) <= 80


def test_json_leaves_out_an_absent_distance_but_not_a_zero(capsys):
    show_faults([UNLOCATED, LOCATED, Fault(distance_km=0)], as_json=True)
    document = json.loads(capsys.readouterr().out)
    assert [fault.get("distance_km", "absent") for fault in document["faults"]] == [0, 66.523, "absent"]
    assert document["faults"][1]["time"] == "2026-07-23T12:43:33.611045Z"
    assert document["relay_checks"] == []


def test_a_withdrawn_fault_shows_no_distance(capsys):
    show_change(FollowFaultsResponse(fault=Fault(withdrawn=True, distance_km=66.5)), as_json=False)
    text = capsys.readouterr().out
    assert text.startswith("Withdrawn")
    assert "66.5" not in text


def test_list_and_follow(tmp_path):
    with rig.locator(tmp_path) as address:
        rig.deliver(tmp_path, address, rig.report("a"))
        listed = json.loads(subprocess.run([*COMMAND, address, "--json"], capture_output=True, check=True).stdout)
        assert [fault["fault_id"] for fault in listed["faults"]] == ["f-a"]
        with subprocess.Popen([*COMMAND, address, "--json", "--follow"], stdout=subprocess.PIPE) as process:
            try:
                assert json.loads(process.stdout.readline()) == listed
                rig.deliver(tmp_path, address, rig.report("b", 10))
                assert [fault["fault_id"] for fault in json.loads(process.stdout.readline())["faults"]] == ["f-b"]
            finally:
                process.send_signal(signal.SIGTERM)


def test_an_unreachable_locator():
    address = rig.free_address()
    result = subprocess.run([*COMMAND, address], capture_output=True, text=True, timeout=60)
    assert (result.returncode, result.stdout) == (2, "")
    assert f"No answer from a locator at {address}" in result.stderr

"""The two clients that users are given, against a real locator."""

import pickle
import shutil
import subprocess
import sys
import sysconfig
import threading

import grpc
import pytest

from gateway.client import LocatorClient, LocatorError
from tests.support.locator.rig import deliver, locator, report
from tests.support.paths import ROOT


def test_the_example_needs_only_the_protos_and_resumes_after_an_outage(tmp_path):
    protos = map(str, (ROOT / "protos/bayward/v1").glob("*.proto"))
    options = (f"--proto_path={ROOT / 'protos'}", "--python_out=.", "--grpc_python_out=.")
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", *options, *protos], cwd=tmp_path, check=True)
    shutil.copy(ROOT / "docs/examples/follow_faults.py", tmp_path)
    with locator(tmp_path / "data") as address:
        deliver(tmp_path, address, report("a", km=0))
        # Without `site`, the editable install of our own packages is out of reach.
        command = [sys.executable, "-S", "follow_faults.py", address]
        libraries = {"PYTHONPATH": sysconfig.get_path("platlib")}
        child = subprocess.Popen(command, cwd=tmp_path, env=libraries, stdout=subprocess.PIPE, text=True)
        deadline = threading.Timer(60, child.kill)
        deadline.start()
        first = child.stdout.readline()
    with child:
        try:
            with locator(tmp_path / "data", address):
                deliver(tmp_path, address, report("b", 60, km=12.5))
                second = child.stdout.readline()
        finally:
            deadline.cancel()
            child.kill()
    assert "revision 1: L1 at 0.00 km" in first
    assert "revision 1: L1 at 12.50 km" in second


def test_a_closed_client_raises_its_own_error_which_can_be_pickled(tmp_path):
    with locator(tmp_path) as address, LocatorClient(address) as client:
        assert [each.station for each in client.health("South").gateways] == ["South"]
    with pytest.raises(LocatorError, match="closed") as failure:
        client.faults()
    assert pickle.loads(pickle.dumps(failure.value)).code == grpc.StatusCode.CANCELLED

"""`protos/` as a distribution of its own."""

import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import bayward.client
import gateway.api
import gateway.client
from tests.support.locator.rig import deliver, locator, report
from tests.support.paths import ROOT

PROGRAM = """
import importlib.util, sys
from bayward.client import InputError, LocatorClient

assert not any(map(importlib.util.find_spec, ("gateway", "analytics", "grpc_health", "cryptography", "numpy")))
with LocatorClient(sys.argv[1]) as client:
    client.wait_until_ready(20)
    print(next(client.follow()).fault.distance_km, client.faults()[0].line)
try:
    LocatorClient(sys.argv[1], tls="absent")
except InputError as error:
    print(error)
"""


def test_it_calls_a_locator_with_only_grpcio_and_protobuf(tmp_path):
    installed, site = Path(sysconfig.get_path("platlib")), tmp_path / "site"
    (site / "google").mkdir(parents=True)
    for name in ("grpc", "typing_extensions.py", "google/protobuf", "google/_upb"):  # grpcio needs the second
        (site / name).symlink_to(installed / name)
    (site / "bayward").symlink_to(ROOT / "protos/bayward")
    with locator(tmp_path / "data") as address:
        deliver(tmp_path, address, report("a", km=12.5))
        command = [sys.executable, "-S", "-c", PROGRAM, address]  # without `site`, nothing else is installed
        done = subprocess.run(command, cwd=site, env={}, capture_output=True, text=True, timeout=60)
    assert done.stdout.startswith("12.5 L1\nabsent/ca.pem: No such file"), done.stderr


def test_both_names_give_the_same_objects():
    assert bayward.client.__all__ == ["InputError", *gateway.client.__all__]
    assert all(getattr(gateway.client, name) is getattr(bayward.client, name) for name in gateway.client.__all__)
    assert bayward.client.InputError is gateway.api.InputError
    assert issubclass(bayward.client.LocatorError, gateway.api.InputError)


def test_it_asks_for_the_same_versions_as_the_service():
    light, whole = (tomllib.loads((each / "pyproject.toml").read_text())["project"] for each in (ROOT / "protos", ROOT))
    assert (light["version"], light["requires-python"]) == (whole["version"], whole["requires-python"])
    assert light["dependencies"] == [
        each for each in whole["dependencies"] if each.startswith(("grpcio>", "protobuf>"))
    ]

"""Stations are upgraded one at a time, so a release and today's code must work together either way round."""

import json

import pytest

from tests.promises import scenes
from tests.promises.trees import TODAY, export


@pytest.fixture(scope="module")
def released(release, request):
    tree = export(release.name, request.config.cache.mkdir("releases"))
    if tree is None:
        pytest.skip(f"the git history does not hold commit {release.name}")
    return tree


@pytest.fixture(scope="module")
def tls(released, tmp_path_factory):
    """No private key is committed, so this is where a release's own certificates are tried."""
    return scenes.issue_certificates(released, tmp_path_factory.mktemp("tls"))


def test_the_exported_release_is_what_runs(released):
    found = released.python("-c", "import analytics, bayward, gateway as g; print(analytics, bayward, g)")
    assert found.count(str(released.folder)) == 3


@pytest.mark.parametrize("older", ["gateways", "locator"])
def test_a_fault_is_located_and_its_record_fetched(older, released, release, content, tls, tmp_path):
    stations, central = (released, TODAY) if older == "gateways" else (TODAY, released)
    grid, truth = release / "inputs/grid.yaml", content["truth"]["first"]
    with scenes.locator(central, grid, tmp_path / "centre", tls) as centre:
        commands = {
            name: scenes.gateway_command(grid, name, centre.address, tmp_path / name, tls)
            for name in ("North", "South")
        }
        for name, command in commands.items():
            stations.run(*command, "--replay", release / f"inputs/first-{name}.pcap.gz")
        # The client is of the stations' version too.
        listed = json.loads(stations.run("faults", "--json", "--locator", centre.address, "--tls", tls / "client"))
        (fault,) = listed["faults"]
        assert (fault["line"], fault["fault_type"]) == ("L1", f"FAULT_TYPE_{truth['type']}")
        assert fault["distance_km"] == pytest.approx(truth["distance_km"], abs=1)
        verdicts = {check["bay"]: check["verdict"] for check in listed["relay_checks"]}
        assert verdicts == {"North-L1": "VERDICT_CORRECT", "South-L1": "VERDICT_CORRECT"}
        reports = {report.station: report for report in centre.client.reports(fault["fault_id"])}
        assert reports.keys() == commands.keys()

        (tmp_path / "empty").mkdir()
        with stations.start(*commands["North"], "--watch", tmp_path / "empty") as north:
            north.until(lambda: not centre.client.health("North").gateways[0].heartbeat.stopping)
            problems = centre.client.health("North").gateways[0].problems
            record = centre.client.record(reports["North"].report_id)
    assert [problem for problem in problems if "grid file" in problem] == []
    on_disk = [(tmp_path / f"North/records/{record.name}.{suffix}").read_bytes() for suffix in ("cfg", "dat")]
    assert [record.cfg, record.dat] == on_disk

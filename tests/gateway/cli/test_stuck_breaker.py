"""A stuck breaker, cleared by remote backup: as frames through three gateways and a locator, to a gRPC client."""

import pytest

from analytics.fault_types import FaultType
from analytics.simulation import Fault, Instruments, Scenario, Station
from gateway.client import LocatorClient
from gateway.config.reader import read_grid
from gateway.testset.demo.script import write_grid
from gateway.testset.demo.services import Services, free_address
from gateway.testset.devices.protection import Defect, Protection
from gateway.testset.player import play

STUCK = "Centre-L2"


@pytest.fixture(scope="module")
def stuck(tmp_path_factory):
    """Centre has no source, so North's zone 2 sees through it to a fault 8 km along L2."""
    folder = tmp_path_factory.mktemp("stuck")
    grid_file = write_grid(folder)
    grid = read_grid(grid_file)
    fault = Fault(FaultType.AG, "L2", 8.0, 0.5, time_s=0.5, inception_deg=70)
    scenario = Scenario((fault,), 1.5, {"Centre": Station(source=None, load_mva=150 + 30j)})
    protection = {bay.name: Protection(reclose_s=None) for station in grid.stations for bay in station.bays}
    protection[STUCK] = Protection(reclose_s=None, defect=Defect.BREAKER_FAILURE)
    return grid_file, play(grid, scenario, folder, Instruments(noise_a=1, noise_v=60), protection)


def test_remote_backup_clears_the_played_fault(stuck):
    _, played = stuck
    moved = {bay: {name for name, trace in traces.items() if trace.edges} for bay, traces in played.traces.items()}
    assert {"zone1_start", "trip"} <= moved[STUCK]
    assert "breaker_closed" not in moved[STUCK]
    assert not moved["Centre-L1"]
    for bay in ("North-L1", "South-L2"):
        assert {"zone2_operate", "trip", "breaker_closed"} <= moved[bay]
        assert "zone1_start" not in moved[bay]
    assert 0.35e9 < played.truth[0].extinction_ns - played.truth[0].inception_ns < 0.45e9


def test_a_client_is_told_the_section_and_the_breaker(stuck):
    grid_file, played = stuck
    folder, address = grid_file.parent, free_address()
    with Services(folder) as services:
        services.start("locator", "locator", "--grid", grid_file, "--listen", address, "--data", folder / "locator")
        for station, capture in played.captures.items():
            arguments = "--station", station, "--replay", capture, "--locator", address, "--data", folder / station
            services.start(station, "gateway", "--grid", grid_file, *arguments)
            assert services.has_finished(station, timeout_s=300)
        with LocatorClient(address) as client:
            client.wait_until_ready(10)
            faults, checks = client.faults(), client.relay_checks()

    (fault,) = faults
    assert fault.line == "L2"
    assert fault.distance_km == pytest.approx(8.0, abs=0.85)
    assert fault.diagnosis.faulted_sections == ["L2"]
    assert fault.diagnosis.failed_breakers == [STUCK]
    assert not fault.diagnosis.failed_relays
    assert [(check.bay, finding.code) for check in checks for finding in check.findings] == [(STUCK, "breaker_failure")]

"""`bayward warm`."""

import tempfile
from pathlib import Path


def warm() -> None:
    """Compile the kernels now, so that no later start waits for them. NUMBA_CACHE_DIR says where they are kept."""
    import numpy as np

    from analytics.fault_types import FaultType
    from analytics.location.warm_up import warm_up as warm_up_locator
    from analytics.simulation import Fault, Scenario
    from analytics.simulation.instruments import Instruments, Saturation
    from gateway.bus.capture.link import empty_block
    from gateway.bus.capture.live import walk_ring_block
    from gateway.cli.terminal import announce_compiling
    from gateway.config.grid import MethodsConfig
    from gateway.config.reader import read_grid
    from gateway.edge.analysis.warm_up import warm_up as warm_up_gateway
    from gateway.locator.solving.faults import faults_from
    from gateway.offline.bay_reports import reports_in_capture
    from gateway.testset.demo.script import write_grid
    from gateway.testset.player import play

    announce_compiling()
    warm_up_gateway()
    warm_up_locator()
    walk_ring_block(empty_block(np.zeros(1, np.uint8), 1), 0, 0, 0, 0)
    # A fault from end to end reaches the rest, with the types that real use gives them.
    with tempfile.TemporaryDirectory() as folder:
        grid = read_grid(write_grid(Path(folder)))
        scenario = Scenario((Fault(FaultType.AG, "L1", 40, 5, time_s=0.3),), duration_s=0.6)
        captures = play(grid, scenario, Path(folder), Instruments(saturation=Saturation(knee_a=1e5))).captures
        for methods in (
            MethodsConfig(),
            MethodsConfig(phasors="gdsc", impedance="dft"),
            MethodsConfig.model_validate(dict.fromkeys(MethodsConfig.model_fields, "published")),
        ):
            variant = grid.model_copy(update={"methods": methods})
            found = (
                reports_in_capture(captures[station.name], variant, station.bays, lambda _: None)[0]
                for station in grid.stations
            )
            faults_from([report for reports in found for report in reports], variant)
    print("The kernels are compiled.")

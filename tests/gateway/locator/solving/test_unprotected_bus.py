from analytics.fault_types import FaultType
from analytics.simulation import Fault, Scenario
from gateway.config.grid import Grid
from gateway.locator.solving.faults import faults_from
from gateway.testset.bench import run_bench
from tests.support.grids import CONSTANTS, reports_of, two_lines


def test_a_bus_without_protection_is_among_the_suspects_beside_lines_that_nobody_watches():
    keys = two_lines().model_dump(by_alias=True, exclude_defaults=True)
    keys["lines"] = [*keys["lines"], {"name": "L3", "from": "North", "to": "West", "length_km": 70} | CONSTANTS]
    grid = Grid.model_validate(keys)
    run = run_bench(grid, Scenario((Fault(FaultType.AG, bus="North", time_s=0.2, permanent=True),), duration_s=0.7))
    (fault,) = faults_from(reports_of(grid, run.waveforms, run.traces), grid)
    assert "North" in [*fault.diagnosis.faulted_sections, *fault.diagnosis.possible_sections]
    assert not fault.line

"""Location from plain dataclasses: no grid file, message or database."""

import subprocess
import sys

import pytest

from analytics.detection.settings import Sensitivity
from analytics.disturbance import analyse
from analytics.fault_types import FaultType
from analytics.location import PowerSystem, locate_faults
from analytics.network import Line, Network, Section
from analytics.report import Report
from analytics.simulation import Fault, Scenario, simulate

CONSTANTS = (0.028 + 0.305j, 0.21 + 0.98j, 11.7, 7.6)
LINES = (
    Line("L1", "North", "South", (Section(150, *CONSTANTS),)),
    Line("L2", "South", "East", (Section(90, *CONSTANTS),)),
)
NETWORK = Network(50, 400, LINES)
SENSITIVITY = Sensitivity(50, NETWORK.phase_voltage_v)
SYSTEM = PowerSystem(NETWORK, {"North": SENSITIVITY, "South": SENSITIVITY})


def reports_of(fault):
    run = simulate(NETWORK, Scenario((fault,), duration_s=0.2))
    return [
        Report(end, end, end, "L1", analyse(run.waveform("L1", end, 4000), SENSITIVITY, 0))
        for end in ("North", "South")
    ]


def test_two_ends_locate_a_fault_in_either_order():
    reports = reports_of(Fault(FaultType.BG, "L1", 47, 12))
    [fault] = locate_faults(reports, SYSTEM)
    assert (fault.line.name, fault.fault_type, fault.bays) == ("L1", FaultType.BG, ("North", "South"))
    assert fault.position.distance_km == pytest.approx(47, abs=0.2)
    assert fault.position.resistance_ohm == pytest.approx(12, abs=0.5)
    assert locate_faults(reports[::-1], SYSTEM) == [fault]


def test_a_fault_beyond_the_line_gets_a_reason_and_no_position():
    [fault] = locate_faults(reports_of(Fault(FaultType.AB, "L2", 30, 1)), SYSTEM)
    assert (fault.line, fault.position) == (None, None)
    assert fault.reason == "No line can be named. The fault is not on L1, but on the bus at South or beyond it."


def test_location_loads_no_gateway_and_no_protobuf():
    code = "import sys, analytics.location; print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "analytics" in loaded
    assert {"gateway", "bayward", "grpc", "sqlalchemy", "pydantic"}.isdisjoint(loaded)

"""The faults that the demo plays, and how a locator's answers are held against them."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from analytics.fault_types import FaultType
from analytics.simulation import Fault, Instruments, Scenario
from analytics.waveform import NS_PER_S
from bayward.v1 import common_pb2, fault_pb2, relay_pb2
from gateway.config.grid import Grid
from gateway.testset.bench import Run, Truth, run_bench
from gateway.testset.devices.protection import Defect, Protection
from gateway.testset.player import Played, play

_FAULTS = (
    Fault(FaultType.AG, "L1", 47.3, 12.0, time_s=1.0, inception_deg=70),
    Fault(FaultType.BC, "L2", 30.6, 2.0, time_s=4.0, inception_deg=20),
    Fault(FaultType.CAG, "L1", 109.8, 3.0, time_s=7.0, inception_deg=130),
    Fault(FaultType.ABC, "L2", 58.1, 1.0, time_s=10.0, inception_deg=45),
)
_DURATION_S = 12.0
_INSTRUMENTS = Instruments(noise_a=1.0, noise_v=60.0, harmonics=((5, 0.005), (7, 0.003)))
# This relay's zone 2 timer runs short, which only the fault near the line's far end brings out.
_DEFECTIVE_BAY, _DEFECT, _REVEALING_FAULT = "North-L1", Defect.EARLY_TRIP, 2
_SAME_FAULT_NS = 5_000_000
_SAME_DISTURBANCE_NS = 100_000_000
_CLOSE_SHARE = 0.01  # of the line's length


@dataclass(frozen=True)
class Outcome:
    """A played fault beside the locator's. Either may be missing."""

    truth: Truth | None
    found: fault_pb2.Fault | None
    problem: str  # empty if all is well


@dataclass(frozen=True)
class RelayOutcome:
    """A played misoperation or an accusation, beside the other."""

    bay: str
    played: str  # the defect's code, or empty for a relay that did right
    check: relay_pb2.RelayCheck | None
    problem: str  # empty if all is well


def write_grid(folder: Path) -> Path:
    path = folder / "grid.yaml"
    path.write_bytes(files(__package__).joinpath("grid.yaml").read_bytes())
    return path


def play_faults(grid: Grid, folder: Path) -> Played:
    """Write captures of the seconds that have just passed."""
    epoch_ns = int(time.time() - _DURATION_S) * NS_PER_S
    scenario = Scenario(_FAULTS, _DURATION_S, epoch_ns=epoch_ns)
    return play(grid, scenario, folder, _INSTRUMENTS, {_DEFECTIVE_BAY: Protection(defect=_DEFECT)})


def simulate_faults(grid: Grid) -> tuple[Run, int]:
    """The same faults without captures, and the time at which the run starts."""
    scenario = Scenario(_FAULTS, _DURATION_S + 0.01)  # the samples trail the simulation
    return run_bench(grid, scenario, _INSTRUMENTS, {_DEFECTIVE_BAY: Protection(defect=_DEFECT)}), scenario.epoch_ns


def type_name(found: fault_pb2.Fault) -> str:
    return common_pb2.FaultType.Name(found.fault_type).removeprefix("FAULT_TYPE_")


def judge(grid: Grid, truths: Sequence[Truth], faults: Sequence[fault_pb2.Fault]) -> list[Outcome]:
    """Pair faults by their time. One that was found but never played is a problem too."""
    left = list(faults)
    outcomes = []
    for truth in truths:
        found = next((f for f in left if abs(f.time.ToNanoseconds() - truth.inception_ns) <= _SAME_FAULT_NS), None)
        if found is not None:
            left.remove(found)
        outcomes.append(Outcome(truth, found, "not found" if found is None else _problem(grid, truth.fault, found)))
    return outcomes + [Outcome(None, found, "never played") for found in left]


def judge_relays(truths: Sequence[Truth], checks: Sequence[relay_pb2.RelayCheck]) -> list[RelayOutcome]:
    """The played misoperation, and then every other check that accuses a relay."""
    due_ns = truths[_REVEALING_FAULT].inception_ns
    at_bay = (check for check in checks if check.bay == _DEFECTIVE_BAY)
    due = next((check for check in at_bay if abs(check.time.ToNanoseconds() - due_ns) <= _SAME_DISTURBANCE_NS), None)
    named = due is not None and any(finding.code == _DEFECT for finding in due.findings)
    return [RelayOutcome(_DEFECTIVE_BAY, _DEFECT.value, due, "" if named else "not named")] + [
        RelayOutcome(check.bay, "", check, "wrongly accused")
        for check in checks
        if check is not due and (check.findings or check.verdict == relay_pb2.VERDICT_INCORRECT)
    ]


def _problem(grid: Grid, played: Fault, found: fault_pb2.Fault) -> str:
    if found.line != played.line:
        return "wrong line"
    if not found.HasField("distance_km"):
        return f"no distance: {found.reason}"
    error_km = abs(found.distance_km - played.distance_km)
    if not error_km <= found.uncertainty_km:
        return "outside its uncertainty"
    if error_km > _CLOSE_SHARE * grid.network().line(found.line).length_km:
        return f"off by more than {100 * _CLOSE_SHARE:g} % of the line"
    return "" if type_name(found) == played.fault_type else "wrong type"

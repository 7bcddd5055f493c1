"""The faults that the demo plays, and how a locator's answers are held against them."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from analytics.fault_types import FaultType
from analytics.simulation import Fault, Instruments, Scenario
from analytics.waveform import NS_PER_S
from bayward.v1 import common_pb2, fault_pb2
from gateway.config.grid import Grid
from gateway.testset.bench import Truth
from gateway.testset.player import Played, play

_FAULTS = (
    Fault(FaultType.AG, "L1", 47.3, 12.0, time_s=1.0, inception_deg=70),
    Fault(FaultType.BC, "L2", 30.6, 2.0, time_s=4.0, inception_deg=20),
    Fault(FaultType.CAG, "L1", 109.8, 3.0, time_s=7.0, inception_deg=130),
    Fault(FaultType.ABC, "L2", 58.1, 1.0, time_s=10.0, inception_deg=45),
)
_DURATION_S = 12.0
_INSTRUMENTS = Instruments(noise_a=1.0, noise_v=60.0, harmonics=((5, 0.005), (7, 0.003)))
_SAME_FAULT_NS = 5_000_000
_CLOSE_SHARE = 0.01  # of the line's length


@dataclass(frozen=True)
class Outcome:
    """A played fault beside the locator's. Either may be missing."""

    truth: Truth | None
    found: fault_pb2.Fault | None
    problem: str  # empty if all is well


def write_grid(folder: Path) -> Path:
    path = folder / "grid.yaml"
    path.write_bytes(files(__package__).joinpath("demo_grid.yaml").read_bytes())
    return path


def play_faults(grid: Grid, folder: Path) -> Played:
    """Write captures of the seconds that have just passed."""
    epoch_ns = int(time.time() - _DURATION_S) * NS_PER_S
    return play(grid, Scenario(_FAULTS, _DURATION_S, epoch_ns=epoch_ns), folder, _INSTRUMENTS)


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

"""Holds the steady phasors of a line's two ends against each other."""

from collections.abc import Mapping

import numpy as np

from analytics.wiring.ends import check_ends
from bayward.v1.common_pb2 import CLOCK_STATE_GLOBAL
from bayward.v1.heartbeat_pb2 import BayHealth
from gateway.config.grid import BayConfig, Grid

_MOST_APART_S = 10


def end_findings(grid: Grid, station: str, bay: BayConfig, health: Mapping[tuple[str, str], BayHealth]) -> list[str]:
    """`health` is by station and line, and holds only bays whose gateway is alive."""
    if not bay.line or (station, bay.line) not in health or health[station, bay.line].bay != bay.name:
        return []
    line = grid.network().line(bay.line).seen_from(station)
    near, far = health[station, bay.line], health.get((line.to_station, bay.line))
    if far is None or near.wiring or far.wiring:  # an error within one bay would unbalance the line as well
        return []
    pairs = [(one, other) for one in near.steady for other in far.steady if len(one.values) == len(other.values) == 12]
    if not pairs:
        return []
    one, other = min(pairs, key=lambda pair: (abs(pair[0].time_ns - pair[1].time_ns), -pair[0].time_ns))
    synchronised = all(stream.clock == CLOCK_STATE_GLOBAL for end in (near, far) for stream in end.sampled_values)
    apart_s = abs(one.time_ns - other.time_ns) // 10**9
    if synchronised and apart_s > _MOST_APART_S:
        return [f"The two ends' clocks disagree: the latest samples of {bay.name} and {far.bay} are {apart_s} s apart."]
    ends = np.array([one.values, other.values], np.float64).view(np.complex128)
    return check_ends(ends, line, grid.frequency_hz, synchronised=synchronised and not apart_s)

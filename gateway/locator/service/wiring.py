"""Holds the steady phasors of a line's ends against each other."""

from collections.abc import Mapping

import numpy as np

from analytics.waveform import NS_PER_S
from analytics.wiring.ends import check_ends
from bayward.v1.common_pb2 import CLOCK_STATE_GLOBAL
from bayward.v1.heartbeat_pb2 import BayHealth, SteadyPhasors
from gateway.config.grid import BayConfig, Grid

_MOST_APART_S = 10


def end_findings(grid: Grid, station: str, bay: BayConfig, health: Mapping[tuple[str, str], BayHealth]) -> list[str]:
    """`health` is by station and line, and holds only bays whose gateway is alive."""
    if not bay.line or (station, bay.line) not in health or health[station, bay.line].bay != bay.name:
        return []
    zone = grid.network().zone_of(bay.line)
    heard = {end: health[end, leg.name] for leg, end in zone.terminals if (end, leg.name) in health}
    steady = {end: whole for end, each in heard.items() if (whole := [s for s in each.steady if len(s.values) == 12])}
    # An error within one bay would unbalance the line as well.
    if station not in steady or len(steady) < 2 or any(each.wiring for each in heard.values()):
        return []
    chosen = min(
        (
            {end: min(kept, key=lambda each: abs(each.time_ns - own.time_ns)) for end, kept in steady.items()}
            for own in reversed(steady[station])
        ),
        key=_apart_s,
    )
    synchronised = all(stream.clock == CLOCK_STATE_GLOBAL for end in steady for stream in heard[end].sampled_values)
    apart_s = _apart_s(chosen)
    if synchronised and apart_s > _MOST_APART_S:
        first, *_, last = (heard[end].bay for end in sorted(chosen, key=lambda end: chosen[end].time_ns))
        return [f"The two ends' clocks disagree: the latest samples of {first} and {last} are {apart_s} s apart."]
    ends = {end: np.array(each.values, np.float64).view(np.complex128) for end, each in chosen.items()}
    return check_ends(ends, zone, grid.frequency_hz, synchronised=synchronised and not apart_s)


def _apart_s(chosen: Mapping[str, SteadyPhasors]) -> int:
    times_ns = [each.time_ns for each in chosen.values()]
    return (max(times_ns) - min(times_ns)) // NS_PER_S

"""Judging each bay and gateway of the grid by the latest heartbeats."""

from collections.abc import Iterable, Mapping

from bayward.v1 import fault_service_pb2 as api
from bayward.v1.common_pb2 import CLOCK_STATE_NONE
from bayward.v1.heartbeat_pb2 import BayHealth, Heartbeat
from gateway.config.digest import grid_digest
from gateway.config.grid import Grid, StationConfig
from gateway.locator.service.wiring import end_findings
from gateway.locator.store.queries import Heard

MISSED_HEARTBEATS = 3
# For a heartbeat that names no interval.
ASSUMED_INTERVAL_MS = 10_000


def describe_bays(
    stations: Iterable[StationConfig], heard: Mapping[str, Heard], now_ns: int, grid: Grid | None = None
) -> api.ListBaysResponse:
    """With the `grid`, each bay is also held against the other end of its line, and each gateway's grid against it."""
    response = api.ListBaysResponse()
    by_end = _line_ends(grid, heard, now_ns) if grid else {}
    digest = grid_digest(grid) if grid else ""
    for station in stations:
        latest = heard.get(station.name)
        gateway = _gateway_status(station.name, latest, now_ns, digest)
        response.gateways.append(gateway)
        health = {bay.bay: bay for bay in latest.heartbeat.bays} if latest else {}
        for bay in station.bays:
            status = response.bays.add(station=station.name, bay=bay.name, line=bay.line, health=health.get(bay.name))
            if latest:
                status.last_heard_time.FromNanoseconds(latest.received_ns)
            if gateway.condition in (api.CONDITION_HEALTHY, api.CONDITION_DEGRADED):
                status.problems.extend(_bay_problems(health.get(bay.name)))
                status.problems.extend(end_findings(grid, station.name, bay, by_end) if grid else ())
                status.condition = api.CONDITION_DEGRADED if status.problems else api.CONDITION_HEALTHY
            else:
                status.problems.extend(gateway.problems)
                status.condition = gateway.condition
    return response


def _line_ends(grid: Grid, heard: Mapping[str, Heard], now_ns: int) -> dict[tuple[str, str], BayHealth]:
    ends: dict[tuple[str, str], BayHealth] = {}
    for station in grid.stations:
        latest = heard.get(station.name)
        if latest and not latest.heartbeat.stopping and not _silent(latest, now_ns):
            lines = {bay.name: bay.line for bay in station.bays}
            for health in latest.heartbeat.bays:
                if health.steady and health.bay in lines:
                    ends.setdefault((station.name, lines[health.bay]), health)
    return ends


def _silent(latest: Heard, now_ns: int) -> bool:
    return (now_ns - latest.received_ns) / 1e6 > MISSED_HEARTBEATS * (
        latest.heartbeat.interval_ms or ASSUMED_INTERVAL_MS
    )


def _gateway_status(station: str, latest: Heard | None, now_ns: int, digest: str) -> api.GatewayStatus:
    if latest is None:
        return api.GatewayStatus(
            station=station, condition=api.CONDITION_NEVER_HEARD, problems=["The gateway has never been heard from."]
        )
    heartbeat = latest.heartbeat
    status = api.GatewayStatus(station=station, version=latest.version, heartbeat=heartbeat)
    status.heartbeat.ClearField("bays")
    status.last_heard_time.FromNanoseconds(latest.received_ns)
    silence_ms = (now_ns - latest.received_ns) / 1e6
    if heartbeat.stopping:
        status.condition = api.CONDITION_STOPPED
        status.problems.append("The gateway was stopped.")
    elif _silent(latest, now_ns):
        status.condition = api.CONDITION_STALE
        status.problems.append(f"The gateway has been silent for {silence_ms / 1000:.0f} s.")
    else:
        status.problems.extend(_gateway_problems(heartbeat, digest))
        status.condition = api.CONDITION_DEGRADED if status.problems else api.CONDITION_HEALTHY
    return status


def _gateway_problems(heartbeat: Heartbeat, digest: str) -> list[str]:
    problems = list(heartbeat.alarms)
    if digest and heartbeat.grid_digest not in ("", digest):
        problems.append(f"The gateway's grid file ({heartbeat.grid_digest}) differs from the locator's ({digest}).")
    if heartbeat.refused_reports:
        problems.append(f"The locator refused {heartbeat.refused_reports} of the gateway's reports.")
    return problems + [f"Report {each.report_id} is set aside: {each.reason}" for each in heartbeat.refusals]


def _bay_problems(health: BayHealth | None) -> list[str]:
    if health is None:
        return ["The gateway does not mention this bay. Its grid file may differ from the locator's."]
    problems = [
        f"{stream.id}: {stream.problem or 'No frames are arriving.'}"
        for stream in (*health.sampled_values, *health.goose)
        if stream.problem or not stream.alive
    ]
    problems += health.wiring
    problems += [f"{device.id}: {device.problem}" for device in health.mms if device.problem]
    return problems + [
        f"{stream.id}: Its clock is not synchronised."
        for stream in health.sampled_values
        if stream.alive and not stream.problem and stream.clock == CLOCK_STATE_NONE
    ]

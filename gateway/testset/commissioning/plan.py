"""A commissioning plan: its file, and what each of its shots should make the relay do."""

import re
from dataclasses import dataclass
from functools import partial
from math import inf
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from analytics.fault_types import FaultType
from analytics.network import Rotation
from analytics.relay.reference_relay.estimator import measure
from analytics.relay.reference_relay.zones import Loops
from analytics.relay.settings import Settings
from analytics.waveform import NS_PER_S, Waveform
from gateway.config.binding import binder
from gateway.config.document import parse_document
from gateway.config.grid import Grid
from gateway.config.model import Model, Name
from gateway.config.problems import Problems
from gateway.config.relay import RelayConfig
from gateway.runtime.errors import InputError
from gateway.runtime.text import read_text
from gateway.testset.commissioning.shots import (
    LEAST_PERCENT,
    MOST_FAULT_S,
    MOST_PERCENT,
    MOST_RESISTANCE_OHM,
    Burst,
    Target,
)

MAX_BYTES = 2**20
MAX_SHOTS = 200
_OVERRUN_S = 0.15  # a fault outlasts the latest trip that it may cause by this, so that a late one is measured
_PROBE_S = 0.2
_SETTLED_S = 0.1

Limit = Annotated[float, Field(ge=0, le=1000 * (MOST_FAULT_S - 1))]


class ShotConfig(Model):
    type: Literal["ag", "bg", "cg", "ab", "bc", "ca", "abg", "bcg", "cag", "abc"]
    position_percent: Annotated[float, Field(ge=LEAST_PERCENT, le=MOST_PERCENT)]
    resistance_ohm: Annotated[float, Field(ge=0, le=MOST_RESISTANCE_OHM)] = 0
    inception_deg: Annotated[float, Field(ge=0, le=360)] = 90
    name: Name | None = None
    zone: Literal[1, 2, 3, 4, 5, 6, 7, 8, "none"] | None = None
    min_ms: Limit | None = None
    max_ms: Limit | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.zone == "none" and (self.min_ms, self.max_ms) != (None, None):
            raise ValueError("with 'zone: none' no trip is due, so it has no time limits")
        return self


class PlanConfig(Model):
    version: Literal[1] = 1
    bay: Name
    shots: Annotated[tuple[ShotConfig, ...], Field(max_length=MAX_SHOTS)]
    pause_ms: Annotated[float, Field(ge=300, le=60_000)] = 1000
    breaker_ms: Annotated[float, Field(ge=0, le=1000)] = 40
    max_lag_ms: Annotated[float, Field(gt=0, le=1000)] = 4
    timed_by: Literal["stamp", "arrival"] = "stamp"


@dataclass(frozen=True)
class Expected:
    """Any of `zones` may trip, between the limits. Unless `must_trip`, the relay may also hold back."""

    zones: tuple[int, ...]
    min_s: float
    max_s: float
    must_trip: bool
    on_edge: bool = False  # a sound relay could do one of several things


@dataclass(frozen=True)
class Shot:
    config: ShotConfig
    expected: Expected
    duration_s: float  # if nothing trips
    burst: Burst


@dataclass(frozen=True)
class Plan:
    config: PlanConfig
    target: Target
    shots: tuple[Shot, ...]


def read_plan(path: Path, grid: Grid) -> Plan:
    """Read a plan and simulate its shots. Raises InputError with the file's faults, each by line and key."""
    problems = Problems(str(path))
    document = parse_document(read_text(path, MAX_BYTES), str(path))
    problems.lines[()] = document.line
    try:
        config = PlanConfig.model_validate(binder(PlanConfig)(document, (), problems))
    except ValidationError as error:
        _add_invalid(error, problems)
    problems.raise_if_any()
    if not config.shots:
        problems.add(("shots",), "must hold at least one shot")
    try:
        target = Target(grid, config.bay)
        settings = (target.bay.relay or RelayConfig()).resolve(target.line)
        if not trip_signals(target):
            raise InputError("its 'goose' in the grid file names no 'trip' or 'zoneN_operate' signal to listen for")
    except InputError as error:
        problems.add(("bay",), str(error))
    problems.raise_if_any()
    shots = []
    for index, shot in enumerate(config.shots):
        try:
            shots.append(_prepare(shot, target, settings))
        except InputError as error:
            problems.add(("shots", index), str(error))
    problems.raise_if_any()
    return Plan(config, target, tuple(shots))


def _add_invalid(error: ValidationError, problems: Problems) -> None:
    causes = {"missing": "is required", "too_long": f"holds more than the limit of {MAX_SHOTS} shots"}
    for fault in error.errors(include_url=False):
        cause = causes.get(fault["type"]) or re.sub("^(Input|String) should", "must", fault["msg"])
        found = f", not {fault['input']:g}" if isinstance(fault["input"], float) else ""
        problems.add_if_first(fault["loc"], cause.removeprefix("Value error, ") + found)


def trip_signals(target: Target) -> list[str]:
    """The signals that count as the bay's trip."""
    names = [name for block in target.bay.goose for name in block.signals]
    trips = [name for name in names if re.fullmatch("trip(_[abc])?", name)]
    return trips or [name for name in names if re.fullmatch(r"zone\d+_operate", name)]


def _prepare(shot: ShotConfig, target: Target, settings: Settings) -> Shot:
    fault = partial(
        target.fault, FaultType(shot.type.upper()), shot.position_percent, shot.resistance_ohm, shot.inception_deg
    )
    delays_s = {number: zone.delay_s for number, zone in enumerate(settings.zones, 1) if zone.trips}
    if settings.scheme == "blocking":  # the test set sends no blocking signal, and no permissive one
        delays_s[settings.scheme_zone] = min(delays_s.get(settings.scheme_zone, inf), settings.scheme_delay_s)
    if shot.zone == "none":
        expected = Expected((), 0, 0, must_trip=False)
    elif shot.zone in delays_s:
        expected = _between(settings, {shot.zone: delays_s[shot.zone]})
    elif shot.max_ms is not None and (shot.zone or not delays_s):
        expected = Expected((shot.zone,) if shot.zone else (), 0, 0, must_trip=True)
    elif shot.zone:
        raise InputError(f"the bay's 'relay' in the grid file has no zone {shot.zone} that trips, so give 'max_ms'")
    elif not delays_s:
        raise InputError("the bay has no 'relay' zones in the grid file, so give 'max_ms' or 'zone: none'")
    else:
        expected = _by_settings(fault(_PROBE_S), target, settings, delays_s)
    if (shot.min_ms, shot.max_ms) != (None, None):
        min_s = expected.min_s if shot.min_ms is None else shot.min_ms / 1e3
        max_s = expected.max_s if shot.max_ms is None else shot.max_ms / 1e3
        if min_s >= max_s:
            raise InputError(f"no trip can come after {1e3 * min_s:g} ms and by {1e3 * max_s:g} ms; give both limits")
        zones = expected.zones if shot.zone else ()
        expected = Expected(zones, min_s, max_s, must_trip=True)
    slowest_s = max(delays_s.values(), default=1.0) + settings.operate_s
    duration_s = (expected.max_s if expected.must_trip else slowest_s) + _OVERRUN_S
    if duration_s > MOST_FAULT_S:
        raise InputError(f"the zones' delays need a fault of {duration_s:g} s; the limit is {MOST_FAULT_S:g} s")
    return Shot(shot, expected, duration_s, fault(duration_s))


def _between(settings: Settings, delays_s: dict[int, float], *, must_trip: bool = True) -> Expected:
    first_s, last_s = min(delays_s.values()), max(delays_s.values())
    on_edge = first_s < last_s or not must_trip
    min_s = max(first_s - settings.tolerance_s, 0)
    return Expected(tuple(delays_s), min_s, last_s + settings.operate_s, must_trip, on_edge)


def _by_settings(burst: Burst, target: Target, settings: Settings, delays_s: dict[int, float]) -> Expected:
    """Holds the settled fault against the zones as the least and the most that a sound relay could make of them."""
    network, onset_ns = target.network, round(burst.inception_s * NS_PER_S)
    passes = measure(Waveform(0, target.rate_hz, burst.samples), network.frequency_hz, onset_ns)
    rotation = network.rotation or Rotation.ABC
    loops = Loops(passes, target.line, network.phase_voltage_v, settings.least_current_a, [0.0], rotation)
    margin, settled = np.full(len(passes.times_s), settings.reach_margin), passes.times_s > _SETTLED_S
    # Voltage memory widens a mho zone while the fault is young, which is when a fast zone decides.
    measured = passes.times_s > 2 * passes.cycle_s
    zones = {number: settings.zones[number - 1] for number in delays_s}
    sure = [n for n, zone in zones.items() if loops.must(zone, margin)[settled].any(axis=1).all()]
    due_s = min((delays_s[number] for number in sure), default=inf)
    possible = {
        number: delays_s[number]
        for number, zone in zones.items()
        if delays_s[number] <= due_s
        and (number in sure or loops.may(zone, margin, np.zeros_like(settled))[measured].any())
    }
    return _between(settings, possible, must_trip=bool(sure)) if possible else Expected((), 0, 0, must_trip=False)

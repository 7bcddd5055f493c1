"""The relay's logic: a coloured timed Petri net, built from the settings. A token's colour is its loop."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf

import numpy as np

from analytics.arrays import Bools, Floats
from analytics.relay.pulses import Pulses, merged
from analytics.relay.settings import Settings

Marking = dict[str, dict[int, float]]  # for each place, its colours and since when they have been there


@dataclass(frozen=True)
class Transition:
    """Puts a token in `place` once it has been enabled for `delay_s`. Its reset takes it when it no longer is.

    All arcs are read arcs, so an inner zone's pickup leaves the outer zone's timer running.
    """

    place: str
    needs: tuple[str, ...]  # places that hold a token of the colour
    unless: tuple[str, ...] = ()  # places that hold no token of any colour
    delay_s: float = 0.0
    until: str | None = None  # if given, the reset also waits for a token there


@dataclass
class _State:
    marking: Marking = field(default_factory=dict)
    enabled: dict[tuple[int, int], float] = field(default_factory=dict)  # by transition and colour, since when
    history: dict[str, Pulses] = field(default_factory=dict)

    def put(self, place: str, colours: set[int], now_s: float) -> None:
        held = self.marking.setdefault(place, {})
        if held.keys() != colours:
            for colour in held.keys() - colours:
                self.history.setdefault(place, []).append((held.pop(colour), now_s))
            held.update(dict.fromkeys(colours - held.keys(), now_s))


def build_net(settings: Settings, *, published: bool = False) -> list[Transition]:
    """Transitions in an order in which one sweep reaches the fixed point.

    The input places are `insideN`, `receive`, `block` and `dead`. As published, a zone picks up only after the
    next longer one of its direction, and a trip holds until the current has stopped.
    """
    net: list[Transition] = []
    zones = dict(enumerate(settings.zones, 1))
    outer: dict[bool, tuple[str, ...]] = {}
    for number, zone in sorted(zones.items(), key=lambda item: -abs(item[1].reach_ohm)):
        net.append(Transition(f"zone{number}_start", (f"inside{number}", *outer.get(zone.reverse, ()))))
        if published:
            outer[zone.reverse] = (f"zone{number}_start",)
    blocks = ("block", *(f"zone{number}_start" for number, zone in zones.items() if zone.blocks))
    tripping = {f"zone{number}_operate": number for number, zone in zones.items() if zone.trips}
    net += [Transition(place, (f"zone{n}_start",), blocks, zones[n].delay_s) for place, n in tripping.items()]

    keyed, delay_s = f"zone{settings.scheme_zone}_start", settings.scheme_delay_s
    if settings.scheme == "blocking":
        net += [Transition("send", (f"zone{number}_start",)) for number, zone in zones.items() if zone.reverse]
        net.append(Transition("scheme_operate", (keyed,), (*blocks, "receive"), delay_s))
    elif settings.scheme == "direct_transfer":
        net.append(Transition("send", ("zone1_start",), blocks))
        net.append(Transition("scheme_operate", ("receive",), (), delay_s))
    elif settings.scheme != "none":
        net.append(Transition("send", (keyed if settings.scheme == "permissive_overreach" else "zone1_start",), blocks))
        net.append(Transition("scheme_operate", (keyed, "receive"), blocks, delay_s))
    until = "dead" if published else None
    return net + [Transition("trip", (place,), until=until) for place in (*tripping, "scheme_operate")]


def run_net(net: list[Transition], times_s: Floats, inputs: Mapping[str, Bools]) -> dict[str, Pulses]:
    """When each place held any token. An input is [pass, colour], or [pass] for all colours alike.

    The net is stepped only when an input changes or a timer expires.
    """
    width = max((mask.shape[1] for mask in inputs.values() if mask.ndim == 2), default=1)
    masks = [np.broadcast_to(mask.reshape(len(times_s), -1), (len(times_s), width)) for mask in inputs.values()]
    stacked = np.stack(masks, axis=1)
    changes = np.flatnonzero(np.diff(stacked.reshape(len(times_s), -1), axis=0, prepend=False).any(axis=1))
    instants_s = [*times_s[changes].tolist(), float(times_s[-1])]
    state = _State()
    for now_s, next_s, rows in zip(instants_s, instants_s[1:], stacked[changes].tolist(), strict=False):
        for place, row in zip(inputs, rows, strict=True):
            state.put(place, {colour for colour, on in enumerate(row) if on}, now_s)
        due_s = _fire(net, state, now_s)
        while due_s < next_s:
            due_s = _fire(net, state, due_s)
    for place in state.marking:
        state.put(place, set(), inf)
    return {transition.place: merged(state.history.get(transition.place, ())) for transition in net}


def _fire(net: list[Transition], state: _State, now_s: float) -> float:
    """One sweep. Returns when the next timer expires."""
    marking, enabled, due_s = state.marking, {}, inf
    tokens: dict[str, set[int]] = {}
    for index, transition in enumerate(net):
        place = transition.place
        ready = tokens.setdefault(place, set())
        if transition.until and not marking.get(transition.until):
            ready.update(marking.get(place, ()))
        if not any(marking.get(other) for other in transition.unless):
            for colour in set.intersection(*(set(marking.get(other, ())) for other in transition.needs)):
                enabled[index, colour] = since_s = state.enabled.get((index, colour), now_s)
                if since_s + transition.delay_s <= now_s:
                    ready.add(colour)
                else:
                    due_s = min(due_s, since_s + transition.delay_s)
        if index + 1 == len(net) or net[index + 1].place != place:
            state.put(place, ready, now_s)
    state.enabled = enabled
    return due_s

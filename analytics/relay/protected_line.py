"""The line that a distance relay is set by. On a tee it runs to the nearest remote terminal."""

from dataclasses import replace

from analytics.network import Coupling, Line, Network, ProtectedZone


def routes_from(zone: ProtectedZone, station: str) -> dict[str, tuple[Line, ...]]:
    """The legs from one terminal to each of the others."""
    return {end: zone.path(station, end) for _, end in zone.terminals if end != station}


def impedance_ohm(legs: tuple[Line, ...]) -> complex:
    return sum((leg.z1_ohm for leg in legs), 0j)


def protected_line(network: Network, line: Line) -> Line:
    """`line` itself, unless it ends at a junction. Then the legs from its station to the nearest terminal, as one.

    The relay sees into every leg, so the capacitors and the coupling of all of them count.
    """
    zone = network.zone_of(line.name)
    if len(zone.legs) == 1:
        return line
    station = line.to_station if line.from_station in network.junctions else line.from_station
    routes = routes_from(zone, station).values()
    nearest = min(routes, key=lambda legs: abs(impedance_ohm(legs)), default=(line.seen_from(station),))
    banks = {
        (leg.name, number): replace(bank, distance_km=bank.distance_km + sum(each.length_km for each in legs[:index]))
        for legs in routes
        for index, leg in enumerate(legs)
        for number, bank in enumerate(leg.capacitors)
    }
    joined = replace(
        nearest[0],
        to_station=nearest[-1].to_station,
        sections=tuple(section for leg in nearest for section in leg.sections),
        capacitors=tuple(sorted(banks.values(), key=lambda bank: bank.distance_km)),
    )
    coupled = [(leg.coupling, leg.length_km) for leg in zone.legs if leg.coupling]
    mutual_ohm = sum(coupling.z0m_ohm_per_km * length_km for coupling, length_km in coupled)
    return replace(joined, coupling=Coupling(coupled[0][0].line, mutual_ohm / joined.length_km) if coupled else None)

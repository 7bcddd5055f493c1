"""The streams that a grid file or an SCL file says are on the bus."""

from collections.abc import Iterable
from dataclasses import dataclass

from analytics.network import Rotation
from gateway.bus.frames import mac_text
from gateway.bus.sv.matching import channels_needed
from gateway.config.grid import LAYOUT_9_2LE, Addressed, StationConfig
from gateway.config.scl.model import Address, Scl


@dataclass(frozen=True)
class Expected:
    """None is a field that the configuration leaves open."""

    kind: str  # sv or goose
    identity: str
    owner: str  # a bay, or an IED
    address: Address
    conf_rev: int | None
    rates_hz: tuple[int, ...] = ()  # any of them
    asdus: int | None = None
    length: int | None = None  # channels, or members
    least_length: int = 0
    data_set: str = ""
    rotation: Rotation | None = None


def expected_by_grid(stations: Iterable[StationConfig], rotation: Rotation | None = None) -> list[Expected]:
    found = []
    for bay in (bay for station in stations for bay in station.bays):
        for sv in bay.sampled_values:
            rates_hz, least = (sv.rate_hz,) if sv.rate_hz else (), channels_needed(sv)
            turn = rotation if sv.channels == LAYOUT_9_2LE else None  # the survey measures by that layout
            found.append(
                Expected(
                    "sv", sv.sv_id, bay.name, _address(sv), sv.conf_rev, rates_hz, least_length=least, rotation=turn
                )
            )
        for go in bay.goose:
            least = max(go.signals.values(), default=-1) + 1
            found.append(Expected("goose", go.gocb_ref, bay.name, _address(go), go.conf_rev, least_length=least))
    return found


def expected_by_scl(scl: Scl) -> list[Expected]:
    """A control block without a data set sends nothing, so it is not expected."""
    found = []
    for sv in scl.sv_blocks:
        if sv.members:
            per_cycle = sv.samples_per_cycle
            rates_hz = (sv.rate_hz,) if sv.rate_hz else (50 * per_cycle, 60 * per_cycle) if per_cycle else ()
            address, channels = sv.address or Address(), len(sv.channels() or ()) or None
            found.append(Expected("sv", sv.identity, sv.ied, address, sv.conf_rev, rates_hz, sv.asdus, channels))
    for go in scl.goose_blocks:
        if go.members:
            address, length = go.address or Address(), len(go.members)
            found.append(
                Expected("goose", go.identity, go.ied, address, go.conf_rev, length=length, data_set=go.data_set)
            )
    return found


def _address(config: Addressed) -> Address:
    return Address(config.app_id, None if config.destination is None else mac_text(config.destination), config.vlan_id)

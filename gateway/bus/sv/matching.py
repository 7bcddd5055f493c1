"""Compares what a publisher sends with what the grid file asks for."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, replace

from gateway.bus.frames import UNKNOWN, mac_text
from gateway.config.grid import StreamConfig


@dataclass(frozen=True)
class Publisher:
    """What tells one stream on the wire from another."""

    sv_id: str
    app_id: int
    destination: int
    vlan: int
    conf_rev: int
    channels: int
    simulated: bool

    def same_but_for_vlan(self, other: "Publisher") -> bool:
        """The two LANs of a redundant network may tag one stream differently."""
        return replace(self, vlan=other.vlan) == other


def channels_needed(config: StreamConfig) -> int:
    return max(config.channels.values(), default=0) + 1


def differences(publisher: Publisher, config: StreamConfig, *, test_mode: bool) -> list[str]:
    """Why a publisher with the right svID does not serve `config`; empty if it does."""
    found = []
    if config.app_id not in (None, publisher.app_id):
        found.append(f"APPID is 0x{publisher.app_id:04X}, not the configured 0x{config.app_id:04X}")
    # A cooked capture has no destination to compare.
    if config.destination is not None and publisher.destination not in (UNKNOWN, config.destination):
        sent, configured = mac_text(publisher.destination), mac_text(config.destination)
        found.append(f"destination MAC is {sent}, not the configured {configured}")
    # A switch strips the tag on an access port.
    if config.vlan_id and publisher.vlan not in (UNKNOWN, config.vlan_id):
        found.append(f"VLAN is {publisher.vlan}, not the configured {config.vlan_id}")
    if config.conf_rev not in (None, publisher.conf_rev):
        found.append(f"confRev is {publisher.conf_rev}, not the configured {config.conf_rev}")
    if publisher.channels < channels_needed(config):
        found.append(f"it has {publisher.channels} channels, and the layout needs {channels_needed(config)}")
    if publisher.simulated and not test_mode:
        found.append("its frames are simulated, and test mode is off")
    return found


def why_unsubscribed(publisher: Publisher, configs: Sequence[StreamConfig], *, test_mode: bool) -> str:
    """Why no slot follows `publisher`."""
    namesakes = [differences(publisher, c, test_mode=test_mode) for c in configs if c.sv_id == publisher.sv_id]
    if namesakes:
        fewest = min(namesakes, key=len)
        return "; ".join(fewest) or "another publisher with this svID is followed"
    if not configs:
        return ""
    nearest = max(
        configs, key=lambda c: difflib.SequenceMatcher(None, c.sv_id.lower(), publisher.sv_id.lower()).ratio()
    )
    return f"svID is not configured; the nearest that is: {nearest.sv_id}"

"""What an SCL file says of its IEDs and what they publish."""

from dataclasses import dataclass
from typing import NamedTuple

from gateway.config.scl.tree import Element


class NodeKey(NamedTuple):
    ied: str
    device: str
    prefix: str
    ln_class: str
    inst: str

    @property
    def name(self) -> str:
        return f"{self.prefix}{self.ln_class}{self.inst}"


class Leaf(NamedTuple):
    """A basic attribute. `value` is the default that its type gives."""

    path: str
    basic_type: str
    value: str = ""


@dataclass(frozen=True, slots=True)
class Member:
    """One FCDA, which is one entry of `allData`. The paths of `leaves` start below it."""

    node: NodeKey
    data_object: str
    attribute: str
    fc: str
    leaves: tuple[Leaf, ...]  # empty if its type is not in the file
    description: str = ""  # of its node
    scale: float | None = None  # of a sampled value: amperes or volts a count

    @property
    def reference(self) -> str:
        return ".".join(filter(None, (f"{self.node.device}/{self.node.name}", self.data_object, self.attribute)))


@dataclass(frozen=True, slots=True)
class Address:
    app_id: int | None = None
    destination_mac: str | None = None
    vlan_id: int | None = None


@dataclass(frozen=True, slots=True)
class ControlBlock:
    ied: str
    device: str
    name: str
    identity: str  # on the wire: the gocbRef or the svID
    data_set: str
    members: tuple[Member, ...] | None  # None without a data set
    address: Address | None
    conf_rev: int | None
    # Of Sampled Values alone:
    rate_hz: int | None = None
    samples_per_cycle: int | None = None
    asdus: int | None = None

    @property
    def label(self) -> str:
        return f"{self.ied}/{self.device}/{self.name}"

    def channels(self) -> list[Member] | None:
        """The member behind each channel, if the data set is pairs of a 32-bit integer and its quality."""
        members = self.members or ()
        words = [(member, leaf.basic_type) for member in members for leaf in member.leaves]
        if not words or not all(member.leaves for member in members):
            return None
        regular = [kind for _, kind in words] == ["INT32", "Quality"] * (len(words) // 2)
        return [member for member, _ in words[::2]] if regular else None


@dataclass(frozen=True, slots=True)
class Ied:
    name: str
    manufacturer: str
    type: str
    hosts: tuple[str, ...]


@dataclass(frozen=True)
class Scl:
    source: str
    edition: str  # the schema's version, revision and release
    frequency_hz: float | None  # if the file states one, and only one
    ieds: list[Ied]
    goose_blocks: list[ControlBlock]
    sv_blocks: list[ControlBlock]
    substations: list[Element]
    lines: list[Element]
    warnings: list[str]

"""What a data set's members stand for: a bay's signals, and its phase quantities."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gateway.config.scl.model import Member, NodeKey

_POLES = {"general": "", "stVal": "", "phsA": "_a", "phsB": "_b", "phsC": "_c"}
_SIGNALS = {
    ("PDIS", "Str"): "zone{}_start",
    ("PDIS", "Op"): "zone{}_operate",
    ("PTRC", "Tr"): "trip",
    ("PTRC", "Op"): "trip",
    ("XCBR", "Pos"): "breaker_closed",
    ("RBRF", "OpEx"): "breaker_failure",
    ("PDIF", "Op"): "differential_operate",
    ("PTOC", "Str"): "overcurrent_start",
    ("PTOC", "Op"): "overcurrent_operate",
    **{("PSCH", name): "send" for name in ("ProTx", "TxPrm", "TxBlk", "TxTr")},
    **{("PSCH", name): "receive" for name in ("ProRx", "RxPrm", "RxBlk", "RxTr")},
    ("RPSB", "BlkZn"): "block",
}
_ZONE = re.compile(r"(?<![a-z])z(?:one)?[ _]?([1-8])(?![0-9])", re.I)
_PHASE_IN_PREFIX = re.compile(r"(.*[0-9_IUV])([ABCN])_?|(.*)L([123])_?")
_PHASE_IN_WORDS = re.compile(r"\b(?:(?:phase|pole|phs)[ _]?([ABC])|L([123]))\b(?![-/,])", re.I)
_LETTER = {"1": "a", "2": "b", "3": "c"}


class Phases(NamedTuple):
    positions: list[int] | None  # of a, b and c; None if the file does not settle them
    by_order: bool = False  # only 9-2LE's order speaks for them


def binary_attribute(member: Member) -> str | None:
    """The attribute that the gateway reads at the member's position: its first Boolean or double point."""
    leaf = next((leaf for leaf in member.leaves if leaf.basic_type in ("BOOLEAN", "Dbpos")), None)
    return None if leaf is None else f"{member.attribute}.{leaf.path}".strip(".")


def signal_of(member: Member, phase_of: Mapping[NodeKey, str]) -> str | None:
    node = member.node
    name = _SIGNALS.get((node.ln_class, member.data_object.rstrip("0123456789")))
    if name is None or (pole := _POLES.get(binary_attribute(member) or "")) is None:
        return None
    if name in ("trip", "breaker_closed"):
        phase = _phase(member, phase_of)[1] if name == "breaker_closed" else ""
        return name + (f"_{phase}" if phase in ("a", "b", "c") else pole)
    if pole:
        return None
    if node.ln_class == "PDIS":
        zone = stated_zone(member) or node.inst
        return name.format(zone) if re.fullmatch("[1-8]", zone) else None
    return name


def stated_zone(member: Member) -> str:
    """The zone that a distance node's prefix or description names."""
    found = _ZONE.search(f"{member.node.prefix} {member.description}")
    return found[1] if found else ""


def phases_of(channels: Sequence[Member], ln_class: str, phase_of: Mapping[NodeKey, str]) -> Phases:
    """Where a stream has the three phases of TCTR or TVTR."""
    sets: dict[tuple[str, str], dict[str, list[int]]] = {}
    for position, member in enumerate(channels):
        if member.node.ln_class == ln_class:
            group, phase = _phase(member, phase_of)
            sets.setdefault((member.node.device, group), {}).setdefault(phase, []).append(position)
    complete = [found for found in sets.values() if all(len(found.get(phase, ())) == 1 for phase in "abc")]
    if len(complete) == 1:
        return Phases([complete[0][phase][0] for phase in "abc"])
    if [member.node.ln_class for member in channels] == ["TCTR"] * 4 + ["TVTR"] * 4:
        first = 0 if ln_class == "TCTR" else 4
        if all(_phase(channels[first + n], phase_of)[1] in ("", phase) for n, phase in enumerate("abcn")):
            return Phases([first, first + 1, first + 2], by_order=True)
    return Phases(None)


def _phase(member: Member, phase_of: Mapping[NodeKey, str]) -> tuple[str, str]:
    """The set that a node belongs to, and its phase if the file gives it."""
    match = _PHASE_IN_PREFIX.fullmatch(member.node.prefix)
    group, letter = (match[1] or match[3], match[2] or match[4]) if match else ("", "")
    if not letter and len(words := _PHASE_IN_WORDS.findall(member.description)) == 1:
        letter = "".join(words[0])
    return group, phase_of.get(member.node) or _LETTER.get(letter, letter.lower())

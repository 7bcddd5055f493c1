"""Holds the streams that were heard against those that are expected, field by field."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from gateway.bus.goose.receiver import GooseStatus
from gateway.bus.survey.expected import Expected
from gateway.bus.survey.streams import CaptureSurvey
from gateway.bus.survey.timing import clock_name
from gateway.bus.sv.receiver import SvStatus

_ADDRESS_FIELDS = ("app_id", "destination_mac", "vlan_id")
_SILENT_NS = 100_000_000


class Difference(NamedTuple):
    field: str
    expected: object
    seen: object


@dataclass(eq=False)
class Heard:
    kind: str
    identity: str
    status: SvStatus | GooseStatus
    facts: dict[str, object]  # its fields, and how it arrived
    notes: list[str]


@dataclass
class Finding:
    kind: str
    identity: str
    state: str  # ok, mismatched, missing or unexpected
    owner: str | None = None
    differences: list[Difference] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    seen: dict[str, object] | None = None


def audit(expected: Sequence[Expected], survey: CaptureSurvey) -> list[Finding]:
    """A finding for each expected stream in its order, then one for each stream that none of them accounts for."""
    heard = list(_heard(survey))
    named: dict[tuple[str, str], list[Expected]] = {}
    for wanted in expected:
        named.setdefault((wanted.kind, wanted.identity), []).append(wanted)
    candidates: dict[Expected, list[Heard]] = {}
    for stream in heard:
        namesakes = named.get((stream.kind, stream.identity), [])
        misses = [sum(d.field in _ADDRESS_FIELDS for d in _differences(wanted, stream)) for wanted in namesakes]
        for wanted, count in zip(namesakes, misses, strict=True):
            if count == min(misses):
                candidates.setdefault(wanted, []).append(stream)
    # A stream under an unknown name is the missing one misnamed, if it alone has that one's address or spelling.
    strangers = [stream for stream in heard if (stream.kind, stream.identity) not in named]
    missing = [wanted for wanted in expected if wanted not in candidates]
    for stream in strangers:
        alike = [wanted for wanted in missing if _misnamed(wanted, stream)]
        if len({wanted.identity for wanted in alike}) == 1 and sum(_misnamed(alike[0], s) for s in strangers) == 1:
            candidates |= {wanted: [stream] for wanted in alike}
    findings, taken = [], set()
    for wanted in expected:
        if wanted not in candidates:
            findings.append(Finding(wanted.kind, wanted.identity, "missing", wanted.owner))
            continue
        stream = min(candidates[wanted], key=lambda each: (each.status.simulated, len(_differences(wanted, each))))
        taken.add(stream)
        differences, notes = _differences(wanted, stream), list(stream.notes)
        if wanted.address.vlan_id and stream.status.vlan_id is None:
            notes.append(f"it has no VLAN tag, so VLAN {wanted.address.vlan_id} is not confirmed")
        if wanted.address.destination_mac and stream.status.destination_mac is None:
            notes.append("the capture has no destination addresses, so its MAC is not confirmed")
        if wanted.rates_hz and not stream.facts["rate_hz"]:
            notes.append("its rate cannot be told, so it is not confirmed")
        state = "mismatched" if differences else "ok"
        findings.append(Finding(wanted.kind, wanted.identity, state, wanted.owner, differences, notes, stream.facts))
    for stream in heard:
        if stream not in taken:
            namesakes = named.get((stream.kind, stream.identity), [])
            differences = min((_differences(wanted, stream) for wanted in namesakes), key=len, default=[])
            notes = ["a second stream has this name"] * bool(namesakes) + stream.notes
            findings.append(Finding(stream.kind, stream.identity, "unexpected", None, differences, notes, stream.facts))
    return findings


def _misnamed(wanted: Expected, stream: Heard) -> bool:
    address, status = wanted.address, stream.status
    placed = address.app_id == status.app_id and address.destination_mac == (status.destination_mac or "")
    return wanted.kind == stream.kind and (placed or wanted.identity.casefold() == stream.identity.casefold())


def _differences(wanted: Expected, stream: Heard) -> list[Difference]:
    status = stream.status
    pairs = [Difference("sv_id" if wanted.kind == "sv" else "gocb_ref", wanted.identity, stream.identity)]
    pairs += [Difference(name, getattr(wanted.address, name), getattr(status, name)) for name in _ADDRESS_FIELDS]
    if wanted.address.vlan_id == 0:  # which leaves the VLAN to the switch
        pairs = [pair for pair in pairs if pair.field != "vlan_id"]
    pairs += [
        Difference("conf_rev", wanted.conf_rev, status.conf_rev),
        Difference("simulated", False, status.simulated),
    ]
    if isinstance(status, SvStatus):
        name, length = "channels", status.channels
        pairs.append(Difference("asdus_per_frame", wanted.asdus, status.asdus_per_frame))
        pairs.append(Difference("rotation", wanted.rotation, stream.facts["rotation"]))
        if wanted.rates_hz and status.rate_hz not in (0, *wanted.rates_hz):
            rates = wanted.rates_hz[0] if len(wanted.rates_hz) == 1 else " or ".join(map(str, wanted.rates_hz))
            pairs.append(Difference("rate_hz", rates, status.rate_hz))
    else:
        name, length = "members", len(status.values)
        pairs.append(Difference("data_set", wanted.data_set or None, status.data_set.rpartition("$")[2]))
        pairs.append(Difference("needs_commissioning", False, stream.facts["needs_commissioning"]))
    pairs.append(Difference(name, wanted.length, length))
    if length < wanted.least_length:
        pairs.append(Difference(name, f"at least {wanted.least_length}", length))
    return [pair for pair in pairs if None not in pair and pair.expected != pair.seen]


def _heard(survey: CaptureSurvey) -> Iterator[Heard]:
    common = (*_ADDRESS_FIELDS, "conf_rev", "simulated", "frames")
    counts = ("rate_hz", "asdus_per_frame", "channels", "gaps", "lost_samples", "duplicates", "bad_samples", "restarts")
    end_ns = survey.last_ns or 0
    for (sv, measured), timing in zip(survey.sv_streams, survey.sv_timing, strict=True):
        facts = {name: getattr(sv, name) for name in (*common, *counts)}
        for name in ("jitter_rms_us", "jitter_max_us"):
            facts[name] = None if (jitter_us := getattr(timing, name)) is None else round(jitter_us, 1)
        facts["rotation"] = measured.rotation
        facts["clock"] = list(map(clock_name, timing.smp_synch or [sv.smp_synch]))
        silent_ns = end_ns - (sv.last_arrival_ns or end_ns)
        notes = [f"it was silent for the last {silent_ns / 1e9:.3f} s"] * (silent_ns > _SILENT_NS)
        yield Heard("sv", sv.sv_id, sv, facts, notes)
    for goose, pace in zip(survey.goose_streams, survey.goose_timing, strict=True):
        facts = {name: getattr(goose, name) for name in (*common, "data_set", "state_changes")}
        facts |= {"members": len(goose.values), "gaps": pace.gaps, "lapses": pace.lapses, "clock": list(pace.clocks)}
        facts["needs_commissioning"] = pace.needs_commissioning
        notes = ["its time allowed to live had lapsed at the end"] * (not pace.sequence.alive(end_ns))
        yield Heard("goose", goose.gocb_ref, goose, facts, notes)

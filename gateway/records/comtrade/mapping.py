"""Decides which channels of a record are a bay's currents and voltages."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gateway.config.grid import QUANTITIES, Quantity, RecordConfig
from gateway.records.comtrade.phases import PhaseSet, phase_sets, unit_of
from gateway.records.comtrade.record import Record, Remarks
from gateway.runtime.errors import InputError
from gateway.runtime.text import clean_name, printable, quoted, suggestion

Terms = tuple[tuple[int, float], ...]  # channels and their weights

_KINDS = {"I": ("currents", QUANTITIES[:3]), "V": ("voltages", QUANTITIES[3:])}
_NOT_LOCAL = re.compile(r"REMOTE|DIFF|BIAS|RESTR|对侧|同步|差")
_SEL_DERIVED = re.compile(r"DIZ\w?|DV\w?|[IV]R")
_IDLE_COUNTS = 32  # from peak to peak: the noise of an input that is not wired
_SHOWN_SETS = 24


@dataclass(frozen=True)
class Mapping:
    terms: dict[Quantity, Terms]
    between_phases: bool = False  # the voltages are derived from those between phases, and lack the zero sequence

    def describe(self, record: Record) -> dict[str, str]:
        names = [channel.name for channel in record.header.analog]
        return {quantity: _sum_text(terms, names) for quantity, terms in self.terms.items()}


def _sum_text(terms: Terms, names: Sequence[str]) -> str:
    parts = (
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):.3g} '}{names[index] or index + 1}"
        for index, weight in terms
    )
    return " ".join(parts).removeprefix("+ ")


def map_channels(record: Record, config: RecordConfig, hints: Sequence[str], remarks: Remarks) -> Mapping:
    """Take what the grid file gives, and recognise the rest. `hints` are the names of the bay and its line."""
    names = [channel.name for channel in record.header.analog]
    terms = {quantity: parse_sum(text, names, record.source) for quantity, text in config.channels.items()}
    sets = phase_sets(record.header.analog)
    undecided: dict[str, list[PhaseSet]] = {}
    between_phases = False
    for kind, (what, quantities) in _KINDS.items():
        if quantities[0] in terms:
            for index, _ in (term for quantity in quantities for term in terms[quantity]):
                if (unit := unit_of(record.header.analog[index])) and unit[0] != kind:
                    cause = f"the grid file maps {quoted(names[index])} to the {what}"
                    raise InputError(
                        f"{record.source}: {cause}, but its unit is {quoted(record.header.analog[index].unit)}"
                    )
            continue
        candidates = [found for found in sets if found.kind == kind]
        chosen = _narrow(record, candidates, hints, remarks)
        if len(chosen) > 1:
            undecided[kind] = chosen
        elif chosen:
            terms |= dict(zip(quantities, chosen[0].rows, strict=True))
            between_phases |= chosen[0].between_phases
            if len(candidates) > 1:
                used = ", ".join(quoted(names[index]) for index in chosen[0].channels)
                remarks.note(f"Of {len(candidates)} sets of {what}, {used} were taken for the line's.")
        elif not candidates:  # A set that lacks a phase is only trusted under the plainest names.
            plain = {q: names.index(q.upper()) for q in quantities if names.count(q.upper()) == 1}
            if list(plain) == [quantities[1]]:  # B alone may as well be blue, the third phase
                continue
            terms |= {quantity: ((index, 1.0),) for quantity, index in plain.items()}
    if undecided:
        raise InputError(_ambiguity(record, undecided))
    if not terms:
        listed = ", ".join(map(quoted, names[:12])) or "none"
        raise InputError(
            f"{record.source}: no three-phase currents or voltages were recognised among its analog channels "
            f"({listed}). Name or number them under the bay in the grid file:\n"
            + _grid_lines(record, "ia: 1, ib: 2, ic: 3, va: 4, vb: 5, vc: 6")
        )
    return Mapping({quantity: terms[quantity] for quantity in QUANTITIES if quantity in terms}, between_phases)


def parse_sum(text: str, names: Sequence[str], source: str) -> Terms:
    """Read `IAW + IAX`, `-IA` or `33`. A name may hold a sign, so the whole text is tried as one first."""
    if (whole := _find(text, names, source)) is not None:
        return ((whole, 1.0),)
    terms = []
    for part in filter(None, map(str.strip, re.split(r"\+|(?<=\s)(?=-)", text.replace("−", "-")))):
        name = part.removeprefix("-").strip()
        if (index := _find(name, names, source)) is None:
            cause = f"the grid file names the channel {quoted(name)}, which the record lacks"
            raise InputError(f"{source}: {cause}{suggestion(name, names)}")
        terms.append((index, -1.0 if part.startswith("-") else 1.0))
    if not terms:
        raise InputError(f"{source}: {quoted(text)} in the grid file names no channel")
    return tuple(terms)


def folded(name: str) -> str:
    return " ".join(clean_name(name).casefold().split())


def _find(name: str, names: Sequence[str], source: str) -> int | None:
    if re.fullmatch("[0-9]{1,6}", name) and 1 <= int(name) <= len(names):
        return int(name) - 1
    matches = [index for index, known in enumerate(names) if known == name]
    matches = matches or [index for index, known in enumerate(names) if folded(known) == folded(name)]
    if len(matches) > 1:
        numbers = ", ".join(str(index + 1) for index in matches[:12])
        raise InputError(f"{source}: channels {numbers} are all named {quoted(name)}; give a number in the grid file")
    return matches[0] if matches else None


def _narrow(record: Record, sets: list[PhaseSet], hints: Sequence[str], remarks: Remarks) -> list[PhaseSet]:
    sel = "FID=SEL" in record.header.station + record.header.device
    sets = [s for s in sets if not _NOT_LOCAL.search(s.stem) and not (sel and _SEL_DERIVED.fullmatch(s.stem))]
    sets = [found for found in sets if not found.between_phases] or sets
    if len(sets) > 1:
        sets = [found for found in sets if _mentions(record, found, hints)] or sets
    if len(sets) < 2:
        return sets
    swings = {found: _swing(record, found) for found in sets}
    if sel and (chosen := _sel_choice(record, swings, remarks)):
        return [chosen]
    largest = max(counts for counts, _ in swings.values())
    sets = [found for found in sets if swings[found][0] > min(_IDLE_COUNTS, largest / 100)] or sets
    if len(sets) == 3 and sets[0].kind == "I":
        return [total for total in sets if _is_total(record, total, sets)][:1] or sets
    return sets


def _mentions(record: Record, found: PhaseSet, hints: Sequence[str]) -> bool:
    circuits = {record.header.analog[index].circuit for index in found.channels}
    text = folded(f"{found.stem} {circuits.pop() if len(circuits) == 1 else ''}")
    patterns = (
        rf"(?<![a-z0-9]){re.escape(folded(h))}(?![a-z{'0-9' if h[-1].isdigit() else ''}])" for h in hints if h[1:]
    )
    return any(re.search(pattern, text) for pattern in patterns)


def _swing(record: Record, found: PhaseSet) -> tuple[float, float]:
    """The largest range of a set's channels, in counts and in their unit."""
    counts = size = 0.0
    for index in found.channels:
        values = record.values(index)
        if (swing := float(np.fmax.reduce(values) - np.fmin.reduce(values))) > 0:
            counts, size = max(counts, swing / abs(record.header.analog[index].scale)), max(size, swing)
    return counts, size


def _sel_choice(record: Record, swings: dict[PhaseSet, tuple[float, float]], remarks: Remarks) -> PhaseSet | None:
    """SEL's relays name their current inputs W and X, their voltage inputs Y and Z, and the line's own plainly."""
    sets = {re.sub(r"^(TW)?[IV]|\(KV\)", "", found.stem): found for found in swings}
    if "" in sets:
        return sets[""]
    largest = max(size for _, size in swings.values())
    live = {letter: found for letter, found in sets.items() if swings[found][1] >= largest / 20}
    if sets.keys() == {"Y", "Z"}:
        return live.get("Y") or sets["Z"]
    if sets.keys() != {"W", "X"}:
        return None
    setting = re.search(r'\bLINEI"?\s*(?:,|:?=)\s*"?(?:I([WX])|COMB)\b', record.relay_settings)
    if setting and setting[1]:
        return sets[setting[1]]
    if not setting:
        if len(live) == 1:
            return next(iter(live.values()))
        remarks.note(
            "Inputs W and X both carry current, and were summed as two breakers of the line, which is a guess."
        )
    w, x = sets["W"], sets["X"]
    rows = tuple(one + other for one, other in zip(w.rows, x.rows, strict=True))
    return replace(w, channels=w.channels + x.channels, rows=rows)


def _is_total(record: Record, total: PhaseSet, sets: list[PhaseSet]) -> bool:
    for phase in range(3):
        values = {found: record.values(found.rows[phase][0][0]) for found in sets}
        rest = sum(part for found, part in values.items() if found is not total) - values[total]
        if not np.nansum(np.abs(rest)) < 0.02 * np.nansum(np.abs(values[total])):
            return False
    return True


def _ambiguity(record: Record, undecided: dict[str, list[PhaseSet]]) -> str:
    lines, example = [f"{record.source}: several sets of channels could be the line's:"], []
    for kind, sets in undecided.items():
        what, quantities = _KINDS[kind]
        for found in sets[:_SHOWN_SETS]:
            named = (f"{index + 1} {quoted(record.header.analog[index].name)}" for index in found.channels)
            lines.append(f"  {what}: {', '.join(named)}")
        if len(sets) > _SHOWN_SETS:
            lines.append(f"  and {len(sets) - _SHOWN_SETS} more sets of {what}")
        example += [f"{quantity}: {row[0][0] + 1}" for quantity, row in zip(quantities, sets[0].rows, strict=True)]
    lines.append("Choose under the bay in the grid file. Sum two breakers as 'ia: 1 + 4', and reverse as 'ia: -1':")
    return "\n".join([*lines, _grid_lines(record, ", ".join(example))])


def _grid_lines(record: Record, channels: str) -> str:
    return f"  records:\n  - {identity_text(record, newline='    ')}\n    channels: {{{channels}}}"


def identity_text(record: Record, newline: str | None = None) -> str:
    """The record's station and device as YAML, on one line or on two with that indentation."""
    header = record.header
    station, device = (
        printable(json.dumps(text[:140], ensure_ascii=False)) for text in (header.station, header.device)
    )
    between = ", " if newline is None else f"\n{newline}"
    return f"station: {station}{between}device: {device}"

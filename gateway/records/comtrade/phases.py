"""Finds the three-phase sets among a record's analog channels, from their phase, unit and name."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from gateway.records.comtrade.record import Analog

_LOOKALIKES = str.maketrans("\u0410\u0412\u0421\u041a\u041c", "ABCKM")  # Cyrillic
_PREFIXES = {"": 1.0, "K": 1e3, "M": 1e-3}
_UNIT = re.compile(r"([KM]?)(?:(A)(?:MPS?|MPERES?)?|([VB])(?:OLTS?)?)(?:[ _.(-]*(?:PRI\w*|SEC\w*|AC)\.?)?")
_ALPHABETS = ("ABC", "123", "RST", "RYB", "RWB", "UVW")  # the last two are red, white and blue, and the German letters
_SINGLE = {letter: at for alphabet in reversed(_ALPHABETS) for at, letter in enumerate(alphabet)}
_TOKEN = r"L[123][-_]?L?[123]|AB|BC|CA|BA|CB|AC|RS|ST|TR|12|23|31|21|32|13|L[123]|[ABC]|[RSTY123](?![A-Z0-9]{2}|\d)"
_COLOURS = r"RY|YB|RW|WB|BR"
_FIELD = re.compile(rf"({_COLOURS}|UV|VW|WU|{_TOKEN}|[RSTY](?=[NGE])|[UVW])-?[NGE]?")
# Tried only in a record that has such names, because W is also a relay's input, and VBR phase B's remote voltage.
_COLOURED_NAME = re.compile(rf"(?<![A-Z])[IUV][ _-]?({_COLOURS}|W)(?![A-Z0-9])")
_IN_NAME = (
    re.compile(rf"(?<![A-Z])(?:TW)?[IUV][ _-]?({_TOKEN})(?![A-Z]{{3}})"),
    re.compile(r"(?:PHASE|FASE|PHS|PH)[ _.-]?([ABCRST123]|L[123])(?![A-Z0-9])"),
    re.compile(r"(?<![A-Z0-9])([ABC]|L[123])(?![A-Z0-9])"),
)
_NO_WAVEFORM = re.compile(r"(?<![A-Z])(MAG|ANG|ANGLE|RMS|PHASOR|THD)(?![A-Z])")


@dataclass(frozen=True)
class PhaseSet:
    """Each row is a signed sum of channels that gives phase A, B or C."""

    kind: str  # I or V
    channels: tuple[int, ...]
    stem: str  # the names without their phase
    rows: tuple[tuple[tuple[int, float], ...], ...]
    between_phases: bool = False


def unit_of(channel: Analog) -> tuple[str, float] | None:
    """I or V, and the factor to amperes or volts. A blank unit is told from the name."""
    written = channel.unit.strip("[]() ")
    if match := _UNIT.fullmatch(written.upper().translate(_LOOKALIKES)):
        return "I" if match[2] else "V", 1e6 if written == "MV" else _PREFIXES[match[1]]
    if not written and (match := _IN_NAME[0].search(channel.name.upper())):
        return "I" if "I" in match[0] else "V", 1
    return None


def phase_sets(analog: Sequence[Analog]) -> list[PhaseSet]:
    groups: dict[tuple[str, str, bool], list[tuple[int, str]]] = defaultdict(list)
    coloured = any(match[1] != "BR" for each in analog if (match := _COLOURED_NAME.search(each.name.upper())))
    patterns = (_COLOURED_NAME, *_IN_NAME) if coloured else _IN_NAME
    for index, channel in enumerate(analog):
        if (unit := unit_of(channel)) and (found := _phase(channel, patterns)):
            token, stem = found
            groups[unit[0], stem, len(token) == 2].append((index, token))
    sets: list[PhaseSet] = []
    loose: list[tuple[int, str, str]] = []
    for (kind, stem, _), members in groups.items():
        parts = [_set_of(kind, stem, members[at : at + 3]) for at in range(0, len(members), 3)]
        if all(parts):
            sets += filter(None, parts)
        else:
            loose += [(index, token, kind) for index, token in members]
    # Names that differ in more than their phase, such as F1-IA and F2-IB, belong together if they are neighbours.
    loose.sort()
    at = 0
    while at + 3 <= len(loose):
        indices, tokens, kinds = zip(*loose[at : at + 3], strict=True)
        together = indices[2] - indices[0] == 2 and len(set(kinds)) == 1
        stem = analog[indices[0]].name.upper()
        if together and (joined := _set_of(kinds[0], stem, list(zip(indices, tokens, strict=True)))):
            sets.append(joined)
            at += 2
        at += 1
    return sorted(sets, key=lambda found: found.channels)


def _phase(channel: Analog, patterns: Sequence[re.Pattern[str]]) -> tuple[str, str] | None:
    """One letter or digit for a phase, or two for a pair of them, and the rest of the name."""
    name, field = (text.upper().translate(_LOOKALIKES) for text in (channel.name, channel.phase))
    if _NO_WAVEFORM.search(name) or field in ("N", "G", "E"):
        return None
    named = next(filter(None, (pattern.search(name) for pattern in patterns)), None)
    stated = _FIELD.fullmatch(field)
    # Some recorders put a circuit's number in the phase field, so a bare digit yields to the name.
    if stated and not (named and field.isdigit()):
        token = re.sub("[L_-]", "", stated[1])
        if named and len(pair := re.sub("[L_-]", "", named[1])) == 2 and _SINGLE[pair[0]] == _SINGLE[token[0]]:
            token = pair if pair.isalpha() else token  # VAB, filed under phase A
    elif named:
        token = re.sub("[L_-]", "", named[1])
    else:
        return None
    return token, name[: named.start(1)] + name[named.end(1) :] if named else name


def _set_of(kind: str, stem: str, members: list[tuple[int, str]]) -> PhaseSet | None:
    letters = {letter for _, token in members for letter in token}
    if (alphabet := next((each for each in _ALPHABETS if letters <= set(each)), None)) is None:
        return None
    order = {letter: at for at, letter in enumerate(alphabet)}
    channels = tuple(index for index, _ in members)
    if all(len(token) == 1 for _, token in members):
        phases = {order[token]: index for index, token in members}
        if len(phases) < 3:
            return None
        return PhaseSet(kind, channels, stem, tuple(((phases[phase], 1.0),) for phase in range(3)))
    if kind == "I" or any(len(token) == 1 or token[0] == token[1] for _, token in members):
        return None
    pairs = {(order[one], order[other]): index for index, token in members for one, other in [tuple(token)]}
    known = {pair: [(index, 1.0)] for pair, index in pairs.items()}
    known |= {pair[::-1]: [(index, -1.0)] for pair, index in pairs.items()}
    if len(known) < 4:
        return None
    rows = []
    for phase in range(3):  # Va = (Vab + Vac) / 3, where the three add up to nothing
        weights: dict[int, float] = defaultdict(float)
        for other in {0, 1, 2} - {phase}:
            third = 3 - phase - other
            for index, sign in known.get((phase, other)) or known[phase, third] + known[third, other]:
                weights[index] += sign / 3
        rows.append(tuple(sorted(weights.items())))
    return PhaseSet(kind, channels, stem, tuple(rows), between_phases=True)

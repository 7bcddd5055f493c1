"""Reads a typed list of alarms and open breakers."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

from analytics.sections.snapshot import Snapshot
from analytics.sections.topology import Topology
from gateway.runtime.errors import InputError
from gateway.runtime.text import clean_name, quoted, suggestion

MOST_ERRORS = 20
MOST_WORDS = 12  # in one name

_LABELS = {
    "alarm": "acted",
    "alarms": "acted",
    "operated": "acted",
    "open": "acted",
    "opened": "acted",
    "breakers": "acted",
    "open breakers": "acted",
    "already open": "already_open",
    "unknown": "unknown",
    "silent": "silent",
    "dead": "dead",
    "faulted": "proven",
    "healthy": "healthy",
}
_LABEL = re.compile(f"({'|'.join(_LABELS).replace(' ', '[ _,-]{1,2}')}) ?[:=]", re.IGNORECASE)
_WORD = re.compile(r"[^\s,;\"\u201c\u201d]+")
_BULLET = re.compile(r"[-*\u2022\u2013]|\d+[.)]")


def _key(name: str) -> str:
    return " ".join(_WORD.findall(name)).casefold()


class _Names:
    """Names of one kind, found whatever their case or spacing as long as only one fits."""

    def __init__(self, what: str, names: Iterable[str]) -> None:
        self.what, self.names = what, dict.fromkeys(names)
        self._folded: dict[str, list[str]] = defaultdict(list)
        for name in self.names:
            self._folded[_key(name)].append(name)

    def find(self, text: str) -> str | None:
        if text in self.names:
            return text
        fits = self._folded.get(_key(text)) or self._folded.get(_key(text.strip("'\u2018\u2019[]()."))) or ()
        return fits[0] if len(fits) == 1 else None


def read_alarm_list(texts: Iterable[tuple[str, str]], topology: Topology) -> Snapshot:
    """Read each text, given after the name of its source. Raises InputError with every name that is not known."""
    devices = _Names("protection function or breaker", [*topology.functions, *topology.breakers])
    stations, sections = _Names("station", topology.devices), _Names("section", [*topology.sections, *topology.legs])
    kinds = {"acted": devices, "unknown": devices, "already_open": _Names("breaker", topology.breakers)}
    kinds |= {"silent": stations, "dead": stations, "proven": sections, "healthy": sections}
    sets: dict[str, set[str]] = defaultdict(set)
    errors = []
    for source, text in texts:
        for number, label, word, name in _entries(text, kinds):
            if name:
                sets[label].add(name)
                continue
            hint = suggestion(word, kinds[label].names)
            cause = f"no {kinds[label].what} is named {quoted(word)}{hint}"
            if word.endswith(":"):
                cause = f"unknown label {quoted(word)}{suggestion(word[:-1], _LABELS)}"
            errors.append(f"{source}:{number}: {cause}" if source else cause)
            if len(errors) == MOST_ERRORS:
                raise InputError("\n".join([*errors, f"stopped after {MOST_ERRORS} errors"]))
    for one, other, cause in (
        ("acted", "unknown", "both as having acted and as unknown"),
        ("acted", "already_open", "both as opened and as already open"),
        ("proven", "healthy", "both as faulted and as healthy"),
    ):
        errors += [f"{quoted(name)} is listed {cause}" for name in sorted(sets[one] & sets[other])]
    if errors:
        raise InputError("\n".join(errors))
    return Snapshot(
        operated=sets["acted"] & topology.functions.keys(),
        opened=sets["acted"] & topology.breakers.keys(),
        already_open=sets["already_open"],
        unknown=sets["unknown"].union(*(topology.devices[station] for station in sets["silent"])),
        others_still=True,
        dead=sets["dead"],
        proven=sets["proven"],
        healthy=sets["healthy"],
    )


def _entries(text: str, kinds: dict[str, _Names]) -> Iterator[tuple[int, str, str, str | None]]:
    """The line, label, first word and meaning of each name. The longest run of words that is a name wins."""
    heading = "acted"
    for number, line in enumerate(map(clean_name, text.split("\n")), 1):
        words = list(_WORD.finditer(line))
        label, index, position, alone = heading, 0, 0, False
        while index < len(words):
            start = max(position, words[index].start())
            if start >= words[index].end():
                index += 1
                continue
            word = line[start : words[index].end()]
            runs = (line[start : last.end()] for last in reversed(words[index : index + MOST_WORDS]))
            run, name = next(((run, name) for run in runs if (name := kinds[label].find(run))), (word, None))
            position = start + len(run)
            if not name and (match := _LABEL.match(line, start)):
                label, position, alone = _LABELS[" ".join(re.findall("[a-z]+", match[1].casefold()))], match.end(), True
            elif not name and word.startswith("#"):
                break
            elif name or not (word.lower() == "and" or (index == 0 and _BULLET.fullmatch(word))):
                alone = False
                yield number, label, word, name
        if label != heading:
            heading = label if alone else "acted"

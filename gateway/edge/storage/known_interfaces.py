"""Remembers the interfaces that a gateway has captured on, to tell one that is unplugged from a misspelt name."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

_FILE = "interfaces.json"


def known_interfaces(data: Path) -> list[str]:
    try:
        stored = json.loads((data / _FILE).read_bytes())
        return [str(name) for name in stored["interfaces"]] if stored["version"] == 1 else []
    except (OSError, ValueError, LookupError, TypeError):
        return []


def remember_interfaces(data: Path, names: Sequence[str]) -> None:
    if list(names) != known_interfaces(data):
        with suppress(OSError):  # a full disk has its own alarm
            (data / _FILE).write_text(json.dumps({"version": 1, "interfaces": list(names)}))

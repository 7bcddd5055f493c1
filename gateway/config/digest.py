"""A short fingerprint of what a grid file means, by which two machines can tell that their files differ."""

import hashlib
import json
from operator import itemgetter

from gateway.config.grid import Grid


def grid_digest(grid: Grid) -> str:
    """Blind to layout, comments, defaults that are spelt out, and the order of keys, lines, stations and bays."""
    # Without defaults, a release that adds a key still agrees with the one before it.
    meaning = grid.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    stations = meaning.get("stations", [])
    for named in (meaning["lines"], stations, *(station.get("bays", []) for station in stations)):
        named.sort(key=itemgetter("name"))
    return hashlib.sha256(json.dumps(meaning, sort_keys=True).encode()).hexdigest()[:16]

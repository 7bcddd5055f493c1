"""Brings one of the gateway's SQLite files to this release's format."""

import sqlite3
from collections.abc import Sequence


def migrate(database: sqlite3.Connection, steps: Sequence[str]) -> None:
    """Step N takes the file from version N to N + 1, whole or not at all. Lists of steps are append only."""
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if version > len(steps):
        raise sqlite3.DatabaseError(f"its format is version {version}, which a newer Bayward wrote")
    for number, step in enumerate(steps[version:], start=version + 1):
        database.executescript(f"BEGIN; {step} PRAGMA user_version = {number}; COMMIT;")

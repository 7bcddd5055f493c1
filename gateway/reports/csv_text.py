"""Lists as CSV that a spreadsheet opens rightly."""

import csv
import io
import math
import numbers
import re
import unicodedata
from collections.abc import Iterable, Sequence

from gateway.runtime.text import printable

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
# Where the list separator is a semicolon or a tab, a cell can begin in the middle of ours.
_FORMULA_START = re.compile(r"(^|[;\t\n])(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])")


def csv_text(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """RFC 4180 text that starts with a byte order mark, without which Excel misreads UTF-8.

    Text that a spreadsheet would run as a formula gains a leading apostrophe. None, NaN and infinity are empty.
    """
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in rows)
    return "\ufeff" + out.getvalue()


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, numbers.Real):
        return str(value) if math.isfinite(value) else ""
    text = "\n".join(map(printable, unicodedata.normalize("NFC", str(value)).splitlines()))
    return text if _NUMBER.fullmatch(text) else _FORMULA_START.sub(r"\1'", text)

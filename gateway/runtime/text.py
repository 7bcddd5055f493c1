"""Text as people save and type it: decoding files, showing their text safely, and finding near misses."""

import codecs
import re
import unicodedata
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from pathlib import Path

from gateway.runtime.errors import InputError

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_ODD_SPACES = re.compile("[\u00a0\u1680\u2000-\u200a\u202f\u205f\u3000]")
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]")
# Control characters, line separators, marks that reorder text, and the surrogates of undecodable file names.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def read_text(path: Path, max_bytes: int, warn: Callable[[str], object] = lambda text: None) -> str:
    """Read a file or a pipe of at most `max_bytes`, as `decode` does."""
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    if len(raw) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes / 2**20:g} MiB")
    text = decode(raw, str(path))
    if legacy_code_page(raw):
        warn("The file is not Unicode, and was read as Windows-1252. If names look wrong, save it as UTF-8.")
    return text


def decode(raw: bytes, source: str, code_page: str = "cp1252") -> str:
    """Decode UTF-8, UTF-16, UTF-32 or else `code_page`, into composed (NFC) text whose lines end in LF.

    The end-of-file padding of DOS tools is dropped. `source` names the bytes in an error.
    """
    encoding = _wide_or_marked_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{source}: byte {error.start}: not valid {encoding.upper()}: {error.reason}") from error
        text = raw.decode(code_page, errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError(f"{source}: not a text file: it holds NUL bytes")
    return unicodedata.normalize("NFC", text)


def is_wide(raw: bytes) -> bool:
    """Whether the bytes start like UTF-16 or UTF-32."""
    return _wide_or_marked_encoding(raw) not in (None, "utf-8")


def legacy_code_page(raw: bytes) -> str | None:
    """A guess between the Western, Chinese and Cyrillic code pages, or None for Unicode."""
    if _wide_or_marked_encoding(raw) or _decodes(raw, "utf-8"):
        return None
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", raw)]
    if max(runs) < 4:  # accents stand alone or in pairs, and words of other scripts do not
        return "cp1252"
    paired = sum(length % 2 == 0 for length in runs) >= 0.9 * len(runs)
    return "gbk" if paired and _decodes(raw, "gbk") else "cp1251"


def _decodes(raw: bytes, encoding: str) -> bool:
    try:
        raw.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _wide_or_marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero halves of its ASCII characters.
    even, odd = raw[:512:2], raw[1:512:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) < len(even) / 8:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) < len(odd) / 8:
        return "utf-16-be"
    return None


def plain_spaces(text: str) -> str:
    """Turn non-breaking and typographic spaces into ordinary ones, and drop the invisible marks that pasting brings."""
    return _INVISIBLE.sub("", _ODD_SPACES.sub(" ", text))


def clean_name(name: str) -> str:
    """The form in which names are compared."""
    return unicodedata.normalize("NFC", plain_spaces(name)).strip()


def printable(text: str) -> str:
    """Spell out the characters that would steer a terminal, line breaks included."""
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def quoted(text: str) -> str:
    """Someone's text as a message shows it: in quotes, on one line, and short."""
    return f"'{printable(text[:140])}{'...' if len(text) > 140 else ''}'"


def near_miss(word: str, known: Iterable[str]) -> str | None:
    """The known word that was most likely meant."""
    folded = {name.casefold(): name for name in known}
    word = word[:200].casefold()
    matches = get_close_matches(word, folded, n=1, cutoff=0.6)
    # A key without its unit, such as `voltage`, is far in letters and near in meaning.
    matches = matches or [name for name in folded if name.startswith(f"{word}_")]
    return folded[matches[0]] if matches else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the near miss, or else the choices."""
    names = list(known)
    if (match := near_miss(word, names)) is not None:
        return f"; did you mean {quoted(match)}?"
    if not names:
        return ""
    more = f" and {len(names) - 12} more" if len(names) > 12 else ""
    return f"; choose from {', '.join(map(quoted, names[:12]))}{more}"

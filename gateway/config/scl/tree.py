"""The parts of an SCL file that are used, as a tree with line numbers. No entity is expanded and nothing is fetched."""

import codecs
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.parsers import expat

from gateway.runtime.errors import InputError
from gateway.runtime.text import clean_name, decode, is_wide, legacy_code_page, quoted

MAX_BYTES = 256 * 2**20
MAX_DEPTH = 64
MAX_ELEMENTS = 5_000_000  # of those that are kept
MAX_TAG_BYTES = 32 * 2**20

_CHUNK = 2**20
_KEPT = frozenset(
    re.findall(
        r"\w+",
        """Process Line Substation VoltageLevel Voltage Bay ConductingEquipment PowerTransformer TransformerWinding
        SubEquipment Terminal ConnectivityNode LNode Function SubFunction EqFunction EqSubFunction
        Communication SubNetwork ConnectedAP Address P GSE SMV
        IED AccessPoint Server LDevice LN0 LN DataSet FCDA GSEControl SampledValueControl DOI SDI DAI Val
        DataTypeTemplates LNodeType DO DOType SDO DA DAType BDA""",
    )
)
_WITH_TEXT = ("P", "Val", "Voltage")
_DECLARATION = re.compile(r"\s*(<\?xml\s[^>]*\?>)?", re.I)
_DECLARED_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.-]+)")


@dataclass(slots=True, eq=False)
class Element:
    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"]
    text: str = ""

    def __getitem__(self, attribute: str) -> str:
        """Empty if it is absent."""
        value = self.attributes.get(attribute, "")
        return value.strip() if value.isascii() else clean_name(value)

    def all(self, *tags: str) -> Iterator["Element"]:
        return (child for child in self.children if child.tag in tags)

    def below(self, *tags: str) -> Iterator["Element"]:
        """The nearest descendants with one of the tags."""
        for child in self.children:
            if child.tag in tags:
                yield child
            elif child.children:
                yield from child.below(*tags)


def starts_xml(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(4096)
    return head.translate(None, b"\0\xff\xfe\xef\xbb\xbf\xc2\xa0").lstrip().startswith(b"<")


def read_tree(path: Path, warnings: list[str]) -> Element:
    text = _read_text(path, warnings)
    # The declaration may name an encoding that the text no longer has, and is an error after white space.
    start = match.end() if (match := _DECLARATION.match(text)) else 0
    if start == len(text):
        raise InputError(f"{path}: the file is empty")
    builder = _Builder(path, text.count("\n", 0, start))
    parser, fed = builder.parser, 0
    try:
        for at in range(start, len(text), _CHUNK):
            chunk = text[at : at + _CHUNK].encode()
            parser.Parse(chunk, False)
            fed += len(chunk)
            if fed - parser.CurrentByteIndex > MAX_TAG_BYTES:  # expat scans an unfinished tag again and again
                raise builder.refusal(f"a tag or comment is longer than the limit of {MAX_TAG_BYTES >> 20} MiB")
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        cut = "; the file ends too early" if builder.open and error.code in (3, 5) else ""
        raise builder.refusal(f"not well-formed XML: {expat.ErrorString(error.code)}{cut}") from error
    return builder.roots.pop()


def _read_text(path: Path, warnings: list[str]) -> str:
    if not path.is_file():
        raise InputError(f"{path}: {'not a regular file' if path.exists() else 'no such file'}")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES >> 20} MiB")
    raw = path.read_bytes()
    if is_wide(raw) or not (code_page := legacy_code_page(raw)):
        return decode(raw, str(path))
    if declared := _DECLARED_ENCODING.match(raw[:4096]):
        try:
            name = codecs.lookup(declared[1].decode()).name
            if not name.startswith("utf") and raw.decode(name).lstrip().startswith("<"):
                return decode(raw, str(path), name)
        except (LookupError, ValueError):
            pass  # the declaration is wrong, so the guess stands
    warnings.append(f"The text is neither Unicode nor in an encoding that it declares; it was read as {code_page}.")
    return decode(raw, str(path), code_page)


class _Builder:
    def __init__(self, path: Path, lines_before: int) -> None:
        self._path, self._lines_before = path, lines_before
        self.roots: list[Element] = []
        self.open: list[Element] = []
        self._skipped = self._count = 0  # the depth inside an element that is left out; the elements kept
        self._prefix = ""
        self._text: list[str] = []
        parser = self.parser = expat.ParserCreate("utf-8")
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.StartDoctypeDeclHandler = self._doctype

    def refusal(self, cause: str) -> InputError:
        return InputError(f"{self._path}:{self.parser.CurrentLineNumber + self._lines_before}: {cause}")

    def _doctype(self, _name: str, system: str | None, _public: str | None, has_subset: bool) -> None:
        if system or has_subset:
            raise self.refusal("SCL has no DOCTYPE, and entities are never expanded; remove the DOCTYPE")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if len(self.open) + self._skipped >= MAX_DEPTH:
            raise self.refusal(f"nested deeper than the limit of {MAX_DEPTH} levels")
        if self._skipped:
            self._skipped += 1
            return
        tag = name.removeprefix(self._prefix)
        if not self.open:
            if name.rpartition(":")[2] != "SCL":
                raise self.refusal(f"not an SCL file: its root element is {quoted(name)}")
            self._prefix = name.removesuffix("SCL")
        # Instance values are most of a vendor's file, and only those of instrument transformers are used.
        elif tag not in _KEPT or (tag == "DOI" and self.open[-1]["lnClass"] not in ("TCTR", "TVTR")):
            self._skipped = 1
            return
        self._count += 1
        if self._count > MAX_ELEMENTS:
            raise self.refusal(f"more than the limit of {MAX_ELEMENTS} elements")
        # The same few values fill most of a file, and sharing them saves memory.
        attributes = {key: sys.intern(value) for key, value in attributes.items()}
        element = Element(tag, attributes, self.parser.CurrentLineNumber + self._lines_before, [])
        (self.open[-1].children if self.open else self.roots).append(element)
        self.open.append(element)
        if tag in _WITH_TEXT:
            self.parser.CharacterDataHandler = self._text.append

    def _end(self, _name: str) -> None:
        if self._skipped:
            self._skipped -= 1
        elif (element := self.open.pop()).tag in _WITH_TEXT:
            self.parser.CharacterDataHandler = None
            element.text = clean_name("".join(self._text))
            self._text.clear()

"""Expands the types of an SCL file into their basic attributes."""

from gateway.config.scl.model import Leaf
from gateway.config.scl.tree import Element
from gateway.runtime.errors import InputError
from gateway.runtime.text import quoted

MAX_TYPE_DEPTH = 16
MAX_LEAVES = 10_000  # of one type
MAX_ALL_LEAVES = 2_000_000  # of all the types that data sets use


class MissingTypeError(Exception):
    """A type or one of its parts is not in the file."""


class Templates:
    def __init__(self, root: Element, source: str) -> None:
        self._source = source
        self._types = {(t.tag, t["id"]): t for part in root.all("DataTypeTemplates") for t in part.children}
        self._parts: dict[Element, dict[str, Element]] = {}
        self._expanded: dict[tuple[Element, str], tuple[Leaf, ...]] = {}
        self._found: dict[tuple[str, str, str], tuple[Leaf, ...]] = {}
        self._total = 0

    def leaves(self, node_type: str, path: str, fc: str) -> tuple[Leaf, ...]:
        """The attributes at and below `path` in a node type that have the functional constraint `fc`."""
        if (key := (node_type, path, fc)) not in self._found:
            self._found[key] = self._follow(*key)
        return self._found[key]

    def _follow(self, node_type: str, path: str, fc: str) -> tuple[Leaf, ...]:
        owner: Element | None = self._type("LNodeType", node_type)
        part, indexed = None, False
        for step in filter(None, path.split(".")):
            if owner is not None and owner not in self._parts:
                self._parts[owner] = {child["name"]: child for child in owner.children}
            name, indexed = step.partition("(")[0], "(" in step
            if owner is None or (part := self._parts[owner].get(name)) is None:
                raise MissingTypeError(f"its type has no {quoted(name)}")
            owner = self._type_of(part)
        one = self._expand(owner, fc, 0) if owner else (_leaf(part),) if part else ()
        if part is None or indexed or _count(part) == 1:
            return one
        self._spend(len(one) * _count(part), len(one) * _count(part), part)
        return one * _count(part)

    def _type(self, tag: str, name: str) -> Element:
        if (found := self._types.get((tag, name))) is None:
            raise MissingTypeError(f"the {tag} {quoted(name)} is not in the file")
        return found

    def _type_of(self, part: Element) -> Element | None:
        if part.tag in ("DO", "SDO"):
            return self._type("DOType", part["type"])
        return self._type("DAType", part["type"]) if part["bType"] == "Struct" else None

    def _expand(self, owner: Element, fc: str, depth: int) -> tuple[Leaf, ...]:
        if (known := self._expanded.get((owner, fc))) is not None:
            return known
        if depth > MAX_TYPE_DEPTH:
            cause = f"holds itself, or is nested deeper than the limit of {MAX_TYPE_DEPTH} types"
            raise InputError(f"{self._source}:{owner.line}: the type {quoted(owner['id'])} {cause}")
        leaves: list[Leaf] = []
        for part in owner.children:
            if part.tag == "DA" and fc and part["fc"] != fc:
                continue
            inner = self._type_of(part)
            below = self._expand(inner, fc, depth + 1) if inner else (_leaf(part),)
            added = len(below) * _count(part)
            self._spend(added, len(leaves) + added, part)
            if below:
                leaves += [leaf._replace(path=f"{part['name']}.{leaf.path}".rstrip(".")) for leaf in below] * _count(
                    part
                )
        self._expanded[owner, fc] = tuple(leaves)
        return self._expanded[owner, fc]

    def _spend(self, added: int, in_type: int, part: Element) -> None:
        self._total += added
        if in_type > MAX_LEAVES or self._total > MAX_ALL_LEAVES:
            limit = f"{MAX_LEAVES} attributes in a type" if in_type > MAX_LEAVES else f"{MAX_ALL_LEAVES} attributes"
            raise InputError(f"{self._source}:{part.line}: {quoted(part['name'])} expands beyond the limit of {limit}")


def _leaf(part: Element) -> Leaf:
    return Leaf("", part["bType"], next((value.text for value in part.all("Val")), ""))


def _count(part: Element) -> int:
    return max(int(part["count"][:12]), 1) if part["count"].isdecimal() else 1

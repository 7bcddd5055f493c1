"""YAML as a tree of text with line numbers. No type is guessed here: the schema knows which text is a number."""

import re
from dataclasses import dataclass
from typing import Any

import yaml

from gateway.runtime.errors import InputError
from gateway.runtime.text import plain_spaces, quoted

MAX_DEPTH = 20
MAX_VALUES = 500_000  # keys and values, with every alias expanded

_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"
_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_HARMLESS_TAGS = {None, "!"} | {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "map", "seq")}
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")


@dataclass(slots=True)
class Scalar:
    line: int
    text: str
    plain: bool  # not in quotes


@dataclass(slots=True)
class Items:
    line: int
    nodes: list["Node"]


@dataclass(slots=True)
class Pairs:
    line: int
    nodes: list["Node"]  # keys and values in turn


Node = Scalar | Items | Pairs


def parse_document(text: str, source: str) -> Node:
    """Parse one YAML document. An alias becomes a second reference to the node of its anchor."""
    lines = [line.rstrip() for line in plain_spaces(text).split("\n")]
    # YAML refuses a tab even before a comment.
    text = "\n".join(line.replace("\t", " ") if line.lstrip().startswith("#") else line for line in lines)
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{source}:{line}: holds the control character {quoted(control[0])}")
    loader = _Loader(text)
    try:
        documents = _compose(loader, source)
    except yaml.MarkedYAMLError as error:
        raise InputError(f"{source}:{_explain(error, lines)}") from error
    finally:
        loader.dispose()
    documents = [node for node in documents if not isinstance(node, Scalar) or node.text]
    if not documents:
        raise InputError(f"{source}: the file is empty")
    if len(documents) > 1:
        raise InputError(f"{source}:{documents[1].line}: a second YAML document starts here; remove the '---' above it")
    return documents[0]


def _compose(loader: Any, source: str) -> list[Node]:
    """Build the tree from parser events, so that a limit stops the work as soon as it is passed."""
    documents: list[Node] = []
    siblings = documents
    unclosed: list[tuple[Node, str | None, int, list[Node]]] = []  # each with its anchor, first count and siblings
    anchors: dict[str, tuple[Node, int]] = {}  # each with its expanded size
    count = 0
    node: Node
    while (event := loader.get_event()) is not None:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.CollectionEndEvent):
            node, anchor, first, siblings = unclosed.pop()
            if anchor:
                anchors[anchor] = node, count - first + 1
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise InputError(f"{source}:{line}: the alias *{event.anchor} names no complete anchor above it")
            node, size = anchors[event.anchor]
            siblings.append(node)
            count += size
        elif isinstance(event, (yaml.ScalarEvent, yaml.CollectionStartEvent)):
            if event.tag not in _HARMLESS_TAGS:
                raise InputError(f"{source}:{line}: YAML tags are not supported; quote a name that starts with '!'")
            count += 1
            if isinstance(event, yaml.ScalarEvent):
                node = Scalar(line, event.value, not event.style)
                siblings.append(node)
                if event.anchor:
                    anchors[event.anchor] = node, 1
            else:
                node = (Pairs if isinstance(event, yaml.MappingStartEvent) else Items)(line, [])
                siblings.append(node)
                unclosed.append((node, event.anchor, count, siblings))
                siblings = node.nodes
                if len(unclosed) > MAX_DEPTH:
                    raise InputError(f"{source}:{line}: {_TOO_DEEP}")
        if count > MAX_VALUES:
            raise InputError(f"{source}:{line}: more than the limit of {MAX_VALUES} keys and values, counting aliases")
    return documents


def _explain(error: yaml.MarkedYAMLError, lines: list[str]) -> str:
    index = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    line = lines[index]
    if "nesting depth" in str(error.problem):  # libyaml scans ahead, and may meet its own limit before ours
        return f"{index + 1}: {_TOO_DEEP}"
    if line.startswith("```"):
        return f"{index + 1}: a Markdown fence is not YAML; remove the lines that start with ```"
    if re.match(r"[ -]*\t", line):
        return f"{index + 1}: indented with a tab; YAML takes only spaces"
    context = f" {error.context} from line {error.context_mark.line + 1}" if error.context_mark else ""
    return f"{index + 1}: not valid YAML: {error.problem}{context}; check the indentation, colons and brackets"

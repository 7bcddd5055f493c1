"""Gives a document's text the types that the models ask for, so that `name: 1.10` is text and `1e3` a number."""

import math
import re
from collections.abc import Callable
from functools import cache, partial
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin
from unicodedata import normalize

from pydantic import BaseModel

from gateway.config.document import Items, Node, Pairs, Scalar
from gateway.config.lines.units import OTHER_UNITS, scaled
from gateway.config.problems import KeyPath, Problems, second_form
from gateway.config.relay import STANDARD_SIGNAL
from gateway.runtime.text import clean_name, near_miss, printable, quoted, suggestion

# Returns plain data, or None after it has reported why the node cannot be used.
Binder = Callable[[Node, KeyPath, Problems], Any]

PLACEHOLDER = "FILL_IN"  # what a draft from an SCL file has for a number that the file lacks

_NULLS = ("", "~", "null", "Null", "NULL")
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_DECIMAL = re.compile(r"[-+]?(\d+(_\d+)*(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_HEXADECIMAL = re.compile(r"0[xX][0-9A-Fa-f]{1,16}")
_HEXADECIMAL_IN_SCL = ("app_id", "vlan_id")
_PADDED_OR_LETTERED = re.compile(r"(0|[0-9]*[A-Fa-f])[0-9A-Fa-f]*")
_RATIOS = (("current_ratio",), ("voltage_ratio",))
_RATIO = re.compile(r"([\d.]+) ?[/:] ?([\d.]+)")  # as on a nameplate
_COMMA = "write decimals with a point, and no separator between thousands"


@cache
def binder(annotation: Any) -> Binder:
    """The function that reads a node as `annotation`. Ranges and required keys are left to the models."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return binder(arguments[0])
    if origin in (Union, UnionType):
        kinds = [argument for argument in arguments if argument is not NoneType]
        return binder(kinds[0]) if len(kinds) == 1 else partial(_bind_either, kinds)
    if origin is tuple:
        return partial(_bind_items, binder(arguments[0]))
    if origin is dict:
        choices = get_args(arguments[0]) if get_origin(arguments[0]) is Literal else None
        return partial(_bind_table, choices, binder(arguments[1]))
    if origin is Literal:
        return partial(_bind_scalar, partial(_choice, {str(choice).lower(): choice for choice in arguments}))
    if issubclass(annotation, BaseModel):
        fields = {field.alias or name: field for name, field in annotation.model_fields.items()}
        optional = frozenset(key for key, field in fields.items() if not field.is_required())
        return partial(_bind_model, {key: binder(field.annotation) for key, field in fields.items()}, optional)
    parsers: dict[type, Callable[[str, KeyPath], object]] = {str: _text, float: _number, int: _whole, bool: _boolean}
    return partial(_bind_scalar, parsers[annotation])


def _bind_either(models: list[type[BaseModel]], node: Node, path: KeyPath, problems: Problems) -> Any:
    """Read a mapping as the model whose keys it has."""
    keys = {_fold(key.text) for key in node.nodes[::2] if isinstance(key, Scalar)} if isinstance(node, Pairs) else set()
    fitting = [model for model in models if keys & model.model_fields.keys()]
    if len(fitting) > 1 or not isinstance(node, Pairs):
        forms = ", or ".join(" and ".join(model.model_fields) for model in models)
        problems.add(path, f"expected the keys {forms}, found {'some of each' if fitting else _describe(node)}")
        return None
    return binder((fitting or models)[0])(node, path, problems)


def _bind_model(
    fields: dict[str, Binder], optional: frozenset[str], node: Node, path: KeyPath, problems: Problems
) -> dict[str, Any] | None:
    if not isinstance(node, Pairs):
        problems.add(path, f"expected keys such as {', '.join(list(fields)[:3])}, found {_describe(node)}")
        return None
    data = {}
    typed: dict[str, str] = {}  # the key under which each was found
    entries = _entries(node, _fold, path, problems)
    for key, (written, value) in entries.items():
        place = (*path, key)
        problems.lines[place] = written.line
        metric, factor = OTHER_UNITS.get(key, (key, 1))
        if metric not in fields:
            known = [*fields, *(other for other, (same, _) in OTHER_UNITS.items() if same in fields)]
            problems.add(place, f"unknown key{suggestion(key, known)}")
            if (meant := near_miss(key, known)) and meant not in entries:
                problems.excuse((*path, OTHER_UNITS.get(meant, (meant,))[0]))
        elif metric in optional and isinstance(value, Scalar) and value.plain and value.text in _NULLS:
            continue
        elif metric in typed:
            problems.add(place, second_form(typed[metric], problems.lines[*path, typed[metric]]))
        else:
            data[metric], typed[metric] = fields[metric](value, place, problems), key
            if metric != key:
                data[metric] = scaled(data[metric], factor)
                problems.derive((*path, metric), place)
            elif key == "signal" and data[key]:  # it refers to a key under `signals`, and must read as that does
                data[key] = _signal_name(data[key])
    return data


def _bind_table(
    choices: tuple[str, ...] | None, bind: Binder, node: Node, path: KeyPath, problems: Problems
) -> dict[str, Any] | None:
    if not isinstance(node, Pairs):
        problems.add(path, f"expected 'name: position' pairs, found {_describe(node)}")
        return None
    data = {}
    for key, (written, value) in _entries(node, _fold if choices else _signal_name, path, problems).items():
        place = (*path, key)
        problems.lines[place] = written.line
        if choices and key not in choices:
            problems.add(place, f"unknown key{suggestion(key, choices)}")
        elif printable(key) != key:
            problems.add(place, "holds a line break or a control character")
        else:
            data[key] = bind(value, place, problems)
    return data


def _bind_items(bind: Binder, node: Node, path: KeyPath, problems: Problems) -> list[Any] | None:
    if isinstance(node, Scalar):
        problems.add(path, f"expected a list, found {_describe(node)}")
        return None
    items = []
    for index, item in enumerate(node.nodes if isinstance(node, Items) else [node]):
        problems.lines[*path, index] = item.line
        items.append(bind(item, (*path, index), problems))
    return items


def _bind_scalar(parse: Callable[[str, KeyPath], object], node: Node, path: KeyPath, problems: Problems) -> object:
    if not isinstance(node, Scalar):
        problems.add(path, f"expected a single value, found {_describe(node)}")
        return None
    if node.plain and not node.text:
        problems.add(path, "has no value")
        return None
    if node.plain and node.text == PLACEHOLDER:
        problems.add(path, f"is still {PLACEHOLDER}: `bayward import-scl` found no value for it, so write one here")
        return None
    try:
        return parse(_written(node), path)
    except ValueError as error:
        problems.add(path, str(error))
        return None


def _entries(
    node: Pairs, normalise: Callable[[str], str], path: KeyPath, problems: Problems
) -> dict[str, tuple[Scalar, Node]]:
    """A mapping's keys and values, including those that `<<` merges in."""
    entries: dict[str, tuple[Scalar, Node]] = {}
    pending: list[Node] = [node]  # a chain of merges may be too long to recurse
    while pending:
        mapping = pending.pop()
        if not isinstance(mapping, Pairs):
            problems.add(path, f"'<<' merges keys, not {_describe(mapping)}")
            continue
        merged: list[Node] = []
        own: dict[str, tuple[Scalar, Node]] = {}
        key = ""
        for written, value in zip(mapping.nodes[::2], mapping.nodes[1::2], strict=True):
            if not isinstance(written, Scalar):
                problems.add(path, f"expected a key, found {_describe(written)}", written.line)
            elif key and written.text[:1].isdigit() and isinstance(value, Scalar) and not value.text:
                # In braces, YAML reads `r: 0,025` as `r: 0` and a key `025` without a value.
                cause = f"the comma before {quoted(written.text)} splits the value; {_COMMA}"
                problems.add((*path, key), cause, written.line)
            elif written.text == "<<":
                merged += value.nodes if isinstance(value, Items) else [value]
            else:
                key = normalise(_written(written))
                if key in own:
                    problems.add((*path, key), f"given twice, first on line {own[key][0].line}", written.line)
                own.setdefault(key, (written, value))
        entries = own | entries
        pending += reversed(merged)
    return entries


def _written(node: Scalar) -> str:
    if node.text.isascii():
        return node.text.strip()
    text = clean_name(node.text)
    # Word processors curl the quotes around a value.
    curled = node.plain and len(text) > 1 and text[0] in "\u201c\u201e\u2018" and text[-1] in "\u201c\u201d\u2019"
    return text[1:-1].strip() if curled else text


def _describe(node: Node) -> str:
    if isinstance(node, Scalar):
        return quoted(node.text) if node.text else "nothing"
    return "a list" if isinstance(node, Items) else "keys"


def _fold(key: str) -> str:
    return key.lower().replace("-", "_").replace(" ", "_")


def _signal_name(key: str) -> str:
    return _fold(key) if STANDARD_SIGNAL.fullmatch(_fold(key)) else key


def _text(text: str, _path: KeyPath) -> str:
    if printable(text) != text:
        raise ValueError(f"{quoted(text)} holds a line break or a control character")
    return text


def _number(text: str, path: KeyPath) -> float:
    text = text.replace("−", "-")
    if path[-1:] in _RATIOS and (sides := _RATIO.fullmatch(text)) and (secondary := _number(sides[2], ())):
        return _number(sides[1], ()) / secondary
    if _DECIMAL.fullmatch(text) and math.isfinite(number := float(text)):
        return number
    hint = ""
    if re.match(r"[-+]?[\d.]+[, '\u2019]\d", text):
        hint = f"; {_COMMA}"
    elif re.fullmatch(r"[-+]?[\d.]+ ?[^\d.]+", text):
        hint = "; leave the unit out, the key names it"
    raise ValueError(f"{quoted(text)} is not a number{hint}")


def _whole(text: str, path: KeyPath) -> int:
    if _HEXADECIMAL.fullmatch(text):
        return int(text, 16)
    if path[-1] in _HEXADECIMAL_IN_SCL and _PADDED_OR_LETTERED.fullmatch(text) and int(text, 16) > 9:
        raise ValueError(f"{quoted(text)} looks hexadecimal; if it is, write {quoted('0x' + text)}")
    number = _number(text, path)
    if not number.is_integer():
        raise ValueError(f"{quoted(text)} is not a whole number")
    return int(number)


def _boolean(text: str, _path: KeyPath) -> bool:
    if text.lower() not in _BOOLEANS:
        raise ValueError(f"{quoted(text)} is neither true nor false")
    return _BOOLEANS[text.lower()]


def _choice(choices: dict[str, object], text: str, path: KeyPath) -> object:
    word = _rotation(text) if path == ("rotation",) else text.lower()
    if word not in choices:
        raise ValueError(f"{quoted(text)} is not supported{suggestion(text, map(str, choices.values()))}")
    return choices[word]


def _rotation(text: str) -> str:
    """`A-C-B`, `CBA` and `L1 L3 L2` are one order."""
    phases = re.sub(r"[\W_]|l(?=\d)", "", normalize("NFKC", text).lower()).translate(str.maketrans("123", "abc"))
    return (phases * 2)[phases.find("a") :][:3] if len(phases) == 3 else phases

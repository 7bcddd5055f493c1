"""The comparisons let additions pass, and catch what is stricter."""

import inspect
from typing import Annotated

import pytest
import typer

from tests.promises import breaks, declared

NUMBER, TEXT = {"type": "number", "minimum": 0}, {"type": "string"}


def line(required=("km",), **properties):
    keys = {key: value for key, value in ({"km": NUMBER, "shape": {"enum": ["mho"]}} | properties).items() if value}
    return {"type": "object", "additionalProperties": False, "properties": keys, "required": list(required)}


def lines(item):
    return {"$defs": {"Line": item}, "type": "array", "items": {"$ref": "#/$defs/Line"}}


@pytest.mark.parametrize(
    ("new", "found"),
    [
        (line(), None),
        (line(required=()), None),
        (line(name=TEXT), None),
        (line(km={"anyOf": [TEXT, {"type": ["number", "null"]}]}), None),
        (line(shape=TEXT), None),
        ({"anyOf": [TEXT, line(["type"], type=TEXT), line()]}, None),
        (line((), type=TEXT) | {"anyOf": [{"required": ["type"]}, {"required": ["km"]}]}, None),
        (line(["km", "shape"]), "[].shape is newly required"),
        (line(["km", "name"], name=TEXT), "[].name is newly required"),
        (line(shape=None), "[].shape is gone"),
        (line(shape={"enum": ["quad"]}), "[].shape refuses 'mho'"),
        (line(km={"type": "integer"}), "[].km refuses the type number"),
        (line(km={"type": "number", "exclusiveMinimum": 0}), "[].km has a tighter minimum"),
        (line(km={"anyOf": [TEXT, NUMBER | {"maximum": 9}]}), "[].km has a tighter maximum"),
        (line(km=NUMBER | {"multipleOf": 2}), "[].km has a new multipleOf"),
    ],
)
def test_a_schema_is_judged_by_what_it_accepts(new, found):
    assert list(breaks.in_schema(lines(line()), lines(new))) == [found] * bool(found)


@pytest.mark.parametrize(
    ("new", "found"),
    [
        (lambda grid, files=None, mode=0, *, bay="", more=1: 0, None),
        (lambda grid, files, *, bay="", more: 0, "more is newly required"),
        (lambda grid, files, *, bay: 0, "bay no longer defaults to ''"),
        (lambda grid, *, files, bay="": 0, "files cannot be passed as before"),
        (lambda grid, mode=0, files=(), *, bay="": 0, "files cannot be passed as before"),
        (lambda grid, files: 0, "bay is gone"),
    ],
)
def test_a_signature_may_only_gain_optional_parameters(new, found):
    old, new = (dict(declared.describe_name("f", each)) for each in (lambda grid, files, *, bay="": 0, new))
    assert list(breaks.in_python(old, new)) == [f"f: {found}"] * bool(found)


def options(**parameters):
    def command():
        pass

    kind = inspect.Parameter.KEYWORD_ONLY
    command.__annotations__ = {name: annotation for name, (annotation, _) in parameters.items()}
    command.__signature__ = inspect.Signature(
        [
            inspect.Parameter(name, kind, annotation=each, default=default)
            for name, (each, default) in parameters.items()
        ]
    )
    app = typer.Typer(add_completion=False)
    app.command()(command)
    return dict(declared.describe_command("c", typer.main.get_command(app)))


@pytest.mark.parametrize(
    ("new", "found"),
    [
        ({"days": (float, 7), "more": (str, "")}, None),
        ({}, "--days is gone"),
        ({"days": (int, 8)}, "--days defaults to 8, not 7"),
        ({"days": (Annotated[int, typer.Option(max=9)], 7)}, "--days has a tighter max"),
        ({"days": (int, 7), "more": (str, inspect.Parameter.empty)}, "argument 1 is newly required"),
    ],
)
def test_a_command_may_only_gain_optional_parameters(new, found):
    assert list(breaks.in_commands(options(days=(int, 7)), options(**new))) == [f"c: {found}"] * bool(found)


def test_json_may_only_gain_keys():
    old = breaks.shape_of({"rows": [{"km": 1.5, "count": 1, "note": None}]})
    assert list(breaks.in_shape(old, breaks.shape_of({"rows": [{"km": 2, "count": 1, "note": "", "new": 1}]}))) == []
    assert list(breaks.in_shape(old, breaks.shape_of({"rows": [{"km": None, "count": 1.5}]}))) == [
        ".rows[].km is null, not number",
        ".rows[].count is number, not integer",
        ".rows[].note is gone",
    ]


def test_a_metric_may_only_gain_labels():
    old = ["gauge up{bay,kind=goose}"]
    assert list(breaks.in_metrics(old, ["gauge up{bay,kind=goose,lan}"])) == []
    for new in ("counter up{bay,kind=goose}", "gauge up{kind=goose}", "gauge up{bay,kind=GOOSE}"):
        assert list(breaks.in_metrics(old, [new])) == ["gauge up{bay,kind=goose} is gone"]


def test_stored_content_may_only_gain_keys():
    old = {"rows": [{"km": 1}]}
    assert list(breaks.in_content(old, {"rows": [{"km": 1, "new": 2}]})) == []
    assert all(list(breaks.in_content(old, {"rows": rows})) for rows in ([], [{}], [{"km": 2}]))

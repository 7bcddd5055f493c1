"""Prints the commands and the Python API of whichever Bayward is on the path, as JSON."""

import dataclasses
import importlib
import importlib.util
import inspect
import json
import pkgutil
import typing

import typer

import bayward.v1
from gateway.cli.main import COMMANDS, build_app

PUBLIC_MODULES = ("gateway.api", "gateway.client", "bayward.client")


def commands():
    found = dict(describe_command("bayward", typer.main.get_command(build_app([])), descend=False))
    for name in COMMANDS:
        found |= describe_command(f"bayward {name}", typer.main.get_command(build_app([name])).commands[name])
    return found


def describe_command(name, command, descend=True):
    """Options by each spelling, and arguments by position."""
    parameters = {}
    arguments = [each for each in command.params if isinstance(each, typer.core.TyperArgument)]
    for each in command.params:
        annotation = each.type_descriptor.annotation
        facts = {
            "type": (typing.get_args(annotation) or [annotation])[0].__name__,
            "required": each.required,
            "repeats": each.multiple or each.nargs == -1,
            "default": repr(each.default),
            "variable": each.envvar,
            "min": each.min,
            "max": each.max,
        }
        keys = [f"argument {arguments.index(each) + 1}"] if each in arguments else each.opts + each.secondary_opts
        parameters |= dict.fromkeys(keys, facts)
    yield name, parameters
    for word, child in getattr(command, "commands", {}).items() if descend else ():
        yield from describe_command(f"{name} {word}", child)


def python_api():
    found = {}
    for module in map(importlib.import_module, filter(importlib.util.find_spec, PUBLIC_MODULES)):
        for name in module.__all__:
            found |= describe_name(f"{module.__name__}.{name}", getattr(module, name))
    # What the messages hold is left to `buf breaking`.
    for each in pkgutil.iter_modules(bayward.v1.__path__, "bayward.v1."):
        found[each.name] = {"kind": "module"}
    return found


def describe_name(name, value):
    if not inspect.isclass(value):
        yield name, {"kind": "function", "parameters": _parameters(value)} if callable(value) else {"kind": "value"}
        return
    facts = {"kind": "class", "bases": [base.__name__ for base in value.__mro__[1:-1] if base.__name__[0] != "_"]}
    if inspect.isfunction(value.__init__) or inspect.isfunction(value.__new__):
        facts["parameters"] = _parameters(value)
    if issubclass(value, tuple):
        facts["unpacks_to"] = list(value._fields)
    yield name, facts
    members = {key for base in value.__mro__ if base.__module__ != "builtins" for key in vars(base)}
    for key in sorted(members):
        if not key.startswith("_") or key in ("__enter__", "__exit__"):
            yield from describe_name(f"{name}.{key}", getattr(value, key))
    for field in dataclasses.fields(value) if dataclasses.is_dataclass(value) else ():
        yield f"{name}.{field.name}", {"kind": "value"}


def _parameters(function):
    return [
        {
            "name": each.name,
            "kind": each.kind.name,
            "default": None if each.default is each.empty else repr(each.default),
        }
        for each in inspect.signature(function).parameters.values()
    ]


if __name__ == "__main__":
    print(json.dumps({"commands": commands(), "python": python_api()}))

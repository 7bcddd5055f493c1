"""Compares what a release offered with what is offered now. Each function yields a sentence for each break."""

import math

from jsonschema import Draft202012Validator

_WIDER_OPTIONS = {("int", "float"), ("int", "str"), ("float", "str"), ("Path", "str")}


def in_commands(old, new):
    for command, parameters in old.items():
        if command not in new:
            yield f"{command} is gone"
            continue
        for name in parameters.keys() - new[command].keys():
            yield f"{command}: {name} is gone"
        for name, now in new[command].items():
            before = parameters.get(name)
            if now["required"] and not (before and before["required"]):
                yield f"{command}: {name} is newly required"
            if before:
                yield from (f"{command}: {name} {change}" for change in _option_changes(before, now))


def _option_changes(old, new):
    if old["type"] != new["type"] and (old["type"], new["type"]) not in _WIDER_OPTIONS:
        yield f"takes {new['type']}, not {old['type']}"
    if old["repeats"] and not new["repeats"]:
        yield "cannot be repeated"
    if old["default"] not in ("None", new["default"]):
        yield f"defaults to {new['default']}, not {old['default']}"
    if old["variable"] not in (None, new["variable"]):
        yield f"ignores {old['variable']}"
    for limit, sign in (("min", 1), ("max", -1)):
        if new[limit] is not None and (old[limit] is None or sign * new[limit] > sign * old[limit]):
            yield f"has a tighter {limit}"


def in_python(old, new):
    for name, before in old.items():
        now = new.get(name)
        if now is None or now["kind"] != before["kind"]:
            yield f"{name} is gone"
            continue
        for base in set(before.get("bases", ())) - set(now.get("bases", ())):
            yield f"{name} is no longer a {base}"
        if before.get("unpacks_to") not in (None, now.get("unpacks_to")):
            yield f"{name} unpacks differently"
        if "parameters" in before:
            yield from (
                f"{name}: {each}" for each in _signature_changes(before["parameters"], now.get("parameters", []))
            )


def _signature_changes(old, new):
    places = {each["name"]: place for place, each in enumerate(new)}
    for place, before in enumerate(old):
        name = before["name"]
        if before["kind"].startswith("VAR_"):
            if all(each["kind"] != before["kind"] for each in new):
                yield f"*{name} is gone"
        elif name not in places:
            yield f"{name} is gone"
        else:
            now = new[places[name]]
            moved = before["kind"] != "KEYWORD_ONLY" and places[name] != place
            if moved or now["kind"] not in (before["kind"], "POSITIONAL_OR_KEYWORD"):
                yield f"{name} cannot be passed as before"
            if before["default"] not in (None, now["default"]):
                yield f"{name} no longer defaults to {before['default']}"
    known = {each["name"] for each in old}
    for now in new:
        if now["name"] not in known and now["default"] is None and not now["kind"].startswith("VAR_"):
            yield f"{now['name']} is newly required"


_JSON_TYPES = {dict: "object", list: "array", str: "string", bool: "boolean", int: "integer", float: "number"}


def shape_of(document):
    """The JSON types at each path, such as `.faults[].line`."""
    types = {}

    def visit(path, value):
        types.setdefault(path or ".", set()).add(_JSON_TYPES.get(type(value), "null"))
        for key, item in value.items() if isinstance(value, dict) else ():
            visit(f"{path}.{key}", item)
        for item in value if isinstance(value, list) else ():
            visit(f"{path}[]", item)

    visit("", document)
    return {path: " ".join(sorted(found)) for path, found in types.items()}


def in_shape(old, new):
    """Both are shapes of the answer to the same question. What was only ever null may now be anything."""
    for path, before in old.items():
        allowed = before.replace("number", "number integer").split()
        if path not in new:
            yield f"{path} is gone"
        elif before != "null" and not set(new[path].split()) <= set(allowed):
            yield f"{path} is {new[path]}, not {before}"


def in_metrics(old, new):
    """A series is written as `type name{label,label=value}`. It may gain labels."""

    def split(series):
        name, _, labels = series.rstrip("}").partition("{")
        return name, set(filter(None, labels.split(",")))

    offered = list(map(split, new))
    for series in old:
        name, labels = split(series)
        if not any(name == other and labels <= others for other, others in offered):
            yield f"{series} is gone"


def in_content(old, new, path=""):
    """Every stored value must come back. An object may have gained keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            yield from in_content(value, new[key], f"{path}.{key}") if key in new else [f"{path}.{key} is gone"]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from in_content(*pair, f"{path}[{index}]")
    elif old != new:
        yield f"{path} is {new!r:.80}, not {old!r:.80}"


_REMARKS = {"$schema", "$defs", "$comment", "title", "description", "default", "examples", "deprecated"}
# For each type, its limits from below and from above.
_LIMITS = {
    "number": (("minimum", "exclusiveMinimum"), ("maximum", "exclusiveMaximum")),
    "string": (("minLength",), ("maxLength",)),
    "array": (("minItems",), ("maxItems",)),
    "object": (("minProperties",), ("maxProperties",)),
}
_UNDERSTOOD = {
    *(keyword for sides in _LIMITS.values() for side in sides for keyword in side),
    *("$ref", "allOf", "anyOf", "type", "items", "properties", "additionalProperties", "propertyNames", "required"),
    *_REMARKS,
}


def in_schema(old, new):
    """Whether every document that the old JSON Schema accepts passes the new one, however either is written.

    It errs towards a break: a pattern, or a keyword that it cannot reason about, must be dropped or stay the same.
    """
    return _Schemas(old, new).narrowings(old, new, "")


class _Schemas:
    def __init__(self, old, new):
        self._old, self._new, self._validator = old, new, Draft202012Validator(new)

    def narrowings(self, old, new, path):
        for form in self._forms(old):
            if new is False:
                yield f"{path} is gone"
            elif "enum" in form or "const" in form:
                values, validator = form.get("enum", [form.get("const")]), self._validator.evolve(schema=new)
                yield from (f"{path} refuses {value!r}" for value in values if not validator.is_valid(value))
            else:
                yield from self._of_form(form, new, path)

    def _forms(self, old):
        """The alternatives of an old schema, each with at most one type."""
        if isinstance(old, bool):
            yield from [{}] * old
        elif "$ref" in old:
            yield from self._forms(_referred(self._old, old) | _without(old, "$ref"))
        elif "anyOf" in old:
            for branch in old["anyOf"]:
                yield from self._forms(_without(old, "anyOf") | branch)
        elif isinstance(old.get("type"), list):
            yield from (old | {"type": kind} for kind in old["type"])
        else:
            yield old

    def _of_form(self, old, new, path):
        if isinstance(new, bool):
            yield from [] if new else [f"{path} is gone"]
            return
        kind, kinds = old.get("type"), new.get("type", [])
        kinds = [kinds] if isinstance(kinds, str) else kinds
        family = "number" if kind == "integer" else kind
        if kinds and kind not in kinds and family not in kinds:
            yield f"{path} refuses the type {kind}"
            return
        for part in new.get("allOf", []) + ([_referred(self._new, new)] if "$ref" in new else []):
            yield from self._of_form(old, part, path)
        if "anyOf" in new:
            tried = [list(self._of_form(old, branch, path)) for branch in new["anyOf"]]
            yield from min(tried, key=lambda found: (f"{path} refuses the type {kind}" in found, len(found)))
        for keyword in new.keys() - _UNDERSTOOD:
            if new[keyword] != old.get(keyword):
                yield f"{path} has a new {keyword}"
        for limited in _LIMITS.keys() & [family] if family else _LIMITS:
            for sign, keywords in zip((1, -1), _LIMITS[limited], strict=True):
                if _tightness(new, keywords, sign) > _tightness(old, keywords, sign):
                    yield f"{path} has a tighter {keywords[0]}"
        if kind in ("array", None) and "items" in new:
            yield from self.narrowings(old.get("items", True), new["items"], f"{path}[]")
        if kind in ("object", None):
            yield from self._of_object(old, new, path)

    def _of_object(self, old, new, path):
        for key in set(new.get("required", ())) - set(old.get("required", ())):
            yield f"{path}.{key} is newly required"
        before, now = old.get("properties", {}), new.get("properties", {})
        other_before, other_now = old.get("additionalProperties", True), new.get("additionalProperties", True)
        for key in before | now:
            if key in before or other_before is not False:
                yield from self.narrowings(before.get(key, other_before), now.get(key, other_now), f"{path}.{key}")
        if "additionalProperties" in new:
            yield from self.narrowings(other_before, other_now, f"{path}.*")
        if "propertyNames" in new:
            names = {"enum": list(before)} if other_before is False else old.get("propertyNames", {})
            yield from self.narrowings({"type": "string"} | names, new["propertyNames"], f"a key of {path}")


def _referred(root, schema):
    return root["$defs"][schema["$ref"].removeprefix("#/$defs/")]


def _without(schema, keyword):
    return {key: value for key, value in schema.items() if key != keyword}


def _tightness(schema, keywords, sign):
    limits = [(sign * schema[each], each.startswith("exclusive")) for each in keywords if each in schema]
    return max(limits, default=(-math.inf, False))

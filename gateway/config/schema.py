"""The grid file's JSON Schema, for editors. `make schema` writes it to configs/."""

import json
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from gateway.config.lines.forms import WrittenGrid
from gateway.config.lines.units import OTHER_UNITS, scaled


class _AsFilesAreWritten(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: object) -> bool:
        return False

    def model_schema(self, schema: core_schema.ModelSchema) -> JsonSchemaValue:
        """A key that has other units may be typed in any one of them."""
        model = super().model_schema(schema)
        for key, form in list(model["properties"].items()):
            if others := {other: factor for other, (metric, factor) in OTHER_UNITS.items() if metric == key}:
                model["properties"] |= {other: _in_other_unit(form, factor) for other, factor in others.items()}
                if key in model.get("required", ()):
                    model["required"].remove(key)
                    model.setdefault("allOf", []).append({"anyOf": [{"required": [each]} for each in (key, *others)]})
        return model

    def tuple_schema(self, schema: core_schema.TupleSchema) -> JsonSchemaValue:
        """The reader takes one mapping for a list of one."""
        listed = super().tuple_schema(schema)
        return {"anyOf": [listed, listed["items"]]} if "$ref" in listed["items"] else listed


def _in_other_unit(form: JsonSchemaValue, factor: float) -> JsonSchemaValue:
    bounds = {key: scaled(form[key], 1 / factor) for key in ("minimum", "maximum") if key in form}
    return (
        form | bounds | ({"anyOf": [_in_other_unit(each, factor) for each in form["anyOf"]]} if "anyOf" in form else {})
    )


def grid_schema() -> dict[str, Any]:
    return {
        "$schema": GenerateJsonSchema.schema_dialect,
        **WrittenGrid.model_json_schema(schema_generator=_AsFilesAreWritten),
        "title": "Bayward grid file",
        "description": "Keys, types and ranges. Bayward also checks names and units, and forgives more spellings.",
    }


if __name__ == "__main__":
    print(json.dumps(grid_schema(), indent=2))

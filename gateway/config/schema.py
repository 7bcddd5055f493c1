"""The grid file's JSON Schema, for editors. `make schema` writes it to configs/."""

import json
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from gateway.config.grid import Grid


class _AsFilesAreWritten(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: object) -> bool:
        return False

    def tuple_schema(self, schema: core_schema.TupleSchema) -> JsonSchemaValue:
        """The reader takes one mapping for a list of one."""
        listed = super().tuple_schema(schema)
        return {"anyOf": [listed, listed["items"]]} if "$ref" in listed["items"] else listed


def grid_schema() -> dict[str, Any]:
    return {
        "$schema": GenerateJsonSchema.schema_dialect,
        **Grid.model_json_schema(schema_generator=_AsFilesAreWritten),
        "title": "Bayward grid file",
        "description": "Keys, types and ranges. Bayward also checks names and units, and forgives more spellings.",
    }


if __name__ == "__main__":
    print(json.dumps(grid_schema(), indent=2))

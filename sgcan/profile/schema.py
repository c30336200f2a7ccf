"""The models as a list of keys, from which the console's forms and the reference are made."""

from collections.abc import Mapping
from typing import Any

from sgcan.profile.fields import Table
from sgcan.profile.model import SECTIONS
from sgcan.profile.modes import MODES
from sgcan.profile.ports import PORT_TYPES
from sgcan.profile.sources import PROTOCOLS

Schema = dict[str, Any]


def keys_of(model: type[Table]) -> list[Schema]:
    """Each key of a table, with its description, default, range and kind of input."""
    schema = model.model_json_schema()
    return _keys(schema, schema.get("$defs", {}))


def _keys(table: Schema, tables: Schema) -> list[Schema]:
    return [
        {"key": key, "required": key in table.get("required", ())} | _describe(field, tables)
        for key, field in table["properties"].items()
        if key not in ("type", "protocol", "mode") or "description" in field
    ]


def _describe(field: Schema, tables: Schema) -> Schema:
    options = [
        option
        for option in field.get("anyOf") or field.get("oneOf") or [field]
        if option.get("type") != "null"
    ]
    field = options[0] | field
    found = {
        "about": field.get("description", ""),
        "zh": field.get("zh", ""),
        "default": field.get("default"),
    }
    low, high = (field.get(a, field.get(b)) for a, b in (("minimum", "ge"), ("maximum", "le")))
    if high is not None:
        found["range"] = [low or 0, high]
    if len(options) > 1:
        return found | {"kind": "ids"}
    if table := field.get("items", field).get("$ref"):
        keys = _keys(tables[table.rpartition("/")[2]], tables)
        return found | {"kind": "tables" if "items" in field else "table", "keys": keys}
    if "enum" in field:
        return found | {"kind": "choice", "choices": field["enum"]}
    return found | {"kind": field.get("format") or field["type"]}


def everything() -> Schema:
    """The keys of every port type, protocol, mode and other table."""
    groups: dict[str, Mapping[str, type[Table]]]
    groups = {"ports": PORT_TYPES, "sources": PROTOCOLS, "routes": MODES, "sections": SECTIONS}
    return {name: _group(models) for name, models in groups.items()}


def _group(models: Mapping[str, type[Table]]) -> Schema:
    return {name: keys_of(model) for name, model in models.items()}

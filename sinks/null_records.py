"""Re-encodes messages without null records, for a user who cannot set `input_format_null_as_default`.

A null record, such as a missing bid, becomes a record whose fields are all null, which stores the same row.
"""

import json
from functools import cache
from io import BytesIO
from typing import Any

import fastavro

from depthline.records import avro


@cache
def schema_without(schema: avro.Schema) -> avro.Schema:
    """The schema that `rewrite` encodes with: `schema` itself if none of its records can be null."""
    definition = _require_records(schema.definition, {})
    return schema if definition == schema.definition else avro.Schema(schema.name, json.dumps(definition))


def rewrite(schema: avro.Schema, body: bytes) -> bytes:
    """Raises avro.Malformed."""
    if (target := schema_without(schema)) is schema:
        return body
    try:
        value = fastavro.schemaless_reader(BytesIO(body), schema.plain.parsed, None)
    except Exception as error:  # fastavro raises many kinds of error on invalid input
        raise avro.Malformed(f"not a {schema.name} message: {error!r:.200}") from None
    return target.plain.write(_drop_nulls(value))


def _require_records(node: Any, defaults: dict[str, dict[str, None]]) -> Any:
    """`node` with each field that may be a null record changed. `defaults` gathers those by type name."""
    match node:
        case {"name": _, "type": ["null", {"type": "record"} as record]}:
            default = defaults[record["name"]] = {field["name"]: None for field in record["fields"]}
            fields = [field | {"type": _nullable(field["type"])} for field in record["fields"]]
            return node | {"type": record | {"fields": fields}, "default": default}
        case {"name": _, "type": ["null", str(name)]} if name in defaults:
            return node | {"type": name, "default": defaults[name]}
        case dict():
            return {key: _require_records(value, defaults) for key, value in node.items()}
        case list():
            return [_require_records(item, defaults) for item in node]
    return node


def _nullable(kind: Any) -> Any:
    return kind if isinstance(kind, list) else ["null", kind]


def _drop_nulls(value: Any) -> Any:
    """A field that is left out is written as its default."""
    if isinstance(value, dict):
        return {name: _drop_nulls(field) for name, field in value.items() if field is not None}
    return [_drop_nulls(item) for item in value] if isinstance(value, list) else value

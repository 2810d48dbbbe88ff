"""Expands a migration's `{{record TOPIC vN by KEY}}` into the tables for a flat Avro schema.

Those are the stored table, the ingest table, and the materialized view between them. A row's identity is its
feed, symbol and KEY, which starts with the time that partitions the table. This SQL is part of released
migrations, so what it gives for their schemas must never change.
"""

import re
from typing import Any

from depthline.kafka import topics
from depthline.records import avro

from .views import string_literal

_RECORD = re.compile(r"^\{\{record ([\w-]+) v(\d+) by ((\w+).*)}}$", re.MULTILINE)

_TYPES = {
    "boolean": "Bool",
    "decimal": f"Decimal({avro.COLUMN_PRECISION}, 18)",
    "enum": "String",
    "long": "Int64",
    "string": "String",
    "timestamp-nanos": "DateTime64(9, 'UTC')",
}
_FIRST_CODECS = {"decimal": "GCD, ", "long": "Delta, ", "timestamp-nanos": "Delta, "}
_FEW_VALUES = ("feed", "venue", "symbol", "leg", "side", "status")

# A record that is identified by the venue's time can arrive twice.
_FIRST_ARRIVAL = [
    "earliness UInt64 MATERIALIZED bitNot(toUInt64(toUnixTimestamp64Nano(ts_recv)))"
    " COMMENT 'Makes the first arrival the one that is kept.' CODEC(Delta, ZSTD(1))",
    "INDEX by_arrival ts_recv TYPE minmax",
]

_TABLES = """
CREATE TABLE IF NOT EXISTS {{database}}.stored_%(table)s {{on_cluster}} (%(stored)s)
ENGINE = {{replicated}}ReplacingMergeTree%(kept)s
PARTITION BY toDate(%(time)s)
ORDER BY (feed, symbol, %(key)s)
SETTINGS ttl_only_drop_parts = 1, materialize_ttl_recalculate_only = 1;

CREATE TABLE IF NOT EXISTS {{database}}.ingest_%(table)s_v%(version)s {{on_cluster}} (%(ingested)s)
ENGINE = Null;

CREATE MATERIALIZED VIEW IF NOT EXISTS {{database}}.store_%(table)s_v%(version)s {{on_cluster}}
TO {{database}}.stored_%(table)s
AS SELECT * FROM {{database}}.ingest_%(table)s_v%(version)s;
"""


def expand(sql: str) -> str:
    return _RECORD.sub(lambda found: _tables(*found.groups()), sql)


def _tables(topic: str, version: str, key: str, time: str) -> str:
    fields = avro.versions(topic)[-int(version)].definition["fields"]
    can_repeat = time != "ts_recv"
    return _TABLES % {
        "table": topics.table_name(topic),
        "version": version,
        "stored": ",\n".join([*map(_stored_column, fields), *(_FIRST_ARRIVAL if can_repeat else ())]),
        "ingested": ", ".join(f"{field['name']} {_column_type(field['type'])}" for field in fields),
        "kept": "(earliness)" if can_repeat else "",
        "time": time,
        "key": key,
    }


def _stored_column(field: dict[str, Any]) -> str:
    """Every long is an id or a count, so it is unsigned, as in the tables that it may be joined to."""
    name, column_type = field["name"], _column_type(field["type"]).replace("Int64", "UInt64")
    if name in _FEW_VALUES:
        column_type = f"LowCardinality({column_type})"
    comment = string_literal(field["doc"].replace(" in ns on ", " on "))
    return (
        f"{name} {column_type} COMMENT {comment} CODEC({_FIRST_CODECS.get(_kind(field['type']), '')}ZSTD(1))"
    )


def _column_type(avro_type: Any) -> str:
    column_type = _TYPES[_kind(avro_type)]
    return f"Nullable({column_type})" if isinstance(avro_type, list) else column_type


def _kind(avro_type: Any) -> str:
    match avro_type:
        case ["null", other]:
            return _kind(other)
        case {"logicalType": kind} | {"type": kind} | kind:
            return str(kind)

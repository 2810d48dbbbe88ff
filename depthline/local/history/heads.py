"""Reads the first fields of an output message, which is much quicker than reading all of it."""

from functools import cache
from io import BytesIO
from typing import Any, cast

import fastavro

from depthline.kafka import topics
from depthline.records import avro

_LAST_FIELD = {
    topics.BOOK_DIFFS: "rows",
    topics.TRADES: "trade_id",
    topics.EXECUTIONS: "ts_event",
    topics.LIQUIDATIONS: "ts_event",
    topics.FILLS: "kind",
}


def read(topic: str, body: bytes) -> dict[str, Any]:
    """The fields up to `ts_recv`, and further on the topics that need it. Decimals stay bytes."""
    return cast(dict[str, Any], fastavro.schemaless_reader(BytesIO(body), _schema(topic), None))


@cache
def _schema(topic: str) -> Any:
    definition = avro.current(topic).plain.definition
    names = [field["name"] for field in definition["fields"]]
    end = names.index(_LAST_FIELD.get(topic, "ts_recv")) + 1
    return fastavro.parse_schema(definition | {"fields": definition["fields"][:end]})

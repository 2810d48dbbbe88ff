"""Reads a partition backwards, only as far as each book's latest snapshot."""

from collections.abc import Callable, Collection, Iterator
from functools import cache
from io import BytesIO
from typing import Any, cast

import fastavro
from confluent_kafka import Message

from depthline.config.limits import PRESUMED_DOWN_SECONDS
from depthline.records import avro

from .connection import Connection, Span
from .parts import Decoded
from .tracker import is_start

_FIRST_WINDOW = 64
_WIDEST_WINDOW = 16_384


def backwards(connection: Connection, span: Span) -> Iterator[tuple[Message, bool]]:
    """Newest first, each with whether it is recent: so near the newest that every running book has one."""
    end, window, newest = span.end, _FIRST_WINDOW, 0
    while end > span.first:
        first = max(end - window, span.first)
        for message in reversed(list(connection.read(span._replace(first=first, end=end)))):
            written = message.timestamp()[1]
            newest = newest or written
            yield message, written > newest - PRESUMED_DOWN_SECONDS * 1000
        end, window = first, min(window * 4, _WIDEST_WINDOW)


def since_snapshots(
    connection: Connection, span: Span, wants: Callable[[bytes], bool], named: Collection[bytes] | None
) -> dict[bytes, list[Message]]:
    """By key and oldest first, the messages that make up each wanted book as it was at the span's end.

    A book with no recent message may be left out. `named`, if known, is every wanted key in the span.
    """
    found: dict[bytes, list[Message]] = {}
    runs: dict[bytes, int] = {}
    unfinished: set[bytes] = set()
    for message, is_recent in backwards(connection, span):
        key = message.key() or b""
        is_wanted = key in unfinished or (key not in found and wants(key))
        if is_wanted and (header := _header(connection, span.topic, message)):
            found.setdefault(key, []).append(message)
            unfinished.add(key)
            if header["run"] >= runs.get(key, 0):
                runs[key] = header["run"]
                if is_start(header):
                    unfinished.remove(key)
        if not unfinished and (not is_recent or (named is not None and len(found) == len(named))):
            break
    return {key: messages[::-1] for key, messages in found.items()}


def _header(connection: Connection, topic: str, message: Message) -> Decoded | None:
    try:
        schema, body = connection.framing.split(topic, message.value() or b"")
    except avro.Malformed:
        return None
    try:
        return cast(Decoded, fastavro.schemaless_reader(BytesIO(body), _before_rows(schema)))
    except Exception:  # fastavro raises whatever the garbage leads it to
        return None


@cache
def _before_rows(schema: avro.Schema) -> Any:
    fields = schema.definition["fields"]
    end = [field["name"] for field in fields].index("rows")
    return fastavro.parse_schema(schema.definition | {"fields": fields[:end]})

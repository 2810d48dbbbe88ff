"""Reads a partition backwards, only as far as each book's latest snapshot."""

from collections.abc import Callable, Collection, Iterator
from functools import cache
from io import BytesIO
from typing import Any, cast

import fastavro
from confluent_kafka import Message

from depthline.config.limits import PRESUMED_DOWN_SECONDS
from depthline.records import avro

from .connection import Connection, OffsetRange
from .reassembly import Decoded
from .tracker import is_entry_point

_FIRST_WINDOW = 64
_MAX_WINDOW = 16_384


def read_backwards(connection: Connection, offsets: OffsetRange) -> Iterator[tuple[Message, bool]]:
    """Yield messages newest first, each with whether it is recent.

    Recent means within PRESUMED_DOWN_SECONDS of the newest, so every running book has a recent message.
    """
    end, window, newest = offsets.end, _FIRST_WINDOW, 0
    while end > offsets.first:
        first = max(end - window, offsets.first)
        for message in reversed(list(connection.read(offsets._replace(first=first, end=end)))):
            written = message.timestamp()[1]
            newest = newest or written
            yield message, written > newest - PRESUMED_DOWN_SECONDS * 1000
        end, window = first, min(window * 4, _MAX_WINDOW)


def read_since_snapshots(
    connection: Connection,
    offsets: OffsetRange,
    wants: Callable[[bytes], bool],
    named: Collection[bytes] | None,
) -> dict[bytes, list[Message]]:
    """By key and oldest first, the messages that make up each wanted book at the end of the range.

    A book with no recent message may be left out. `named`, if known, is every wanted key in the range.
    Blocks.
    """
    found: dict[bytes, list[Message]] = {}
    runs: dict[bytes, int] = {}
    unfinished: set[bytes] = set()
    for message, is_recent in read_backwards(connection, offsets):
        key = message.key() or b""
        is_wanted = key in unfinished or (key not in found and wants(key))
        if is_wanted and (header := _decode_header(connection, offsets.topic, message)):
            found.setdefault(key, []).append(message)
            unfinished.add(key)
            if header["run"] >= runs.get(key, 0):
                runs[key] = header["run"]
                if is_entry_point(header):
                    unfinished.remove(key)
        if not unfinished and (not is_recent or (named is not None and len(found) == len(named))):
            break
    return {key: messages[::-1] for key, messages in found.items()}


def _decode_header(connection: Connection, topic: str, message: Message) -> Decoded | None:
    """The fields before `rows`, or None if the message is malformed."""
    try:
        schema, body = connection.framing.split(topic, message.value() or b"")
    except avro.Malformed:
        return None
    try:
        return cast(Decoded, fastavro.schemaless_reader(BytesIO(body), _header_schema(schema)))
    except Exception:  # fastavro raises many kinds of error on invalid input
        return None


@cache
def _header_schema(schema: avro.Schema) -> Any:
    fields = schema.definition["fields"]
    end = [field["name"] for field in fields].index("rows")
    return fastavro.parse_schema(schema.definition | {"fields": fields[:end]})

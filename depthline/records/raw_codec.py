"""`schemas/raw.avsc` by hand, since fastavro would cost a small frame as much as its book does.

Tested against fastavro, which still reads whatever is not a message of whole frames.
"""

import re
from functools import cache, lru_cache
from typing import get_args

from msgspec.structs import asdict

from . import avro
from .record import Kind, Record, Source
from .wire import long, read_long, string

_KINDS = {kind: long(index) for index, kind in enumerate(get_args(Kind))}
_END = long(0)

# A long of zero or more starts with an even byte. A time of this century takes nine bytes.
_EVEN = rb"(?=[%s])" % re.escape(bytes(range(0, 256, 2)))
_LONG = _EVEN + rb"([\x80-\xff]{0,8}[\0-\x7f])"
_TIME = _EVEN + rb"([\x80-\xff]{4})([\x80-\xff]{4}[\0-\x7f])"
_COUNT = re.compile(_LONG)
_BEFORE_FRAME = re.compile(_TIME + _KINDS["frame"] + _LONG)
_AFTER_FRAME = re.compile(string("") + _LONG + _LONG + long(0) + long(0) + long(1))
_FOUR_TOP_BITS = sum(128 << 7 * place for place in range(4))


def encode(record: Record) -> bytes:
    return b"".join(
        (
            long(record.ts_recv),
            _KINDS[record.kind],
            long(len(record.payload)),
            record.payload,
            _origin(record.symbol, record.connection),
            long(record.n),
            _rarely_set(record.ts_sent, record.chunk, record.chunks),
        )
    )


def message(source: Source, encoded: list[bytes]) -> bytes:
    return b"".join((_head(source), long(len(encoded)), *encoded, _END))


def frames(source: Source, message: bytes) -> list[Record] | None:
    """The records of a message from `source` that holds only whole frames. None for any other bytes."""
    head = _head(source)
    if not message.startswith(head) or not (count := _COUNT.match(message, len(head))):
        return None
    at, records = count.end(), []
    for _ in range(_recurring(count[1])):
        if not (before := _BEFORE_FRAME.match(message, at)):
            return None
        (a, b, c, d), upper, length = before.groups()
        ts_recv = _upper_bits(upper) + ((a + (b << 7) + (c << 14) + (d << 21) - _FOUR_TOP_BITS) >> 1)
        start = before.end()
        end = start + _recurring(length)
        if not (after := _AFTER_FRAME.match(message, end)):
            return None
        connection, n = after.groups()
        records.append(
            Record(ts_recv, "frame", message[start:end], "", _recurring(connection), read_long(n)[0])
        )
        at = after.end()
    return records if records and message[at:] == _END else None


@cache
def _head(source: Source) -> bytes:
    return avro.encode("raw", {**asdict(source), "records": []}).removesuffix(_END)


@lru_cache
def _origin(symbol: str, connection: int) -> bytes:
    return string(symbol) + long(connection)


@lru_cache
def _rarely_set(ts_sent: int, chunk: int, chunks: int) -> bytes:
    return long(ts_sent) + long(chunk) + long(chunks)


@lru_cache(1024)
def _recurring(encoded: bytes) -> int:
    return read_long(encoded)[0]


@lru_cache
def _upper_bits(after_four_bytes: bytes) -> int:
    return read_long(b"\x80" * 4 + after_four_bytes)[0]

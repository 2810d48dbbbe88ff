"""Reads a few fields of QuickNode's messages without decoding them, which can take 50 times their size."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from google.protobuf.message import DecodeError

from depthline.protos import orderbook_pb2 as pb

_MAX_FIELDS = 500_000
"""Twice all of Hyperliquid's resting orders. Only a snapshot can have that many."""
_MAX_HEADER_FIELDS = 16
_MAX_DIFF_BYTES = 1024
_VARINT, _LENGTH_DELIMITED = 0, 2
_FIXED_WIDTHS = {1: 8, 5: 4}


class Summary(NamedTuple):
    is_snapshot: bool = False
    time_ms: int = 0
    missing: tuple[str, ...] = ()
    """The expected coins that have no order in the message, if known."""


def summarize_updates(message: bytes, expected: list[str]) -> Summary:
    """Read an `L4BookUpdatesUpdate`. Raises DecodeError."""
    update = pb.L4BookUpdatesUpdate
    is_snapshot, time_ms, missing = False, 0, dict.fromkeys(expected)
    for index, (number, value) in enumerate(_fields(memoryview(message))):
        if index == _MAX_FIELDS:
            return Summary(True, time_ms)
        if isinstance(value, memoryview):
            if missing and number == update.DIFFS_FIELD_NUMBER and len(value) <= _MAX_DIFF_BYTES:
                missing.pop(pb.L4OrderDiff.FromString(bytes(value)).coin, None)
        elif number == update.TIME_FIELD_NUMBER:
            time_ms = value
        elif number == update.SNAPSHOT_FIELD_NUMBER:
            is_snapshot = bool(value)
    return Summary(is_snapshot, time_ms, tuple(missing))


def summarize_book(message: bytes) -> Summary:
    """Read an `L4BookUpdate`. Raises DecodeError."""
    snapshot = _header(memoryview(message)).get(pb.L4BookUpdate.SNAPSHOT_FIELD_NUMBER)
    if not isinstance(snapshot, memoryview):
        return Summary()
    time_ms = _header(snapshot).get(pb.L4BookSnapshot.TIME_FIELD_NUMBER)
    return Summary(True, time_ms if isinstance(time_ms, int) else 0)


def _header(message: memoryview) -> dict[int, int | memoryview]:
    return dict(islice(_fields(message), _MAX_HEADER_FIELDS))


def _fields(message: memoryview) -> Iterator[tuple[int, int | memoryview]]:
    """Yield each field's number and value, by https://protobuf.dev/programming-guides/encoding."""
    at = 0
    while at < len(message):
        tag, at = _varint(message, at)
        number, wire_type = tag >> 3, tag & 7
        if wire_type == _VARINT:
            value, at = _varint(message, at)
            yield number, value
            continue
        if wire_type == _LENGTH_DELIMITED:
            length, at = _varint(message, at)
        elif wire_type in _FIXED_WIDTHS:
            length = _FIXED_WIDTHS[wire_type]
        else:
            raise DecodeError(f"wire type {wire_type}")
        if at + length > len(message):
            raise DecodeError("a field is cut short")
        yield number, message[at : at + length]
        at += length


def _varint(message: memoryview, at: int) -> tuple[int, int]:
    """Return the value, and the position after it."""
    value = shift = 0
    while at < len(message) and shift < 64:
        byte = message[at]
        value |= (byte & 0x7F) << shift
        at, shift = at + 1, shift + 7
        if byte < 0x80:
            return value, at
    raise DecodeError("a number is cut short, or too long")

"""Avro's primitive encodings, for the paths where fastavro is too slow. Tested against it."""

from functools import lru_cache

NULL = b"\x00"
SOME = b"\x02"
"""The two branches of a `["null", ...]` union."""

# Fourteen bits at a time, as the last bytes of a varint and as bytes that more will follow.
_LAST = [bytes([n] if n < 128 else [n & 127 | 128, n >> 7]) for n in range(1 << 14)]
_MORE = [bytes([n & 127 | 128, n >> 7 | 128]) for n in range(1 << 14)]
# The same for a long's lowest thirteen bits, which share their bytes with its sign.
_ONLY, _FIRST = _LAST[::2], _MORE[::2]


def long(value: int) -> bytes:
    if value < 1 << 13:
        return _ONLY[value] if value >= 0 else _varint(~(value << 1))
    if value < 1 << 27:
        return _FIRST[value & 0x1FFF] + _LAST[value >> 13]
    return _FIRST[value & 0x1FFF] + _MORE[value >> 13 & 0x3FFF] + _varint(value >> 27)


@lru_cache(1024)  # the upper bits of times and ids change slowly
def _varint(bits: int) -> bytes:
    return _LAST[bits] if bits < 1 << 14 else _MORE[bits & 0x3FFF] + _varint(bits >> 14)


def read_long(data: bytes, at: int = 0) -> tuple[int, int]:
    """The long at `at`, and where it ends."""
    zigzag = shift = 0
    while (byte := data[at]) > 127:
        zigzag |= (byte & 127) << shift
        shift += 7
        at += 1
    zigzag |= byte << shift
    return (zigzag >> 1) ^ -(zigzag & 1), at + 1


def optional_long(value: int | None) -> bytes:
    return NULL if value is None else SOME + long(value)


def string(value: str) -> bytes:
    encoded = value.encode()
    return long(len(encoded)) + encoded


def decimal(units: int) -> bytes:
    """A decimal of zero or more, in its shortest form. Such encodings sort as their numbers do."""
    length = (units.bit_length() >> 3) + 1
    return _ONLY[length] + units.to_bytes(length)

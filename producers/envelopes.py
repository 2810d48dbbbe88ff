"""Reads a few fields of a venue's JSON, at a cost in memory that the venue cannot inflate."""

from collections.abc import Callable
from typing import TypeVar

import msgspec
from msgspec import Raw, Struct

from depthline.config.limits import MIB

T = TypeVar("T", bound=Struct)

DECODE_ERRORS = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)

_MAX_DECODED_BYTES = MIB // 4
"""Decoded JSON can take 25 times its size. The fields that a producer reads are a few words each."""


def envelope_reader(envelope: type[T]) -> Callable[[bytes | Raw], T]:
    """Return a decoder that refuses a large value in any field but a `Raw` one. It raises DECODE_ERRORS."""
    decode = msgspec.json.Decoder(envelope).decode
    fields = msgspec.structs.fields(envelope)
    undecoded = msgspec.defstruct("Undecoded", [(field.encode_name, Raw, Raw()) for field in fields])
    split = msgspec.json.Decoder(undecoded).decode

    def read(frame: bytes | Raw) -> T:
        if len(frame) <= _MAX_DECODED_BYTES:
            return decode(frame)
        values = [pair for pair in zip(fields, msgspec.structs.astuple(split(frame)), strict=True) if pair[1]]
        small = {field.encode_name: _require_small(raw) for field, raw in values if field.type is not Raw}
        message = decode(msgspec.json.encode(small))
        return msgspec.structs.replace(
            message, **{field.name: raw for field, raw in values if field.type is Raw}
        )

    return read


def read_value(raw: Raw) -> object:
    """Decode a small value of any type. Raises DECODE_ERRORS."""
    return msgspec.json.decode(_require_small(raw))


def _require_small(raw: Raw) -> Raw:
    if len(raw) > _MAX_DECODED_BYTES:
        raise msgspec.DecodeError(f"a field is over {_MAX_DECODED_BYTES} bytes")
    return raw

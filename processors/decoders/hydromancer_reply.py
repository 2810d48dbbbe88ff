"""Unpacks Hydromancer's snapshot reply.

An HTTP client may or may not have undone the encoding, so the form is told from the bytes: bare MessagePack,
one zstd frame, or a count and that many frames, each after its length.
"""

from collections.abc import Iterator

import msgspec
import zstandard
from msgspec import Raw, Struct

from depthline.config.limits import DECOMPRESSED_BYTES, MIB

from .._engine import InvalidInput
from ..fields import Milliseconds, Text, Uint
from .hyperliquid_levels import Sides


class ReplyBook(Struct, array_like=True):
    coin: str
    time: Milliseconds
    levels: Sides
    height: Uint
    epoch: Text
    seq: Uint


_read_outline = msgspec.msgpack.Decoder(str | list[Raw] | dict[str, Raw]).decode
_read_array = msgspec.msgpack.Decoder(ReplyBook, strict=False).decode


def split(payload: bytes) -> Iterator[Raw]:
    """Each book in a reply, for `read_book`. Raises any of BAD_INPUT once the whole ones have been given."""
    room = DECOMPRESSED_BYTES
    if payload.startswith(zstandard.FRAME_HEADER):
        payload = _decompress(payload, room)
    if payload != bytes(4) and not payload.startswith(zstandard.FRAME_HEADER, 8):
        yield from _books(payload)
        return
    start = 4
    for _ in range(int.from_bytes(payload[:4], "little")):
        end = start + 4 + int.from_bytes(payload[start : start + 4], "little")
        if end > len(payload):
            raise InvalidInput("the snapshot reply is cut short")
        packed = _decompress(payload[start + 4 : end], room)
        yield from _books(packed)
        start, room = end, room - len(packed)


def read_book(packed: Raw) -> ReplyBook:
    """A book is an array of its fields, or a map of them in which `time` may be `time_ms`."""
    if isinstance(fields := _read_outline(packed), dict):
        fields = {"time": fields.get("time_ms")} | fields
        return _read_array(msgspec.msgpack.encode([fields.get(name) for name in ReplyBook.__struct_fields__]))
    return _read_array(packed)


def _books(packed: bytes) -> list[Raw]:
    """The value is one book, or an array of them."""
    outline = _read_outline(packed)
    if isinstance(outline, list) and not (outline and isinstance(_read_outline(outline[0]), str)):
        return outline
    return [Raw(packed)]


def _decompress(frame: bytes, room: int) -> bytes:
    """Stops at the limit, whatever size the frame claims."""
    pieces = []
    reader = zstandard.ZstdDecompressor().stream_reader(frame)
    try:
        while room >= 0 and (piece := reader.read(MIB)):
            pieces.append(piece)
            room -= len(piece)
    except zstandard.ZstdError as error:
        raise InvalidInput(str(error)) from None
    if room < 0:
        raise InvalidInput(f"the snapshot is over the limit of {DECOMPRESSED_BYTES // MIB} MiB decompressed")
    return b"".join(pieces)

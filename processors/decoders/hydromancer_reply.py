"""Unpacks Hydromancer's snapshot reply.

An HTTP client may or may not have undone the encoding, so the form is told from the bytes: bare msgpack, one
zstd frame, or a count and that many frames, each after its length.
"""

from collections.abc import Iterator
from typing import Any

import msgspec
import zstandard

from depthline.config.limits import DECOMPRESSED_BYTES, MIB

_KEYS = ("coin", "time", "levels", "height", "epoch", "seq")


def books_in(payload: bytes) -> Iterator[list[Any]]:
    """Each book as coin, time, sides, height, epoch and seq."""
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
            raise ValueError("the snapshot reply is cut short")
        packed = _decompress(payload[start + 4 : end], room)
        yield from _books(packed)
        start, room = end, room - len(packed)


def _books(packed: bytes) -> Iterator[list[Any]]:
    value = msgspec.msgpack.decode(packed)
    is_one = isinstance(value, dict) or (value and isinstance(value[0], str))
    for book in [value] if is_one else value:
        if isinstance(book, dict):
            book = {"time": book.get("time_ms")} | book
            yield [book[key] for key in _KEYS]
        else:
            yield book[: len(_KEYS)]


def _decompress(frame: bytes, room: int) -> bytes:
    """Stops at the limit, whatever size the frame claims."""
    pieces = []
    reader = zstandard.ZstdDecompressor().stream_reader(frame)
    while piece := reader.read(MIB):
        pieces.append(piece)
        if (room := room - len(piece)) < 0:
            raise ValueError(
                f"the snapshot is over the limit of {DECOMPRESSED_BYTES // MIB} MiB decompressed"
            )
    return b"".join(pieces)

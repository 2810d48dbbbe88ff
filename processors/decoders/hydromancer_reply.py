"""Unpacks Hydromancer's snapshot reply.

An HTTP client may or may not have decompressed it, so the format is detected from the bytes: MessagePack,
one zstd frame, or a count followed by that many length-prefixed frames.
"""

from collections.abc import Callable, Iterator
from typing import Annotated, NamedTuple

import msgspec
import zstandard
from msgspec import Meta, Raw, Struct

from depthline.config.limits import BOOK_ENTRIES, BOOKS_PER_STREAM, DECOMPRESSED_BYTES, MIB

from .._engine import InvalidInput
from ..book import Update
from ..fields import BAD_INPUT, MILLISECOND, Count, Milliseconds, Text, Uint
from ..options import Symbol
from .hyperliquid_levels import Level, to_levels
from .zstd import decompress

_MAX_BOOKS = 2 * BOOKS_PER_STREAM
_MAX_BOOK_BYTES = 16 * MIB
_MIN_LEVEL_BYTES = 4

_Number = str | int
"""Not `Number`, into which any amount of nested lists would be decoded."""


class _Level(Level):
    px: _Number
    sz: _Number


_Side = Annotated[list[_Level | tuple[_Number, _Number, Count]], Meta(max_length=BOOK_ENTRIES)]


class _PackedBook(Struct, array_like=True):
    coin: Symbol
    time: Milliseconds
    levels: tuple[_Side, _Side]
    height: Uint
    epoch: Text
    seq: Uint


class ReplyBook(NamedTuple):
    coin: str
    epoch: str
    height: int
    snapshot: Update


_Outline = (
    Annotated[list[Raw], Meta(max_length=_MAX_BOOKS)] | Annotated[dict[Text, Raw], Meta(max_length=100)]
)
_read_outline = msgspec.msgpack.Decoder(_Outline).decode
_read_array = msgspec.msgpack.Decoder(_PackedBook, strict=False).decode


def read(payload: bytes, reject: Callable[[Exception], object]) -> Iterator[ReplyBook]:
    """Each book in a reply. One that is unreadable goes to `reject`.

    Raises any of BAD_INPUT if the reply is truncated or over a limit, after yielding the earlier books.
    """
    levels = 0
    for number, packed in enumerate(_split(payload)):
        if number >= _MAX_BOOKS or levels > BOOK_ENTRIES:
            raise InvalidInput(
                f"the snapshot is over the limit of {_MAX_BOOKS} books or {BOOK_ENTRIES} levels"
            )
        try:
            book = _read_book(packed)
            snapshot = Update(0, book.seq, to_levels(book.levels), book.time * MILLISECOND, book.height)
        except BAD_INPUT as error:
            reject(error)
            levels += len(packed) // _MIN_LEVEL_BYTES
        else:
            levels += sum(map(len, book.levels))
            yield ReplyBook(book.coin, book.epoch, book.height, snapshot)


def _split(payload: bytes) -> Iterator[Raw]:
    room = DECOMPRESSED_BYTES
    body = decompress(payload, room) if payload.startswith(zstandard.FRAME_HEADER) else payload
    if body != bytes(4) and not body.startswith(zstandard.FRAME_HEADER, 8):
        yield from _books(body)
        return
    start, room = 4, room - (0 if body is payload else len(body))
    if (count := int.from_bytes(body[:4], "little")) > _MAX_BOOKS:
        raise InvalidInput(f"the snapshot is over the limit of {_MAX_BOOKS} books")
    for _ in range(count):
        end = start + 4 + int.from_bytes(body[start : start + 4], "little")
        if end > len(body):
            raise InvalidInput("the snapshot reply is cut short")
        packed = decompress(memoryview(body)[start + 4 : end], room)
        yield from _books(packed)
        start, room = end, room - len(packed)


def _read_book(packed: Raw) -> _PackedBook:
    """A book is an array of its fields, or a map of them in which `time` may be `time_ms`."""
    if len(packed) > _MAX_BOOK_BYTES:
        raise InvalidInput(f"a book's snapshot is over the limit of {_MAX_BOOK_BYTES // MIB} MiB")
    if isinstance(fields := _read_outline(packed), dict):
        named = {"time": fields.get("time_ms")} | fields
        return _read_array(
            msgspec.msgpack.encode([named.get(name) for name in _PackedBook.__struct_fields__])
        )
    return _read_array(packed)


def _books(packed: bytes | bytearray) -> list[Raw]:
    """The value is one book, which starts with its coin or is a map; or an array of them."""
    outline = _read_outline(packed)
    if isinstance(outline, list) and not (outline and _is_text(outline[0])):
        return outline
    return [Raw(packed)]


def _is_text(packed: Raw) -> bool:
    marker = memoryview(packed)[0]
    return 0xA0 <= marker <= 0xBF or 0xD9 <= marker <= 0xDB

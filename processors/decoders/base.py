"""What a feed's decoder is."""

from collections.abc import Mapping, Set
from typing import Any, ClassVar

import msgspec
from msgspec import Struct

from depthline.records.record import Record

from ..books.collection import Books
from ..books.options import Options

read_json = msgspec.json.Decoder(float_hook=str).decode
"""A bare number with a fraction stays text, so it is never rounded."""


class Decoder(Struct):
    """Says what a venue's messages mean. Its fields are its state, and are checkpointed.

    A method may raise anything. The record then goes to the dead letters, and if it was a frame, every book
    on the stream is spoiled. Catch what can be pinned on one book, and give it to `books.refuse`.
    """

    venue: ClassVar[str]
    is_order_level: ClassVar[bool] = False

    def frame(self, payload: bytes, books: Books) -> None:
        raise NotImplementedError

    def snapshot(self, record: Record, books: Books) -> None:
        """A reply that was fetched beside the stream."""
        books.out.note("skipped", "message")

    def reference(self, record: Record, books: Books) -> None:
        """Market metadata."""
        books.out.note("skipped", "message")

    def depth_limit(self, options: Options) -> int | None:
        return None

    def opened(self, books: Books) -> None:
        """A run has begun."""

    def tick(self, books: Books) -> None:
        """The venue has shown that it is there."""

    def closing(self, books: Books) -> None:
        """The connection has ended with no record lost. The books are still as it left them."""

    def interrupted(self, reason: str, books: Books) -> None:
        """From now on, something may be missing."""


def count_unknown_fields(message: Mapping[str, Any], known: Set[str], books: Books) -> bool:
    """Says whether there were any."""
    if message.keys() <= known:
        return False
    books.out.note("skipped", "field")
    return True


def listed(value: object) -> list[Any]:
    """Text and objects can be iterated too, and an empty one would pass for a list with no changes."""
    if type(value) is not list:
        raise TypeError(f"{value!r:.60} is not a list")
    return value


def optional_sides(
    message: Mapping[str, Any], bids: str, asks: str, is_odd: bool
) -> tuple[list[Any], list[Any]]:
    """Two lists that may each be null or absent, unless an unknown field could be the missing one."""
    if is_odd and not (bids in message and asks in message):
        raise ValueError(f"{bids} or {asks} is missing beside an unknown field")
    first, second = message.get(bids), message.get(asks)
    return [] if first is None else listed(first), [] if second is None else listed(second)

"""What a feed's decoder is, and what decoders share."""

from collections.abc import Callable, Container, Iterable
from typing import Any, ClassVar, Generic, TypeVar

import msgspec
from msgspec import UNSET, Raw, Struct, UnsetType

from depthline.records.record import Record

from .._engine import InvalidInput
from ..books import Books
from ..fields import BAD_INPUT, json_reader, require_few_values
from ..options import Options

S = TypeVar("S", bound=Struct)
T = TypeVar("T")
R = TypeVar("R")


class Decoder:
    """Says what a venue's messages mean. It has no I/O and no clock.

    A method may raise any of BAD_INPUT. The record then becomes a dead letter, and if it was a frame, every
    book on the stream is invalidated. Catch what concerns only one book, and call `books.reject_update`.
    """

    venue: ClassVar[str]
    is_order_level: ClassVar[bool] = False
    sends_whole_books: ClassVar[bool] = False
    has_heights: ClassVar[bool] = False
    """Whether each change names its Hyperliquid block, so that a merged feed can match it with others'."""
    is_numbered: ClassVar[bool] = False
    """Whether such changes also have sequence numbers, which show a loss."""
    resync_ends_stream: ClassVar[bool] = False
    """Whether only a new connection brings a snapshot."""
    symbols_per_snapshot: ClassVar[int] = 1
    """How many books one request to the venue can fetch."""

    def check_size(self, record: Record) -> None:
        """Raises InvalidInput if a large record would take too much memory to decode."""
        require_few_values(record.payload)

    def frame(self, payload: bytes, books: Books) -> None:
        raise NotImplementedError

    def snapshot(self, record: Record, books: Books) -> None:
        """A reply that was fetched beside the stream."""
        books.out.note("skipped", "message")

    def reference(self, record: Record, books: Books) -> None:
        """Market metadata, or anything else that was fetched and is not a book."""
        books.out.note("skipped", "message")

    def fills(self, payload: bytes, books: Books) -> None:
        """A message of the venue's stream of fills."""
        books.out.note("skipped", "message")

    def depth_limit(self, options: Options) -> int | None:
        """How many levels a side the venue sends, if not all."""
        return None

    def opened(self, books: Books) -> None:
        """A run has begun."""

    def tick(self, books: Books) -> None:
        """The venue has shown that the connection is alive."""

    def closing(self, books: Books) -> None:
        """The connection has ended with no record lost. The books are still as it left them."""

    def interrupted(self, reason: str, books: Books) -> None:
        """From now on, something may be missing."""

    def retain(self, symbols: Container[str]) -> None:
        """Forgets whatever is kept of any other book."""

    def save(self) -> Struct | None:
        """The state for a checkpoint. Its struct is a stored format: only add fields that have defaults."""
        return None

    def restore(self, saved: Raw) -> None:
        """Takes the MessagePack of what `save` gave."""


class CountingReader(Generic[S]):
    """Reads JSON into a struct, and counts a message that has fields which the struct lacks."""

    def __init__(self, kind: type[S]) -> None:
        exact: Any = msgspec.defstruct(kind.__name__, [], bases=(kind,), forbid_unknown_fields=True)
        self._read_exact: Callable[[Raw], S] = json_reader(exact)
        self._read = json_reader(kind)

    def __call__(self, data: Raw, books: Books) -> tuple[S, bool]:
        """The struct, and whether there were unknown fields."""
        try:
            return self._read_exact(data), False
        except msgspec.ValidationError:
            value = self._read(data)
        books.out.note("skipped", "field")
        return value, True


class Named(Struct):
    """Read first, so that a message which is otherwise unreadable costs only its own book."""

    coin: str


read_named = json_reader(Named)


def optional_side(side: list[T] | UnsetType | None, has_unknown_fields: bool) -> list[T]:
    """A side may be null or absent, unless an unknown field could be that side under another name."""
    if side is UNSET and has_unknown_fields:
        raise InvalidInput("a side is missing beside an unknown field")
    return side or []


def handle_each(handle: Callable[[T, Books], R | None], items: Iterable[T], books: Books) -> list[R]:
    """For items on which no live book depends, such as trades. A bad one costs only a dead letter.

    Returns what `handle` gave, where that is not None.
    """
    results = []
    for item in items:
        try:
            if (result := handle(item, books)) is not None:
                results.append(result)
        except BAD_INPUT as error:
            books.out.reject(error)
    return results

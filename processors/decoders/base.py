"""The decoder interface, and helpers that decoders share."""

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
    """Applies a venue's messages to `Books`. It has no I/O and no clock.

    A method may raise any of BAD_INPUT. The record then becomes a dead letter, and if it was a frame, every
    book on the stream is invalidated. Catch what concerns only one book, and call `books.reject_update`.
    """

    venue: ClassVar[str]
    is_order_level: ClassVar[bool] = False
    sends_whole_books: ClassVar[bool] = False
    has_heights: ClassVar[bool] = False
    """Whether each change names its Hyperliquid block, so that a merged feed can match it with others'."""
    is_numbered: ClassVar[bool] = False
    """Whether those changes also have sequence numbers, which reveal gaps."""
    resync_ends_stream: ClassVar[bool] = False
    """Whether getting a snapshot requires a reconnect."""
    symbols_per_snapshot: ClassVar[int] = 1
    """How many books one request to the venue can fetch."""

    def check_size(self, record: Record) -> None:
        """Raises InvalidInput if a large record would take too much memory to decode."""
        require_few_values(record.payload)

    def frame(self, payload: bytes, books: Books) -> None:
        raise NotImplementedError

    def snapshot(self, record: Record, books: Books) -> None:
        """Handles a reply that was fetched out of band, such as a REST snapshot."""
        books.out.note("skipped", "message")

    def reference(self, record: Record, books: Books) -> None:
        """Handles market metadata, or any other fetched data that is not a book."""
        books.out.note("skipped", "message")

    def fills(self, payload: bytes, books: Books) -> None:
        """Handles a message from the venue's fills stream."""
        books.out.note("skipped", "message")

    def depth_limit(self, options: Options) -> int | None:
        """The number of levels per side that the venue sends, or None for the full book."""
        return None

    def opened(self, books: Books) -> None:
        """Called when a run starts."""

    def tick(self, books: Books) -> None:
        """Called on a keepalive from the venue."""

    def closing(self, books: Books) -> None:
        """Called on a `close` record, before the books are marked down."""

    def interrupted(self, reason: str, books: Books) -> None:
        """Called when data may be missing from this point on."""

    def retain(self, symbols: Container[str]) -> None:
        """Drops the state of every symbol that is not in `symbols`."""

    def save(self) -> Struct | None:
        """The state for a checkpoint. Its struct is a stored format: only add fields that have defaults."""
        return None

    def restore(self, saved: Raw) -> None:
        """Restores the state from the MessagePack encoding of what `save` returned."""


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
    """Decoded first, so that an otherwise unreadable message invalidates only its own book."""

    coin: str


read_named = json_reader(Named)


def optional_side(side: list[T] | UnsetType | None, has_unknown_fields: bool) -> list[T]:
    """A side may be null or absent, unless an unknown field could be that side under another name."""
    if side is UNSET and has_unknown_fields:
        raise InvalidInput("a side is missing beside an unknown field")
    return side or []


def handle_each(handle: Callable[[T, Books], R | None], items: Iterable[T], books: Books) -> list[R]:
    """Handles items that no book depends on, such as trades. A bad one only causes a dead letter.

    Returns the results of `handle` that are not None.
    """
    results = []
    for item in items:
        try:
            if (result := handle(item, books)) is not None:
                results.append(result)
        except BAD_INPUT as error:
            books.out.reject(error)
    return results

"""What QuickNode's two order-level streams share.

They have no sequence numbers and may skip empty blocks. The only evidence of loss is a height that goes
backwards, or a diff that contradicts the book.
"""

from typing import Any

from google.protobuf.unknown_fields import UnknownFieldSet

from ..books import sequencing
from ..books.book import Book
from ..books.collection import Books
from ..books.orders import Orders
from ..books.reconcile import Listed, reconcile
from ..books.rows import ASKS, BIDS, nanoseconds, stamp, whole
from .base import Decoder

SIDES = {"B": BIDS, "A": ASKS}


class QuickNode(Decoder):
    venue = "hyperliquid"
    is_order_level = True

    height: int = 0

    def opened(self, books: Books) -> None:
        self.height = 0

    def advance(self, block: Any, books: Books, *, is_snapshot: bool) -> bytes:
        """Move on to a message's block, and return its stamp."""
        if block.height < self.height and not is_snapshot:
            books.spoil_all(f"height went back: from {self.height} to {block.height}")
        if len(UnknownFieldSet(block)):
            books.out.note("skipped", "field")
        self.height, ts_event = whole(block.height), nanoseconds(block.time)
        books.out.latency = None if is_snapshot else books.out.now - ts_event
        return stamp(ts_event, self.height)


def orders_to_change(book: Book | None, block: bytes, books: Books) -> Orders | None:
    """None if the book is not live: its diffs are of no use, since only a new stream brings a snapshot."""
    if book is None or book.status != "live":
        return None
    book.stamp, book.ts_heard = block, books.out.now
    books.touched[book.symbol] = book
    return book.orders


def replace(book: Book, snapshot: list[Listed], block: bytes, books: Books) -> None:
    assert book.orders
    reconcile(book.orders, snapshot)
    book.stamp, book.ts_heard = block, books.out.now
    books.go_live(book)


def check(book: Book, snapshot: list[Listed], books: Books) -> None:
    """A snapshot from another call cannot be spliced into this stream, only compared with it."""
    if book.orders and book.status == "live":
        theirs = {order_id: (place, size) for order_id, _, place, size, _ in snapshot}
        ours = {order_id: order[1:3] for order_id, order in book.orders.resting.items()}
        sequencing.compare(books, book, is_same=theirs == ours)

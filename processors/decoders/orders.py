"""Applies blocks of order events, and snapshots, to order-level books."""

from .._engine import Block, Contradiction
from ..book import Book
from ..books import CROSSED, Books


def apply(block: Block, books: Books) -> None:
    for event in books.engine.apply_orders(block, books.out.now):
        book = books.by_symbol[event.symbol]
        book.ts_last_update = books.out.now
        if isinstance(event, Contradiction):
            books.lose_update(book, event.reason)
        else:
            books.reject_update(book, event.cause)


def replace(book: Book, snapshot: Block, books: Books) -> None:
    """Raises InvalidInput."""
    books.engine.replace_orders(book.symbol, snapshot)
    book.ts_last_update = books.out.now
    if books.engine.is_crossed(book.symbol):
        books.invalidate(book, CROSSED, "crossed")
    else:
        books.go_live(book)


def start_listing(book: Book, books: Books) -> None:
    """Publishes a new coin's empty book first, so that its first orders come out as changes."""
    books.go_live(book, "new listing")
    books.publish_before()


def is_unbroken(books: Books) -> bool:
    """Whether the run has seen every event, so that an unseen coin must be a new listing."""
    return books.ts_lost < books.out.run and not books.has_forgotten

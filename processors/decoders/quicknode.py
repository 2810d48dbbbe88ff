"""QuickNode's two order-level streams.

They have no sequence numbers and may skip empty blocks. The only evidence of loss is a height that goes
backwards, or an event that contradicts the book. A book that is not live has no use for events, since only a
new stream brings a snapshot.
"""

import msgspec
from msgspec import Raw

from depthline.records.record import Record

from .. import timestamps
from .._engine import Block, Contradiction, InvalidInput
from ..books import Book, Books
from ..checkpoint.v2 import QuickNodeV2
from .base import Decoder


class _QuickNode(Decoder):
    venue = "hyperliquid"
    is_order_level = True


class QuickNodeBook(_QuickNode):
    """StreamL4Book: one coin's orders in full detail, and each block's diffs and statuses as JSON."""

    def __init__(self) -> None:
        self._coin = ""

    def frame(self, payload: bytes, books: Books) -> None:
        block = Block.from_l4_book(payload, self._coin)
        _advance(block, books)
        if block.is_snapshot:
            (self._coin,) = block.symbols
            if book := books.get(self._coin):
                _replace(book, block, books)
        else:
            for symbol in books.engine.new_symbols(block):
                books.get(symbol)
            _apply(block, books)

    def snapshot(self, record: Record, books: Books) -> None:
        block = Block.from_l4_book(record.payload, self._coin)
        if not block.is_snapshot:
            raise InvalidInput("the reply to a check is not a snapshot")
        if book := books.get(block.symbols[0]):
            _check(book, block, books)

    def save(self) -> QuickNodeV2:
        return QuickNodeV2(coin=self._coin)

    def restore(self, saved: Raw) -> None:
        self._coin = msgspec.msgpack.decode(saved, type=QuickNodeV2).coin


class QuickNodeUpdates(_QuickNode):
    """StreamL4BookUpdates: typed order diffs for many coins."""

    def __init__(self) -> None:
        self._has_snapshot = False

    def opened(self, books: Books) -> None:
        self._has_snapshot = False

    def frame(self, payload: bytes, books: Books) -> None:
        block = Block.from_l4_updates(payload)
        _advance(block, books)
        if block.is_snapshot:
            self._replace_all(block, books)
        else:
            for symbol in books.engine.new_symbols(block):
                if (book := books.get(symbol)) and self._has_snapshot and _is_unbroken(books):
                    _start_listing(book, books)
            _apply(block, books)

    def snapshot(self, record: Record, books: Books) -> None:
        block = Block.from_l4_updates(record.payload)
        for symbol in record.symbol.split() or block.symbols:
            if book := books.by_symbol.get(symbol):
                _check(book, block, books)

    def save(self) -> QuickNodeV2:
        return QuickNodeV2(has_snapshot=self._has_snapshot)

    def restore(self, saved: Raw) -> None:
        self._has_snapshot = msgspec.msgpack.decode(saved, type=QuickNodeV2).has_snapshot

    def _replace_all(self, block: Block, books: Books) -> None:
        covers_every_coin = not self._has_snapshot and _is_unbroken(books)
        self._has_snapshot = True
        named = set(block.symbols)
        for book in books.by_symbol.values():
            if book.symbol in named:
                continue
            if covers_every_coin:
                _replace(book, block, books)
            elif books.engine.order_count(book.symbol):
                books.invalidate(book, "left out: a snapshot lacked this coin, which had orders")
        for book in filter(None, map(books.get, block.symbols)):
            try:
                _replace(book, block, books)
            except InvalidInput as error:
                books.reject_update(book, error)


def _advance(block: Block, books: Books) -> None:
    height = books.engine.complete_through
    if block.height < height and not block.is_snapshot:
        books.invalidate_all(f"height went back: from {height} to {block.height}")
    if block.has_unknown_fields:
        books.out.note("skipped", "field")
    books.engine.complete_through = block.height
    books.out.latency = None if block.is_snapshot else books.out.now - block.ts_event


def _apply(block: Block, books: Books) -> None:
    for event in books.engine.apply_orders(block, books.out.now):
        book = books.by_symbol[event.symbol]
        if isinstance(event, Contradiction):
            books.lose_update(book, event.reason)
        else:
            books.reject_update(book, event.cause)


def _replace(book: Book, snapshot: Block, books: Books) -> None:
    books.engine.replace_orders(book.symbol, snapshot)
    book.ts_last_update = books.out.now
    books.go_live(book)


def _check(book: Book, snapshot: Block, books: Books) -> None:
    """A snapshot from another call cannot be spliced into this stream, only compared with it."""
    if snapshot.digest(book.symbol) != books.engine.order_digest(book.symbol) and book.status == "live":
        books.sync_update_times([book])
        book.note_mismatch(books.out.now)


def _start_listing(book: Book, books: Books) -> None:
    """Publishes a new coin's empty book first, so that its first orders come out as changes."""
    now = books.out.now
    books.out.now = timestamps.before(now)
    books.go_live(book, "new listing")
    books.publish()
    books.out.now = now


def _is_unbroken(books: Books) -> bool:
    return books.ts_lost < books.out.run

"""QuickNode's two order-level streams.

They have no sequence numbers and may skip empty blocks. The only evidence of loss is a height that goes
backwards, an event that contradicts the book, or a snapshot that differs from it. A book that is not live has
no use for events, since only a new stream brings a snapshot.
"""

import msgspec
import zstandard
from google.protobuf.message import DecodeError
from msgspec import Raw
from msgspec.structs import replace

from depthline.kafka import topics
from depthline.protos.streaming_pb2 import SubscribeUpdate
from depthline.records.record import Record

from .. import checks
from .._engine import Block, InvalidInput, OrderStatuses
from ..book import Book
from ..books import Books
from ..checkpoint.v2 import QuickNodeV2
from ..fields import require_few_values
from ..outbox import Event
from . import hyperliquid_fills, orders
from .base import Decoder, handle_each
from .zstd import decompress

_CHECKSUMS_KEPT = 64


class _QuickNode(Decoder):
    venue = "hyperliquid"
    has_heights = is_order_level = True
    resync_ends_stream = True
    symbols_per_snapshot = 500

    def __init__(self) -> None:
        self._state = QuickNodeV2()

    def opened(self, books: Books) -> None:
        self._state = replace(
            self._state, has_snapshot=False, checksums=[], last_block_before=self._state.last_block
        )

    def check_size(self, record: Record) -> None:
        """The engine has its own limits."""

    def fills(self, payload: bytes, books: Books) -> None:
        try:
            message = SubscribeUpdate.FromString(payload).data
        except DecodeError:
            raise InvalidInput("it is not a message of StreamData") from None
        is_compressed = message.data.startswith(zstandard.FRAME_HEADER)
        line = bytes(decompress(message.data)) if is_compressed else message.data
        require_few_values(line)
        hyperliquid_fills.publish_block(line, books, self._state.fills)

    def save(self) -> QuickNodeV2:
        return self._state

    def restore(self, saved: Raw) -> None:
        self._state = msgspec.msgpack.decode(saved, type=QuickNodeV2)

    def _admit(self, block: Block, books: Books) -> bool:
        """Advances the stream to the block's height. Returns whether the block should be applied."""
        height, checksums = books.engine.complete_through, self._state.checksums
        if block.has_unknown_fields:
            books.out.note("skipped", "field")
        if block.is_snapshot:
            if block.height < height:
                _check_old_snapshot(block, books)
                return False
            if not checks.is_source_alive(
                books, block.height, 0, is_unchanged=bool(_live(block.symbols, books))
            ):
                return False
        elif block.height < height:
            books.invalidate_all(f"height went back: from {height} to {block.height}")
        if block.height != height:
            checksums.clear()
        elif block.checksum in checksums:
            books.out.note("skipped", "repeated block")
            return False
        if block.height != height or (block.symbols and not block.is_snapshot):
            books.engine.complete_through = block.height
            books.advance(block.height, block.ts_event)
        if not block.is_snapshot:
            checksums.append(block.checksum)
            del checksums[:-_CHECKSUMS_KEPT]
        books.out.latency = None if block.is_snapshot else books.out.now - block.ts_event
        return True


class QuickNodeBook(_QuickNode):
    """StreamL4Book: one coin's orders in full detail, and each block's diffs and statuses as JSON."""

    def frame(self, payload: bytes, books: Books) -> None:
        block = Block.from_l4_book(payload, self._state.coin)
        if block.is_snapshot:
            (self._state.coin,) = block.symbols
        if not self._admit(block, books):
            return
        if books.options.statuses and self._has_new_statuses(block):
            _send_statuses(OrderStatuses(payload), self._state.coin, block, books)
        if not block.is_snapshot:
            for symbol in books.engine.new_symbols(block):
                books.get(symbol)
            orders.apply(block, books)
        elif book := books.get(self._state.coin):
            orders.replace(book, block, books)

    def snapshot(self, record: Record, books: Books) -> None:
        block = Block.from_l4_book(record.payload, self._state.coin)
        _check(block, block.symbols, record.ts_sent, books)

    def _has_new_statuses(self, block: Block) -> bool:
        """A new connection may start from a node that is behind, and so repeat the last one's blocks."""
        state, position = self._state, (block.ts_event, block.height)
        state.last_block = max(state.last_block, position)
        return block.is_snapshot or position > state.last_block_before


class QuickNodeUpdates(_QuickNode):
    """StreamL4BookUpdates: typed order diffs for many coins."""

    def frame(self, payload: bytes, books: Books) -> None:
        block = Block.from_l4_updates(payload)
        if not self._admit(block, books):
            return
        if block.is_snapshot:
            self._replace_all(block, books)
        else:
            for symbol in books.engine.new_symbols(block):
                if (book := books.get(symbol)) and self._state.has_snapshot and orders.is_unbroken(books):
                    orders.start_listing(book, books)
            orders.apply(block, books)

    def snapshot(self, record: Record, books: Books) -> None:
        block = Block.from_l4_updates(record.payload)
        _check(block, record.symbol.split() or block.symbols, record.ts_sent, books)

    def _replace_all(self, block: Block, books: Books) -> None:
        covers_every_coin = not self._state.has_snapshot and orders.is_unbroken(books)
        self._state.has_snapshot = True
        named = set(block.symbols)
        for book in books.by_symbol.values():
            if book.symbol in named:
                continue
            if covers_every_coin:
                books.engine.replace_orders(book.symbol, block)
                book.ts_verified = books.out.now
                books.go_live(book)
            elif books.engine.order_count(book.symbol):
                books.invalidate(book, "left out: a snapshot lacked this coin, which had orders")
        for book in filter(None, map(books.get, block.symbols)):
            try:
                orders.replace(book, block, books)
            except InvalidInput as error:
                books.reject_update(book, error)


def _send_statuses(statuses: OrderStatuses, coin: str, block: Block, books: Books) -> None:
    """Publishes order statuses. An unreadable one is dead-lettered, and affects no book."""
    if statuses.error:
        books.out.reject(statuses.error, coin)
    if coin and books.carries(coin):
        fields = {"ts_event": block.ts_event}
        books.out.send_event(Event(topics.ORDER_STATUSES, coin, statuses.checksum, fields, statuses))


def _check(snapshot: Block, symbols: list[str], ts_sent: int, books: Books) -> None:
    """A snapshot from another call cannot be spliced into this stream, only compared with it."""
    if not snapshot.is_snapshot:
        raise InvalidInput("the reply to a check is not a snapshot")

    def compare(book: Book, books: Books) -> None:
        checks.compare(books, book, snapshot.digest(book.symbol), snapshot.height)

    live = _live(symbols, books)
    if checks.is_source_alive(books, snapshot.height, ts_sent, is_unchanged=bool(live)):
        handle_each(compare, live, books)


def _check_old_snapshot(snapshot: Block, books: Books) -> None:
    """Invalidates each book whose contents at the old snapshot's height differed from it."""
    books.out.note("skipped", "old snapshot")
    for book in _live(snapshot.symbols, books):
        if snapshot.digest(book.symbol) != books.engine.digest(book.symbol, snapshot.height):
            books.lose_update(book, f"old snapshot: it differs from the book at {snapshot.height}")


def _live(symbols: list[str], books: Books) -> list[Book]:
    return [book for book in map(books.by_symbol.get, symbols) if book and book.status == "live"]

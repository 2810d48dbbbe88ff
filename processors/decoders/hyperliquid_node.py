"""A Hyperliquid node's imported files. Orders come as StreamL4Book's messages, with every coin in one."""

from depthline.records.record import Record

from .._engine import Block, InvalidInput
from ..books import Books
from ..checkpoint.v2 import NodeFillsV2
from . import hyperliquid_fills, orders
from .base import Decoder

_FILTER_DETECTION_BLOCKS = 100
"""A coin that the snapshot lacks is a new listing, unless it appears this soon: then it was filtered out."""


class HyperliquidNode(Decoder):
    """The importer ends a run at a missing block, so within one nothing is lost."""

    venue = "hyperliquid"
    is_order_level = True

    def __init__(self) -> None:
        self._fills = NodeFillsV2()
        self._listed: set[str] = set()
        self._blocks = 0
        self._is_filtered = False

    def check_size(self, record: Record) -> None:
        """No limit here: the node sets a block's size, and the engine has its own limits."""

    def frame(self, payload: bytes, books: Books) -> None:
        block = Block.from_l4_book(payload, "")
        books.engine.complete_through = block.height
        if block.is_snapshot:
            self._listed.update(block.symbols)
            for book in filter(None, map(books.get, filter(books.carries, block.symbols))):
                try:
                    orders.replace(book, block, books)
                except InvalidInput as error:
                    books.reject_update(book, error)
            return
        self._blocks += bool(block.symbols)
        if self._blocks <= _FILTER_DETECTION_BLOCKS and not self._listed.issuperset(block.symbols):
            self._is_filtered = True
        for symbol in filter(books.carries, books.engine.new_symbols(block)):
            if not (new := books.get(symbol)):
                continue
            if not self._is_filtered and orders.is_unbroken(books):
                orders.start_listing(new, books)
            else:
                books.out.note("advice", f"{symbol} has no book, since the snapshot lacks it", symbol)
        orders.apply(block, books)

    def snapshot(self, record: Record, books: Books) -> None:
        """Checks the books against the next run's snapshot, taken at the height where this run ends."""
        block = Block.from_l4_book(record.payload, "")
        for book in filter(None, map(books.by_symbol.get, block.symbols)):
            if book.status == "live" and block.digest(book.symbol) != books.engine.digest(book.symbol):
                books.invalidate(
                    book, f"mismatch: the node's snapshot at {block.height} differs from the book"
                )

    def fills(self, payload: bytes, books: Books) -> None:
        hyperliquid_fills.publish_block(payload, books, self._fills)

    def tick(self, books: Books) -> None:
        books.trade_status.confirm(books.out)

"""The books of one stream, and the changes of status that a decoder can bring about."""

from msgspec import Struct

from depthline.config.limits import BOOKS_PER_STREAM
from depthline.records.times import SECOND

from . import rows
from .book import Book, Status
from .options import Options
from .orders import Contradiction, Orders
from .outbox import Outbox

_FIRST_ASK = 5 * SECOND
"""The producer fetches snapshots by itself after an open, so it is given time to."""

_SETTLED = 10 * SECOND
"""A book that fails sooner than this after going live keeps its back-off."""


class Books(Struct):
    out: Outbox
    is_order_level: bool = False
    options: Options = Options()
    by_symbol: dict[str, Book] = {}
    touched: dict[str, Book] = {}
    """The books that the current record may have changed."""
    ts_lost: int = 0
    """When the stream last lost something that might have concerned any book."""
    ts_next_sweep: int = 0
    ts_next_reopen: int = 0
    reopen_reason: str = ""

    def get(self, symbol: object) -> Book | None:
        """The book that a record names, or None if it is not to be kept. Raises if that is no name."""
        book = self.by_symbol.get(symbol)  # type: ignore[call-overload]
        return book or self._admit(rows.text(symbol))

    def add(self, symbol: str, reason: str) -> Book:
        key, name = self.out.naming(symbol)
        book = Book(symbol, key, name, orders=Orders() if self.is_order_level else None)
        book.ts_next_ask = max(self.out.now, self.out.run + _FIRST_ASK)
        self.by_symbol[symbol] = book
        self.mark(book, "syncing", reason)
        return book

    def mark(self, book: Book, status: Status, reason: str) -> None:
        if book.status == "live" and status != "live":
            self.out.note("gap", reason, book.symbol)
        book.status, book.reason = status, reason
        self.touched[book.symbol] = book

    def go_live(self, book: Book, reason: str = "snapshot") -> None:
        """Call this once the book holds a snapshot."""
        if book.status != "live":
            book.needs_snapshot = True
            book.ts_live = self.out.now
            book.ts_doubted = 0
        self.mark(book, "live", reason)

    def spoil(self, book: Book, reason: str, status: Status = "syncing") -> None:
        """Discard the book's contents. The sweep then asks for a snapshot."""
        if book.status == "live":
            if self.out.now - book.ts_live > _SETTLED:
                book.asks = 0
            if not book.asks and book.sent_status == "live":
                book.ts_next_ask = self.ts_next_sweep = 0
        book.clear()
        if book.status in ("live", "down") or status == "crossed":
            self.mark(book, status, reason)

    def spoil_all(self, reason: str) -> None:
        self.ts_lost = self.out.now
        for book in self.by_symbol.values():
            self.spoil(book, reason)

    def refuse(self, book: Book, error: Exception) -> None:
        """One book's part of the record could not be applied."""
        book.ts_lost = self.out.now
        if isinstance(error, Contradiction):
            self.spoil(book, str(error))
        else:
            self.spoil(book, f"unreadable: {self.out.dead_letter(error, book.symbol)}")

    def reopen(self, reason: str) -> None:
        """Have the producer connect afresh. It is asked until it does."""
        if not self.reopen_reason:
            self.reopen_reason = reason
            self.ts_next_reopen = self.ts_next_sweep = 0

    def _admit(self, symbol: str) -> Book | None:
        if not symbol:
            raise ValueError("a symbol is empty")
        if self.options.symbols and symbol not in self.options.symbols:
            self.out.note("skipped", "symbol")
            return None
        if len(self.by_symbol) >= BOOKS_PER_STREAM:
            self.out.dead_letter(
                ValueError(f"over the limit of {BOOKS_PER_STREAM} books on a stream"), symbol
            )
            return None
        return self.add(symbol, "new: waiting for a snapshot")

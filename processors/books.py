"""The books of one run, as decoders see them. Contents are in the engine, and status is here."""

from collections.abc import Iterable

from msgspec import Struct, field

from depthline.config.limits import BOOKS_PER_STREAM

from ._engine import Engine, InvalidInput, Levels
from .fields import require_text
from .options import Options
from .outbox import Outbox
from .status import FIRST_REQUEST, StatusMachine, Trigger


class Update(Struct, gc=False):
    """Level changes, or a snapshot, that take a book from the venue's id `prev_seq` to its id `seq`."""

    prev_seq: int
    seq: int
    levels: Levels
    ts_event: int | None
    height: int | None


class Book(StatusMachine, kw_only=True, eq=False):
    """Beside its status, a book has its position in the venue's numbering, which `sequencing` keeps."""

    symbol: str
    epoch: str = ""
    last_seq: int = 0
    """The last id that was applied or lost. A snapshot from before it is too old."""
    buffer: list[Update] = field(default_factory=list)
    """The updates that wait for a snapshot."""
    buffered_changes: int = 0
    ts_lost: int = 0
    """When a change with no readable id was lost."""


class Books:
    def __init__(self, out: Outbox, engine: Engine, options: Options) -> None:
        self.out, self.engine, self.options = out, engine, options
        self.by_symbol: dict[str, Book] = {}
        self.ts_lost = 0
        """When the stream last lost something that might have concerned any book."""
        self.ts_next_sweep = 0
        self.reopen_reason = ""
        self.ts_next_reopen = 0

    def get(self, symbol: str) -> Book | None:
        """The book that a record names, added if it is new. None if it is not to be kept.

        Raises InvalidInput if the symbol is empty or too long.
        """
        return self.by_symbol.get(symbol) or self._admit(symbol)

    def add(self, symbol: str, reason: str) -> Book:
        book = Book(symbol=symbol, ts_next_request=max(self.out.now, self.out.run + FIRST_REQUEST))
        self.by_symbol[symbol] = book
        self.engine.add(symbol)
        self._fire(book, "fault", reason)
        return book

    def go_live(self, book: Book, reason: str = "snapshot") -> None:
        """Call it once the book holds a snapshot."""
        self._fire(book, "synchronized", reason)

    def go_down(self, book: Book, reason: str) -> None:
        """The book keeps its contents, in case the connection turns out to be unbroken."""
        self._fire(book, "disconnected", reason)

    def invalidate(self, book: Book, reason: str, trigger: Trigger = "fault") -> None:
        """Discards the book's contents. The sweep then requests a snapshot: at once, unless backing off."""
        was_live = book.status == "live" and self.engine.is_published_live(book.symbol)
        self.engine.clear(book.symbol)
        self._fire(book, trigger, reason)
        if was_live and not book.snapshot_attempts:
            book.ts_next_request = self.ts_next_sweep = 0

    def invalidate_all(self, reason: str) -> None:
        self.ts_lost = self.out.now
        for book in self.by_symbol.values():
            self.invalidate(book, reason)

    def lose_update(self, book: Book, reason: str) -> None:
        """Invalidates a book that has missed a change which no id will reveal."""
        book.ts_lost = self.out.now
        self.invalidate(book, reason)

    def reject_update(self, book: Book, error: Exception | str) -> None:
        """One book's part of the record is unreadable. The record becomes a dead letter."""
        self.lose_update(book, self.out.reject(error, book.symbol))

    def reopen(self, reason: str) -> None:
        """Has the producer reconnect. The request is repeated until it does."""
        if not self.reopen_reason:
            self.reopen_reason = reason
            self.ts_next_reopen = self.ts_next_sweep = 0

    def publish(self) -> None:
        """Puts the messages for every change so far into the outbox."""
        messages, crossings = self.engine.publish(self.out.now)
        self.out.messages += messages
        if crossings:
            for crossed in crossings:
                book = self.by_symbol[crossed.symbol]
                self.invalidate(book, "crossed: the best bid is at or above the best ask", "crossed")
            self.publish()

    def sync_update_times(self, books: Iterable[Book]) -> None:
        """Brings `ts_last_update` up to date with the order events, which only the engine sees."""
        for book in books:
            book.ts_last_update = max(book.ts_last_update, self.engine.ts_last_event(book.symbol))

    def _fire(self, book: Book, trigger: Trigger, reason: str) -> None:
        was_live = book.status == "live"
        if book.fire(trigger, reason, self.out.now):
            self.engine.set_status(book.symbol, book.status, reason)
            if was_live and book.status != "live":
                self.out.note("gap", reason, book.symbol)

    def _admit(self, symbol: str) -> Book | None:
        if not require_text(symbol):
            raise InvalidInput("a symbol is empty")
        if self.options.symbols and symbol not in self.options.symbols:
            self.out.note("skipped", "symbol")
            return None
        if len(self.by_symbol) >= BOOKS_PER_STREAM:
            self.out.reject(f"over the limit of {BOOKS_PER_STREAM} books on a stream", symbol)
            return None
        return self.add(symbol, "new: waiting for a snapshot")

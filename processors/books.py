"""The books of one run, as decoders see them. Contents are in the engine, and status is here."""

from collections.abc import Iterable

from msgspec.structs import replace

from depthline.config.limits import BOOKS_PER_STREAM
from depthline.records.references import TradeReport
from depthline.records.times import SECOND

from . import timestamps
from ._engine import Engine, InvalidInput
from .book import Book
from .fields import require_text
from .options import Options
from .outbox import Outbox
from .status import SNAPSHOT_WAIT, Trigger
from .trade_status import EVERY_SYMBOL, TradeStatus
from .watchdog import Watchdog

FROZEN = "frozen: the venue's source has stopped, though its connection is alive"
CROSSED = "crossed: the best bid is at or above the best ask"
IMPORTED = "imported"
"""The views know a run by this reason: its trades did not come with its books."""

_FOREIGN_RUN = 3
"""This many updates for a symbol that was not asked for mean that it stands in for one that was."""

_MAX_FOREIGN_SYMBOLS = 100


class Books:
    def __init__(self, out: Outbox, engine: Engine, options: Options, watchdog: Watchdog) -> None:
        self.out, self.engine, self.options, self.watchdog = out, engine, options, watchdog
        self.by_symbol: dict[str, Book] = {}
        self.other_symbols: frozenset[str] = frozenset()
        """Those of the feed's other streams, when this one opened."""
        self.trade_status = TradeStatus()
        self.ts_lost = 0
        """When the stream last lost something that might have concerned any book."""
        self.has_forgotten = False
        """Whether a book's events have gone unrecorded, so that a symbol which looks new may not be."""
        self.has_retired = False
        self.foreign_counts: dict[str, int] = {}
        """Updates for each symbol that was not asked for."""
        self.ts_oldest_answered = 0
        """When the oldest check was requested, of those that were answered since the last sweep."""
        self.ts_next_sweep = 0
        self.reopen_reason = ""
        self.ts_next_reopen = 0
        self.has_new_status = False
        """Set at each change of a book's status. A merged feed clears it after each record."""

    def get(self, symbol: str, *, is_update: bool = True) -> Book | None:
        """The book that a record names, added if it is new. None if it is not to be kept.

        `is_update` is false for trades, quotes and replies. Raises InvalidInput if the symbol is not one.
        """
        return self.by_symbol.get(symbol) or self._admit(symbol, is_update)

    def carries(self, symbol: str) -> bool:
        """Whether a symbol's fills and statistics are wanted. They add no book, which would need a snapshot.

        Raises InvalidInput if the symbol is not one.
        """
        if not require_text(symbol):
            raise InvalidInput("a symbol is empty")
        if self.options.symbols and symbol not in self.options.symbols:
            self.out.note("skipped", "symbol")
            return False
        return True

    def admit_fills(self, symbol: str) -> None:
        """With all markets, a symbol may have fills and no book. Raises InvalidInput at the limit."""
        if symbol not in self.by_symbol:
            reported = self.trade_status.last_sent
            if len(reported) >= BOOKS_PER_STREAM and symbol not in reported:
                raise InvalidInput(f"over the limit of {BOOKS_PER_STREAM} symbols with fills on a stream")
            self._renew_run(symbol)

    def note_fills(self, symbols: Iterable[str]) -> None:
        """A message of fills has come. A file's also stand for the symbols that have none in it."""
        if self.options.imported:
            symbols = sorted(self.options.symbols or [EVERY_SYMBOL])
        self.trade_status.note_trades(self.out, symbols)

    def report_trades(self, report: TradeReport) -> None:
        """The venue has answered the subscription to trades, or that has ended."""
        if report.symbols is not None:
            report = replace(report, symbols=[*filter(self.carries, report.symbols[:BOOKS_PER_STREAM])])
        self.trade_status.record(report, self.out, self.by_symbol)

    def add(self, symbol: str, reason: str) -> Book:
        out = self.out
        book = Book(symbol=symbol, ts_active=out.now, ts_next_request=max(out.now, out.run + SNAPSHOT_WAIT))
        self.by_symbol[symbol] = book
        self._renew_run(symbol)
        self.engine.add(symbol, out.own_runs.get(symbol, out.run))
        self._fire(book, "fault", reason)
        return book

    def remove(self, book: Book) -> None:
        """Call it after `publish`."""
        del self.by_symbol[book.symbol]
        self.engine.remove(book.symbol)
        self.out.retire(book.symbol)
        self.has_retired = self.has_new_status = True

    def advance(self, position: int | None, ts_event: int | None) -> None:
        """The stream has news, up to `position`: a block height, or where there is none the venue's time.

        Call it before the news is applied.
        """
        if self.watchdog.checked_symbols:
            self._end_silence()
        if jump := self.watchdog.note_update(self.out.now, position, ts_event):
            self.out.note("clock jump", f"the venue's clock has jumped by {jump / SECOND:+.1f} s")

    def go_live(self, book: Book, reason: str = "snapshot") -> None:
        """Call it once the book holds a snapshot."""
        book.refused_snapshots = book.ts_stalled = 0
        self._fire(book, "synchronized", IMPORTED if self.options.imported else reason)

    def go_down(self, book: Book, reason: str) -> None:
        """The book keeps its contents, in case the connection turns out to be unbroken."""
        book.check = ""
        self._fire(book, "disconnected", reason)

    def hold_crossed(self, book: Book) -> None:
        """The book keeps its contents, in case its next changes uncross it."""
        self._fire(book, "crossed", CROSSED)

    def suspend(self, reason: str) -> None:
        """Takes every live book down until `resume`."""
        for book in self.by_symbol.values():
            if book.status == "live":
                self.go_down(book, reason)
                book.is_suspended = True

    def resume(self) -> None:
        """The stream went on unbroken."""
        for book in self.by_symbol.values():
            if book.is_suspended:
                self.go_live(book, "resumed")

    def publish_before(self) -> None:
        """Publishes ahead of the current record's own changes."""
        now, self.out.now = self.out.now, timestamps.before(self.out.now)
        self.publish()
        self.out.now = now

    def invalidate(self, book: Book, reason: str, trigger: Trigger = "fault") -> None:
        """Discards the book's contents. The sweep then requests a snapshot: at once, unless backing off."""
        was_live = book.status == "live" and self.engine.is_published_live(book.symbol)
        self.engine.clear(book.symbol)
        book.check, book.reference, book.ts_mismatch = "", None, 0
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

    def stall(self, book: Book, reason: str) -> None:
        """Invalidates a book that the stream does not carry, which only a new connection can mend."""
        book.ts_stalled = self.out.now
        self.invalidate(book, reason)

    def refuse_snapshot(self, book: Book, what: str) -> None:
        """Counts a snapshot that is of no use. A run of them ends `live`, and has the stream reopened."""
        self.out.note("skipped", what, book.symbol)
        book.refused_snapshots += 1
        if book.needs_reopen:
            self.invalidate(book, f"{what}: the venue's snapshots do not fit its stream")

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
                self.invalidate(book, CROSSED, "crossed")
            self.publish()

    def sync_update_times(self) -> None:
        """Brings each `ts_last_update` up to date with the order events, which only the engine sees."""
        for book in self.by_symbol.values():
            book.ts_last_update = max(book.ts_last_update, self.engine.ts_last_event(book.symbol))

    def _fire(self, book: Book, trigger: Trigger, reason: str) -> None:
        was_live = book.status == "live"
        if book.fire(trigger, reason, self.out.now):
            self.has_new_status = True
            self.engine.set_status(book.symbol, book.status, reason)
            if was_live and book.status != "live":
                self.out.note("gap", reason, book.symbol)

    def _renew_run(self, symbol: str) -> None:
        """A symbol with no book may have had one that was retired, and its `seq` is then forgotten."""
        if self.has_retired and symbol not in self.out.own_runs:
            self.out.start_run(symbol, timestamps.before(self.out.now))

    def _end_silence(self) -> None:
        self.watchdog.checked_symbols = []
        if suspended := [book for book in self.by_symbol.values() if book.is_suspended]:
            self.resume()
            self.publish_before()
            for book in suspended:
                book.suspect(self.out.now)
            if self.reopen_reason == FROZEN:
                self.reopen_reason = ""

    def _admit(self, symbol: str, is_update: bool) -> Book | None:
        if not self.carries(symbol):
            if is_update:
                self._note_foreign(symbol)
            return None
        if len(self.by_symbol) >= BOOKS_PER_STREAM:
            self.out.reject(f"over the limit of {BOOKS_PER_STREAM} books on a stream", symbol)
            self.has_forgotten = True
            return None
        return self.add(symbol, "new: waiting for a snapshot")

    def _note_foreign(self, symbol: str) -> None:
        """The venue may be sending one of our books under another name, which would leave it frozen."""
        if symbol not in self.foreign_counts and len(self.foreign_counts) >= _MAX_FOREIGN_SYMBOLS:
            return
        count = self.foreign_counts[symbol] = self.foreign_counts.get(symbol, 0) + 1
        if count not in (1, _FOREIGN_RUN):
            return
        alike = [book for book in self.by_symbol.values() if _is_alike(book.symbol, symbol)]
        for book in alike or (self.by_symbol.values() if count == _FOREIGN_RUN else ()):
            if book.ts_last_update or self.engine.ts_last_event(book.symbol):
                book.suspect(self.out.now)
            else:
                self.stall(book, reason := f"other symbol: asked for {book.symbol}, and got {symbol}")
                self.out.note("advice", reason, book.symbol)


def _is_alike(ours: str, theirs: str) -> bool:
    """Such as ETH/USDC and AETH/AUSDC, or btc and BTC."""
    our_parts, their_parts = ours.lower().split("/"), theirs.lower().split("/")
    return len(our_parts) == len(their_parts) and all(map(str.endswith, their_parts, our_parts))

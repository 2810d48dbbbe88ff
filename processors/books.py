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
"""Marks an imported run for the SQL views: its trades did not come with its books."""

_ALIAS_UPDATES = 3
"""After this many updates, an unsubscribed symbol is assumed to be an alias of a subscribed one."""

_MAX_FOREIGN_SYMBOLS = 100


class Books:
    def __init__(self, out: Outbox, engine: Engine, options: Options, watchdog: Watchdog) -> None:
        self.out, self.engine, self.options, self.watchdog = out, engine, options, watchdog
        self.by_symbol: dict[str, Book] = {}
        self.other_symbols: frozenset[str] = frozenset()
        """The symbols on the feed's other streams when this one opened."""
        self.trade_status = TradeStatus()
        self.ts_lost = 0
        """When the stream last lost data that could have affected any book."""
        self.has_forgotten = False
        """Whether a book's events were discarded, so that an unseen symbol may not be a new listing."""
        self.has_retired = False
        self.foreign_counts: dict[str, int] = {}
        """The number of updates for each unsubscribed symbol."""
        self.ts_oldest_answered = 0
        """The request time of the oldest check that was answered since the last sweep."""
        self.ts_next_sweep = 0
        self.reopen_reason = ""
        self.ts_next_reopen = 0
        self.has_new_status = False
        """Set at each change of a book's status. A merged feed clears it after each record."""

    def get(self, symbol: str, *, is_update: bool = True) -> Book | None:
        """The symbol's book, created if it is new. None if the symbol is filtered out or over the limit.

        `is_update` is false for trades, quotes and replies. Raises InvalidInput for an invalid symbol.
        """
        return self.by_symbol.get(symbol) or self._admit(symbol, is_update)

    def carries(self, symbol: str) -> bool:
        """Whether a symbol's fills and statistics are wanted. They add no book, which would need a snapshot.

        Raises InvalidInput for an invalid symbol.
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
        """Records that fills arrived. In an import, that also covers the symbols that had none."""
        if self.options.imported:
            symbols = sorted(self.options.symbols or [EVERY_SYMBOL])
        self.trade_status.note_trades(self.out, symbols)

    def report_trades(self, report: TradeReport) -> None:
        """Records the venue's answer to the trades subscription, or the end of that subscription."""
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
        """Records that the stream has reached `position`: a block height, or failing that the venue's time.

        Call it before applying the update.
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
        """Marks the book down. It keeps its contents, in case the connection resumes without a gap."""
        book.check = ""
        self._fire(book, "disconnected", reason)

    def hold_crossed(self, book: Book) -> None:
        """Marks the book crossed. It keeps its contents, in case the next updates uncross it."""
        self._fire(book, "crossed", CROSSED)

    def suspend(self, reason: str) -> None:
        """Takes every live book down until `resume`."""
        for book in self.by_symbol.values():
            if book.status == "live":
                self.go_down(book, reason)
                book.is_suspended = True

    def resume(self) -> None:
        """Makes suspended books live again, since the stream continued without a gap."""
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
        """Invalidates a book that has missed an update which no sequence gap will reveal."""
        book.ts_lost = self.out.now
        self.invalidate(book, reason)

    def reject_update(self, book: Book, error: Exception | str) -> None:
        """Invalidates a book whose part of the record is unreadable, and dead-letters the record."""
        self.lose_update(book, self.out.reject(error, book.symbol))

    def stall(self, book: Book, reason: str) -> None:
        """Invalidates a book that the stream has stopped updating. Only a reconnect can fix that."""
        book.ts_stalled = self.out.now
        self.invalidate(book, reason)

    def reject_snapshot(self, book: Book, what: str) -> None:
        """Counts an unusable snapshot. Several in a row invalidate the book and force a reconnect."""
        self.out.note("skipped", what, book.symbol)
        book.refused_snapshots += 1
        if book.needs_reopen:
            self.invalidate(book, f"{what}: the venue's snapshots do not fit its stream")

    def reopen(self, reason: str) -> None:
        """Asks the producer to reconnect. The request is repeated until it does."""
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
        """Starts a new run for a symbol that may have been retired, since retiring discards its `seq`."""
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
        if count not in (1, _ALIAS_UPDATES):
            return
        alike = [book for book in self.by_symbol.values() if _is_similar(book.symbol, symbol)]
        for book in alike or (self.by_symbol.values() if count == _ALIAS_UPDATES else ()):
            if book.ts_last_update or self.engine.ts_last_event(book.symbol):
                book.suspect(self.out.now)
            else:
                self.stall(book, reason := f"other symbol: asked for {book.symbol}, and got {symbol}")
                self.out.note("advice", reason, book.symbol)


def _is_similar(ours: str, theirs: str) -> bool:
    """Such as ETH/USDC and AETH/AUSDC, or btc and BTC."""
    our_parts, their_parts = ours.lower().split("/"), theirs.lower().split("/")
    return len(our_parts) == len(their_parts) and all(map(str.endswith, their_parts, our_parts))

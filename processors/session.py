"""One stream's connections: record order, chunks, holes and silence.

Raw records go in and encoded messages come out. With no I/O and no clock, a replay gives the same bytes.
"""

from collections.abc import Collection, Iterable, Set

import msgspec
from msgspec import Struct

from depthline.config.limits import JSON_VALUES, PRESUMED_DOWN_SECONDS
from depthline.records import raw, references
from depthline.records.record import Record, Source
from depthline.records.retirement import NOT_CONFIGURED
from depthline.records.times import SECOND

from . import sweep, timestamps
from ._engine import Engine
from .book import Book
from .books import FROZEN, Books
from .decoders.base import Decoder
from .decoders.registry import decoder_for
from .fields import BAD_INPUT
from .options import Options, Siblings
from .outbox import Outbox
from .watchdog import Watchdog

PRESUMED_DOWN = PRESUMED_DOWN_SECONDS * SECOND
"""Readers presume a book down after this long without a message, so the session does too."""

_WITHIN_CONNECTION = frozenset(("frame", "tick", "snapshot", "reference", "close"))
_PRODUCER_SILENT = "silence: nothing has come from the producer"
_VENUE_SILENT = "venue silent: the producer is running, and the venue sends nothing"
_FILE_SILENT = "silence: the imported file has nothing for this time"
STATE_LOST = "state lost: waiting for the stream to be opened again"
CONNECTED = "connected: waiting for a snapshot"


class SessionState(Struct):
    """The last record that was accepted, and what is known of its connection."""

    ts_last: int = 0
    connection: int = 0
    n: int = 0
    is_open: bool = False
    is_silent: bool = False
    chunks: list[Record] = []
    """The chunks received so far of a record that is larger than a Kafka message."""


class Session:
    def __init__(self, state: SessionState, books: Books, decoder: Decoder) -> None:
        self.state, self.books, self.decoder = state, books, decoder
        self.out = books.out
        self.siblings = Siblings()
        """From the last `open` record."""

    @classmethod
    def new(
        cls, source: Source, ts_last: int = 0, symbols: Iterable[str] = (), *, is_imported: bool = False
    ) -> "Session":
        """A session with no state. After a state loss, `ts_last` and `symbols` say what to mark as lost.

        Raises DepthlineError if the source's type is unknown.
        """
        decoder = decoder_for(source, is_imported=is_imported)()
        books = _new_books(Outbox(source, decoder.venue), decoder, Options(), Watchdog())
        for symbol in symbols:
            books.add(symbol, STATE_LOST).ts_active = ts_last
        return cls(SessionState(ts_last), books, decoder)

    @property
    def ts_last(self) -> int:
        return self.state.ts_last

    @property
    def streams(self) -> list["Session"]:
        """The sessions that each have a connection of their own. A merged feed has one for each leg."""
        return [self]

    @property
    def all_books(self) -> Collection[Book]:
        return self.books.by_symbol.values()

    @property
    def is_connected(self) -> bool:
        return self.state.is_open and not self.state.is_silent

    @property
    def expects_records(self) -> bool:
        """Whether a `silence` record would change anything."""
        return not self.out.run or self.is_connected

    def process_batch(self, source: Source, records: Iterable[Record]) -> None:
        for record in records:
            self.process(record)

    def fall_silent(self) -> None:
        self.process(Record(timestamps.after(self.state.ts_last), "silence"))

    def process(self, record: Record) -> None:
        """Puts a record's messages into `out`. Never raises for a bad payload, which is dead-lettered."""
        state, out = self.state, self.out
        is_next = (
            record.connection == state.connection
            and (record.n == state.n + 1 or not record.connection)
            and 0 < record.ts_recv - state.ts_last <= PRESUMED_DOWN
            and record.chunks == 1
            and record.kind in _WITHIN_CONNECTION
            and state.is_open
            and not state.is_silent
        )
        if not is_next:
            if not (admitted := self._admit(record)):
                return
            record = admitted
        state.ts_last = out.now = record.ts_recv
        state.n = record.n
        try:
            if len(record.payload) > JSON_VALUES and record.kind != "open":
                self.decoder.check_size(record)
            if record.kind == "frame":
                self.decoder.frame(record.payload, self.books)
            else:
                self._dispatch(record)
        except BAD_INPUT as error:
            cause = out.reject(error)
            if record.kind == "frame":
                self._lose(cause)
            elif record.symbol == references.FILLS:
                self.books.trade_status.interrupt(out, cause)
        except Exception as error:  # a bug must not stop the partition, but may have left any book wrong
            self._lose(out.report_bug(error))
        if out.rejection:
            out.send_dead_letter(record.payload)
        if record.ts_recv >= self.books.ts_next_sweep and state.is_open:
            sweep.run_timers(self.books, self.decoder)
        self.books.publish()
        if record.ts_recv >= self.books.ts_next_sweep and state.is_open:  # a crossed book makes it due
            sweep.send_due(self.books, self.decoder)

    def _admit(self, record: Record) -> Record | None:
        """Handles an out-of-sequence or chunked record. Returns it, reassembled, if it is to be decoded."""
        state = self.state
        is_newer = record.connection > state.connection and record.kind != "silence"
        if record.ts_recv <= state.ts_last:
            if not is_newer:
                return self._skip(record)
            record = msgspec.structs.replace(record, ts_recv=timestamps.overtaken(state.ts_last))
        if record.kind == "silence":
            self._fall_silent(_VENUE_SILENT if record.payload == b"venue" else _PRODUCER_SILENT)
            return None
        is_older = 0 < record.connection < state.connection
        if is_older and self.is_connected:
            return self._skip(record)
        if not (joined := raw.join(state.chunks, record)):
            return None

        if record.kind == "open" or is_newer or is_older or not self.out.run:
            self._end_unclosed()
            if record.kind != "open":
                self._start_mid_connection(record.ts_recv)
            state.connection = record.connection
        elif not state.is_open:
            return self._skip(record)
        elif record.connection and record.n != state.n + 1:
            if record.n <= state.n:
                return self._skip(record)
            self._lose_records(record)
        elif state.is_silent or record.ts_recv - state.ts_last > PRESUMED_DOWN:
            self._fall_silent(_FILE_SILENT if self.books.options.imported else _PRODUCER_SILENT)
            if record.kind != "close":
                self._resume(record)
        return joined

    def _skip(self, record: Record) -> Record | None:
        """Skips a duplicate, or a record of a connection that has ended or been replaced."""
        if record.kind != "silence":
            self.out.note("skipped", "old record")
        return None

    def _dispatch(self, record: Record) -> None:
        match record.kind:
            case "snapshot":
                self.decoder.snapshot(record, self.books)
            case "tick":
                self.decoder.tick(self.books)
            case "reference":
                self._reference(record)
            case "close":
                self.decoder.closing(self.books)
                self._go_down(record.payload.decode(errors="replace")[:400] or "closed")
                self.state.is_open = False
            case "open":
                options, self.siblings = self.books.options, Siblings()
                try:
                    options = msgspec.json.decode(record.payload or b"{}", type=Options)
                    self.siblings = msgspec.json.decode(record.payload or b"{}", type=Siblings)
                finally:
                    self._start_run(record.ts_recv, options, CONNECTED, self.siblings.other_symbols)

    def _reference(self, record: Record) -> None:
        books = self.books
        if record.symbol == references.TRADE_STATUS:
            report = msgspec.json.decode(record.payload, type=references.TradeReport)
            books.trade_status.has_own_connection |= report.symbols is None
            if not (report.status == "live" and report.symbols is None and books.watchdog.ts_frozen):
                books.report_trades(report)
        elif record.symbol == references.FILLS:
            books.trade_status.has_own_connection = True
            self.decoder.fills(record.payload, books)
        else:
            self.decoder.reference(record, books)

    def _start_run(self, run: int, options: Options, reason: str, others: Set[str] | None = None) -> None:
        """Starts a run. Given `others`, the other streams' symbols, it retires each book that is on none."""
        earlier, out, watchdog = self.books.by_symbol, self.out, self.books.watchdog
        self.books.sync_update_times()
        horizon = self.state.ts_last - sweep.RETIRE_AFTER
        recent = [
            book.symbol for book in earlier.values() if max(book.ts_active, book.ts_last_update) > horizon
        ]
        out.run, out.now, out.seqs, out.own_runs = run, run, {}, {}
        out.venue = options.venue or self.decoder.venue
        watchdog.reconnected(run)
        self.books = _new_books(out, self.decoder, options, watchdog)
        self.books.other_symbols = frozenset(others or ())
        self.state.is_open, self.state.is_silent = True, False
        self.decoder.opened(self.books)
        is_unused = out.source.private or (others is not None and options.symbols == frozenset())
        # An imported book starts live, so that it joins the one before it with no gap.
        for symbol in () if is_unused or options.imported else sorted(options.symbols or recent):
            book = self.books.add(symbol, FROZEN if watchdog.ts_frozen else reason)
            if old := earlier.get(symbol):
                book.inherit(old)
        self.decoder.retain(self.books.by_symbol)
        if others is not None and (removed := earlier.keys() - self.books.by_symbol.keys() - others):
            self._retire(removed)

    def _retire(self, symbols: Set[str]) -> None:
        """Publishes each book's final status from a temporary engine, so that the run keeps no state."""
        last = _new_books(self.out, self.decoder, self.books.options, Watchdog())
        for symbol in sorted(symbols):
            last.go_down(last.add(symbol, NOT_CONFIGURED), NOT_CONFIGURED)
        last.publish()
        for book in [*last.by_symbol.values()]:
            last.remove(book)
        self.books.has_retired = True

    def _start_mid_connection(self, run: int) -> None:
        """The connection's `open` was not seen, so nothing is known of its books."""
        self._start_run(run, self.books.options, STATE_LOST)
        self._lose(STATE_LOST)
        self.books.reopen(STATE_LOST)

    def _lose_records(self, record: Record) -> None:
        state = self.state
        # After a silence, the timestamp just after the last record is in use: the books went down then.
        self.out.now = (
            timestamps.before(record.ts_recv) if state.is_silent else timestamps.after(state.ts_last)
        )
        self._lose(f"hole: raw records {state.n + 1} to {record.n - 1} are missing")
        self.books.publish()
        state.is_silent = False

    def _lose(self, reason: str) -> None:
        self.books.invalidate_all(reason)
        self._interrupt(reason)

    def _interrupt(self, reason: str) -> None:
        self.books.trade_status.interrupt(self.out, reason)
        self.decoder.interrupted(reason, self.books)

    def _fall_silent(self, reason: str) -> None:
        state = self.state
        if not self.out.run:
            self._start_mid_connection(timestamps.after(state.ts_last))
        if self.is_connected:
            state.is_silent = True
            self.out.now = timestamps.after(state.ts_last)
            for book in self.books.by_symbol.values():
                if book.status != "live":
                    self.books.go_down(book, reason)
            self.books.suspend(reason)
            self._interrupt(reason)
            self.books.publish()

    def _resume(self, record: Record) -> None:
        """Resumes after a silence with no gap. Books are republished first, so the record yields diffs."""
        self.state.is_silent = False
        self.out.now = timestamps.before(record.ts_recv, self.state.ts_last)
        for book in self.books.by_symbol.values():
            if not book.is_suspended:
                self.books.invalidate(book, "resumed: waiting for a snapshot")
        self.books.resume()
        self.books.publish()

    def _end_unclosed(self) -> None:
        if self.state.is_open:
            self.books.ts_lost = self.out.now = timestamps.after(self.state.ts_last)
            self._go_down("interrupted: the connection ended without a word")
            self.books.publish()

    def _go_down(self, reason: str) -> None:
        for book in self.books.by_symbol.values():
            self.books.go_down(book, reason)
        self.books.trade_status.record(references.TradeReport("down", reason), self.out, ())
        self.decoder.interrupted(reason, self.books)


def _new_books(out: Outbox, decoder: Decoder, options: Options, watchdog: Watchdog) -> Books:
    source, depth = out.source, decoder.depth_limit(options)
    engine = Engine(
        source.feed, out.venue, out.run, depth, decoder.is_order_level, "leg" if source.leg else "feed"
    )
    return Books(out, engine, options, watchdog)

"""One stream's raw records in, encoded messages out. No I/O or clock, so a replay gives the same bytes."""

import msgspec
from msgspec import Struct

from depthline.records import raw, wire
from depthline.records.record import Record, Source
from depthline.records.times import SECOND

from .books import timers
from .books.collection import Books
from .books.options import Options
from .books.outbox import Message, Note, Outbox
from .books.publishing import publish_touched
from .decoders.base import Decoder
from .decoders.registry import decoder_for

_PRESUMED_DOWN = 15 * SECOND
"""Readers give up on a book after this long without a message, so the stream does too."""

_FORGOTTEN = timers.HOUR
"""A book that no setting names, and that the venue has not mentioned for this long, ends with its run."""


class Link(Struct):
    """Where the stream has got to."""

    ts_last: int = 0
    connection: int = 0
    n: int = 0
    is_open: bool = False
    is_silent: bool = False
    chunks: list[Record] = []


class Stream:
    def __init__(self, link: Link, books: Books, decoder: Decoder) -> None:
        self.link = link
        self.books = books
        self.decoder = decoder
        self.out = books.out

    @classmethod
    def new(cls, source: Source, ts_last: int = 0, symbols: list[str] | None = None) -> "Stream":
        """With no state. If it had some before, `ts_last` and `symbols` say what must be marked as lost."""
        decoder = decoder_for(source)()
        books = Books(Outbox(source, decoder.venue), decoder.is_order_level)
        for symbol in symbols or ():
            books.add(symbol, "").ts_heard = ts_last
        books.touched.clear()
        return cls(Link(ts_last), books, decoder)

    @property
    def is_expecting(self) -> bool:
        """Whether a silence would change anything."""
        return not self.out.run or (self.link.is_open and not self.link.is_silent)

    def take(self) -> tuple[list[Message], list[Note]]:
        """What the records so far have given."""
        out = self.out
        taken, out.messages, out.notes = (out.messages, out.notes), [], []
        return taken

    def process(self, record: Record) -> None:
        """Never raises, whatever the payload."""
        link, books, out = self.link, self.books, self.out
        is_next = (
            record.connection == link.connection
            and (record.n == link.n + 1 or not record.connection)
            and 0 < record.ts_recv - link.ts_last <= _PRESUMED_DOWN
            and record.chunks == 1
            and record.kind in _ORDINARY
            and link.is_open
            and not link.is_silent
        )
        if not is_next:
            if not (admitted := self._admit(record)):
                return
            record = admitted
        link.ts_last, link.n = record.ts_recv, record.n
        out.set_time(record.ts_recv)
        try:
            if record.kind == "frame":
                self.decoder.frame(record.payload, books)
            else:
                self._handle(record)
        except Exception as error:  # anything can be in a payload
            cause = out.dead_letter(error)
            if record.kind == "frame":
                self._lose(f"unreadable: {cause}")
        if out.unreadable:
            out.send_dead_letter(record.payload)
        publish_touched(books)
        if record.ts_recv >= books.ts_next_sweep and link.is_open:
            timers.sweep(books)

    def _admit(self, record: Record) -> Record | None:
        """Deal with a record that is not simply the next in line. Returns it, whole, if it is to be read."""
        link = self.link
        is_newer = record.connection > link.connection and record.kind != "silence"
        if record.ts_recv <= link.ts_last:
            if not is_newer:
                return None
            record = msgspec.structs.replace(record, ts_recv=link.ts_last + 2)  # two producers overlapped
        if record.kind == "silence":
            self._fall_silent()
            return None
        is_older = 0 < record.connection < link.connection
        if is_older and link.is_open and not link.is_silent:
            return None
        if not (whole := raw.join(link.chunks, record)):
            return None

        if record.kind == "open" or is_newer or is_older or not self.out.run:
            self._go_down(link.ts_last + 1, "interrupted: the connection ended without a word")
            if record.kind != "open":
                self._start_blind(record.ts_recv)
            link.connection = record.connection
        elif not link.is_open:
            return None
        elif record.connection and record.n != link.n + 1:
            if record.n <= link.n:
                return None
            self.out.set_time(record.ts_recv - 1 if link.is_silent else link.ts_last + 1)
            self._lose(f"hole: raw records {link.n + 1} to {record.n - 1} are missing")
            publish_touched(self.books)
            link.is_silent = False
        elif link.is_silent or record.ts_recv - link.ts_last > _PRESUMED_DOWN:
            self._fall_silent()
            if record.kind != "close":
                self._resume(max(record.ts_recv - 1, link.ts_last + 1))
        return whole

    def _handle(self, record: Record) -> None:
        if record.kind == "snapshot":
            self.decoder.snapshot(record, self.books)
        elif record.kind == "tick":
            self.decoder.tick(self.books)
        elif record.kind == "reference":
            self.decoder.reference(record, self.books)
        elif record.kind == "close":
            self.decoder.closing(self.books)
            self._mark_down(record.payload.decode(errors="replace")[:400] or "closed")
            self.link.is_open = False
        elif record.kind == "open":
            options = self.books.options
            try:
                options = msgspec.json.decode(record.payload or b"{}", type=Options)
            finally:
                self._start_run(record.ts_recv, options, "connected: waiting for a snapshot")

    def _start_run(self, run: int, options: Options, reason: str) -> None:
        books, out = self.books, self.out
        horizon = self.link.ts_last - _FORGOTTEN
        recent = [symbol for symbol, book in books.by_symbol.items() if max(book.ts_heard, out.run) > horizon]
        out.set_time(run)
        out.start_run(run)
        books.options, books.by_symbol, books.touched = options, {}, {}
        books.reopen_reason, books.ts_next_sweep, books.ts_lost = "", 0, 0
        self.link.is_open, self.link.is_silent = True, False
        out.depth_limit = wire.optional_long(self.decoder.depth_limit(options))
        self.decoder.opened(books)
        if not out.source.private:
            for symbol in sorted(options.symbols or recent):
                books.add(symbol, reason)

    def _start_blind(self, run: int) -> None:
        """In the middle of a connection, with its start unseen."""
        self._start_run(run, self.books.options, _STATE_LOST)
        self._lose(_STATE_LOST)
        self.books.reopen(_STATE_LOST)

    def _lose(self, reason: str) -> None:
        self.books.spoil_all(reason)
        self.decoder.interrupted(reason, self.books)

    def _fall_silent(self) -> None:
        link = self.link
        if not self.out.run:
            self._start_blind(link.ts_last + 1)
        if link.is_open and not link.is_silent:
            link.is_silent = True
            for book in self.books.by_symbol.values():
                book.is_suspended = book.status == "live"
            self.out.set_time(link.ts_last + 1)
            self._mark_down("silence: nothing has come from the producer")
            publish_touched(self.books)

    def _resume(self, ts: int) -> None:
        """The connection went on unbroken. Books are shown before the next record, so it is not netted."""
        self.link.is_silent = False
        self.out.set_time(ts)
        for book in self.books.by_symbol.values():
            if book.is_suspended:
                book.is_suspended = False
                self.books.go_live(book, "resumed")
            else:
                self.books.mark(book, "syncing", "resumed: waiting for a snapshot")
        publish_touched(self.books)

    def _go_down(self, ts: int, reason: str) -> None:
        if self.link.is_open:
            self.books.ts_lost = ts
            self.out.set_time(ts)
            self._mark_down(reason)
            publish_touched(self.books)

    def _mark_down(self, reason: str) -> None:
        for book in self.books.by_symbol.values():
            self.books.mark(book, "down", reason)
        self.decoder.interrupted(reason, self.books)


_ORDINARY = frozenset(("frame", "tick", "snapshot", "reference", "close"))
_STATE_LOST = "state lost: waiting for the stream to be opened again"

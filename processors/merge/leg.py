"""One source of a merged feed: its session, its unpublished books and its position."""

from typing import NamedTuple

from depthline.kafka import topics

from .. import _engine, checks
from .._engine import Engine, Known
from ..outbox import Outbox
from ..session import Session
from ..status import Status

_OF_PRIVATE_BOOKS = (*topics.OF_BOOKS, topics.LATEST_QUOTES)
_BEHIND = "behind: it lacks a block that another leg has had for too long"
_REMOVED = "removed: the leg no longer carries this book"


class Position(NamedTuple):
    height: int
    ts_event: int


class Leg:
    def __init__(self, session: Session) -> None:
        self.session = session
        self.name = session.out.source.leg
        self.position: Position | None = None
        """Its position when it was last live. None if it is on another network."""
        self.last_change: Position | None = None
        """Its latest block that changed a level."""
        self.is_behind = False
        self.skew: int | None = None
        """How far its clock was ahead of the feed's at its first record."""
        self.ts_heard = 0
        """When its last record came, by the feed's clock rather than its own."""
        self.reported: dict[str, Status] = {}
        """The last status sent to `leg-status` for each book."""
        self.ts_reported = 0

    @property
    def engine(self) -> Engine:
        return self.session.books.engine

    @property
    def has_heights(self) -> bool:
        """A leg without block heights cannot be matched with another, so it never supplies a book."""
        return self.session.decoder.has_heights

    @property
    def is_order_level(self) -> bool:
        return self.session.decoder.is_order_level

    @property
    def is_live(self) -> bool:
        return any(book.status == "live" for book in self.session.all_books)

    def status(self, symbol: str) -> tuple[Status, str]:
        """A book's status and reason. A live book counts as syncing while the leg is behind."""
        if not (book := self.session.books.by_symbol.get(symbol)):
            return "down", _REMOVED
        return (
            ("syncing", _BEHIND) if self.is_behind and book.status == "live" else (book.status, book.reason)
        )

    def known(self, symbol: str, height: int = 0) -> Known | None:
        """None unless the book is live."""
        book = self.session.books.by_symbol.get(symbol)
        return _engine.known(self.engine, symbol, height) if book and book.status == "live" else None

    def take_progress(self) -> tuple[Position | None, Position | None]:
        """Its position after the last record, if known, and that record's last block to change a level."""
        snapshot, change = (found and Position(*found) for found in _engine.take_progress(self.engine))
        # An out-of-band snapshot says nothing about the stream's lag.
        stream = Position(self.engine.complete_through, self.session.books.watchdog.ts_event)
        return stream if all(stream) else snapshot, change

    def overrule(self, symbol: str, reason: str, *, is_stalled: bool) -> None:
        """Invalidates a book. The leg's next record triggers the resync."""
        books = self.session.books
        (books.stall if is_stalled else books.lose_update)(books.by_symbol[symbol], reason)
        books.publish()

    def refuse(self, reason: str) -> None:
        self.position = self.last_change = None
        self.session.out.note("advice", reason)
        self.session.books.invalidate_all(reason)
        self.session.books.publish()

    def audit(self, symbol: str) -> None:
        books = self.session.books
        checks.audit_now(books, books.by_symbol[symbol])

    def forward(self, out: Outbox) -> None:
        """Forwards the session's messages and notes, except the messages of its unpublished books."""
        own = self.session.out
        if not (own.messages or own.notes):
            return
        messages, notes = own.take()
        out.messages += [message for message in messages if message[0] not in _OF_PRIVATE_BOOKS]
        for kind, reason, symbol in notes:
            if kind in ("gap", "advice"):
                out.note("leg gap" if kind == "gap" else kind, f"{self.name}: {reason}", symbol)
            else:
                out.note(kind, reason, symbol)

    def report(self, out: Outbox, *, is_removed: bool = False) -> None:
        """Sends each change of a book's status to `leg-status`, dated by the leg's own clock."""
        carried = {} if is_removed else self.session.books.by_symbol
        ts_recv = max(self.session.out.now, self.ts_reported + 1)
        for symbol in [*(self.reported | carried)]:
            status, reason = self.status(symbol) if symbol in carried else ("down", _REMOVED)
            if status != self.reported.get(symbol) or symbol not in carried:
                row = {"ts_recv": ts_recv, "leg": self.name, "status": status, "reason": reason}
                out.send(topics.LEG_STATUS, symbol, row)
                self.reported[symbol], self.ts_reported = status, ts_recv
            if symbol not in carried:
                del self.reported[symbol]

"""A merged feed's published books. Levels and orders are separate sets, each with its own status."""

from msgspec import Struct

from .. import _engine
from .._engine import Engine, Known
from ..books import CROSSED
from ..outbox import Outbox
from ..status import Status
from .leg import Leg


class PublishedBook(Struct):
    symbol: str
    run: int
    status: Status = "down"
    reason: str = ""
    ts_status: int = 0
    is_quarantined: bool = False
    """Always false: only a leg's book can be quarantined."""


class Published:
    def __init__(self, out: Outbox, engine: Engine, *, is_order_level: bool) -> None:
        self.out, self.engine, self.is_order_level = out, engine, is_order_level
        self.by_symbol: dict[str, PublishedBook] = {}

    @classmethod
    def new(cls, out: Outbox, *, is_order_level: bool) -> "Published":
        engine = Engine(
            out.source.feed, out.venue, 0, None, is_order_level, "orders" if is_order_level else "feed"
        )
        return cls(out, engine, is_order_level=is_order_level)

    def add(self, symbol: str, run: int, reason: str) -> None:
        self.by_symbol[symbol] = PublishedBook(symbol, run)
        self.engine.add(symbol, run)
        self.set_status(symbol, "syncing", reason)

    def remove(self, symbol: str) -> None:
        """Call it after `publish`."""
        del self.by_symbol[symbol]
        self.engine.remove(symbol)

    def is_live(self, symbol: str) -> bool:
        return self.by_symbol[symbol].status == "live"

    def known(self, symbol: str, height: int = 0) -> Known | None:
        """None if it has never been live, or has turned out wrong since."""
        return _engine.known(self.engine, symbol, height)

    def set_status(self, symbol: str, status: Status, reason: str) -> None:
        """A book keeps the first reason for its status."""
        book = self.by_symbol[symbol]
        if status == book.status:
            return
        if book.status == "live" and not self.is_order_level:
            self.out.note("gap", reason, symbol)
        book.status, book.reason, book.ts_status = status, reason, self.out.now
        self.engine.set_status(symbol, status, reason)

    def copy(self, symbol: str, leg: Leg) -> None:
        """A book that is live publishes only its differences from the leg's."""
        _engine.copy_book(self.engine, symbol, leg.name, leg.engine)

    def retract(self, symbol: str) -> None:
        """Marks the book as wrong. Before `publish`, either `copy` a leg's book or end `live`."""
        _engine.retract(self.engine, symbol)

    def publish(self) -> bool:
        """Returns whether a book was crossed, and so needs a resync."""
        messages, crossings = self.engine.publish(self.out.now)
        self.out.messages += messages
        for crossed in crossings:
            self.retract(crossed.symbol)
            self.set_status(crossed.symbol, "crossed", CROSSED)
        return bool(crossings)

"""Keeps a merged feed's published books in step with its legs.

The engine forwards each block that directly continues a published book. Other cases are decided here.
"""

from collections.abc import Sequence

from .. import _engine, sweep
from ..outbox import Outbox
from ..status import Status
from .chain import Chain, leader
from .disputes import Disputes
from .leg import Leg
from .published import Published

_UNCONFIRMED = "unconfirmed: waiting for two legs to agree"

_MAX_BLOCKS_AHEAD = 200
"""A book this far ahead of every leg has followed a wrong height, so it restarts from a snapshot."""


class Arbiter:
    """Pass only the legs that have heights. Messages are timestamped `out.now`, or later if needed."""

    def __init__(self, out: Outbox, levels: Published, orders: Published | None, chain: Chain) -> None:
        self.out, self.levels, self.orders, self.chain = out, levels, orders, chain
        self.disputes = Disputes(out, chain)

    @classmethod
    def new(cls, out: Outbox) -> "Arbiter":
        return cls(out, Published.new(out, is_order_level=False), None, Chain())

    @property
    def published(self) -> list[Published]:
        return [self.levels, self.orders] if self.orders else [self.levels]

    def add(self, symbol: str, reason: str) -> None:
        """Adds a book with a run of its own, since it may have had a higher run on another stream."""
        for books in self.published:
            books.add(symbol, self.out.now, reason)

    def start_orders(self) -> None:
        """Starts publishing `order-diffs`, once the feed has an order-level leg."""
        if not self.orders:
            self.orders = Published.new(self.out, is_order_level=True)
            for book in self.levels.by_symbol.values():
                self.orders.add(book.symbol, book.run, "new: waiting for a snapshot")

    def retire(self, symbol: str, reason: str | None) -> None:
        """Call it after `update`. With no reason, the book has moved streams and gets no last status."""
        for books in self.published:
            if reason:
                books.set_status(symbol, "down", reason)
                books.engine.repeat_status(symbol, reason)
                books.publish()
            books.remove(symbol)
        if reason:
            self.out.retire(symbol)

    def update(self, legs: Sequence[Leg], now: int, *, confirm: bool) -> None:
        """Publishes whatever the legs' last record has made possible. `now` is the feed's clock."""
        levels, orders, published = self.levels, self.orders, self.published
        self.disputes.resolve(published, legs, now)
        sources = [(leg.name, leg.engine, not leg.is_behind) for leg in legs]
        while True:  # a round for each block, if several have become ready at once
            has_more, pending = _engine.follow(levels.engine, sources, confirm, None)
            for symbol, limit in pending:
                self._resync_levels(symbol, limit, legs)
            if orders:
                has_more_orders, pending = _engine.follow(orders.engine, sources, confirm, levels.engine)
                for symbol, limit in pending:
                    has_more_orders |= self._resync_orders(orders, symbol, limit, legs, is_early=has_more)
                has_more |= has_more_orders
            for books in published:
                has_more |= books.publish()
            if not has_more:
                break
            self.out.now += 1
        _engine.release([books.engine for books in published], sources)

    def restate_outages(self, legs: Sequence[Leg]) -> None:
        """Call it before `update`, when a leg's status has changed: an outage may have changed its kind."""
        for books in self.published:
            for symbol, book in books.by_symbol.items():
                if book.status != "live" and not _candidates(books, symbol, legs):
                    books.set_status(symbol, *_outage_status(books, symbol, legs))

    def send_heartbeats(self) -> int:
        """Call it after `update`. Returns when to call it next."""
        return min(sweep.send_heartbeats(books.engine, self.out) for books in self.published)

    def _resync_levels(self, symbol: str, limit: int, legs: Sequence[Leg]) -> None:
        """Resyncs a book from the most advanced eligible leg, unless that would move it backwards."""
        books = self.levels
        if not (candidates := _candidates(books, symbol, legs)):
            books.set_status(symbol, *_outage_status(books, symbol, legs))
            return
        through = _published_height(books, symbol, legs)
        if books.is_live(symbol) and min(candidates.values()) < through:
            return  # that leg has not verified what was published, and a resync would hide a mismatch
        ready = {leg: height for leg, height in candidates.items() if through <= height <= limit}
        if ready and symbol not in self.disputes.undecided:
            books.copy(symbol, source := max(ready, key=ready.__getitem__))
            books.set_status(symbol, "live", f"snapshot: from leg {source.name}")
        elif not through:
            books.set_status(symbol, "syncing", _UNCONFIRMED)

    def _resync_orders(
        self, books: Published, symbol: str, limit: int, legs: Sequence[Leg], *, is_early: bool
    ) -> bool:
        """Like `_resync_levels`, but prefers order events to a snapshot. Returns whether some may be ready.

        `is_early` means that the levels will advance further in this record.
        """
        candidates, through = _candidates(books, symbol, legs), _published_height(books, symbol, legs)
        if not candidates:
            books.set_status(symbol, *_outage_status(books, symbol, legs))
        elif not self.levels.is_live(symbol):
            books.set_status(symbol, "syncing", self.levels.by_symbol[symbol].reason)
        elif is_early or symbol in self.disputes.undecided:
            if not through:
                books.set_status(symbol, "syncing", _UNCONFIRMED)
        elif through and any(_engine.is_in_sequence(books.engine, symbol, leg.engine) for leg in candidates):
            if through <= limit:
                books.set_status(symbol, "live", "confirmed")
                return True
        elif (min if books.is_live(symbol) else max)(candidates.values()) >= through:
            source = max(candidates, key=candidates.__getitem__)
            if not (is_ready := candidates[source] <= limit):  # it is held until the levels get there
                books.set_status(symbol, "syncing", _UNCONFIRMED)
            books.copy(symbol, source)
            if is_ready:
                books.set_status(symbol, "live", f"snapshot: from leg {source.name}")
        return False


def _suppliers(books: Published, legs: Sequence[Leg]) -> list[Leg]:
    return [leg for leg in legs if leg.is_order_level or not books.is_order_level]


def _candidates(books: Published, symbol: str, legs: Sequence[Leg]) -> dict[Leg, int]:
    """The legs that could supply a book, each with its height."""
    current = (leg for leg in _suppliers(books, legs) if not leg.is_behind)
    return {leg: known.through for leg in current if (known := leg.known(symbol))}


def _published_height(books: Published, symbol: str, legs: Sequence[Leg]) -> int:
    """The height to which a book has been published, or 0 if it must restart from a snapshot."""
    known, furthest = books.known(symbol), leader(legs)
    if not (known and furthest):
        return 0
    reached = max([furthest[0].height, *_candidates(books, symbol, legs).values()])
    return known.through if known.through <= reached + _MAX_BLOCKS_AHEAD else 0


def _outage_status(books: Published, symbol: str, legs: Sequence[Leg]) -> tuple[Status, str]:
    """The status of a book that no leg can supply."""
    states = {leg.name: leg.status(symbol) for leg in _suppliers(books, legs)}
    causes = ", ".join(f"{name} ({reason:.100})" for name, (_, reason) in states.items())
    statuses = {status for status, _ in states.values()} - {"down"}
    status: Status = "down" if not statuses else "crossed" if statuses == {"crossed"} else "syncing"
    return status, f"no leg is live: {causes or 'none has connected'}"

"""The immutable values that `subscribe` yields."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Literal, NamedTuple

Status = Literal["live", "syncing", "crossed", "down"]


class Level(NamedTuple):
    price: Decimal
    size: Decimal
    orders: int | None
    """The number of orders, or None if the feed does not give it."""


class Order(NamedTuple):
    order_id: int
    price: Decimal
    size: Decimal
    user: str
    ts_placed: int | None
    """In ns on the venue's clock, or None if the feed does not give it."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Book:
    """One book after one complete message. Unless it is live, it has no levels."""

    feed: str
    symbol: str
    status: Status
    reason: str = ""
    """Why the client considers the book not live. The pipeline gives its own reasons on `book-status`."""
    venue: str = ""
    ts_recv: int = 0
    """When the last message's raw record arrived, in ns on the producer's clock. 0 if there is none."""
    ts_event: int | None = None
    height: int | None = None
    depth_limit: int | None = None
    bids: Sequence[Level] = field(default=(), repr=False)
    """Best first, as are `asks`."""
    asks: Sequence[Level] = field(default=(), repr=False)

    @property
    def best_bid(self) -> Level | None:
        return next(iter(self.bids), None)

    @property
    def best_ask(self) -> Level | None:
        return next(iter(self.asks), None)


@dataclass(frozen=True, slots=True, kw_only=True)
class OrderBook(Book):
    """A book with its resting orders: best price first, and in queue order within a price."""

    bid_orders: Sequence[Order] = field(default=(), repr=False)
    ask_orders: Sequence[Order] = field(default=(), repr=False)

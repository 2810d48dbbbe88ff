"""The immutable values that `stream` yields beside books, and the order of them all."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

from depthline.kafka import topics
from depthline.records.numbers import to_decimal

from .book import Book, OrderBook
from .numbers import unsigned_id
from .reassembly import Decoded


@dataclass(frozen=True, slots=True, kw_only=True)
class Trade:
    """One public trade. Times are in ns: `ts_recv` on the producer's clock, and `ts_event` on the venue's."""

    feed: str
    venue: str
    symbol: str
    ts_recv: int
    ts_event: int
    trade_id: int | None = None
    side: Literal["buy", "sell"]
    """The aggressor's side."""
    price: Decimal
    size: Decimal
    quote_size: Decimal | None = None
    buyer: str | None = None
    seller: str | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Ticker:
    """One update of a perp's statistics. What the venue does not give is None."""

    feed: str
    venue: str
    symbol: str
    ts_recv: int
    ts_event: int | None = None
    mark_price: Decimal | None = None
    index_price: Decimal | None = None
    funding_rate: Decimal | None = None
    ts_funding: int | None = None
    open_interest: Decimal | None = None
    premium: Decimal | None = None
    mid_price: Decimal | None = None
    impact_bid_price: Decimal | None = None
    impact_ask_price: Decimal | None = None
    previous_day_price: Decimal | None = None
    day_volume: Decimal | None = None
    day_notional: Decimal | None = None


Event = Book | Trade | Ticker
Place = tuple[int, int, str, str]

EVENT_TOPICS: dict[str, type[Trade | Ticker]] = {topics.TRADES: Trade, topics.DERIVATIVE_TICKER: Ticker}

# A trade comes before the book that it changed.
_RANKS = {Trade: 0, Ticker: 1, Book: 2, OrderBook: 2}


def place(event: Event) -> Place:
    """The sort key. Events that share one keep the order in which they were published."""
    return event.ts_recv, _RANKS[type(event)], event.feed, event.symbol


def from_message(topic: str, message: Decoded) -> Trade | Ticker:
    """The message's decimals are still bytes."""
    kind = EVENT_TOPICS[topic]
    fields = {name: message[name] for name in kind.__slots__}
    for name, value in fields.items():
        if type(value) is bytes:
            fields[name] = to_decimal(int.from_bytes(value, signed=True))
    if fields.get("trade_id"):
        fields["trade_id"] = unsigned_id(fields["trade_id"])
    return kind(**fields)

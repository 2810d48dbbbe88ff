"""Trades, and the best quotes that a venue publishes itself."""

from typing import NamedTuple

from msgspec import Struct

from depthline.kafka import topics
from depthline.records.wire import NULL, SOME, long, optional_long

from . import rows
from .book import Book
from .outbox import Outbox

_BUY, _SELL = long(0), long(1)
_MOMENTS_KEPT = 128


class Trade(NamedTuple):
    """The numbers and accounts are as the venue gave them."""

    ts_event: int
    trade_id: int | None
    is_buy: bool
    price: object
    size: object
    quote_size: object = None
    buyer: object = None
    seller: object = None


class RecentTrades(Struct):
    """Tells new trades from those that a venue sends again on subscribing."""

    ids: dict[str, dict[int, set[int]]] = {}
    """By symbol and time."""

    def send_if_new(self, out: Outbox, book: Book, trade: Trade) -> None:
        assert trade.trade_id is not None
        moments = self.ids.setdefault(book.symbol, {})
        if trade.trade_id in moments.get(trade.ts_event, ()):
            return
        if trade.ts_event not in moments and len(moments) >= _MOMENTS_KEPT:
            if trade.ts_event < (oldest := min(moments)):
                return
            del moments[oldest]
        send_trade(out, book, trade)
        moments.setdefault(trade.ts_event, set()).add(trade.trade_id)


def send_trade(out: Outbox, book: Book, trade: Trade) -> None:
    fields = (
        optional_long(trade.trade_id),
        _BUY if trade.is_buy else _SELL,
        rows.SIZES[trade.price],
        rows.SIZES[trade.size],
        NULL if trade.quote_size is None else SOME + rows.number(trade.quote_size),
        _account(trade.buyer),
        _account(trade.seller),
    )
    _send(out, topics.TRADES, book, long(trade.ts_event), b"".join(fields))


def quote(price: object, size: object, orders: object = None) -> bytes:
    """One side of `send_quotes`. A side with no size is absent."""
    if price in (None, "") or size in (None, "") or rows.SIZES[size] == rows.ZERO:
        return NULL
    return SOME + rows.SIZES[price] + rows.SIZES[size] + (NULL if orders is None else rows.COUNTS[orders])


def send_quotes(out: Outbox, book: Book, stamp: bytes, bid: bytes, ask: bytes) -> None:
    _send(out, topics.VENUE_QUOTES, book, stamp, bid + ask)


def _account(account: object) -> bytes:
    return NULL if account is None else SOME + rows.USERS[str(account) if type(account) is int else account]


def _send(out: Outbox, topic: str, book: Book, stamp: bytes, fields: bytes) -> None:
    seq = long(out.next_seq(topic, book.symbol))
    out.messages.append(
        (topic, book.key, book.name + out.encoded_now + stamp + out.encoded_run + seq + fields)
    )

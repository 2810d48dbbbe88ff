"""Trades, and the best quotes that a venue publishes itself."""

from collections.abc import Container
from typing import Any, NamedTuple, TypeVar

import msgspec

from depthline.kafka import topics
from depthline.records.times import SECOND, format_iso

from .._engine import InvalidInput
from ..fields import Number, Text, Uint, optional, parse_decimal
from ..outbox import Event, Outbox
from .repeats import Identities, Seen, new_events

T = TypeVar("T")

Account = Text | int | None

TradeIds = dict[str, Seen]
"""By symbol."""

_TIMES_KEPT = 128

_EARLIEST = 1_230_768_000 * SECOND
"""2009, before any of these venues. A quiet market's last trade, sent on subscribing, may be very old."""

_MAX_AHEAD = 24 * 3600 * SECOND


class Trade(NamedTuple):
    """The id, numbers and accounts are as the venue gave them."""

    symbol: str
    ts_event: int
    trade_id: int | str | None
    is_buy: bool
    price: Number
    size: Number
    quote_size: Number = None
    buyer: Account = None
    seller: Account = None

    @property
    def number(self) -> int | None:
        """The id, unless it is 0 or text."""
        try:
            return msgspec.convert(self.trade_id, Uint, strict=False) or None
        except msgspec.ValidationError:
            return None


def require_plausible(ts_event: int, out: Outbox) -> int:
    """Raises InvalidInput."""
    if not _EARLIEST <= ts_event <= out.now + _MAX_AHEAD:
        raise InvalidInput(f"a trade is dated {format_iso(ts_event)}, which cannot be right")
    return ts_event


def to_event(trade: Trade, out: Outbox, identities: Identities) -> Event:
    """Raises InvalidInput."""
    fields = {
        "ts_event": require_plausible(trade.ts_event, out),
        "trade_id": (number := trade.number),
        "side": "buy" if trade.is_buy else "sell",
        "price": parse_decimal(trade.price),
        "size": parse_decimal(trade.size),
        "quote_size": optional(parse_decimal, trade.quote_size),
        "buyer": None if trade.buyer is None else str(trade.buyer).lower(),
        "seller": None if trade.seller is None else str(trade.seller).lower(),
    }
    identity = number or identities.of(trade.symbol, trade.trade_id, *fields.values())
    return Event(topics.TRADES, trade.symbol, identity, fields)


def send(out: Outbox, trade: Event) -> None:
    """Venues also print corrections and markers with no price or size, which are not trades."""
    if trade.fields["price"] and trade.fields["size"]:
        out.send_event(trade)
    else:
        out.note("skipped", "empty trade", trade.symbol)


def send_new_trades(out: Outbox, trades: list[Trade], seen: TradeIds) -> None:
    """Sends one message's trades, oldest first, skipping those that a venue resends on subscribing."""
    by_symbol: dict[str, list[Event]] = {}
    identities = Identities()
    for trade in trades:
        try:
            event = to_event(trade, out, identities)
        except InvalidInput as error:
            out.reject(error, trade.symbol)
        else:
            by_symbol.setdefault(trade.symbol, []).append(event)
    for symbol, events in by_symbol.items():
        times = [event.ts_event for event in events]
        if times[0] > times[-1] and times == sorted(times, reverse=True):
            events.reverse()
        for event in new_events(out, events, seen.setdefault(symbol, {}), _TIMES_KEPT):
            send(out, event)


def retain(by_symbol: dict[str, T], symbols: Container[str]) -> dict[str, T]:
    return {symbol: kept for symbol, kept in by_symbol.items() if symbol in symbols}


def quote(price: Number, size: Number, orders: int | None = None) -> dict[str, Any] | None:
    """One side for `send_quotes`. A side with no size is absent. Raises InvalidInput."""
    if price in (None, "") or size in (None, "") or not parse_decimal(size):
        return None
    return {"price": parse_decimal(price), "size": parse_decimal(size), "orders": orders}


def send_quotes(
    out: Outbox, symbol: str, ts_event: int | None, height: int | None, bid: object, ask: object
) -> None:
    fields = {"ts_event": ts_event, "height": height, "bid": bid, "ask": ask}
    out.send_numbered(topics.VENUE_QUOTES, symbol, fields)

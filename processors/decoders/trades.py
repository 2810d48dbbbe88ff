"""Trades, and the best quotes that a venue publishes itself."""

from typing import Any, NamedTuple

from depthline.kafka import topics

from ..fields import Number, Text, parse_decimal
from ..outbox import Outbox

Account = Text | int | None

TradeIds = dict[str, dict[int, set[int]]]
"""By symbol and `ts_event`."""

_TIMES_KEPT = 128


class Trade(NamedTuple):
    """The numbers and accounts are as the venue gave them."""

    ts_event: int
    trade_id: int | None
    is_buy: bool
    price: Number
    size: Number
    quote_size: Number = None
    buyer: Account = None
    seller: Account = None


def send_trade(out: Outbox, symbol: str, trade: Trade) -> None:
    """Raises InvalidInput."""
    fields = {
        "ts_event": trade.ts_event,
        "trade_id": trade.trade_id,
        "side": "buy" if trade.is_buy else "sell",
        "price": parse_decimal(trade.price),
        "size": parse_decimal(trade.size),
        "quote_size": None if trade.quote_size is None else parse_decimal(trade.quote_size),
        "buyer": None if trade.buyer is None else str(trade.buyer).lower(),
        "seller": None if trade.seller is None else str(trade.seller).lower(),
    }
    out.send_numbered(topics.TRADES, symbol, fields)


def send_trade_if_new(out: Outbox, symbol: str, trade: Trade, seen: TradeIds) -> None:
    """Skips the trades that a venue sends again on subscribing. `seen` keeps the latest ids."""
    assert trade.trade_id is not None
    by_time = seen.setdefault(symbol, {})
    if trade.trade_id in by_time.get(trade.ts_event, ()):
        return
    if trade.ts_event not in by_time and len(by_time) >= _TIMES_KEPT:
        if trade.ts_event < (oldest := min(by_time)):
            return
        del by_time[oldest]
    send_trade(out, symbol, trade)
    by_time.setdefault(trade.ts_event, set()).add(trade.trade_id)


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

"""Trades, and the best quotes that a venue publishes itself."""

from collections.abc import Container
from typing import Any, NamedTuple

from depthline.kafka import topics
from depthline.records.times import SECOND, format_iso

from .._engine import InvalidInput
from ..fields import Number, Text, parse_decimal
from ..outbox import Outbox

Account = Text | int | None

TradeIds = dict[str, dict[int, set[int]]]
"""By symbol and `ts_event`, in the order of arrival."""

_TIMES_KEPT = 128

_EARLIEST = 1_230_768_000 * SECOND
"""2009, before any of these venues. A quiet market's last trade, sent on subscribing, may be very old."""

_MAX_AHEAD = 24 * 3600 * SECOND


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
    if not _EARLIEST <= trade.ts_event <= out.now + _MAX_AHEAD:
        raise InvalidInput(f"a trade is dated {format_iso(trade.ts_event)}, which cannot be right")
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


def send_new_trades(out: Outbox, trades: list[tuple[str, Trade]], seen: TradeIds) -> None:
    """Sends one message's trades, but not those that a venue sends again on subscribing.

    `seen` keeps the latest ids. A trade from before all of those is new, since the venue's clock may have
    stepped back, unless it comes together with a repeat.
    """
    oldest = {
        symbol: min(seen[symbol])
        for symbol in {symbol for symbol, trade in trades if _is_seen(trade, seen.get(symbol, {}))}
        if len(seen[symbol]) >= _TIMES_KEPT
    }
    for symbol, trade in trades:
        assert trade.trade_id is not None
        by_time = seen.setdefault(symbol, {})
        if _is_seen(trade, by_time) or trade.ts_event < oldest.get(symbol, 0):
            out.note("skipped", "repeated trade", symbol)
            continue
        try:
            send_trade(out, symbol, trade)
        except InvalidInput as error:
            out.reject(error, symbol)
        else:
            by_time.setdefault(trade.ts_event, set()).add(trade.trade_id)
    for by_time in (seen[symbol] for symbol in {symbol for symbol, _ in trades}):
        for ts_event in list(by_time)[:-_TIMES_KEPT]:
            del by_time[ts_event]


def retain(seen: TradeIds, symbols: Container[str]) -> TradeIds:
    return {symbol: ids for symbol, ids in seen.items() if symbol in symbols}


def _is_seen(trade: Trade, by_time: dict[int, set[int]]) -> bool:
    return trade.trade_id in by_time.get(trade.ts_event, ())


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

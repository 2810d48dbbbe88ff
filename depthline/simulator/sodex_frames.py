"""Encodes blocks and books in SoDEX's wire format."""

from collections.abc import Iterable
from typing import Any

import msgspec

from .book import BID, Book, BookDelta, Instrument, Level, Sides, Trade
from .statistics import HOUR_MS, next_funding, oracle_price


def snapshot_frame(symbol: str, book: Book, time_ms: int, depth: int | None = None) -> bytes:
    bids, asks = (_pairs(book.instrument, side) for side in book.levels(depth))
    return _frame(
        "l4Book", "snapshot", {"s": symbol, "u": book.update_id, "E": time_ms, "b": bids, "a": asks}
    )


def update_frame(symbol: str, change: BookDelta, time_ms: int, levels: Sides | None = None) -> bytes:
    """A block's changes to the whole book, or the given `levels` in their place."""
    bids, asks = (_pairs(change.instrument, side) or None for side in levels or change.levels)
    data = {"s": symbol, "U": change.first_id, "u": change.last_id, "E": time_ms, "b": bids, "a": asks}
    return _frame("l4Book", "update", data)


def window_changes(before: Sides, after: Sides) -> Sides:
    """Return the level changes between two top-N views, including levels that left or entered the view."""

    def side_changes(old: list[Level], new: list[Level]) -> list[Level]:
        sizes = {price: size for price, size, _ in old}
        changed = [level for level in new if sizes.pop(level[0], 0) != level[1]]
        return changed + [(price, 0, 0) for price in sizes]

    return side_changes(before[0], after[0]), side_changes(before[1], after[1])


def trades_frame(symbol: str, instrument: Instrument, trades: Iterable[Trade], kind: str = "update") -> bytes:
    data = [
        {
            "E": trade.time_ms,
            "T": trade.time_ms,
            "t": trade.id,
            "s": symbol,
            "S": "BUY" if trade.side == BID else "SELL",
            "p": instrument.price(trade.price),
            "q": instrument.size(trade.size),
            "bi": account_id(trade.buyer),
            "si": account_id(trade.seller),
        }
        for trade in trades
    ]
    return _frame("trade", kind, data)


def ticker_frame(symbol: str, book: Book, time_ms: int, kind: str = "update") -> bytes:
    bid, ask = (_pairs(book.instrument, side or [(0, 0, 0)])[0] for side in book.levels(1))
    quote = {
        "E": time_ms,
        "s": symbol,
        "u": book.update_id,
        "a": ask[0],
        "A": ask[1],
        "b": bid[0],
        "B": bid[1],
    }
    return _frame("bookTicker", kind, [quote])


def mark_price_frame(books: dict[str, Book], time_ms: int, kind: str = "update") -> bytes:
    """`books` are by SoDEX's symbol."""
    data = [
        {
            "E": time_ms,
            "s": symbol,
            "p": book.instrument.price(book.mark_price),
            "i": book.instrument.price(oracle_price(book)),
            "r": f"{next_funding(book.instrument.symbol, time_ms).funding_rate:f}",
            "T": (time_ms // HOUR_MS + 1) * HOUR_MS,
            "oi": book.instrument.size(book.open_interest),
        }
        for symbol, book in books.items()
    ]
    return _frame("markPrice", kind, data)


def account_id(wallet: str) -> int:
    return int(wallet[-6:], 16)


def _pairs(instrument: Instrument, levels: list[Level]) -> list[tuple[str, str]]:
    return [(instrument.price(price), instrument.size(size)) for price, size, _ in levels]


def _frame(channel: str, kind: str, data: Any) -> bytes:
    return msgspec.json.encode({"channel": channel, "type": kind, "data": data})

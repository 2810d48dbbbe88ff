"""Encodes LayerAkira's wire format. Each coin has an ecosystem book and a wider router book."""

import msgspec

from .book import ASK, BID, Book, BookDelta, Instrument, Sides, Trade
from .symbols import ROUTER_TICKS

QUOTE = "USDC"


def snapshot(book: Book, time_ms: int, ecosystem: bool = True, depth: int | None = None) -> bytes:
    bids, asks = _levels(book.instrument, book.levels(depth), ecosystem)
    levels = {"bids": bids, "asks": asks, "msg_id": str(book.update_id)}
    return msgspec.json.encode({"result": {"levels": levels, "time": time_ms}})


def snap_frame(change: BookDelta, time_ms: int, ecosystem: bool = True) -> bytes:
    bids, asks = _levels(change.instrument, change.levels, ecosystem)
    result = {
        "bids": bids,
        "asks": asks,
        "msg_id": str(change.last_id),
        "msg_ids_start": str(change.first_id),
        "msg_ids_end": str(change.last_id),
        "time": time_ms,
    }
    return _frame("snap", change.instrument, ecosystem, result)


def bbo_frame(book: Book, time_ms: int, ecosystem: bool = True) -> bytes:
    bid, ask = (side[0] if side else () for side in _levels(book.instrument, book.levels(1), ecosystem))
    return _frame("bbo", book.instrument, ecosystem, {"bid": bid, "ask": ask, "time": time_ms})


def trade_frame(instrument: Instrument, trade: Trade, ecosystem: bool = True) -> bytes:
    price = trade.price + _price_offset(1 - trade.side, ecosystem)
    result = {
        "price": instrument.price(price),
        "base_qty": instrument.size(trade.size),
        "quote_qty": instrument.notional(price, trade.size),
        "is_sell_side": trade.side == ASK,
        "time": trade.time_ms,
    }
    return _frame("trade", instrument, ecosystem, result)


def as_another_pair(frame: bytes) -> bytes:
    """The frame with the pair that the vendor's page shows in answer to a subscription to another."""
    message = msgspec.json.decode(frame)
    return msgspec.json.encode(
        message | {"pair": {side: f"A{name}" for side, name in message["pair"].items()}}
    )


def _price_offset(side: int, ecosystem: bool) -> int:
    if ecosystem:
        return 0
    return -ROUTER_TICKS if side == BID else ROUTER_TICKS


def _levels(instrument: Instrument, sides: Sides, ecosystem: bool) -> list[list[tuple[str, str, int]]]:
    return [
        [
            (instrument.price(px + _price_offset(side, ecosystem)), instrument.size(sz), n)
            for px, sz, n in sides[side]
        ]
        for side in (BID, ASK)
    ]


def _pair(instrument: Instrument) -> dict[str, str]:
    return {"base": instrument.symbol, "quote": QUOTE}


def _frame(stream: str, instrument: Instrument, ecosystem: bool, result: object) -> bytes:
    return msgspec.json.encode(
        {"result": result, "stream": stream, "millis": 0, "ecosystem": ecosystem, "pair": _pair(instrument)}
    )

"""Encodes LayerAkira's wire format. Each coin has an ecosystem book and a wider router book."""

from typing import Any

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


def fill_event(number: int, account: str, instrument: Instrument, trade: Trade) -> dict[str, Any]:
    """Return the account's `number`th private event, based on `trade`. Events cycle through every kind."""
    order_hash, request_hash = f"0x{trade.id:064x}", f"0x{number:064x}"
    size, notional = instrument.size(trade.size), instrument.notional(trade.price, trade.size)
    order = {"hash": order_hash, "is_sell_side": trade.side == BID}  # the account is the maker
    amounts = {"fill_price": instrument.price(trade.price), "fill_base_qty": size, "fill_quote_qty": notional}
    executed = {**order, **amounts, "acc_base_qty": size, "acc_quote_qty": notional, "matcher_result": "OK"}
    unfilled = {**executed, **dict.fromkeys([*amounts, "acc_base_qty", "acc_quote_qty"], "0")}
    bare_amounts = {name: msgspec.Raw(text) for name, text in amounts.items()}  # numbers, not strings
    results: list[dict[str, Any]] = [
        {**executed, "status": "FILLED"},
        {**unfilled, "status": "ACC"},
        {**unfilled, "status": "OPEN"},
        {**executed, "status": "PARTIALLY_FILLED"},
        {"tx_hash": request_hash, "order_hash": order_hash, "source": "layerakira", "old_tx_hash": None},
        {**unfilled, "status": "SCHEDULED_TO_CANCEL"},
        {**unfilled, "status": "CANCELLED"},
        {**unfilled, "status": "ACC", "matcher_result": "SLIPPAGE"},
        {**unfilled, "status": "CLOSED"},
        {
            **unfilled,
            "status": "NOT_PROCESSED",
            "matcher_result": "FAILED_VALIDATION",
            "error_code_orderbook": "NOT_ENOUGH_BALANCE",
        },
        {
            "report_type": "CANCEL_ORDER",
            "req_hash": request_hash,
            "entity_hash": order_hash,
            "error_code_orderbook": "NO_ORDERS_WITH_THIS_ID",
        },
        {"cancel_ticker_hash": request_hash},
        {**order, **bare_amounts, "status": "FAILED_ROLLUP"},
        {**order, "price": 0, "fill_base_qty": "0.35", "status": "REIMBURSE"},
        {**order, **bare_amounts, "pair": f"{instrument.symbol}-{QUOTE}", "status": "OK"},
        {**order, **amounts, "status": "EXPIRED"},
    ]
    result = results[number % len(results)]
    client = f"0x{int(account, 16):064x}" if number % 2 else account  # with and without leading zeros
    event = {"result": {"client": client, **result}, "stream": "fills", "client": client}
    if result.get("status") == "REIMBURSE":
        return {**event, "pair": {"base": "STRK", "quote": "STRK"}}
    return event if "report_type" in result else {**event, "pair": _pair(instrument)}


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

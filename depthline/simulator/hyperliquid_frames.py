"""Encodes books, trades and market metadata in the wire format of Hyperliquid's public API."""

from collections.abc import Container, Iterable
from typing import Any

import msgspec

from .book import SIDE_LETTERS, Book, Instrument, Trade
from .hydromancer_frames import level_objects
from .market import Market

# Indexes have holes and two tokens share a name, so a join on position or on name goes wrong.
TOKENS = {0: ("USDC", 8), 1: ("PURR", 0), 5: ("HYPE", 0), 150: ("HYPE", 2)}
SPOT_PAIRS = {0: ("PURR/USDC", 1), 5: ("@5", 5), 107: ("@107", 150)}
OUTCOMES = {1: "BTC above 60000", 5: "ETH above 3000"}


def book_frame(book: Book, time_ms: int, depth: int = 20) -> bytes:
    levels = level_objects(book.instrument, book.levels(depth))
    return _frame("l2Book", {"coin": book.instrument.symbol, "time": time_ms, "levels": levels})


def bbo_frame(book: Book, time_ms: int) -> bytes:
    best = [side[0] if side else None for side in level_objects(book.instrument, book.levels(1))]
    return _frame("bbo", {"coin": book.instrument.symbol, "time": time_ms, "bbo": best})


def trades_frame(instrument: Instrument, trades: Iterable[Trade]) -> bytes:
    data = [
        {
            "coin": instrument.symbol,
            "side": SIDE_LETTERS[trade.side],
            "px": instrument.price(trade.price),
            "sz": instrument.size(trade.size),
            "hash": f"0x{trade.id:064x}",
            "time": trade.time_ms,
            "tid": trade.id,
            "users": [trade.buyer, trade.seller],
        }
        for trade in trades
    ]
    return _frame("trades", data)


def meta(market: Market, dex: str = "", delisted: Container[str] = ()) -> dict[str, Any]:
    universe: list[dict[str, Any]] = [
        {"name": coin, "szDecimals": book.instrument.size_decimals}
        | ({"isDelisted": True} if coin in delisted else {})
        for coin, book in market.books.items()
        if book.instrument.market_type == "perp" and coin.rpartition(":")[0] == dex
    ]
    if not dex:
        universe.append({"name": "GONE", "szDecimals": 1, "isDelisted": True})
    return {"universe": universe}


def spot_meta(market: Market) -> dict[str, Any]:
    tokens, pairs = dict(TOKENS), dict(SPOT_PAIRS)
    fixed_names = {name for name, _ in pairs.values()}
    for spare_index, (coin, book) in enumerate(market.books.items(), 100_000):
        if book.instrument.market_type == "spot" and coin not in fixed_names:
            index = int(coin[1:]) if coin[1:].isdecimal() and int(coin[1:]) not in pairs else spare_index
            base = coin.partition("/")[0] if "/" in coin else f"TOKEN{index}"
            tokens[1_000 + index] = (base, book.instrument.size_decimals)
            pairs[index] = (coin, 1_000 + index)
    return {
        "universe": [{"name": name, "tokens": [base, 0], "index": i} for i, (name, base) in pairs.items()],
        "tokens": [{"name": name, "index": i, "szDecimals": places} for i, (name, places) in tokens.items()],
    }


def outcome_meta(market: Market) -> dict[str, Any]:
    numbers = [int(coin[1:]) for coin in market.books if coin.startswith("#") and coin[1:].isdecimal()]
    names = {number // 10: f"Outcome {number // 10}" for number in numbers} | OUTCOMES
    last_side = max((number % 10 for number in numbers), default=1)
    sides = [{"name": "Yes"}, {"name": "No"}, *({"name": f"Side {n}"} for n in range(2, last_side + 1))]
    return {"outcomes": [{"outcome": i, "name": name, "sideSpecs": sides} for i, name in names.items()]}


def _frame(channel: str, data: object) -> bytes:
    return msgspec.json.encode({"channel": channel, "data": data})

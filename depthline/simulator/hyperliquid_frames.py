"""Encodes books, trades, statistics and metadata in the wire format of Hyperliquid's public API."""

from collections.abc import Container, Iterable
from decimal import Decimal
from typing import Any

import msgspec

from .book import SIDE_LETTERS, Book, Instrument, Sides, Trade
from .market import Market
from .statistics import TrueFunding, next_funding, oracle_price

# Indexes have holes and two tokens share a name, so a join on position or on name goes wrong.
TOKENS = {0: ("USDC", 8), 1: ("PURR", 0), 5: ("HYPE", 0), 150: ("HYPE", 2), 360: ("USDH", 2)}
SPOT_PAIRS = {0: ("PURR/USDC", 1), 5: ("@5", 5), 107: ("@107", 150)}
OUTCOMES = {1: "BTC above 60000", 5: "ETH above 3000"}
LONG_DELISTED = Book(Instrument("GONE", 1, 1))
"""It keeps the first place in the universe, so a join by position that skips it goes wrong."""


def collateral(dex: str) -> tuple[int, str]:
    """The index and name of the token that a dex's perps are quoted in."""
    index = 0 if dex in ("", "xyz") else 360
    return index, TOKENS[index][0]


def level_objects(instrument: Instrument, sides: Sides) -> list[list[dict[str, Any]]]:
    price, size = instrument.price, instrument.size
    return [[{"px": price(px), "sz": size(sz), "n": n} for px, sz, n in side] for side in sides]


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
            "tid": trade.tid,
            "users": [trade.buyer, trade.seller],
        }
        for trade in trades
    ]
    return _frame("trades", data)


def context_frame(book: Book, time_ms: int) -> bytes:
    coin = book.instrument.symbol
    if book.instrument.market_type == "perp":
        return _frame("activeAssetCtx", {"coin": coin, "ctx": _perp_context(book, time_ms)})
    supply = {"coin": coin, "circulatingSupply": "1000000.0", "totalSupply": "1000000.0"}
    return _frame("activeSpotAssetCtx", {"coin": coin, "ctx": _prices_and_volumes(book) | supply})


def all_contexts_frame(books: dict[str, Book], time_ms: int) -> bytes:
    contexts = [
        (dex, [_perp_context(book, time_ms) for book in _universe(books, dex)]) for dex in dexes(books)
    ]
    return _frame("allDexsAssetCtxs", {"ctxs": contexts})


def funding_history(coin: str, rows: Iterable[TrueFunding]) -> list[dict[str, Any]]:
    return [
        {
            "coin": coin,
            "fundingRate": f"{row.funding_rate:f}",
            "premium": "NaN" if row.premium is None else f"{row.premium:f}",
            "time": row.time_ms,
        }
        for row in rows
    ]


def dexes(books: dict[str, Book]) -> list[str]:
    return list(dict.fromkeys(["", *(book.instrument.dex for book in books.values())]))


def meta(market: Market, dex: str = "", delisted: Container[str] = ()) -> dict[str, Any]:
    universe = [
        {"name": book.instrument.symbol, "szDecimals": book.instrument.size_decimals}
        | ({"isDelisted": True} if book is LONG_DELISTED or book.instrument.symbol in delisted else {})
        for book in _universe(market.books, dex)
    ]
    return {"universe": universe, "collateralToken": collateral(dex)[0]}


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


def _universe(books: dict[str, Book], dex: str) -> list[Book]:
    listed = (LONG_DELISTED, *books.values())
    return [book for book in listed if book.instrument.market_type == "perp" and book.instrument.dex == dex]


def _prices_and_volumes(book: Book) -> dict[str, Any]:
    instrument, (bids, asks) = book.instrument, book.levels(1)
    mid = Decimal(instrument.price(bids[0][0] + asks[0][0])) / 2 if bids and asks else None
    return {
        "prevDayPx": instrument.price(book.mark_price * 99 // 100),
        "dayNtlVlm": instrument.notional(book.turnover, 1),
        "markPx": instrument.price(book.mark_price),
        "midPx": mid and f"{mid:f}",
        "dayBaseVlm": instrument.size(book.volume),
    }


def _perp_context(book: Book, time_ms: int) -> dict[str, Any]:
    instrument, sides = book.instrument, book.levels(3)
    funding = next_funding(instrument.symbol, time_ms)
    return _prices_and_volumes(book) | {
        "funding": f"{funding.funding_rate:f}",
        "openInterest": instrument.size(book.open_interest),
        "premium": f"{funding.premium:f}" if all(sides) and funding.premium is not None else None,
        "oraclePx": instrument.price(oracle_price(book)),
        "impactPxs": [instrument.price(side[-1][0]) for side in sides] if all(sides) else None,
    }


def _frame(channel: str, data: object) -> bytes:
    return msgspec.json.encode({"channel": channel, "data": data})

"""Hyperliquid's asset contexts as tickers, and its settled funding."""

from decimal import Decimal

from msgspec import Raw, Struct

from depthline.kafka import topics

from ..books import Books
from ..fields import MILLISECOND, Milliseconds, Number, json_reader, optional, parse_decimal, parse_signed
from . import hyperliquid_markets, trades
from .base import Named, handle_each
from .instruments import Listings


class _Context(Struct, rename="camel"):
    mark_px: Number
    oracle_px: Number
    funding: Number
    open_interest: Number
    premium: Number = None
    mid_px: Number = None
    impact_pxs: tuple[Number, Number] | None = None
    prev_day_px: Number = None
    day_base_vlm: Number = None
    day_ntl_vlm: Number = None


class _OneCoin(Named):
    ctx: Raw


class _AllCoins(Struct):
    ctxs: list[tuple[str, list[Raw]]]
    """By dex, in the order of its `meta`."""


class _Funding(Named, rename="camel"):
    time: Milliseconds
    funding_rate: Number
    premium: Number = None


_read_context, _read_one, _read_all = json_reader(_Context), json_reader(_OneCoin), json_reader(_AllCoins)
_read_items, _read_funding = json_reader(list[Raw]), json_reader(_Funding)


def publish_one(data: Raw, books: Books) -> None:
    """`activeAssetCtx`. Raises any of BAD_INPUT."""
    if books.carries((message := _read_one(data)).coin):
        _send_ticker((message.coin, message.ctx), books)


def publish_all(data: Raw, books: Books, listings: Listings) -> None:
    """`allDexsAssetCtxs`, which one stream takes for the whole feed. Raises any of BAD_INPUT."""
    wanted = books.options.symbols and books.options.symbols | books.other_symbols
    for dex, contexts in _read_all(data).ctxs:
        # Markets are only appended, so a stale list is still a correct prefix.
        perps = hyperliquid_markets.perps_of(dex, listings)
        named = [(perp.symbol, context) for perp, context in zip(perps, contexts, strict=False)]
        if not perps and any(symbol.rpartition(":")[0] == dex for symbol in wanted or ()):
            books.out.note("skipped", "statistics before metadata")
        handle_each(_send_ticker, [pair for pair in named if not wanted or pair[0] in wanted], books)


def publish_funding(payload: bytes, books: Books, last_settled: dict[str, int]) -> None:
    """A page of `fundingHistory`. Pages come oldest first, and overlap. Raises any of BAD_INPUT."""

    def send(item: Raw, books: Books) -> None:
        row = _read_funding(item)
        ts_event = trades.require_plausible(row.time * MILLISECOND, books.out)
        if books.carries(row.coin) and ts_event > last_settled.get(row.coin, 0):
            fields = {"ts_event": ts_event, "funding_rate": parse_signed(row.funding_rate)}
            books.out.send_numbered(topics.FUNDING, row.coin, fields | {"premium": _premium(row.premium)})
            last_settled[row.coin] = ts_event

    handle_each(send, _read_items(payload), books)


def _send_ticker(named: tuple[str, Raw], books: Books) -> None:
    coin, context = named[0], _read_context(named[1])
    impact_bid, impact_ask = context.impact_pxs or (None, None)
    unsigned = {
        "mark_price": context.mark_px,
        "index_price": context.oracle_px,
        "open_interest": context.open_interest,
        "mid_price": context.mid_px,
        "impact_bid_price": impact_bid,
        "impact_ask_price": impact_ask,
        "previous_day_price": context.prev_day_px,
        "day_volume": context.day_base_vlm,
        "day_notional": context.day_ntl_vlm,
    }
    fields = {name: optional(parse_decimal, value) for name, value in unsigned.items()}
    fields |= {"funding_rate": optional(parse_signed, context.funding), "premium": _premium(context.premium)}
    books.out.send_numbered(topics.DERIVATIVE_TICKER, coin, fields)


def _premium(value: Number) -> Decimal | None:
    return None if value in (None, "NaN") else parse_signed(value)

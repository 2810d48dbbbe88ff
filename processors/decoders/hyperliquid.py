"""Hyperliquid's own public API: the top of each book, sent whole every time, and trades."""

from typing import Any, Literal

import msgspec
from msgspec import Raw, Struct

from depthline.records.record import Record

from ..books import Books, Update
from ..checkpoint.v2 import HyperliquidV2
from ..fields import BAD_INPUT, MILLISECOND, NULL, Count, Milliseconds, Number, Uint, json_reader
from ..options import Options
from . import hyperliquid_markets, sequencing, trades
from .base import CountingReader, Decoder, handle_each
from .hyperliquid_levels import Sides, to_levels
from .trades import Account, Trade, TradeIds

_HOUSEKEEPING = ("subscriptionResponse", "pong", "error")


class _Envelope(Struct):
    channel: str
    data: Raw = NULL


class _Named(Struct):
    coin: str


class _Book(_Named):
    time: Milliseconds
    levels: Sides
    fast: Any = None


class _Trade(Struct):
    time: Milliseconds
    tid: Uint
    side: Literal["B", "A"]
    px: Number
    sz: Number
    users: list[Account] | None = None


class _Quote(Struct):
    px: Number
    sz: Number
    n: Count | None = None


class _Quotes(Struct):
    time: Milliseconds
    bbo: tuple[_Quote | None, _Quote | None]


_read_envelope, _read_items, _read_named = json_reader(_Envelope), json_reader(list[Raw]), json_reader(_Named)
_read_book, _read_trade, _read_quotes = CountingReader(_Book), json_reader(_Trade), json_reader(_Quotes)


class Hyperliquid(Decoder):
    venue = "hyperliquid"

    def __init__(self) -> None:
        self._has_frames = False
        self._trade_ids: TradeIds = {}

    def depth_limit(self, options: Options) -> int:
        return 5 if options.fast else 20

    def opened(self, books: Books) -> None:
        self._has_frames = False

    def frame(self, payload: bytes, books: Books) -> None:
        is_greeting = not self._has_frames and not payload.lstrip().startswith(b"{")
        self._has_frames = True
        if is_greeting:
            return
        message = _read_envelope(payload)
        if message.channel == "l2Book":
            _replace_book(message.data, books)
        elif message.channel == "trades":
            handle_each(self._trade, _read_items(message.data), books)
        elif message.channel == "bbo":
            handle_each(_quotes, [message.data], books)
        elif message.channel not in _HOUSEKEEPING:
            books.out.note("skipped", "message")

    def reference(self, record: Record, books: Books) -> None:
        hyperliquid_markets.publish(record, books.out)

    def save(self) -> HyperliquidV2:
        return HyperliquidV2(self._has_frames, self._trade_ids)

    def restore(self, saved: Raw) -> None:
        state = msgspec.msgpack.decode(saved, type=HyperliquidV2)
        self._has_frames, self._trade_ids = state.has_frames, state.trade_ids

    def _trade(self, data: Raw, books: Books) -> None:
        if book := books.get(_read_named(data).coin):
            event = _read_trade(data)
            buyer, seller = msgspec.convert(event.users or (None, None), tuple[Account, Account])
            trade = Trade(
                event.time * MILLISECOND,
                event.tid,
                event.side == "B",
                event.px,
                event.sz,
                None,
                buyer,
                seller,
            )
            trades.send_trade_if_new(books.out, book.symbol, trade, self._trade_ids)


def _replace_book(data: Raw, books: Books) -> None:
    if not (book := books.get(_read_named(data).coin)):
        return
    try:
        message, _ = _read_book(data, books)
        levels = to_levels(message.levels)
    except BAD_INPUT as error:
        books.reject_update(book, error)
        return
    # The venue has no ids, so its clock orders the messages.
    ts_event = message.time * MILLISECOND
    books.out.latency = books.out.now - ts_event
    if ts_event >= book.last_seq or book.status != "live" or book.is_awaiting_check:
        book.ts_last_update = books.out.now
        sequencing.replace(books, book, Update(0, ts_event, levels, ts_event, None), may_overlap=True)


def _quotes(data: Raw, books: Books) -> None:
    if book := books.get(_read_named(data).coin):
        event = _read_quotes(data)
        bid, ask = (best and trades.quote(best.px, best.sz, best.n) for best in event.bbo)
        trades.send_quotes(books.out, book.symbol, event.time * MILLISECOND, None, bid, ask)

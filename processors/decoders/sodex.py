"""SoDEX's l4Book, which despite its name carries price levels: a snapshot, then numbered updates."""

from typing import Any, Literal

import msgspec
from msgspec import UNSET, Raw, Struct, UnsetType

from depthline.kafka import topics
from depthline.records.record import Record

from .._engine import InvalidInput, Levels
from ..books import Book, Books, Update
from ..checkpoint.v2 import SodexV2
from ..fields import (
    BAD_INPUT,
    MILLISECOND,
    NULL,
    Milliseconds,
    Number,
    Text,
    Uint,
    json_reader,
    parse_decimal,
)
from ..options import Options
from . import sequencing, trades
from .base import CountingReader, Decoder, handle_each, optional_side
from .trades import Account, Trade, TradeIds

_ADVICE = 'gaps follow every fresh snapshot. If the venue\'s update ids skip, set continuity = "unchecked"'


class _Envelope(Struct):
    channel: Any = None
    type: Any = None
    op: Any = UNSET
    data: Raw = NULL


class _Named(Struct, gc=False):
    s: str


class _Levels(_Named):
    u: Uint
    E: Milliseconds
    U: Uint | None = None
    b: list[tuple[Number, Number]] | UnsetType | None = UNSET
    a: list[tuple[Number, Number]] | UnsetType | None = UNSET


class _UsualLevels(_Levels, forbid_unknown_fields=True):
    pass


class _UsualFrame(Struct, gc=False):
    """A book message exactly as the vendor documents it, which is read in one pass."""

    channel: Literal["l4Book"]
    type: str
    data: _UsualLevels


class _Trade(Struct):
    T: Milliseconds
    t: Uint
    S: Literal["BUY", "SELL"]
    p: Number
    q: Number
    bi: Account = None
    si: Account = None


class _Ticker(Struct):
    E: Milliseconds
    u: Uint
    b: Number = None
    B: Number = None
    a: Number = None
    A: Number = None


class _Market(Struct, rename="camel"):
    name: Text
    base_coin: Text
    quote_coin: Text
    tick_size: Number
    step_size: Number
    status: Any = "TRADING"


_read_usual, _read_envelope, _read_named = (
    json_reader(_UsualFrame),
    json_reader(_Envelope),
    json_reader(_Named),
)
_read_levels, _read_items = CountingReader(_Levels), json_reader(list[Raw])
_read_trade, _read_ticker, _read_market = json_reader(_Trade), json_reader(_Ticker), json_reader(_Market)


class Sodex(Decoder):
    venue = "sodex"

    def __init__(self) -> None:
        self._trade_ids: TradeIds = {}

    def depth_limit(self, options: Options) -> int:
        return options.level

    def frame(self, payload: bytes, books: Books) -> None:
        try:
            usual = _read_usual(payload)
        except msgspec.ValidationError:
            self._other_frame(_read_envelope(payload), books)
            return
        data = usual.data
        if book := books.get(data.s):
            try:
                _apply(usual.type, data, Levels(data.b or [], data.a or []), book, books)
            except BAD_INPUT as error:
                books.reject_update(book, error)

    def reference(self, record: Record, books: Books) -> None:
        for market in map(_read_market, _read_items(_read_envelope(record.payload).data)):
            instrument = {
                "kind": "spot" if books.options.market == "spot" else "perp",
                "name": f"{market.base_coin}/{market.quote_coin}",
                "base": market.base_coin,
                "quote": market.quote_coin,
                "tick_size": parse_decimal(market.tick_size),
                "lot_size": parse_decimal(market.step_size),
                "is_active": str(market.status).upper() == "TRADING",
            }
            books.out.send(topics.INSTRUMENTS, market.name, instrument)

    def save(self) -> SodexV2:
        return SodexV2(self._trade_ids)

    def restore(self, saved: Raw) -> None:
        self._trade_ids = msgspec.msgpack.decode(saved, type=SodexV2).trade_ids

    def _other_frame(self, message: _Envelope, books: Books) -> None:
        if message.channel == "l4Book":
            if book := books.get(_read_named(message.data).s):
                try:
                    data, has_unknown_fields = _read_levels(message.data, books)
                    bids, asks = (optional_side(side, has_unknown_fields) for side in (data.b, data.a))
                    _apply(message.type, data, Levels(bids, asks), book, books)
                except BAD_INPUT as error:
                    books.reject_update(book, error)
        elif message.channel in ("trade", "bookTicker"):
            items = _read_items(message.data) if bytes(message.data).startswith(b"[") else [message.data]
            handle_each(self._trade if message.channel == "trade" else _quotes, items, books)
        elif message.op is UNSET:
            books.out.note("skipped", "message")

    def _trade(self, data: Raw, books: Books) -> None:
        if book := books.get(_read_named(data).s):
            event = _read_trade(data)
            trade = Trade(
                event.T * MILLISECOND, event.t, event.S == "BUY", event.p, event.q, None, event.bi, event.si
            )
            trades.send_trade_if_new(books.out, book.symbol, trade, self._trade_ids)


def _apply(kind: object, data: _Levels, levels: Levels, book: Book, books: Books) -> None:
    options, was_live = books.options, book.status == "live"
    ts_event = data.E * MILLISECOND
    update = Update(0, data.u, levels, ts_event, data.u)
    if kind == "update":
        books.out.latency = books.out.now - ts_event
        if options.continuity == "contiguous":
            if data.U is None:
                raise InvalidInput("an update has no first id, U")
            update.prev_seq = data.U - 1
        sequencing.apply(books, book, update, may_overlap=True)
        if book.status != "live" and was_live and book.snapshot_attempts >= 2:
            books.out.note("advice", _ADVICE, book.symbol)
    elif kind != "snapshot":
        raise InvalidInput(f"{kind!r:.60} is not a kind of book message")
    elif data.u >= book.last_seq or not was_live or book.is_awaiting_check:
        book.ts_last_update = books.out.now
        sequencing.restart(book, "")  # whatever was buffered came before it on this socket
        sequencing.replace(books, book, update, may_overlap=True)
    if options.beyond_level == "drop":
        books.engine.trim(book.symbol, options.level)


def _quotes(data: Raw, books: Books) -> None:
    if book := books.get(_read_named(data).s):
        ticker = _read_ticker(data)
        bid, ask = trades.quote(ticker.b, ticker.B), trades.quote(ticker.a, ticker.A)
        trades.send_quotes(books.out, book.symbol, ticker.E * MILLISECOND, ticker.u, bid, ask)

"""SoDEX's l4Book, which despite its name carries price levels: a snapshot, then numbered updates."""

from collections.abc import Container
from typing import Annotated, Any, Literal

import msgspec
from msgspec import UNSET, Meta, Raw, Struct, UnsetType

from depthline.kafka import topics
from depthline.records.record import Record

from .._engine import InvalidInput, Levels
from ..book import Book, Update
from ..books import Books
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
    optional,
    parse_decimal,
    parse_signed,
)
from ..options import Options
from . import instruments, sequencing, trades
from .base import CountingReader, Decoder, handle_each, optional_side
from .instruments import Instrument, Listings
from .trades import Account, Trade, TradeIds

_ADVICE = 'gaps follow every fresh snapshot. If the venue\'s update ids skip, set continuity = "unchecked"'


class _Envelope(Struct):
    channel: Any = None
    type: Any = None
    op: Any = UNSET
    data: Raw = NULL
    result: Raw = NULL
    code: Any = 0


class _Subscription(Struct):
    channel: Any = None
    symbol: str = ""
    level: Annotated[int, Meta(gt=0, lt=2**31)] | None = None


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
    t: Uint | Text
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


class _MarkPrice(_Named):
    E: Milliseconds
    p: Number
    i: Number = None
    r: Number = None
    T: Milliseconds | None = None
    oi: Number = None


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
_read_subscription, _read_mark_price = json_reader(_Subscription), json_reader(_MarkPrice)


class Sodex(Decoder):
    venue = "sodex"

    def __init__(self) -> None:
        self._trade_ids: TradeIds = {}
        self._listings: Listings = {}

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
        if (reply := _read_envelope(record.payload)).code:
            raise InvalidInput(f"the list of markets has the error code {reply.code!r:.60}")
        kind = "spot" if books.options.market == "spot" else "perp"
        listed = (_instrument(_read_market(market), kind) for market in _read_items(reply.data))
        instruments.publish(books.out, kind, listed, self._listings)

    def retain(self, symbols: Container[str]) -> None:
        self._trade_ids = trades.retain(self._trade_ids, symbols)

    def save(self) -> SodexV2:
        return SodexV2(self._trade_ids, self._listings)

    def restore(self, saved: Raw) -> None:
        state = msgspec.msgpack.decode(saved, type=SodexV2)
        self._trade_ids, self._listings = state.trade_ids, state.listings

    def _other_frame(self, message: _Envelope, books: Books) -> None:
        if message.channel == "l4Book":
            if book := books.get(_read_named(message.data).s):
                try:
                    data, has_unknown_fields = _read_levels(message.data, books)
                    bids, asks = (optional_side(side, has_unknown_fields) for side in (data.b, data.a))
                    _apply(message.type, data, Levels(bids, asks), book, books)
                except BAD_INPUT as error:
                    books.reject_update(book, error)
        elif message.channel in ("trade", "bookTicker", "markPrice"):
            items = _read_items(message.data) if bytes(message.data).startswith(b"[") else [message.data]
            if message.channel == "trade":
                # A batch may come newest first. Ids rise, so they order the trades of one millisecond.
                batch = sorted(handle_each(_trade, items, books), key=lambda t: (t.ts_event, t.number or 0))
                trades.send_new_trades(books.out, batch, self._trade_ids)
            else:
                handle_each(_quotes if message.channel == "bookTicker" else _statistics, items, books)
        elif message.op == "subscribe" and bytes(message.result).startswith(b"{"):
            _acknowledge(_read_subscription(message.result), books)
        elif message.op is UNSET:
            books.out.note("skipped", "message")


def _acknowledge(granted: _Subscription, books: Books) -> None:
    """The venue may grant another depth than was asked for."""
    if granted.channel == "l4Book" and granted.level and (book := books.get(granted.symbol, is_update=False)):
        if granted.level not in (books.engine.depth_limit(book.symbol), books.options.level):
            warning = f"{book.symbol} has {granted.level} levels a side, not {books.options.level} as asked"
            books.out.note("advice", warning, book.symbol)
        books.engine.set_depth_limit(book.symbol, granted.level)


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
        sequencing.apply(books, book, update, ts_event, may_overlap=True)
        if book.status != "live" and was_live and book.snapshot_attempts >= 2:
            books.out.note("advice", _ADVICE, book.symbol)
    elif kind == "snapshot":
        sequencing.replace_from_stream(books, book, update, may_overlap=True)
    else:
        raise InvalidInput(f"{kind!r:.60} is not a kind of book message")
    if options.beyond_level == "drop":
        books.engine.trim(book.symbol, books.engine.depth_limit(book.symbol) or options.level)


def _trade(data: Raw, books: Books) -> Trade | None:
    if not (book := books.get(_read_named(data).s, is_update=False)):
        return None
    event = _read_trade(data)
    ts_event, is_buy = event.T * MILLISECOND, event.S == "BUY"
    return Trade(book.symbol, ts_event, event.t, is_buy, event.p, event.q, None, event.bi, event.si)


def _instrument(market: _Market, kind: str) -> Instrument:
    base, quote = market.base_coin, market.quote_coin
    tick_size, lot_size = parse_decimal(market.tick_size), parse_decimal(market.step_size)
    is_active = str(market.status).upper() == "TRADING"
    return Instrument(market.name, kind, f"{base}/{quote}", base, quote, tick_size, lot_size, is_active)


def _quotes(data: Raw, books: Books) -> None:
    if book := books.get(_read_named(data).s, is_update=False):
        ticker = _read_ticker(data)
        bid, ask = trades.quote(ticker.b, ticker.B), trades.quote(ticker.a, ticker.A)
        trades.send_quotes(books.out, book.symbol, ticker.E * MILLISECOND, ticker.u, bid, ask)


def _statistics(data: Raw, books: Books) -> None:
    if books.carries((update := _read_mark_price(data)).s):
        fields = {
            "ts_event": update.E * MILLISECOND,
            "mark_price": optional(parse_decimal, update.p),
            "index_price": optional(parse_decimal, update.i),
            "funding_rate": optional(parse_signed, update.r),
            "ts_funding": update.T * MILLISECOND if update.T else None,
            "open_interest": optional(parse_decimal, update.oi),
        }
        books.out.send_numbered(topics.DERIVATIVE_TICKER, update.s, fields)

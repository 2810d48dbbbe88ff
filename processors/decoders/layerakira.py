"""LayerAkira's public streams: `snap`, which despite its name carries changes, over snapshots from REST."""

from collections.abc import Container
from functools import partial
from typing import Any

import msgspec
from msgspec import UNSET, Raw, Struct, UnsetType

from depthline.records.record import Record
from depthline.records.references import TradeReport

from .. import checks
from .._engine import InvalidInput, Levels
from ..book import Update
from ..books import Books
from ..checkpoint.v2 import LayerAkiraV2
from ..fields import BAD_INPUT, MILLISECOND, Count, Milliseconds, Number, Uint, json_reader
from . import layerakira_fills, sequencing, trades
from .base import CountingReader, Decoder, handle_each, optional_side
from .layerakira_fills import Pair, read_envelope
from .repeats import Identities

_STALLED = "stalled: the last socket stopped carrying this book, and the new one has yet to"

_Row = tuple[Number, Number, Count]
_Side = list[Any] | UnsetType | None
"""A list of levels or, as in the vendor's docs, a single level with no enclosing list."""


class _Named(Struct):
    pair: Pair
    ecosystem: bool


class _Timed(Struct, kw_only=True):
    time: Milliseconds | None = None

    @property
    def ts_event(self) -> int | None:
        return None if self.time is None else self.time * MILLISECOND


class _Snap(_Timed):
    bids: _Side = UNSET
    asks: _Side = UNSET
    msg_id: Any = None
    msg_ids_start: Uint | UnsetType = UNSET
    msg_ids_end: Uint | UnsetType = UNSET
    pair: Any = None


class _Depth(Struct):
    msg_id: Uint
    bids: list[Any] | None
    asks: list[Any] | None


class _Snapshot(_Timed):
    levels: _Depth


class _Trade(Struct):
    time: Milliseconds
    is_sell_side: bool
    price: Number
    base_qty: Number
    quote_qty: Number = None


class _Quotes(_Timed):
    bid: list[Any] | None
    ask: list[Any] | None


_read_named, _read_snap, _read_snapshot = json_reader(_Named), CountingReader(_Snap), json_reader(_Snapshot)
_read_trade, _read_quotes = json_reader(_Trade), json_reader(_Quotes)
_convert = partial(msgspec.convert, strict=False)


class LayerAkira(Decoder):
    venue = "layerakira"

    def __init__(self) -> None:
        self._stalled: set[str] = set()
        """The books that a connection stopped updating, until an update arrives."""

    def frame(self, payload: bytes, books: Books) -> None:
        message = read_envelope(payload)
        if message.stream == "snap" and message.id is UNSET:
            if book := books.get(_symbol(payload)):
                if book.symbol in self._stalled:
                    self._end_stall(book.symbol, books)
                try:
                    update = _update(message.result, books)
                    sequencing.apply(books, book, update, update.ts_event, may_overlap=True)
                except BAD_INPUT as error:
                    books.reject_update(book, error)
        elif message.is_reply:
            return
        elif message.is_fill:
            handle_each(layerakira_fills.publish, [payload], books)
        elif message.stream in ("trade", "bbo"):
            handle_each(_trade if message.stream == "trade" else _quotes, [payload], books)
        else:
            books.out.note("skipped", "message")

    def snapshot(self, record: Record, books: Books) -> None:
        result = read_envelope(record.payload).result
        if book := books.get(record.symbol, is_update=False):
            if book.symbol in self._stalled and not books.trade_status.is_refused(book.symbol):
                # The snapshot may make the book live for a while, and a live book implies its trades.
                books.report_trades(TradeReport("refused", _STALLED, [book.symbol]))
            reply = _read_snapshot(result)
            levels, seq = (
                Levels(_rows(reply.levels.bids or []), _rows(reply.levels.asks or [])),
                reply.levels.msg_id,
            )
            snapshot = Update(0, seq, levels, reply.ts_event, seq)
            if checks.is_source_alive(
                books, reply.ts_event, record.ts_sent, is_unchanged=book.has_reached(seq)
            ):
                sequencing.replace_from_reply(books, book, snapshot, record.ts_sent, may_overlap=True)

    def closing(self, books: Books) -> None:
        self._stalled |= {symbol for symbol, book in books.by_symbol.items() if book.is_stalled}

    def retain(self, symbols: Container[str]) -> None:
        self._stalled = {symbol for symbol in self._stalled if symbol in symbols}

    def save(self) -> LayerAkiraV2:
        return LayerAkiraV2(sorted(self._stalled))

    def restore(self, saved: Raw) -> None:
        state: LayerAkiraV2 | None = msgspec.msgpack.decode(saved, type=LayerAkiraV2 | None)
        self._stalled = set(state.stalled if state else ())

    def _end_stall(self, symbol: str, books: Books) -> None:
        self._stalled.remove(symbol)
        if books.trade_status.answers.get(symbol) == ("refused", _STALLED):
            books.report_trades(TradeReport("live", symbols=[symbol]))


def _symbol(payload: bytes) -> str:
    named = _read_named(payload)
    return named.pair.symbol if named.ecosystem else f"{named.pair.symbol}:router"


def _update(result: Raw, books: Books) -> Update:
    snap, has_unknown_fields = _read_snap(result, books)
    last = _convert(snap.msg_id, Uint) if snap.msg_ids_end is UNSET else snap.msg_ids_end
    first = last if snap.msg_ids_start is UNSET else snap.msg_ids_start
    books.out.latency = snap.ts_event and books.out.now - snap.ts_event
    bids, asks = (_rows(optional_side(side, has_unknown_fields)) for side in (snap.bids, snap.asks))
    return Update(first - 1, last, Levels(bids, asks), snap.ts_event, last)


def _rows(side: list[Any]) -> list[_Row]:
    is_lone = side and not isinstance(side[0], list)
    return msgspec.convert([side] if is_lone else side, list[_Row], strict=False)


def _trade(payload: bytes, books: Books) -> None:
    if book := books.get(_symbol(payload), is_update=False):
        event = _read_trade(read_envelope(payload).result)
        ts_event, is_buy = event.time * MILLISECOND, not event.is_sell_side
        trade = trades.Trade(
            book.symbol, ts_event, None, is_buy, event.price, event.base_qty, event.quote_qty
        )
        trades.send(books.out, trades.to_event(trade, books.out, Identities()))


def _quotes(payload: bytes, books: Books) -> None:
    if book := books.get(_symbol(payload), is_update=False):
        event = _read_quotes(read_envelope(payload).result)
        bid, ask = (_quote(best) if best else None for best in (event.bid, event.ask))
        trades.send_quotes(books.out, book.symbol, event.ts_event, None, bid, ask)


def _quote(best: list[Any]) -> object:
    """A price, a size, and perhaps a count of orders."""
    if len(best) not in (2, 3):
        raise InvalidInput(f"{best!r:.60} is not a quote")
    return trades.quote(best[0], best[1], _convert(best[2] if best[2:] else None, Count | None))

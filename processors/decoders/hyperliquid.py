"""Hyperliquid's own public API: the top of each book, sent whole every time, and trades."""

from collections.abc import Callable, Container
from contextlib import suppress
from functools import partial
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Raw, Struct

from depthline.records import references
from depthline.records.record import Record
from depthline.records.references import TradeReport
from depthline.records.times import SECOND

from .. import checks
from ..book import Book, Update
from ..books import Books
from ..checkpoint.v2 import HyperliquidV2
from ..fields import BAD_INPUT, MILLISECOND, NULL, Count, Milliseconds, Number, Uint, json_reader
from ..options import Options
from ..watchdog import CLOCK_JUMP
from . import hyperliquid_markets, hyperliquid_statistics, sequencing, trades
from .base import CountingReader, Decoder, Named, handle_each, read_named
from .hyperliquid_levels import Sides, to_levels
from .trades import Account, Trade

_HOUSEKEEPING = ("pong", "activeSpotAssetCtx")

_CLOCK_SETTLE_TIME = 2 * SECOND
"""If older timestamps keep increasing for this long, the venue's clock has stepped back."""


class _Envelope(Struct):
    channel: str
    data: Raw = NULL


class _Book(Named):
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
    bbo: Annotated[list[_Quote | None], Meta(min_length=1, max_length=2)]


class _Subscription(Struct):
    type: Any = None
    coin: str = ""


class _Acknowledgement(Struct):
    method: Any
    subscription: _Subscription


_read_subscription, _read_acknowledgement = json_reader(_Subscription), json_reader(_Acknowledgement)
_read_text = json_reader(str)
_read_envelope, _read_items = json_reader(_Envelope), json_reader(list[Raw])
_read_book, _read_trade, _read_quotes = CountingReader(_Book), json_reader(_Trade), json_reader(_Quotes)


class Hyperliquid(Decoder):
    venue = "hyperliquid"
    sends_whole_books = True

    def __init__(self) -> None:
        self._state = HyperliquidV2(has_frames=False, trade_ids={})

    def depth_limit(self, options: Options) -> int:
        return 5 if options.fast else 20

    def opened(self, books: Books) -> None:
        self._state.has_frames = False

    def frame(self, payload: bytes, books: Books) -> None:
        state = self._state
        is_greeting = not state.has_frames and not payload.lstrip().startswith(b"{")
        state.has_frames = True
        if is_greeting:
            return
        message = _read_envelope(payload)
        if message.channel == "l2Book":
            _replace_book(message.data, books)
        elif message.channel == "trades":
            batch = handle_each(_trade, _read_items(message.data), books)
            trades.send_new_trades(books.out, batch, state.trade_ids)
            for symbol in dict.fromkeys(trade.symbol for trade in batch):
                _report_live_trades(symbol, books)
        elif message.channel == "allDexsAssetCtxs":
            publish = partial(hyperliquid_statistics.publish_all, listings=state.listings)
            handle_each(publish, [message.data], books)
        elif handle := _HANDLERS.get(message.channel):
            handle_each(handle, [message.data], books)
        elif message.channel not in _HOUSEKEEPING:
            books.out.note("skipped", "message")

    def reference(self, record: Record, books: Books) -> None:
        hyperliquid_markets.publish(record, books.out, self._state)

    def snapshot(self, record: Record, books: Books) -> None:
        if record.symbol == references.FUNDING:
            hyperliquid_statistics.publish_funding(record.payload, books, self._state.last_settled)
        else:
            super().snapshot(record, books)

    def retain(self, symbols: Container[str]) -> None:
        self._state.trade_ids = trades.retain(self._state.trade_ids, symbols)
        self._state.last_settled = trades.retain(self._state.last_settled, symbols)

    def save(self) -> HyperliquidV2:
        return self._state

    def restore(self, saved: Raw) -> None:
        self._state = msgspec.msgpack.decode(saved, type=HyperliquidV2)


def _trade(data: Raw, books: Books) -> Trade | None:
    if not (book := books.get(read_named(data).coin, is_update=False)):
        return None
    event = _read_trade(data)
    buyer, seller = msgspec.convert(event.users or (None, None), tuple[Account, Account])
    ts_event, is_buy = event.time * MILLISECOND, event.side == "B"
    return Trade(book.symbol, ts_event, event.tid, is_buy, event.px, event.sz, None, buyer, seller)


def _replace_book(data: Raw, books: Books) -> None:
    if not (book := books.get(read_named(data).coin)):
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
    is_live = book.status == "live"
    update, watchdog = Update(0, ts_event, levels, ts_event, None), books.watchdog
    if watchdog.ts_frozen and ts_event == watchdog.position:
        books.out.note("skipped", "old snapshot", book.symbol)
    elif _is_newer(update, book, books):
        book.ts_last_update = books.out.now
        books.advance(ts_event, ts_event)
        if book.check:
            checks.compare_latest(books, book, levels.digest, is_comparable=False)
        sequencing.replace(books, book, update, may_overlap=True)
    elif checks.is_source_alive(books, min(ts_event, watchdog.position), 0, is_unchanged=is_live):
        sequencing.drop(books, book, update)


def _is_newer(update: Update, book: Book, books: Books) -> bool:
    if update.seq == book.last_seq:  # two blocks can share a millisecond
        return book.status == "live" and update.levels.digest != books.engine.digest(book.symbol)
    if update.seq > book.last_seq:
        return True
    now, drops = books.out.now, book.recent_drops
    if update.seq <= now + CLOCK_JUMP < book.last_seq:  # the previous message had the wrong time
        return True
    if not drops or book.last_seq - update.seq < CLOCK_JUMP:  # the clock soon recovers from a small step
        return False
    return update.seq > drops.last_seq and now - drops.ts_first >= _CLOCK_SETTLE_TIME


def _quotes(data: Raw, books: Books) -> None:
    if book := books.get(read_named(data).coin, is_update=False):
        event = _read_quotes(data)
        bid, ask = (best and trades.quote(best.px, best.sz, best.n) for best in [*event.bbo, None][:2])
        trades.send_quotes(books.out, book.symbol, event.time * MILLISECOND, None, bid, ask)


def _acknowledge(data: Raw, books: Books) -> None:
    with suppress(msgspec.DecodeError):  # any other shape is not about trades
        granted = _read_acknowledgement(data)
        if granted.method == "subscribe" and granted.subscription.type == "trades":
            _report_live_trades(granted.subscription.coin, books)


def _report_refusal(data: Raw, books: Books) -> None:
    """Reports a refused trades subscription. The error's text ends with the subscription, as JSON."""
    with suppress(msgspec.DecodeError):
        cause, brace, rest = _read_text(data).partition("{")
        refused = _read_subscription(brace + rest)
        if refused.type == "trades" and "already" not in cause.lower():
            books.report_trades(TradeReport("refused", f"refused: {cause.strip()}", [refused.coin]))


def _report_live_trades(symbol: str, books: Books) -> None:
    """A live book implies live trades, but a leg's book is not published, so a leg reports them."""
    if books.out.source.leg or books.trade_status.is_refused(symbol):
        books.report_trades(TradeReport("live", symbols=[symbol]))


_HANDLERS: dict[str, Callable[[Raw, Books], None]] = {
    "activeAssetCtx": hyperliquid_statistics.publish_one,
    "bbo": _quotes,
    "error": _report_refusal,
    "subscriptionResponse": _acknowledge,
}
"""Handlers of the channels that no book depends on."""

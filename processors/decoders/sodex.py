"""SoDEX's l4Book, which despite its name carries price levels: a snapshot, then numbered updates."""

from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct, field

from depthline.kafka import topics
from depthline.records import numbers
from depthline.records.record import Record

from ..books import sequencing, tape
from ..books.book import Book, Update
from ..books.collection import Books
from ..books.options import Options
from ..books.rows import ASKS, BIDS, LAST_MILLISECOND, UNCOUNTED, nanoseconds, stamp, text, whole
from .base import Decoder, count_unknown_fields, listed, optional_sides, read_json

Id = Annotated[int, Meta(ge=0, le=2**63 - 1)]

_IS_BUY = {"BUY": True, "SELL": False}
_ADVICE = 'gaps follow every fresh snapshot. If the venue\'s update ids skip, set continuity = "unchecked"'


class _Levels(Struct, forbid_unknown_fields=True, gc=False):
    s: str
    u: Id
    E: Annotated[int, Meta(ge=0, lt=LAST_MILLISECOND)]
    U: Id | None = None
    b: list[tuple[str, str]] | None = None
    a: list[tuple[str, str]] | None = None


class _UsualFrame(Struct, gc=False):
    """A book message exactly as the vendor documents it, which msgspec reads and checks in one pass."""

    channel: Literal["l4Book"]
    type: str
    data: _Levels


_read_usual = msgspec.json.Decoder(_UsualFrame).decode


class Sodex(Decoder):
    venue = "sodex"

    trades: tape.RecentTrades = field(default_factory=tape.RecentTrades)

    def depth_limit(self, options: Options) -> int:
        return options.level

    def frame(self, payload: bytes, books: Books) -> None:
        try:
            usual = _read_usual(payload)
        except msgspec.DecodeError:
            self._other_frame(read_json(payload), books)
            return
        if book := books.get(usual.data.s):
            try:
                _apply(usual.type, usual.data, book, books)
            except Exception as error:
                books.refuse(book, error)

    def reference(self, record: Record, books: Books) -> None:
        for market in read_json(record.payload)["data"]:
            base, quote = text(market["baseCoin"]), text(market["quoteCoin"])
            instrument = {
                "kind": "spot" if books.options.market == "spot" else "perp",
                "name": f"{base}/{quote}",
                "base": base,
                "quote": quote,
                "tick_size": numbers.to_decimal(numbers.parse(market["tickSize"])),
                "lot_size": numbers.to_decimal(numbers.parse(market["stepSize"])),
                "is_active": str(market.get("status", "TRADING")).upper() == "TRADING",
            }
            books.out.send(topics.INSTRUMENTS, text(market["name"]), instrument)

    def _other_frame(self, message: dict[str, Any], books: Books) -> None:
        channel = message.get("channel")
        if channel == "l4Book":
            if book := books.get(message["data"]["s"]):
                try:
                    _apply(message["type"], _unusual(message["data"], books), book, books)
                except Exception as error:
                    books.refuse(book, error)
        elif channel in ("trade", "bookTicker"):
            data = message["data"]
            for event in data if type(data) is list else [data]:
                try:
                    (self._trade if channel == "trade" else self._quotes)(event, books)
                except Exception as error:  # no book depends on it
                    books.out.dead_letter(error)
        elif "op" not in message:
            books.out.note("skipped", "message")

    def _trade(self, event: dict[str, Any], books: Books) -> None:
        if book := books.get(event["s"]):
            ts_event, is_buy = nanoseconds(event["T"]), _IS_BUY[event["S"]]
            accounts = event.get("bi"), event.get("si")
            trade = tape.Trade(ts_event, whole(event["t"]), is_buy, event["p"], event["q"], None, *accounts)
            self.trades.send_if_new(books.out, book, trade)

    def _quotes(self, event: dict[str, Any], books: Books) -> None:
        if book := books.get(event["s"]):
            bid, ask = tape.quote(event.get("b"), event.get("B")), tape.quote(event.get("a"), event.get("A"))
            tape.send_quotes(books.out, book, stamp(nanoseconds(event["E"]), whole(event["u"])), bid, ask)


def _unusual(data: dict[str, Any], books: Books) -> _Levels:
    """Takes unknown fields, bare numbers and quoted ids too, and says what is wrong with anything else."""
    sides = optional_sides(data, "b", "a", count_unknown_fields(data, set(_Levels.__struct_fields__), books))
    bids, asks = ([(price, size) for price, size in map(listed, side)] for side in sides)
    first = None if data.get("U") is None else whole(data["U"])
    return _Levels(data["s"], whole(data["u"]), whole(data["E"], LAST_MILLISECOND), first, bids, asks)


def _apply(kind: str, data: _Levels, book: Book, books: Books) -> None:
    levels = {}
    for price, size in data.b or ():
        levels[BIDS[price]] = UNCOUNTED[size]
    for price, size in data.a or ():
        levels[ASKS[price]] = UNCOUNTED[size]
    last, ts_event, options = data.u, data.E * 1_000_000, books.options
    update = Update(0, last, levels, stamp(ts_event, last))
    was_live = book.status == "live"
    if kind == "update":
        books.out.latency = books.out.now - ts_event
        if options.continuity == "contiguous":
            if data.U is None:
                raise KeyError("U")
            update.after = data.U - 1
        sequencing.apply(books, book, update, may_overlap=True)
        if book.status != "live" and was_live and book.asks >= 2:
            books.out.note("advice", _ADVICE, book.symbol)
    elif kind != "snapshot":
        raise ValueError(f"{kind!r:.60} is not a kind of book message")
    elif last >= book.position or not was_live or book.ts_checked > book.ts_heard:
        book.ts_heard = books.out.now
        sequencing.restart(book, "")  # whatever was waiting came before it on this socket
        sequencing.replace(books, book, update, may_overlap=True)
    if options.beyond_level == "drop" and book.ladder.changes:
        book.ladder.trim(options.level)

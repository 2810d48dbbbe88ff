"""Hyperliquid's own public API: the top of each book, sent whole every time, and trades."""

from typing import Any

from msgspec import field

from depthline.records.record import Record

from ..books import sequencing, tape
from ..books.book import Update
from ..books.collection import Books
from ..books.options import Options
from ..books.rows import ASKS, BIDS, COUNTS, SIZES, nanoseconds, stamp, whole
from . import hyperliquid_markets
from .base import Decoder, count_unknown_fields, listed, read_json

_HOUSEKEEPING = {"subscriptionResponse", "pong", "error"}
_BOOK_FIELDS = {"coin", "time", "levels", "fast"}
_IS_BUY = {"B": True, "A": False}


class Hyperliquid(Decoder):
    venue = "hyperliquid"

    has_frames: bool = False
    trades: tape.RecentTrades = field(default_factory=tape.RecentTrades)

    def depth_limit(self, options: Options) -> int:
        return 5 if options.fast else 20

    def opened(self, books: Books) -> None:
        self.has_frames = False

    def frame(self, payload: bytes, books: Books) -> None:
        is_greeting = not self.has_frames and not payload.lstrip().startswith(b"{")
        self.has_frames = True
        if is_greeting:
            return
        message = read_json(payload)
        channel = message["channel"]
        if channel == "l2Book":
            self._book(message["data"], books)
        elif channel in ("trades", "bbo"):
            for event in listed(message["data"]) if channel == "trades" else [message["data"]]:
                try:
                    (self._trade if channel == "trades" else self._quotes)(event, books)
                except Exception as error:  # no book depends on it
                    books.out.dead_letter(error)
        elif channel not in _HOUSEKEEPING:
            books.out.note("skipped", "message")

    def reference(self, record: Record, books: Books) -> None:
        hyperliquid_markets.publish(record, books.out)

    def _book(self, data: dict[str, Any], books: Books) -> None:
        if not (book := books.get(data["coin"])):
            return
        try:
            ts_event = nanoseconds(data["time"])
            books.out.latency = books.out.now - ts_event
            bids, asks = data["levels"]
            levels = {
                places[level["px"]]: SIZES[level["sz"]] + COUNTS[level["n"]]
                for places, side in ((BIDS, bids), (ASKS, asks))
                for level in listed(side)
            }
        except Exception as error:
            books.refuse(book, error)
            return
        count_unknown_fields(data, _BOOK_FIELDS, books)
        if ts_event >= book.position or book.status != "live" or book.ts_checked > book.ts_heard:
            book.ts_heard = books.out.now
            sequencing.replace(
                books, book, Update(0, ts_event, levels, stamp(ts_event, None)), may_overlap=True
            )

    def _trade(self, event: dict[str, Any], books: Books) -> None:
        if book := books.get(event["coin"]):
            buyer, seller = event.get("users") or (None, None)
            ts_event, is_buy = nanoseconds(event["time"]), _IS_BUY[event["side"]]
            trade = tape.Trade(
                ts_event, whole(event["tid"]), is_buy, event["px"], event["sz"], None, buyer, seller
            )
            self.trades.send_if_new(books.out, book, trade)

    def _quotes(self, event: dict[str, Any], books: Books) -> None:
        if book := books.get(event["coin"]):
            bid, ask = (
                tape.quote(best["px"], best["sz"], best.get("n")) if best else tape.quote(None, None)
                for best in event["bbo"]
            )
            tape.send_quotes(books.out, book, stamp(nanoseconds(event["time"]), None), bid, ask)

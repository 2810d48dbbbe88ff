"""LayerAkira's public streams: `snap`, which despite its name carries changes, over snapshots from REST."""

from typing import Any

from depthline.records.record import Record

from ..books import sequencing, tape
from ..books.book import Book, Update
from ..books.collection import Books
from ..books.rows import ASKS, BIDS, COUNTS, SIZES, Levels, nanoseconds, stamp, text, whole
from . import layerakira_fills
from .base import Decoder, count_unknown_fields, listed, optional_sides, read_json

_SNAP_FIELDS = {"bids", "asks", "msg_id", "msg_ids_start", "msg_ids_end", "time", "pair"}


class LayerAkira(Decoder):
    venue = "layerakira"

    def frame(self, payload: bytes, books: Books) -> None:
        message = read_json(payload)
        stream = message.get("stream")
        if stream == "snap" and "id" not in message:
            if book := books.get(_symbol(message)):
                try:
                    sequencing.apply(books, book, _update(message["result"], books), may_overlap=True)
                except Exception as error:
                    books.refuse(book, error)
        elif "id" in message or "error" in message:
            return
        elif stream in ("trade", "bbo") or layerakira_fills.is_fill(message):
            try:
                if layerakira_fills.is_fill(message):
                    layerakira_fills.publish(message, payload, books.out)
                elif book := books.get(_symbol(message)):
                    (_trade if stream == "trade" else _quotes)(message["result"], book, books)
            except Exception as error:  # no book depends on it
                books.out.dead_letter(error)
        else:
            books.out.note("skipped", "message")

    def snapshot(self, record: Record, books: Books) -> None:
        result = read_json(record.payload)["result"]
        if book := books.get(record.symbol):
            last = whole(result["levels"]["msg_id"])
            snapshot = Update(0, last, _levels(result["levels"], True), stamp(_time(result), last))
            sequencing.replace_from_reply(books, book, snapshot, record.ts_sent, may_overlap=True)


def _symbol(message: dict[str, Any]) -> str:
    pair, is_ecosystem = message["pair"], message["ecosystem"]
    if type(is_ecosystem) is not bool:
        raise TypeError(f"ecosystem is {is_ecosystem!r:.60}, not true or false")
    return f"{text(pair['base'])}/{text(pair['quote'])}{'' if is_ecosystem else ':router'}"


def _update(result: dict[str, Any], books: Books) -> Update:
    last = whole(result["msg_ids_end"] if "msg_ids_end" in result else result["msg_id"])
    first = whole(result.get("msg_ids_start", last))
    ts_event = _time(result)
    books.out.latency = ts_event and books.out.now - ts_event
    levels = _levels(result, count_unknown_fields(result, _SNAP_FIELDS, books))
    return Update(first - 1, last, levels, stamp(ts_event, last))


def _levels(sides: dict[str, Any], is_odd: bool) -> Levels:
    levels = {}
    for places, side in zip((BIDS, ASKS), optional_sides(sides, "bids", "asks", is_odd), strict=True):
        # The vendor's page shows a lone level without a list around it.
        for level in [side] if side and type(side[0]) is not list else side:
            price, size, orders = listed(level)
            levels[places[price]] = SIZES[size] + COUNTS[orders]
    return levels


def _time(result: dict[str, Any]) -> int | None:
    return None if result.get("time") is None else nanoseconds(result["time"])


def _trade(result: dict[str, Any], book: Book, books: Books) -> None:
    is_buy = {True: False, False: True}[result["is_sell_side"]]
    sizes = result["base_qty"], result.get("quote_qty")
    tape.send_trade(
        books.out, book, tape.Trade(nanoseconds(result["time"]), None, is_buy, result["price"], *sizes)
    )


def _quotes(result: dict[str, Any], book: Book, books: Books) -> None:
    bid, ask = (tape.quote(*listed(result[side] or [None, None])) for side in ("bid", "ask"))
    tape.send_quotes(books.out, book, stamp(_time(result), None), bid, ask)

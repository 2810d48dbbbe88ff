"""Hydromancer's allFills. Our producer gives it a socket of its own, but it may share the books'."""

import re
from typing import Any

from msgspec import Raw, Struct

from depthline.records.references import Collection, TradeReport

from .._engine import InvalidInput
from ..books import Books
from ..checkpoint.v2 import NodeFillsV2
from ..fields import BAD_INPUT, Uint, json_reader
from . import hyperliquid_fills

FILLS_CHANNEL = "allFills"

_CURSOR = re.compile(r"([0-9]{1,18}):")


class _Frame(Struct, rename="camel"):
    seq: Uint | None = None
    cursor: Any = None
    fills: list[Raw] | None = None
    data: list[Raw] | None = None
    """Set in a replay: whole frames, or only their fills."""
    has_gap: Any = False


_read_frame = json_reader(_Frame)


class FillsStream:
    def __init__(self) -> None:
        self.seq = 0
        self.ts_last = 0
        """When the frame numbered `seq` arrived."""
        self.state = NodeFillsV2()

    def read(self, payload: bytes, books: Books) -> None:
        """Handles a frame. A bad one causes a dead letter and a gap in the trades, and affects no book."""
        try:
            frame = _read_frame(payload)
            if frame.has_gap:
                books.trade_status.interrupt(books.out, "gap: the venue could not replay all that was missed")
            if frame.seq is not None:
                self._count_frame(frame.seq, books)
            self._publish(frame, books)
        except BAD_INPUT as error:
            books.trade_status.interrupt(books.out, books.out.reject(error))

    def _count_frame(self, seq: int, books: Books) -> None:
        status, out = books.trade_status, books.out
        if status.ts_subscribed > self.ts_last:  # each subscription counts from 1
            self.seq, self.ts_last = 0, status.ts_subscribed
        if seq > self.seq + 1:
            status.retract(out, f"gap: frames {self.seq + 1} to {seq - 1} of fills are missing", self.ts_last)
        if seq > self.seq:
            self.seq, self.ts_last = seq, out.now

    def _publish(self, frame: _Frame, books: Books) -> None:
        if frame.fills is not None:
            cursor = _CURSOR.match(str(frame.cursor))
            hyperliquid_fills.publish(frame.fills, int(cursor[1]) if cursor else None, books, self.state)
        elif frame.data is None:
            raise InvalidInput(f"a frame of {FILLS_CHANNEL} has no fills")
        elif all(bytes(item).startswith(b"{") for item in frame.data):
            for item in frame.data:
                self._publish(_read_frame(item), books)
        else:
            hyperliquid_fills.publish(frame.data, None, books, self.state)


def acknowledge_fills(subscribed: list[Any], failed: list[Any], books: Books) -> None:
    """The vendor does not document the entries, so one that names none of our coins is about all of them."""
    answers: list[tuple[Collection, str, list[Any]]] = [
        ("live", "", subscribed),
        ("refused", "refused: the venue did not accept the subscription", failed),
    ]
    for status, reason, entries in answers:
        for text in (text for text in map(str, entries) if FILLS_CHANNEL in text):
            words = re.findall(r"[^\s\"',;=()\[\]{}]+", text.replace(f"{FILLS_CHANNEL}:", " "))
            coins = [word for word in words if word in books.by_symbol]
            books.report_trades(TradeReport(status, reason, coins or None))

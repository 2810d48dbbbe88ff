"""One stored book, played back change by change. Numbers stay as the exact text that ClickHouse gives."""

from bisect import bisect_left, insort
from collections.abc import Iterator
from decimal import Decimal
from itertools import groupby
from typing import NamedTuple

from ..lookups import StoredBook
from .paging import in_page, pages

Level = tuple[str, str, str]
"""A side, a price and a size."""

_BASE_SNAPSHOT = """
SELECT toUnixTimestamp64Nano(ts_first)
FROM _live_span_of_book_diffs(
    feed = {feed:String}, symbol = {symbol:String}, ts = fromUnixTimestamp64Nano({ts:Int64}, 'UTC'))
"""
_MESSAGE_PARTS = """
SELECT
    toUnixTimestamp64Nano(ts_recv), is_snapshot, toUnixTimestamp64Nano(ts_event), parts,
    CAST(`levels.side`, 'Array(String)'), CAST(`levels.price`, 'Array(String)'),
    CAST(`levels.size`, 'Array(String)')
FROM stored_book_diffs FINAL
WHERE %s
ORDER BY ts_recv, is_snapshot, part
"""


class Update(NamedTuple):
    ts_recv: int
    ts_event: int | None
    is_snapshot: bool
    levels: list[Level]


class Ladder:
    """A book's price levels, sorted best first."""

    def __init__(self) -> None:
        self._sizes: dict[tuple[str, str], str] = {}
        self._prices: dict[str, list[str]] = {"bid": [], "ask": []}

    def best(self, side: str, depth: int | None = None) -> list[tuple[str, str]]:
        """The prices and sizes of one side's best `depth` levels, or of all of them."""
        return [(price, self._sizes[side, price]) for price in self._prices[side][:depth]]

    def levels(self) -> list[Level]:
        return [(side, price, size) for side in self._prices for price, size in self.best(side)]

    def apply(self, update: Update) -> list[Level]:
        """Apply an update and return the levels that changed, which for a snapshot are usually none."""
        changes = update.levels
        if update.is_snapshot:
            kept = {(side, price) for side, price, _ in changes}
            changes = [(side, price, "0") for side, price in self._sizes if (side, price) not in kept] + [
                (side, price, size) for side, price, size in changes if self._sizes.get((side, price)) != size
            ]
        for side, price, size in changes:
            prices, sort_key = self._prices[side], _bid_sort_key if side == "bid" else Decimal
            if size != "0":
                if (side, price) not in self._sizes:
                    insort(prices, price, key=sort_key)
                self._sizes[side, price] = size
            elif self._sizes.pop((side, price), None):
                del prices[bisect_left(prices, sort_key(price), key=sort_key)]
        return changes


def _bid_sort_key(price: str) -> Decimal:
    return Decimal(price).copy_negate()  # a minus sign would round to 28 digits


def play(book: StoredBook, start: int, end: int, ladder: Ladder) -> Iterator[Update]:
    """Yield the book's changes from `start` until `end`, starting from an empty book.

    Every level is removed when the book stops being live, and added when it is live again. The `ts_event` of
    those updates is when that happened: the venue's last message may be hours older. `ladder` holds the book
    after each update. Blocks; raises ClickHouseError.
    """
    for first, last in book.live_periods(start, end):
        ts_event = first
        for (ts_base,) in book.client.query(_BASE_SNAPSHOT, book.filters | {"ts": first}).result_rows:
            for message in _messages(book, ts_base, first + 1):
                ladder.apply(message)
                ts_event = max(ts_event, message.ts_event or 0)  # the venue's clock may be ahead
        yield Update(first, ts_event, False, ladder.levels())
        for message in _messages(book, first + 1, last):
            yield message._replace(is_snapshot=False, levels=ladder.apply(message))
        if last < end:
            yield Update(last, last, False, ladder.apply(Update(last, None, True, [])))


def _messages(book: StoredBook, start: int, end: int) -> Iterator[Update]:
    """The complete messages in a time range, with their parts reassembled."""
    query = _MESSAGE_PARTS % in_page("book_diffs", book.filters)
    for page in pages(book.client, "book_diffs", book.filters, start, end):
        for head, group in groupby(book.client.query(query, page).result_rows, lambda row: row[:4]):
            ts_recv, is_snapshot, ts_event, count = head
            if len(parts := list(group)) == count:
                levels = [level for part in parts for level in zip(*part[4:], strict=True)]
                yield Update(ts_recv, ts_event, is_snapshot, levels)

"""Joins makers' executions to the changes that they made in the book, by block and order id.

The two streams arrive independently, so only the venue's clock and heights can pair them.
"""

from collections import defaultdict, deque
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

from depthline.records import numbers

from ..lookups import StoredBook, where_equal, where_within
from .order_queues import Event

# A node gives a block's time in ns, and that of its fills in ms.
_MILLISECOND = 10**6
_PAGE_MS = 60_000
_MAKERS_EXECUTIONS = """
SELECT toUnixTimestamp64Milli(ts_event), height, order_id, side = 'buy', toString(price), toString(size)
FROM executions
WHERE %s AND NOT is_taker
ORDER BY ts_event, height, run, seq
"""


class _Execution(NamedTuple):
    ms: int
    height: int | None
    fill: Event


class Fills:
    """The executions of one live period of a book. Every method blocks, and may raise ClickHouseError."""

    def __init__(self, source: StoredBook | None, ts_event: int | None, height: int | None) -> None:
        """The book starts from this block, whose own executions are already in it."""
        self._source = source
        self._waiting: deque[_Execution] = deque()
        self._next_ms: int | None = None
        self._take_through(ts_event, height)

    def join(self, changes: list[Event], ts_event: int | None, height: int | None) -> Iterator[Event]:
        """One message's changes, each after the trades and fills that explain it.

        An execution that explains none is a trade alone, since a fill must name a resting order.
        """
        due: defaultdict[int, deque[Event]] = defaultdict(deque)
        for fill in self._take_through(ts_event, height):
            due[fill.order_id].append(fill)
        last_shrinkage = {change.order_id: change for change in changes if change.shrinkage}
        for change in changes:
            if change.shrinkage and (fills := due.get(change.order_id)):
                totals = [total for total in accumulate(f.size for f in fills) if total <= change.shrinkage]
                # An amendment can come before a fill, and some feeds net a fill with a cancellation.
                if change.shrinkage in totals or change is last_shrinkage[change.order_id]:
                    for fill in [fills.popleft() for _ in totals]:
                        yield from (_trade(fill), fill)
            yield change
        yield from (_trade(fill) for fills in due.values() for fill in fills)

    def _take_through(self, ts_event: int | None, height: int | None) -> list[Event]:
        if not (self._source and ts_event):
            return []
        ms = ts_event // _MILLISECOND
        if ms >= (start := self._next_ms or ms):
            self._next_ms = ms + _PAGE_MS
            self._waiting.extend(_read(self._source, start, self._next_ms))
        taken = []
        while self._waiting and _has_happened(self._waiting[0], ms, height):
            taken.append(self._waiting.popleft().fill)
        return taken


def _read(source: StoredBook, start_ms: int, end_ms: int) -> Iterator[_Execution]:
    query = _MAKERS_EXECUTIONS % f"{where_equal(source.filters)} AND {where_within('ts_event')}"
    page = source.filters | {"start": start_ms * _MILLISECOND, "end": end_ms * _MILLISECOND}
    for ms, height, order_id, is_bid, price, size in source.client.query(query, page).result_rows:
        side = "bid" if is_bid else "ask"
        yield _Execution(ms, height, Event("fill", order_id, side, numbers.parse(price), numbers.parse(size)))


def _has_happened(execution: _Execution, ms: int, height: int | None) -> bool:
    if execution.ms == ms and execution.height and height:  # two blocks can share a time
        return execution.height <= height
    return execution.ms <= ms


def _trade(fill: Event) -> Event:
    return Event("trade", 0, "ask" if fill.side == "bid" else "bid", fill.price, fill.size)

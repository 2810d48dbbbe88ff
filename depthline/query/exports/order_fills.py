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
    """The executions of one live period of a book, read a page at a time."""

    def __init__(self, source: StoredBook | None) -> None:
        self._source = source
        self._waiting: deque[_Execution] = deque()
        self._next_ms: int | None = None

    def skip_through(self, ts_event: int) -> None:
        """The book starts from this block, so its executions have happened already."""
        self._next_ms = ts_event // _MILLISECOND + 1

    def load(self, first: int, last: int) -> None:
        """Read ahead, for a page of messages with these venue times. Blocks; raises ClickHouseError."""
        start, end = self._next_ms or first // _MILLISECOND, last // _MILLISECOND + 1
        if not self._source or start >= end:
            return
        client, filters = self._source.client, self._source.filters
        query = _MAKERS_EXECUTIONS % f"{where_equal(filters)} AND {where_within('ts_event')}"
        rows = client.query(query, filters | {"start": start * _MILLISECOND, "end": end * _MILLISECOND})
        for ms, height, order_id, is_bid, price, size in rows.result_rows:
            side = "bid" if is_bid else "ask"
            fill = Event("fill", order_id, side, numbers.parse(price), numbers.parse(size))
            self._waiting.append(_Execution(ms, height, fill))
        self._next_ms = end

    def join(self, changes: list[Event], ts_event: int | None, height: int | None) -> Iterator[Event]:
        """One message's changes, each after the trades and fills that explain it.

        An execution that explains none is a trade alone, since a fill must name a resting order.
        """
        due: defaultdict[int, deque[Event]] = defaultdict(deque)
        while self._waiting and ts_event and _has_happened(self._waiting[0], ts_event, height):
            fill = self._waiting.popleft().fill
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


def _has_happened(execution: _Execution, ts_event: int, height: int | None) -> bool:
    ms = ts_event // _MILLISECOND
    if execution.ms == ms and execution.height and height:  # two blocks can share a time
        return execution.height <= height
    return execution.ms <= ms


def _trade(fill: Event) -> Event:
    return Event("trade", 0, "ask" if fill.side == "bid" else "bid", fill.price, fill.size)

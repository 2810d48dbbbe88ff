"""One stored order-level book and its fills, as the events that every order-level format is written from.

Memory holds the book and one page. Everything here blocks, and may raise ClickHouseError.
"""

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple

from depthline.records import numbers

from ..lookups import Period, StoredBook
from .order_fills import Fills
from .order_queues import Event, Order, Queues
from .paging import in_page, pages

_BASE_SNAPSHOT = """
SELECT toUnixTimestamp64Nano(ts_first)
FROM _live_span_of_order_diffs(
    feed = {feed:String}, symbol = {symbol:String}, ts = fromUnixTimestamp64Nano({ts:Int64}, 'UTC'))
"""
_MESSAGE_PARTS = """
SELECT
    toUnixTimestamp64Nano(ts_recv), is_snapshot, toUnixTimestamp64Nano(ts_event), height, parts,
    `orders.order_id`, CAST(`orders.side`, 'Array(String)'), CAST(`orders.price`, 'Array(String)'),
    arrayMap((action, size) -> if(action = 'remove', '0', toString(size)), `orders.action`, `orders.size`),
    `orders.priority`
FROM stored_order_diffs FINAL
WHERE %s
ORDER BY ts_recv, is_snapshot, part
"""
_CLEAR = Event("clear")
_units = lru_cache(maxsize=2**16)(numbers.parse)


class Batch(NamedTuple):
    """Events that happened together. The book is whole only after the last. Neither time ever goes back."""

    ts_recv: int
    ts_event: int
    events: list[Event]
    is_snapshot: bool = False
    is_outage: bool = False


class _Message(NamedTuple):
    ts_recv: int
    is_snapshot: bool
    ts_event: int | None
    height: int | None
    orders: list[Order]

    def apply_to(self, queues: Queues) -> Iterator[Event]:
        if self.is_snapshot:
            return queues.replace(self.orders)
        return (event for order in self.orders for event in queues.apply(order))


class OrderEvents:
    """Iterate once. The book is cleared when it stops being live, and written whole when it is live again."""

    def __init__(self, book: StoredBook, executions: StoredBook | None, live: list[Period], end: int) -> None:
        self.book, self.executions, self.live, self._end = book, executions, live, end
        self.counts: Counter[str] = Counter()
        """The events so far, by action."""

    def __iter__(self) -> Iterator[Batch]:
        ts_event = 0
        for batch in self._batches():
            if batch.events:
                ts_event = max(ts_event, batch.ts_event)
                self.counts.update(event.action for event in batch.events)
                yield batch._replace(ts_event=ts_event)

    def _batches(self) -> Iterator[Batch]:
        queues, is_open = Queues(), False
        next_starts = [*(first for first, _ in self.live[1:]), self._end]
        for (first, last), next_start in zip(self.live, next_starts, strict=True):
            opening = self._book_at(first)
            if not is_open:
                fills = Fills(self.executions)
                if opening.ts_event:
                    fills.skip_through(opening.ts_event)
                events = [_CLEAR, *opening.apply_to(queues)]
                yield Batch(first, opening.ts_event or first, events, is_snapshot=True)
            else:  # a new run took over, with no outage
                yield from _play([opening], queues, fills)
            for page in self._pages(first + 1, last):
                yield from _play(page, queues, fills)
            if not (is_open := last == next_start):
                # Its venue time becomes that of the last change, after which the venue's book is unknown.
                yield Batch(last, 0, [_CLEAR], is_outage=True)
                queues = Queues()

    def _book_at(self, ts: int) -> _Message:
        """The book at a live moment, as a snapshot."""
        ((ts_base,),) = self.book.client.query(_BASE_SNAPSHOT, self.book.filters | {"ts": ts}).result_rows
        queues = Queues()
        for page in self._pages(ts_base, ts + 1):
            for message in page:
                deque(message.apply_to(queues), maxlen=0)
        return _Message(ts, True, message.ts_event, message.height, list(queues))

    def _pages(self, start: int, end: int) -> Iterator[list[_Message]]:
        """The complete messages in a time range, with their parts reassembled."""
        client, filters = self.book.client, self.book.filters
        for page in pages(client, "order_diffs", filters, start, end):
            rows = client.query(_MESSAGE_PARTS % in_page("order_diffs", filters), page).result_rows
            messages = []
            for (ts_recv, is_snapshot, ts_event, height, count), group in groupby(rows, lambda row: row[:5]):
                if len(parts := list(group)) == count:
                    orders = [order for part in parts for order in _orders(part[5:])]
                    messages.append(_Message(ts_recv, is_snapshot, ts_event, height, orders))
            yield messages


def _orders(columns: Iterable[list[Any]]) -> Iterator[Order]:
    for order_id, side, price, size, priority in zip(*columns, strict=True):
        yield Order(order_id, side, _units(price), _units(size), priority)


def _play(messages: list[_Message], queues: Queues, fills: Fills) -> Iterator[Batch]:
    if times := [message.ts_event for message in messages if message.ts_event]:
        fills.load(min(times), max(times))
    for message in messages:
        changes = list(message.apply_to(queues))
        events = list(fills.join(changes, message.ts_event, message.height))
        yield Batch(message.ts_recv, message.ts_event or message.ts_recv, events)

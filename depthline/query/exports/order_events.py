"""One stored order-level book and its fills, as the events that every order-level format is written from.

Memory holds the book and one page. Everything here blocks, and may raise ClickHouseError.
"""

from collections import Counter, deque
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from depthline.kafka import topics

from ..lookups import Period, StoredBook
from ..stored_messages import Message, StoredTopic
from .order_fills import Fills
from .order_queues import Event, Order, Queues

_BASE_SNAPSHOT = """
SELECT toUnixTimestamp64Nano(ts_first)
FROM _live_span_of_order_diffs(
    feed = {feed:String}, symbol = {symbol:String}, ts = fromUnixTimestamp64Nano({ts:Int64}, 'UTC'))
"""
_CLEAR = Event("clear")


class Batch(NamedTuple):
    """Events that happened together. The book is consistent only after the last. Both times are monotonic."""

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
    """Iterate once. The book is cleared when it stops being live, and rewritten when it is live again."""

    def __init__(self, book: StoredBook, executions: StoredBook | None, live: list[Period], end: int) -> None:
        self.book, self.executions, self.live, self._end = book, executions, live, end
        self.counts: Counter[str] = Counter()
        """The events so far, by action."""
        self.last_change = 0
        """When the latest of them arrived, an outage aside."""

    def __iter__(self) -> Iterator[Batch]:
        ts_event = 0
        for batch in self._batches():
            if batch.events:
                ts_event = max(ts_event, batch.ts_event)
                self.counts.update(event.action for event in batch.events)
                if not batch.is_outage:
                    self.last_change = batch.ts_recv
                yield batch._replace(ts_event=ts_event)

    def _batches(self) -> Iterator[Batch]:
        queues, is_open = Queues(), False
        next_starts = [*(first for first, _ in self.live[1:]), self._end]
        for (first, last), next_start in zip(self.live, next_starts, strict=True):
            opening = self._book_at(first)
            if not is_open:
                fills = Fills(self.executions, opening.ts_event, opening.height)
                events = [_CLEAR, *opening.apply_to(queues)]
                yield Batch(first, opening.ts_event or first, events, is_snapshot=True)
            else:  # a new run took over, with no outage
                yield _play(opening, queues, fills)
            for message in self._messages(first + 1, last):
                yield _play(message, queues, fills)
            if not (is_open := last == next_start):
                # Its venue time becomes that of the last change, after which the venue's book is unknown.
                yield Batch(last, 0, [_CLEAR], is_outage=True)
                queues = Queues()

    def _book_at(self, ts: int) -> _Message:
        """The book at a live moment, as a snapshot."""
        ((ts_base,),) = self.book.client.query(_BASE_SNAPSHOT, self.book.filters | {"ts": ts}).result_rows
        queues = Queues()
        for message in self._messages(ts_base, ts + 1):
            deque(message.apply_to(queues), maxlen=0)
        return _Message(ts, True, message.ts_event, message.height, list(queues))

    def _messages(self, start: int, end: int) -> Iterator[_Message]:
        """The complete messages in a time range, with their parts reassembled."""
        topic = StoredTopic(self.book.client, topics.ORDER_DIFFS, [self.book.feed], [self.book.symbol])
        head = itemgetter("ts_recv", "is_snapshot", "ts_event", "height")
        for (ts_recv, is_snapshot, ts_event, height), group in groupby(topic.messages(start, end), head):
            parts = list(group)
            if len(parts) == parts[0]["parts"]:
                orders = [_order(row) for part in parts for row in part["rows"]]
                yield _Message(ts_recv, is_snapshot, ts_event, height, orders)


def _order(row: Message) -> Order:
    size = 0 if row["action"] == "remove" else int.from_bytes(row["size"])
    return Order(row["order_id"], row["side"], int.from_bytes(row["price"]), size, row["priority"])


def _play(message: _Message, queues: Queues, fills: Fills) -> Batch:
    events = fills.join(list(message.apply_to(queues)), message.ts_event, message.height)
    return Batch(message.ts_recv, message.ts_event or message.ts_recv, list(events))

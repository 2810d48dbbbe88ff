"""Deduplicates the trades, executions, liquidations and order statuses that several legs carry.

Recent events are deduplicated by identity. A leg may be minutes behind, beyond the identities that are
kept: its event is then a duplicate if another leg had no interruption across that time.
"""

from msgspec import Struct

from depthline.config.limits import BOOKS_PER_STREAM

from ..outbox import Event
from .leg import Leg
from .published import Published

_TIMES_KEPT = 32
_SPANS_KEPT = 16
_EVICTION_BATCH = BOOKS_PER_STREAM // 10


class History(Struct):
    """What has been published of one symbol on one topic."""

    seen: dict[int, set[int]] = {}
    """The identities of the events at the latest values of `ts_event`."""
    spans: dict[str, tuple[int, int]] = {}
    """The first and last `ts_event` of each recent uninterrupted period of a leg."""

    def add(self, event: Event, period: str) -> bool:
        """Returns whether the event is new."""
        ts, seen = event.ts_event, self.seen
        first, last = self.spans.pop(period, (ts, ts))
        if ts in seen or len(seen) < _TIMES_KEPT or ts > min(seen):
            is_new = event.identity not in seen.setdefault(ts, set())
            seen[ts].add(event.identity)
            if len(seen) > _TIMES_KEPT:
                del seen[min(seen)]
        else:
            is_new = not any(start <= ts <= end for start, end in self.spans.values())
        self.spans[period] = min(first, ts), max(last, ts)
        if len(self.spans) > _SPANS_KEPT:
            del self.spans[next(iter(self.spans))]
        return is_new


Histories = dict[str, dict[str, History]]
"""By symbol and topic."""


def publish(leg: Leg, histories: Histories, books: Published) -> None:
    """Passes on the new events of the leg's last record, under the feed's own `run` and `seq`."""
    own, out = leg.session.out, books.out
    events, own.events = own.events, []
    period = f"{leg.name} {own.run} {leg.session.books.trade_status.interruptions}"
    for event in events:
        by_topic = histories.setdefault(event.symbol, {})
        if event.topic not in by_topic:
            by_topic[event.topic] = History()
        if by_topic[event.topic].add(event, period):
            book, run = books.by_symbol.get(event.symbol), out.own_runs.get(event.symbol)
            if not run or (book and book.run > run):
                out.start_run(event.symbol, book.run if book else out.now)
            out.send_event(event, own.now)
    if len(histories) > BOOKS_PER_STREAM:  # markets with fills and no book are never retired
        for symbol in [symbol for symbol in histories if symbol not in books.by_symbol][:_EVICTION_BATCH]:
            del histories[symbol]
            out.forget(symbol)

"""Publishes once each trade, execution, liquidation and order status that several legs carry.

Legs that are level with each other are told apart by identity. A leg may also be minutes behind, further than
identities are kept: then an event is a repeat if another leg was unbroken from before it until after it.
"""

from msgspec import Struct

from depthline.config.limits import BOOKS_PER_STREAM

from ..outbox import Event
from .leg import Leg
from .published import Published

_TIMES_KEPT = 32
_SPANS_KEPT = 16
_FORGOTTEN_AT_ONCE = BOOKS_PER_STREAM // 10


class History(Struct):
    """What has been published of one symbol on one topic."""

    seen: dict[int, set[int]] = {}
    """Identities, at the latest values of `ts_event`."""
    spans: dict[str, tuple[int, int]] = {}
    """The first and last `ts_event` in each of the legs' latest unbroken periods."""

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
    if len(histories) > BOOKS_PER_STREAM:  # of markets that have fills and no book, and so are never retired
        for symbol in [symbol for symbol in histories if symbol not in books.by_symbol][:_FORGOTTEN_AT_ONCE]:
            del histories[symbol]
            out.forget(symbol)

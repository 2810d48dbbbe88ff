"""Adds silence timeouts to ordered events, for both history and live. No I/O: it uses the data's time."""

from collections.abc import Iterator
from heapq import heappop, heappush
from itertools import zip_longest

from depthline.records.times import SECOND

from .book import Book
from .events import Event, Place, place
from .freshness import silence_reason, silenced

_Market = tuple[str, str]


class Timeline:
    """Puts a `down` book among the events, at the moment when a book's last message is `max_age` old."""

    def __init__(self, max_age: float) -> None:
        self.max_age = round(max_age * SECOND)
        self._reason = silence_reason(max_age)
        self._now = 0
        self._fresh: dict[_Market, tuple[int, Book]] = {}
        """Each book's deadline and last state."""
        self._checks: list[Place] = []
        """A heap with one entry for each fresh book, no later than the place of its `down`."""

    def as_of(self, book: Book, ts: int) -> Book:
        """The book, unless it had gone silent by `ts`."""
        deadline = book.ts_recv + self.max_age
        return book if ts < deadline else silenced(book, self._reason, deadline if book.ts_recv else 0)

    def play(self, events: list[Event], horizon: int) -> Iterator[Event]:
        """Yield sorted events. One that is dated after `horizon` moves time on only as far as that."""
        for event, following in zip_longest(events, events[1:]):
            ts = min(event.ts_recv, horizon)
            yield from self.advance(ts)
            if not isinstance(event, Book) or event.reason == self._reason:
                yield event
            elif not (event.reason and following and place(following) == place(event)):
                # Or else the loss of sync was resolved in the same instant, as by a snapshot's other parts.
                yield self._watch(event, ts + self.max_age)

    def advance(self, ts: int) -> Iterator[Book]:
        """Move time on, and yield a `down` book for each that has gone silent by then."""
        self._now = max(self._now, ts)
        while self._checks and self._checks[0][0] <= self._now:
            checked, rank, feed, symbol = heappop(self._checks)
            deadline, book = self._fresh[feed, symbol]
            if deadline > checked:
                heappush(self._checks, (deadline, rank, feed, symbol))
            else:
                del self._fresh[feed, symbol]
                yield silenced(book, self._reason, deadline)

    def _watch(self, book: Book, deadline: int) -> Book:
        if deadline <= self._now:  # it came too late to be trusted
            return silenced(book, self._reason, deadline)
        if (market := (book.feed, book.symbol)) not in self._fresh:
            heappush(self._checks, (deadline, *place(book)[1:]))
        self._fresh[market] = deadline, book
        return book

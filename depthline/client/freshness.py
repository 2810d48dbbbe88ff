"""Marks books down when their messages stop."""

import time
from collections.abc import Iterator

from depthline.records.times import SECOND

from .book import Book


class StalenessMonitor:
    """Checks each book's age on delivery, so time spent waiting for a slow reader counts too."""

    def __init__(self, max_age: float) -> None:
        self._max_age = round(max_age * SECOND)
        self._reason = silence_reason(max_age)
        self._fresh: dict[tuple[str, str], tuple[int, Book]] = {}
        self._down: set[tuple[str, str]] = set()
        self._next_check = 0  # no deadline is earlier

    def check(self, book: Book) -> Book | None:
        """The book if it is fresh, a `down` book if it is stale, or None if that was already reported."""
        name, now = (book.feed, book.symbol), time.time_ns()
        # A producer's clock that runs ahead must not postpone the deadline.
        deadline = min(book.ts_recv, now) + self._max_age
        if now < deadline:
            self._fresh[name] = deadline, book
            self._down.discard(name)
            self._next_check = min(self._next_check, deadline)
            return book
        return None if name in self._down else self._mark_down(book)

    def expired(self) -> Iterator[Book]:
        """Yield a `down` book for each one that has gone stale since it was delivered."""
        if (now := time.time_ns()) < self._next_check:
            return
        for deadline, book in list(self._fresh.values()):
            if now >= deadline:
                yield self._mark_down(book)
        self._next_check = min((deadline for deadline, _ in self._fresh.values()), default=now)

    def _mark_down(self, book: Book) -> Book:
        self._fresh.pop((book.feed, book.symbol), None)
        self._down.add((book.feed, book.symbol))
        return silenced(book, self._reason, book.ts_recv)


def silence_reason(max_age: float) -> str:
    return f"no message from the last {max_age:g} s"


def silenced(book: Book, reason: str, ts_recv: int) -> Book:
    """The same book, `down` and without its levels."""
    return type(book)(
        feed=book.feed,
        symbol=book.symbol,
        status="down",
        reason=reason,
        venue=book.venue,
        ts_recv=ts_recv,
        ts_event=book.ts_event,
        height=book.height,
        depth_limit=book.depth_limit,
    )

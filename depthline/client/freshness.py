"""Marks books down when their messages stop."""

import time
from collections.abc import Iterator

from depthline.config.limits import PRESUMED_DOWN_SECONDS
from depthline.records.times import SECOND

from .book import Book

SILENT = f"no message from the last {PRESUMED_DOWN_SECONDS} s"


class Freshness:
    """Judges each book as it is handed over, so time spent waiting for a slow reader counts too."""

    def __init__(self) -> None:
        self._shown: dict[tuple[str, str], tuple[int, Book]] = {}
        self._down: set[tuple[str, str]] = set()
        self._review = 0  # no deadline is earlier

    def admit(self, book: Book) -> Book | None:
        """The book as it should be shown now, or None if that would only say again that it is silent."""
        name, now = (book.feed, book.symbol), time.time_ns()
        # A producer's clock that runs ahead must not put off the deadline.
        deadline = min(book.ts_recv, now) + PRESUMED_DOWN_SECONDS * SECOND
        if now < deadline:
            self._shown[name] = deadline, book
            self._down.discard(name)
            self._review = min(self._review, deadline)
            return book
        return None if name in self._down else self._silenced(book)

    def expired(self) -> Iterator[Book]:
        if (now := time.time_ns()) < self._review:
            return
        for deadline, book in list(self._shown.values()):
            if now >= deadline:
                yield self._silenced(book)
        self._review = min((deadline for deadline, _ in self._shown.values()), default=now)

    def _silenced(self, book: Book) -> Book:
        self._shown.pop((book.feed, book.symbol), None)
        self._down.add((book.feed, book.symbol))
        return type(book)(
            feed=book.feed,
            symbol=book.symbol,
            status="down",
            reason=SILENT,
            venue=book.venue,
            ts_recv=book.ts_recv,
            ts_event=book.ts_event,
            height=book.height,
            depth_limit=book.depth_limit,
        )

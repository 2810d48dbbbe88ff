"""Runs every book's timers twice a second, and sends the requests and heartbeats that are due."""

from depthline.records.control import Action
from depthline.records.times import SECOND

from .books import Book, Books

HOUR = 3600 * SECOND

_INTERVAL = SECOND // 2
_HEARTBEAT = 3 * SECOND
"""With a tick at least every 2 s, this keeps the promise of a message every 5."""

_REOPEN_RETRY = 4 * SECOND
_SYMBOLS_PER_REQUEST = 1000


def sweep(books: Books) -> None:
    """Call it after the current record's own messages have been published."""
    out, now = books.out, books.out.now
    quiet_period = int(books.options.quiet_check_seconds * SECOND)
    unsynchronized, quiet = [], []
    books.sync_update_times(books.by_symbol.values())
    for book in books.by_symbol.values():
        # A book has one diff at each `ts_recv`, so one that has just changed waits for the next sweep.
        if book.has_stalled(now) and books.engine.ts_last_diff(book.symbol) < now:
            books.invalidate(book, "stalled: the venue's book moved, and the stream said nothing")
            books.reopen(book.reason)
        if book.status == "live":
            if book.start_check_if_due(now, quiet_period):
                quiet.append(book)
        elif not books.reopen_reason and book.start_request_if_due(now):
            unsynchronized.append(book)
    books.publish()

    hour = now - now % HOUR
    out.messages += books.engine.heartbeat(now, snapshot_since=hour, quiet_since=now - _HEARTBEAT)
    if books.reopen_reason and now >= books.ts_next_reopen:
        books.ts_next_reopen = now + _REOPEN_RETRY
        out.request("reopen", [], books.reopen_reason)
    _request(books, "snapshot", unsynchronized)
    _request(books, "check", quiet, "quiet")
    books.ts_next_sweep = min(now + _INTERVAL, hour + HOUR)


def _request(books: Books, action: Action, wanted: list[Book], reason: str = "") -> None:
    """Without a `reason`, each request gives that of its first book."""
    for start in range(0, len(wanted), _SYMBOLS_PER_REQUEST):
        batch = wanted[start : start + _SYMBOLS_PER_REQUEST]
        books.out.request(action, [book.symbol for book in batch], reason or batch[0].reason)

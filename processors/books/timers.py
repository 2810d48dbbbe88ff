"""What happens because time has passed. The only clock is the `ts_recv` of the stream's records."""

from depthline.records.times import SECOND

from . import publishing
from .book import Book
from .collection import Books

HOUR = 3600 * SECOND

_SWEEP = SECOND // 2
_HEARTBEAT = 3 * SECOND
"""With a tick at least every 2 s, this keeps the promise of a message every 5."""

_EARLY_CHECK = 5 * SECOND
"""For a book that the socket has never mentioned, or only with old ids: its subscription may be broken."""

_DOUBT = 2 * SECOND
"""How far a fetched snapshot may be ahead of the stream."""

_FIRST_WAIT, _LONGEST_WAIT = 2 * SECOND, 30 * SECOND
_SYMBOLS_PER_REQUEST = 1000


def sweep(books: Books) -> None:
    """Run after the current record's own messages."""
    out, now = books.out, books.out.now
    hour = now - now % HOUR
    wanted, quiet = [], []
    for book in books.by_symbol.values():
        if book.status == "live" and _has_stalled(book, now):
            books.spoil(book, "stalled: the venue's book moved, and the stream said nothing")
            books.reopen(book.reason)
            publishing.publish_touched(books)
        if book.status == "live":
            if min(book.level_track.ts_snapshot, book.order_track.ts_snapshot if book.orders else now) < hour:
                publishing.send_snapshots(book, out)
            if _is_due_a_check(book, books):
                book.ts_checked = now
                quiet.append(book)
        elif now >= book.ts_next_ask and not books.reopen_reason:
            book.ts_next_ask = now + min(_FIRST_WAIT << min(book.asks, 8), _LONGEST_WAIT)
            book.asks += 1
            wanted.append(book)
        publishing.send_heartbeats(book, out, now - _HEARTBEAT)

    if books.reopen_reason and now >= books.ts_next_reopen:
        books.ts_next_reopen = now + 2 * _FIRST_WAIT
        out.request("reopen", [], books.reopen_reason)
    for start in range(0, len(wanted), _SYMBOLS_PER_REQUEST):
        batch = wanted[start : start + _SYMBOLS_PER_REQUEST]
        out.request("snapshot", [book.symbol for book in batch], batch[0].reason)
    for start in range(0, len(quiet), _SYMBOLS_PER_REQUEST):
        out.request("check", [book.symbol for book in quiet[start : start + _SYMBOLS_PER_REQUEST]], "quiet")
    books.ts_next_sweep = min(now + _SWEEP, hour + HOUR)


def _has_stalled(book: Book, now: int) -> bool:
    # One record gives a book one message, so a book that has just changed waits for the next sweep.
    return book.ts_heard < book.ts_doubted <= now - _DOUBT and book.level_track.ts_sent < now


def _is_due_a_check(book: Book, books: Books) -> bool:
    patience = int(books.options.quiet_check_seconds * SECOND)
    ts_news = max(book.ts_heard, book.ts_checked)
    if not ts_news or book.ts_stale > ts_news:
        patience = min(patience, _EARLY_CHECK)
    return 0 < patience <= books.out.now - max(ts_news, book.ts_live)

"""Runs every book's timers twice a second, and sends the requests, heartbeats and quotes that are due."""

from depthline.config.limits import BOOKS_PER_STREAM
from depthline.records.control import Action
from depthline.records.retirement import NOT_MENTIONED
from depthline.records.times import SECOND

from . import checks
from ._engine import Engine
from .book import Book
from .books import FROZEN, Books
from .decoders.base import Decoder
from .outbox import Outbox

HOUR = 3600 * SECOND

RETIRE_AFTER = HOUR
"""With all markets, a book is retired after this long with no update, unless checks confirm it."""

_MIN_RETIRE_AFTER = 60 * SECOND
"""Replaces RETIRE_AFTER when the stream is close to its limit of books."""

_RETIRE_INTERVAL = 10 * SECOND

_INTERVAL = SECOND // 2
_HEARTBEAT = 3 * SECOND
"""With a tick at least every 2 s, this keeps the promise of a message every 5."""

_REOPEN_RETRY = 4 * SECOND
_SYMBOLS_PER_REQUEST = 500
"""Even at four bytes a character, these fit in a Kafka message."""


def run_timers(books: Books, decoder: Decoder) -> None:
    """Call it before `books.publish`, so that a book has one diff at the current record's time."""
    if decoder.is_order_level:
        books.sync_update_times()
        for _ in range(books.engine.take_ignored_events()):
            books.out.note("skipped", "unsynchronized")
    checks.expire(books, can_resume=not decoder.sends_whole_books)
    _quarantine(books)
    is_new_round = books.out.now // _RETIRE_INTERVAL != (books.ts_next_sweep - _INTERVAL) // _RETIRE_INTERVAL
    may_retire = not (books.options.symbols or books.options.imported)
    if is_new_round and may_retire and (retired := _retire(books)):
        books.publish()
        for book in retired:
            books.remove(book)
        decoder.retain(books.by_symbol)


def send_due(books: Books, decoder: Decoder) -> None:
    """Call it after `books.publish`."""
    ts_next_sweep = send_heartbeats(books.engine, books.out)
    books.trade_status.heartbeat(books.out, books.by_symbol, is_advancing=not books.watchdog.ts_frozen)
    if not books.options.imported:
        _resync(books, decoder)
        for check, due in checks.start_due(books, decoder.symbols_per_snapshot).items():
            _request(books, "check", due, check)
    books.ts_next_sweep = ts_next_sweep


def send_heartbeats(engine: Engine, out: Outbox) -> int:
    """Sends the heartbeats, hourly snapshots and quotes that are due. Returns the next sweep's time."""
    hour = out.now - out.now % HOUR
    out.messages += engine.heartbeat(out.now, snapshot_since=hour, quiet_since=out.now - _HEARTBEAT)
    return min(out.now + _INTERVAL, hour + HOUR)


def _retire(books: Books) -> list[Book]:
    now, retired = books.out.now, []
    is_crowded = len(books.by_symbol) > 0.9 * BOOKS_PER_STREAM
    horizon = now - (_MIN_RETIRE_AFTER if is_crowded else RETIRE_AFTER)
    for book in books.by_symbol.values():
        is_live = book.status == "live"
        is_empty = is_live and not books.engine.level_count(book.symbol)
        book.ts_active = max(book.ts_active, book.ts_last_update)
        if is_live and not is_empty:  # if the venue has dropped it, its quiet check will end `live`
            book.ts_active = (
                now if books.options.quiet_check_seconds else max(book.ts_active, book.ts_evidence)
            )
        if book.ts_active < horizon and now - books.out.run > _MIN_RETIRE_AFTER:
            books.has_forgotten |= not is_empty
            books.go_down(book, NOT_MENTIONED)
            retired.append(book)
    return retired


def _quarantine(books: Books) -> None:
    for book in books.by_symbol.values():
        if book.status in ("syncing", "crossed") and book.start_quarantine_if_due(books.out.now):
            reason = f"quarantined: it keeps failing, and is retried rarely ({book.reason})"
            books.engine.repeat_status(book.symbol, reason)
            books.out.note("advice", f"{book.symbol} is {reason}", book.symbol)


def _resync(books: Books, decoder: Decoder) -> None:
    now, watchdog, wanted = books.out.now, books.watchdog, []
    if watchdog.ts_frozen:
        if watchdog.start_retry_if_due(now):
            books.reopen(FROZEN)
    elif not books.reopen_reason:
        for book in books.by_symbol.values():
            if book.status == "live":
                continue
            if 0 < book.ts_stalled <= book.ts_last_update:  # the stream carries it again
                book.ts_stalled = book.ts_next_request = 0
            ends_stream = book.needs_reopen or decoder.resync_ends_stream
            if book.start_request_if_due(now, ends_stream):
                wanted.append(book)
                if book.needs_reopen:
                    books.reopen(book.reason)
    if not books.reopen_reason:
        _request(books, "snapshot", wanted)
    elif now >= books.ts_next_reopen:
        books.ts_next_reopen = now + _REOPEN_RETRY
        books.out.request("reopen", [], books.reopen_reason)


def _request(books: Books, action: Action, wanted: list[Book], reason: str = "") -> None:
    """Without a `reason`, each request gives that of its first book."""
    for start in range(0, len(wanted), _SYMBOLS_PER_REQUEST):
        batch = wanted[start : start + _SYMBOLS_PER_REQUEST]
        books.out.request(action, [book.symbol for book in batch], reason or batch[0].reason)

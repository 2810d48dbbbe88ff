"""Compares live books with snapshots. A book is live only on recent evidence that its source agrees with it.

Decoders report each snapshot here, requested or not. The sweep calls `expire` and `start_due`.
"""

from heapq import nlargest

from depthline.records.times import SECOND

from .book import Book, Check, Reference
from .books import FROZEN, Books
from .watchdog import MIN_SILENCE

_STALLED = "stalled: the venue's book moved, and the stream said nothing"

DEADLINE = 10 * SECOND

_GRACE = 2 * SECOND
"""How long to wait for an update that explains a mismatch or clears a suspicion."""

_FIRST_CHECK = 5 * SECOND
"""The delay before checking a book that has had no update: its subscription may be broken."""

_STREAM_CHECK_BOOKS = 5
"""A silent stream is checked through its most recently updated books, the likeliest to have changed."""

_NEWER_DROPS = 3
"""This many updates with old ids and new times mean that the ids have restarted."""


def is_source_alive(books: Books, position: int | None, ts_sent: int, *, is_unchanged: bool) -> bool:
    """Call it first for each snapshot. False means that the source is frozen: discard the snapshot.

    `is_unchanged` means that the book is live, and the snapshot's id shows no change.
    """
    watchdog, now = books.watchdog, books.out.now
    is_silent = is_unchanged and (ts_sent or now) - watchdog.ts_advance >= MIN_SILENCE
    if watchdog.note_snapshot(now, position) or not (is_silent or watchdog.ts_frozen):
        return True
    watchdog.ts_frozen = watchdog.ts_frozen or now
    books.invalidate_all(FROZEN)
    books.out.note("skipped", "old snapshot")
    return False


def compare(books: Books, book: Book, digest: int, height: int) -> None:
    """Compares a snapshot with a live book at the same height, now or once the stream has reached it."""
    if digest == books.engine.digest(book.symbol):
        _verify(books, book)
    elif height >= books.engine.complete_through or book.check != "quiet":
        _note_answer(books, book)  # not for a snapshot older than a quiet book's last change
    waiting, book.reference = book.reference, Reference(height, digest, books.out.now)
    _resolve_reference(books, book)
    if waiting and book.status == "live":  # a later snapshot does not excuse an earlier one
        book.reference = waiting


def compare_latest(books: Books, book: Book, digest: int, *, is_comparable: bool) -> bool:
    """For a snapshot that is about to replace a live book. Returns whether the two are equal.

    `is_comparable` means that they are expected to be equal.
    """
    if is_equal := digest == books.engine.digest(book.symbol):
        _verify(books, book)
    else:
        _note_answer(books, book)
    _count(books, book, "agreed" if is_equal else "differed" if is_comparable else "incomparable")
    return is_equal


def note_mismatch(books: Books, book: Book) -> None:
    """A snapshot shows a change that the stream has not sent. With no update within 2 s, the book stalls."""
    if book.ts_mismatch <= book.ts_last_update:
        book.ts_mismatch = books.out.now


def expire(books: Books, can_resume: bool) -> None:
    """Invalidates each live book whose deadline has passed."""
    now, watchdog = books.out.now, books.watchdog
    for book in books.by_symbol.values():
        if book.drops:
            _expire_drops(books, book)
        if book.reference and book.status == "live":
            _resolve_reference(books, book)
        if book.ts_last_update < book.ts_mismatch <= now - _GRACE and book.status == "live":
            _stall(books, book)
        if book.check:
            _expire_check(books, book)
    books.ts_oldest_answered = 0
    if watchdog.is_awaiting_check and now >= watchdog.ts_checked + DEADLINE:
        watchdog.ts_frozen = now
        if can_resume:  # the market may only be quiet, and a stored stream cannot answer
            books.suspend(FROZEN)
        else:
            books.invalidate_all(FROZEN)
    watchdog.sample()


def start_due(books: Books, audits_at_once: int) -> dict[str, list[Book]]:
    """Starts the checks that are due, and returns their books by the reason for them."""
    now, watchdog = books.out.now, books.watchdog
    live = [book for book in books.by_symbol.values() if book.status == "live"]
    due: dict[Check, list[Book]] = {"quiet": [], "early": [], "audit": []}
    ts_quiet, ts_audit = (
        now - int(seconds * SECOND) if seconds else 0
        for seconds in (books.options.quiet_check_seconds, books.options.audit_seconds)
    )
    for book in live:
        if check := _due(book, now, ts_quiet, ts_audit):
            due[check].append(book)
    # Audits are sent one request at a time, so that they never delay a resync.
    is_busy = any(book.check for book in live)
    due["audit"] = [] if is_busy else sorted(due["audit"], key=lambda book: book.ts_checked)[:audits_at_once]
    for check, checked in due.items():
        for book in checked:
            _start(book, check, now)

    for_stream = []
    if live and watchdog.start_check_if_due(now):
        for_stream = nlargest(_STREAM_CHECK_BOOKS, live, key=lambda book: book.ts_last_update)
        watchdog.checked_symbols = [book.symbol for book in for_stream]
        for book in for_stream:
            if book.check != "quiet":
                _start(book, "early", now)
    return {"silent": for_stream} | {str(check): checked for check, checked in due.items()}


def audit_now(books: Books, book: Book) -> None:
    """Requests an audit of a live book, unless a check is pending."""
    if not book.check:
        _start(book, "audit", books.out.now)
        books.out.request("check", [book.symbol], "audit")


def _start(book: Book, check: Check, now: int) -> None:
    book.check, book.ts_checked, book.ts_deadline = check, now, now + DEADLINE


def _due(book: Book, now: int, ts_quiet: int, ts_audit: int) -> Check:
    """The check that is due, if any. `ts_quiet` and `ts_audit` are cutoffs, and 0 disables one."""
    if book.check == "quiet" or book.reference or book.ts_mismatch > book.ts_last_update:
        return ""
    if book.ts_last_update <= ts_quiet and book.ts_evidence <= ts_quiet:
        return "quiet"
    if book.check:
        return ""
    is_unconfirmed = not (book.ts_last_update or book.ts_verified or book.ts_checked)
    if is_unconfirmed and ts_quiet and now - book.ts_live >= _FIRST_CHECK:
        return "early"
    if book.ts_checked < book.ts_suspect and book.ts_evidence < book.ts_suspect <= now - _GRACE:
        return "early"
    return "audit" if ts_audit and max(book.ts_live, book.ts_verified, book.ts_checked) <= ts_audit else ""


def _expire_check(books: Books, book: Book) -> None:
    now = books.out.now
    if book.check == "quiet" and book.ts_last_update > book.ts_checked:
        book.check = "audit"
    # The producer keeps to the venue's rate limit, so a check may be queued behind earlier ones.
    if 0 < books.ts_oldest_answered <= book.ts_checked:
        book.ts_deadline = max(book.ts_deadline, now + _GRACE)
    if now >= book.ts_deadline:
        _count(books, book, "unanswered")
        if book.check == "quiet":
            books.invalidate(book, "unverified: the book is quiet, and the venue did not answer its check")
        book.check = ""


def _expire_drops(books: Books, book: Book) -> None:
    book.drops = drops = book.recent_drops
    if not drops:
        return
    has_restarted = drops.newer >= _NEWER_DROPS and books.out.now - drops.ts_first >= _GRACE
    if has_restarted or drops.ts_last - drops.ts_first >= DEADLINE:
        books.invalidate(book, "old updates: the stream sends only ids that the book has passed")
        book.drops = None
        if drops.last_seq < book.last_seq:
            book.restart_ids(book.epoch)


def _resolve_reference(books: Books, book: Book) -> None:
    assert book.reference
    now, reference = books.out.now, book.reference
    ours = books.engine.digest(book.symbol, reference.height)
    if ours is None and reference.height > books.engine.complete_through:
        is_advancing = now - max(reference.ts_recv, books.watchdog.ts_update) < _GRACE
        if is_advancing and now - reference.ts_recv < DEADLINE:
            return
        # The venue may skip empty blocks, so the stream may never reach that height.
        if (ours := books.engine.digest(book.symbol)) != reference.digest:
            _stall(books, book)
            return
    book.reference = None
    if ours is None:
        _count(books, book, "incomparable")
    elif ours == reference.digest:
        _count(books, book, "agreed")
    else:
        _count(books, book, "differed")
        books.lose_update(book, f"mismatch: a snapshot differs from the book at {reference.height}")


def _verify(books: Books, book: Book) -> None:
    book.ts_verified, book.refused_snapshots = books.out.now, 0
    _note_answer(books, book)


def _note_answer(books: Books, book: Book) -> None:
    if book.check:
        books.ts_oldest_answered = min(books.ts_oldest_answered or book.ts_checked, book.ts_checked)
        book.check = ""


def _stall(books: Books, book: Book) -> None:
    _count(books, book, "differed")
    is_for_stream = book.symbol in books.watchdog.checked_symbols
    for stalled in books.by_symbol.values() if is_for_stream else [book]:
        books.stall(stalled, _STALLED)


def _count(books: Books, book: Book, outcome: str) -> None:
    books.out.note("check", outcome, book.symbol)

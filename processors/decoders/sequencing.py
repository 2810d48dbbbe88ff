"""Keeps a price-level book in step with a venue that numbers its updates.

With `may_overlap`, an update may start before the book's last id, as long as it ends after it.
"""

from depthline.config.limits import BUFFERED_CHANGES

from .. import checks
from ..book import Book, Drops, Update
from ..books import CROSSED, Books

_OVERFLOW = f"over the limit of {BUFFERED_CHANGES} changes waiting for a snapshot; the oldest are dropped"


def apply(books: Books, book: Book, update: Update, position: int | None, *, may_overlap: bool) -> None:
    """Applies an update, drops it as old, or buffers it until a snapshot comes.

    `position` is as for `Books.advance`. Raises InvalidInput.
    """
    if update.seq <= book.last_seq:
        drop(books, book, update)
        return
    books.advance(position, update.ts_event)
    book.ts_last_update = books.out.now
    if book.status == "live":
        if _follows(update, book.last_seq, may_overlap):
            book.last_seq = update.seq
            books.engine.apply_levels(book.symbol, update.levels, update.ts_event, update.height)
            return
        books.invalidate(book, f"gap: at update {book.last_seq}, the venue went on from {update.prev_seq}")
    _buffer(books, book, update)


def drop(books: Books, book: Book, update: Update) -> None:
    """Counts an update with a stale id. After several in a row, the sweep invalidates the book."""
    now = books.out.now
    books.out.note("skipped", "old update", book.symbol)
    if update.seq == book.last_seq and book.ts_last_update < max(book.ts_live, book.ts_mismatch):
        book.ts_last_update = now  # the stream has caught up with a snapshot
        return
    drops = book.drops = book.recent_drops or Drops(now)
    drops.ts_last, drops.last_seq = now, update.seq
    if update.seq == book.last_seq:
        drops.newer = 0  # they were duplicates after all
    else:
        drops.newer += (update.ts_event or 0) > (books.engine.ts_event(book.symbol) or 0)
        book.suspect(now)


def replace(books: Books, book: Book, snapshot: Update, *, may_overlap: bool) -> None:
    """Applies a snapshot and the buffered updates, unless there is a gap between them."""
    if snapshot.levels.is_crossed:
        books.invalidate(book, CROSSED, "crossed")
        return
    last_seq, later = snapshot.seq, []
    for update in book.buffer:
        if update.seq > last_seq:
            if not _follows(update, last_seq, may_overlap):
                books.reject_snapshot(book, "old snapshot")
                return
            last_seq = update.seq
            later.append(update)
    books.engine.replace_levels(book.symbol, snapshot.levels, snapshot.ts_event, snapshot.height)
    for update in later:
        books.engine.apply_levels(book.symbol, update.levels, update.ts_event, update.height)
    book.last_seq, book.buffer, book.buffered_changes, book.drops = last_seq, [], 0, None
    books.go_live(book)


def replace_from_stream(books: Books, book: Book, snapshot: Update, *, may_overlap: bool) -> None:
    """`replace` for an in-band snapshot. An old id means that it is stale, or that ids restarted."""
    assert snapshot.ts_event is not None
    is_dated_later = snapshot.ts_event > books.watchdog.position
    if not checks.is_source_alive(books, snapshot.ts_event, 0, is_unchanged=book.has_reached(snapshot.seq)):
        return
    is_old = snapshot.seq < (book.buffer[-1].seq if book.buffer else book.last_seq)
    if book.status != "live":
        is_usable = not is_old or is_dated_later or bool(book.recent_drops)
    elif is_old and snapshot.levels.digest == books.engine.digest(book.symbol, snapshot.height):
        is_usable = False  # it repeats what the book once held
    elif is_dated_earlier(books, book, snapshot) or (is_old and not book.recent_drops):
        is_usable = False
        books.lose_update(book, "old snapshot: it is from before the book, and differs from it")
    else:
        is_usable = True
        _check_resubscription(books, book, snapshot)
    if is_usable:
        book.ts_last_update = books.out.now
        book.restart_ids()  # whatever was buffered came before it on this socket
        replace(books, book, snapshot, may_overlap=may_overlap)
    else:
        books.reject_snapshot(book, "old snapshot")


def replace_from_reply(
    books: Books, book: Book, snapshot: Update, ts_sent: int, *, may_overlap: bool
) -> None:
    """`replace` for an out-of-band snapshot, which may be ahead of the stream or behind it."""
    if book.status == "live":
        _check_reply(books, book, snapshot, may_overlap)
    elif book.is_stalled or 0 < ts_sent < max(book.ts_lost, books.ts_lost):
        books.out.note("skipped", "old snapshot", book.symbol)  # it may predate a lost update
    elif snapshot.seq < book.last_seq:
        books.reject_snapshot(book, "old snapshot")
    else:
        replace(books, book, snapshot, may_overlap=may_overlap)


def is_dated_earlier(books: Books, book: Book, snapshot: Update) -> bool:
    """Whether the snapshot is older than the book and differs from it, so it may predate an id restart."""
    if snapshot.ts_event is None or snapshot.ts_event >= (books.engine.ts_event(book.symbol) or 0):
        return False
    return snapshot.seq != book.last_seq or snapshot.levels.digest != books.engine.digest(book.symbol)


def _check_resubscription(books: Books, book: Book, snapshot: Update) -> None:
    depth, is_ahead = books.engine.depth_limit(book.symbol), snapshot.seq > book.last_seq
    is_cut = depth is not None and len(snapshot.levels) >= depth  # the book may legitimately be deeper
    checks.compare_latest(books, book, snapshot.levels.digest, is_comparable=not (is_ahead or is_cut))
    if is_ahead and book.symbol in books.watchdog.checked_symbols:  # resubscribing fixes only this book
        for other in books.by_symbol.values():
            other.suspect(books.out.now)


def _check_reply(books: Books, book: Book, snapshot: Update, may_overlap: bool) -> None:
    assert snapshot.height is not None
    digest, is_ahead = snapshot.levels.digest, snapshot.seq > book.last_seq
    if snapshot.seq < book.last_seq:
        if _is_comparable(books, book, snapshot.height, digest, may_overlap):
            checks.compare(books, book, digest, snapshot.height)
        else:
            books.out.note("check", "incomparable", book.symbol)
            if book.check:  # the ids may have restarted
                checks.note_mismatch(books, book)
    elif is_dated_earlier(books, book, snapshot):
        books.reject_snapshot(book, "old snapshot")
        checks.note_mismatch(books, book)
    elif is_ahead and book.check == "audit" and not may_overlap:
        checks.compare(books, book, digest, snapshot.height)  # replacing it would skip the updates between
    else:
        if not checks.compare_latest(books, book, digest, is_comparable=not is_ahead):
            checks.note_mismatch(books, book)
        replace(books, book, snapshot, may_overlap=may_overlap)


def _is_comparable(books: Books, book: Book, height: int, digest: int, may_overlap: bool) -> bool:
    """Whether the book was ever at exactly this height. An update may have spanned it."""
    ours = books.engine.digest(book.symbol, height)
    if ours is None:
        return False
    return not may_overlap or ours == digest or ours != books.engine.digest(book.symbol, height - 1)


def _follows(update: Update, last_seq: int, may_overlap: bool) -> bool:
    return update.prev_seq == last_seq or (may_overlap and update.prev_seq < last_seq)


def _buffer(books: Books, book: Book, update: Update) -> None:
    book.buffer.append(update)
    book.buffered_changes += len(update.levels) + 1
    if book.buffered_changes > BUFFERED_CHANGES:
        cut = len(book.buffer) // 2 + 1
        dropped, book.buffer = book.buffer[:cut], book.buffer[cut:]
        book.last_seq = max(update.seq for update in dropped)
        book.buffered_changes -= sum(len(update.levels) + 1 for update in dropped)
        books.out.note("advice", _OVERFLOW, book.symbol)
        for _ in dropped:
            books.out.note("skipped", "unsynchronized", book.symbol)

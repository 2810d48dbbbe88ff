"""Keeps a price-level book in step with a venue that numbers its updates.

With `may_overlap`, an update may start before the book's last id, as long as it ends after it.
"""

from depthline.config.limits import BUFFERED_CHANGES

from ..books import Book, Books, Update

_OVERFLOW = f"over the limit of {BUFFERED_CHANGES} changes waiting for a snapshot; the oldest are dropped"


def apply(books: Books, book: Book, update: Update, *, may_overlap: bool) -> None:
    """Applies an update, drops it as a repeat, or buffers it until a snapshot comes."""
    if update.seq < book.last_seq:
        book.ts_last_stale = books.out.now
        return
    book.ts_last_update = books.out.now
    if update.seq == book.last_seq:
        return
    if book.status == "live":
        if _follows(update, book.last_seq, may_overlap):
            book.last_seq = update.seq
            books.engine.apply_levels(book.symbol, update.levels, update.ts_event, update.height)
            return
        books.invalidate(book, f"gap: at update {book.last_seq}, the venue went on from {update.prev_seq}")
    _buffer(books, book, update)


def replace(books: Books, book: Book, snapshot: Update, *, may_overlap: bool) -> None:
    """Makes the book a snapshot plus the buffered updates. Does nothing if they do not follow from it."""
    if book.buffer and snapshot.levels.is_crossed:
        books.invalidate(book, "crossed: so is the snapshot", "crossed")
        return
    last_seq, later = snapshot.seq, []
    for update in book.buffer:
        if update.seq > last_seq:
            if not _follows(update, last_seq, may_overlap):
                return
            last_seq = update.seq
            later.append(update)
    books.engine.replace_levels(book.symbol, snapshot.levels, snapshot.ts_event, snapshot.height)
    for update in later:
        books.engine.apply_levels(book.symbol, update.levels, update.ts_event, update.height)
    book.last_seq, book.buffer, book.buffered_changes = last_seq, [], 0
    books.go_live(book)


def replace_from_reply(
    books: Books, book: Book, snapshot: Update, ts_sent: int, *, may_overlap: bool
) -> None:
    """The same for a snapshot that was fetched beside the stream, and so may be ahead of it or behind."""
    if book.status == "live":
        if snapshot.levels.digest != books.engine.level_digest(book.symbol):
            book.note_mismatch(books.out.now)
    elif 0 < ts_sent < max(book.ts_lost, books.ts_lost):
        return  # it may lack what was lost, and no id would show that
    if snapshot.seq >= book.last_seq:
        replace(books, book, snapshot, may_overlap=may_overlap)


def restart(book: Book, epoch: str) -> None:
    """The venue's ids have started again."""
    book.epoch, book.last_seq, book.buffer, book.buffered_changes = epoch, 0, [], 0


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

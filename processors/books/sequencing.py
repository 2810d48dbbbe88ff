"""Keeps a price-level book in step with a venue that numbers its updates."""

from depthline.config.limits import BUFFERED_CHANGES

from .book import Book, Update
from .collection import Books
from .ladder import Ladder, cross, present


def apply(books: Books, book: Book, update: Update, *, may_overlap: bool) -> None:
    """Apply an update, drop it as a repeat, or keep it until a snapshot comes.

    With `may_overlap`, an update may start before the book's position, as long as it ends after it.
    """
    if update.last < book.position:
        book.ts_stale = books.out.now
        return
    book.ts_heard = books.out.now
    if update.last == book.position:
        return
    if book.status == "live":
        if update.after == book.position or (may_overlap and update.after < book.position):
            book.position, book.stamp = update.last, update.stamp
            ladder = book.ladder
            ladder.changes = ladder.changes | update.levels if ladder.changes else update.levels
            books.touched[book.symbol] = book
            return
        books.spoil(book, f"gap: at update {book.position}, the venue went on from {update.after}")
    _keep(books, book, update)


def replace(books: Books, book: Book, snapshot: Update, *, may_overlap: bool) -> None:
    """Take a snapshot as the book, then the updates that were waiting. It is refused if they do not fit."""
    levels, position, stamp = dict(snapshot.levels), snapshot.last, snapshot.stamp
    if book.waiting and cross(*Ladder(present(levels)).best()):
        books.spoil(book, "crossed: so is the snapshot", "crossed")
        return
    for update in book.waiting:
        if update.last <= position:
            continue
        if update.after > position or (update.after < position and not may_overlap):
            return
        levels |= update.levels
        position, stamp = update.last, update.stamp
    book.position, book.stamp = position, stamp
    book.ladder.become(levels)
    book.waiting, book.waiting_changes = [], 0
    books.go_live(book)


def replace_from_reply(
    books: Books, book: Book, snapshot: Update, ts_sent: int, *, may_overlap: bool
) -> None:
    """A snapshot that was fetched beside the stream, and so may be ahead of it or behind."""
    if book.status == "live":
        compare(books, book, is_same=present(snapshot.levels) == book.ladder.levels)
    elif 0 < ts_sent < max(book.ts_lost, books.ts_lost):
        return  # it may lack what was lost, and no id would show that
    if snapshot.last >= book.position:
        replace(books, book, snapshot, may_overlap=may_overlap)


def compare(books: Books, book: Book, *, is_same: bool) -> None:
    """If a quiet book is being checked and the venue's differs, the stream had better speak of it soon."""
    if book.ts_checked > book.ts_heard >= book.ts_doubted and not is_same:
        book.ts_doubted = books.out.now


def restart(book: Book, epoch: str) -> None:
    """The venue has begun to count again."""
    book.epoch, book.position, book.waiting, book.waiting_changes = epoch, 0, [], 0


def _keep(books: Books, book: Book, update: Update) -> None:
    book.waiting.append(update)
    book.waiting_changes += len(update.levels) + 1
    if book.waiting_changes > BUFFERED_CHANGES:
        cut = len(book.waiting) // 2 + 1
        dropped, book.waiting = book.waiting[:cut], book.waiting[cut:]
        book.position = max(update.last for update in dropped)
        book.waiting_changes -= sum(len(update.levels) + 1 for update in dropped)
        advice = (
            f"over the limit of {BUFFERED_CHANGES} changes waiting for a snapshot; the oldest are dropped"
        )
        books.out.note("advice", advice, book.symbol)

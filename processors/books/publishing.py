"""Turns what a record did to a book into that book's messages."""

from bisect import bisect_right
from itertools import accumulate
from typing import get_args

from depthline.config.limits import MESSAGE_BYTES
from depthline.kafka.topics import BOOK_DIFFS, BOOK_STATUS, ORDER_DIFFS, TOP_OF_BOOK
from depthline.records.wire import NULL, SOME, long, string

from .book import Book, Status, Track
from .collection import Books
from .ladder import cross
from .outbox import Outbox
from .rows import NO_STAMP, Memo

_STATUSES = {status: long(index) for index, status in enumerate(get_args(Status))}
_LIVE = _STATUSES["live"]
_END = long(0)
_join = b"".join

# A diff message's kind: its status, and whether it is a snapshot.
_CHANGES = {status: encoded + b"\x00" for status, encoded in _STATUSES.items()}
_SNAPSHOT = _LIVE + b"\x01"
_ONLY_PART = Memo(lambda rows: _counts(rows, 0, 1, rows), int, 4096)

# A snapshot follows this many times the book's size in changes. Storage grows by a quarter at most.
_SIZES = 4
_FEWEST_CHANGES = 1000


def publish_touched(books: Books) -> None:
    for book in books.touched.values():
        publish(book, books)
    books.touched.clear()


def publish(book: Book, books: Books) -> None:
    if book.status != "live":
        _publish_absence(book, books.out)
        return

    # 1. Apply the whole record, and only then look at the top.
    out, orders = books.out, book.orders
    depth = orders or book.ladder
    level_rows = depth.settle()
    bid, ask = depth.best()
    if cross(bid, ask):
        books.spoil(book, "crossed: the best bid is at or above the best ask", "crossed")
        _publish_absence(book, out)
        return

    # 2. The changes, and after them a snapshot if one is due. A book that was not live sends only that.
    head = _join((book.name, out.encoded_now, book.stamp, out.encoded_run))
    if book.needs_snapshot:
        book.needs_snapshot = False
        send_snapshots(book, out)
        if book.sent_status != "live":
            _send_status(book, out, head)
    else:
        if level_rows:
            track = book.level_track
            _send(out, BOOK_DIFFS, book, track, head, _CHANGES["live"], level_rows)
            changes = track.changes_since_snapshot
            if changes >= _FEWEST_CHANGES and changes >= _SIZES * len(depth.levels):
                _send_snapshot(out, BOOK_DIFFS, book, track, depth.level_rows())
        if orders and orders.rows:
            track = book.order_track
            _send(out, ORDER_DIFFS, book, track, head, _CHANGES["live"], orders.rows)
            changes = track.changes_since_snapshot
            if changes >= _FEWEST_CHANGES and changes >= _SIZES * len(orders.resting):
                _send_snapshot(out, ORDER_DIFFS, book, track, orders.order_rows())
    if orders:
        orders.rows = []

    # 3. The top, if it moved. A quote is a level's row without the side.
    top = _LIVE + (SOME + depth.row(bid)[1:] if bid else NULL) + (SOME + depth.row(ask)[1:] if ask else NULL)
    if top != book.sent_top:
        _send_top(book, out, head, top)


def send_snapshots(book: Book, out: Outbox) -> None:
    """A live book, whole, on each diff topic where the current record has not sent it already."""
    if book.level_track.ts_snapshot != out.now:
        _send_snapshot(out, BOOK_DIFFS, book, book.level_track, (book.orders or book.ladder).level_rows())
    if book.orders and book.order_track.ts_snapshot != out.now:
        _send_snapshot(out, ORDER_DIFFS, book, book.order_track, book.orders.order_rows())


def send_heartbeats(book: Book, out: Outbox, quiet_since: int) -> None:
    """An empty message on each diff topic that has had nothing of the book after `quiet_since`."""
    if book.level_track.ts_sent <= quiet_since:
        _send(out, BOOK_DIFFS, book, book.level_track, _head(book, out), _CHANGES[book.status], [])
    if book.orders and book.order_track.ts_sent <= quiet_since:
        _send(out, ORDER_DIFFS, book, book.order_track, _head(book, out), _CHANGES[book.status], [])


def _publish_absence(book: Book, out: Outbox) -> None:
    if book.status != book.sent_status:
        send_heartbeats(book, out, out.now)
        _send_top(book, out, _head(book, out), _STATUSES[book.status] + NULL + NULL)
        _send_status(book, out, _head(book, out))


def _head(book: Book, out: Outbox) -> bytes:
    return book.name + out.encoded_now + (book.stamp if book.status == "live" else NO_STAMP) + out.encoded_run


def _send_top(book: Book, out: Outbox, head: bytes, top: bytes) -> None:
    book.sent_top = top
    book.top_seq += 1
    out.messages.append((TOP_OF_BOOK, book.key, head + long(book.top_seq) + top))


def _send_status(book: Book, out: Outbox, head: bytes) -> None:
    book.sent_status = book.status
    book.status_seq += 1
    body = head + long(book.status_seq) + _STATUSES[book.status] + string(book.reason)
    out.messages.append((BOOK_STATUS, book.key, body))


def _send_snapshot(out: Outbox, topic: str, book: Book, track: Track, rows: list[bytes]) -> None:
    _send(out, topic, book, track, _head(book, out), _SNAPSHOT, rows)
    track.ts_snapshot, track.changes_since_snapshot = out.now, 0


def _send(
    out: Outbox, topic: str, book: Book, track: Track, head: bytes, kind: bytes, rows: list[bytes]
) -> None:
    track.seq += 1
    track.ts_sent = out.now
    track.changes_since_snapshot += len(rows)
    joined = _join(rows)
    if len(joined) <= MESSAGE_BYTES:
        body = _join((head, long(track.seq), kind, out.depth_limit, _ONLY_PART[len(rows)], joined, _END))
        out.messages.append((topic, book.key, body))
        return
    start, parts = _join((head, long(track.seq), kind, out.depth_limit)), _cut(rows)
    for number, part in enumerate(parts):
        body = _join((start, _counts(len(rows), number, len(parts), len(part)), *part, _END))
        out.messages.append((topic, book.key, body))


def _counts(total_rows: int, part: int, parts: int, rows: int) -> bytes:
    """The three fields before a part's rows, and the start of their array."""
    return long(total_rows) + long(part) + long(parts) + (long(rows) if rows else b"")


def _cut(rows: list[bytes]) -> list[list[bytes]]:
    starts = [0, *accumulate(map(len, rows))]
    parts, first = [], 0
    while first < len(rows):
        end = bisect_right(starts, starts[first] + MESSAGE_BYTES) - 1
        parts.append(rows[first:end])
        first = end
    return parts

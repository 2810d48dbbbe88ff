"""Marks each hour for which the archive lacks a book, so that the view `gaps` gives that as the cause.

A mark is a run of one message: the book is down at the hour's first moment.
"""

from collections import defaultdict
from collections.abc import Iterable

from clickhouse_connect.driver import Client

from depthline.config.settings import ClickHouseSettings
from depthline.kafka import topics
from depthline.processors.outbox import Message
from depthline.processors.session import Session
from depthline.producers.importers.archive_layout import BOOKS, DAY, HOUR, ArchiveFile
from depthline.records.record import Record, Source
from depthline.sinks import deletion

from ..batch import Batch
from .backfill_plan import MISSING, Hole
from .store import Extent, Store

REASON = "missing: the archive lacks this book for this time"

# A mark is found by its status row. So that is stored first and deleted last, in case of an interruption.
_TOPICS = (topics.BOOK_DIFFS, topics.TOP_OF_BOOK, topics.BOOK_STATUS)
_MARKS = """
SELECT symbol, toUnixTimestamp64Nano(ts_recv), run FROM stored_book_status
WHERE feed = {feed:String} AND reason = {reason:String}
"""
_HOURS_WITH_ROWS = """
SELECT DISTINCT toUnixTimestamp64Nano(toDateTime64(toStartOfHour(ts_recv), 9, 'UTC')) FROM stored_book_diffs
WHERE feed = {feed:String} AND symbol = {symbol:String} AND (status = 'live' OR seq > 1)
    AND ts_recv >= fromUnixTimestamp64Nano({start:Int64}) AND ts_recv < fromUnixTimestamp64Nano({end:Int64})
"""


def mark(store: Store, feed: str, holes: Iterable[Hole]) -> None:
    """Leaves out an hour in which the feed has the book from elsewhere, whose run a mark would break."""
    by_day = defaultdict(list)
    for hole in holes:
        if hole.cause == MISSING and hole.symbol:
            span = {"feed": feed, "symbol": hole.symbol, "start": hole.start, "end": hole.end}
            taken = {hour for (hour,) in store.client.query(_HOURS_WITH_ROWS, span).result_rows}
            for hour in set(range(hole.start, hole.end, HOUR)) - taken:
                by_day[hour - hour % DAY].append((hole.symbol, hour))
    for day, hours in sorted(by_day.items()):
        batch = Batch()
        for symbol, hour in sorted(hours):
            batch.add(_messages(feed, symbol, hour))
        store.put(batch, Extent(feed, 0, (), day, day + DAY))
    store.wait()


def unmark(client: Client, settings: ClickHouseSettings, feed: str, files: Iterable[ArchiveFile]) -> None:
    """Deletes the marks of hours that the archive now has."""
    found = {(file.symbol, file.start) for file in files if file.kind is BOOKS}
    marks = client.query(_MARKS, {"feed": feed, "reason": REASON}).result_rows
    if spans := [deletion.Span(ts, ts, symbol, run) for symbol, ts, run in marks if (symbol, ts) in found]:
        for topic in _TOPICS:
            deletion.delete(client, settings, topic, feed, spans)


def _messages(feed: str, symbol: str, hour: int) -> list[Message]:
    session = Session.new(Source(feed, "hyperliquid"), is_imported=True)
    session.process(Record(hour, "open", b'{"imported":true}'))
    books = session.books
    books.go_down(books.add(symbol, REASON), REASON)
    books.publish()
    messages, _ = session.out.take()
    return sorted(messages, key=lambda message: message[0] != topics.BOOK_STATUS)

"""The events from now on, from Kafka."""

import logging
from collections import OrderedDict
from collections.abc import Generator, Iterator
from time import time_ns

from confluent_kafka import Message

from depthline.kafka import topics
from depthline.records.times import SECOND

from .book import Book
from .connection import Connection, Location, OffsetRange, connect
from .events import EVENT_TOPICS, Event, Trade, from_message
from .following import Follower, Partition
from .live_books import BookReader
from .reordering import ReorderBuffer
from .selection import Markets, Selection, known_symbols
from .timeline import Timeline

log = logging.getLogger(__name__)

_TRADES_KEPT = 100_000
_SILENCE_GRACE = SECOND
"""How long a silent book's `down` waits for the earlier events that are still held."""


def batches(
    location: Location, markets: Markets, timeline: Timeline, window: float
) -> Generator[list[Event], None, None]:
    """Connect, and yield what is due after each poll, for ever. Blocks."""
    with connect(location) as connection:
        reader = _EventReader(connection, markets)
        ts_joined = time_ns()
        offset_ranges, opening = reader.join()
        partitions = [(offsets.topic, offsets.partition) for offsets in offset_ranges]
        buffer = ReorderBuffer(partitions, round(window * SECOND))
        buffer.open_with([timeline.as_of(book, ts_joined) for book in opening], ts_joined)
        with connection.assigned(offset_ranges) as consumer:
            follower = Follower(connection, consumer, offset_ranges)
            yield []
            while True:
                ts_asked = time_ns()
                if (ends := follower.ends()) is not None:
                    buffer.note_ends(ends, ts_asked)
                batch, now = follower.poll(buffer.paused), time_ns()
                for partition, message in batch:
                    ts_written = message.timestamp()[1] * 1_000_000
                    buffer.add(partition, reader.events(partition, message), ts_written, now)
                events = buffer.release(follower.positions())
                settled = min(buffer.ts_settled, now)
                quiet_until = max(min(settled, buffer.earliest or settled), settled - _SILENCE_GRACE)
                yield [*timeline.play(events, now), *timeline.advance(quiet_until)]


class _EventReader:
    """Turns the messages of the diff, trade and ticker topics into events."""

    def __init__(self, connection: Connection, markets: Markets) -> None:
        self._connection, self._markets = connection, markets
        self._selections = {feed: Selection(feed, markets.symbols) for feed in sorted(markets.feeds)}
        self._books = {
            feed: BookReader(connection, feed, selection, markets.orders)
            for feed, selection in self._selections.items()
        }
        self._trades: OrderedDict[tuple[str, str, int, int], None] = OrderedDict()

    def join(self) -> tuple[list[OffsetRange], list[Book]]:
        """The offset to resume from in each partition, and the books there. Raises DepthlineError."""
        diffs = self._connection.offset_ranges(self._markets.diff_topic)
        wanted = set()
        for topic in EVENT_TOPICS:
            if topic in self._connection.partitions:
                wanted.update(self._connection.offset_ranges(topic))
            else:
                log.warning("the stream omits %s: the topic is missing or not readable", topic)
        books: list[Book] = []
        for reader in self._books.values():
            offset_ranges, found = reader.join(diffs)
            wanted.update(offset_ranges)
            books += map(reader.book, found)
        books += self._absent_books({(book.feed, book.symbol) for book in books})
        return [offsets._replace(first=offsets.end) for offsets in sorted(wanted)], books

    def events(self, partition: Partition, message: Message) -> Iterator[Event]:
        topic, key = partition[0], message.key() or b""
        feed = topics.parse_key(key)[0]
        if feed not in self._books:
            return
        if topic not in EVENT_TOPICS:
            yield from map(self._books[feed].book, self._books[feed].apply(message))
        elif self._selections[feed].matches_key(key) and (decoded := self._connection.decode(topic, message)):
            event = from_message(topic, decoded)
            if not (isinstance(event, Trade) and self._is_repeat(event)):
                yield event

    def _absent_books(self, found: set[tuple[str, str]]) -> Iterator[Book]:
        """A `down` book for each that was asked for by name, and stopped too long ago to be found."""
        markets = self._markets
        if markets.are_among(found):
            return
        known = known_symbols(self._connection)
        markets.require_known(known)
        for feed, reader in self._books.items():
            reader.require_orders()
            for symbol in known[feed] & (markets.symbols or frozenset()):
                if (feed, symbol) not in found:
                    yield reader.absent_book(symbol)

    def _is_repeat(self, trade: Trade) -> bool:
        """A venue may resend trades to a processor that lost its state. ClickHouse deduplicates them too."""
        if trade.trade_id is None:
            return False
        if (identity := (trade.feed, trade.symbol, trade.ts_event, trade.trade_id)) in self._trades:
            return True
        self._trades[identity] = None
        if len(self._trades) > _TRADES_KEPT:
            self._trades.popitem(last=False)
        return False

"""`subscribe`: live books from a diff topic."""

from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator
from datetime import timedelta
from time import time
from typing import Literal, overload

from confluent_kafka import Message, murmur2

from depthline.config.limits import PRESUMED_DOWN_SECONDS
from depthline.kafka import topics
from depthline.runtime.arguments import checked_signature, require, require_flags

from .arguments import parse_seconds
from .book import Book, OrderBook
from .book_state import LevelState, OrderState
from .catch_up import read_since_snapshots
from .connection import Connection, Location, OffsetRange, Poll, connect, require_location
from .freshness import StalenessMonitor
from .selection import Selection, levels_only, recent_books
from .subscription import Subscription
from .tracker import BookTracker


@overload
def subscribe(
    kafka: Location,
    *,
    feed: str,
    symbols: Iterable[str] | None = None,
    orders: Literal[True],
    committed: bool = True,
    max_age: float | timedelta = PRESUMED_DOWN_SECONDS,
    latest: bool = False,
) -> Subscription[OrderBook]: ...
@overload
def subscribe(
    kafka: Location,
    *,
    feed: str,
    symbols: Iterable[str] | None = None,
    orders: bool = False,
    committed: bool = True,
    max_age: float | timedelta = PRESUMED_DOWN_SECONDS,
    latest: bool = False,
) -> Subscription[Book]: ...
@checked_signature
def subscribe(
    kafka: Location,
    *,
    feed: str,
    symbols: Iterable[str] | None = None,
    orders: bool = False,
    committed: bool = True,
    max_age: float | timedelta = PRESUMED_DOWN_SECONDS,
    latest: bool = False,
) -> Subscription[Book]:
    """Each book as it is now, then again after each of its messages and when it goes stale.

    `kafka` is `HOST:PORT`, a config file, a local pipeline's data folder, or KafkaSettings.
    Without `symbols`, every book of the feed. `orders` adds resting orders, if the feed has them.
    `committed=False` does not wait for the processor's commit; the books are the same.
    A book is `down` once its last message is `max_age` seconds old. With `latest`, each item is a book's
    newest state, and those that it passed through while you were busy are skipped.

    Nothing connects until the subscription is entered or iterated. That blocks, and raises DepthlineError
    if Kafka cannot be reached or the feed or a symbol is unknown.
    """
    require_location(kafka)
    require("feed", feed, str, "a feed's name")
    require_flags(orders=orders, committed=committed, latest=latest)
    selection, staleness = Selection(feed, symbols), StalenessMonitor(parse_seconds("max_age", max_age))

    def batches() -> Generator[list[Book], None, None]:
        with connect(kafka, committed) as connection:
            yield from BookReader(connection, feed, selection, orders).batches(latest)

    def deliver(batch: list[Book]) -> Iterator[Book]:
        yield from filter(None, map(staleness.check, batch))
        yield from staleness.expired()

    return Subscription(batches(), deliver)


class BookReader:
    """Builds the selected books of one feed from a diff topic."""

    def __init__(self, connection: Connection, feed: str, selection: Selection, orders: bool) -> None:
        self._connection = connection
        self._feed = feed
        self._selection = selection
        self._topic = topics.ORDER_DIFFS if orders else topics.BOOK_DIFFS
        state_type = self._state_type = OrderState if orders else LevelState
        self._trackers: dict[bytes, BookTracker] = defaultdict(lambda: BookTracker(state_type))

    def batches(self, latest: bool) -> Iterator[list[Book]]:
        """Yield the current books, then each poll's updated books, for ever. Blocks."""
        # 1. Build each book as it stands at its partition's end.
        offset_ranges, found = self.join(self._connection.offset_ranges(self._topic))
        # 2. Report requested books that were not found as down.
        absent = sorted(
            (self._selection.symbols or frozenset()) - {topics.parse_key(key)[1] for key in found}
        )
        if absent or not found:
            self._selection.require_known(self._connection, topics.BOOK_DIFFS)
            self.require_orders()
        down = [*map(self.absent_book, absent)]
        yield down if latest else [*map(self.book, found), *down]
        # 3. Follow from the very next offset.
        with self._connection.follow(
            [offsets._replace(first=offsets.end) for offsets in offset_ranges]
        ) as poll:
            if latest:
                yield from self._latest_books(poll, found)
            while True:
                yield [self.book(key) for message in poll(True) for key in self.apply(message)]

    def join(self, offset_ranges: list[OffsetRange]) -> tuple[list[OffsetRange], list[bytes]]:
        """Build the books up to the ranges' ends. Returns the ranges that may hold them, and their keys."""
        named: dict[int, set[bytes]] = defaultdict(set)
        for symbol in self._selection.symbols or ():
            key = topics.key(self._feed, symbol)
            for partition in _possible_partitions(key, offset_ranges):
                named[partition].add(key)
        offset_ranges = [offsets for offsets in offset_ranges if offsets.partition in named or not named]
        return offset_ranges, [
            key for offsets in offset_ranges for key in self._catch_up(offsets, named.get(offsets.partition))
        ]

    def _latest_books(self, poll: Poll, found: list[bytes]) -> Iterator[list[Book]]:
        """Yield one book at a time, for ever: of those that have changed, the one that has waited longest."""
        changed = dict.fromkeys(found)
        while True:
            asked_ms = time() * 1000
            while batch := poll(not changed):
                changed |= dict.fromkeys(key for message in batch for key in self.apply(message))
                if (
                    batch[-1].timestamp()[1] >= asked_ms
                ):  # or a busy topic would keep this loop from ever yielding
                    break
            if key := next(iter(changed), None):
                del changed[key]
            yield [self.book(key)] if key else []

    def book(self, key: bytes) -> Book:
        return self._trackers[key].to_book()

    def absent_book(self, symbol: str) -> Book:
        return self._state_type().to_book(feed=self._feed, symbol=symbol, status="down")

    def apply(self, message: Message) -> Iterator[bytes]:
        """Yield the key of each book that was updated, which is usually just the message's own."""
        key = message.key() or b""
        if not self._selection.matches_key(key):
            return
        if not (decoded := self._connection.decode(self._topic, message)):
            return
        if self._trackers[key].is_misdated(decoded, ts_written=message.timestamp()[1] * 1_000_000):
            del self._trackers[key]
        if self._trackers[key].needs_catch_up(decoded):
            # Its processor was down when this reader joined, and has resumed without a new snapshot.
            del self._trackers[key]
            offsets = self._connection.offset_ranges(self._topic)[message.partition() or 0]
            yield from self._catch_up(offsets._replace(end=(message.offset() or 0) + 1), None)
        elif self._trackers[key].apply([decoded]):
            yield key

    def _catch_up(self, offsets: OffsetRange, named: set[bytes] | None) -> Iterator[bytes]:
        """Rebuild each book that has no tracker yet, to the end of the range, and yield its key."""

        def wants(key: bytes) -> bool:
            return key not in self._trackers and self._selection.matches_key(key)

        for key, messages in read_since_snapshots(self._connection, offsets, wants, named):
            if self._trackers[key].apply(messages):
                yield key

    def require_orders(self) -> None:
        """Raise DepthlineError if orders were asked of a feed that has none."""
        if self._topic == topics.ORDER_DIFFS:
            with_levels, with_orders = (
                any(feed == self._feed for feed, _ in recent_books(self._connection, topic))
                for topic in (topics.BOOK_DIFFS, topics.ORDER_DIFFS)
            )
            if with_levels and not with_orders:
                raise levels_only(self._feed)


def _possible_partitions(key: bytes, offset_ranges: list[OffsetRange]) -> set[int]:
    """Where a key may be. Empty partitions at the end may have been added, and then take no keys."""
    used = max((offsets.partition + 1 for offsets in offset_ranges if offsets.end), default=1)
    return {murmur2(key, count) for count in range(used, len(offset_ranges) + 1)}

"""`subscribe`: live books from a diff topic."""

from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from typing import Literal, overload

from confluent_kafka import Message, murmur2

from depthline.kafka import topics
from depthline.records import avro
from depthline.runtime.errors import DepthlineError

from .book import Book, OrderBook
from .connection import Connection, Location, Span, connect, report_unreadable
from .depth import Levels, Orders
from .freshness import Freshness
from .history import since_snapshots
from .names import Selection, recent_books
from .parts import Decoded
from .subscription import Subscription
from .tracker import Tracker


@overload
def subscribe(
    kafka: Location,
    *,
    feed: str,
    symbols: Iterable[str] | None = None,
    orders: Literal[True],
    committed: bool = True,
) -> Subscription[OrderBook]: ...
@overload
def subscribe(
    kafka: Location,
    *,
    feed: str,
    symbols: Iterable[str] | None = None,
    orders: bool = False,
    committed: bool = True,
) -> Subscription[Book]: ...
def subscribe(
    kafka: Location,
    *,
    feed: str,
    symbols: Iterable[str] | None = None,
    orders: bool = False,
    committed: bool = True,
) -> Subscription[Book]:
    """Each book as it is now, then again after each of its messages and when it falls silent.

    `kafka` is `HOST:PORT`, a config file, a local pipeline's data folder, or KafkaSettings.
    Without `symbols`, every book of the feed. `orders` adds resting orders, if the feed has them.
    `committed=False` does not wait for the processor's commit; the books are the same.
    """
    selection, freshness = Selection(feed, symbols), Freshness()

    def batches() -> Generator[list[Book], None, None]:
        with connect(kafka, committed) as connection:
            yield from _Books(connection, feed, selection, orders).batches()

    def hand_over(batch: list[Book]) -> Iterator[Book]:
        yield from filter(None, map(freshness.admit, batch))
        yield from freshness.expired()

    return Subscription(batches(), hand_over)


class _Books:
    def __init__(self, connection: Connection, feed: str, selection: Selection, orders: bool) -> None:
        self._connection = connection
        self._feed = feed
        self._selection = selection
        self._topic = topics.ORDER_DIFFS if orders else topics.BOOK_DIFFS
        kind = self._kind = Orders if orders else Levels
        self._trackers: dict[bytes, Tracker] = defaultdict(lambda: Tracker(kind))

    def batches(self) -> Iterator[list[Book]]:
        # 1. Build each book as it stands at its partition's end.
        spans = self._connection.spans(self._topic)
        named: dict[int, set[bytes]] = defaultdict(set)
        for symbol in self._selection.symbols or ():
            key = topics.key(self._feed, symbol)
            named[murmur2(key, len(spans))].add(key)
        spans = [span for span in spans if span.partition in named or not named]
        books = [book for span in spans for book in self._catch_up(span, named.get(span.partition))]
        # 2. Account for those that were not there.
        absent = sorted((self._selection.symbols or frozenset()) - {book.symbol for book in books})
        if absent or not books:
            self._refuse_mistakes()
        yield books + [self._kind().book(feed=self._feed, symbol=name, status="down") for name in absent]
        # 3. Follow from the very next offset.
        with closing(self._connection.follow([span._replace(first=span.end) for span in spans])) as following:
            for batch in following:
                yield [book for message in batch for book in self._take(message)]

    def _take(self, message: Message) -> Iterator[Book]:
        key = message.key() or b""
        if not self._selection.has_key(key) or not (decoded := self._decode(message)):
            return
        if self._trackers[key].has_missed_start(decoded):
            # Its processor was away when this reader joined, and has now carried on from where it was.
            del self._trackers[key]
            span = self._connection.spans(self._topic)[message.partition() or 0]
            yield from self._catch_up(span._replace(end=(message.offset() or 0) + 1), None)
        elif book := self._trackers[key].take([decoded]):
            yield book

    def _catch_up(self, span: Span, named: set[bytes] | None) -> Iterator[Book]:
        """Only the last state of each book that is new to this reader: the earlier ones are history."""

        def wants(key: bytes) -> bool:
            return key not in self._trackers and self._selection.has_key(key)

        for key, messages in since_snapshots(self._connection, span, wants, named).items():
            if book := self._trackers[key].take(filter(None, map(self._decode, messages))):
                yield book

    def _decode(self, message: Message) -> Decoded | None:
        try:
            return self._connection.framing.decode(self._topic, message.value() or b"")
        except avro.Malformed as error:
            report_unreadable(message, error)  # if it stood for a real one, `seq` will show the hole
            return None

    def _refuse_mistakes(self) -> None:
        self._selection.refuse_unknown(self._connection, topics.BOOK_DIFFS)
        if self._topic == topics.ORDER_DIFFS:
            with_levels, with_orders = (
                any(feed == self._feed for feed, _ in recent_books(self._connection, topic))
                for topic in (topics.BOOK_DIFFS, topics.ORDER_DIFFS)
            )
            if with_levels and not with_orders:
                raise DepthlineError(f"feed {self._feed} has price levels only: leave out orders=True")

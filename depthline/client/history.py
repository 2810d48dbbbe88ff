"""The events of a past range, from ClickHouse."""

import os
import time
from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator
from heapq import merge
from itertools import chain

from clickhouse_connect.driver import Client
from msgspec.structs import replace

from depthline.config.limits import LAST_TS_RECV, MAX_SNAPSHOT_AGE_MINUTES, PRESUMED_DOWN_SECONDS
from depthline.kafka import topics
from depthline.query import api, database
from depthline.query.lookups import has_table, require_table
from depthline.query.stored_messages import Market, StoredTopic
from depthline.records.times import SECOND, format_iso
from depthline.runtime.errors import DepthlineError

from .book import Book
from .book_state import LevelState, OrderState
from .events import EVENT_TOPICS, Event, from_message, place
from .reassembly import Decoded
from .selection import Markets, levels_only
from .timeline import Timeline
from .tracker import BookTracker

_BATCH_EVENTS = 200
_MAX_SNAPSHOT_AGE = MAX_SNAPSHOT_AGE_MINUTES * 60 * SECOND


def batches(
    location: str | os.PathLike[str],
    name: str | None,
    markets: Markets,
    timeline: Timeline,
    start: int,
    end: int | None,
) -> Generator[list[Event], None, None]:
    """Connect to the database called `name`, and yield the events of a range. Blocks."""
    with (
        api.resolve_location(location) as settings,
        database.connect(replace(settings, database=name or settings.database)) as client,
        database.described_errors(),
    ):
        yield from _History(client, markets, timeline).batches(start, end)


class _History:
    def __init__(self, client: Client, markets: Markets, timeline: Timeline) -> None:
        self._markets, self._timeline = markets, timeline
        self._books, *others = (
            StoredTopic(client, topic, markets.feeds, markets.symbols)
            for topic in (markets.diff_topic, *EVENT_TOPICS)
        )
        require_table(client, self._books.table)
        self._others = [stored for stored in others if has_table(client, stored.table)]
        self._state_type = OrderState if markets.orders else LevelState
        self._trackers: dict[Market, tuple[BookTracker, int]] = {}
        """Each book, with the time of the last message applied to it."""

    def batches(self, start: int, end: int | None) -> Iterator[list[Event]]:
        # 1. Find what there is. Rows that are stored from now on do not move the end.
        spans = [stored.spans(start, end or LAST_TS_RECV) for stored in (self._books, *self._others)]
        opening = sorted(self._opening_books(start), key=place)
        books = {*spans[0], *((book.feed, book.symbol) for book in opening)}
        self._require_known(books.union(*spans), books)
        newest = max((last for found in spans for _, last in found.values()), default=None)
        if newest is None and not (end and any(book.status == "live" for book in opening)):
            raise self._no_data(start, end)
        until = max(start, newest or 0) + 1
        # 2. Merge the topics.
        events = merge(
            self._play_books(self._books.messages(start, until)),
            *(_events(stored, start, until) for stored in self._others),
            key=place,
        )
        for batch in _in_batches(chain(opening, events)):
            yield [*self._timeline.play(batch, LAST_TS_RECV)]
        # 3. Report the silence after the last message, but not that of the future.
        yield [*self._timeline.advance(min(end or until, time.time_ns()) - 1)]

    def _opening_books(self, start: int) -> Iterator[Book]:
        """Each book as it stood just before `start`, rebuilt from its last snapshot."""
        since = max(start - _MAX_SNAPSHOT_AGE - self._timeline.max_age, 0)
        spans, snapshots = self._books.spans(since, start), self._books.last_snapshots(since, start)
        # A book that was asked for by name is down, however long ago it stopped.
        for feed in self._markets.feeds:
            if absent := [symbol for symbol in self._markets.symbols or () if (feed, symbol) not in spans]:
                spans |= self._books._replace(feeds=[feed], symbols=absent).spans(0, since)
        for (feed, symbol), (_, last) in spans.items():
            stored = self._books._replace(feeds=[feed], symbols=[symbol])
            messages = stored.messages(snapshots.get((feed, symbol), last), last + 1)
            if sum(map(self._apply, messages)):
                yield self._timeline.as_of(self._trackers[feed, symbol][0].to_book(), start - 1)

    def _play_books(self, messages: Iterable[Decoded]) -> Iterator[Event]:
        for message in filter(self._apply, messages):
            yield self._trackers[message["feed"], message["symbol"]][0].to_book()

    def _apply(self, message: Decoded) -> bool:
        market, ts = (message["feed"], message["symbol"]), message["ts_recv"]
        tracker, ts_last = self._trackers.get(market) or (BookTracker(self._state_type), ts)
        if tracker.is_of_older_run(message) and ts - ts_last >= PRESUMED_DOWN_SECONDS * SECOND:
            tracker = BookTracker(self._state_type)  # a wrong clock left a run that is too high, and it ended
        if has_news := tracker.apply([message]):
            ts_last = ts
        self._trackers[market] = tracker, ts_last
        return has_news

    def _require_known(self, found: set[Market], books: set[Market]) -> None:
        """Looks outside the range only for what was not found in it."""
        if not self._markets.are_among(found):
            everything = (stored._replace(feeds=None, symbols=None) for stored in self._all_topics())
            symbols = defaultdict(set)
            for feed, symbol in chain.from_iterable(stored.spans() for stored in everything):
                symbols[feed].add(symbol)
            self._markets.require_known(symbols)
        for feed in sorted(self._markets.feeds - {feed for feed, _ in books}) if self._markets.orders else ():
            orders = self._books._replace(feeds=[feed])
            levels = orders._replace(topic=topics.BOOK_DIFFS)
            if not orders.spans() and levels.spans():
                raise levels_only(feed)

    def _all_topics(self) -> list[StoredTopic]:
        diffs = {self._books.topic, topics.BOOK_DIFFS}
        return [*(self._books._replace(topic=topic) for topic in diffs), *self._others]

    def _no_data(self, start: int, end: int | None) -> DepthlineError:
        times = [*chain(*(span for each in self._all_topics() for span in each.spans().values()))]
        asked = f"from {format_iso(start)} " + (f"until {format_iso(end)}" if end else "on")
        return DepthlineError(
            f"nothing is stored for these markets {asked}: "
            f"their data is from {format_iso(min(times))} to {format_iso(max(times))}"
        )


def _events(stored: StoredTopic, start: int, end: int) -> Iterator[Event]:
    return (from_message(stored.topic, message) for message in stored.messages(start, end))


def _in_batches(events: Iterable[Event]) -> Iterator[list[Event]]:
    """The books of one market and instant stay together, as `Timeline.play` needs."""
    batch: list[Event] = []
    for event in events:
        if len(batch) >= _BATCH_EVENTS and not (isinstance(event, Book) and place(event) == place(batch[-1])):
            yield batch
            batch = []
        batch.append(event)
    yield batch

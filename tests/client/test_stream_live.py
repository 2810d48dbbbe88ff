"""`stream` from Kafka, and its agreement with history."""

import time
from decimal import Decimal
from itertools import islice

import pytest
from confluent_kafka import KafkaError, KafkaException

from depthline import Book, DepthlineError, Ticker, Trade, stream
from depthline.client import reordering
from depthline.client.connection import Connection
from depthline.kafka import topics
from depthline.records.times import SECOND
from depthline.simulator import Shape
from tests.client.publishing import Publisher, diff, in_parts, level, snapshot, ticker, trade
from tests.support.commands import write_config

BIDS = level("bid", 10, 1), level("bid", 9, 1)


@pytest.fixture
def now(publisher):
    """When hl's BTC book became live."""
    for topic in (topics.TRADES, topics.DERIVATIVE_TICKER):
        publisher.create(topic)
    publisher.send(snapshot(1, *BIDS, ts_recv=(ts := time.time_ns())))
    return ts


def live(settings, **options):
    return stream(settings.kafka, **{"feed": "hl", "max_age": 3600} | options)


def take(count, events):
    return list(islice(events, count))


def test_events_are_ordered_within_the_window_and_a_late_one_still_comes(settings, publisher, now):
    publisher.send(snapshot(1, feed="dex", symbol="BTC-USD", ts_recv=now - 1), snapshot(1, feed="other"))
    with live(settings, feed=["hl", "dex"], symbols=["BTC", "BTC-USD"], reorder_window=1) as events:
        assert [book.feed for book in take(2, events)] == ["dex", "hl"]
        publisher.send(*in_parts(snapshot(1, *BIDS, run=2, ts_recv=now + 2)))
        publisher.send(
            ticker(1, funding_rate=Decimal("-0.01"), ts_recv=now + 2), topic=topics.DERIVATIVE_TICKER
        )
        first = trade(1, feed="dex", symbol="BTC-USD", ts_recv=now + 1)
        publisher.send(trade(2, ts_recv=now + 2), trade(3, symbol="ETH"), first, topic=topics.TRADES)
        first, second, rates, book = take(4, events)
        assert (first.trade_id, second.trade_id, rates.funding_rate) == (1, 2, Decimal("-0.01"))
        assert (book.status, len(book.bids)) == ("live", 2)

        publisher.send(trade(2, ts_recv=now + 9), trade(4, ts_recv=now - SECOND), topic=topics.TRADES)
        assert next(events).trade_id == 4
        publisher.send(diff(2, run=2, ts_recv=now + 10))
        assert isinstance(next(events), Book), "the trade that was sent again is left out"


def test_only_what_is_committed_comes_and_its_marker_holds_nothing_back(settings, now):
    writer = Publisher(settings, **{"transactional.id": settings.kafka.topic_prefix})
    writer.producer.init_transactions()
    with live(settings) as events:
        for number, finish in (
            (1, writer.producer.abort_transaction),
            (2, writer.producer.commit_transaction),
        ):
            writer.producer.begin_transaction()
            writer.send(trade(number, ts_recv=now + number), topic=topics.TRADES)
            finish()
        assert take(2, events)[1].trade_id == 2


@pytest.mark.slow
def test_a_backlog_comes_in_order_and_is_not_held_whole(settings, publisher, now, monkeypatch):
    """Each topic's whole backlog comes in one fetch, before any of the next topic's."""
    monkeypatch.setattr(reordering, "MAX_HELD", 200)
    held, release = [], reordering.ReorderBuffer.release

    def measured(buffer, positions):
        held.append(len(buffer._heap))
        return release(buffer, positions)

    monkeypatch.setattr(reordering.ReorderBuffer, "release", measured)
    with live(settings) as events:
        next(events)
        for topic, make in ((topics.BOOK_DIFFS, diff), (topics.TRADES, trade)):
            # As if written over 30 s, while the reader was busy.
            for step in range(30):
                messages = [make(n + 2, ts_recv=now + n + 1) for n in range(step * 200, step * 200 + 200)]
                written = now / SECOND - 30 + step
                publisher.send(*messages, topic=topic, seconds_ago=time.time() - written)
        given = [(event.ts_recv - now, type(event)) for event in take(12_000, events)]
    assert given == [(n + 1, kind) for n in range(6000) for kind in (Trade, Book)]
    assert max(held) < 3000


def test_silence_is_dated_by_the_data_and_a_stale_book_has_no_levels(settings, publisher):
    long_ago = time.time_ns() - 3600 * SECOND
    publisher.send(snapshot(1, *BIDS, ts_recv=long_ago))
    with live(settings, max_age=3) as events:
        assert [(book.status, book.ts_recv) for book in take(1, events)] == [("down", long_ago + 3 * SECOND)]
        publisher.send(diff(2, ts_recv=long_ago + 1), diff(3, ts_recv=(now := time.time_ns())))
        assert [(book.status, book.ts_recv, len(book.bids)) for book in take(3, events)] == [
            ("down", long_ago + 1 + 3 * SECOND, 0),
            ("live", now, 2),
            ("down", now + 3 * SECOND, 0),
        ]


def test_partitions_whose_ends_are_unknown_hold_nothing_back(settings, publisher, now, monkeypatch):
    def refuse(*_):
        raise KafkaException(KafkaError(KafkaError.LEADER_NOT_AVAILABLE))

    monkeypatch.setattr(Connection, "offsets_at", refuse)
    with live(settings) as events:
        publisher.send(trade(1, ts_recv=now + 1), topic=topics.TRADES)
        assert [type(event) for event in take(2, events)] == [Book, Trade]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"feed": ["hl", "hx"]}, "there is no feed hx"),
        ({"symbols": ["BTC", "btc"]}, "feed hl has no symbol btc. Did you mean BTC"),
        ({"orders": True}, "feed hl has price levels only"),
    ],
)
def test_a_mistake_is_named(settings, publisher, now, options, message):
    publisher.create(topics.ORDER_DIFFS)
    with pytest.raises(DepthlineError, match=message):
        next(live(settings, **options))


async def test_leaving_a_loop_disconnects(settings, now, monkeypatch):
    closed, close = [], Connection.close
    monkeypatch.setattr(Connection, "close", lambda connection: closed.append(close(connection)))
    for _ in live(settings):
        break
    assert len(closed) == 1
    async with live(settings) as events:
        assert (await anext(events)).status == "live"
    assert len(closed) == 2


def decisions(events):
    """Follows a trade on either venue while both books are live, sized by funding, and exits in an outage."""
    books, funding, position = {}, {}, 0
    for event in events:
        match event:
            case Book():
                books[event.feed] = event
                if position and event.status != "live":
                    position = 0
                    yield event.ts_recv, "exit", event.feed
            case Ticker():
                funding[event.feed] = event.funding_rate
            case Trade() if len(funding) == len(books) == 2 and all(book.bids for book in books.values()):
                best = max(books.values(), key=lambda book: (book.best_bid.price, book.feed))
                position += 1
                yield event.ts_recv, event.side, best.feed, best.best_bid, event.size * funding[best.feed]


@pytest.mark.slow
def test_a_strategy_decides_the_same_live_and_from_history(pipeline, tmp_path):
    feeds = ["hyperliquid", "sodex"]
    running = pipeline(feeds, ("process", "sink"), shape=Shape(["BTC"], orders=200))
    wanted = {*topics.OUTPUTS, *topics.of_feeds(running.settings)}
    running.until(lambda: wanted <= running.cluster.partition_counts().keys())
    config = write_config(tmp_path / "depthline.toml", running.settings)
    start, seen, decided = time.time_ns(), [], []

    def recorded(events):
        for event in events:
            seen.append(event)
            yield event

    with stream(config, feed=feeds, reorder_window=3) as events:
        running.start("produce")
        strategy = decisions(recorded(events))
        decided += take(10, strategy)
        running.venues.sodex.disconnect()
        while decided[-1][1:] != ("exit", "sodex"):
            decided.append(next(strategy))
        decided += take(10, strategy)
    end = decided[-1][0]

    stored = "SELECT DISTINCT feed FROM stored_%s WHERE toUnixTimestamp64Nano(ts_recv) > {end:Int64}"
    for table in ("book_diffs", "trades", "derivative_ticker"):
        running.until(lambda table=table: len(running.rows(stored % table, end=end)) == 2)
    history = list(stream(config, feed=feeds, start=start, end=end + 1))
    assert take(len(decided), decisions(history)) == decided
    assert history[: len(seen)] == seen

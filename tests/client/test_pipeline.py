"""The client behind real producers and processors, against the simulated venues' true books."""

from contextlib import closing

import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer

from depthline import messages, subscribe
from depthline.kafka import topics
from depthline.simulator import Shape
from tests.client.examples import ROOT, levels_without_depthline


def await_topics(running):
    wanted = {*topics.OUTPUTS, *topics.of_feeds(running.settings)}
    running.until(lambda: wanted <= running.cluster.partition_counts().keys())


def contents(book):
    """Of a book from the client or from the simulator alike."""
    queues = [[order[:4] for order in getattr(book, side, ())] for side in ("bid_orders", "ask_orders")]
    return list(book.bids), list(book.asks), *queues


def first(books, condition):
    return next(filter(condition, books))


@pytest.mark.slow
def test_books_equal_the_truth_through_a_reconnection_and_for_a_late_reader(pipeline, settings, monkeypatch):
    shape = Shape(["BTC"], orders=7000, jumps_per_block=0.2)  # enough orders for a snapshot in parts
    running = pipeline(["hydromancer", "l4-updates"], ("produce", "process"), shape=shape)
    await_topics(running)
    venues = running.venues
    for feed, feed_type, orders in (
        ("hydromancer", "hydromancer-l2", False),
        ("l4-updates", "quicknode-l4-updates", True),
    ):
        with subscribe(settings.kafka, feed=feed, orders=orders) as books:
            seen = [first(books, lambda book: book.status == "live") for _ in range(5)]
            (venues.quicknode if orders else venues.hydromancer).disconnect()
            assert first(books, lambda book: book.status != "live").best_bid is None
            seen += [first(books, lambda book: book.status == "live") for _ in range(5)]
        for book in seen:
            assert contents(book) == contents(venues.truth(feed_type, "BTC", height=book.height))

    venues.pause()
    truth = venues.truth("quicknode-l4-updates", "BTC")
    with subscribe(settings.kafka, feed="l4-updates", orders=True, committed=False) as books:
        first(books, lambda book: contents(book) == contents(truth))

    monkeypatch.chdir(ROOT)
    sides = {"bid": truth.bids, "ask": truth.asks}
    sizes = {(side, level.price): level.size for side, levels in sides.items() for level in levels}
    with closing(levels_without_depthline(settings, "l4-updates", "BTC")) as books:
        assert sizes in books
    assert any(message["parts"] > 1 for message in running.decoded(topics.ORDER_DIFFS))


@pytest.mark.slow
def test_with_a_registry_every_reader_reads_the_processors_output(pipeline, registered, registry):
    running = pipeline(["l4-updates"], settings=registered, shape=Shape(["BTC"], orders=200))
    await_topics(running)
    running.assert_converges()  # the sink has loaded the true book
    running.venues.pause()
    truth = running.venues.truth("quicknode-l4-updates", "BTC")
    with subscribe(registered.kafka, feed="l4-updates", orders=True) as books:
        first(books, lambda book: contents(book) == contents(truth))

    assert set(registry.subjects) == {
        f"{registered.kafka.topic_prefix}{name}-value" for name in topics.OUTPUTS
    }
    deserialize = AvroDeserializer(SchemaRegistryClient({"url": registry.url}))
    for topic in (topics.BOOK_DIFFS, topics.TOP_OF_BOOK, topics.BOOK_STATUS):
        theirs = [deserialize(message.value()) for message in running.messages(topic)]
        ours = list(messages(registered.kafka, topic, follow=False))  # which may have later heartbeats
        assert theirs and theirs == ours[: len(theirs)]

import json
import re
from contextlib import closing
from decimal import Decimal

import pytest

from depthline.client.book_state import LevelState
from depthline.client.tracker import BookTracker
from depthline.kafka import topics
from depthline.records import avro, times
from tests.client.examples import ROOT, examples, levels_without_depthline
from tests.client.publishing import diff, in_parts, level, order, snapshot
from tests.sql.recording import load_topic
from tools import field_tables, samples


class Printed(Exception):
    pass


def test_the_field_tables_are_those_of_the_schemas():
    assert field_tables.PAGE.read_text() == field_tables.page(), "run make field-tables"


def test_the_samples_are_current_and_give_their_books_in_our_client():
    assert samples.FILE.read_text() == samples.text(), "run make samples"
    tracker = BookTracker(LevelState)
    for sample in map(json.loads, samples.text().splitlines()):
        schema, body = avro.split(topics.BOOK_DIFFS, bytes.fromhex(sample["value"]))
        tracker.apply([schema.read_plain(body)])
        book = tracker.to_book()
        sides = {
            side: [[f"{n:f}" for n in level[:2]] for level in getattr(book, side)]
            for side in ("bids", "asks")
        }
        assert (sides if book.status == "live" else None) == sample["book"], sample["about"]


def test_the_client_examples_run(publisher, config, clickhouse, db, configure):
    publisher.send(snapshot(1, level("bid", 10, 3, 2), level("ask", 11, 1, 1)))
    queue = (
        order("add", 7, "bid", 10, 1, 1),
        order("add", 5, "bid", 10, 2, 2),
        order("add", 9, "bid", 9, 1, 1),
    )
    publisher.send(snapshot(1, *queue), topic=topics.ORDER_DIFFS)
    trade = diff(1, ts_event=1, side="buy", price=Decimal(11), size=Decimal("0.5"))
    publisher.send(trade, topic=topics.TRADES)

    load_topic(db, topics.TRADES, [trade | {"ts_recv": times.parse("2026-05-05T12:00"), "side": "sell"}])
    load_topic(db, topics.TRADES, [trade | {"ts_recv": 1, "symbol": "ETH"}])
    kafka = config.rename(config.with_name("kafka.toml"))
    locations = {"localhost:9092": str(kafka), "depthline-data": configure(clickhouse)[1]}

    def stop_at(*values):
        raise Printed(*values)

    printed = []
    for source in examples("client.md"):
        with pytest.raises(Printed) as first:
            exec(re.sub("|".join(locations), lambda found: locations[found[0]], source), {"print": stop_at})
        printed.append(first.value.args)
    assert printed == [
        ("live", (10, 3, 2), (11, 1, 1)),
        ([7, 5],),
        ("sell", Decimal("0.5"), 11),
        ("BTC", [(10, 3, 2)]),
        ("buy", Decimal("0.5"), 11),
    ]


def test_the_rules_are_enough_to_keep_a_book(settings, publisher, monkeypatch):
    monkeypatch.chdir(ROOT)
    first, second = in_parts(diff(3, level("bid", 10, 0), level("bid", 9, 2), run=5))
    publisher.send(
        diff(1, level("bid", 1, 1), run=5),
        snapshot(2, level("bid", 10, 1), run=5),
        *(first, first, second, first, second),
        snapshot(9, level("bid", 1, 1), run=4),
        diff(5, run=5),
        snapshot(1, level("ask", 11, 1), run=6),
        diff(2, status="crossed", run=6),
    )
    expected = [None, {("bid", 10): 1}, {("bid", 9): 2}, None, {("ask", 11): 1}, None]
    with closing(levels_without_depthline(settings, "hl", "BTC")) as books:
        for book in expected:
            assert next(books) == book

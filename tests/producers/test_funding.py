"""Hyperliquid's settled funding: complete and in order, whatever was missed."""

import asyncio
import json
import threading
import time

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient

from depthline.kafka import topics
from depthline.kafka.cluster import Cluster
from depthline.producers.feeds import hyperliquid_funding
from depthline.producers.raw_tails import read_tails
from depthline.producers.raw_writer import RawWriter
from depthline.records import raw
from depthline.records.record import Record, Source
from depthline.records.references import FUNDING
from depthline.records.times import SECOND
from depthline.simulator.statistics import HOUR_MS
from tests.support.waiting import until

DAY_MS = 24 * HOUR_MS

pytestmark = pytest.mark.usefixtures("fast_ticks")


@pytest.fixture
def feed(tables, monkeypatch):
    monkeypatch.setattr(hyperliquid_funding, "_WEIGHT_PER_MINUTE", 100_000)
    return {"hl": tables["hyperliquid"]}


def days_ago(days):
    return time.time_ns() // 1_000_000 - days * DAY_MS


def pages(connection):
    return [json.loads(page) for page in connection.references(FUNDING)]


def leave_tail(rig, time_ms, leg=""):
    """What a producer leaves on the raw topic if it stops at that time."""
    Cluster(rig.settings).ensure_topics([topics.raw("hl")])
    ts = time_ms * 1_000_000
    records = [
        Record(ts, "open", b'{"symbols":[]}', "", ts),
        Record(ts + SECOND, "close", b"stopped", "", ts, 1),
    ]
    (message,) = raw.pack(Source("hl", "hyperliquid", leg=leg), records)
    rig.send(topics.raw("hl"), message)


def until_complete(rig, venues, coins=("BTC", "ETH")):
    """Return the time of the first row, once every coin has each row from its first to the venue's last."""
    truth = {coin: [row.ts_event for row in venues.hyperliquid.settled_funding(coin)] for coin in coins}

    def has_last_row(coin):
        rows = [row for page in pages(rig.latest("hl")) for row in page[-1:] if row["coin"] == coin]
        return rows[-1]["time"] * 1_000_000 >= truth[coin][-1]

    rig.until(lambda: all(map(has_last_row, coins)))
    published = rig.decoded(topics.FUNDING, "hl")
    for coin in coins:
        rows = [
            row["ts_event"]
            for row in published
            if row["symbol"] == coin and row["ts_event"] <= truth[coin][-1]
        ]
        assert rows == truth[coin][-len(rows) :]
    return published[0]["ts_event"] // 1_000_000


def test_a_first_start_fetches_twenty_days_and_a_reconnect_nothing(rig, feed, venues, set_timing):
    set_timing(FUNDING_INTERVAL=10**9)  # so that no hour ends during the test
    rig.start(feed)
    assert until_complete(rig, venues) == pytest.approx(days_ago(20), abs=1.1 * HOUR_MS)
    venues.hyperliquid.disconnect()
    rig.until_synced(connections=2)
    rig.until(lambda: len(rig.latest("hl").of("tick")) > 5)
    assert len(venues.hyperliquid.funding_requests) == 2


def test_each_round_asks_only_for_what_is_new_on_the_coins_stream(rig, feed, venues, set_timing):
    set_timing(FUNDING_INTERVAL=0.2)
    venues.hyperliquid.max_weight = 10**9
    rig.start({"hl": feed["hl"] | {"connections": 2}})
    for stream, coin in enumerate(("BTC", "ETH")):
        first, *later = rig.until(
            lambda stream=stream: (found := pages(rig.latest("hl", stream)))[2:] and found
        )
        assert {row["coin"] for row in first} == {coin}
        assert all(row["time"] > first[-1]["time"] for page in later for row in page)


def test_a_restart_pages_from_before_the_tail_and_skips_no_failed_page(
    rig, feed, venues, caplog, monkeypatch
):
    serve, failures = venues.hyperliquid._funding_history, iter([False, False, True, "garbage", True])

    def flaky(body):
        venues.hyperliquid.fails_funding = (failure := next(failures, False)) is True
        return {"not": "rows"} if failure == "garbage" else serve(body)

    monkeypatch.setattr(venues.hyperliquid, "_funding_history", flaky)
    leave_tail(rig, days_ago(30))
    rig.start(feed)
    assert until_complete(rig, venues) == pytest.approx(days_ago(50), abs=1.1 * HOUR_MS)
    assert max(map(len, pages(rig.latest("hl")))) == 500
    assert "venue error: HTTP 500" in caplog.text
    assert ": unreadable: " in caplog.text
    assert rig.latest("hl").reason is None


@pytest.mark.slow
def test_a_restart_after_the_raw_records_have_expired_fetches_everything(rig, feed, venues):
    leave_tail(rig, days_ago(10))
    admin = AdminClient({"bootstrap.servers": rig.settings.kafka.bootstrap_servers})
    partition = TopicPartition(rig.settings.kafka.topic_prefix + topics.raw("hl"), 0, 1)
    admin.delete_records([partition])[partition].result()
    rig.start(feed)
    assert until_complete(rig, venues) == pytest.approx(days_ago(60), abs=1.1 * HOUR_MS)


def test_a_leg_with_no_record_in_the_tail_goes_by_the_other_legs(rig):
    leave_tail(rig, stopped := days_ago(3), leg="other")
    (tail,) = read_tails(rig.settings.kafka, Cluster(rig.settings), topics.raw("hl"), [0], "own").values()
    assert (tail.ts_recv, tail.ts_any_leg) == (0, stopped * 1_000_000 + SECOND)


def test_pages_that_kafka_may_have_lost_are_fetched_again(rig, feed, venues, monkeypatch):
    send, is_lost = RawWriter._send, threading.Event()

    def lose_first_page(writer, topic, partition, message):
        send(writer, topic, partition, message)
        if not is_lost.is_set() and any(record.symbol == FUNDING for record in raw.unpack(message)[1]):
            is_lost.set()  # as with a delivery report, the producer hears of it only later
            asyncio.get_running_loop().call_soon(writer._notify_loss, topic, partition, "it may be lost")

    monkeypatch.setattr(RawWriter, "_send", lose_first_page)
    rig.start(feed)
    rig.until(lambda: len(pages(rig.connections("hl")[1])) > 1)
    assert until_complete(rig, venues) == pytest.approx(days_ago(20), abs=1.1 * HOUR_MS)
    assert all(len(page) > 400 for page in pages(rig.connections("hl")[1])[:2])


def test_a_rate_limit_pauses_every_coin(rig, feed, venues, caplog):
    venues.hyperliquid.max_weight = 0
    rig.start(feed)
    until(lambda: ": rate limited: " in caplog.text.partition("funding of")[2])
    ticks = rig.until(lambda: len(rig.latest("hl").of("tick")))
    rig.until(lambda: len(rig.latest("hl").of("tick")) > ticks + 10)
    assert [event.channel for event in venues.hyperliquid.rate_limited].count("fundingHistory") == 1

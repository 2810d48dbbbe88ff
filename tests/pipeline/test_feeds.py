"""All six feeds on one running pipeline. Each test causes a fault and sees the books right again."""

import os
import time
from contextlib import contextmanager

import pytest
from msgspec.structs import replace

from depthline.config.settings import KafkaSettings, Settings
from depthline.kafka import topics
from depthline.simulator import Shape
from tests.conftest import unique
from tests.support.pipelines import fetch, metric, running

NUMBERED = {"hydromancer": "BTC", "sodex": "BTC-USD", "layerakira": "BTC/USDC"}
ALL = {**NUMBERED, "l4-updates": "BTC", "l4-book": "BTC", "hyperliquid": "BTC"}
_STALLS = "SELECT count() FROM book_status WHERE reason LIKE 'stalled%'"


@contextmanager
def all_feeds(broker, clickhouse, logs):
    kafka = KafkaSettings(bootstrap_servers=broker.address, topic_prefix=unique("t") + ".", partitions=1)
    settings = replace(Settings(), kafka=kafka, clickhouse=clickhouse)
    feeds = {name: {"quiet_check_seconds": 3} for name in ALL}
    shape = Shape(symbols=("BTC", "ETH"), orders=300, diffs_per_block=12, blocks_per_second=8)
    with running(settings, logs, feeds, shape=shape) as started:
        with pytest.MonkeyPatch.context() as patch:
            patch.setitem(os.environ, "TZ", "Asia/Tokyo")
            started.start()
        yield started


@pytest.fixture(scope="module")
def pipeline(broker, new_database, tmp_path_factory):
    with all_feeds(broker, new_database(), tmp_path_factory.mktemp("logs")) as started:
        started.assert_converges()
        yield started


@pytest.fixture
def never_paused(broker, clickhouse, tmp_path):
    """A pause leaves checks on their way to the venues, and one that resubscribes would undo a `mute`."""
    with all_feeds(broker, clickhouse, tmp_path / "logs") as started:
        yield started


def causes(pipeline, feed):
    return [cause for _, cause in pipeline.statuses(feed, ALL[feed])]


@pytest.mark.parametrize("feed", NUMBERED)
def test_a_dropped_frame_brings_a_request_a_snapshot_and_the_true_book_again(pipeline, feed):
    venue, symbol = getattr(pipeline.venues, feed), NUMBERED[feed]
    gaps = causes(pipeline, feed).count("gap")
    venue.drop_next_frame(symbol)
    pipeline.until(lambda: causes(pipeline, feed).count("gap") > gaps)
    pipeline.assert_converges()

    ((ts_gap,),) = pipeline.rows(
        "SELECT toUnixTimestamp64Nano(max(ts_recv)) FROM book_status"
        " WHERE feed = {feed:String} AND symbol = {symbol:String} AND reason LIKE 'gap%'",
        feed=feed,
        symbol=symbol,
    )
    requests = [r for r in pipeline.decoded(topics.CONTROL) if (r["feed"], r["action"]) == (feed, "snapshot")]
    assert any(request["ts_recv"] >= ts_gap and symbol in request["symbols"] for request in requests)
    later = [record for record in pipeline.records(feed) if record.ts_recv > ts_gap]
    assert any(record.kind == "snapshot" or b'"snapshot"' in record.payload for record in later)
    (processor,) = pipeline.stages.of("process")
    assert metric(processor, "depthline_gaps_total", feed=feed, reason="gap") >= 1
    assert metric(processor, "depthline_resyncs_total", feed=feed, reason="gap") >= 1


def test_every_feed_gives_one_instant_the_same_utc_time_though_the_stages_run_in_tokyo(pipeline):
    rows = pipeline.rows(
        "SELECT feed, groupUniqArray(toUnixTimestamp64Milli(ts_event)),"
        " max(abs(date_diff('s', ts_event, ts_recv)))"
        " FROM top_of_book WHERE ts_event IS NOT NULL GROUP BY feed"
    )
    assert {feed for feed, _, _ in rows} == set(ALL)
    times = {feed: set(its_times) for feed, its_times, _ in rows}
    assert all(times[feed] & times["l4-updates"] for feed in ALL)
    assert all(skew < 1800 for _, _, skew in rows)


def test_trades_quotes_instruments_and_fills_reach_sql(pipeline):
    def counts(table):
        return dict(pipeline.rows(f"SELECT feed, count() FROM {table} GROUP BY feed"))

    quoting = {"sodex", "layerakira", "hyperliquid"}
    pipeline.until(lambda: counts("trades").keys() == counts("venue_quotes").keys() == quoting)
    pipeline.until(lambda: pipeline.rows("SELECT 1 FROM fills WHERE kind = 'execution'"))
    pipeline.until(lambda: counts("instruments").keys() == {"hyperliquid", "sodex"})
    assert pipeline.rows("SELECT DISTINCT base, quote FROM instruments WHERE symbol = '@107'") == [
        ("HYPE", "USDC")
    ]

    for feed in ("sodex", "hyperliquid"):
        stored = pipeline.rows(
            "SELECT trade_id, side, price, size FROM trades"
            " WHERE feed = {feed:String} AND symbol = {symbol:String}",
            feed=feed,
            symbol=ALL[feed],
        )
        true = {(t.trade_id, t.side, t.price, t.size) for t in pipeline.venues.true_trades(ALL[feed])}
        assert len(set(stored)) == len(stored) and set(stored) <= true
    ((compared, differing),) = pipeline.rows(
        "SELECT count(), countIf(q.bid_price != t.bid_price OR q.ask_size != t.ask_size)"
        " FROM venue_quotes AS q JOIN top_of_book AS t USING (feed, symbol, height) WHERE t.status = 'live'"
    )
    assert compared and not differing
    assert pipeline.rows("SELECT DISTINCT depth_limit FROM book_diffs WHERE feed = 'hyperliquid'") == [(20,)]
    assert pipeline.rows("SELECT * FROM dead_letters") == []


def test_a_fill_can_be_told_from_a_cancel(pipeline):
    removals = "SELECT DISTINCT order_status FROM order_diffs WHERE feed = 'l4-book' AND action = 'remove'"
    pipeline.until(lambda: {("filled",), ("canceled",)} <= set(pipeline.rows(removals)))
    # A complete fill takes the size to 0 first.
    assert pipeline.rows(f"{removals} AND size = 0") == [("filled",)]


def test_every_stage_serves_its_probes_and_metrics(pipeline):
    for child in pipeline.stages.children:
        pipeline.until(lambda child=child: fetch(child, "/healthz") and fetch(child, "/readyz"))
    (processor,) = pipeline.stages.of("process")
    books = sum(len(table["symbols"]) for table in pipeline.settings.feeds.values())
    assert metric(processor, "depthline_books") == books
    for latency in ("venue_to_receipt", "receipt_to_output"):
        assert all(metric(processor, f"depthline_{latency}_seconds_count", feed=feed) for feed in ALL)
    assert 'depthline_lag_messages{partition="0",stage="processor"' in fetch(processor, "/metrics")


@pytest.mark.slow
def test_a_market_that_is_merely_quiet_is_checked_and_stays_live(pipeline):
    def checks():
        return [r["feed"] for r in pipeline.decoded(topics.CONTROL) if r["action"] == "check"]

    pipeline.assert_converges()
    pipeline.venues.pause()
    pipeline.until(lambda: not pipeline.wrong_books())
    before, stalls = checks(), pipeline.rows(_STALLS)
    pipeline.until(
        lambda: all(checks().count(f) >= before.count(f) + 2 for f in ALL.keys() - {"hyperliquid"})
    )
    assert pipeline.rows(_STALLS) == stalls
    pipeline.assert_converges()


@pytest.mark.slow
def test_one_symbol_that_goes_silent_is_checked_and_put_right_on_every_feed(never_paused):
    pipeline, venues = never_paused, never_paused.venues

    def is_flowing(feed, since):
        return pipeline.rows(
            "SELECT uniqExact(ts_recv) > 3 FROM book_diffs"
            " WHERE feed = {feed:String} AND symbol = {symbol:String}"
            " AND ts_event > fromUnixTimestamp64Nano({since:Int64})",
            feed=feed,
            symbol=ALL[feed],
            since=since,
        ) == [(1,)]

    pipeline.until(lambda: all(is_flowing(feed, 0) for feed in ALL))
    venues.quicknode.mute("BTC")
    for feed in (*NUMBERED, "hyperliquid"):
        getattr(venues, feed).mute(ALL[feed])
    muted = time.time_ns()
    pipeline.until(lambda: all(is_flowing(feed, muted) for feed in ALL))
    pipeline.assert_converges()
    requests = [request for request in pipeline.decoded(topics.CONTROL) if request["ts_recv"] > muted]
    checked = {request["feed"] for request in requests if request["action"] == "check"}
    assert checked >= ALL.keys() - {"hyperliquid"}
    assert all("stalled" in causes(pipeline, feed) for feed in ("hydromancer", "layerakira", "l4-book"))
    # The other coin moves this stream on, so the check is as a rule compared at its own height.
    assert {"mismatch", "stalled"} & {*causes(pipeline, "l4-updates")}


@pytest.mark.slow
def test_when_the_producer_is_killed_a_reader_of_topics_alone_sees_every_book_go_down(pipeline):
    def last_statuses():
        return {(m["feed"], m["symbol"]): m for m in pipeline.decoded(topics.BOOK_DIFFS)}.values()

    pipeline.assert_converges()
    pipeline.kill(*pipeline.stages.of("produce"))
    pipeline.until(lambda: {message["status"] for message in last_statuses()} == {"down"})
    last_record = max(record.ts_recv for record in pipeline.records("sodex") if record.kind != "silence")
    assert {m["ts_recv"] for m in last_statuses() if m["feed"] == "sodex"} == {last_record + 1}
    pipeline.start("produce")
    pipeline.assert_converges()

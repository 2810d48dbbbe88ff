"""Fills, statistics and funding, from the simulated venues to SQL."""

import time
from decimal import Decimal

import pytest

from depthline.simulator import Shape

SHAPE = Shape(symbols=("BTC",), orders=300, diffs_per_block=60, blocks_per_second=8)
WITH_FILLS = ("hydromancer", "l4-updates", "l4-book")
FEEDS = {name: {"trades": True} for name in WITH_FILLS} | {"hyperliquid": {}, "sodex": {}}
FEEDS["l4-book"] |= {"statuses": True}
OF_BTC = "WHERE feed = {feed:String} AND symbol = 'BTC'"


def rows(pipeline, table, true, feed):
    """With the columns of the simulator's own rows."""
    columns = ", ".join(true._fields).replace("ts_event", "toUnixTimestamp64Nano(ts_event)")
    return pipeline.rows(f"SELECT {columns} FROM {table} {OF_BTC}", feed=feed)


def status(pipeline, feed):
    return pipeline.rows(f"SELECT argMax(status, ts_recv) FROM trade_status {OF_BTC}", feed=feed)[0][0]


def volumes(pipeline, feed, start, end):
    bars = "trade_bars(feed = {feed:String}, symbol = 'BTC', start = %d, end = %d, step = '50ms')"
    return {volume for (volume,) in pipeline.rows(f"SELECT volume FROM {bars % (start, end)}", feed=feed)}


@pytest.mark.slow
def test_every_record_type_arrives_and_an_outage_of_fills_is_null_while_the_books_go_on(pipeline):
    pipeline = pipeline(FEEDS, shape=SHAPE)
    venues = pipeline.venues

    def feeds_with(table):
        return {feed for (feed,) in pipeline.rows(f"SELECT DISTINCT feed FROM {table}")}

    pipeline.until(lambda: feeds_with("liquidations") == {*WITH_FILLS})
    pipeline.until(lambda: feeds_with("derivative_ticker") == {"hyperliquid", "sodex"})
    assert feeds_with("order_statuses") == {"l4-book"}
    statuses = {word for (word,) in pipeline.rows("SELECT DISTINCT status FROM order_statuses")}
    assert {"untriggered", "open"} <= statuses and any(word.endswith("Rejected") for word in statuses)

    funding = venues.true_funding("BTC")
    pipeline.until(lambda: funding[-1] in rows(pipeline, "funding", funding[0], "hyperliquid"))
    stored = sorted(
        row for row in rows(pipeline, "funding", funding[0], "hyperliquid") if row[0] <= funding[-1][0]
    )
    assert len(stored) > 400 and stored == funding[-len(stored) :]

    changes = f"SELECT reason FROM book_status {OF_BTC} AND toUnixTimestamp64Nano(ts_recv) > {time.time_ns()}"
    for venue in (venues.hydromancer, venues.quicknode):
        venue.refuse_trades()
        venue.disconnect_fills()
    pipeline.until(lambda: all(status(pipeline, feed) == "refused" for feed in WITH_FILLS))
    refused = time.time_ns()
    pipeline.await_new_rows()
    pipeline.await_new_rows()
    end = time.time_ns()
    pipeline.assert_converges()

    for feed in WITH_FILLS:
        assert volumes(pipeline, feed, refused, end) == {None}
        assert {Decimal(0), None} < volumes(pipeline, feed, refused - 60 * 10**9, refused)
        assert pipeline.rows(changes, feed=feed) == []
        for table in ("trades", "executions", "liquidations"):
            true = getattr(venues, f"true_{table}")("BTC")
            stored = rows(pipeline, table, true[0], feed)
            assert stored and len(set(stored)) == len(stored) and set(stored) <= set(true)
    assert pipeline.rows("SELECT cause FROM dead_letters") == []

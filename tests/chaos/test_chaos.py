import re
import time
from functools import partial

import pytest

from depthline.demo import audit, runner, trade_audit
from depthline.kafka import clients, topics
from depthline.local.backlog import Backlog
from depthline.records import avro
from depthline.records.times import SECOND
from depthline.simulator import Shape
from tests.chaos import checks, merged, trades
from tests.chaos.hostile import KINDS
from tests.chaos.run import Totals, collect_fills, run


@pytest.mark.slow
@pytest.mark.timeout(1200)
def test_a_short_chaos_run_has_no_violation(tmp_path):
    totals = run(seed=3, count=30, folder=tmp_path, every_kind=True, mean_pause_seconds=2.5)
    assert totals.violations == []
    assert totals.live_samples > 10 and totals.live_tops > 1000
    assert len(totals.faults) >= len(KINDS) + 4
    assert any(seconds > 3 for seconds, _ in totals.longest_wrong.values())
    assert totals.topics >= set(topics.OUTPUTS) - {topics.DEAD_LETTERS, *topics.OF_MERGED_FEEDS}
    assert min(totals.due_trades.values()) > 50


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_a_short_chaos_run_of_merged_feeds_has_no_gap(tmp_path):
    totals = merged.run(seed=3, count=8, folder=tmp_path)
    assert totals.violations == []
    assert totals.faults["quicknode: kill its producer"] and totals.faults["hydromancer: kill its producer"]
    assert totals.overruled.keys() == merged.FEEDS.keys() and totals.live_tops > 100
    assert totals.faults["hydromancer: cut fills"] and min(totals.due_trades.values()) > 50


def alter_table(pipeline, table, change):
    pipeline.db.command(f"ALTER TABLE {table} {change}", settings={"mutations_sync": 2})


def test_every_check_and_the_demo_s_own_can_fail(pipeline):
    """One pipeline, broken on purpose in one way after another."""
    running = pipeline(["sodex"], shape=Shape(symbols=("BTC",), orders=100, diffs_per_block=8))
    running.assert_converges()
    running.until(lambda: running.rows("SELECT count() > 10 FROM top_of_book") == [(1,)])
    assert runner.verify(running.db, running.venues, running.stages)[0] == []
    ts = time.time_ns()
    assert checks.of_finished_run(running) == []

    def sample():
        return checks.sample(running.db, running.venues, "sodex", "sodex", "BTC-USD", ts)

    def violations():
        return " ".join(checks.of_finished_run(running))

    alter = partial(alter_table, running)
    assert sample() == (True, [])
    alter("stored_book_diffs", "UPDATE `levels.size` = arrayMap(size -> size * 2, `levels.size`) WHERE 1")
    assert "level 1 is bid" in sample()[1][0][1]
    assert "level 1 is bid" in next(audit.wrong_books(running.db, running.venues, running.settings.feeds, ts))

    alter("stored_top_of_book", "UPDATE bid_size = bid_size + 1 WHERE seq = 5")
    assert ": top " in violations()
    assert any(
        ": top " in fault for fault in runner.verify(running.db, running.venues, running.stages, timeout=0)[0]
    )

    alter("stored_top_of_book", "DELETE WHERE seq = 5")
    assert "0 rows, not 1" in violations()

    # A processor without transactions would send a message twice.
    producer = clients.producer(running.settings.kafka)
    twice = next(
        m
        for m in running.messages(topics.BOOK_DIFFS)
        if avro.decode(topics.BOOK_DIFFS, m.value())["seq"] == 3
    )
    producer.produce(twice.topic(), twice.value(), twice.key())
    producer.flush()
    running.until(Backlog(running.settings).is_empty)
    assert "has (3, 0)" in violations()
    assert "differs from an undisturbed replay" in violations()

    *_, last = running.messages(topics.LATEST_QUOTES)
    producer.produce(last.topic(), last.value().replace(b'"down"', b'"live"'), last.key())
    producer.flush()
    found = violations()
    assert "does not end down" in found and "not its top" in found
    assert "latest-quotes sodex:BTC-USD: message" in found


@pytest.mark.slow
def test_the_checks_of_a_merged_run_can_fail(pipeline):
    running = pipeline({}, merged=merged.FEEDS, shape=merged.SHAPE)
    running.until(lambda: all(merged.is_live(running, "leg_status", leg) for leg in merged.LEGS))
    start = time.time_ns()
    running.venues.hydromancer.restart_epoch()
    running.until(lambda: list(merged.disturbed_legs(running, [("hydromancer", start, time.time_ns())])))
    end = time.time_ns()
    assert list(merged.disturbed_legs(running, [("quicknode", start, end)])) == []
    assert list(merged.gaps(running, start - 3600 * SECOND, end))


@pytest.mark.slow
def test_every_check_of_trades_and_statistics_can_fail(pipeline):
    shape = Shape(("BTC", "ETH"), orders=100, diffs_per_block=8, takers_per_diff=0.2)
    running = pipeline({"l4-book": {"statuses": True}, "hyperliquid": {}}, stages=(), shape=shape)
    collect_fills(running)
    running.venues.hyperliquid.refuse_trades("ETH")
    running.start()
    enough = "SELECT 1 FROM {table:Identifier} WHERE symbol = 'BTC' HAVING count() > 2"
    for table in ("trade_status", "liquidations", "funding"):
        running.until(partial(running.rows, enough, table=table))
    outputs, alter = checks.finish(running), partial(alter_table, running)

    def violations():
        return " ".join(trades.of_run(running, outputs, Totals()))

    def demo_violations():
        return " ".join(trade_audit.of_tables(running.db, running.venues, running.settings.feeds).violations)

    assert violations() == demo_violations() == "" and checks.of_delivery(running, outputs) == []

    new_topics = topics.OUTPUTS[topics.OUTPUTS.index(topics.EXECUTIONS) :]
    damaged = outputs | {
        (topic, key): bodies[1:] for (topic, key), bodies in outputs.items() if topic in new_topics
    }
    for check in (checks.differences_from_a_replay, checks.rows_not_once):
        assert {violation.split()[0] for violation in check(running, damaged)} == set(new_topics)

    outputs[topics.TRADES, b"hyperliquid:BTC"] *= 2
    assert "topic trades hyperliquid BTC" in violations() and "table" not in violations()

    alter("stored_trade_status", "DELETE WHERE status = 'refused'")
    assert re.fullmatch(
        r"trades hyperliquid ETH: \d+ missing while collected, from \S+ to \S+", demo_violations()
    )
    alter("stored_executions", "UPDATE fee = -fee WHERE 1")
    assert re.search(r"executions l4-book BTC: \d+ wrong", demo_violations())
    alter("stored_trades", "DELETE WHERE feed = 'l4-book'")
    assert re.search(r"table trades l4-book BTC: \d+ missing", violations())
    alter("stored_trade_status", "DELETE WHERE 1")
    assert "trades l4-book" not in violations() and "l4-book never collected" in violations()

    alter("stored_funding", "DELETE WHERE symbol = 'BTC' AND toHour(ts_event) = 5")
    assert "funding hyperliquid BTC: wrong or missing" in violations()

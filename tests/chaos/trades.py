"""Holds a chaos run's trades and funding to the truth, on the topics and in the tables."""

from functools import partial

from depthline.demo import trade_audit
from depthline.kafka import topics
from depthline.records import avro, times
from depthline.records.times import SECOND
from depthline.simulator import statistics
from tests.chaos import hostile
from tests.chaos.wrong_periods import is_same_coin


def of_run(pipeline, outputs, totals, due_spans=None, episodes=()):
    """The violations. What is due is what the tables say was collected, unless `due_spans` says otherwise."""
    venues, feeds = pipeline.venues, pipeline.settings.feeds
    due_spans = due_spans or partial(trade_audit.collected_spans, pipeline.db, feeds)
    readers = {
        "topic": partial(published_rows, outputs),
        "table": partial(trade_audit.stored_rows, pipeline.db),
    }
    violations = wrong_funding(pipeline)
    for place, read_rows in readers.items():
        findings = trade_audit.compare(venues, feeds, read_rows, due_spans)
        totals.longest_wrong |= excuse_hidden_losses(findings, venues, feeds, episodes)
        violations += [f"{place} {violation}" for violation in findings.violations]
    totals.fills, totals.due_trades = findings.rows, findings.due
    return violations


def published_rows(outputs, topic, feed, symbol):
    for message in map(avro.current(topic).read, outputs.get((topic, topics.key(feed, symbol)), ())):
        yield tuple(message[column] for column in trade_audit.COLUMNS[topic])


def excuse_hidden_losses(findings, venues, feeds, episodes):
    """A venue that stops unannounced loses trades for as long as its books may be live and stale.

    Takes those out of `findings`, and returns the longest such loss and its bound by feed and kind of fault.
    """
    longest, unexcused = {}, []
    for missing in findings.missing:
        table = feeds[missing.feed]
        episode = next((one for one in episodes if _hides(one, missing, venues, table)), None)
        if episode and episode.fault is hostile.delisted_coin:  # it has no trades on that venue
            continue
        if episode:
            kind = missing.feed, f"{episode.fault.__name__}, trades"
            seconds, bound = (
                (missing.ts - episode.ts_start) / SECOND,
                hostile.KINDS[episode.fault].bound(table),
            )
            longest[kind] = max(longest.get(kind, (0, bound)), (seconds, bound))
        if not episode or seconds > bound:
            unexcused.append(missing)
    findings.missing = unexcused
    return longest


def wrong_funding(pipeline):
    """Each stored rate is the true one, and no hour is missing between a symbol's first and its last."""
    violations = []
    for feed, symbol, rows in pipeline.rows(
        "SELECT feed, symbol, arraySort(groupArray((toUnixTimestamp64Nano(ts_event), funding_rate, premium)))"
        " FROM funding GROUP BY feed, symbol"
    ):
        true = statistics.settled_funding(symbol, rows[0][0] // 10**6, rows[-1][0] // 10**6)
        if differing := set(map(tuple, rows)) ^ set(true):
            first = times.format_iso(min(row[0] for row in differing))
            violations.append(f"funding {feed} {symbol}: wrong or missing at {first}")
    return violations


def _hides(episode, missing, venues, table):
    if episode.venue != venues.by_feed_type[table["type"]].name:
        return False
    # What was on its way when a connection fell silent is lost with it.
    if not episode.ts_start - trade_audit.LATENCY <= missing.ts <= episode.ts_undone:
        return False
    if episode.fault is hostile.delisted_coin:
        return is_same_coin(episode.symbol, missing.symbol)
    if (
        episode.fault is hostile.silent_stream
    ):  # a stream of fills vouches only for the time until its last pong
        return table["type"] in trade_audit.TRADES_WITH_BOOKS
    return episode.fault is hostile.frozen_source

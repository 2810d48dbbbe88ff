"""Summarizes each feed's books, rates and gaps from stored data."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from clickhouse_connect.driver import Client

from depthline.config.limits import PRESUMED_DOWN_SECONDS
from depthline.records.times import SECOND

_PRESUMED_DOWN = PRESUMED_DOWN_SECONDS * SECOND
_NOW = "WITH fromUnixTimestamp64Nano({now:Int64}, 'UTC') AS now"

# Each book, with its last change of status from live.
_BOOKS = f"""{_NOW}
SELECT
    feed, symbol, toUnixTimestamp64Nano(max(ts_recv)),
    maxIf(toUnixTimestamp64Nano(ts_recv), is_fall), argMaxIf(reason, ts_recv, is_fall)
FROM
(
    SELECT
        *,
        status != 'live' AND lagInFrame(toString(status))
            OVER (PARTITION BY feed, symbol ORDER BY ts_recv ROWS 1 PRECEDING) = 'live' AS is_fall
    FROM book_status
    WHERE ts_recv <= now
)
GROUP BY feed, symbol
ORDER BY feed, symbol
"""
# Each book's last message, the start of any break in `run` or `seq` since its last snapshot, and whether runs
# overlap there. A feed that has stopped is read where it stopped.
_LAST_MESSAGES = f"""{_NOW},
    (
        SELECT ts_recv FROM stored_book_diffs
        WHERE feed = {{feed:String}} AND ts_recv BETWEEN fromUnixTimestamp64Nano({{since:Int64}}) AND now
        ORDER BY ts_recv DESC LIMIT 1
    ) AS ts_newest
SELECT
    symbol, argMax(status, (ts_recv, is_snapshot)), max(ns),
    minIf(ns_previous + 1, follows_hole AND NOT is_snapshot), max(run < previous_run AND NOT is_snapshot)
FROM
(
    SELECT
        symbol, ts_recv, toUnixTimestamp64Nano(ts_recv) AS ns, is_snapshot, status, run,
        lagInFrame(ns) OVER previous AS ns_previous, lagInFrame(run) OVER previous AS previous_run,
        ns_previous > 0 AND (previous_run != run OR lagInFrame(seq) OVER previous + 1 != seq) AS follows_hole
    FROM stored_book_diffs FINAL
    WHERE feed = {{feed:String}} AND part = 0
        AND ts_recv BETWEEN toStartOfHour(ts_newest - INTERVAL 1 MINUTE) AND ts_newest
    WINDOW previous AS (PARTITION BY symbol ORDER BY ts_recv, is_snapshot ROWS 1 PRECEDING)
    QUALIFY is_snapshot OR ts_recv > maxIf(ts_recv, is_snapshot) OVER (PARTITION BY symbol)
)
GROUP BY symbol
"""
_LAST_MINUTE = "feed = {feed:String} AND ts_recv > now - INTERVAL 1 MINUTE AND ts_recv <= now"
_RATES = f"""{_NOW}
SELECT
    (SELECT sum(total_rows) FROM stored_book_diffs FINAL WHERE {_LAST_MINUTE}
        AND part = 0 AND NOT is_snapshot) / 60,
    (SELECT count() FROM trades WHERE {_LAST_MINUTE}) / 60
"""


class Gap(NamedTuple):
    ts: int
    symbol: str
    reason: str


@dataclass
class FeedSummary:
    symbols: list[str] = field(default_factory=list)
    books: Counter[str] = field(default_factory=Counter)
    """The number of books with each status."""
    changes_per_second: float = 0
    trades_per_second: float = 0
    ts_last_update: int = 0
    """The arrival of the newest message that is stored."""
    gaps: list[Gap] = field(default_factory=list)
    """The start of each book's latest gap."""


def summarize(client: Client, now: int) -> dict[str, FeedSummary]:
    """A summary for each feed. Rates are over the minute before `now`. Blocks; raises ClickHouseError."""
    feeds: dict[str, FeedSummary] = {}
    for feed, symbol, ts_last_status, ts_went_down, reason in client.query(_BOOKS, {"now": now}).result_rows:
        summary = feeds.setdefault(feed, FeedSummary())
        summary.symbols.append(symbol)
        summary.ts_last_update = max(summary.ts_last_update, ts_last_status)
        if ts_went_down:
            summary.gaps.append(Gap(ts_went_down, symbol, reason))
    for feed, summary in feeds.items():
        _add_message_stats(client, feed, summary, now)
    return feeds


def _add_message_stats(client: Client, feed: str, summary: FeedSummary, now: int) -> None:
    # Diffs may be loaded a little behind statuses.
    parameters = {"feed": feed, "now": now, "since": max(0, summary.ts_last_update - 3600 * SECOND)}
    last_messages = {symbol: rest for symbol, *rest in client.query(_LAST_MESSAGES, parameters).result_rows}
    for symbol in summary.symbols:
        status, ts_last_update, ts_seq_gap, has_overlap = last_messages.get(symbol, ("down", 0, 0, False))
        is_silent = now >= ts_last_update + _PRESUMED_DOWN
        if status == "live" and ts_seq_gap:
            summary.gaps.append(
                Gap(ts_seq_gap, symbol, "overlapping runs" if has_overlap else "missing messages")
            )
        elif status == "live" and is_silent:
            summary.gaps.append(Gap(ts_last_update + _PRESUMED_DOWN, symbol, "no heartbeat"))
        summary.books["down" if is_silent or (status == "live" and ts_seq_gap) else status] += 1
        summary.ts_last_update = max(summary.ts_last_update, ts_last_update)
    summary.changes_per_second, summary.trades_per_second = client.query(_RATES, parameters).result_rows[0]

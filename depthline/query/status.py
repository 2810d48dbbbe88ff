"""Summarizes each feed's books, rates and gaps from stored data."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from clickhouse_connect.driver import Client

from depthline.config.limits import PRESUMED_DOWN_SECONDS
from depthline.records.times import SECOND

_PRESUMED_DOWN = PRESUMED_DOWN_SECONDS * SECOND
_MINUTE = 60 * SECOND
_HOUR = 60 * _MINUTE
IMPORTED = "imported"
"""Counted in place of `down` for a book that has only imported history, and so no collector to fail."""

_SYMBOLS_PER_QUERY = 500
"""With the longest symbols, this stays within ClickHouse's default `max_query_size`."""

# Each book that is not retired, with its last status and its last change of status from live.
# A book is imported if no collector ever had it live, and its last status is from an import or a backfill.
_BOOKS = """
SELECT
    feed, symbol, argMax(status, ts_recv) = 'live', toUnixTimestamp64Nano(max(ts_recv)),
    maxIf(toUnixTimestamp64Nano(ts_recv), leaves_live), argMaxIf(reason, ts_recv, leaves_live),
    countIf(status = 'live' AND reason != 'imported') = 0 AND (
        argMax(run, ts_recv) = argMaxIf(run, ts_recv, reason = 'imported')
        OR startsWith(argMax(reason, ts_recv), 'missing: the archive'))
FROM
(
    SELECT
        *,
        status != 'live' AND lagInFrame(toString(status))
            OVER (PARTITION BY feed, symbol ORDER BY ts_recv ROWS 1 PRECEDING) = 'live' AS leaves_live
    FROM book_status
    WHERE ts_recv <= fromUnixTimestamp64Nano(%(now)s)
)
GROUP BY feed, symbol
HAVING NOT startsWith(argMax(reason, ts_recv), 'retired:')
ORDER BY feed, symbol
"""
_IN_WINDOW = """feed = %(feed)s
    AND ts_recv BETWEEN fromUnixTimestamp64Nano(%(first)s) AND fromUnixTimestamp64Nano(%(last)s)"""
_NEWEST_OF_FEED = f"SELECT toUnixTimestamp64Nano(max(ts_recv)) FROM stored_book_diffs WHERE {_IN_WINDOW}"
# In the order of the table's key, so only the end of each part is read.
_NEWEST_OF_BOOK = f"""
SELECT toUnixTimestamp64Nano(ts_recv) FROM stored_book_diffs
WHERE {_IN_WINDOW} AND symbol = %(symbol)s
ORDER BY feed DESC, symbol DESC, ts_recv DESC
LIMIT 1
"""
_TAILS = f"""
SELECT
    symbol, argMax(status, (ts_recv, is_snapshot)), max(ns), max(is_snapshot),
    minIf(ns_previous + 1, follows_gap AND NOT is_snapshot), max(run < previous_run AND NOT is_snapshot)
FROM
(
    SELECT
        symbol, ts_recv, toUnixTimestamp64Nano(ts_recv) AS ns, is_snapshot, status, run,
        lagInFrame(ns) OVER previous AS ns_previous, lagInFrame(run) OVER previous AS previous_run,
        ns_previous > 0 AND (previous_run != run OR lagInFrame(seq) OVER previous + 1 != seq) AS follows_gap
    FROM stored_book_diffs FINAL
    WHERE {_IN_WINDOW} AND symbol IN %(symbols)s AND part = 0
    WINDOW previous AS (PARTITION BY symbol ORDER BY ts_recv, is_snapshot ROWS 1 PRECEDING)
    QUALIFY is_snapshot OR ts_recv > maxIf(ts_recv, is_snapshot) OVER (PARTITION BY symbol)
)
GROUP BY symbol
"""
# The books that each leg carries, with their last status and their last change of status from live.
_LEG_BOOKS = """
SELECT
    leg, symbol, argMax(status, ts_recv),
    maxIf(toUnixTimestamp64Nano(ts_recv), leaves_live), argMaxIf(reason, ts_recv, leaves_live)
FROM
(
    SELECT
        *,
        status != 'live' AND lagInFrame(toString(status))
            OVER (PARTITION BY leg, symbol ORDER BY ts_recv ROWS 1 PRECEDING) = 'live' AS leaves_live
    FROM leg_status
    WHERE feed = %(feed)s AND ts_recv <= fromUnixTimestamp64Nano(%(now)s)
)
GROUP BY leg, symbol
HAVING NOT startsWith(argMax(reason, ts_recv), 'removed:')
ORDER BY leg
"""
_FIRST_SHARES = """
SELECT leg, first_share FROM leg_latency(
    feed = %(feed)s,
    start = fromUnixTimestamp64Nano(%(first)s, 'UTC'), end = fromUnixTimestamp64Nano(%(last)s, 'UTC'))
"""
_RATES = f"""
SELECT
    (SELECT sum(total_rows) FROM stored_book_diffs FINAL WHERE {_IN_WINDOW}
        AND part = 0 AND NOT is_snapshot) / 60,
    (SELECT count() FROM trades WHERE {_IN_WINDOW}) / 60
"""


class Gap(NamedTuple):
    ts: int
    symbol: str
    reason: str


@dataclass
class LegSummary:
    books: Counter[str] = field(default_factory=Counter)
    gaps: list[Gap] = field(default_factory=list)
    first_share: float | None = None
    """Of the blocks that several legs delivered."""


@dataclass
class FeedSummary:
    symbols: list[str] = field(default_factory=list)
    books: Counter[str] = field(default_factory=Counter)
    """The number of books with each status, or IMPORTED."""
    changes_per_second: float = 0
    trades_per_second: float = 0
    ts_last_update: int = 0
    """The arrival of the newest message that is stored."""
    gaps: list[Gap] = field(default_factory=list)
    """The start of each book's latest gap."""
    legs: dict[str, LegSummary] = field(default_factory=dict)


class _Book(NamedTuple):
    """What `book_status` says of a book."""

    symbol: str
    is_live: bool
    ts_status: int
    ts_went_down: int
    reason: str
    is_imported: bool


class _Tail(NamedTuple):
    """A book's messages in a window, from its last snapshot there."""

    status: str = "down"
    ts_last: int = 0
    has_snapshot: bool = False
    ts_seq_gap: int = 0
    """The start of the first break in `run` or `seq`, if there is one."""
    has_overlap: bool = False


def summarize(client: Client, now: int) -> dict[str, FeedSummary]:
    """A summary for each feed, without its retired books. Rates are over the minute before `now`.

    Blocks; raises ClickHouseError.
    """
    feeds: dict[str, list[_Book]] = {}
    for feed, *book in client.query(_BOOKS, {"now": now}).result_rows:
        feeds.setdefault(feed, []).append(_Book(*book))
    summaries = {feed: _summarize_feed(client, feed, books, now) for feed, books in feeds.items()}
    if client.command("EXISTS VIEW leg_status"):  # the database may be an earlier release's
        for (feed,) in client.query("SELECT DISTINCT feed FROM leg_status").result_rows:
            if summary := summaries.get(feed):
                summary.legs = _summarize_legs(client, feed, summary, now)
    return summaries


def _summarize_legs(client: Client, feed: str, summary: FeedSummary, now: int) -> dict[str, LegSummary]:
    """A leg's status has no heartbeat, so it holds only while the feed has one."""
    legs: dict[str, LegSummary] = {}
    is_silent, symbols = now >= summary.ts_last_update + _PRESUMED_DOWN, set(summary.symbols)
    for name, symbol, status, ts_went_down, reason in client.query(
        _LEG_BOOKS, {"feed": feed, "now": now}
    ).result_rows:
        if symbol in symbols:
            leg = legs.setdefault(name, LegSummary())
            leg.books["down" if is_silent else status] += 1
            leg.gaps += [Gap(ts_went_down, symbol, reason)] if ts_went_down else []
    last_minute = {"feed": feed, "first": now - _MINUTE, "last": now}
    for name, share in client.query(_FIRST_SHARES, last_minute).result_rows:
        legs.setdefault(name, LegSummary()).first_share = share
    return legs


def _summarize_feed(client: Client, feed: str, books: list[_Book], now: int) -> FeedSummary:
    summary = FeedSummary(symbols=[book.symbol for book in books])
    ts_newest = _newest_message(client, feed, books, now)
    summary.ts_last_update = max(ts_newest, *(book.ts_status for book in books))
    tails = _tails(client, feed, books, ts_newest) if ts_newest else {}
    for book in books:
        if book.ts_went_down:
            summary.gaps.append(Gap(book.ts_went_down, book.symbol, book.reason))
        tail = tails.get(book.symbol, _Tail())
        is_silent = now >= tail.ts_last + _PRESUMED_DOWN
        is_broken = tail.status == "live" and tail.ts_seq_gap
        if is_broken:
            reason = "overlapping runs" if tail.has_overlap else "missing messages"
            summary.gaps.append(Gap(tail.ts_seq_gap, book.symbol, reason))
        elif tail.status == "live" and is_silent and not book.is_imported:
            summary.gaps.append(Gap(tail.ts_last + _PRESUMED_DOWN, book.symbol, "no heartbeat"))
        if is_silent and book.is_imported:
            summary.books[IMPORTED] += 1
        else:
            summary.books["down" if is_silent or is_broken else tail.status] += 1
    last_minute = {"feed": feed, "first": now - _MINUTE + 1, "last": now}
    summary.changes_per_second, summary.trades_per_second = client.query(_RATES, last_minute).result_rows[0]
    return summary


def _newest_message(client: Client, feed: str, books: list[_Book], now: int) -> int:
    """When the feed's newest message arrived, or 0."""

    def newest(query: str, first: int, symbol: str = "") -> int:
        rows = client.query(query, {"feed": feed, "symbol": symbol, "first": first, "last": now}).result_rows
        return int(rows[0][0]) if rows else 0

    if ts := newest(_NEWEST_OF_FEED, now - _PRESUMED_DOWN):
        return ts
    # The feed has stopped. So has the book that was live last, whose last message is cheap to find.
    book = max(books, key=lambda book: (book.is_live, book.ts_status))
    since = max(0, book.ts_status - _HOUR)  # diffs may be loaded behind statuses
    return newest(_NEWEST_OF_FEED, newest(_NEWEST_OF_BOOK, since, book.symbol) or since)


def _tails(client: Client, feed: str, books: list[_Book], ts_newest: int) -> dict[str, _Tail]:
    """Read each live book back to its last snapshot, and little further.

    A busy book has one every few seconds, and a quiet one at the start of each hour. So the window widens,
    for ever fewer and quieter books.
    """
    hour_start = (ts_newest - _MINUTE) // _HOUR * _HOUR
    tails: dict[str, _Tail] = {}
    for first in sorted({max(hour_start, ts_newest - n * _MINUTE) for n in (1, 8, 64)}, reverse=True):
        for start in range(0, len(books), _SYMBOLS_PER_QUERY):
            symbols = [book.symbol for book in books[start : start + _SYMBOLS_PER_QUERY]]
            window = {"feed": feed, "symbols": symbols, "first": first, "last": ts_newest}
            tails |= {symbol: _Tail(*tail) for symbol, *tail in client.query(_TAILS, window).result_rows}
        books = [book for book in books if _needs_older_messages(book, tails.get(book.symbol))]
    return tails


def _needs_older_messages(book: _Book, tail: _Tail | None) -> bool:
    return tail.status == "live" and not tail.has_snapshot if tail else book.is_live

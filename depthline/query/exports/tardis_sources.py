"""Which feed each file of a Tardis export comes from, and what that feed lacks in the range.

The format has no status, so a file that lacks rows looks like a quiet market. Every function blocks, and may
raise ClickHouseError.
"""

import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from depthline.config.limits import PRESUMED_DOWN_SECONDS
from depthline.records.times import SECOND, format_iso
from depthline.runtime.errors import DepthlineError

from ..lookups import Period, StoredBook, has_table, require_names, require_table, where_equal, where_within

_MAX_TICKER_SILENCE = 60 * SECOND  # no less than _TICKER_MINUTES can see
_IN_FLIGHT = PRESUMED_DOWN_SECONDS * SECOND
_TRADE_PERIODS = "_trade_periods"
_TICKER_MINUTES = """
WITH toUnixTimestamp64Nano(ts_recv) AS ns
SELECT min(ns) AS first, max(ns)
FROM stored_derivative_ticker
WHERE %s
GROUP BY toStartOfMinute(ts_recv)
ORDER BY first
"""
# A match has one maker, and a fill with no other side has none.
_TRADES_WITHOUT_FILLS = """
SELECT
    (SELECT count() FROM trades WHERE %(where)s)
    - (SELECT countIf(NOT is_taker) FROM executions WHERE %(where)s)
"""


class Sources(NamedTuple):
    """One market, on the feed that gives each kind of data. None if no feed does."""

    book: StoredBook
    trades: StoredBook | None
    liquidations: StoredBook | None
    derivative_ticker: StoredBook | None


def choose(
    book: StoredBook, trades_feed: str | None, statistics_feed: str | None, start: int, end: int
) -> Sources:
    """A feed left out is the book's. Raises DepthlineError if one that is named has nothing to give."""
    if trades_feed is None and statistics_feed is None and not has_table(book.client, _TRADE_PERIODS):
        return Sources(book, book, None, None)
    require_table(book.client, _TRADE_PERIODS)
    trades = _paired(book, trades_feed, "trades")
    statistics = _paired(book, statistics_feed, "derivative_ticker")

    has_ticker = statistics.has_rows("derivative_ticker", start, end)
    if statistics_feed and not has_ticker:
        raise DepthlineError(f"--statistics-feed: {_collected_none(statistics, 'statistics')}")
    has_trades = trades.has_rows("trades", start, end) or trades.trade_periods(start, end)
    if trades_feed and not has_trades:
        raise DepthlineError(f"--trades-feed: {_collected_none(trades, 'trades')}")
    has_fills = any(trades.has_rows(table, start, end) for table in ("liquidations", "executions"))
    return Sources(
        book,
        trades if has_trades else None,
        trades if has_fills else None,
        statistics if has_ticker else None,
    )


def shortfalls(sources: Sources, start: int, end: int) -> Iterator[str]:
    """A warning for each file that may lack rows from `start` until `end`."""
    if not has_table(sources.book.client, _TRADE_PERIODS):
        yield "this database cannot tell whether trades were being collected: run `depthline migrate`"
        return

    if not (trades := sources.trades):
        yield f"{_collected_none(sources.book, 'trades')}: take another feed's with --trades-feed"
    elif gaps := _gaps(trades.trade_periods(start, end), start, end):
        yield _incomplete(trades, "trades and liquidations" if sources.liquidations else "trades", gaps)

    if (fills := sources.liquidations) and (count := _trades_without_fills(fills, start, end)) > 0:
        yield (
            f"liquidations may be incomplete: feed {fills.feed} has no executions "
            f"for {count:,} of its trades of {fills.symbol}"
        )

    if ticker := sources.derivative_ticker:
        query = _TICKER_MINUTES % f"{where_equal(ticker.filters)} AND {where_within('ts_recv')}"
        minutes = ticker.client.query(query, ticker.filters | {"start": start, "end": end}).result_rows
        silences = _gaps(((first, last) for first, last in minutes), start, end)
        if gaps := [(first, last) for first, last in silences if last - first > _MAX_TICKER_SILENCE]:
            yield _incomplete(ticker, "statistics", gaps)


def _paired(book: StoredBook, feed: str | None, table: str) -> StoredBook:
    if feed is None:
        return book
    other = book._replace(feed=feed)
    require_names(book.client, table, other.filters)
    venue = other.venue(table) or other.venue()  # a quiet market has only its book
    if venue and venue != (own := book.venue()):
        raise DepthlineError(f"feed {feed} is of {venue}, and {book.feed} of {own}: pair feeds of one venue")
    return other


def _trades_without_fills(trades: StoredBook, start: int, end: int) -> int:
    """As when only the keyless leg of a merged feed was up."""
    query = _TRADES_WITHOUT_FILLS % {"where": f"{where_equal(trades.filters)} AND {where_within('ts_event')}"}
    loaded = min(end, time.time_ns() - _IN_FLIGHT)  # the sinks load the two tables independently
    (count,) = trades.client.query(query, trades.filters | {"start": start, "end": loaded}).result_rows[0]
    return int(count)


def _gaps(periods: Iterable[Period], start: int, end: int) -> list[Period]:
    """What sorted, disjoint periods leave of a window, but for the last seconds, which are on their way."""
    edges = [start, *(edge for period in periods for edge in period), end]
    now = time.time_ns()
    return [
        (first, last)
        for first, last in zip(edges[::2], edges[1::2], strict=True)
        if first < last and not (now - _IN_FLIGHT < first and last <= now)
    ]


def _collected_none(source: StoredBook, kind: str) -> str:
    return f"feed {source.feed} collected no {kind} of {source.symbol} in this range"


def _incomplete(source: StoredBook, kind: str, gaps: list[Period]) -> str:
    seconds = sum(last - first for first, last in gaps) / SECOND
    first, last = max(gaps, key=lambda gap: gap[1] - gap[0])
    count = f"in {len(gaps):,} gaps, the longest " if len(gaps) > 1 else ""
    return (
        f"{kind} are incomplete: feed {source.feed} was not collecting those of {source.symbol} "
        f"for {seconds:,.3f} s, {count}from {format_iso(first)} to {format_iso(last)}"
    )

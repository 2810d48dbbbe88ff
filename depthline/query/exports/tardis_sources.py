"""Which feed each file of a Tardis export comes from, and what that feed lacks in the range.

The format has no status, so a file that lacks rows looks like a quiet market. Every function blocks, and may
raise ClickHouseError.
"""

from collections.abc import Iterator
from typing import NamedTuple

from depthline.records.times import SECOND
from depthline.runtime.errors import DepthlineError

from ..lookups import StoredBook, has_table, require_table, where_equal, where_within
from .coverage import collected_none, incomplete, paired_feed, trades_without_fills, uncovered

_MAX_TICKER_SILENCE = 60 * SECOND  # no less than _TICKER_MINUTES can see
_TRADE_PERIODS = "_trade_periods"
_TICKER_MINUTES = """
WITH toUnixTimestamp64Nano(ts_recv) AS ns
SELECT min(ns) AS first, max(ns)
FROM stored_derivative_ticker
WHERE %s
GROUP BY toStartOfMinute(ts_recv)
ORDER BY first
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
    trades = paired_feed(book, trades_feed, "trades")
    statistics = paired_feed(book, statistics_feed, "derivative_ticker")

    has_ticker = statistics.has_rows("derivative_ticker", start, end)
    if statistics_feed and not has_ticker:
        raise DepthlineError(f"--statistics-feed: {collected_none(statistics, 'statistics')}")
    has_trades = trades.has_rows("trades", start, end) or trades.trade_periods(start, end)
    if trades_feed and not has_trades:
        raise DepthlineError(f"--trades-feed: {collected_none(trades, 'trades')}")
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
        yield f"{collected_none(sources.book, 'trades')}: use --trades-feed to take them from another feed"
    elif gaps := uncovered(trades.trade_periods(start, end), start, end):
        yield incomplete(trades, "trades and liquidations" if sources.liquidations else "trades", gaps)

    if (fills := sources.liquidations) and (count := trades_without_fills(fills, start, end)) > 0:
        yield (
            f"liquidations may be incomplete: feed {fills.feed} has no executions "
            f"for {count:,} of its trades of {fills.symbol}"
        )

    if ticker := sources.derivative_ticker:
        query = _TICKER_MINUTES % f"{where_equal(ticker.filters)} AND {where_within('ts_recv')}"
        minutes = ticker.client.query(query, ticker.filters | {"start": start, "end": end}).result_rows
        silences = uncovered(((first, last) for first, last in minutes), start, end)
        if gaps := [(first, last) for first, last in silences if last - first > _MAX_TICKER_SILENCE]:
            yield incomplete(ticker, "statistics", gaps)

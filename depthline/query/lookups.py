"""Queries about one stored book. Times are integers of ns, which a `datetime` cannot hold."""

from collections.abc import Iterator
from typing import NamedTuple

from clickhouse_connect.driver import Client

from depthline.config.limits import MAX_SNAPSHOT_AGE_MINUTES
from depthline.records.times import SECOND
from depthline.runtime.errors import DepthlineError, suggestion

Period = tuple[int, int]

_LIVE_PERIODS = """
SELECT toUnixTimestamp64Nano(ts_start), toUnixTimestamp64Nano(ts_end)
FROM _periods(
    topic = '%s', feed = {feed:String}, symbol = {symbol:String},
    start = fromUnixTimestamp64Nano({start:Int64}, 'UTC'), end = fromUnixTimestamp64Nano({end:Int64}, 'UTC'))
WHERE state = 'live'
ORDER BY ts_start
"""
_TRADE_PERIODS = """
SELECT toUnixTimestamp64Nano(ts_start), toUnixTimestamp64Nano(ts_end)
FROM _trade_periods(
    feed = {feed:String}, symbol = {symbol:String},
    start = fromUnixTimestamp64Nano({start:Int64}, 'UTC'), end = fromUnixTimestamp64Nano({end:Int64}, 'UTC'))
ORDER BY ts_start
"""
_STATUS_AT = """
WITH fromUnixTimestamp64Nano({ts:Int64}, 'UTC') AS ts
SELECT status, reason
FROM
(
    SELECT status, reason FROM book_status
    WHERE feed = {feed:String} AND symbol = {symbol:String} AND ts_recv <= ts
    ORDER BY ts_recv DESC LIMIT 1
)
WHERE status != 'live' AND status IN (
    SELECT state
    FROM _periods(topic = 'book-diffs', feed = {feed:String}, symbol = {symbol:String}, start = ts, end = ts)
    WHERE ts_start <= ts AND ts < ts_end)
"""
_GAP_AT = """
SELECT status, reason
FROM gaps(
    feed = {feed:String}, symbol = {symbol:String},
    start = fromUnixTimestamp64Nano({ts:Int64}, 'UTC'), end = fromUnixTimestamp64Nano({ts:Int64} + 1, 'UTC'))
"""
_NEXT_SNAPSHOT = """
SELECT toUnixTimestamp64Nano(ts_recv)
FROM stored_book_diffs
WHERE feed = {feed:String} AND symbol = {symbol:String} AND is_snapshot
    AND ts_recv %s fromUnixTimestamp64Nano({ts:Int64})
ORDER BY ts_recv %s
LIMIT 1
"""
_TABLE = "SELECT 1 FROM system.tables WHERE database = currentDatabase() AND name = {name:String}"
_MAX_SNAPSHOT_AGE = MAX_SNAPSHOT_AGE_MINUTES * 60 * SECOND


def has_table(client: Client, name: str) -> bool:
    """False if the database has not been migrated since the table or view was added, or hides it."""
    return bool(client.query(_TABLE, {"name": name}).row_count)


def require_table(client: Client, name: str) -> None:
    """Raise DepthlineError unless `has_table`."""
    if not has_table(client, name):
        raise DepthlineError(
            f"database {client.database} has no {name}: "
            "run `depthline migrate`, or check that you may read it"
        )


def require_known(client: Client, table: str, feed: str | None, symbol: str | None) -> None:
    """Raise DepthlineError, with the closest names, unless `table` has rows of this feed and symbol.

    None matches any feed, or any symbol.
    """
    known: dict[str, str] = {}
    for column, name in (("feed", feed), ("symbol", symbol)):
        if name is None:
            continue
        rows = f"FROM stored_{table} WHERE {where_equal(known)}"
        if not client.query(
            f"SELECT 1 {rows} AND {column} = {{name:String}} LIMIT 1", known | {"name": name}
        ).row_count:
            names = [row[0] for row in client.query(f"SELECT DISTINCT {column} {rows}", known).result_rows]
            holder = f"feed {feed}" if known else table
            raise DepthlineError(f"{holder} has no {column} {name}. {suggestion(name, names)}")
        known[column] = name


def where_equal(filters: dict[str, str]) -> str:
    """A SQL condition that each column equals the query parameter of the same name."""
    return " AND ".join(f"{column} = {{{column}:String}}" for column in filters) or "true"


def where_within(column: str) -> str:
    """A SQL condition that a time is from the query parameter `start` until `end`."""
    start, end = "fromUnixTimestamp64Nano({start:Int64})", "fromUnixTimestamp64Nano({end:Int64})"
    return f"{column} >= {start} AND {column} < {end}"


class StoredBook(NamedTuple):
    """One book in ClickHouse. Every method blocks, and may raise ClickHouseError."""

    client: Client
    feed: str
    symbol: str

    @property
    def filters(self) -> dict[str, str]:
        """The columns and values that select this book."""
        return {"feed": self.feed, "symbol": self.symbol}

    def venue(self, table: str = "book_diffs") -> str:
        """Empty if `table` has no row of this market."""
        query = f"SELECT venue FROM stored_{table} WHERE {where_equal(self.filters)} LIMIT 1"
        return next((row[0] for row in self.client.query(query, self.filters).result_rows), "")

    def has_rows(self, table: str, start: int, end: int) -> bool:
        """Whether any of this market's rows in `table` arrived within a window."""
        where = f"{where_equal(self.filters)} AND {where_within('ts_recv')}"
        query = f"SELECT 1 FROM stored_{table} WHERE {where} LIMIT 1"
        return bool(self.client.query(query, self.filters | {"start": start, "end": end}).row_count)

    def live_periods(self, start: int, end: int, topic: str = "book-diffs") -> list[Period]:
        """The half-open periods within a window in which the book was live."""
        return self._periods(_LIVE_PERIODS % topic, start, end)

    def trade_periods(self, start: int, end: int) -> list[Period]:
        """Those in which its trades were being collected."""
        return self._periods(_TRADE_PERIODS, start, end)

    def outage_at(self, ts: int) -> tuple[str, str] | None:
        """The status and reason at `ts`, or None if the book was live.

        A silent book gets those of its gap.
        """
        for query in (_STATUS_AT, _GAP_AT):
            for status, reason in self.client.query(query, self.filters | {"ts": ts}).result_rows:
                return status, reason
        return None

    def nearest_live(self, ts: int) -> int | None:
        """The time closest to `ts` at which the book was live, or None if it never was."""
        # A book is live only after a snapshot. A partly loaded one does not count, so try the next.
        before = (
            last - 1
            for snapshot in self._snapshot_times(ts + 1, "<", "DESC")
            for _, last in reversed(self.live_periods(snapshot, min(snapshot + _MAX_SNAPSHOT_AGE, ts + 1)))
        )
        after = (
            first
            for snapshot in self._snapshot_times(ts, ">", "ASC")
            for first, _ in self.live_periods(max(ts, snapshot - _MAX_SNAPSHOT_AGE), snapshot + 1)
        )
        moments = [moment for moment in (next(before, None), next(after, None)) if moment is not None]
        return min(moments, key=lambda moment: abs(moment - ts), default=None)

    def _periods(self, query: str, start: int, end: int) -> list[Period]:
        periods = self.client.query(query, self.filters | {"start": start, "end": end}).result_rows
        clipped = ((max(first, start), min(last, end)) for first, last in periods)
        return [(first, last) for first, last in clipped if first < last]

    def _snapshot_times(self, ts: int, comparison: str, order: str) -> Iterator[int]:
        query = _NEXT_SNAPSHOT % (comparison, order)
        while rows := self.client.query(query, self.filters | {"ts": ts}).result_rows:
            yield (ts := rows[0][0])

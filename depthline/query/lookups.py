"""Queries about one stored book. Times are integers of ns, which a `datetime` cannot hold."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from clickhouse_connect.driver import Client

from depthline.config.limits import MAX_SNAPSHOT_AGE_MINUTES
from depthline.records.times import SECOND
from depthline.runtime.errors import DepthlineError, suggestion

Period = tuple[int, int]
Filters = Mapping[str, str | list[str]]
"""The name that `feed` or `symbol` must have, or a list of those that it may have."""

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
# A dead letter may hold any name.
_TABLES_WITH_COLUMN = """
SELECT table FROM system.columns
WHERE database = currentDatabase() AND name = {column:String}
    AND startsWith(table, 'stored_') AND table != 'stored_dead_letters'
ORDER BY table
"""
_MAX_SNAPSHOT_AGE = MAX_SNAPSHOT_AGE_MINUTES * 60 * SECOND


def has_table(client: Client, name: str) -> bool:
    """False if the database has not been migrated since the table or view was added, or hides it."""
    return bool(client.query(_TABLE, {"name": name}).row_count)


def require_table(client: Client, name: str) -> None:
    """Raise DepthlineError unless `has_table`."""
    if not has_table(client, name):
        raise DepthlineError(
            f"database {client.database} has no {name}: "
            "run `depthline migrate`, or check your permission to read it"
        )


def require_known(client: Client, table: str, feed: str | None, symbol: str | None) -> None:
    """Raise DepthlineError unless `table` has rows of this feed and symbol. None matches any."""
    filters = {column: name for column, name in (("feed", feed), ("symbol", symbol)) if name is not None}
    if not _has_rows(client, f"stored_{table}", filters):
        require_names(client, table, filters)
        raise DepthlineError(no_rows(table, filters))


def require_names(client: Client, table: str, filters: Filters) -> None:
    """Raise DepthlineError, with the closest names, for a feed, or a symbol of those feeds, that is unknown.

    A name is known if any table has it: a feed may have no book, or no liquidations. `table` is tried first.
    """
    known: dict[str, str | list[str]] = {}
    for column, names in filters.items():
        others = [row[0] for row in client.query(_TABLES_WITH_COLUMN, {"column": column}).result_rows]
        tables = dict.fromkeys([f"stored_{table}", *others])
        for name in _listed(names):
            if not any(_has_rows(client, each, known | {column: name}) for each in tables):
                hint = suggestion(name, _names(client, tables, column, known))
                raise DepthlineError(f"{_holder(known)} no {column} {name}. {hint}")
        known[column] = names


def no_rows(table: str, filters: Filters) -> str:
    """Such as `feed hl has no liquidations of BTC`."""
    of_symbols = f" of {' or '.join(_listed(filters['symbol']))}" if "symbol" in filters else ""
    return f"{_holder(filters)} no {table}{of_symbols}"


def _holder(filters: Filters) -> str:
    feeds = _listed(filters.get("feed", []))
    if len(feeds) > 1:
        return f"feeds {' and '.join(feeds)} have"
    return f"feed {feeds[0]} has" if feeds else "the database has"


def _listed(names: str | list[str]) -> list[str]:
    return [names] if isinstance(names, str) else names


def _names(client: Client, sources: Iterable[str], column: str, filters: Filters) -> set[str]:
    selects = (f"SELECT DISTINCT {column} FROM {source} WHERE {where_equal(filters)}" for source in sources)
    return {name for (name,) in client.query(" UNION ALL ".join(selects), dict(filters)).result_rows if name}


def _has_rows(client: Client, source: str, filters: Filters) -> bool:
    query = f"SELECT 1 FROM {source} WHERE {where_equal(filters)} LIMIT 1"
    return bool(client.query(query, dict(filters)).row_count)


def where_equal(filters: Filters) -> str:
    """A SQL condition that each column equals the query parameter of the same name, or is in that list."""
    conditions = (
        f"{column} = {{{column}:String}}"
        if isinstance(names, str)
        else f"{column} IN {{{column}:Array(String)}}"
        for column, names in filters.items()
    )
    return " AND ".join(conditions) or "true"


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

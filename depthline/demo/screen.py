"""What the demo shows: each book as ClickHouse has it, and every change of status as it happens."""

from collections.abc import Iterator
from contextlib import contextmanager

from clickhouse_connect.driver import Client
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from depthline.runtime.console import STATUS_STYLES

_BOOKS = """
SELECT feed, symbol, status, toString(bid_size), toString(bid_price), toString(ask_price), toString(ask_size)
FROM top_of_book ORDER BY feed, symbol, ts_recv DESC LIMIT 1 BY feed, symbol
"""
_STATUS_CHANGES = """
SELECT toUnixTimestamp64Nano(ts_recv) AS ns, formatDateTime(ts_recv, '%T'), feed, status, reason,
    groupArray(symbol)
FROM book_status GROUP BY ts_recv, feed, status, reason ORDER BY ns
"""
_LEGS_LIVE = """
SELECT countIf(status = 'live') = {count:UInt32}
FROM (SELECT status FROM leg_status ORDER BY ts_recv DESC LIMIT 1 BY leg, symbol)
"""
_WINDOW = """WITH fromUnixTimestamp64Nano({start:Int64}, 'UTC') AS ts_start,
    fromUnixTimestamp64Nano({end:Int64}, 'UTC') AS ts_end"""
_LEG_COVERAGE = f"""{_WINDOW}
SELECT leg, sumIf(greatest(ns, 0), status = 'live') / dateDiff('nanosecond', ts_start, ts_end)
FROM
(
    SELECT leg, status, dateDiff('nanosecond', greatest(ts_recv, ts_start), least(ts_next, ts_end)) AS ns,
        leadInFrame(ts_recv, 1, ts_end)
            OVER (PARTITION BY leg ORDER BY ts_recv ROWS BETWEEN CURRENT ROW AND 1 FOLLOWING) AS ts_next
    FROM leg_status WHERE feed = {{feed:String}} AND symbol = {{symbol:String}}
)
GROUP BY leg ORDER BY leg
"""
_COVERAGE = """
SELECT 'merged book', live_share FROM coverage(feed = {feed:String}, symbol = {symbol:String},
    start = fromUnixTimestamp64Nano({start:Int64}, 'UTC'), end = fromUnixTimestamp64Nano({end:Int64}, 'UTC'))
"""


class Screen:
    def __init__(self, client: Client) -> None:
        self.console = Console(highlight=False, markup=False, soft_wrap=True)
        self._client = client
        self._live: Live | None = None
        self._printed: set[tuple[int, str, str]] = set()

    @contextmanager
    def live_table(self) -> Iterator[None]:
        """On a terminal, the table of books stays at the bottom while this lasts."""
        with Live(console=self.console, auto_refresh=False, transient=True) as self._live:
            yield
        self._live = None

    def refresh(self, *, quietly: bool = False) -> None:
        """Print new status changes, unless `quietly`, and redraw the table. Blocks on ClickHouse."""
        for ns, clock, feed, status, reason, symbols in self._client.query(_STATUS_CHANGES).result_rows:
            if (ns, feed, status) not in self._printed and not quietly:
                books = f"{feed} {', '.join(sorted(symbols))}"
                self.console.print(
                    f"{clock} ", Text(f"{status:<8}", STATUS_STYLES[status]), f"{books} ({reason})", sep=""
                )
            self._printed.add((ns, feed, status))
        if self._live and self.console.is_terminal:
            self._live.update(self.book_table(), refresh=True)

    def count_live_books(self) -> int:
        return sum(row[2] == "live" for row in self._client.query(_BOOKS).result_rows)

    def are_legs_live(self, count: int) -> bool:
        """Whether this many books are live, summed over the legs."""
        return bool(self._client.query(_LEGS_LIVE, {"count": count}).result_rows[0][0])

    def coverage_table(self, feed: str, symbols: list[str], start: int, end: int) -> Table:
        """The share of a window in which each book of a merged feed was live, on each leg and merged."""
        table = Table(f"coverage of {feed}", box=None, header_style="dim")
        for symbol in symbols:
            window = {"feed": feed, "symbol": symbol, "start": start, "end": end}
            shares = [
                row
                for query in (_LEG_COVERAGE, _COVERAGE)
                for row in self._client.query(query, window).result_rows
            ]
            for name, _ in shares[len(table.columns) - 1 :]:
                table.add_column(name, justify="right")
            table.add_row(
                Text(symbol), *("100%" if share == 1 else f"{min(share, 0.999):.1%}" for _, share in shares)
            )
        return table

    def book_table(self) -> Table:
        table = Table("feed", "symbol", "status", box=None, header_style="dim")
        for heading in ("bid size", "bid", "ask", "ask size"):
            table.add_column(heading, justify="right")
        for feed, symbol, status, *quotes in self._client.query(_BOOKS).result_rows:
            table.add_row(
                feed, Text(symbol), Text(status, STATUS_STYLES[status]), *(quote or "" for quote in quotes)
            )
        return table

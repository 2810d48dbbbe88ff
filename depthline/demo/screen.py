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

    def book_table(self) -> Table:
        table = Table("feed", "symbol", "status", box=None, header_style="dim")
        for heading in ("bid size", "bid", "ask", "ask size"):
            table.add_column(heading, justify="right")
        for feed, symbol, status, *quotes in self._client.query(_BOOKS).result_rows:
            table.add_row(
                feed, Text(symbol), Text(status, STATUS_STYLES[status]), *(quote or "" for quote in quotes)
            )
        return table

"""Stores an import's batches, unless that would damage what is there or be deleted at once."""

import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

from clickhouse_connect.driver import Client
from clickhouse_connect.driver.exceptions import ClickHouseError

from depthline.config.settings import ClickHouseSettings
from depthline.kafka import topics
from depthline.query import database
from depthline.records.times import SECOND, format_iso
from depthline.runtime.errors import DepthlineError
from depthline.sinks import deletion, loader, retention
from depthline.sinks.migrations import migrate

from ..batch import Batch

_BOOK_TOPICS = (topics.BOOK_DIFFS, topics.ORDER_DIFFS, topics.TOP_OF_BOOK, topics.BOOK_STATUS)

# Rows of another run, or the end of this one at a hole that has since been filled.
_CONFLICTS = """
WITH ts_recv BETWEEN fromUnixTimestamp64Nano(%(first)s) AND fromUnixTimestamp64Nano(%(last)s)
    AND feed = %(feed)s AND symbol IN %(symbols)s AS is_covered
SELECT symbol, toUnixTimestamp64Nano(ts_recv) AS ts FROM stored_book_diffs WHERE is_covered AND run != %(run)s
UNION ALL
SELECT symbol, toUnixTimestamp64Nano(ts_recv) AS ts FROM stored_book_status
WHERE is_covered AND startsWith(reason, 'hole:') AND ts < %(last)s
"""


class Extent(NamedTuple):
    """The books and the span of `ts_recv` that one batch of a run covers."""

    feed: str
    run: int
    symbols: tuple[str, ...]
    first: int
    last: int


class Store:
    """Inserts one batch while the next is being built. Every method may raise for the one before."""

    def __init__(
        self, client: Client, settings: ClickHouseSettings, thread: ThreadPoolExecutor, replace: bool
    ) -> None:
        self.client = client
        self._settings, self._thread, self._replace = settings, thread, replace
        self._kept_days = retention.kept_days(client, settings.database)
        self._inserting: Future[None] | None = None

    def put(self, batch: Batch, extent: Extent) -> None:
        self.wait()
        self._inserting = self._thread.submit(self._store, batch, extent)

    def wait(self) -> None:
        """Blocks until everything is stored."""
        inserting, self._inserting = self._inserting, None
        if inserting:
            inserting.result()

    def _store(self, batch: Batch, extent: Extent) -> None:
        self._require_kept(batch, extent)
        if extent.symbols and self._replace:
            self._delete(extent)
        elif extent.symbols:
            self._require_no_conflict(extent)
        batch.insert(self.client)

    def _require_kept(self, batch: Batch, extent: Extent) -> None:
        age = (time.time_ns() - extent.first) / (86400 * SECOND)
        for table in map(topics.table_name, batch.bodies):
            if age > (days := self._kept_days.get(table, age)):
                raise DepthlineError(
                    f"rows of {format_iso(extent.first)[:10]} would be deleted at once, since {table} keeps "
                    f"{days} days: raise clickhouse.retention_days.{table}, or import into another database"
                )

    def _require_no_conflict(self, extent: Extent) -> None:
        query = f"SELECT * FROM ({_CONFLICTS}) ORDER BY ts LIMIT 1"
        for symbol, ts in self.client.query(query, extent._asdict()).result_rows:
            raise DepthlineError(
                f"feed {extent.feed} already has another history of {symbol} at {format_iso(ts)}: "
                "give another --feed, or --replace to replace it where the files overlap it"
            )

    def _delete(self, extent: Extent) -> None:
        spans = [deletion.Span(extent.first, extent.last, symbol) for symbol in extent.symbols]
        for topic in _BOOK_TOPICS:
            if deletion.count(self.client, topic, extent.feed, spans):
                deletion.delete(self.client, self._settings, topic, extent.feed, spans)


@contextmanager
def open_store(settings: ClickHouseSettings, *, replace: bool) -> Iterator[Store]:
    """Migrates the database first. ClickHouseError becomes DepthlineError."""
    migrate(settings, set_retention=False)  # this config may not be the one that set it
    with (
        database.connect(settings, connect_timeout=loader.UPLOAD_SECONDS) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        try:
            yield Store(client, settings, thread, replace)
        except ClickHouseError as error:
            raise DepthlineError(f"ClickHouse refused the import: {database.describe(error)}") from None

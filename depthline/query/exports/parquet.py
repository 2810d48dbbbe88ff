"""Parquet of a table or a query."""

from collections.abc import Iterable
from pathlib import Path

import pyarrow.parquet as pq
from clickhouse_connect.driver import Client

from depthline.kafka import topics

from ..arrow import ArrowReader, subquery
from .atomic import atomic_write
from .paging import in_page, pages, time_column

_TIE_BREAKERS = {
    "book_diffs": ("is_snapshot", "side", "price"),
    "order_diffs": ("is_snapshot", "position"),
    **dict.fromkeys(map(topics.table_name, topics.BY_VENUE_TIME), ("ts_event", "seq")),
}
_USUAL_TIE_BREAKERS = ("seq", "leg")


def write_table(client: Client, table: str, filters: dict[str, str], start: int, end: int, path: Path) -> int:
    """Write the rows that match `filters` from `start` until `end`, in order of their `time_column`.

    Returns the row count. Blocks; raises DepthlineError or ClickHouseError.
    """
    reader = ArrowReader(client, table)
    keys = time_column(table), "feed", "symbol", *_TIE_BREAKERS.get(table, _USUAL_TIE_BREAKERS)
    order = ", ".join(key for key in keys if key in reader.schema.names)
    clauses = f"WHERE {in_page(table, filters)} ORDER BY {order}"
    return _write(reader, clauses, pages(client, table, filters, start, end), path)


def write_query(client: Client, query: str, path: Path) -> int:
    """Write a query's result, and return the row count. Blocks; raises DepthlineError or ClickHouseError."""
    return _write(ArrowReader(client, subquery(query)), "", [{}], path)


def _write(reader: ArrowReader, clauses: str, pages: Iterable[dict[str, object]], path: Path) -> int:
    rows = 0
    with (
        atomic_write(path) as temporary,
        pq.ParquetWriter(temporary, reader.schema, compression="zstd") as writer,
    ):
        for parameters in pages:
            for batch in reader.batches(clauses, parameters):
                writer.write_batch(batch)
                rows += batch.num_rows
    return rows

"""Parquet of a table or a query. Decimals are `exact`, or else the nearest floats."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import pyarrow.parquet as pq
from clickhouse_connect.driver import Client

from depthline.kafka import topics
from depthline.runtime.errors import DepthlineError

from ..arrow import ArrowReader, subquery
from ..lookups import Filters
from .atomic import atomic_write
from .empty import no_rows_in_range
from .paging import in_page, pages, time_column

_TIE_BREAKERS = {
    "book_diffs": ("is_snapshot", "side", "price"),
    "order_diffs": ("is_snapshot", "position"),
    **dict.fromkeys(map(topics.table_name, topics.BY_VENUE_TIME), ("ts_event", "seq")),
}
_USUAL_TIE_BREAKERS = ("seq", "leg")


def write_table(
    client: Client, table: str, filters: Filters, start: int, end: int, path: Path, *, exact: bool
) -> int:
    """Write the rows that match `filters` from `start` until `end`, in order of their `time_column`.

    Returns the row count. Blocks; raises ClickHouseError, or DepthlineError, as when there are no rows.
    """
    reader = ArrowReader(client, table, exact=exact)
    keys = time_column(table), "feed", "symbol", *_TIE_BREAKERS.get(table, _USUAL_TIE_BREAKERS)
    order = ", ".join(key for key in keys if key in reader.schema.names)
    clauses = f"WHERE {in_page(table, filters)} ORDER BY {order}"
    why_empty = partial(no_rows_in_range, client, table, filters, start, end)
    return _write(reader, clauses, pages(client, table, filters, start, end), path, why_empty)


def write_query(client: Client, query: str, path: Path, *, exact: bool) -> int:
    """The same for a query's result."""
    reader = ArrowReader(client, subquery(query), exact=exact)
    return _write(reader, "", [{}], path, lambda: "the query gave no rows")


def _write(
    reader: ArrowReader,
    clauses: str,
    pages: Iterable[dict[str, object]],
    path: Path,
    why_empty: Callable[[], str],
) -> int:
    rows = 0
    with (
        atomic_write(path) as temporary,
        pq.ParquetWriter(temporary, reader.schema, compression="zstd") as writer,
    ):
        for parameters in pages:
            for batch in reader.batches(clauses, parameters):
                writer.write_batch(batch)
                rows += batch.num_rows
        if not rows:
            raise DepthlineError(why_empty())
    return rows

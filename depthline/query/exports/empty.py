"""Says why an export has no rows, and where there are some. All of it blocks; raises ClickHouseError."""

from collections.abc import Iterator

from clickhouse_connect.driver import Client

from depthline.records.times import format_iso

from ..lookups import Filters, StoredBook, no_rows, where_equal
from .paging import in_page, time_column


def no_rows_in_range(client: Client, table: str, filters: Filters, start: int, end: int) -> str:
    """Says that a table has no such rows from `start` until `end`, and when it has some."""
    query = f"""
        WITH toUnixTimestamp64Nano({time_column(table)}) AS ns
        SELECT min(ns) AS first, max(ns)
        FROM stored_{table}
        WHERE {where_equal(filters)} AND (ns < {{start:Int64}} OR ns >= {{end:Int64}})
        GROUP BY ns < {{start:Int64}}
        ORDER BY first
    """
    if not (spans := client.query(query, {**filters, "start": start, "end": end}).result_rows):
        return no_rows(table, filters)
    stored = ", and ".join(f"from {format_iso(first)} to {format_iso(last)}" for first, last in spans)
    return f"{no_rows(table, filters)} {_range(start, end)}. Rows are stored {stored}"


def names_without_rows(client: Client, table: str, filters: Filters, start: int, end: int) -> Iterator[str]:
    """A warning for each of several feeds or symbols that adds no row to an export."""
    query = f"SELECT 1 FROM stored_{table} WHERE %s LIMIT 1"
    for column, names in filters.items():
        for name in names if isinstance(names, list) and len(names) > 1 else ():
            one = {**filters, column: name}
            if not client.query(query % in_page(table, one), one | {"start": start, "end": end}).row_count:
                yield no_rows_in_range(client, table, one, start, end)


def no_book_in_range(book: StoredBook, start: int, end: int) -> str:
    """Says that a book had no level from `start` until `end`, with the nearest time when it was live."""
    name = f"the book of {book.symbol} on feed {book.feed}"
    if book.live_periods(start, end):
        return f"{name} was empty {_range(start, end)}"
    if (nearest := book.nearest_live(start)) is None:
        return f"{name} has never been live"
    return f"{name} was not live {_range(start, end)}. Nearest live: {format_iso(nearest)}"


def _range(start: int, end: int) -> str:
    return f"from {format_iso(start)} to {format_iso(end)}" if start else f"before {format_iso(end)}"

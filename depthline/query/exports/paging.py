"""Splits a time range into pages of bounded size, so that no reply grows with the export."""

from collections.abc import Iterator

from clickhouse_connect.driver import Client

from ..lookups import Filters, where_equal, where_within

PAGE_ROWS = 100_000
"""Only rows that share one nanosecond can make a page larger."""

_SLICES = 1000
# How many exported rows one stored row stands for.
_ROW_WEIGHT = {"book_diffs": "1 + total_rows / parts", "order_diffs": "1 + total_rows / parts"}


def time_column(table: str) -> str:
    """The time by which a table is exported. Funding is fetched in bulk, so its arrival says little."""
    return "ts_event" if table == "funding" else "ts_recv"


def in_page(table: str, filters: Filters) -> str:
    """The SQL condition for a page's rows."""
    return f"{where_equal(filters)} AND {where_within(time_column(table))}"


def pages(client: Client, table: str, filters: Filters, start: int, end: int) -> Iterator[dict[str, object]]:
    """The parameters of `in_page(table, filters)` for each non-empty page, in time order."""
    page: tuple[int, int] | None = None
    page_rows = 0.0
    for first, last, rows in _slices(client, table, filters, start, end):
        if page and page_rows + rows > PAGE_ROWS:
            yield {**filters, "start": page[0], "end": page[1]}
            page, page_rows = None, 0
        page, page_rows = (page[0] if page else first, last + 1), page_rows + rows
    if page:
        yield {**filters, "start": page[0], "end": page[1]}


def _slices(
    client: Client, table: str, filters: Filters, start: int, end: int
) -> Iterator[tuple[int, int, float]]:
    """The first time, the last time and the rows of each slice. One that is too large is sliced again."""
    query = f"""
        WITH toUnixTimestamp64Nano({time_column(table)}) AS ns
        SELECT min(ns) AS first, max(ns), sum({_ROW_WEIGHT.get(table, 1)})
        FROM stored_{table}
        WHERE {in_page(table, filters)}
        GROUP BY intDiv(ns - {{start:Int64}}, {{width:Int64}})
        ORDER BY first
    """
    parameters = {**filters, "start": start, "end": end, "width": (end - start) // _SLICES + 1}
    for first, last, rows in client.query(query, parameters).result_rows:
        if rows > PAGE_ROWS and first < last:
            yield from _slices(client, table, filters, first, last + 1)
        else:
            yield first, last, rows

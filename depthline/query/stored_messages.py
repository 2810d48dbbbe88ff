"""A topic's messages, read back from its table in the order of arrival, a page at a time.

Each is a dict as `Schema.read_plain` gives it, so a decimal is its big-endian bytes.
"""

from collections.abc import Collection, Iterator
from itertools import chain, pairwise
from typing import Any, NamedTuple

from clickhouse_connect.driver import Client
from clickhouse_connect.driver.binding import format_query_value

from depthline.config.limits import LAST_TS_RECV
from depthline.kafka import topics
from depthline.records import avro

from .lookups import where_within

Message = dict[str, Any]
Market = tuple[str, str]
"""A feed and a symbol."""

PAGE_ROWS = 50_000
"""Messages, levels and orders. Only those that share one nanosecond can make a page larger."""

_SLICES = 1000
_BYTES = "reverse(reinterpretAsFixedString(%s))"
_NS = "toUnixTimestamp64Nano(%s)"
_TEXT = "toString(%s)"
# The array that holds a diff's rows, and those of their fields that make a book.
_ROW_FIELDS = {
    topics.BOOK_DIFFS: ("levels", {"side": _TEXT, "price": _BYTES, "size": _BYTES, "orders": "%s"}),
    topics.ORDER_DIFFS: (
        "orders",
        {"action": _TEXT, "side": _TEXT, "price": _BYTES, "size": _BYTES, "ts_placed": _NS}
        | dict.fromkeys(("order_id", "priority", "user"), "%s"),
    ),
}
# A trade's identity has no `ts_recv`, so its first arrival may lie before the page.
_FIRST_ARRIVALS = """(
    SELECT * FROM stored_trades
    WHERE (feed, symbol, ts_event) IN (SELECT feed, symbol, ts_event FROM stored_trades WHERE %s)
    ORDER BY ts_recv
    LIMIT 1 BY feed, symbol, ts_event, identity
)"""


class StoredTopic(NamedTuple):
    """Some markets of one topic. Every method blocks, and may raise ClickHouseError.

    A range is from `start` up to but not including `end`, in ns of `ts_recv`.
    """

    client: Client
    topic: str
    feeds: Collection[str] | None = None
    symbols: Collection[str] | None = None

    @property
    def table(self) -> str:
        return "stored_" + self.topic.replace("-", "_")

    def spans(self, start: int = 0, end: int = LAST_TS_RECV) -> dict[Market, tuple[int, int]]:
        """The first and last time of each market that has a message in the range."""
        query = f"""
            SELECT feed, symbol, {_NS % "min(ts_recv)"}, {_NS % "max(ts_recv)"}
            FROM {self.table} WHERE {self._where} GROUP BY feed, symbol
        """
        return {(feed, symbol): (first, last) for feed, symbol, first, last in self._rows(query, start, end)}

    def last_snapshots(self, start: int, end: int) -> dict[Market, int]:
        """The time of each book's last snapshot in the range, of those that have all their parts."""
        query = f"""
            SELECT feed, symbol, {_NS % "max(ts_recv)"}
            FROM (
                SELECT feed, symbol, ts_recv FROM {self.table} WHERE {self._where} AND is_snapshot
                GROUP BY feed, symbol, ts_recv HAVING uniqExact(part) = max(parts))
            GROUP BY feed, symbol
        """
        return {(feed, symbol): ts for feed, symbol, ts in self._rows(query, start, end)}

    def messages(self, start: int, end: int) -> Iterator[Message]:
        """Each once, by `ts_recv`, feed, symbol, and then the order of publishing."""
        array, row_fields = _ROW_FIELDS.get(self.topic, ("", {}))
        head = _head_columns(self.topic)
        arrays = [f"arrayMap(x -> {read % 'x'}, `{array}.{name}`)" for name, read in row_fields.items()]
        source = _FIRST_ARRIVALS % self._where if self.topic == topics.TRADES else f"{self.table} FINAL"
        query = f"""
            SELECT {", ".join([*head.values(), *arrays])} FROM {source} WHERE {self._where}
            ORDER BY ts_recv, feed, symbol, run, seq{", part" if array else ""}
        """
        for page in pairwise(chain([start], self._page_breaks(start, end), [end])):
            for values in self._rows(query, *page):
                message = dict(zip(head, values, strict=False))
                if array:
                    rows = zip(*values[len(head) :], strict=True)
                    message["rows"] = [dict(zip(row_fields, row, strict=True)) for row in rows]
                if self.topic == topics.ORDER_DIFFS:
                    for row in message["rows"]:
                        row["detail"] = {"ts_placed": row.pop("ts_placed")}
                yield message

    def _page_breaks(self, start: int, end: int) -> Iterator[int]:
        filled = 0.0
        for first, rows in self._slices(start, end):
            if filled and filled + rows > PAGE_ROWS:
                yield first
                filled = 0
            filled += rows

    def _slices(self, start: int, end: int) -> Iterator[tuple[int, float]]:
        """Each one's first time and size. One that is larger than a page is sliced again."""
        weight = "1 + total_rows / parts" if self.topic in _ROW_FIELDS else "1"
        query = f"""
            WITH {_NS % "ts_recv"} AS ns
            SELECT min(ns) AS first, max(ns), sum({weight}) FROM {self.table} WHERE {self._where}
            GROUP BY intDiv(ns - {{start:Int64}}, {(end - start) // _SLICES + 1}) ORDER BY first
        """
        for first, last, rows in self._rows(query, start, end):
            yield from self._slices(first, last + 1) if rows > PAGE_ROWS and first < last else [(first, rows)]

    @property
    def _where(self) -> str:
        """Names are literals: the driver would post a long parameter as a form, which some servers lack."""
        given = {"feed": self.feeds, "symbol": self.symbols}
        named = (
            f"{column} IN {format_query_value(sorted(names))}" for column, names in given.items() if names
        )
        return " AND ".join([*named, where_within("ts_recv")])

    def _rows(self, query: str, start: int, end: int) -> Iterator[Any]:
        columns = self.client.query(query, {"start": start, "end": end}).result_columns
        return zip(*columns, strict=True)


def _head_columns(topic: str) -> dict[str, str]:
    """The SQL for each field of a topic's schema but `rows`."""

    def column(field: dict[str, Any]) -> str:
        kind = field["type"][-1] if isinstance(field["type"], list) else field["type"]
        logical = kind.get("logicalType", "") if isinstance(kind, dict) else ""
        return {"decimal": _BYTES, "timestamp-nanos": _NS}.get(logical, "%s") % str(field["name"])

    fields = avro.current(topic).definition["fields"]
    return {field["name"]: column(field) for field in fields if field["name"] != "rows"}

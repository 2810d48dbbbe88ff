"""Keeps stored history readable after a replaced span, which held the snapshot that it depends on."""

from clickhouse_connect.driver import Client

from .periods import Book

_TS = "fromUnixTimestamp64Nano({ts:Int64}, 'UTC')"
_OF_BOOK = "feed = {feed:String} AND symbol = {symbol:String}"
_AT = f"feed = {{feed:String}}, symbol = {{symbol:String}}, ts = {_TS}"
_COPY_LAST_ROW = f"""
INSERT INTO stored_%(table)s
SELECT * REPLACE ({_TS} AS ts_recv)
FROM (SELECT * FROM %(table)s WHERE {_OF_BOOK} AND ts_recv <= {_TS} ORDER BY ts_recv DESC LIMIT 1)
"""
# A live book gets a snapshot, with the `seq` of its last message, so that the next one follows it.
_RESTATE = f"""
INSERT INTO stored_%(table)s
    (feed, venue, symbol, ts_recv, ts_event, height, run, seq, status, depth_limit,
    is_snapshot, total_rows, part, parts, %(columns)s)
SELECT
    feed, venue, symbol, {_TS}, ts_event, height, run, seq, status, depth_limit,
    status = 'live', length(contents), 0, 1, %(arrays)s
FROM
(
    SELECT feed, venue, symbol, ts_recv, ts_event, height, run, seq, status, depth_limit, is_snapshot
    FROM stored_%(table)s FINAL
    WHERE {_OF_BOOK} AND ts_recv BETWEEN {_TS} - INTERVAL 1 MINUTE AND {_TS}
    ORDER BY ts_recv DESC, is_snapshot DESC LIMIT 1
) AS message
CROSS JOIN (SELECT groupArray((%(fields)s)) AS contents FROM (%(contents)s)) AS book
WHERE if(
    status = 'live',
    (SELECT count() FROM _live_span_of_%(table)s({_AT})) > 0 AND NOT (is_snapshot AND ts_recv = {_TS}),
    ts_recv < {_TS})
"""
_CONTENTS = {
    "order_diffs": f"""
        WITH (SELECT (any(ts_first), any(ts_last)) FROM _live_span_of_order_diffs({_AT})) AS span
        SELECT * REPLACE ('add' AS action, CAST(NULL, 'Nullable(String)') AS order_status)
        FROM (
            SELECT * FROM (
                SELECT * FROM order_diffs
                WHERE {_OF_BOOK} AND ts_recv BETWEEN span.1 AND span.2 AND is_snapshot = (ts_recv = span.1)
                ORDER BY ts_recv DESC, position DESC
                LIMIT 1 BY order_id)
            WHERE action != 'remove')
        ORDER BY side, if(side = 'bid', -price, price), priority""",
    "book_diffs": f"SELECT * FROM book_at({_AT})",
}


def restate(client: Client, book: Book, ts: int) -> None:
    """Store the book's status, top and contents again at `ts`, as they are stored for that moment.

    Blocks; raises ClickHouseError. The level diffs come last: until they are in, a rerun repeats all this.
    """
    parameters = {"feed": book.source.feed, "symbol": book.symbol, "ts": ts}
    for table in ("book_status", "top_of_book"):
        client.command(_COPY_LAST_ROW % {"table": table}, parameters)
    for table, contents in _CONTENTS.items():
        columns = [row[0] for row in client.query(f"DESCRIBE stored_{table}").result_rows if "." in row[0]]
        pieces = {
            "table": table,
            "contents": contents,
            "columns": ", ".join(f"`{column}`" for column in columns),
            "fields": ", ".join(column.partition(".")[2] for column in columns),
            "arrays": ", ".join(f"contents.{number}" for number in range(1, len(columns) + 1)),
        }
        client.command(_RESTATE % pieces, parameters)

"""What an import has stored."""

from depthline.sinks.retention import TABLES

WINDOW = "feed = %(feed)s, symbol = %(symbol)s, start = %(start)s, end = %(end)s"


def rows(db, query, **parameters):
    return [tuple(row) for row in db.query(query, parameters).result_rows]


def fingerprint(db, feed="f"):
    """Of every row of a feed, in every table."""
    digest = "count(), sum(cityHash64(toString(tuple(* EXCEPT feed))))"
    each = (f"SELECT '{table}', {digest} FROM stored_{table} FINAL WHERE feed = %(feed)s" for table in TABLES)
    return {table: rest for table, *rest in rows(db, " UNION ALL ".join(each), feed=feed)}


def gaps(db, start, end, symbol="BTC", feed="f"):
    """Each one's start and end in ns, and its reason."""
    columns = "toUnixTimestamp64Nano(ts_start), toUnixTimestamp64Nano(ts_end), reason"
    return rows(db, f"SELECT {columns} FROM gaps({WINDOW})", feed=feed, symbol=symbol, start=start, end=end)


def trade_counts(db, start, end, symbol="BTC", feed="f"):
    """For each second. None where trades were not collected."""
    query = f"SELECT trades FROM trade_bars({WINDOW}, step = '1s') ORDER BY ts"
    return [count for (count,) in rows(db, query, feed=feed, symbol=symbol, start=start, end=end)]


def trades(db, symbol="BTC", feed="f"):
    """As the simulator's TrueTrade."""
    columns = "trade_id, toUnixTimestamp64Nano(ts_event), side, price, size, buyer, seller"
    query = f"SELECT {columns} FROM trades WHERE feed = %(feed)s AND symbol = %(symbol)s"
    return sorted(rows(db, query, feed=feed, symbol=symbol))

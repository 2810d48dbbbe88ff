"""Compares what ClickHouse says with what the simulated venues know to be true."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from clickhouse_connect.driver import Client

from depthline.records import times
from depthline.simulator import TrueBook, TrueLevel, Venues
from depthline.simulator.venues import ORDER_LEVEL_FEEDS

Feeds = Mapping[str, Mapping[str, Any]]

_AT = "(feed = {feed:String}, symbol = {symbol:String}, ts = fromUnixTimestamp64Nano({ts:Int64}, 'UTC'))"
_LEVELS = f"SELECT side, price, size, orders FROM book_at{_AT}"
_ORDERS = f"SELECT order_id, price, size, user, queue_position FROM orders_at{_AT}"
_LIVE_TOPS = """
SELECT feed, symbol, toUnixTimestamp64Nano(ts_recv), height, toUnixTimestamp64Nano(ts_event),
    bid_price, bid_size, bid_orders, ask_price, ask_size, ask_orders
FROM top_of_book WHERE status = 'live' AND ts_event IS NOT NULL
"""


def wrong_books(client: Client, venues: Venues, feeds: Feeds, ts: int) -> Iterator[str]:
    """Each book that at `ts` is not live, or differs from the venue's present one in any level or order."""
    for feed, table in feeds.items():
        for symbol in table["symbols"]:
            truth = venues.truth(table["type"], symbol)
            if fault := difference(client, feed, table["type"], symbol, ts, truth):
                yield f"{feed} {symbol}: {fault}"


def difference(
    client: Client, feed: str, feed_type: str, symbol: str, ts: int, truth: TrueBook
) -> str | None:
    at = {"feed": feed, "symbol": symbol, "ts": ts}
    if fault := first_difference(
        "level", client.query(_LEVELS, at).result_rows, true_levels(truth, feed_type)
    ):
        return fault
    if feed_type in ORDER_LEVEL_FEEDS:
        return first_difference(
            "order", client.query(_ORDERS, at).result_rows, truth.bid_orders + truth.ask_orders
        )
    return None


def wrong_tops(client: Client, venues: Venues, feeds: Feeds) -> tuple[int, list[str]]:
    """How many top-of-book rows were ever marked live, and those that were not the venue's top then."""
    rows = client.query(_LIVE_TOPS).result_rows
    wrong = []
    for feed, symbol, ts_recv, height, ts_event, *ours in rows:
        feed_type = feeds[feed]["type"]
        top = venues.true_top(feed_type, symbol, height=height, ts_event=ts_event)
        theirs = [value for level in top for value in (_counted(level, feed_type) if level else (None,) * 3)]
        if ours != theirs:
            wrong.append(f"{feed} {symbol} at {times.show(ts_recv)}: top {_show(ours)}, not {_show(theirs)}")
    return len(rows), wrong


def first_difference(noun: str, ours: Sequence[Sequence[Any]], theirs: Sequence[Sequence[Any]]) -> str | None:
    if theirs and not ours:
        return f"no {noun}s, so it is not live"
    for number, (our, their) in enumerate(zip(ours, theirs, strict=False), 1):
        if tuple(our) != tuple(their):
            return f"{noun} {number} is {_show(our)}, not {_show(their)}"
    return None if len(ours) == len(theirs) else f"{len(ours)} {noun}s, not {len(theirs)}"


def true_levels(truth: TrueBook, feed_type: str) -> list[tuple[Any, ...]]:
    """As `book_at` gives them."""
    sides = (("bid", truth.bids), ("ask", truth.asks))
    return [(side, *_counted(level, feed_type)) for side, levels in sides for level in levels]


def _counted(level: TrueLevel, feed_type: str) -> tuple[Any, ...]:
    return level.price, level.size, None if feed_type == "sodex" else level.orders


def _show(row: Sequence[Any]) -> str:
    return " ".join(f"{value.normalize():f}" if hasattr(value, "normalize") else str(value) for value in row)

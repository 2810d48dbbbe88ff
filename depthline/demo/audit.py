"""Compares the books in ClickHouse with the simulated venues' true books."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from clickhouse_connect.driver import Client

from depthline.records import times
from depthline.simulator import TrueBook, TrueLevel, Venues
from depthline.simulator.truth import ORDER_LEVEL_FEEDS

Feeds = Mapping[str, Mapping[str, Any]]

_AT = "(feed = {feed:String}, symbol = {symbol:String}, ts = fromUnixTimestamp64Nano({ts:Int64}, 'UTC'))"
_LEVELS = f"SELECT side, price, size, orders FROM book_at{_AT}"
_ORDERS = f"SELECT order_id, price, size, user, queue_position FROM orders_at{_AT}"
_LIVE_TOPS = """
SELECT feed, symbol, toUnixTimestamp64Nano(ts_recv), height, toUnixTimestamp64Nano(ts_event),
    bid_price, bid_size, bid_orders, ask_price, ask_size, ask_orders
FROM top_of_book WHERE status = 'live' AND ts_event IS NOT NULL
"""


def true_type(table: Mapping[str, Any]) -> str:
    """The feed type whose true books a feed should show. For a merged feed, that of its most detailed leg."""
    types: list[str] = [leg["type"] for leg in table.get("legs", {"": table}).values()]
    return max(types, key=lambda kind: (kind in ORDER_LEVEL_FEEDS, kind != "hyperliquid"))


def wrong_books(client: Client, venues: Venues, feeds: Feeds, ts: int) -> Iterator[str]:
    """Describe each book that at `ts` is not live, or differs from the venue's current book."""
    for feed, table in feeds.items():
        for symbol in table["symbols"]:
            truth = venues.truth(true_type(table), symbol)
            if mismatch := difference(client, feed, true_type(table), symbol, ts, truth):
                yield f"{feed} {symbol}: {mismatch}"


def difference(
    client: Client, feed: str, feed_type: str, symbol: str, ts: int, truth: TrueBook
) -> str | None:
    """Describe the first level or order in which the stored book at `ts` differs from `truth`, if any."""
    at = {"feed": feed, "symbol": symbol, "ts": ts}
    if mismatch := first_difference(
        "level", client.query(_LEVELS, at).result_rows, true_levels(truth, feed_type)
    ):
        return mismatch
    if feed_type in ORDER_LEVEL_FEEDS:
        return first_difference(
            "order", client.query(_ORDERS, at).result_rows, truth.bid_orders + truth.ask_orders
        )
    return None


def wrong_tops(
    client: Client, venues: Venues, feeds: Feeds, skip: Callable[[str, str, int], bool] = lambda *_: False
) -> tuple[int, list[str]]:
    """The number of live top-of-book rows, and a description of each that was not the venue's top then.

    `skip` is given a row's feed, symbol and `ts_recv`.
    """
    rows = client.query(_LIVE_TOPS).result_rows
    wrong = []
    for feed, symbol, ts_recv, height, ts_event, *actual in rows:
        if skip(feed, symbol, ts_recv):
            continue
        feed_type = true_type(feeds[feed])
        top = venues.true_top(feed_type, symbol, height=height, ts_event=ts_event, ts_recv=ts_recv)
        expected = [
            value for level in top for value in (_expected_level(level, feed_type) if level else (None,) * 3)
        ]
        if actual != expected:
            where = f"{feed} {symbol} at {times.format_iso(ts_recv)}"
            wrong.append(f"{where}: top {format_row(actual)}, not {format_row(expected)}")
    return len(rows), wrong


def first_difference(
    noun: str, actual: Sequence[Sequence[Any]], expected: Sequence[Sequence[Any]]
) -> str | None:
    if expected and not actual:
        return f"no {noun}s, so it is not live"
    for number, (actual_row, expected_row) in enumerate(zip(actual, expected, strict=False), 1):
        if tuple(actual_row) != tuple(expected_row):
            return f"{noun} {number} is {format_row(actual_row)}, not {format_row(expected_row)}"
    return None if len(actual) == len(expected) else f"{len(actual)} {noun}s, not {len(expected)}"


def true_levels(truth: TrueBook, feed_type: str) -> list[tuple[Any, ...]]:
    """The true book's levels, in the form that `book_at` returns."""
    sides = (("bid", truth.bids), ("ask", truth.asks))
    return [(side, *_expected_level(level, feed_type)) for side, levels in sides for level in levels]


def _expected_level(level: TrueLevel, feed_type: str) -> tuple[Any, ...]:
    return level.price, level.size, None if feed_type == "sodex" else level.orders


def format_row(row: Sequence[Any]) -> str:
    return " ".join(f"{value.normalize():f}" if hasattr(value, "normalize") else str(value) for value in row)

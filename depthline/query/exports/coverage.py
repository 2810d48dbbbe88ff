"""What a feed has collected of a range, as the exports report it. Blocks, and may raise ClickHouseError."""

import time
from collections.abc import Iterable

from depthline.config.limits import PRESUMED_DOWN_SECONDS
from depthline.records.times import SECOND, format_iso
from depthline.runtime.errors import DepthlineError

from ..lookups import Period, StoredBook, require_names, where_equal, where_within

_IN_FLIGHT = PRESUMED_DOWN_SECONDS * SECOND
# A match has one maker, and a fill with no other side has none.
_TRADES_WITHOUT_FILLS = """
SELECT
    (SELECT count() FROM trades WHERE %(where)s)
    - (SELECT countIf(NOT is_taker) FROM executions WHERE %(where)s)
"""


def paired_feed(book: StoredBook, feed: str | None, table: str) -> StoredBook:
    if feed is None:
        return book
    other = book._replace(feed=feed)
    require_names(book.client, table, other.filters)
    venue = other.venue(table) or other.venue()  # a quiet market has only its book
    if venue and venue != (own := book.venue()):
        raise DepthlineError(
            f"feed {feed} is from {venue}, but {book.feed} is from {own}: use the same venue"
        )
    return other


def trades_without_fills(trades: StoredBook, start: int, end: int) -> int:
    """As when only the keyless leg of a merged feed was up."""
    query = _TRADES_WITHOUT_FILLS % {"where": f"{where_equal(trades.filters)} AND {where_within('ts_event')}"}
    loaded = min(end, time.time_ns() - _IN_FLIGHT)  # the sinks load the two tables independently
    (count,) = trades.client.query(query, trades.filters | {"start": start, "end": loaded}).result_rows[0]
    return int(count)


def uncovered(periods: Iterable[Period], start: int, end: int) -> list[Period]:
    """The parts of a window outside sorted, disjoint periods, except the last seconds, still in flight."""
    edges = [start, *(edge for period in periods for edge in period), end]
    now = time.time_ns()
    return [
        (first, last)
        for first, last in zip(edges[::2], edges[1::2], strict=True)
        if first < last and not (now - _IN_FLIGHT < first and last <= now)
    ]


def collected_none(source: StoredBook, kind: str) -> str:
    return f"feed {source.feed} collected no {kind} of {source.symbol} in this range"


def incomplete(source: StoredBook, kind: str, gaps: list[Period]) -> str:
    seconds = sum(last - first for first, last in gaps) / SECOND
    first, last = max(gaps, key=lambda gap: gap[1] - gap[0])
    count = f"in {len(gaps):,} gaps, the longest " if len(gaps) > 1 else ""
    return (
        f"{kind} are incomplete: feed {source.feed} was not collecting those of {source.symbol} "
        f"for {seconds:,.3f} s, {count}from {format_iso(first)} to {format_iso(last)}"
    )

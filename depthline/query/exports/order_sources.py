"""What an order-level export is made from, and what that lacks. Blocks, and may raise ClickHouseError."""

from collections.abc import Iterator

from depthline.records.times import SECOND, format_iso
from depthline.runtime.errors import DepthlineError

from ..lookups import StoredBook, require_known, require_table
from .coverage import collected_none, incomplete, paired_feed, trades_without_fills, uncovered
from .empty import no_book_in_range
from .order_events import OrderEvents

_MAX_LAG = 60 * SECOND  # between the arrivals of a fill and of its change in the book
_NEVER_FILLS = "a simulated order will never be filled by queue position"


def choose(book: StoredBook, trades_feed: str | None, start: int, end: int) -> OrderEvents:
    """Raises DepthlineError if there are no orders to export, or a named feed has no executions to give."""
    require_known(book.client, "book_diffs", book.feed, book.symbol)
    require_table(book.client, "_trade_periods")
    if not book.venue("order_diffs"):
        raise DepthlineError(
            f"feed {book.feed} has only price levels of {book.symbol}, and this format needs orders: "
            "use an order-level feed, or `export tardis`"
        )
    if not (live := book.live_periods(start, end, "order-diffs")):
        raise DepthlineError(no_book_in_range(book, start, end))
    executions = paired_feed(book, trades_feed, "executions")
    if _has_executions(executions, live[0][0], live[-1][1]):
        return OrderEvents(book, executions, live, end)
    if trades_feed:
        raise DepthlineError(f"--trades-feed: {collected_none(executions, 'executions')}")
    return OrderEvents(book, None, live, end)


def shortfalls(events: OrderEvents, start: int, end: int) -> Iterator[str]:
    """A warning for each thing that the events lack from `start` until `end`. Iterate over them first."""
    if outages := uncovered(events.live, start, end):
        seconds = sum(last - first for first, last in outages) / SECOND
        yield (
            f"the book was not live for {seconds:,.3f} s, first at {format_iso(outages[0][0])}: "
            "it is empty there, and a simulated order expires"
        )
    if not (source := events.executions):
        yield (
            f"no fills: {collected_none(events.book, 'executions')}, so {_NEVER_FILLS}. "
            "Use --trades-feed to take them from another feed"
        )
        return

    first, last = events.live[0][0], events.live[-1][1]
    if gaps := [
        (max(lost, opened), min(back, closed))
        for lost, back in uncovered(source.trade_periods(first, last), first, last)
        for opened, closed in events.live
        # Nothing traded after the book's last change, whose fills can arrive a little before it.
        if lost < closed and opened < back and lost + SECOND < events.last_change
    ]:
        yield f"{incomplete(source, 'fills', gaps)}. In that time {_NEVER_FILLS}"
    if (count := trades_without_fills(source, first, last)) > 0:
        yield (
            f"fills are incomplete: feed {source.feed} has no executions "
            f"for {count:,} of its trades of {source.symbol}"
        )
    if unmatched := events.counts["trade"] - events.counts["fill"]:
        yield (
            f"{unmatched:,} of {events.counts['trade']:,} makers' executions match no change "
            "of a resting order, so they are written as trades with no fill"
        )


def _has_executions(source: StoredBook, start: int, end: int) -> bool:
    """A market in which nothing traded has all of its executions."""
    return source.has_rows("executions", start - _MAX_LAG, end + _MAX_LAG) or (
        bool(source.trade_periods(start, end)) and not source.has_rows("trades", start, end)
    )

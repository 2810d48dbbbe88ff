"""`stream`: books, trades and tickers in time order, from ClickHouse or from Kafka."""

import os
from collections.abc import Iterable
from datetime import date, timedelta

from depthline.config.limits import PRESUMED_DOWN_SECONDS
from depthline.records.times import format_iso
from depthline.runtime.arguments import checked_signature, require, require_flags
from depthline.runtime.errors import DepthlineError

from . import live_events
from .arguments import parse_names, parse_seconds, parse_time
from .connection import Location, is_broker_address, require_location
from .events import Event
from .selection import Markets, Selection
from .subscription import Subscription
from .timeline import Timeline


@checked_signature
def stream(
    location: Location,
    *,
    feed: str | Iterable[str],
    symbols: Iterable[str] | None = None,
    start: str | date | int | None = None,
    end: str | date | int | None = None,
    orders: bool = False,
    max_age: float | timedelta = PRESUMED_DOWN_SECONDS,
    reorder_window: float | timedelta = 0.25,
    database: str | None = None,
) -> Subscription[Event]:
    """Each `Book`, `Trade` and `Ticker` by `ts_recv`: stored ones from `start` until `end`, or else live.

    `location` is a data folder or a config file. For history it may also be ClickHouse's URL, with `database`
    as in `connect`, and live it may be `HOST:PORT` or KafkaSettings. Without `end`, history ends at the
    newest stored data. Live, each event is held for `reorder_window` seconds, for earlier ones to pass it.
    `symbols`, `orders` and `max_age` are as in `subscribe`, but a book's age is counted in the data's time.

    Nothing connects until the stream is entered or iterated. That blocks, and raises DepthlineError if the
    server cannot be reached, a feed or a symbol is unknown, or the range has no data.
    """
    require_location(location, "location")
    require("feed", feed, Iterable, "a feed's name, or a list of them")
    require("database", database, str | None, "a name")
    require_flags(orders=orders)
    markets = Markets(parse_names("feed", feed, "name one"), Selection(None, symbols).symbols, orders)
    timeline = Timeline(parse_seconds("max_age", max_age))
    window = parse_seconds("reorder_window", reorder_window, may_be_zero=True)
    first, last = parse_time("start", start), parse_time("end", end)

    if first is None:
        if last is not None:
            raise DepthlineError("end needs a start: give both for history, or neither to stream live")
        if isinstance(location, str) and location.startswith(("http://", "https://")):
            raise DepthlineError("a ClickHouse URL has only history: give a start, or Kafka's location")
        return Subscription(live_events.batches(location, markets, timeline, window))

    if last is not None and first >= last:
        raise DepthlineError(f"start, {format_iso(first)}, must be before end, {format_iso(last)}")
    if not isinstance(location, str | os.PathLike) or is_broker_address(location):
        raise DepthlineError("history is in ClickHouse: give a data folder, a config file or its http(s) URL")
    from . import history  # a live reader does not wait for ClickHouse's driver to load

    return Subscription(history.batches(location, database, markets, timeline, first, last))

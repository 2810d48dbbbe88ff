"""`stream`: books, trades and tickers in time order, from ClickHouse or from Kafka."""

from collections.abc import Iterable
from datetime import date, timedelta

from depthline.config.limits import PRESUMED_DOWN_SECONDS

from .connection import Location
from .events import Event
from .subscription import Subscription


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
    """Each `Book`, `Trade` and `Ticker` by `ts_recv`: stored ones from `start` until `end`, or else live."""
    raise NotImplementedError

"""Checks the calls of views in a user's query, for what a view cannot see or say itself."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from clickhouse_connect.driver import Client
from clickhouse_connect.driver.exceptions import ClickHouseError

from depthline.runtime.errors import DepthlineError

from .lookups import require_known, require_names

_VIEWS = {path.name.removesuffix(".sql"): path for path in (files("depthline.schemas") / "views").iterdir()}
_HAS_ORDERS = "SELECT 1 FROM stored_order_diffs WHERE feed = {feed:String} LIMIT 1"
# The arguments that take a feed with no book, such as one of imported trades.
_NEEDS_NO_BOOK = {
    ("trade_bars", "feed"),
    ("wallet_stats", "feed"),
    ("cross_markouts", "feed_a"),
    ("account_orders", "feed"),
    ("positions", "feed"),
    ("leg_latency", "feed"),
}

_TEXT_OR_COMMENT = re.compile(r"""(['"`])(?:\\.|(?!\1)[^\\])*\1|(?:--|#[ !])[^\n]*|/\*.*?\*/""", re.DOTALL)
_CALL = re.compile(r"(?:\b(\w+)\.)?\b(\w+)\s*\(")
_NAMED = re.compile(r"\s*(\w+)\s*=\s*(.*?)\s*", re.DOTALL)
_INTERVAL = re.compile(r"[-(\s]*(INTERVAL\b|toInterval)", re.IGNORECASE)
_CALENDAR_UNIT = re.compile(r"month|quarter|year", re.IGNORECASE)
_AS_SECONDS = "toUnixTimestamp64Nano(toDateTime64(0, 9, 'UTC') + (%s)) / 1e9"


class Call(NamedTuple):
    database: str | None
    view: str
    arguments: dict[str, slice]
    """Where each value is in the query."""


def with_intervals_in_seconds(query: str) -> str:
    """ClickHouse drops an INTERVAL's unit before the view sees it. Raises DepthlineError."""
    arguments = [(name, where) for call in _calls(query) for name, where in call.arguments.items()]
    if any(name == "horizons" and _INTERVAL.search(query[where]) for name, where in arguments):
        raise DepthlineError("horizons takes no INTERVAL: give seconds, such as [1, 10, 60]")
    durations = [
        where for name, where in arguments if name in ("step", "horizon") and _INTERVAL.match(query[where])
    ]
    for where in sorted(durations, key=lambda where: -where.start):
        if _CALENDAR_UNIT.search(interval := query[where]):
            raise DepthlineError(f"{interval} has no fixed length: give it in days, such as '30d'")
        query = query[: where.start] + _AS_SECONDS % interval + query[where.stop :]
    return query


class BookCheck:
    """Looks up the books that views are asked for. It remembers those that it has found, and no others."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._books: set[tuple[str, str | None]] = set()
        self._names: set[tuple[str, str | None]] = set()
        self._order_feeds: set[str] = set()

    def warnings(self, query: str, parameters: Mapping[str, object]) -> list[str]:
        """One for each book that is not stored. Blocks.

        A view gives no rows for it, or a coverage of 0, which looks like an outage.
        """
        warnings = []
        with suppress(ClickHouseError):  # the query itself will say what is wrong with the database
            for view, argument, feed, symbol in dict.fromkeys(
                _books(query, parameters, self._client.database)
            ):
                try:
                    if (view, argument) in _NEEDS_NO_BOOK:
                        self._require_names(feed, symbol)
                    else:
                        self._require_book(feed, symbol)
                    if _reads_orders(view):
                        self._require_orders(feed)
                except DepthlineError as error:
                    warnings.append(f"{view}: {error}")
        return warnings

    def _require_book(self, feed: str, symbol: str | None) -> None:
        if (feed, symbol) not in self._books:
            require_known(self._client, "book_diffs", feed, symbol)
            self._books.add((feed, symbol))

    def _require_names(self, feed: str, symbol: str | None) -> None:
        if (feed, symbol) not in self._names:
            filters = {"feed": feed} if symbol is None else {"feed": feed, "symbol": symbol}
            require_names(self._client, "book_diffs", filters)
            self._names.add((feed, symbol))

    def _require_orders(self, feed: str) -> None:
        if feed not in self._order_feeds and not self._client.query(_HAS_ORDERS, {"feed": feed}).row_count:
            raise DepthlineError(f"feed {feed} has no orders stored. This view needs an order-level feed")
        self._order_feeds.add(feed)


@cache
def _reads_orders(view: str) -> bool:
    used = re.findall(r"\{\{database}}\.(\w+)", _VIEWS[view].read_text())
    return "order_diffs" in used or any(_reads_orders(name) for name in used if name in _VIEWS)


def _books(
    query: str, parameters: Mapping[str, object], database: str | None
) -> Iterator[tuple[str, str, str, str | None]]:
    """Each view with an argument that names a feed, the feed, and that feed's symbol."""
    for call in _calls(query):
        names = {name: _name(query[where], parameters) for name, where in call.arguments.items()}
        for name, feed in names.items() if call.database in (None, database) else ():
            if "feed" in name.split("_") and feed is not None:
                yield call.view, name, feed, names.get(name.replace("feed", "symbol"), names.get("symbol"))


def _name(value: str, parameters: Mapping[str, object]) -> str | None:
    """None if it takes the server to work it out."""
    if literal := re.fullmatch(r"'([^'\\]*)'", value):
        return literal[1]
    placeholder = re.fullmatch(r"\{(\w+)\s*:\s*String\s*}", value)
    return given if placeholder and isinstance(given := parameters.get(placeholder[1]), str) else None


def _calls(query: str) -> Iterator[Call]:
    code = _TEXT_OR_COMMENT.sub(lambda found: ("_" if found[1] else " ") * len(found[0]), query)
    for call in _CALL.finditer(code):
        if call[2] in _VIEWS:
            named = (_NAMED.fullmatch(code, start, end) for start, end in _arguments(code, call.end()))
            yield Call(call[1], call[2], {found[1]: slice(*found.span(2)) for found in named if found})


def _arguments(code: str, start: int) -> Iterator[tuple[int, int]]:
    depth = 0
    for at in range(start, len(code)):
        if depth == 0 and code[at] in ",)":
            yield start, at
            if code[at] == ")":
                return
            start = at + 1
        depth += (code[at] in "([{") - (code[at] in ")]}")

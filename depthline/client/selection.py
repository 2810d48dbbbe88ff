"""Which books a reader asked for, and whether the pipeline knows them."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from depthline.kafka import topics
from depthline.runtime.arguments import require
from depthline.runtime.errors import DepthlineError, suggestion

from .arguments import parse_names
from .catch_up import is_recent, read_backwards
from .connection import Connection


class Selection:
    """A filter by feed and symbols. None matches every feed, or every symbol."""

    def __init__(self, feed: str | None, symbols: Iterable[str] | None) -> None:
        """Raises DepthlineError for a wrong argument."""
        require("feed", feed, str | None, "a feed's name")
        require("symbols", symbols, Iterable | None, 'a list such as ["BTC", "ETH"]')
        self.feed, self.symbols = feed, None
        if symbols is not None:
            self.symbols = parse_names("symbols", symbols, "name some, or leave it out to get them all")

    def matches(self, feed: str, symbol: str) -> bool:
        return self.feed in (None, feed) and (self.symbols is None or symbol in self.symbols)

    def matches_key(self, key: bytes) -> bool:
        return self.matches(*topics.parse_key(key))

    def require_known(self, connection: Connection, topic: str) -> None:
        """Raise DepthlineError, with the closest known names, if the feed or a symbol is unknown.

        A feed that has no book yet may have any symbol. Blocks.
        """
        books = recent_books(connection, topic)
        if self._is_among(books):
            return
        known = known_symbols(connection, books)
        if self.feed is not None:
            Markets(frozenset([self.feed]), self.symbols).require_known(known)
        elif everywhere := set[str]().union(*known.values()):
            _require_symbols("no feed has the", self.symbols or frozenset(), everywhere)

    def _is_among(self, books: set[tuple[str, str]]) -> bool:
        symbols = {symbol for feed, symbol in books if self.feed in (None, feed)}
        return bool(symbols) and symbols >= (self.symbols or frozenset())


class Markets(NamedTuple):
    """Symbols of several feeds, or all of them. Venues spell differently, so a feed need not have each."""

    feeds: frozenset[str]
    symbols: frozenset[str] | None
    orders: bool = False

    @property
    def diff_topic(self) -> str:
        return topics.ORDER_DIFFS if self.orders else topics.BOOK_DIFFS

    def are_among(self, found: set[tuple[str, str]]) -> bool:
        """Whether these markets, each a feed and a symbol, show that every requested name exists."""
        feeds, symbols = {feed for feed, _ in found}, {symbol for _, symbol in found}
        return self.feeds <= feeds and (self.symbols or frozenset()) <= symbols

    def require_known(self, known: Mapping[str, set[str]]) -> None:
        """Raise DepthlineError for an unknown name, or for a feed that has none of the symbols.

        `known` has each feed's symbols. A feed that has none yet may have any.
        """
        feeds = sorted(self.feeds)
        for feed in feeds:
            if feed not in known:
                raise DepthlineError(f"there is no feed {feed}. {suggestion(feed, known.keys())}")
        if not self.symbols:
            return
        if all(known[feed] for feed in feeds):
            owner = f"feeds {', '.join(feeds)} have no" if feeds[1:] else f"feed {feeds[0]} has no"
            _require_symbols(owner, self.symbols, set[str]().union(*(known[feed] for feed in feeds)))
        for feed in feeds:
            if known[feed] and not known[feed] & self.symbols:
                _require_symbols(f"feed {feed} has no", self.symbols, known[feed])


def _require_symbols(owner: str, symbols: frozenset[str], known: set[str]) -> None:
    if (unknown := min(symbols - known, default=None)) is not None:
        raise DepthlineError(f"{owner} symbol {unknown}. {suggestion(unknown, known)}")


def levels_only(feed: str) -> DepthlineError:
    return DepthlineError(f"feed {feed} has price levels only: leave out orders=True")


def known_symbols(connection: Connection, seen: Iterable[tuple[str, str]] = ()) -> dict[str, set[str]]:
    """Each feed that Kafka or `seen` knows of, with its symbols. Blocks."""
    books = {*seen, *recent_books(connection, topics.BOOK_DIFFS)}
    # A book that stopped long ago still has its changes of status.
    if topics.BOOK_STATUS in connection.partitions:
        for offsets in connection.offset_ranges(topics.BOOK_STATUS):
            books |= {topics.parse_key(message.key() or b"") for message in connection.read(offsets)}
    known = {topics.feed_of(name)[0]: set[str]() for name in connection.partitions if topics.is_raw(name)}
    for feed, symbol in books:
        if symbol:
            known.setdefault(feed, set()).add(symbol)
    return known


def recent_books(connection: Connection, topic: str) -> set[tuple[str, str]]:
    """The feed and symbol of each book that was running when the topic was last written."""
    keys = set()
    for offsets in connection.offset_ranges(topic) if topic in connection.partitions else ():
        newest = None
        for message in read_backwards(connection, offsets):
            newest = message if newest is None else newest
            if not is_recent(message, newest):
                break
            keys.add(message.key() or b"")
    return set(map(topics.parse_key, keys))

"""One venue's view of the market. Faults that are not in the protocol live here, once for all venues."""

from collections.abc import Iterable, Iterator
from copy import copy, deepcopy
from typing import NamedTuple

from msgspec.structs import replace

from .book import ASK, BID, Block, Book, Order, Trade
from .market import Market

CROSSING_ORDER_ID = 2


class View(NamedTuple):
    """The books at one block, with a venue's clock and update ids."""

    books: dict[str, Book]
    height: int
    time_ms: int


class Source:
    def __init__(self, market: Market) -> None:
        self.delisted: set[str] = set()
        self.crossed: set[str] = set()
        self.frozen: View | None = None
        self.cached: View | None = None  # answers snapshot requests
        self._market = market
        self._clock_offsets = [(0, 0)]  # the market's time after which each holds, and the offset
        self._id_bases: list[dict[str, int]] = [{}]  # by coin, for each restart

    def view(self) -> View:
        """The books that the venue's stream of changes has reached."""
        return self._without_delisted(self.frozen or self._latest())

    def snapshot(self, *, use_cache: bool = True, can_freeze: bool = True) -> View:
        """The books as a snapshot shows them."""
        view = (use_cache and self.cached) or (can_freeze and self.frozen) or self._latest()
        if self.crossed:
            books = {coin: _cross(b) if coin in self.crossed else b for coin, b in view.books.items()}
            view = view._replace(books=books)
        return self._without_delisted(view)

    def copy(self) -> View:
        return self.frozen or deepcopy(self._latest())

    def relay(self, block: Block) -> Block:
        """The market's latest block, as the venue reports it."""
        bases = self._id_bases[-1]
        changes = {
            coin: replace(
                change, last_id=change.last_id - bases.get(coin, 0), trades=self.stamp(change.trades)
            )
            for coin, change in block.changes.items()
            if coin not in self.delisted
        }
        return Block(block.height, self.venue_time(block.time_ms), changes)

    def stamp(self, trades: Iterable[Trade]) -> list[Trade]:
        """Date trades by the venue's clock as it was then, so a trade that is sent again keeps its time."""
        return [replace(trade, time_ms=self.venue_time(trade.time_ms)) for trade in trades]

    def set_clock(self, offset_ms: int) -> None:
        self._clock_offsets.append((self._market.time_ms, offset_ms))

    def restart_ids(self) -> None:
        self._id_bases.append({coin: book.update_id - 1 for coin, book in self._market.books.items()})

    def venue_time(self, time_ms: int) -> int:
        """What the venue's clock read at one of the market's times."""
        return time_ms + next((ms for start, ms in reversed(self._clock_offsets) if start < time_ms), 0)

    def market_times(self, time_ms: int) -> Iterator[int]:
        """The market's times at which the venue's clock read `time_ms`, latest first."""
        candidates = sorted({time_ms - offset for _, offset in self._clock_offsets}, reverse=True)
        return (candidate for candidate in candidates if self.venue_time(candidate) == time_ms)

    def market_ids(self, coin: str, update_id: int) -> Iterator[int]:
        """The market's ids that the venue may have numbered `update_id`, latest first."""
        return (update_id + bases.get(coin, 0) for bases in reversed(self._id_bases))

    def _latest(self) -> View:
        books = self._market.books
        if bases := self._id_bases[-1]:
            books = {coin: _renumber(book, bases.get(coin, 0)) for coin, book in books.items()}
        return View(books, self._market.height, self.venue_time(self._market.time_ms))

    def _without_delisted(self, view: View) -> View:
        if not self.delisted:
            return view
        return view._replace(books={c: book for c, book in view.books.items() if c not in self.delisted})


def _renumber(book: Book, base: int) -> Book:
    book = copy(book)
    book.update_id -= base
    return book


def _cross(book: Book) -> Book:
    """A copy with a bid so far above the asks that the market never uncrosses it."""
    book = deepcopy(book)
    if best := book.first_order(ASK) or book.first_order(BID):
        book.add(Order(CROSSING_ORDER_ID, best.wallet, BID, 2 * best.price, best.size, best.placed_ms))
    return book

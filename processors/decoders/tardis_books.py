"""The books in Tardis's CSV files. They have no sequence numbers, so only a snapshot can repair one."""

from depthline.config.limits import PRESUMED_DOWN_SECONDS
from depthline.records.times import SECOND

from .._engine import InvalidInput, Levels
from ..book import Book
from ..books import Books
from ..fields import Count, Uint, json_reader
from .base import Decoder

_Side = list[tuple[str, str]]
_read_message = json_reader(tuple[str, Uint, bool, Count | None, _Side, _Side])

_EMPTY = "empty: the imported book has no levels, as in an outage"
_LONGEST_CROSSING = PRESUMED_DOWN_SECONDS * SECOND
"""A longer crossing suggests a lost removal, which stays wrong after the price moves away."""


class TardisBooks(Decoder):
    venue = ""  # the file names it

    def __init__(self) -> None:
        self._exact: dict[str, int] = {}
        """The books with a snapshot and every row since, each mapped to when it became crossed, or 0."""

    def frame(self, payload: bytes, books: Books) -> None:
        symbol, ts_event, is_snapshot, depth_limit, bids, asks = _read_message(payload)
        if not (books.carries(symbol) and (book := books.get(symbol))):
            return
        try:
            if is_snapshot:
                if depth_limit:
                    books.engine.set_depth_limit(symbol, depth_limit)
                if book.status != "live":
                    books.engine.clear(symbol)  # its changes are not being published, and would pile up
                books.engine.replace_levels(symbol, Levels(bids, asks), ts_event, None)
                self._exact[symbol] = 0
            elif self._is_exact(book, books):
                books.engine.apply_levels(symbol, Levels(bids, asks), ts_event, None)
            else:
                return
        except InvalidInput as error:
            self._exact.pop(symbol, None)
            books.reject_update(book, error)
        else:
            self._update_status(book, books)

    def interrupted(self, reason: str, books: Books) -> None:
        self._exact.clear()
        for book in books.by_symbol.values():
            books.go_down(book, reason)

    def _is_exact(self, book: Book, books: Books) -> bool:
        if 0 < self._exact.get(book.symbol, 0) < books.out.now - _LONGEST_CROSSING:
            del self._exact[book.symbol]
            advice = f"{book.symbol} is crossed for over {PRESUMED_DOWN_SECONDS} s, and needs a snapshot"
            books.out.note("advice", advice, book.symbol)
        return book.symbol in self._exact

    def _update_status(self, book: Book, books: Books) -> None:
        symbol = book.symbol
        if books.engine.is_crossed(symbol):
            self._exact[symbol] = self._exact[symbol] or books.out.now
            books.hold_crossed(book)
            return
        self._exact[symbol] = 0
        if not books.engine.level_count(symbol):
            books.go_down(book, _EMPTY)
        elif book.status != "live":
            books.go_live(book)

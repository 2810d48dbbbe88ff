"""QuickNode's StreamL4BookUpdates: typed order diffs for many coins."""

from collections import defaultdict
from typing import Any

from depthline.protos import orderbook_pb2 as proto
from depthline.records.record import Record
from depthline.records.wire import NULL

from ..books import publishing
from ..books.book import Book
from ..books.collection import Books
from ..books.orders import Orders
from ..books.reconcile import Listed
from ..books.rows import SIZES, USERS
from . import quicknode
from .quicknode import SIDES

_NEW, _UPDATE, _REMOVE = (
    proto.L4_ORDER_DIFF_TYPE_NEW,
    proto.L4_ORDER_DIFF_TYPE_UPDATE,
    proto.L4_ORDER_DIFF_TYPE_REMOVE,
)


class QuickNodeUpdates(quicknode.QuickNode):
    has_snapshot: bool = False

    def opened(self, books: Books) -> None:
        super().opened(books)
        self.has_snapshot = False

    def frame(self, payload: bytes, books: Books) -> None:
        message = proto.L4BookUpdatesUpdate.FromString(payload)
        block = self.advance(message, books, is_snapshot=message.snapshot)
        if message.snapshot:
            self._replace(message, block, books)
        else:
            self._change(message, block, books)

    def snapshot(self, record: Record, books: Books) -> None:
        by_coin = _by_coin(proto.L4BookUpdatesUpdate.FromString(record.payload))
        for coin in record.symbol.split() or list(by_coin):
            if book := books.by_symbol.get(coin):
                quicknode.check(book, _listed(by_coin[coin]), books)

    def _change(self, message: Any, block: bytes, books: Books) -> None:
        by_coin: dict[str, Orders | None] = {}
        for diff in message.diffs:
            if (orders := by_coin.get(diff.coin)) is None:
                if (coin := diff.coin) in by_coin:
                    continue
                orders = by_coin[coin] = quicknode.orders_to_change(
                    self._book(coin, block, books), block, books
                )
                if not orders:
                    continue
            try:
                kind = diff.diff_type
                if kind == _NEW:
                    orders.add(diff.oid, USERS[diff.user], SIDES[diff.side][diff.px], SIZES[diff.sz])
                elif kind == _REMOVE:
                    orders.remove(diff.oid)
                elif kind == _UPDATE:
                    orders.resize(diff.oid, SIZES[diff.sz], at=SIDES[diff.side][diff.px])
                else:
                    raise ValueError(f"diff type {kind} is unknown")
            except Exception as error:
                books.refuse(books.by_symbol[diff.coin], error)
                by_coin[diff.coin] = None

    def _book(self, coin: str, block: bytes, books: Books) -> Book | None:
        if book := books.by_symbol.get(coin):
            return book
        if (book := books.get(coin)) and self.has_snapshot and _is_unbroken(books):
            # A new listing. It is shown empty first, so that its first orders come out as changes.
            now = books.out.now
            books.out.set_time(now - 1)
            books.go_live(book, "new listing")
            publishing.publish(book, books)
            books.out.set_time(now)
        return book

    def _replace(self, message: Any, block: bytes, books: Books) -> None:
        by_coin = _by_coin(message)
        covers_every_coin = not self.has_snapshot and _is_unbroken(books)
        self.has_snapshot = True
        for coin, book in books.by_symbol.items():
            if coin in by_coin:
                continue
            if covers_every_coin:
                quicknode.replace(book, [], block, books)
            elif book.orders and book.orders.resting:
                books.spoil(book, "left out: a snapshot lacked this coin, which had orders")
        for coin, diffs in by_coin.items():
            if named := books.get(coin):
                try:
                    quicknode.replace(named, _listed(diffs), block, books)
                except Exception as error:
                    books.refuse(named, error)


def _is_unbroken(books: Books) -> bool:
    return books.ts_lost < books.out.run


def _by_coin(message: Any) -> defaultdict[str, list[Any]]:
    by_coin = defaultdict(list)
    for diff in message.diffs:
        by_coin[diff.coin].append(diff)
    return by_coin


def _listed(diffs: list[Any]) -> list[Listed]:
    if any(diff.diff_type != _NEW for diff in diffs):
        raise ValueError("a snapshot holds a diff that is not a new order")
    return [(diff.oid, USERS[diff.user], SIDES[diff.side][diff.px], SIZES[diff.sz], NULL) for diff in diffs]

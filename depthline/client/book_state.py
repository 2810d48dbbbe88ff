"""One book's mutable state, built from the rows of a diff topic. Each kind starts from a snapshot's rows."""

from collections.abc import Iterable
from decimal import Decimal
from typing import Any, Generic, TypeVar

from .book import Book, Level, Order, OrderBook
from .numbers import EXACT, strip_zeros, unsigned_id
from .tree import Tree

K = TypeVar("K")
V = TypeVar("V")

Row = dict[str, Any]
_QueueKey = tuple[Decimal, int, int]


class LevelState:
    """Price levels, from `book-diffs`."""

    def __init__(self, rows: Iterable[Row] = ()) -> None:
        self._levels: dict[str, _Side[Decimal, Level]] = {"bid": _Side(), "ask": _Side()}
        self.apply(rows)

    def apply(self, rows: Iterable[Row]) -> None:
        for row in rows:
            side, price, size = row["side"], strip_zeros(row["price"]), row["size"]
            level = Level(price, strip_zeros(size), row["orders"]) if size else None
            self._levels[side].put(_sort_key(side, price), level)

    def to_book(self, **header: Any) -> Book:
        return Book(bids=self._levels["bid"].sorted_view(), asks=self._levels["ask"].sorted_view(), **header)


class OrderState:
    """Resting orders, from `order-diffs`. That topic has no levels, so they are aggregated here."""

    def __init__(self, rows: Iterable[Row] = ()) -> None:
        self._levels: dict[str, _Side[Decimal, Level]] = {"bid": _Side(), "ask": _Side()}
        self._queues: dict[str, _Side[_QueueKey, Order]] = {"bid": _Side(), "ask": _Side()}
        self._queue_keys: dict[int, tuple[str, _QueueKey]] = {}
        self.apply(rows)

    def apply(self, rows: Iterable[Row]) -> None:
        for row in rows:
            order_id = unsigned_id(row["order_id"])
            if order_id in self._queue_keys:
                side, key = self._queue_keys.pop(order_id)
                self._adjust_level(side, key[0], self._queues[side].entries[key], -1)
                self._queues[side].put(key, None)
            if row["action"] != "remove":
                side, price = row["side"], strip_zeros(row["price"])
                placed = row["detail"] and row["detail"]["ts_placed"]
                order = Order(order_id, price, strip_zeros(row["size"]), row["user"], placed)
                # Two orders may share a priority part-way through a message that reorders their queue.
                key = (_sort_key(side, price), row["priority"], order_id)
                self._queue_keys[order_id] = side, key
                self._adjust_level(side, key[0], order, 1)
                self._queues[side].put(key, order)

    def to_book(self, **header: Any) -> OrderBook:
        return OrderBook(
            bids=self._levels["bid"].sorted_view(),
            asks=self._levels["ask"].sorted_view(),
            bid_orders=self._queues["bid"].sorted_view(),
            ask_orders=self._queues["ask"].sorted_view(),
            **header,
        )

    def _adjust_level(self, side: str, price_key: Decimal, order: Order, sign: int) -> None:
        _, size, orders = self._levels[side].entries.get(price_key, (None, 0, 0))
        orders = (orders or 0) + sign
        level = Level(order.price, strip_zeros(EXACT.fma(order.size, sign, size)), orders) if orders else None
        self._levels[side].put(price_key, level)


class _Side(Generic[K, V]):
    """A dict with an immutable sorted view, which is updated only when `sorted_view` is called."""

    def __init__(self) -> None:
        self.entries: dict[K, V] = {}
        self._changed: set[K] = set()
        self._tree: Tree[V] = Tree.of()

    def put(self, key: K, value: V | None) -> None:
        """Set a value, or remove it if `value` is None."""
        self._changed.add(key)
        if value is None:
            self.entries.pop(key, None)
        else:
            self.entries[key] = value

    def sorted_view(self) -> Tree[V]:
        if len(self._changed) > len(self.entries) // 2:  # as after a snapshot, or on joining
            self._tree = Tree.of(self.entries.items())
        else:
            for key in self._changed:
                self._tree = self._tree.put(key, self.entries.get(key))
        self._changed = set()
        return self._tree


def _sort_key(side: str, price: Decimal) -> Decimal:
    """Sorts best first. Unlike `-price`, this never rounds."""
    return price.copy_negate() if side == "bid" else price

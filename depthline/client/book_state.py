"""One book's mutable state, built from the rows of a diff topic. Each kind starts from a snapshot's rows.

A row's decimals are still bytes. They become `Decimal`s only if the row lasts until `to_book`, which on
joining most do not.
"""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, Generic, TypeVar

from depthline.records.numbers import to_decimal

from .book import Book, Level, Order, OrderBook
from .numbers import unsigned_id
from .tree import Tree

K = TypeVar("K")
E = TypeVar("E")
V = TypeVar("V")

Row = dict[str, Any]
_QueueKey = tuple[int, int, int]
_Quantity = tuple[int, int | None]
"""A level's size in units of 10^-18, and its count of orders."""

_SIGNS = {"bid": -1, "ask": 1}
"""A price times its side's sign sorts best first."""

_size = lru_cache(1 << 14)(to_decimal)  # round sizes recur


class LevelState:
    """Price levels, from `book-diffs`."""

    def __init__(self, rows: Iterable[Row] = ()) -> None:
        self._levels = {side: _Side(_level) for side in _SIGNS}
        self.apply(rows)

    def apply(self, rows: Iterable[Row]) -> None:
        for row in rows:
            side, size = row["side"], int.from_bytes(row["size"])
            rank = _SIGNS[side] * int.from_bytes(row["price"])
            self._levels[side].changes[rank] = (size, row["orders"]) if size else None

    def to_book(self, **header: Any) -> Book:
        return Book(bids=self._levels["bid"].sorted_view(), asks=self._levels["ask"].sorted_view(), **header)


class OrderState:
    """Resting orders, from `order-diffs`. That topic has no levels, so they are aggregated here."""

    def __init__(self, rows: Iterable[Row] = ()) -> None:
        self._levels = {side: _Side(_level) for side in _SIGNS}
        self._queues = {side: _Side(_order) for side in _SIGNS}
        self._resting: dict[int, tuple[str, _QueueKey, int]] = {}
        """Each order's side, place and size."""
        self._totals: dict[tuple[str, int], tuple[int, int]] = {}
        self.apply(rows)

    def apply(self, rows: Iterable[Row]) -> None:
        for row in rows:
            order_id = unsigned_id(row["order_id"])
            if order_id in self._resting:
                side, key, size = self._resting.pop(order_id)
                self._adjust_level(side, key[0], -size, -1)
                self._queues[side].changes[key] = None
            if row["action"] != "remove":
                side, size = row["side"], int.from_bytes(row["size"])
                # Two orders may share a priority part-way through a message that reorders their queue.
                key = (_SIGNS[side] * int.from_bytes(row["price"]), row["priority"], order_id)
                self._resting[order_id] = side, key, size
                self._adjust_level(side, key[0], size, 1)
                self._queues[side].changes[key] = row

    def to_book(self, **header: Any) -> OrderBook:
        return OrderBook(
            bids=self._levels["bid"].sorted_view(),
            asks=self._levels["ask"].sorted_view(),
            bid_orders=self._queues["bid"].sorted_view(),
            ask_orders=self._queues["ask"].sorted_view(),
            **header,
        )

    def _adjust_level(self, side: str, rank: int, size_change: int, count_change: int) -> None:
        size, count = self._totals.pop((side, rank), (0, 0))
        if count + count_change:
            self._totals[side, rank] = size + size_change, count + count_change
        self._levels[side].changes[rank] = self._totals.get((side, rank))


class _Side(Generic[K, E, V]):
    """An immutable sorted view, which applies its `changes` only when `sorted_view` is called."""

    def __init__(self, to_value: Callable[[K, E], V]) -> None:
        self.changes: dict[K, E | None] = {}
        """None removes its key."""
        self._to_value = to_value
        self._tree: Tree[V] = Tree.of()

    def sorted_view(self) -> Tree[V]:
        changes, self.changes = self.changes.items(), {}
        if self._tree:
            for key, entry in changes:
                self._tree = self._tree.put(key, self._to_value(key, entry) if entry else None)
        elif changes:  # as after a snapshot
            self._tree = Tree.of([(key, self._to_value(key, entry)) for key, entry in changes if entry])
        return self._tree


def _level(rank: int, quantity: _Quantity) -> Level:
    return Level(to_decimal(abs(rank)), _size(quantity[0]), quantity[1])


def _order(key: _QueueKey, row: Row) -> Order:
    rank, _, order_id = key
    size, placed = int.from_bytes(row["size"]), row["detail"] and row["detail"]["ts_placed"]
    return Order(order_id, to_decimal(abs(rank)), _size(size), row["user"], placed)

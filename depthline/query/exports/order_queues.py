"""Turns stored order changes into events for a reader that can only add an order to the back of a queue."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

Action = Literal["clear", "add", "modify", "cancel", "trade", "fill"]
Place = tuple[str, int]
"""A side and a price."""


class Order(NamedTuple):
    """Numbers are in units of 10^-18. With size 0, the order has left the book."""

    order_id: int
    side: str
    price: int
    size: int
    priority: int

    @property
    def place(self) -> Place:
        return self.side, self.price


class Event(NamedTuple):
    action: Action
    order_id: int = 0
    side: str = ""
    """The resting order's, or for a trade the taker's."""
    price: int = 0
    size: int = 0
    """What is added, left by a modify, cancelled or traded."""
    shrinkage: int = 0
    """The size that the order lost at the venue, which a fill may explain."""


class Queues:
    """The book as the reader has it. An iterator changes it only as far as it is consumed."""

    def __init__(self) -> None:
        self._orders: dict[int, Order] = {}
        self._queues: defaultdict[Place, dict[int, None]] = defaultdict(dict)

    def __iter__(self) -> Iterator[Order]:
        return iter(self._orders.values())

    def apply(self, order: Order) -> Iterator[Event]:
        """Give an order its new size and priority."""
        if old := self._orders.get(order.order_id):
            if old.priority == order.priority and _can_stay(old, order):
                yield from self._shrink(old, order)
                return
            yield self._cancel(old, order.size)
        if order.size:
            overtaken = self._behind(order)
            yield self._add(order)
            for other in overtaken:
                yield self._cancel(other, other.size)
                yield self._add(other)

    def replace(self, snapshot: Iterable[Order]) -> Iterator[Event]:
        """Reconcile with a snapshot. Its priorities need not be comparable with the old ones."""
        wanted = {order.order_id: order for order in sorted(snapshot, key=_trading_order) if order.size}
        queues: defaultdict[Place, list[Order]] = defaultdict(list)
        for order in reversed(wanted.values()):
            queues[order.place].append(order)
        # Whatever leaves goes first, so that the book never crosses.
        for place in sorted(self._queues, key=_best_first):
            unplaced = queues[place]
            for old in [self._orders[order_id] for order_id in self._queues[place]]:
                new = wanted.get(old.order_id)
                if new and _can_stay(old, new) and new is unplaced[-1]:
                    yield from self._shrink(old, unplaced.pop())
                else:
                    yield self._cancel(old, new.size if new else 0)
        yield from (self._add(order) for order in wanted.values() if order.order_id not in self._orders)

    def _behind(self, order: Order) -> list[Order]:
        behind = []
        for order_id in reversed(self._queues[order.place]):
            if (other := self._orders[order_id]).priority <= order.priority:
                break
            behind.append(other)
        return behind[::-1]

    def _add(self, order: Order) -> Event:
        self._orders[order.order_id] = order
        self._queues[order.place][order.order_id] = None
        return Event("add", *order[:4])

    def _shrink(self, old: Order, new: Order) -> Iterator[Event]:
        self._orders[new.order_id] = new
        if new.size < old.size:
            yield Event("modify", *new[:4], old.size - new.size)

    def _cancel(self, order: Order, size_left: int) -> Event:
        queue = self._queues[order.place]
        del self._orders[order.order_id], queue[order.order_id]
        if not queue:
            del self._queues[order.place]
        return Event("cancel", *order[:4], max(order.size - size_left, 0))


def _can_stay(old: Order, new: Order) -> bool:
    """Readers send an order that grows to the back, and hftbacktest can crash on one of size 0."""
    return old.place == new.place and 0 < new.size <= old.size


def _best_first(place: Place) -> tuple[bool, int]:
    side, price = place
    return (False, -price) if side == "bid" else (True, price)


def _trading_order(order: Order) -> tuple[bool, int, int]:
    return *_best_first(order.place), order.priority

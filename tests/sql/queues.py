"""A market whose orders trade by price and time, with what each change did to its order and its queue."""

import random
from collections import namedtuple
from fractions import Fraction
from functools import cache
from itertools import count
from typing import NamedTuple

from tests.sql.market import SECOND, WALLETS, Block, at, queue
from tests.sql.market import Order as PlainOrder
from tests.sql.recording import Recording

MID = 10_000
RESYNC = 150
"""The book is replaced while it stays live: the blocks of 8 s go unseen, and the priorities are new."""


Order = namedtuple("Order", [*PlainOrder._fields, "detail"])


class Change(NamedTuple):
    action: str
    order: Order
    status: str | None
    traded: Fraction
    size_ahead: Fraction


def ahead_of(order, orders):
    level = (other for other in orders.values() if (other.side, other.price) == (order.side, order.price))
    return [other for other in level if other.priority < order.priority]


class Market:
    """Without `has_statuses`, it says as little as StreamL4BookUpdates does."""

    def __init__(self, has_statuses):
        self.has_statuses = has_statuses
        self.blocks, self.changes = [], {}
        """The second is by block time."""
        self._draw, self._orders, self._ts = random.Random(3), {}, at(-1)
        self._back = count(0, 2**32)
        moves = {self._add: 6, self._cancel: 4, self._take: 3, self._amend: 1, self._requeue: 1}
        while self._ts < at(200):
            changes = self.changes[self._ts] = []
            for move in self._draw.choices([*moves], [*moves.values()], k=self._draw.randint(1, 5)):
                side = self._draw.choice(["bid", "ask"])
                resting = [order for order in queue(self._orders) if order.side == side]
                (self._add if len(resting) < 8 else move)(side, resting)
            self.blocks.append(Block(self._ts, [change[:3] for change in changes], self._orders))
            before, self._ts = self._ts, self._ts + self._draw.randrange(SECOND // 10, SECOND)
            if before < at(RESYNC - 4) <= self._ts:
                self._orders = {
                    key: order._replace(priority=order.priority - 2**50)
                    for key, order in self._orders.items()
                }

    def _add(self, side, resting):
        price = MID + Fraction(self._draw.choice([1, 1, 2, 3, 6, 50]), -2 if side == "bid" else 2)
        size = Fraction(self._draw.randrange(1, 10 ** self._draw.randint(17, 19)), 10**18)
        level = [order for order in resting if order.price == price]
        jumps = level and self._draw.random() < 0.2
        priority = (
            self._draw.choice(level).priority - self._draw.getrandbits(24) if jumps else next(self._back)
        )
        detail = {"ts_placed": self._ts} if self.has_statuses else None
        order_id, user = self._draw.getrandbits(64), self._draw.choice(WALLETS)
        self._change("add", Order(order_id, user, side, price, size, priority, detail), "open")

    def _cancel(self, _, resting):
        self._change("remove", self._draw.choice(resting), self._draw.choice(["canceled", "marginCanceled"]))

    def _take(self, _, resting):
        swept = self._draw.choice([0, 0, 1, 3])
        for order in resting[:swept]:
            self._change("update", order._replace(size=0), "filled", traded=order.size)
            self._change("remove", order._replace(size=0), "filled")
        order = resting[swept]
        self._change("update", order._replace(size=order.size - _third(order)), traded=_third(order))

    def _amend(self, _, resting):
        """An order that is first in its queue only grows, since to shrink there looks just like a fill."""
        order = self._draw.choice(resting)
        change = -_third(order) if ahead_of(order, self._orders) else _third(order)
        self._change("update", order._replace(size=order.size + change))

    def _requeue(self, _, resting):
        order = self._draw.choice(resting)
        self._change("update", order._replace(size=order.size - _third(order), priority=next(self._back)))

    def _change(self, action, order, status=None, traded=0):
        size_ahead = sum(other.size for other in ahead_of(order, self._orders))
        status = status if self.has_statuses else None
        self.changes[self._ts].append(Change(action, order, status, traded, size_ahead))
        self._orders = self._orders | {order.order_id: order}
        if action == "remove":
            del self._orders[order.order_id]


def _third(order):
    return Fraction(order.size * 10**18 // 3, 10**18)


@cache
def recorded(has_statuses):
    """The market, and a feed of it that goes down, is replaced, loses messages and pauses."""
    market = Market(has_statuses)
    book = Recording("told" if has_statuses else "untold", market.blocks)
    book.open(3)
    book.snapshot(3)
    book.follow(49.9)
    book.stop(50, "down", "closed: code 1006")
    book.open(55)
    book.snapshot(55)
    book.follow(RESYNC - 8)  # across midnight
    book.snapshot(RESYNC)
    book.follow(170)
    book.follow(173)
    book.lose(170, 173)
    book.snapshot(173.001)
    book.follow(201)
    book.pause(220)
    book.follow(224)
    live = (3, 50), (55, 170 + 1e-9), (173.001, 216), (220, 239)
    book.live = [(at(first), at(last)) for first, last in live]
    return market, book

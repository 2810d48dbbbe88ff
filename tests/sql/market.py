"""A random market of orders, and the plain arithmetic, in Fractions, that the views are compared with."""

import random
from fractions import Fraction
from typing import NamedTuple

from depthline.records import times

SECOND = times.SECOND
ORIGIN = times.parse("2026-05-05T23:58:00Z")
"""Two minutes before a new hour and a new day, which is a new partition."""

EARLIER = -200 * 86_400
"""Seconds from the origin to a time in 2025, where a test may add feeds to the scenario's database."""

TICK = Fraction(1, 2)
WALLETS = ["0xaa", "0xbb", "0xcc", "0xdd"]
DIRECTION = {"buy": 1, "sell": -1}


def at(seconds):
    return ORIGIN + round(seconds * SECOND)


class Order(NamedTuple):
    order_id: int
    user: str
    side: str
    price: Fraction
    size: Fraction
    priority: int


class Block(NamedTuple):
    ts: int
    changes: list
    """Of (action, order, the venue's status)."""
    orders: dict


def blocks(seed, seconds, *, centre=Fraction("62963.5"), quiet=(0, 0)):
    """About two blocks a second, of orders that never cross. The first is the opening book."""
    draw = random.Random(seed)
    orders, made, ts = {}, [], at(-1)
    while ts < at(seconds):
        changes = []
        for _ in range(draw.randint(1, 4) if made else 40):
            changes.append(change := _change(draw, orders, centre))
            action, order, _ = change
            orders = orders | {order.order_id: order}
            if action == "remove":
                del orders[order.order_id]
        made.append(Block(ts, changes, orders))
        ts += draw.randrange(SECOND // 10, SECOND)
        if at(quiet[0]) <= ts < at(quiet[1]):
            ts = at(quiet[1])
    return made


def _change(draw, orders, centre):
    # All 18 decimals, so that a product needs 36. Neither the id nor the order of arrival gives the queue.
    size = Fraction(draw.randrange(1, 30 * 10**18), 10**18)
    side = draw.choice(["bid", "ask"])
    resting = sorted((order for order in orders.values() if order.side == side), key=_best_first)
    if len(resting) > draw.randint(8, 30):
        order = resting[min(draw.randrange(len(resting)), draw.randrange(len(resting)))]
        if draw.random() < 0.25:
            return "update", order._replace(size=size), None
        return "remove", order, draw.choice(["filled", "canceled", "marginCanceled", None])
    other = [price for price, _, _ in levels(orders, "ask" if side == "bid" else "bid")]
    price = (other or [centre])[0] + TICK * draw.randint(1, 9) * (-1 if side == "bid" else 1)
    order = Order(draw.getrandbits(64), draw.choice(WALLETS), side, price, size, draw.getrandbits(40) - 2**39)
    return "add", order, None


def _best_first(order):
    return order.side != "bid", -order.price if order.side == "bid" else order.price, order.priority


def queue(orders):
    return sorted(orders.values(), key=_best_first)


def levels(orders, side):
    """(price, size, orders), best first."""
    totals = {}
    for order in queue(orders):
        if order.side == side:
            size, count = totals.get(order.price, (0, 0))
            totals[order.price] = size + order.size, count + 1
    return [(price, size, count) for price, (size, count) in totals.items()]


class Top(NamedTuple):
    bid_price: Fraction
    bid_size: Fraction
    ask_price: Fraction
    ask_size: Fraction

    @property
    def mid(self):
        return (self.bid_price + self.ask_price) / 2

    @property
    def spread_bps(self):
        return 10_000 * (self.ask_price - self.bid_price) / self.mid


def top(orders):
    bids, asks = levels(orders, "bid"), levels(orders, "ask")
    return Top(*(bids[0][:2] if bids else (None, None)), *(asks[0][:2] if asks else (None, None)))

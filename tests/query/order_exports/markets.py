"""Markets whose executions are the cause of their books' changes, as on a venue."""

import random
from fractions import Fraction
from itertools import count

from tests.sql.market import SECOND, TICK, Block, Order, at, queue
from tests.sql.recording import Recording

LOT = Fraction(1, 1000)


class Market:
    """A script makes changes, and ends each block with the second at which it happened."""

    def __init__(self):
        self.blocks, self.orders = [], {}
        self.fills = []
        """Of (the block's time, the maker's order with the size that traded)."""
        self._changes, self._traded = [], []
        self._ids, self._priorities = count(2**63 - 50), count(2**40, 2**20)

    def add(self, side, price, size, *, ahead_of=None):
        priority = ahead_of.priority if ahead_of else next(self._priorities)
        while any(order.priority == priority for order in self.orders.values()):
            priority -= 1
        order = Order(next(self._ids), "0xaa", side, Fraction(price), Fraction(size), priority)
        return self._change("add", order)

    def resize(self, order, size, *, loses_priority=False):
        priority = next(self._priorities) if loses_priority else order.priority
        return self._change("update", order._replace(size=size, priority=priority))

    def cancel(self, order):
        self._change("remove", self.orders[order.order_id])

    def fill(self, order, size):
        order = self.orders[order.order_id]
        self._traded.append(order._replace(size=Fraction(size)))
        if not self.resize(order, order.size - size).size:
            self.cancel(order)

    def end_block(self, second):
        self.blocks.append(Block(at(second), self._changes, self.orders))
        self.fills += [(at(second), order) for order in self._traded]
        self._changes, self._traded = [], []

    def _change(self, action, order):
        self._changes.append((action, order, None))
        self.orders = self.orders | {order.order_id: order}
        if action == "remove":
            del self.orders[order.order_id]
        return order


def busy_market():
    """Two blocks a second, in which orders also jump the queue, grow and lose their place."""
    draw, market = random.Random(3), Market()
    for number in range(-2, 400):
        for _ in range(draw.randint(1, 5) if market.blocks else 60):
            side, size = draw.choice(["bid", "ask"]), draw.randint(1, 5000) * LOT
            resting = [order for order in queue(market.orders) if order.side == side]
            kind = draw.choice(["cancel", "resize", "requeue", "jump", "trade", "add"])
            if len(resting) < 20 or kind == "add":
                market.add(side, 100 + TICK * draw.randint(1, 4) * (-1 if side == "bid" else 1), size)
            elif kind == "cancel":
                market.cancel(draw.choice(resting))
            elif kind == "jump":
                market.add(side, (other := draw.choice(resting)).price, size, ahead_of=other)
            elif kind == "trade":
                while size:
                    market.fill(resting[0], traded := min(size, resting[0].size))
                    size, resting = size - traded, resting[1:]
            else:
                market.resize(draw.choice(resting), size, loses_priority=kind == "requeue")
        market.end_block(number / 2 + 0.0003217)
    return market


def busy_feed(feed, market, **options):
    """With an outage, a silence, the snapshot of a new hour, and a new run that takes over a live book."""
    book = Recording(feed, market.blocks, **options)
    book.open(0)
    book.snapshot(1)
    book.follow(49.9)
    book.stop(50, "down", "closed")
    book.open(55)
    book.snapshot(58.3)
    book.follow(140.3)
    book.open(143)
    book.snapshot(143.3)
    book.follow(160.3)
    book.open(180)
    book.snapshot(180.3)
    book.follow(189.9)
    book.stop(190, "down", "stopped")
    book.live = [(at(first), at(last)) for first, last in [(1, 50), (58.3, 175.3), (180.3, 190)]]
    return book


def report_fills(book, market, seconds=range(0, 200, 4)):
    """Both sides of each match, timed to the ms. They arrive by turns well before and after the book."""
    book.report_trades("live", *seconds)
    for trade_id, (ts, order) in enumerate(market.fills, 1):
        arrival = ts + (3 * SECOND if trade_id % 2 else 10**6)
        match = {"ts_event": ts - ts % 10**6, "height": None, "trade_id": trade_id, "user": "0xaa"}
        match |= {"price": order.price, "size": order.size, "fee": Fraction(0), "closed_pnl": Fraction(0)}
        maker, taker = ("buy", "sell") if order.side == "bid" else ("sell", "buy")
        signed_id = order.order_id - (order.order_id >> 63 << 64)
        book.send("executions", arrival, **match, side=taker, order_id=trade_id, is_taker=True)
        book.send("executions", arrival, **match, side=maker, order_id=signed_id, is_taker=False)

"""A book that follows the rules of both formats' readers, and refuses whatever either would."""

from bisect import bisect_right
from fractions import Fraction
from typing import NamedTuple


class Row(NamedTuple):
    ts_recv: int
    ts_event: int
    action: str
    """In DBN's letters."""
    side: str
    price: Fraction
    size: Fraction
    order_id: int


def queue_at(rows, ts):
    """In the form and order of `orders_at`."""
    orders = {}
    for row in rows[: bisect_right(rows, ts, key=lambda row: row.ts_recv)]:
        if row.action == "R":
            orders.clear()
        elif row.action == "A":
            assert row.order_id not in orders
            assert row.size > 0
            orders[row.order_id] = row
        elif row.action != "T":
            old = orders[row.order_id]
            assert (row.side, row.price) == (old.side, old.price)
            assert 0 < row.size <= old.size  # an order that grew would go to the back
            if row.action == "M":
                orders[row.order_id] = row
            elif row.action == "C":
                assert orders.pop(row.order_id).size == row.size
    ranked = sorted(orders.values(), key=lambda row: (1, row.price) if row.side == "ask" else (0, -row.price))
    return [(row.side, row.price, row.order_id, row.size) for row in ranked]

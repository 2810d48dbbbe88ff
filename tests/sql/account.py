"""What LayerAkira would tell an account, beside the truth about its orders."""

import random
from dataclasses import dataclass, field
from fractions import Fraction

from tests.sql.market import SECOND

ACCOUNT = "0x01"
PAIRS = {"BTC/USDC": 63_000, "ETH/USDC": 3_000}
_ENDINGS = {"cancelled": "CANCELLED", "expired": "OK"}


@dataclass(eq=False)
class Fill:
    ts: int
    price: Fraction
    size: Fraction
    was_heard: bool
    has_failed: bool = False
    """As far as was heard."""


@dataclass(eq=False)
class OwnOrder:
    hash: str
    symbol: str
    side: str
    fills: list = field(default_factory=list)
    states: dict = field(default_factory=dict)
    """By the time of each event that was heard."""
    missed_size: Fraction = Fraction(0)
    has_stray_failure: bool = False

    @property
    def adds_up(self):
        return not self.missed_size and not self.has_stray_failure

    def settled(self, start, end):
        return [f for f in self.fills if f.was_heard and not f.has_failed and start <= f.ts < end]


class Account:
    """A script calls the methods in order of time. Events during an outage are lost."""

    def __init__(self, feed):
        self.feed, self.events, self.orders = feed, [], []
        self.outages = [(0, 2**63)]
        self._draw = random.Random("account")

    def connect(self, ts):
        self.outages[-1] = self.outages[-1][0], ts
        self.send(ts, "connected")

    def disconnect(self, ts):
        self.send(ts, "outage")
        self.outages.append((ts, 2**63))

    def place(self, ts, side, symbol="BTC/USDC"):
        self.orders.append(order := OwnOrder(f"0x{len(self.orders):04x}", symbol, side))
        self.report(ts, order, "accepted", "OPEN", "open")
        return order

    def execute(self, ts, order, price, size, *, is_last=False):
        order.fills.append(fill := Fill(ts, Fraction(price), Fraction(size), self._hears(ts)))
        status, state = ("FILLED", "filled") if is_last else ("PARTIALLY_FILLED", "open")
        self.report(ts, order, "execution", status, state, **_amounts(price, size))
        return fill

    def fail(self, ts, order, fill):
        if self.send(ts, "failed_rollup", order, status="FAILED_ROLLUP", **_amounts(fill.price, fill.size)):
            fill.has_failed = True
            order.has_stray_failure |= not fill.was_heard
            order.states[ts] = next(reversed(order.states.values()), None)
        self.send(ts + 1, "reimbursed", order, symbol="STRK/STRK", status="REIMBURSE", size=1)

    def report(self, ts, order, kind, status, state, **fields):
        total = sum((fill.size for fill in order.fills), Fraction(0))
        if self.send(ts, kind, order, status=status, total_size=total, **{"matcher_result": "OK"} | fields):
            order.states[ts] = state
            order.missed_size = sum(fill.size for fill in order.fills if not fill.was_heard)

    def send(self, ts, kind, order=None, **fields):
        """Whether the event was heard."""
        if is_heard := self._hears(ts):
            head = {
                "feed": self.feed,
                "venue": "layerakira",
                "ts_recv": ts,
                "run": 1,
                "seq": len(self.events),
            }
            about = {"symbol": order.symbol, "order_hash": order.hash, "side": order.side} if order else {}
            event = {"account": ACCOUNT, "kind": kind, "symbol": "", "event": "{}"}
            self.events.append(head | event | about | fields)
        return is_heard

    def trade_at_random(self, start, end):
        draw = self._draw
        for ts in range(start + SECOND // 3, end, SECOND // 2):
            resting = [order for order in self.orders if [*order.states.values()][-1:] == ["open"]]
            unsettled = [(o, f) for o in self.orders[-8:] for f in o.fills[-1:] if not f.has_failed]
            choice = draw.random()
            if len(resting) < 5:
                self.place(ts, draw.choice(["buy", "sell"]), draw.choice([*PAIRS]))
            elif choice < 0.1 and unsettled:
                self.fail(ts, *draw.choice(unsettled))
            elif choice < 0.25:
                kind = draw.choice([*_ENDINGS])
                left = _amounts(3_000, 7) if kind == "expired" else {}
                self.report(ts, draw.choice(resting), kind, _ENDINGS[kind], kind, **left)
            else:
                order = draw.choice(resting)
                price = PAIRS[order.symbol] + Fraction(draw.randint(-900, 900), 100)
                size = Fraction(draw.randrange(1, 10**16), 10**16)
                self.execute(ts, order, price, size, is_last=choice > 0.85)

    def _hears(self, ts):
        return not any(start <= ts < end for start, end in self.outages)


def _amounts(price, size):
    return {"price": price, "size": size, "quote_size": Fraction(price * size)}

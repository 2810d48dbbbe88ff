"""Writes the messages that a processor would, and remembers the true book at every moment."""

import random
import re
from bisect import bisect_right
from collections import defaultdict
from decimal import Decimal

from depthline.records import avro, times
from depthline.sinks.loader import load

MS, SECOND = times.SECOND // 1000, times.SECOND
PART_ROWS = 5000


class Book:
    """Levels are `{(side, price): size}`, in Decimals. Nothing is stored until `load`."""

    def __init__(self, feed, symbol, venue="hyperliquid"):
        self.name = {"feed": feed, "symbol": symbol}
        self.venue = venue
        self.levels = {}
        self.messages = defaultdict(list)
        self._history = []
        self._status = self._top = self._run = None
        self._seq = defaultdict(int)

    def open(self, ts):
        self._run, self._seq = ts, defaultdict(int)
        return self.invalidate(ts, "syncing", "connected: waiting for a snapshot")

    def invalidate(self, ts, status, reason):
        self.levels = {}
        self._set_status(ts, status, reason)
        return self._send(ts, {}, is_snapshot=False)

    def snapshot(self, ts, levels=None, reason="snapshot"):
        if levels is not None:
            self.levels = _exact(levels)
        self._set_status(ts, "live", reason)
        best_first = sorted(
            self.levels, key=lambda key: (key[0] == "ask", -key[1] if key[0] == "bid" else key[1])
        )
        return self._send(ts, {key: self.levels[key] for key in best_first}, is_snapshot=True)

    def change(self, ts, levels=()):
        """With no levels, a heartbeat."""
        changes = _exact(dict(levels))
        if changes:
            self.levels = {key: size for key, size in (self.levels | changes).items() if size}
        return self._send(ts, changes, is_snapshot=False)

    def wander(self, start, end, step, seed=0, tick=Decimal("0.5")):
        """Random changes near the top, which move it now and then."""
        chance = random.Random(seed)
        for ts in range(start, end, step):
            side, other, away = chance.choice([("bid", "ask", -tick), ("ask", "bid", tick)])
            edge = self.best(other)
            changes = {
                (side, edge + away * chance.randint(1, 30)): Decimal(chance.randint(1, 40) ** 3) / 10_000
                for _ in range(4)
            }
            if chance.random() < 0.4 and sum(key[0] == other for key in self.levels) > 3:
                changes[other, edge] = 0
                self.trade(ts, "buy" if side == "bid" else "sell", edge, self.levels[other, edge])
            self.change(ts, changes)
        return self

    def orders(self, ts, orders):
        """A snapshot of `(side, price, size, order id, wallet)`, in queue order."""
        rows = [
            {"action": "add", "user": user, "side": side, "price": Decimal(price), "size": Decimal(size)}
            | {"order_id": order_id - 2**64 * (order_id >= 2**63), "priority": priority}
            for priority, (side, price, size, order_id, user) in enumerate(orders)
        ]
        self._diff("order-diffs", ts, rows, is_snapshot=True)
        return self

    def trade(self, ts, side, price, size):
        self._add(
            "trades", ts, [{"ts_event": ts, "side": side, "price": Decimal(price), "size": Decimal(size)}]
        )
        return self

    def event(self, topic, ts, **fields):
        """Any other message. Numbers in strings become Decimals."""
        numbers = {name: Decimal(value) for name, value in fields.items() if _is_number(value)}
        self._add(topic, ts, [{"ts_event": ts} | fields | numbers])
        return self

    def order_heartbeat(self, ts):
        self._diff("order-diffs", ts, [], is_snapshot=False)
        return self

    def best(self, side):
        prices = [price for own, price in self.levels if own == side]
        return (max if side == "bid" else min)(prices, default=None)

    def truth(self, ts):
        """The levels at `ts`, or None if the book was not live."""
        index = bisect_right(self._history, ts, key=lambda entry: entry[0])
        sent, levels = self._history[index - 1] if index else (ts, None)
        return levels if ts - sent < 15 * SECOND else None

    def load(self, client):
        for topic, messages in self.messages.items():
            schema = avro.current(topic)
            assert not list(load(client, schema, [schema.write(message) for message in messages]))
        self.messages.clear()
        return self

    def _set_status(self, ts, status, reason):
        if status != self._status:
            self._status = status
            self._add("book-status", ts, [{"status": status, "reason": reason}])

    def _send(self, ts, levels, is_snapshot):
        rows = [{"side": side, "price": price, "size": size} for (side, price), size in levels.items()]
        self._diff("book-diffs", ts, rows, is_snapshot)
        self._history.append((ts, self.levels if self._status == "live" else None))
        top = {"status": self._status} | {
            side: {"price": price, "size": self.levels[side, price]}
            for side in ("bid", "ask")
            if (price := self.best(side))
        }
        if top != self._top:
            self._top = top
            self._add("top-of-book", ts, [top])
        return self

    def _diff(self, topic, ts, rows, is_snapshot):
        parts = [rows[first : first + PART_ROWS] for first in range(0, len(rows), PART_ROWS)] or [[]]
        shared = {
            "status": self._status,
            "is_snapshot": is_snapshot,
            "total_rows": len(rows),
            "parts": len(parts),
        }
        self._add(topic, ts, [shared | {"part": n, "rows": part} for n, part in enumerate(parts)])

    def _add(self, topic, ts, parts):
        self._seq[topic] += 1
        header = self.name | {"venue": self.venue, "ts_recv": ts, "run": self._run, "seq": self._seq[topic]}
        self.messages[topic] += [header | part for part in parts]


def even_levels(mid, depth, tick="0.5", size="1.5"):
    return {
        (side, Decimal(mid) + away * n * Decimal(tick)): size
        for side, away in (("bid", -1), ("ask", 1))
        for n in range(1, depth + 1)
    }


def _is_number(value):
    return isinstance(value, str) and re.fullmatch(r"-?[\d.]+", value)


def _exact(levels):
    return {(side, Decimal(price)): Decimal(size) for (side, price), size in levels.items()}

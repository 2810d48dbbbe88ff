"""What a processor would publish about a market, beside the truth that it was published from."""

from bisect import bisect_right
from collections import Counter, defaultdict
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise

from depthline.records import avro
from depthline.sinks import loader
from tests.sql.market import SECOND, at, levels, queue, top

HOUR = 3600 * SECOND
ROWS_PER_PART = 12


class Recording:
    """One book on one feed. A script calls the methods in order of time, and sets `live` to what it means."""

    def __init__(self, feed, blocks, *, symbol="BTC", venue="hyperliquid", by_order=True, delay=0.08):
        self.feed, self.symbol, self.venue = feed, symbol, venue
        self.blocks = {block.ts + round(delay * SECOND) + block.ts % 7_000_000: block for block in blocks}
        """By when each arrives."""
        self.topics = ["book-diffs", "order-diffs"] if by_order else ["book-diffs"]
        self.depth_limit = None
        self.messages = defaultdict(list)
        self.seen = {}
        """The block that the book showed, from each time that it was told one."""
        self.live = []
        """Of (start, end) in ns."""
        self.collected = []
        """The same for its trades."""

    @property
    def names(self):
        return {"feed": self.feed, "symbol": self.symbol}

    def open(self, second):
        self._run, self._seqs, self._status, self._block = at(second), Counter(), None, None

    def stop(self, second, status, reason):
        self._status, self._top, self._block = status, None, None
        self._send_diffs(at(second), [], [])
        self.send("top-of-book", at(second), status=status)
        self.send("book-status", at(second), status=status, reason=reason)

    def snapshot(self, second):
        ts = at(second)
        self._block = self.seen[ts] = self.blocks[max(arrival for arrival in self.blocks if arrival <= ts)]
        if self._status != "live":
            self._status, self._top = "live", None
            self.send("book-status", ts, status="live", reason="snapshot")
        self._send_whole(ts)
        self._send_top(ts)

    def follow(self, second):
        """Every block since the last message, with heartbeats and periodic snapshots, then a heartbeat."""
        for ts in [*(arrival for arrival in self.blocks if self._ts < arrival < at(second)), at(second)]:
            while ts - self._ts > 5 * SECOND:
                self._record(self._ts + 4 * SECOND, None)
            self._record(ts, self.blocks.get(ts))

    def pause(self, second):
        """The stream has no records until then, and loses nothing."""
        self._record(at(second), None)

    def lose(self, first, last):
        """The diff messages between two times were sent, but never stored."""
        for topic in self.topics:
            self.messages[topic] = [
                m for m in self.messages[topic] if not at(first) < m["ts_recv"] < at(last)
            ]

    def report_trades(self, status, *seconds, leg="", **fields):
        for second in seconds:
            self.send("trade-status", at(second), leg=leg, status=status, reason="", **fields)

    def send(self, topic, ts, **fields):
        self._seqs[topic] += 1
        event = {"ts_event": self._block.ts, "height": self._block.ts // 10**6} if self._block else {}
        head = {"venue": self.venue, "ts_recv": ts, "run": self._run, "seq": self._seqs[topic]}
        message = self.names | head | event | fields
        if (rows := fields.get("rows")) is None:
            self.messages[topic].append(message)
            return
        parts = [rows[i : i + ROWS_PER_PART] for i in range(0, len(rows), ROWS_PER_PART)] or [[]]
        for number, part in enumerate(parts):
            counts = {"total_rows": len(rows), "part": number, "parts": len(parts), "rows": part}
            self.messages[topic].append(message | counts)

    def _record(self, ts, block):
        is_new_hour = ts // HOUR > self._ts // HOUR
        if block:
            before, self._block = self._block, block
            self.seen[ts] = block
            old, new = _level_rows(before.orders), _level_rows(block.orders)
            gone = [row | {"size": 0, "orders": 0} for key, row in old.items() if key not in new]
            changed = [row for key, row in new.items() if old.get(key) != row]
            self._send_diffs(ts, gone + changed, [_order_row(*change) for change in block.changes])
            self._send_top(ts)
        else:
            self._send_diffs(ts, [], [])
        if is_new_hour or (block and self._seqs["book-diffs"] % 40 == 0):
            self._send_whole(ts)

    def _send_whole(self, ts):
        orders = self._block.orders
        order_rows = [_order_row("add", order, None) for order in queue(orders)]
        self._send_diffs(ts, list(_level_rows(orders).values()), order_rows, is_snapshot=True)

    def _send_diffs(self, ts, level_rows, order_rows, *, is_snapshot=False):
        self._ts = ts
        for topic, rows in zip(self.topics, (level_rows, order_rows), strict=False):
            self.send(
                topic,
                ts,
                status=self._status,
                is_snapshot=is_snapshot,
                depth_limit=self.depth_limit,
                rows=rows,
            )

    def _send_top(self, ts):
        if (best := top(self._block.orders)) != self._top:
            self._top = best
            bid = best.bid_price and {"price": best.bid_price, "size": best.bid_size}
            ask = best.ask_price and {"price": best.ask_price, "size": best.ask_size}
            self.send("top-of-book", ts, status="live", bid=bid, ask=ask)

    # The truth, which knows nothing of messages.

    def period(self, ts):
        return next(((start, end) for start, end in self.live if start <= ts < end), None)

    def orders(self, ts):
        """None when the book was not live."""
        arrivals = list(self.seen)
        return self.seen[arrivals[bisect_right(arrivals, ts) - 1]].orders if self.period(ts) else None

    def mid(self, ts):
        return top(self.orders(ts)).mid if self.period(ts) else None

    def tops(self, start, end):
        """(from, until, top) for each top that stood in a window, while the book was live."""
        stood = []
        for first, last in self.live:
            first, last = max(first, start), min(last, end)
            moves = [
                ts
                for ts in self.seen
                if first < ts < last and top(self.orders(ts)) != top(self.orders(ts - 1))
            ]
            stood += [(a, b, top(self.orders(a))) for a, b in pairwise([first, *moves, last]) if a < b]
        return stood

    def live_ns(self, start, end):
        return overlap_ns(self.live, start, end)


def overlap_ns(spans, start, end):
    return sum(max(0, min(last, end) - max(first, start)) for first, last in spans)


def _level_rows(orders):
    return {
        (side, price): {"side": side, "price": price, "size": size, "orders": count}
        for side in ("bid", "ask")
        for price, size, count in levels(orders, side)
    }


def _order_row(action, order, status):
    signed_id = order.order_id - (order.order_id >> 63 << 64)
    return order._asdict() | {"action": action, "order_status": status, "order_id": signed_id}


def load(client, *recordings):
    for topic in {topic for recording in recordings for topic in recording.messages}:
        load_topic(client, topic, [m for recording in recordings for m in recording.messages.get(topic, [])])


def load_topic(client, topic, messages):
    schema = avro.current(topic)
    assert not list(loader.load(client, schema, [schema.write(_exact(message)) for message in messages]))


def _exact(value, name=""):
    if isinstance(value, dict):
        return {key: _exact(item, key) for key, item in value.items()}
    if isinstance(value, list):
        return [_exact(item) for item in value]
    if isinstance(value, Fraction) or (name in ("price", "size") and value is not None):
        return Decimal(f"{int(value * 10**18)}e-18")
    return value

"""Rebuilds each book from its published messages, and compares every state of it with the true book."""

import sys
from bisect import bisect_right
from dataclasses import dataclass

from depthline.config.limits import PRESUMED_DOWN_SECONDS
from depthline.demo import audit
from depthline.kafka import topics
from depthline.records import avro
from depthline.records.times import SECOND
from depthline.runtime.errors import DepthlineError


@dataclass
class State:
    """A span of `ts_recv` in which a book was live and did not change."""

    start: int
    end: int
    run: int
    starts_book: bool
    is_empty: bool
    differs: bool  # from the true book at the height or time that it gives
    true_from: int
    true_until: int


class Timelines(dict):
    """The live states of each book, by feed, symbol and topic."""

    def __init__(self, venues, feeds, outputs):
        self._venues, self._fingerprints = venues, {}
        for feed, table in feeds.items():
            for symbol in table["symbols"]:
                for topic in (topics.BOOK_DIFFS, topics.ORDER_DIFFS):
                    if bodies := outputs.get((topic, f"{feed}:{symbol}".encode())):
                        messages = map(avro.current(topic).read, bodies)
                        self[feed, symbol, topic] = self._states(table["type"], topic, messages)

    def differs_at(self, feed, symbol, ts):
        for topic in (topics.BOOK_DIFFS, topics.ORDER_DIFFS):
            states = self.get((feed, symbol, topic), [])
            index = bisect_right(states, ts, key=lambda state: state.start) - 1
            if index >= 0 and states[index].differs and ts < states[index].end:
                return True
        return False

    def _states(self, feed_type, topic, messages):
        states, book, state, last_stamp = [], {}, None, None
        for message in messages:
            ts, is_live = message["ts_recv"], message["status"] == "live"
            if message["is_snapshot"] and message["part"] == 0:
                book = {}
            _apply(book, message["rows"])
            if message["part"] + 1 < message["parts"]:
                continue
            is_continuous = state is not None and ts <= state.end
            if is_continuous:
                state.end = ts
            if not is_live:
                state = None
                continue
            stamp = message["height"], message["ts_event"]
            if not is_continuous or message["total_rows"] or stamp != last_stamp:
                verdict = self._compare(feed_type, topic, message, book)
                if not is_continuous or verdict != (state.differs, state.true_from, state.true_until):
                    state = State(ts, ts, message["run"], not is_continuous, not book, *verdict)
                    states.append(state)
            state.end, last_stamp = ts + PRESUMED_DOWN_SECONDS * SECOND, stamp
        return states

    def _compare(self, feed_type, topic, message, book):
        symbol, depth = message["symbol"], message["depth_limit"]
        point = {name: message[name] for name in ("height", "ts_event", "ts_recv")}
        try:
            true_from, true_until = self._venues.true_span(feed_type, symbol, **point)
        except DepthlineError:  # the venue never gave this height or time
            return True, 0, 0
        key = symbol, topic, depth, true_from  # feeds that spell a symbol alike share the work
        if key not in self._fingerprints:
            truth = self._venues.truth(feed_type, symbol, depth=depth, **point)
            if topic == topics.BOOK_DIFFS:
                self._fingerprints[key] = hash(tuple(audit.true_levels(truth, feed_type)))
            else:
                orders = truth.bid_orders + truth.ask_orders
                self._fingerprints[key] = hash(tuple(order[:4] for order in orders))
        fingerprint = hash(tuple(entry for _, entry in sorted(book.values())))
        return fingerprint != self._fingerprints[key], true_from, true_until or sys.maxsize


def _apply(book, rows):
    """`book` holds each level or order with its rank: bids, then asks, best first."""
    for row in rows:
        side, price, size = row["side"], row["price"], row["size"]
        rank = (side == "ask", price if side == "ask" else -price, row.get("priority"))
        key = row.get("order_id", rank)
        if not size or row.get("action") == "remove":
            book.pop(key, None)
        elif "order_id" in row:
            book[key] = rank, (row["order_id"], price, size, row["user"])
        else:
            book[key] = rank, (side, price, size, row["orders"])

"""Messages made by hand for the diff topics, as a processor would never send some of them."""

import time
from decimal import Decimal

from depthline.kafka import clients, topics
from depthline.kafka.cluster import Cluster
from depthline.kafka.framing import framing_for
from depthline.records import avro


def level(side, price, size, orders=None):
    return {"side": side, "price": Decimal(price), "size": Decimal(size), "orders": orders}


def order(action, order_id, side, price, size, priority):
    ids = {"order_id": order_id, "priority": priority, "user": "0xab", "order_status": None}
    return {
        "action": action,
        "side": side,
        "price": Decimal(price),
        "size": Decimal(size),
        "detail": None,
    } | ids


def diff(seq, *rows, **fields):
    return {
        "feed": "hl",
        "venue": "hyperliquid",
        "symbol": "BTC",
        "ts_recv": time.time_ns() + 3600 * 10**9,  # a slow machine must not make it stale
        "ts_event": None,
        "height": seq,
        "run": 1,
        "seq": seq,
        "status": "live",
        "is_snapshot": False,
        "depth_limit": None,
        "total_rows": len(rows),
        "part": 0,
        "parts": 1,
        "rows": list(rows),
    } | fields


def snapshot(seq, *rows, **fields):
    return diff(seq, *rows, is_snapshot=True, **fields)


def trade(seq, **fields):
    details = {"ts_event": 1_700_000_000 * 10**9, "trade_id": seq, "side": "buy"}
    return diff(seq, **details | {"price": Decimal(100), "size": Decimal(1)} | fields)


def ticker(seq, **fields):
    return diff(seq, **{"mark_price": Decimal(100)} | fields)


def in_parts(message):
    """A part for each row."""
    rows = message["rows"]
    return [message | {"part": part, "parts": len(rows), "rows": [row]} for part, row in enumerate(rows)]


def as_read(message, topic=topics.BOOK_DIFFS):
    """As the client decodes it."""
    schema = avro.current(topic)
    return schema.read_plain(schema.write(message))


def prices(levels):
    return [str(level.price) for level in levels]


class Publisher:
    def __init__(self, settings, **overrides):
        self.settings = settings
        self.producer = clients.producer(settings.kafka, overrides)
        self._framing = framing_for(settings.kafka)
        self._created = set()

    def send(self, *messages, topic=topics.BOOK_DIFFS, seconds_ago=0):
        header, schema = self._framing.header(topic), avro.current(topic)
        keyed = [(topics.key(m["feed"], m["symbol"]), header + schema.write(m)) for m in messages]
        self.send_bytes(topic, keyed, seconds_ago)

    def send_bytes(self, topic, keyed, seconds_ago=0):
        self.create(topic)
        written = int((time.time() - seconds_ago) * 1000)
        failures = []
        for key, value in keyed:
            self.producer.produce(
                self.settings.kafka.topic_prefix + topic,
                value,
                key,
                timestamp=written,
                on_delivery=lambda error, _: failures.append(error),
            )
        self.producer.flush()
        assert not any(failures)

    def create(self, topic):
        if topic not in self._created:
            Cluster(self.settings).ensure_topics([topic])
            self.producer.list_topics(self.settings.kafka.topic_prefix + topic, timeout=30)
            self._created.add(topic)

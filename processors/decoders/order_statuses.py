"""The order statuses and waiting stop orders of StreamL4Book, most of which never touch the book."""

from itertools import chain
from typing import Any, Literal
from zlib import crc32

import msgspec
from msgspec import Raw, Struct

from depthline.kafka import topics
from depthline.protos.orderbook_pb2 import L4BookUpdate, L4Order

from ..books import Books
from ..fields import (
    MILLISECOND,
    Milliseconds,
    Number,
    Text,
    Uint,
    json_reader,
    optional,
    parse_decimal,
    parse_node_size,
)
from ..outbox import Event
from .base import handle_each

_SIDES = {"B": "bid", "Bid": "bid", "A": "ask", "Ask": "ask"}


class _Order(Struct, rename="camel", gc=False):
    oid: Uint
    coin: Text | None = None
    side: Literal["B", "Bid", "A", "Ask"] | None = None
    limit_px: Number = None
    sz: Number = None
    orig_sz: Number = None
    timestamp: Milliseconds | None = None
    order_type: Text | None = None
    tif: Text | None = None
    cloid: Text | None = None
    reduce_only: bool | None = None
    is_trigger: bool | None = None
    trigger_condition: Text | None = None
    trigger_px: Number = None
    is_position_tpsl: bool | None = None


class _Status(Struct, gc=False):
    """A node gives the whole order. The vendor's page shows only its id."""

    status: Text
    user: Text | None = None
    order: _Order | None = None
    oid: Uint | None = None


class _Data(Struct):
    order_statuses: list[Raw] | None = None


_read_data, _read_status = json_reader(_Data), json_reader(_Status)


def publish(payload: bytes, coin: str, books: Books) -> None:
    """`payload` is a message that the engine has read. A bad status costs a dead letter, and no book."""
    update = L4BookUpdate.FromString(payload)
    block = update.snapshot if update.HasField("snapshot") else update.diff
    head = {"ts_event": block.time * MILLISECOND, "height": block.height}

    def send(status: _Status, books: Books) -> None:
        order = status.order or _Order(msgspec.convert(status.oid, Uint))
        if books.carries(symbol := order.coin or coin):
            identity = order.oid ^ crc32(status.status.encode()) << 31
            books.out.send_event(
                Event(topics.ORDER_STATUSES, symbol, identity, head | _fields(status, order))
            )

    if update.HasField("snapshot"):
        # The engine takes every other order as resting.
        stops = (
            order
            for order in chain(update.snapshot.bids, update.snapshot.asks)
            if order.is_trigger and order.trigger_condition != "Triggered"
        )
        handle_each(send, handle_each(_untriggered, stops, books), books)
    else:
        for items in handle_each(lambda data, _: _read_data(data).order_statuses, [update.diff.data], books):
            handle_each(lambda item, books: send(_read_status(item), books), items, books)


def _untriggered(stop: L4Order, _: Books) -> _Status:
    """The snapshot's fields have the names of `_Order`'s, and empty text for what is missing."""
    named = zip(_Order.__struct_fields__, _Order.__struct_encode_fields__, strict=True)
    order = {key: value for name, key in named if (value := getattr(stop, name, "")) != ""}
    return msgspec.convert({"status": "untriggered", "user": stop.user or None, "order": order}, _Status)


def _fields(status: _Status, order: _Order) -> dict[str, Any]:
    return {
        "status": status.status,
        "order_id": order.oid,
        "user": optional(str.lower, status.user),
        "side": order.side and _SIDES[order.side],
        "price": optional(parse_decimal, order.limit_px),
        "size": optional(parse_node_size, order.sz),
        "original_size": optional(parse_node_size, order.orig_sz),
        "ts_placed": order.timestamp * MILLISECOND if order.timestamp else None,
        "order_type": order.order_type,
        "time_in_force": order.tif,
        "client_id": order.cloid,
        "reduce_only": order.reduce_only,
        "is_trigger": order.is_trigger,
        "trigger_condition": order.trigger_condition,
        "trigger_price": optional(parse_decimal, order.trigger_px),
        "is_position_tpsl": order.is_position_tpsl,
    }

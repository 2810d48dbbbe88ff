"""Encodes blocks and books as QuickNode's protobuf messages, without gRPC's framing."""

from collections.abc import Collection, Iterable
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import msgspec
from msgspec.structs import astuple, replace

from depthline.protos import orderbook_pb2 as pb

from .book import ADD, ASK, BID, REMOVE, SIDE_LETTERS, UPDATE, Block, BookDelta, Instrument, Order, OrderDiff
from .market import Market
from .source import View

DiffShape = Literal["node", "sideless", "modified", "flat"]
"""The node's format; the same without `side`, or with some updates as `modified`; or the vendor's page's."""

DIFF_TYPES = {
    ADD: pb.L4_ORDER_DIFF_TYPE_NEW,
    UPDATE: pb.L4_ORDER_DIFF_TYPE_UPDATE,
    REMOVE: pb.L4_ORDER_DIFF_TYPE_REMOVE,
}
REJECTION_STATUSES = ("badAloPxRejected", "perpMarginRejected", "iocCancelRejected")


class DoubleInstrument(Instrument, frozen=True):
    """Prints a size of 1 or more as a node does, with the 17 significant digits of the nearest double."""

    def size(self, lots: int) -> str:
        exact = super().size(lots)
        return f"{float(exact):.17g}" if lots >= 10**self.size_decimals else exact


class OrderAttributes(NamedTuple):
    order_type: str
    tif: str
    cloid: str | None
    reduce_only: bool
    triggered: bool


def order_attributes(order_id: int) -> OrderAttributes:
    """Derive an order's attributes from its id, so that the market need not store them."""
    triggered = order_id % 97 == 0
    return OrderAttributes(
        order_type="Stop Limit" if triggered else "Limit",
        tif="Gtc" if triggered or order_id % 4 == 0 else "Alo",
        cloid=f"0x{order_id:032x}" if order_id % 3 else None,
        reduce_only=triggered or order_id % 23 == 0,
        triggered=triggered,
    )


@lru_cache(maxsize=4)
def node_time(time_ms: int) -> str:
    """A time as a node prints it: with no zone, and with nanoseconds that its other fields leave out."""
    return f"{datetime.fromtimestamp(time_ms // 1000, UTC):%Y-%m-%dT%H:%M:%S}.{time_ms % 1000:03}006841"


def updates_snapshot(market: Market | View, coins: Collection[str] = ()) -> bytes:
    """`StreamL4BookUpdates`: every resting order of `coins`, or of all coins."""
    message = pb.L4BookUpdatesUpdate(time=market.time_ms, height=market.height, snapshot=True)
    add, new = message.diffs.add, DIFF_TYPES[ADD]
    for coin, book in market.books.items():
        if coins and coin not in coins:
            continue
        price, size = book.instrument.price, book.instrument.size
        for order in book.orders(BID) + book.orders(ASK):
            side, px, sz = SIDE_LETTERS[order.side], price(order.price), size(order.size)
            add(diff_type=new, coin=coin, oid=order.id, user=order.wallet, side=side, px=px, sz=sz)
    return message.SerializeToString()


def updates_frame(block: Block, coins: Collection[str] = ()) -> bytes:
    """`StreamL4BookUpdates`: a block's diffs for `coins`, or for all coins.

    It cannot show a queue jump. For a change with `has_jump` the vendor sends a snapshot in its place.
    """
    message = pb.L4BookUpdatesUpdate(time=block.time_ms, height=block.height)
    add = message.diffs.add
    for coin, change in block.changes.items():
        if coins and coin not in coins:
            continue
        price, size = change.instrument.price, change.instrument.size
        for diff in change.diffs:
            order = diff.order
            px = price(order.price)
            add(
                diff_type=DIFF_TYPES[diff.action],
                coin=coin,
                oid=order.id,
                user=order.wallet,
                side=SIDE_LETTERS[order.side],
                px=px if diff.size or "." in px else px + ".0",  # the vendor spells one price in both ways
                sz="" if diff.action == REMOVE else size(diff.size),
            )
    return message.SerializeToString()


def with_double_tails(change: BookDelta) -> BookDelta:
    return replace(change, instrument=DoubleInstrument(*astuple(change.instrument)))


def book_snapshot(market: Market | View, coin: str) -> bytes:
    """`StreamL4Book`: one coin's resting orders, and one stop order that is listed but does not rest."""
    book = market.books[coin]
    snapshot = pb.L4BookSnapshot(coin=coin, time=market.time_ms, height=market.height)
    for side, orders in ((BID, snapshot.bids), (ASK, snapshot.asks)):
        orders.extend(snapshot_order(book.instrument, order) for order in book.orders(side))
    if snapshot.bids:
        stop = snapshot.asks.add()
        stop.CopyFrom(snapshot.bids[-1])
        stop.oid, stop.side, stop.order_type, stop.is_trigger = 1, "A", "Stop Market", True
        stop.trigger_px, stop.trigger_condition = stop.limit_px, f"Price below {stop.limit_px}"
    return pb.L4BookUpdate(snapshot=snapshot).SerializeToString()


def book_frame(block: Block, coin: str, shape: DiffShape = "node") -> bytes:
    """`StreamL4Book`: a block's statuses and diffs for one coin, which the block must have changed."""
    change = block.changes[coin]
    data = _flat_data(change) if shape == "flat" else node_data(change, block.time_ms, shape)
    diff = pb.L4BookDiff(time=block.time_ms, height=block.height, data=msgspec.json.encode(data).decode())
    return pb.L4BookUpdate(diff=diff).SerializeToString()


def snapshot_order(instrument: Instrument, order: Order) -> pb.L4Order:
    attributes, price = order_attributes(order.id), instrument.price(order.price)
    return pb.L4Order(
        user=order.wallet,
        coin=instrument.symbol,
        side=SIDE_LETTERS[order.side],
        limit_px=price,
        sz=instrument.size(order.size),
        oid=order.id,
        timestamp=order.placed_ms,
        trigger_condition="Triggered" if attributes.triggered else "N/A",
        is_trigger=attributes.triggered,
        trigger_px=price if attributes.triggered else "0.0",
        reduce_only=attributes.reduce_only,
        order_type=attributes.order_type,
        tif=attributes.tif,
        cloid=attributes.cloid,
    )


def node_data(change: BookDelta, time_ms: int, shape: DiffShape) -> dict[str, Any]:
    instrument, with_side = change.instrument, shape != "sideless"
    statuses, diffs = [], []
    for diff in change.diffs:
        order = diff.order
        entry = {
            "user": order.wallet,
            "oid": order.id,
            "coin": instrument.symbol,
            "px": instrument.price(order.price),
            "raw_book_diff": _raw_book_diff(instrument, diff, shape),
        }
        if with_side:
            entry["side"] = SIDE_LETTERS[order.side]
        diffs.append(entry)
        if diff.status or (diff.action == ADD and not with_side):
            size = diff.size or diff.previous_size
            statuses.append(_status(instrument, order, size, diff.status or "open", time_ms))
    for order_id in change.rejected:
        template = change.diffs[order_id % len(change.diffs)].order
        order = Order(order_id, template.wallet, template.side, template.price, 100, time_ms)
        statuses.append(_status(instrument, order, order.size, REJECTION_STATUSES[order_id % 3], time_ms))
    statuses += [_status(instrument, order, 0, "filled", time_ms) for order in _takers(change, time_ms)]
    return {"order_statuses": statuses, "book_diffs": diffs}


def _takers(change: BookDelta, time_ms: int) -> Iterable[Order]:
    """The block's aggressive orders, which have a status and never rest."""
    orders: dict[int, Order] = {}
    for fill in change.fills:
        if fill.is_taker and fill.tid:
            order = orders.setdefault(
                fill.order_id, Order(fill.order_id, fill.wallet, fill.side, 0, 0, time_ms)
            )
            order.price, order.filled = fill.price, order.filled + fill.size
    return orders.values()


def _raw_book_diff(instrument: Instrument, diff: OrderDiff, shape: DiffShape) -> object:
    if diff.action == REMOVE:
        return "remove"
    size = instrument.size(diff.size)
    if diff.action == UPDATE and shape == "modified" and diff.order.id % 2:
        return {"modified": {"sz": size}}
    if diff.action == UPDATE:
        return {"update": {"origSz": instrument.size(diff.previous_size), "newSz": size}}
    return {"new": {"sz": size, "insertBefore": diff.before} if diff.before else {"sz": size}}


def _status(instrument: Instrument, order: Order, size: int, status: str, time_ms: int) -> dict[str, Any]:
    attributes, price = order_attributes(order.id), instrument.price(order.price)
    return {
        "time": node_time(time_ms),
        "user": order.wallet,
        "status": status,
        "order": {
            "coin": instrument.symbol,
            "side": SIDE_LETTERS[order.side],
            "limitPx": price,
            "sz": "0.0" if status == "filled" else instrument.size(size),
            "oid": order.id,
            "timestamp": order.placed_ms,
            "triggerCondition": "Triggered" if attributes.triggered else "N/A",
            "isTrigger": attributes.triggered,
            "triggerPx": price if attributes.triggered else "0.0",
            "isPositionTpsl": False,
            "reduceOnly": attributes.reduce_only,
            "orderType": attributes.order_type,
            "origSz": instrument.size(order.size + order.filled),
            "tif": attributes.tif,
            "cloid": attributes.cloid,
        },
    }


def _flat_data(change: BookDelta) -> dict[str, Any]:
    instrument = change.instrument
    statuses = [{"oid": diff.order.id, "status": diff.status} for diff in change.diffs if diff.status]
    statuses += [
        {"oid": order_id, "status": REJECTION_STATUSES[order_id % 3]} for order_id in change.rejected
    ]
    diffs = [
        {
            "coin": instrument.symbol,
            "side": SIDE_LETTERS[diff.order.side],
            "px": instrument.price(diff.order.price),
            "sz": instrument.size(diff.size) if diff.size else "0.0",
            "oid": diff.order.id,
            "user": diff.order.wallet,
        }
        for diff in change.diffs
        if diff.size or diff.action == REMOVE  # here a size of 0 is itself the removal
    ]
    return {"order_statuses": statuses, "book_diffs": diffs}

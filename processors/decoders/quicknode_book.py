"""QuickNode's StreamL4Book: one coin's orders in full detail, and each block's diffs and statuses as JSON."""

from collections import defaultdict
from typing import Any

from depthline.protos import orderbook_pb2 as proto
from depthline.records.record import Record
from depthline.records.wire import NULL, SOME, optional_long

from ..books.collection import Books
from ..books.orders import Orders
from ..books.reconcile import Listed
from ..books.rows import ASKS, BIDS, SIZES, USERS, ZERO, nanoseconds, optional_text, whole
from . import quicknode
from .base import listed, read_json
from .quicknode import SIDES

_FLAGS = {None: NULL, False: SOME + b"\x00", True: SOME + b"\x01"}
_ARRIVING = ("open", "triggered")
_ORDER_IDS = 2**64


class QuickNodeBook(quicknode.QuickNode):
    coin: str = ""

    def frame(self, payload: bytes, books: Books) -> None:
        message = proto.L4BookUpdate.FromString(payload)
        if message.HasField("snapshot"):
            block = self.advance(message.snapshot, books, is_snapshot=True)
            self.coin = message.snapshot.coin
            if book := books.get(self.coin):
                quicknode.replace(book, _resting(message.snapshot), block, books)
        elif message.HasField("diff"):
            self._change(message.diff, books)
        else:
            raise ValueError("a message is neither a snapshot nor a diff")

    def snapshot(self, record: Record, books: Books) -> None:
        snapshot = proto.L4BookUpdate.FromString(record.payload).snapshot
        if book := books.get(snapshot.coin):
            quicknode.check(book, _resting(snapshot), books)

    def _change(self, diff: Any, books: Books) -> None:
        block = self.advance(diff, books, is_snapshot=False)
        data = read_json(diff.data)
        changes = listed(data["book_diffs"])
        statuses = _statuses_of({change.get("oid") for change in changes}, data.get("order_statuses") or [])
        for change in changes:
            book = books.get(change.get("coin", self.coin))
            if book and (orders := quicknode.orders_to_change(book, block, books)):
                try:
                    _apply(change, statuses.get(change["oid"], []), orders)
                except Exception as error:
                    books.refuse(book, error)


def _statuses_of(order_ids: set[Any], statuses: list[Any]) -> dict[Any, list[dict[str, Any]]]:
    """Most statuses are of orders that never rest. None outlives its block."""
    found = defaultdict(list)
    for status in statuses:
        if (order_id := (status.get("order") or status).get("oid")) in order_ids:
            found[order_id].append(status)
    return found


def _apply(change: dict[str, Any], statuses: list[dict[str, Any]], orders: Orders) -> None:
    order_id = whole(change["oid"], _ORDER_IDS)
    action = change["raw_book_diff"] if "raw_book_diff" in change else _from_flat(change, order_id, orders)
    last_word = statuses[-1].get("status") if statuses else None
    if action == "remove":
        orders.remove(order_id, NULL if last_word in _ARRIVING else optional_text(last_word))
    elif type(action) is dict and "update" in action:
        sizes = action["update"]
        was = SIZES[sizes["origSz"]] if "origSz" in sizes else None
        orders.resize(order_id, SIZES[sizes["newSz"]], optional_text(last_word), was=was)
    elif type(action) is dict and "new" in action:
        status = statuses[0] if statuses else {}
        order = status.get("order") or {}
        before = action["new"].get("insertBefore")
        orders.add(
            order_id,
            USERS[change.get("user") or status.get("user") or ""],
            SIDES[change.get("side") or order["side"]][change["px"]],
            SIZES[action["new"]["sz"]],
            _detail_of_status(order) if order else NULL,
            optional_text(status.get("status")),
            None if before is None else whole(before, _ORDER_IDS),
        )
    else:
        raise ValueError(f"{action!r:.60} is not a kind of diff")


def _from_flat(change: dict[str, Any], order_id: int, orders: Orders) -> Any:
    """The vendor's page shows a diff with only the order's new size."""
    size = change["sz"]
    if SIZES[size] == ZERO:
        return "remove"
    return {"update": {"newSz": size}} if order_id in orders.resting else {"new": {"sz": size}}


def _resting(snapshot: Any) -> list[Listed]:
    return [
        (order.oid, USERS[order.user], places[order.limit_px], SIZES[order.sz], _detail_of_order(order))
        for places, side in ((BIDS, snapshot.bids), (ASKS, snapshot.asks))
        for order in side
        if not order.is_trigger or order.trigger_condition == "Triggered"
    ]


def _detail_of_order(order: Any) -> bytes:
    trigger = order.is_trigger, order.trigger_condition, order.trigger_px, order.is_position_tpsl
    return _detail(order.timestamp, order.order_type, order.tif, order.cloid, order.reduce_only, *trigger)


def _detail_of_status(order: dict[str, Any]) -> bytes:
    terms = map(order.get, ("timestamp", "orderType", "tif", "cloid", "reduceOnly"))
    return _detail(*terms, *map(order.get, ("isTrigger", "triggerCondition", "triggerPx", "isPositionTpsl")))


def _detail(*values: Any) -> bytes:
    placed, order_type, tif, client_id, reduce_only, is_trigger, condition, trigger_price, is_tpsl = values
    fields = (
        optional_long(nanoseconds(placed) if placed else None),
        optional_text(order_type),
        optional_text(tif),
        optional_text(client_id),
        _FLAGS[reduce_only],
        _FLAGS[is_trigger],
        optional_text(condition),
        NULL if trigger_price in (None, "") else SOME + SIZES[trigger_price],
        _FLAGS[is_tpsl],
    )
    return SOME + b"".join(fields)

"""A Hyperliquid node's snapshot of every order: `[height, [[coin, [bids, asks]], ...]]`."""

import re
from collections.abc import Container
from typing import Annotated

import msgspec
from msgspec import Meta, Raw, Struct

from depthline.protos.orderbook_pb2 import L4BookSnapshot, L4BookUpdate, L4Order

from .files import InputFile

_START = re.compile(rb"\s*\[\s*(\d{1,18})\s*,\s*\[")

_Uint = Annotated[int, Meta(ge=0, le=2**63 - 1)]


class _Order(Struct, rename="camel"):
    limit_px: str
    sz: str
    oid: _Uint
    timestamp: _Uint = 0
    trigger_condition: str = ""
    is_trigger: bool = False
    trigger_px: str = ""
    is_position_tpsl: bool = False
    reduce_only: bool = False
    order_type: str = ""
    tif: str | None = None
    cloid: str | None = None


_read_coins = msgspec.json.Decoder(tuple[int, list[tuple[str, tuple[Raw, Raw]]]]).decode
_read_orders = msgspec.json.Decoder(list[tuple[str, _Order]]).decode


def height(first_line: bytes) -> int | None:
    """None if the file is not a snapshot."""
    return int(found[1]) if (found := _START.match(first_line)) else None


def messages(file: InputFile, time_ms: int, symbols: Container[str] | None) -> list[bytes]:
    """Each coin as StreamL4Book would send it, with no orders if it is not wanted. Empty if it is damaged."""
    try:
        at, coins = _read_coins(b"".join(file.lines()))
        updates = []
        for coin, (bids, asks) in coins:
            snapshot = L4BookSnapshot(coin=coin, time=time_ms, height=at)
            if symbols is None or coin in symbols:
                snapshot.bids.extend(_orders(bids))
                snapshot.asks.extend(_orders(asks))
            updates.append(L4BookUpdate(snapshot=snapshot).SerializeToString())
        return updates
    except ValueError as error:
        file.damage = file.damage or f"the snapshot cannot be read ({error!s:.200})"
        return []


def _orders(side: Raw) -> list[L4Order]:
    return [L4Order(user=user, **msgspec.structs.asdict(order)) for user, order in _read_orders(side)]

"""Encodes fills as a Hyperliquid node writes them. Hydromancer and QuickNode both pass that format on."""

from collections.abc import Iterable
from typing import Any

import msgspec

from .book import SIDE_LETTERS, BookDelta, Fill, Instrument
from .hyperliquid_frames import collateral
from .quicknode_frames import node_time, order_attributes

BUILDER = "0x" + "B1" * 20


def fill_events(
    changes: Iterable[BookDelta], time_ms: int, with_tx_index: bool = False
) -> list[tuple[str, dict[str, Any]]]:
    """One block's fills, each after its wallet."""
    return [
        (
            fill.wallet,
            _fill(change.instrument, fill, time_ms) | ({"txIndex": fill.tx_index} if with_tx_index else {}),
        )
        for change in changes
        for fill in change.fills
    ]


def block_line(height: int, time_ms: int, changes: Iterable[BookDelta]) -> bytes:
    """A line of `node_fills_by_block`."""
    return msgspec.json.encode(
        {
            "local_time": node_time(time_ms + 200),
            "block_time": node_time(time_ms),
            "block_number": height,
            "events": fill_events(changes, time_ms),
        }
    )


def _fill(instrument: Instrument, fill: Fill, time_ms: int) -> dict[str, Any]:
    is_twap = fill.is_taker and bool(fill.tid) and fill.order_id % 5 == 0
    event: dict[str, Any] = {
        "coin": instrument.symbol,
        "px": _with_point(instrument.price(fill.price)),
        "sz": _with_point(instrument.size(fill.size)),
        "side": SIDE_LETTERS[fill.side],
        "time": time_ms,
        "startPosition": _with_point(instrument.size(fill.start_position)),
        "dir": fill.direction(instrument),
        "closedPnl": _with_point(instrument.notional(fill.closed_pnl, 1)),
        "hash": f"0x{time_ms << 32 | fill.tx_index if fill.tid and fill.tx_index % 3 else 0:064x}",
        "oid": fill.order_id,
        "crossed": fill.is_taker,
        "fee": _with_point(instrument.fee(fill.fee)),
        "tid": fill.tid,
        "feeToken": collateral(instrument.dex)[1],
        "twapId": fill.order_id // 1000 if is_twap else None,
    }
    if fill.tid and (cloid := order_attributes(fill.order_id).cloid):
        event["cloid"] = cloid
    if fill.fee > 0 and fill.order_id % 7 == 0:
        event |= {"builder": BUILDER, "builderFee": _with_point(instrument.fee(fill.fee // 4))}
    if fill.fee > 0 and instrument.dex:
        event["deployerFee"] = _with_point(instrument.fee(fill.fee // 2))
    if liquidation := fill.liquidation:
        event["liquidation"] = {
            "liquidatedUser": liquidation.wallet,
            "markPx": _with_point(instrument.price(liquidation.mark_price)),
            "method": liquidation.method,
        }
    return event


def _with_point(number: str) -> str:
    return number if "." in number else f"{number}.0"

"""Writes a market as a Hyperliquid node does: hourly files of diffs, statuses and fills, and snapshots."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

import msgspec

from .book import ASK, BID, Block, Book
from .fill_frames import fill_events
from .market import Market
from .quicknode_frames import node_data, node_time, snapshot_order

Layout = Literal["by_block", "streaming"]

DELAYS_MS = {"fills": 190, "raw_book_diffs": 200, "order_statuses": 210}
"""Each file has its own arrival times, so a block can fall in different hours of two."""


def append(folder: Path, block: Block, layout: Layout = "by_block") -> None:
    data = [node_data(change, block.time_ms, "node") for change in block.changes.values()]
    contents: dict[str, list[Any]] = {
        "fills": fill_events(block.changes.values(), block.time_ms),
        "raw_book_diffs": [diff for each in data for diff in each["book_diffs"]],
        "order_statuses": [status for each in data for status in each["order_statuses"]],
    }
    for name, events in contents.items():
        arrival_ms = block.time_ms + DELAYS_MS[name]
        hour = datetime.fromtimestamp(arrival_ms // 1000, UTC)
        path = folder / f"node_{name}_{layout}" / "hourly" / f"{hour:%Y%m%d}" / str(hour.hour)
        head = {
            "local_time": node_time(arrival_ms),
            "block_time": node_time(block.time_ms),
            "block_number": block.height,
        }
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("ab") as file:
            for line in [events] if layout == "by_block" else ([event] for event in events):
                file.write(msgspec.json.encode(head | {"events": line}) + b"\n")


def write_snapshot(folder: Path, market: Market) -> Path:
    coins = [(coin, [_orders(book, side) for side in (BID, ASK)]) for coin, book in market.books.items()]
    folder.mkdir(parents=True, exist_ok=True)
    (path := folder / f"snapshot_{market.height}.json").write_bytes(
        msgspec.json.encode([market.height, coins])
    )
    return path


def _orders(book: Book, side: int) -> list[tuple[str, dict[str, Any]]]:
    messages = (snapshot_order(book.instrument, order) for order in book.orders(side))
    return [
        (
            message.user,
            {field.json_name: getattr(message, field.name) for field in message.DESCRIPTOR.fields[1:]}
            | {"children": [], "cloid": message.cloid or None},
        )
        for message in messages
    ]

"""Encodes blocks and books in Hydromancer's wire format."""

import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import msgspec
import zstandard

from .book import Block, Book, BookDelta
from .fill_frames import fill_events
from .hyperliquid_frames import level_objects
from .market import Market
from .source import View

CHANNEL = "l2BookDiff"
FILLS_CHANNEL = "allFills"


@dataclass(frozen=True)
class Epoch:
    """One run of the vendor's service, which may also restart a single coin. A coin's `seq` restarts too."""

    id: str = "00000000-0000-4000-8000-000000000001"
    first_seqs: dict[str, int] = field(default_factory=dict)
    coin_ids: dict[str, str] = field(default_factory=dict)  # the coins that have restarted since

    def id_of(self, coin: str) -> str:
        return self.coin_ids.get(coin, self.id)

    def seq(self, source: Book | BookDelta) -> int:
        return source.seq - self.first_seqs.get(source.instrument.symbol, 0)


FIRST_EPOCH = Epoch()


def coin_diffs(block: Block, epoch: Epoch = FIRST_EPOCH) -> dict[str, msgspec.Raw]:
    """Each changed coin's diff, encoded once for all who subscribe to it."""
    diffs = {}
    for coin, change in block.changes.items():
        seq = epoch.seq(change)
        levels = level_objects(change.instrument, change.levels)
        diff = {"coin": coin, "epoch": epoch.id_of(coin), "seq": seq, "prev_seq": seq - 1, "levels": levels}
        diffs[coin] = msgspec.Raw(msgspec.json.encode(diff))
    return diffs


def batch(height: int, time_ms: int, diffs: Iterable[msgspec.Raw]) -> dict[str, Any]:
    return {"height": height, "time": time_ms, "diffs": list(diffs)}


def batch_frame(data: dict[str, Any], seq: int) -> bytes:
    return msgspec.json.encode(
        {"type": CHANNEL, "channel": CHANNEL, "seq": seq, "cursor": _cursor(data), "data": data}
    )


def diff_frame(block: Block, seq: int, epoch: Epoch = FIRST_EPOCH) -> bytes:
    """A block as a subscriber to every coin gets it. `seq` counts a connection's frames from 1."""
    return batch_frame(batch(block.height, block.time_ms, coin_diffs(block, epoch).values()), seq)


def resync_frame(coin: str, epoch: Epoch) -> bytes:
    data = {"type": "resync", "coin": coin, "reason": "height_gap", "new_epoch": epoch.id_of(coin)}
    return msgspec.json.encode({"type": CHANNEL, "channel": CHANNEL, "data": data})


def fills_batch(height: int, time_ms: int, changes: Iterable[BookDelta]) -> dict[str, Any]:
    return {"height": height, "time": time_ms, "fills": fill_events(changes, time_ms, with_tx_index=True)}


def fills_frame(data: dict[str, Any], seq: int) -> bytes:
    routing = {"type": FILLS_CHANNEL, "channel": FILLS_CHANNEL}
    return msgspec.json.encode({**routing, "seq": seq, "cursor": _cursor(data), "fills": data["fills"]})


def replay_frames(
    batches: list[dict[str, Any]],
    cursor: str,
    has_gap: bool,
    per_chunk: int,
    with_has_more: bool = False,
    channel: str = CHANNEL,
) -> list[bytes]:
    """A chunk of diffs lists blocks. One of fills lists the fills themselves, and so gives no heights."""
    chunks = [batches[start : start + per_chunk] for start in range(0, len(batches), per_chunk)] or [[]]
    return [
        msgspec.json.encode(
            {
                "type": "replay",
                "channel": channel,
                "data": chunk if channel == CHANNEL else [fill for data in chunk for fill in data["fills"]],
                "cursor": _cursor(chunk[-1]) if chunk else cursor,
                "hasGap": has_gap,
                "chunk": number,
                **({"hasMore": number < len(chunks)} if with_has_more else {"totalChunks": len(chunks)}),
            }
        )
        for number, chunk in enumerate(chunks, 1)
    ]


def bare_snapshot(market: Market | View, coin: str, epoch: Epoch = FIRST_EPOCH) -> bytes:
    book = market.books[coin]
    price, size = book.instrument.price, book.instrument.size
    levels = [[(price(px), size(sz), n) for px, sz, n in side] for side in book.levels()]
    reply = [coin, market.time_ms, levels, market.height, epoch.id_of(coin), epoch.seq(book)]
    return msgspec.msgpack.encode(reply)


def snapshot(market: Market | View, coins: Sequence[str], epoch: Epoch = FIRST_EPOCH) -> bytes:
    """One zstd frame for one coin; otherwise a count, then each coin's frame after its length."""
    compressor = zstandard.ZstdCompressor(level=1, write_content_size=False)
    frames = [compressor.compress(bare_snapshot(market, coin, epoch)) for coin in coins]
    if len(frames) == 1:
        return frames[0]
    return struct.pack("<I", len(frames)) + b"".join(struct.pack("<I", len(one)) + one for one in frames)


def _cursor(data: dict[str, Any]) -> str:
    return f"{data['height']}:{data['time']}"

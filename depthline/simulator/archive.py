"""Writes a copy of Hyperliquid's archive: its folders, its formats and its holes."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path

import msgspec
import pyarrow as pa

from . import fill_frames, hyperliquid_frames
from .book import Block, Book
from .history import History
from .market import Market
from .quicknode_frames import node_time
from .statistics import HOUR_MS

_DELAY_MS = 200
"""From a block to its arrival. Files are cut by arrival, so a first block may be of the hour before."""

_STATISTICS_HEADER = (
    b"time,coin,funding,open_interest,prev_day_px,day_ntl_vlm,premium,oracle_px,mark_px,mid_px,"
    b"impact_bid_px,impact_ask_px\n"
)
_CONTEXT_FIELDS = (
    "funding",
    "openInterest",
    "prevDayPx",
    "dayNtlVlm",
    "premium",
    "oraclePx",
    "markPx",
    "midPx",
)


def write_archive(
    folder: Path,
    market: Market,
    hours: int,
    *,
    block_ms: int = 600,
    by_block_since_ms: int = 0,
    is_missing: Callable[[str], bool] = lambda key: False,
) -> History:
    """Runs the market for some hours from its start, which is a whole hour, and returns the true history.

    Fills move from `node_fills` to `node_fills_by_block` at `by_block_since_ms`. For a minute both have them.
    """
    history = History(market)
    files: dict[str, list[bytes]] = defaultdict(list)
    for due_ms in range(market.start_ms, market.start_ms + hours * HOUR_MS - _DELAY_MS, block_ms):
        block = market.step(due_ms - 1)
        history.record(block)
        for key, line in _lines(market, block, by_block_since_ms, due_ms % 60_000 < block_ms):
            files[key].append(line + b"\n")
    for key, lines in files.items():
        if not is_missing(key):
            (folder / key).parent.mkdir(parents=True, exist_ok=True)
            with pa.output_stream(folder / key, "lz4") as file:
                file.write(b"".join([_STATISTICS_HEADER, *lines] if key.startswith("asset_ctxs") else lines))
    return history


def _lines(
    market: Market, block: Block, by_block_since_ms: int, is_new_minute: bool
) -> Iterator[tuple[str, bytes]]:
    arrival_ms, changes = block.time_ms + _DELAY_MS, block.changes.values()
    arrival = datetime.fromtimestamp(arrival_ms // 1000, UTC)
    hour = f"{arrival:%Y%m%d}/{arrival.hour}"
    for symbol, book in market.books.items():
        raw = msgspec.Raw(hyperliquid_frames.book_frame(book, block.time_ms))
        line = msgspec.json.encode({"time": node_time(arrival_ms), "ver_num": 1, "raw": raw})
        yield f"market_data/{hour}/l2Book/{symbol}.lz4", line
        if is_new_minute and book.instrument.market_type == "perp":
            row = [f"{arrival:%Y-%m-%dT%H:%M}:00Z", symbol, *_statistics(book, block.time_ms)]
            yield f"asset_ctxs/{arrival:%Y%m%d}.csv.lz4", ",".join(row).encode()
    if arrival_ms >= by_block_since_ms:
        line = fill_frames.block_line(block.height, block.time_ms, changes)
        yield f"node_fills_by_block/hourly/{hour}.lz4", line
    if arrival_ms < by_block_since_ms + 60_000:
        for event in fill_frames.fill_events(changes, block.time_ms):
            yield f"node_fills/hourly/{hour}.lz4", msgspec.json.encode(event)


def _statistics(book: Book, time_ms: int) -> list[str]:
    context = msgspec.json.decode(hyperliquid_frames.context_frame(book, time_ms))["data"]["ctx"]
    values = [*map(context.get, _CONTEXT_FIELDS), *(context["impactPxs"] or ["0", "0"])]
    return [f"{Decimal(value).normalize():f}" if value else "" for value in values]

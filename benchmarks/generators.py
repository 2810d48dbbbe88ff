"""The simulated market as a venue's frames, without end."""

from collections.abc import Iterator
from typing import NamedTuple

from depthline.records.times import SECOND
from depthline.simulator import Market, Shape, hydromancer_frames, quicknode_frames, sodex_frames
from depthline.simulator.book import Block

EVENTS_PER_SECOND = 12_000
"""All of Hyperliquid when it is busy."""


class Frame(NamedTuple):
    payload: bytes
    events: int
    """Order events or level changes."""


class FrameGenerator:
    """One stream of a feed type. A subclass encodes the market's snapshot and blocks."""

    type: str

    def __init__(self, shape: Shape) -> None:
        self.market = Market(shape=shape)
        self.frame_ns = int(SECOND / shape.blocks_per_second)

    def frames(self) -> Iterator[Frame]:
        while True:
            if (block := self.market.step()).changes:
                yield self.encode(block)

    def snapshot(self) -> bytes:
        raise NotImplementedError

    def encode(self, block: Block) -> Frame:
        raise NotImplementedError


class OrderGenerator(FrameGenerator):
    """Order events for many coins. The defaults are all of Hyperliquid."""

    type = "quicknode-l4-updates"

    def __init__(self, orders: int = 250_000, coins: int = 200, events_per_frame: int = 440) -> None:
        rate = EVENTS_PER_SECOND / events_per_frame
        super().__init__(
            Shape(coins, orders, events_per_frame, rate, rejections_per_diff=0, jumps_per_block=0)
        )

    def snapshot(self) -> bytes:
        return quicknode_frames.updates_snapshot(self.market)

    def encode(self, block: Block) -> Frame:
        return Frame(quicknode_frames.updates_frame(block), _order_events(block))


class AllLevelsGenerator(OrderGenerator):
    """The same blocks as level changes. A frame's `events` are still the order events behind it."""

    type = "hydromancer-l2"
    _frames = 0

    def snapshot(self) -> bytes:
        return hydromancer_frames.snapshot(self.market, [*self.market.books])

    def encode(self, block: Block) -> Frame:
        self._frames += 1
        return Frame(hydromancer_frames.diff_frame(block, self._frames), _order_events(block))


class FillsGenerator(AllLevelsGenerator):
    """The same blocks' fills, which are its `events`."""

    def __init__(self) -> None:
        super().__init__(orders=20_000)

    def encode(self, block: Block) -> Frame:
        self._frames += 1
        batch = hydromancer_frames.fills_batch(block.height, block.time_ms, block.changes.values())
        return Frame(hydromancer_frames.fills_frame(batch, self._frames), len(batch["fills"]))


def _order_events(block: Block) -> int:
    return sum(len(change.diffs) for change in block.changes.values())


class StatusGenerator(FrameGenerator):
    """Hyperliquid's BTC on `StreamL4Book`: the node's JSON, most of it the statuses of rejected orders."""

    type = "quicknode-l4-book"

    def __init__(self) -> None:
        super().__init__(Shape(["BTC"], 50_000, 26, rejections_per_diff=19, jumps_per_block=0))

    def snapshot(self) -> bytes:
        return quicknode_frames.book_snapshot(self.market, "BTC")

    def encode(self, block: Block) -> Frame:
        return Frame(quicknode_frames.book_frame(block, "BTC", "node"), len(block.changes["BTC"].diffs))


class LevelGenerator(FrameGenerator):
    """Frames of about eight level changes to one book, as SoDEX and Binance send them."""

    type = "sodex"

    def __init__(self, orders: int = 4000) -> None:
        super().__init__(Shape(["BTC"], orders, 9, 1000, rejections_per_diff=0, jumps_per_block=0))

    def snapshot(self) -> bytes:
        return sodex_frames.snapshot_frame("BTC", self.market.books["BTC"], self.market.time_ms)

    def encode(self, block: Block) -> Frame:
        change = block.changes["BTC"]
        return Frame(sodex_frames.update_frame("BTC", change, block.time_ms), sum(map(len, change.levels)))

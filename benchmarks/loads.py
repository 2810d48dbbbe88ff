"""The simulated market as frames in memory."""

from collections.abc import Iterator

from depthline.records.record import Record
from depthline.records.times import SECOND
from depthline.simulator import Market, Shape, quicknode_frames, sodex_frames

REAL_EVENTS_PER_SECOND = 6500
Frame = tuple[bytes, int]
"""A payload, and how many events or level changes it holds."""


class OrderFlow:
    """All of Hyperliquid's resting orders on `quicknode-l4-updates`, unless told otherwise."""

    type = "quicknode-l4-updates"

    def __init__(self, orders: int = 250_000, coins: int = 200, diffs: int = 2000, seed: int = 1) -> None:
        rate = REAL_EVENTS_PER_SECOND / diffs
        shape = Shape(coins, orders, diffs, rate, rejections_per_diff=0, jumps_per_block=0)
        self.market = Market(seed, shape)
        self.frame_ns = int(SECOND / rate)

    def snapshots(self) -> list[bytes]:
        return [quicknode_frames.updates_snapshot(self.market)]

    def frames(self, events: int) -> Iterator[Frame]:
        while events > 0:
            block = self.market.step()
            count = sum(len(change.diffs) for change in block.changes.values())
            events -= count
            yield quicknode_frames.updates_frame(block), count


class LevelFlow:
    """Frames of about eight level changes to one book, as SoDEX and Binance send them."""

    type = "sodex"
    frame_ns = SECOND // 1000

    def __init__(self, orders: int = 4000, seed: int = 1) -> None:
        self.market = Market(seed, Shape(["BTC"], orders, 9, rejections_per_diff=0, jumps_per_block=0))

    def snapshots(self) -> list[bytes]:
        return [sodex_frames.snapshot_frame("BTC", self.market.books["BTC"], self.market.time_ms)]

    def frames(self, changes: int) -> Iterator[Frame]:
        while changes > 0:
            block = self.market.step()
            for change in block.changes.values():
                count = sum(map(len, change.levels))
                changes -= count
                yield sodex_frames.update_frame("BTC", change, block.time_ms), count


class Connection:
    """Stamps a flow's frames with the market's own time, so heartbeats fall as they would in life."""

    def __init__(self, flow: OrderFlow | LevelFlow) -> None:
        self.flow = flow
        self._opened = self._now = flow.market.time_ms * 10**6
        self._n = 0

    def opening(self) -> list[Record]:
        return [Record(self._opened, "open", b"", "", self._opened), *map(self.record, self.flow.snapshots())]

    def records(self, events: int) -> tuple[list[Record], int]:
        frames = list(self.flow.frames(events))
        return [self.record(payload) for payload, _ in frames], sum(count for _, count in frames)

    def record(self, payload: bytes) -> Record:
        self._now += self.flow.frame_ns
        self._n += 1
        return Record(self._now, "frame", payload, "", self._opened, self._n)

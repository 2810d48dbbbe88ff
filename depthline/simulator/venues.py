"""Runs five venues on one market."""

import asyncio
import contextlib
import ssl
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from random import Random
from typing import Any, Self

from depthline.runtime.errors import DepthlineError

from .book import Block
from .history import History
from .hydromancer import Hydromancer
from .hyperliquid import Hyperliquid
from .layerakira import LayerAkira
from .market import Market, Shape
from .quicknode import QuickNode
from .sodex import Sodex
from .truth import Truth
from .venue import LoopOwner, Venue, run_on_loop

MAX_BLOCKS_TO_REVEAL_GAPS = 1_000


class Venues(Truth, LoopOwner):
    """Run with `async with`, or `with venues.in_thread()`. Any thread may call any method.

    `port` is the first of five in a row; 0 picks free ones. `tls` is QuickNode's server context.
    The history grows for as long as the venues run, so turn `history` off unless past books are needed.
    """

    def __init__(
        self,
        seed: int = 1,
        shape: Shape | None = None,
        *,
        host: str = "127.0.0.1",
        port: int = 0,
        tls: ssl.SSLContext | None = None,
        history: bool = True,
        paused: bool = False,
    ) -> None:
        self.market = Market(seed, shape, _now_ms())
        self.hydromancer = Hydromancer(self.market)
        self.quicknode = QuickNode(self.market, tls)
        self.sodex = Sodex(self.market)
        self.layerakira = LayerAkira(self.market)
        self.hyperliquid = Hyperliquid(self.market)
        self.all: tuple[Venue[Any], ...] = (
            self.hydromancer,
            self.quicknode,
            self.sodex,
            self.layerakira,
            self.hyperliquid,
        )
        self.by_feed_type = {
            "hydromancer-l2": self.hydromancer,
            "quicknode-l4-updates": self.quicknode,
            "quicknode-l4-book": self.quicknode,
            "sodex": self.sodex,
            "layerakira": self.layerakira,
            "hyperliquid": self.hyperliquid,
        }
        self.paused = paused
        self._host, self._port = host, port
        self._history = History(self.market, keep=history)
        self._market_lock = threading.Lock()

    async def __aenter__(self) -> Self:
        async with contextlib.AsyncExitStack() as stack:
            owners: list[LoopOwner] = [self, *self.all]
            for owner in owners:
                owner.loop = asyncio.get_running_loop()
                stack.callback(setattr, owner, "loop", None)
            for offset, venue in enumerate(self.all):
                port = self._port and self._port + offset
                try:
                    await venue.start(self._host, port)
                except (OSError, OverflowError) as error:
                    raise DepthlineError(
                        f"{venue.name} cannot listen on {self._host}:{port}: {error}"
                    ) from None
                stack.push_async_callback(venue.stop)
            self._exit_stack = stack.pop_all()
        self._block_task = asyncio.create_task(self._block_loop())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._block_task.cancel()
        await self._exit_stack.aclose()
        with contextlib.suppress(asyncio.CancelledError):
            await self._block_task  # raises what stopped the market, if anything did

    @contextlib.contextmanager
    def in_thread(self) -> Iterator[Self]:
        """Run the venues on an event loop of their own, for callers that have none."""
        started, finished = threading.Event(), threading.Event()

        async def serve() -> None:
            async with self:
                started.set()
                await asyncio.to_thread(finished.wait)

        with ThreadPoolExecutor(1, "simulated-venues") as thread:
            serving = thread.submit(asyncio.run, serve())
            serving.add_done_callback(lambda _: started.set())
            try:
                started.wait()
                if not serving.done():
                    yield self
            finally:
                finished.set()
                serving.result()

    @run_on_loop
    def feed_tables(self) -> dict[str, dict[str, Any]]:
        """A `[feeds.NAME]` config table for each feed type, by name."""
        return {name: table for venue in self.all for name, table in venue.feed_tables().items()}

    def merged_table(self) -> dict[str, Any]:
        """The table of a merged feed, with a leg on each of the two vendors."""
        tables = self.feed_tables()
        legs = {"hydromancer": tables["hydromancer"], "quicknode": tables["l4-updates"]}
        symbols = [leg.pop("symbols") for leg in legs.values()]
        return {"type": "merged", "symbols": symbols[0], "legs": legs}

    @run_on_loop
    def pause(self) -> None:
        """Pause order flow, so that a pipeline can catch up. Heights and clocks advance in empty blocks.

        A gap shows only in the frame after a dropped one, so the market first runs until that frame is sent.
        """
        self.paused = True
        for _ in range(MAX_BLOCKS_TO_REVEAL_GAPS):
            sequenced: tuple[Venue[Any], ...] = (self.hydromancer, self.sodex, self.layerakira)
            if not any(client.unrevealed_gaps for venue in sequenced for client in venue.clients):
                break
            self.step()
        self.hyperliquid.push_books()

    def resume(self) -> None:
        self.paused = False

    @run_on_loop
    def step(self, *, empty: bool = False) -> Block:
        """Make and send one block now, paused or not."""
        with self._market_lock:
            block = self.market.step_empty(_now_ms()) if empty else self.market.step(_now_ms())
            self._history.record(block)
        for venue in self.all:
            if not venue.source.frozen:
                venue.publish(venue.source.relay(block))
        return block

    @run_on_loop
    def add_listing(self, symbol: str, orders: int = 100) -> None:
        with self._market_lock:
            self.market.add_listing(symbol, orders)
            self._history.for_symbol(symbol)

    @run_on_loop
    def inject(self, rng: Random) -> str:
        """Inject one random fault that a pipeline can detect and recover from, and return its description."""
        faults: list[tuple[Venue[Any], str, Callable[[], None]]] = [
            (self.hydromancer, "restarts with a new epoch", self.hydromancer.restart_epoch),
            (self.hydromancer, "forgets its sessions", self.hydromancer.expire_sessions),
            (self.quicknode, "ends its streams with DATA_LOSS", self.quicknode.data_loss),
        ]
        for sequenced in (self.hydromancer, self.sodex, self.layerakira):
            faults += [(sequenced, "drops a frame", sequenced.drop_next_frame)] * 2
        faults += [(venue, "cuts its connections", venue.disconnect) for venue in self.all]
        venue, description, trigger = rng.choice([fault for fault in faults if fault[0].clients] or faults)
        trigger()
        return f"{venue.name} {description}"

    async def _block_loop(self) -> None:
        interval = 1 / self.market.shape.blocks_per_second
        due = time.monotonic()
        while True:
            # After a stall, catch up by at most one second.
            due = max(due + interval, time.monotonic() - 1)
            await asyncio.sleep(due - time.monotonic())
            self.step(empty=self.paused)


def _now_ms() -> int:
    return time.time_ns() // 1_000_000

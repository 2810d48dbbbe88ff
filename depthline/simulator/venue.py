"""The base class of simulated venues: their clients, request logs and injectable faults."""

import asyncio
import functools
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

import zstandard

from .book import Block
from .market import Market
from .source import Source
from .symbols import market_symbol

TOKEN = "simulated-token"
MAX_BACKLOG_BYTES = 64 << 20
MAX_LOG_LENGTH = 10_000


class LoopOwner:
    loop: asyncio.AbstractEventLoop | None = None


OwnerT = TypeVar("OwnerT", bound=LoopOwner)
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def run_on_loop(
    method: Callable[Concatenate[OwnerT, Arguments], Result],
) -> Callable[Concatenate[OwnerT, Arguments], Result]:
    """Make a method callable from any thread: it runs on its owner's event loop while the caller blocks."""

    @functools.wraps(method)
    def call(owner: OwnerT, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        try:
            current_loop = asyncio.get_running_loop()
        except RuntimeError:
            current_loop = None
        if owner.loop in (None, current_loop):
            return method(owner, *args, **kwargs)

        async def invoke() -> Result:
            return method(owner, *args, **kwargs)

        assert owner.loop
        return asyncio.run_coroutine_threadsafe(invoke(), owner.loop).result()

    return call


@dataclass(frozen=True)
class Event:
    time: float  # time.monotonic()
    channel: str
    symbols: tuple[str, ...]  # as the venue spells them


class EventLog(list[Event]):
    """The latest events of one kind, oldest first."""

    def record(self, channel: str = "", *symbols: str) -> None:
        self.append(Event(time.monotonic(), channel, symbols))
        del self[:-MAX_LOG_LENGTH]


class Client(ABC):
    """One websocket, or one gRPC stream."""

    def __init__(self) -> None:
        self.muted: set[str] = set()
        self.unrevealed_gaps: set[str] = set()  # sequences whose latest frame was dropped

    @property
    def carries_fills(self) -> bool:
        """Whether it has subscribed to the whole market's fills."""
        return False

    @abstractmethod
    def send(self, frame: bytes) -> None:
        """Queue a frame without blocking. A client that is `MAX_BACKLOG_BYTES` behind is disconnected."""

    @abstractmethod
    def disconnect(self, code: int | None = None) -> None: ...

    @abstractmethod
    def go_silent(self) -> None: ...

    @abstractmethod
    def set_stalled(self, stalled: bool) -> None:
        """A stalled client's frames wait in its queue."""


ClientT = TypeVar("ClientT", bound=Client)


class Venue(LoopOwner, ABC, Generic[ClientT]):
    """One vendor's server. Any thread may inject faults, which take symbols in the venue's own format."""

    name: str

    def __init__(self, market: Market) -> None:
        self.market = market
        self.source = Source(market)
        self.host = ""
        self.port = 0
        self.clients: list[ClientT] = []

        self.connections = EventLog()
        self.subscribes = EventLog()
        self.unsubscribes = EventLog()
        self.snapshot_requests = EventLog()
        self.metadata_requests = EventLog()
        self.rate_limited = EventLog()
        self.dropped_frames = EventLog()

        self.accept_then_close = False
        self.deny_permission = False
        self.withhold_snapshots = False
        self.snapshots_per_second: int | None = None
        self._recent_snapshots: deque[float] = deque()
        self._frame_faults: list[tuple[str | None, int]] = []  # a symbol, and the copies to send of its frame
        self._fills_faults: deque[int] = deque()  # the copies to send of the next frames of fills
        self._refused_trades: set[str | None] = set()  # symbols, and None for all
        self._subscribes_to_ignore = 0

    @abstractmethod
    async def start(self, host: str, port: int) -> None: ...

    @abstractmethod
    async def stop(self) -> None: ...

    @abstractmethod
    def publish(self, block: Block) -> None:
        """Send the market's latest block to its subscribers."""

    @abstractmethod
    def feed_tables(self) -> dict[str, dict[str, Any]]: ...

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @run_on_loop
    def drop_next_frame(self, symbol: str | None = None) -> None:
        """Drop the next frame of book changes, or the next that carries `symbol`, for one client."""
        self._frame_faults.append((symbol, 0))

    @run_on_loop
    def repeat_next_frame(self, symbol: str | None = None) -> None:
        self._frame_faults.append((symbol, 2))

    @run_on_loop
    def disconnect(self, code: int | None = None) -> None:
        """Disconnect every client: abruptly, or gracefully with a close code such as 1000."""
        for client in list(self.clients):
            client.disconnect(code)

    @run_on_loop
    def go_silent(self) -> None:
        """Send nothing more on the current connections, not even pongs, and leave them open."""
        for client in self.clients:
            client.go_silent()

    @run_on_loop
    def refuse_trades(self, symbol: str | None = None) -> None:
        """Refuse new subscriptions to one symbol's trades or fills, or to any. Existing ones continue."""
        self._refused_trades.add(symbol)

    @run_on_loop
    def grant_trades(self) -> None:
        self._refused_trades.clear()

    @run_on_loop
    def disconnect_fills(self) -> None:
        """End the streams of fills, and no others. Only Hydromancer and QuickNode have them."""
        for client in list(self.clients):
            if client.carries_fills:
                self._end_fills(client)

    @run_on_loop
    def stall_fills(self) -> None:
        """Hold back everything on the current streams of fills, even pongs, until `resume_fills`."""
        for client in self.clients:
            if client.carries_fills:
                client.set_stalled(True)

    @run_on_loop
    def resume_fills(self) -> None:
        for client in list(self.clients):
            client.set_stalled(False)

    @run_on_loop
    def drop_next_fills(self) -> None:
        """Drop the next frame of fills, for one client."""
        self._fills_faults.append(0)

    @run_on_loop
    def repeat_next_fills(self) -> None:
        self._fills_faults.append(2)

    @run_on_loop
    def mute(self, symbol: str) -> None:
        """Leave out one book's changes until its client subscribes or connects again."""
        for client in self.clients:
            client.muted.add(symbol)

    @run_on_loop
    def delist(self, symbol: str) -> None:
        """Stop sending a coin, and reject or ignore requests for it. The true book keeps changing."""
        self.source.delisted.add(self._coin(symbol))

    @run_on_loop
    def relist(self, symbol: str) -> None:
        """Subscriptions from before the delisting carry the coin again."""
        self.source.delisted.discard(self._coin(symbol))

    @run_on_loop
    def cross(self, symbol: str) -> None:
        """Put a bid above the asks into every snapshot of a coin. The true book does not have it."""
        self.source.crossed.add(self._coin(symbol))
        self.resend_snapshots()

    @run_on_loop
    def uncross(self, symbol: str) -> None:
        self.source.crossed.discard(self._coin(symbol))

    @run_on_loop
    def freeze(self) -> None:
        """Stop at the current block while the market advances. Pings and requests are still answered."""
        self.source.frozen = self.source.copy()

    @run_on_loop
    def thaw(self) -> None:
        """Resume from the market's latest block. The blocks in between are never sent."""
        self.source.frozen = None

    @run_on_loop
    def serve_stale_snapshots(self) -> None:
        """Answer every request for a snapshot with the books as they are now. Changes still flow."""
        self.source.cached = self.source.copy()

    @run_on_loop
    def serve_fresh_snapshots(self) -> None:
        self.source.cached = None

    @run_on_loop
    def resend_snapshots(self) -> None:
        """Send every client an unsolicited snapshot, if the venue's streams carry snapshots."""
        for client in list(self.clients):
            self._resend_snapshots(client)

    @run_on_loop
    def set_clock(self, offset_seconds: float) -> None:
        """From the next block, date books, trades and quotes this far ahead of the true time."""
        self.source.set_clock(round(offset_seconds * 1000))

    @run_on_loop
    def restart_ids(self) -> None:
        """Number every book's updates from 1 again, unannounced. Only SoDEX and LayerAkira show these ids."""
        self.source.restart_ids()

    @run_on_loop
    def ignore_next_subscribe(self) -> None:
        self._subscribes_to_ignore += 1

    @run_on_loop
    def send_oversized_frame(self, size: int = 200 << 20) -> None:
        frame = self._padding_frame(size)
        for client in list(self.clients):
            client.send(frame)

    def _resend_snapshots(self, client: ClientT) -> None:
        """Does nothing where snapshots come over REST."""

    def _end_fills(self, client: ClientT) -> None:
        client.disconnect()

    def _refuses_trades(self, *symbols: str) -> bool:
        return not self._refused_trades.isdisjoint((None, *symbols))

    def _coin(self, symbol: str) -> str:
        return market_symbol(symbol, self.market.books)

    def _padding_frame(self, size: int) -> bytes:
        """Return a well-formed frame of about `size` bytes that carries no data."""
        return b'{"padding":"' + b"x" * size + b'"}'

    def _send_book_frame(
        self, client: Client, frame: bytes, symbols: Collection[str], sequence: str = ""
    ) -> None:
        """Send a frame of book changes, applying any pending drop or repeat fault."""
        copies = 1
        for index, (symbol, times) in enumerate(self._frame_faults):
            if symbol is None or symbol in symbols:
                del self._frame_faults[index]
                copies = times
                break
        if copies:
            client.unrevealed_gaps.discard(sequence)
        else:
            client.unrevealed_gaps.add(sequence)
            self.dropped_frames.record("", *symbols)
        for _ in range(copies):
            client.send(frame)

    def _send_fills_frame(self, client: Client, frame: bytes) -> None:
        copies = self._fills_faults.popleft() if self._fills_faults else 1
        if not copies:
            self.dropped_frames.record("fills")
        for _ in range(copies):
            client.send(frame)

    def _admit_subscribe(self, channel: str, *symbols: str) -> bool:
        """Log a subscribe request, and return False if `ignore_next_subscribe` applies to it."""
        self.subscribes.record(channel, *symbols)
        if not self._subscribes_to_ignore:
            return True
        self._subscribes_to_ignore -= 1
        return False

    def _admit_snapshot(self, *symbols: str) -> bool:
        """Log a snapshot request, and return False if it exceeds `snapshots_per_second`."""
        self.snapshot_requests.record("", *symbols)
        now = time.monotonic()
        while self._recent_snapshots and self._recent_snapshots[0] <= now - 1:
            self._recent_snapshots.popleft()
        if self.snapshots_per_second is not None and len(self._recent_snapshots) >= self.snapshots_per_second:
            self.rate_limited.record("", *symbols)
            return False
        self._recent_snapshots.append(now)
        return True


def zstd_bomb(size: int) -> bytes:
    """A small zstd frame that does not state its content size and inflates to at least `size` bytes."""
    compressor = zstandard.ZstdCompressor(level=1).compressobj()
    mebibyte = bytes(1 << 20)
    return b"".join(compressor.compress(mebibyte) for _ in range(-(-size >> 20))) + compressor.flush()

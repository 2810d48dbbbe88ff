"""QuickNode's two order-level gRPC streams of Hyperliquid. Each call starts with a snapshot."""

import asyncio
import ssl
from abc import abstractmethod
from collections.abc import AsyncGenerator
from contextlib import aclosing
from functools import partial
from pathlib import Path
from typing import ClassVar, Literal, Self, TypeVar
from urllib.parse import urlsplit

from google.protobuf.message import DecodeError

from depthline.config.secrets import Secret
from depthline.config.settings import Positive
from depthline.protos import orderbook_pb2 as pb
from depthline.records.control import Request

from .. import timing
from ..connection import Connection
from ..errands import ALL
from ..failures import Failure, Rejected
from ..pacing import Pace
from ..settings import FeedSettings, Interval, Shard, check_token, check_url, spread
from ..tasks import together, within
from ..transports.grpc import Channel, GrpcioChannel, ZstdChannel

SERVICE = "hyperliquid.OrderBookStreaming"
PORT = 10000


class QuickNodeSettings(FeedSettings, frozen=True, kw_only=True):
    url: str
    token: Secret
    quiet_check_seconds: Interval = 300  # each check is a snapshot, billed by the byte
    compression: Literal["none", "zstd"] = "none"
    ca_file: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_token("token", self.token)
        check_url("url", self._full_url, "https", "http")
        parts = urlsplit(self._full_url)
        if parts.path.strip("/") or parts.query:
            raise ValueError(f"url must be only https://HOST:{PORT}; the key goes in token")
        if self.ca_file:
            if parts.scheme != "https":
                raise ValueError("ca_file needs an https:// url")
            try:
                ssl.create_default_context(cafile=self.ca_file)
            except OSError:
                raise ValueError(f"ca_file: cannot read PEM certificates from {self.ca_file}") from None

    @property
    def endpoint(self) -> str:
        parts = urlsplit(self._full_url)
        return f"{parts.scheme}://{parts.netloc}" + ("" if parts.port else f":{PORT}")

    @property
    def _full_url(self) -> str:
        return self.url if "://" in self.url else f"https://{self.url}"  # the vendor shows it bare


class L4UpdatesSettings(QuickNodeSettings, frozen=True, kw_only=True):
    connections: Positive = 1

    def shards(self) -> list[Shard]:
        return spread(self.symbols, self.connections)


class L4BookSettings(QuickNodeSettings, frozen=True, kw_only=True):
    def __post_init__(self) -> None:
        self.require_symbols("BTC")
        super().__post_init__()

    def shards(self) -> list[Shard]:
        return spread(self.symbols, len(self.symbols))


Q = TypeVar("Q", bound=QuickNodeSettings)


class _QuickNode(Connection[Q]):
    snapshot_pace = Pace(per_second=1, burst=2)
    symbols_per_snapshot = 1000
    snapshots_at_once = 1
    method: ClassVar[str]

    def prepare(self, previous: Self | None) -> None:
        self._has_snapshot = asyncio.Event()
        self._snapshot_ts = 0

    @abstractmethod
    def request(self, coins: list[str]) -> bytes: ...

    @abstractmethod
    def coins_in_snapshot(self, message: bytes) -> set[str] | None:
        """None if the message is not a snapshot."""

    @property
    def has_worked(self) -> bool:
        return self._has_snapshot.is_set()

    async def converse(self) -> None:
        kind = ZstdChannel if self.settings.compression == "zstd" else GrpcioChannel
        authority = Path(self.settings.ca_file).read_bytes() if self.settings.ca_file else None
        self._channel: Channel = kind(
            self.settings.endpoint, {"x-token": str(self.settings.token)}, authority
        )
        try:
            await together(self._read(), self._tick(), self._channel.keep_alive(), self.snapshots.run())
        finally:
            await self._channel.close()

    def answer(self, request: Request) -> None:
        if request.action == "reopen":
            super().answer(request)
        elif not self.has_worked or request.ts_recv < self._snapshot_ts:
            return  # the call's own snapshot answers it
        elif request.action == "check":
            super().answer(request)
        elif self.own(request.symbols):
            self.end(Failure("resync", request.reason or "a processor asked for a snapshot"))

    async def fetch(self, symbols: list[str]) -> int:
        """A second call, dropped after its snapshot. Nothing that befalls it may disturb the first."""
        coins = [] if ALL in symbols else symbols
        try:
            async with asyncio.timeout(timing.GRPC_SNAPSHOT):
                return await self.download_snapshot(partial(self._first_snapshot, coins), " ".join(coins))
        except TimeoutError:
            raise _no_snapshot() from None
        except Failure as failure:
            raise Failure("check failed", failure, wait=failure.wait) from None

    async def _first_snapshot(self, coins: list[str]) -> bytes:
        async with aclosing(self._call(coins)) as messages:
            async for message in messages:
                if self._snapshot_coins(message) is not None:
                    return message
        raise _no_snapshot()

    async def _read(self) -> None:
        async with aclosing(self._call(self.symbols)) as messages:
            async for message in messages:
                if not self._snapshot_ts:
                    self._greet(message)
                self.publisher.publish("frame", message)
        raise Failure("disconnected", "the venue ended the stream")

    def _greet(self, message: bytes) -> None:
        if not self.opened.is_set():  # only a message shows that the call was accepted
            self.open()
        if (coins := self._snapshot_coins(message)) is not None:
            self._snapshot_ts = self.publisher.next_timestamp()
            self._has_snapshot.set()
            if missing := [coin for coin in self.symbols if coin not in coins]:
                # The venue takes an unknown coin for an empty book.
                self.report("", Rejected("no orders", f"check the spelling of {', '.join(missing)}"))

    async def _tick(self) -> None:
        """gRPC hides its pongs, so a tick says only that the keepalive has not failed yet."""
        if not await within(timing.GRPC_SNAPSHOT, self._has_snapshot):
            raise _no_snapshot()
        while True:
            await asyncio.sleep(timing.TICK)
            self.publisher.publish("tick")

    def _call(self, coins: list[str]) -> AsyncGenerator[bytes]:
        return self._channel.call(SERVICE, self.method, self.request(coins))

    def _snapshot_coins(self, message: bytes) -> set[str] | None:
        try:
            return self.coins_in_snapshot(message)
        except DecodeError:
            return None


class L4Updates(_QuickNode[L4UpdatesSettings]):
    Settings = L4UpdatesSettings
    method = "StreamL4BookUpdates"

    def request(self, coins: list[str]) -> bytes:
        return pb.L4BookUpdatesRequest(coins=coins).SerializeToString()

    def coins_in_snapshot(self, message: bytes) -> set[str] | None:
        update = pb.L4BookUpdatesUpdate.FromString(message)
        return {diff.coin for diff in update.diffs} if update.snapshot else None


class L4Book(_QuickNode[L4BookSettings]):
    Settings = L4BookSettings
    method = "StreamL4Book"

    def request(self, coins: list[str]) -> bytes:
        return pb.L4BookRequest(coin=coins[0]).SerializeToString()

    def coins_in_snapshot(self, message: bytes) -> set[str] | None:
        update = pb.L4BookUpdate.FromString(message)
        return {update.snapshot.coin} if update.HasField("snapshot") else None


def _no_snapshot() -> Failure:
    return Failure("no answer", f"the venue sent no snapshot for {timing.GRPC_SNAPSHOT:g} s")

"""QuickNode's two order-level gRPC streams of Hyperliquid. Each call starts with a snapshot."""

import asyncio
import re
import ssl
from abc import abstractmethod
from collections.abc import AsyncGenerator
from contextlib import aclosing
from functools import partial
from pathlib import Path
from typing import ClassVar, Literal, Self, TypeVar
from urllib.parse import urlsplit

from google.protobuf.message import DecodeError

from depthline.config.limits import FRAME_BYTES
from depthline.config.secrets import Secret
from depthline.config.settings import Positive
from depthline.protos import orderbook_pb2 as pb

from .. import timing
from ..connection import Connection
from ..errors import FeedError, InvalidRequestError, RateLimitError, ReconnectRequested
from ..rate_limit import RateLimit
from ..scheduler import ALL_SYMBOLS
from ..settings import FeedSettings, Interval, check_url
from ..sharding import Shard, shard_round_robin
from ..tasks import run_concurrently, wait_for_event
from ..transports.grpc import GrpcChannel, GrpcioChannel, ZstdChannel
from ..transports.proxies import proxy_for
from .quicknode_fills import QuickNodeFills, release_stream
from .quicknode_messages import Summary, summarize_book, summarize_updates

SERVICE = "hyperliquid.OrderBookStreaming"
DEFAULT_PORT = 10000


class QuickNodeSettings(FeedSettings, frozen=True, kw_only=True):
    url: str
    token: Secret
    quiet_check_seconds: Interval = 300  # each check is a snapshot, billed by the byte
    audit_seconds: Interval = 0
    compression: Literal["none", "zstd"] = "none"
    ca_file: str = ""
    trades: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_secret("token", self.token)
        check_url("url", self._full_url, "https", "http")
        parts = urlsplit(self._full_url)
        if parts.path.strip("/") or parts.query:
            raise ValueError(f"url must be only https://HOST:{DEFAULT_PORT}; the key goes in token")
        proxy_for(self.endpoint, "zstd" if self.compression == "zstd" else "grpcio")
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
        return f"{parts.scheme}://{parts.netloc}" + ("" if parts.port else f":{DEFAULT_PORT}")

    @property
    def _full_url(self) -> str:
        return self.url if "://" in self.url else f"https://{self.url}"  # the vendor omits the scheme


class L4UpdatesSettings(QuickNodeSettings, frozen=True, kw_only=True):
    connections: Positive = 1

    def shards(self) -> list[Shard]:
        return shard_round_robin(self.symbols, self.connections)


class L4BookSettings(QuickNodeSettings, frozen=True, kw_only=True):
    statuses: bool = False

    def __post_init__(self) -> None:
        self.require_symbols("BTC")
        super().__post_init__()

    def shards(self) -> list[Shard]:
        return shard_round_robin(self.symbols, len(self.symbols))

    def options(self, shard: Shard) -> dict[str, object]:
        return super().options(shard) | ({"statuses": True} if self.statuses else {})


Q = TypeVar("Q", bound=QuickNodeSettings)


class _QuickNodeConnection(Connection[Q]):
    snapshot_rate_limit = RateLimit(per_second=1, burst=2)
    snapshot_batch_size = 1000
    snapshot_concurrency = 1
    method: ClassVar[str]

    def init_state(self, previous: Self | None) -> None:
        self._has_snapshot = asyncio.Event()
        self._snapshot_ts = 0
        if self.settings.trades:
            self.fills = QuickNodeFills(self, self.settings.endpoint, self._open_channel)

    @abstractmethod
    def encode_request(self, coins: list[str]) -> bytes: ...

    @abstractmethod
    def summarize(self, message: bytes, expected: list[str]) -> Summary:
        """May raise DecodeError."""

    @property
    def has_succeeded(self) -> bool:
        return self._has_snapshot.is_set()

    async def run_session(self) -> None:
        self._channel = self._open_channel(FRAME_BYTES)
        try:
            await run_concurrently(
                self._read_loop(), self._tick_loop(), self._channel.keep_alive(), self.checks.run()
            )
        finally:
            await self._channel.close()

    def resync(self, symbols: list[str], since: int, reason: str) -> None:
        if 0 < self._snapshot_ts <= since:  # otherwise the call's own snapshot answers it
            self.terminate(ReconnectRequested("resync", reason or "a processor asked for a snapshot"))

    async def fetch_snapshots(self, symbols: list[str]) -> int:
        """Open a second call and cancel it after its snapshot. Only a refused token ends the main one."""
        coins = [] if ALL_SYMBOLS in symbols else symbols
        return await self.download_snapshot(partial(self._first_snapshot, coins), " ".join(coins))

    async def _first_snapshot(self, coins: list[str]) -> bytes:
        async with aclosing(self._call(coins)) as messages:
            async for message in messages:
                if self._summarize_or_ignore(message, []).is_snapshot:
                    return message
                self.feed.count_skipped("message ahead of a check's snapshot")
        raise FeedError("no answer", "the venue ended the stream without a snapshot")

    async def _read_loop(self) -> None:
        async with aclosing(self._call(self.symbols)) as messages:
            async for message in messages:
                if not self._snapshot_ts:
                    self._handle_initial_message(message)
                self.publisher.publish("frame", message)
        raise FeedError("disconnected", "the venue ended the stream")

    def _handle_initial_message(self, message: bytes) -> None:
        summary = self._summarize_or_ignore(message, self.symbols)
        self.feed.clock.compare_with_block(summary.time_ms * 1_000_000)
        if not self.opened.is_set():  # only a message shows that the call was accepted
            self.publish_open()
        if summary.is_snapshot:
            self._snapshot_ts = self.snapshots.completed[ALL_SYMBOLS] = self.publisher.next_timestamp()
            self._has_snapshot.set()
            if missing := summary.missing:
                # The venue treats an unknown coin as an empty book.
                self.report_error(
                    "", InvalidRequestError("no orders", f"check the spelling of {', '.join(missing)}")
                )

    async def _tick_loop(self) -> None:
        """Publish ticks. gRPC does not expose pongs, so a tick shows only that no keepalive has failed."""
        if not await wait_for_event(timing.GRPC_SNAPSHOT_TIMEOUT, self._has_snapshot):
            raise FeedError("no answer", f"the venue sent no snapshot for {timing.GRPC_SNAPSHOT_TIMEOUT:g} s")
        while True:
            await asyncio.sleep(timing.TICK_INTERVAL)
            self.publisher.publish("tick")

    def _open_channel(self, max_bytes: int) -> GrpcChannel:
        channel_class = ZstdChannel if self.settings.compression == "zstd" else GrpcioChannel
        ca_certs = Path(self.settings.ca_file).read_bytes() if self.settings.ca_file else None
        return channel_class(
            self.settings.endpoint, lambda: {"x-token": self.feed.secret("token")}, ca_certs, max_bytes
        )

    async def _call(self, coins: list[str]) -> AsyncGenerator[bytes]:
        try:
            async with aclosing(self._channel.call(SERVICE, self.method, self.encode_request(coins))) as call:
                async for message in call:
                    yield message
        except RateLimitError as error:
            # One status stands for both too many requests and too many streams.
            is_about_rate = re.search(r"\brate", str(error).removeprefix(error.cause), re.IGNORECASE)
            if not is_about_rate and release_stream(self.settings.endpoint):
                error.retry_after = 0
            raise

    def _summarize_or_ignore(self, message: bytes, expected: list[str]) -> Summary:
        try:
            return self.summarize(message, expected)
        except DecodeError:
            return Summary()


class L4Updates(_QuickNodeConnection[L4UpdatesSettings]):
    Settings = L4UpdatesSettings
    method = "StreamL4BookUpdates"

    def encode_request(self, coins: list[str]) -> bytes:
        return pb.L4BookUpdatesRequest(coins=coins).SerializeToString()

    def summarize(self, message: bytes, expected: list[str]) -> Summary:
        return summarize_updates(message, expected)


class L4Book(_QuickNodeConnection[L4BookSettings]):
    Settings = L4BookSettings
    method = "StreamL4Book"

    def encode_request(self, coins: list[str]) -> bytes:
        return pb.L4BookRequest(coin=coins[0]).SerializeToString()

    def summarize(self, message: bytes, expected: list[str]) -> Summary:
        return summarize_book(message)

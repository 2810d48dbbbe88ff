"""QuickNode: gRPC streams of orders and of fills. A client is one stream, whatever its connection."""

import asyncio
import ssl
import time
from typing import Any

import zstandard
from google.protobuf.message import DecodeError
from msgspec.structs import replace

from depthline.protos import orderbook_pb2 as pb
from depthline.protos import streaming_pb2

from . import fill_frames
from . import quicknode_frames as frames
from .book import ADD, Block, BookDelta
from .grpc_server import FILLS_METHOD, Call, GrpcConnection, Status
from .market import Market
from .order_flow import DEEP
from .venue import TOKEN, EventLog, Venue, run_on_loop, zstd_bomb

BOOK_METHOD = "/hyperliquid.OrderBookStreaming/StreamL4Book"
UPDATES_METHOD = "/hyperliquid.OrderBookStreaming/StreamL4BookUpdates"


class QuickNode(Venue[Call]):
    name = "quicknode"

    def __init__(self, market: Market, tls: ssl.SSLContext | None = None) -> None:
        super().__init__(market)
        self.token = TOKEN
        self.diff_shape: frames.DiffShape = "node"
        self.double_tails = False  # in diffs, and never in snapshots
        self.max_streams: int | None = None
        self.sends_empty_fills = False  # a message for every block, whether or not it has fills
        self.idle_seconds = 90.0  # end a stream of fills whose client has not pinged for this long
        self.pings = EventLog()
        self.zstd_streams = EventLog()
        self._tls = tls
        self._coins_to_drop: set[str] = set()
        self._coins_to_alter: set[str] = set()
        self._peers: set[GrpcConnection] = set()

    @property
    def url(self) -> str:
        return f"{'https' if self._tls else 'http'}://{self.address}"

    def feed_tables(self) -> dict[str, dict[str, Any]]:
        return {
            name: {
                "type": f"quicknode-{name}",
                "symbols": list(self.market.books),
                "token": self.token,
                "url": self.url,
            }
            for name in ("l4-updates", "l4-book")
        }

    async def start(self, host: str, port: int) -> None:
        if self._tls:
            self._tls.set_alpn_protocols(["h2"])
        self._server = await asyncio.get_running_loop().create_server(
            lambda: GrpcConnection(self._peers, self._on_data, self._on_call_end), host, port, ssl=self._tls
        )
        self.host, self.port = host, self._server.sockets[0].getsockname()[1]

    async def stop(self) -> None:
        self._server.close()
        for peer in list(self._peers):
            peer.abort()
        await self._server.wait_closed()

    def publish(self, block: Block) -> None:
        for call in list(self.clients):
            if call.carries_fills:
                self._publish_fills(call, block)
        block = self._distort(block)
        for call in list(self.clients):
            if call.coins is None or call.carries_fills:
                continue
            coins = {coin for coin in block.changes if not call.coins or coin in call.coins} - call.muted
            if not coins:
                continue
            shows_jumps = call.method == BOOK_METHOD and self.diff_shape != "flat"
            if not shows_jumps and any(block.changes[coin].has_jump for coin in coins):
                self._send_snapshot(call, use_cache=False)
            elif call.method == BOOK_METHOD:
                self._send_book_frame(call, frames.book_frame(block, min(coins), self.diff_shape), coins)
            else:
                self._send_book_frame(call, frames.updates_frame(block, coins), coins)

    @run_on_loop
    def data_loss(self) -> None:
        """End every stream with `DATA_LOSS`."""
        for call in list(self.clients):
            call.finish(Status.DATA_LOSS, "the stream fell behind; reconnect")

    @run_on_loop
    def drop_next_diffs(self, coin: str) -> None:
        """Leave a coin out of its next block on every stream, with no `DATA_LOSS`."""
        self._coins_to_drop.add(coin)

    @run_on_loop
    def alter_next_size(self, coin: str) -> None:
        """Add a lot to a coin's next long-lived order on every stream. Snapshots have its true size."""
        self._coins_to_alter.add(coin)

    @run_on_loop
    def relist(self, symbol: str) -> None:
        super().relist(symbol)
        for call in list(self.clients):
            if not call.coins or symbol in call.coins:
                self._send_snapshot(call, use_cache=False)  # nothing else would show what was left out

    @run_on_loop
    def send_zstd_bomb(self, size: int = 1 << 30) -> None:
        """Send every stream that takes zstd a message that inflates to `size` bytes."""
        bomb = zstd_bomb(size)
        for call in list(self.clients):
            if call.zstd:
                call.send_encoded(bomb)

    def _publish_fills(self, call: Call, block: Block) -> None:
        if time.monotonic() - call.last_received > self.idle_seconds:
            call.finish(Status.UNAVAILABLE, "no ping")
        if call.coins is None:
            return
        changes = [
            c for coin, c in block.changes.items() if c.fills and (not call.coins or coin in call.coins)
        ]
        if changes or self.sends_empty_fills:
            line = fill_frames.block_line(block.height, block.time_ms, changes)
            data = zstandard.compress(line) if block.height % 3 == 0 else line
            reply = streaming_pb2.StreamResponse(
                block_number=block.height, timestamp=block.time_ms, data=data
            )
            self._send_fills_frame(call, streaming_pb2.SubscribeUpdate(data=reply).SerializeToString())

    def _end_fills(self, client: Call) -> None:
        client.finish(Status.UNAVAILABLE, "the service is restarting")  # books may share its connection

    def _distort(self, block: Block) -> Block:
        # A block with a jump may be sent as a snapshot, which would undo the fault.
        has_jump = any(change.has_jump for change in block.changes.values())
        changes = {}
        for coin, change in block.changes.items():
            if coin in self._coins_to_drop and not has_jump:
                self._coins_to_drop.remove(coin)
                self.dropped_frames.record("", coin)
                continue
            if coin in self._coins_to_alter and not has_jump and (altered := _alter_size(change)):
                self._coins_to_alter.remove(coin)
                change = altered
            changes[coin] = frames.with_double_tails(change) if self.double_tails else change
        return replace(block, changes=changes)

    def _resend_snapshots(self, client: Call) -> None:
        self._send_snapshot(client)

    def _padding_frame(self, size: int) -> bytes:
        # Field 15 belongs to neither reply, so a parser skips it.
        return pb.L4Order(cloid="x" * size).SerializeToString()

    def _on_data(self, call: Call) -> None:
        try:
            for request in call.take_requests():
                if not call.is_started and not self._start(call):
                    return
                if call.carries_fills:
                    self._on_fills_request(call, streaming_pb2.SubscribeRequest.FromString(request))
                else:
                    self._subscribe(call, request)
        except (ValueError, DecodeError):
            call.finish(Status.INVALID_ARGUMENT, "unreadable request")

    def _start(self, call: Call) -> bool:
        """Admit a call as a client, or end it."""
        call.is_started = True
        self.connections.record(call.method)
        if call.zstd:
            self.zstd_streams.record(call.method)
        if self.accept_then_close:
            call.finish(Status.UNAVAILABLE, "the service is restarting")
        elif call.headers.get("x-token") != self.token:
            call.finish(Status.UNAUTHENTICATED, "invalid token")
        elif self.deny_permission:
            call.finish(Status.PERMISSION_DENIED, "this plan does not include order book streams")
        elif call.method not in (BOOK_METHOD, UPDATES_METHOD, FILLS_METHOD):
            call.finish(Status.UNIMPLEMENTED, "unknown method")
        elif self.max_streams is not None and len(self.clients) >= self.max_streams:
            call.finish(Status.RESOURCE_EXHAUSTED, "too many streams")
        else:
            self.clients.append(call)
        return call in self.clients

    def _on_fills_request(self, call: Call, request: streaming_pb2.SubscribeRequest) -> None:
        if request.HasField("ping"):
            self.pings.record()
            call.send(streaming_pb2.SubscribeUpdate(pong=request.ping).SerializeToString())
            return
        subscription = request.subscribe  # its `start_block` is ignored
        coins = subscription.filters["coin"].values if "coin" in subscription.filters else ()
        if not self._admit_subscribe(call.method, *coins):
            return
        if subscription.stream_type != streaming_pb2.TRADES or set(subscription.filters) - {"coin"}:
            call.finish(Status.INVALID_ARGUMENT, "unknown stream type or filter")
        elif self._refuses_trades(*coins):
            call.finish(Status.PERMISSION_DENIED, "this plan does not include the trades stream")
        else:
            call.coins = frozenset(coins)

    def _subscribe(self, call: Call, request: bytes) -> None:
        if call.method == BOOK_METHOD:
            coins = [pb.L4BookRequest.FromString(request).coin]
        else:
            coins = list(pb.L4BookUpdatesRequest.FromString(request).coins)
        if not self._admit_subscribe(call.method, *coins):
            return
        if call.method == BOOK_METHOD and coins[0] not in self.source.view().books:
            call.finish(Status.INVALID_ARGUMENT, f"unknown coin: {coins[0]}")
        elif not self._admit_snapshot(*coins):
            call.finish(Status.RESOURCE_EXHAUSTED, "rate limit exceeded")
        else:
            call.coins = frozenset(coins)
            if not self.withhold_snapshots:
                self._send_snapshot(call)

    def _send_snapshot(self, call: Call, use_cache: bool = True) -> None:
        if call.coins is None or call.carries_fills:
            return
        view = self.source.snapshot(use_cache=use_cache)
        if call.method == UPDATES_METHOD:
            call.send(frames.updates_snapshot(view, call.coins))
        elif (coin := min(call.coins)) in view.books:
            call.send(frames.book_snapshot(view, coin))

    def _on_call_end(self, call: Call) -> None:
        if call in self.clients:
            self.clients.remove(call)
            self.unsubscribes.record(call.method, *sorted(call.coins or ()))


def _alter_size(change: BookDelta) -> BookDelta | None:
    for target in change.diffs:
        if target.action == ADD and target.order.pool == DEEP:
            altered = replace(target, size=target.size + 1)
            return replace(change, diffs=[altered if diff is target else diff for diff in change.diffs])
    return None

"""QuickNode's `StreamData`, for fills. Each call uses one of the plan's streams, and books have priority."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from contextlib import aclosing
from time import time_ns

from google.protobuf.message import DecodeError

from depthline.protos import streaming_pb2 as pb

from .. import timing
from ..connection import Connection
from ..errors import FeedError, PermanentError
from ..feed import S
from ..fills import MAX_MESSAGE_BYTES, FillStream
from ..tasks import run_concurrently
from ..transports.grpc import GrpcChannel

SERVICE, METHOD = "hyperliquid.Streaming", "StreamData"

_open_calls: defaultdict[str, list[asyncio.Event]] = defaultdict(list)
"""By endpoint, whatever the feed. Setting an event ends its call."""


def release_stream(endpoint: str) -> bool:
    """End this process's newest call for fills, to make room for a book. Returns whether there was one."""
    for released in reversed(_open_calls[endpoint]):
        if not released.is_set():
            released.set()
            return True
    return False


class QuickNodeFills(FillStream[S]):
    """`open_channel` takes the size of the largest message to accept."""

    def __init__(
        self, connection: Connection[S], endpoint: str, open_channel: Callable[[int], GrpcChannel]
    ) -> None:
        super().__init__(connection)
        self._endpoint = endpoint
        self._open_channel = open_channel

    async def run_session(self) -> None:
        channel = self._open_channel(MAX_MESSAGE_BYTES)  # if shared, a reset would end the book too
        _open_calls[self._endpoint].append(released := asyncio.Event())
        try:
            await run_concurrently(self._read_loop(channel), _raise_when_released(released))
        finally:
            _open_calls[self._endpoint].remove(released)
            await channel.close()

    async def _read_loop(self, channel: GrpcChannel) -> None:
        async with aclosing(channel.call(SERVICE, METHOD, self._requests())) as messages:
            async for message in messages:
                try:
                    kind = pb.SubscribeUpdate.FromString(message).WhichOneof("update")
                except DecodeError as error:  # it may have held fills
                    raise FeedError("unreadable", error) from None
                if kind == "data":
                    self.on_fills(message)
                elif kind == "pong":
                    self.on_granted()  # there is no acknowledgement, but requests are answered in order
                else:
                    self.feed.count_skipped("message")
        raise FeedError("disconnected", "the venue ended the stream")

    async def _requests(self) -> AsyncIterator[bytes]:
        filters = {"coin": pb.FilterValues(values=self.symbols)} if self.symbols else {}
        subscribe = pb.StreamSubscribe(stream_type=pb.TRADES, filters=filters)
        yield pb.SubscribeRequest(subscribe=subscribe).SerializeToString()
        # A refusal must arrive first: grpcio reports INTERNAL for a call that ends during a write.
        await asyncio.sleep(timing.FILLS_REPORT_INTERVAL / 4)
        while True:
            yield pb.SubscribeRequest(ping=pb.Timestamp(timestamp=time_ns() // 1_000_000)).SerializeToString()
            await asyncio.sleep(timing.FILLS_REPORT_INTERVAL)


async def _raise_when_released(released: asyncio.Event) -> None:
    await released.wait()
    raise PermanentError("over the plan's limit", "a book or its check needed this stream")

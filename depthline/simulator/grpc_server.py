"""A minimal gRPC server for streaming calls, built on h2.

grpcio's own server can neither send zstd nor fall silent, and the simulated QuickNode must do both.
"""

import asyncio
import gzip
import struct
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import cast
from urllib.parse import quote

import zstandard
from h2 import events
from h2.config import H2Configuration
from h2.connection import H2Connection
from h2.exceptions import H2Error

from .venue import MAX_BACKLOG_BYTES, Client

FILLS_METHOD = "/hyperliquid.Streaming/StreamData"
MESSAGE_PREFIX = struct.Struct(">BI")  # whether a message is compressed, and its length
_ZSTD = zstandard.ZstdCompressor(level=1)


class Status(IntEnum):
    OK = 0
    INVALID_ARGUMENT = 3
    PERMISSION_DENIED = 7
    RESOURCE_EXHAUSTED = 8
    UNIMPLEMENTED = 12
    UNAVAILABLE = 14
    DATA_LOSS = 15
    UNAUTHENTICATED = 16


class Call(Client):
    """One call's requests and its stream of replies."""

    def __init__(self, connection: "GrpcConnection", stream_id: int, headers: dict[str, str]) -> None:
        super().__init__()
        self.headers = headers
        self.method = headers.get(":path", "")
        self.zstd = "zstd" in headers.get("grpc-accept-encoding", "").replace(" ", "").split(",")
        self.body = bytearray()
        self.coins: frozenset[str] | None = None  # None until subscribed; empty for every coin
        self.is_started = False  # whether its first request has arrived
        self.last_received = time.monotonic()
        self._stalled = False
        self._connection = connection
        self._stream_id = stream_id
        self._send_queue: deque[memoryview] = deque()
        self._backlog_bytes = 0
        self._trailers: list[tuple[str, str]] | None = None

    @property
    def carries_fills(self) -> bool:
        return self.method == FILLS_METHOD

    def take_requests(self) -> Iterator[bytes]:
        """Yield each request that has arrived whole. Raises ValueError if one cannot be decompressed."""
        while len(self.body) >= MESSAGE_PREFIX.size and self._trailers is None:
            compressed, length = MESSAGE_PREFIX.unpack_from(self.body)
            if len(self.body) < (end := MESSAGE_PREFIX.size + length):
                return
            message = bytes(self.body[MESSAGE_PREFIX.size : end])
            del self.body[:end]
            self.last_received = time.monotonic()
            yield self._decompress(message) if compressed else message

    def _decompress(self, message: bytes) -> bytes:
        try:
            if self.headers.get("grpc-encoding") == "zstd":
                return zstandard.decompress(message, max_output_size=1 << 20)
            return gzip.decompress(message)
        except (zstandard.ZstdError, zlib.error, OSError, EOFError) as error:
            raise ValueError(error) from error

    def send(self, frame: bytes) -> None:
        self.send_encoded(_ZSTD.compress(frame) if self.zstd else frame)

    def send_encoded(self, payload: bytes) -> None:
        if self._backlog_bytes > MAX_BACKLOG_BYTES:
            self.disconnect()
        elif self._trailers is None and not self._connection.silent:
            self._send_queue.append(memoryview(MESSAGE_PREFIX.pack(self.zstd, len(payload)) + payload))
            self._backlog_bytes += len(self._send_queue[-1])
            self._connection.flush()

    def finish(self, status: Status, message: str = "") -> None:
        """End the stream with `status`, after the queued messages."""
        if self._trailers is None:
            self._trailers = [("grpc-status", str(status.value)), ("grpc-message", quote(message, safe=" "))]
            self._connection.flush()

    def disconnect(self, code: int | None = None) -> None:
        if code is None:
            self._connection.abort()
        else:
            self.finish(Status.OK)

    def go_silent(self) -> None:
        self._connection.silent = True

    def set_stalled(self, stalled: bool) -> None:
        self._stalled = stalled
        self._connection.flush()

    def drain(self, h2: H2Connection) -> bool:
        """Write as much as flow control allows, and return whether the stream has ended."""
        while self._send_queue:
            window = min(h2.local_flow_control_window(self._stream_id), h2.max_outbound_frame_size)
            if window <= 0 or self._stalled:
                return False
            data = self._send_queue.popleft()
            if len(data) > window:
                self._send_queue.appendleft(data[window:])
            h2.send_data(self._stream_id, bytes(data[:window]))
            self._backlog_bytes -= min(window, len(data))
        if self._trailers:
            h2.send_headers(self._stream_id, self._trailers, end_stream=True)
        return self._trailers is not None


class GrpcConnection(asyncio.Protocol):
    def __init__(
        self, peers: set["GrpcConnection"], on_data: Callable[[Call], None], on_end: Callable[[Call], None]
    ) -> None:
        self.silent = False
        self._peers = peers
        self._on_data = on_data
        self._on_end = on_end
        self._h2 = H2Connection(H2Configuration(client_side=False, header_encoding="utf-8"))
        self._calls: dict[int, Call] = {}
        self._writable = True

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._peers.add(self)
        self._h2.initiate_connection()
        self.flush()

    def connection_lost(self, exc: Exception | None) -> None:
        self.silent = True
        self._peers.discard(self)
        for stream_id in list(self._calls):
            self._end_call(stream_id)

    def pause_writing(self) -> None:
        self._writable = False

    def resume_writing(self) -> None:
        self._writable = True
        self.flush()

    def data_received(self, data: bytes) -> None:
        if self.silent:
            return
        try:
            received = self._h2.receive_data(data)
            # Forget reset streams first: h2 refuses to write to them, and any event may cause a write.
            for event in received:
                if isinstance(event, events.StreamReset):
                    self._end_call(event.stream_id)
            for event in received:
                self._handle(event)
        except H2Error:
            self.abort()
        self.flush()

    def flush(self) -> None:
        if self.silent or not self._writable:
            return
        try:
            for stream_id, call in list(self._calls.items()):
                if call.drain(self._h2):
                    self._end_call(stream_id)
        except H2Error:
            self.abort()
        else:
            self._transport.write(self._h2.data_to_send())

    def abort(self) -> None:
        self.silent = True
        self._transport.abort()

    def _handle(self, event: events.Event) -> None:
        if isinstance(event, events.RequestReceived):
            call = Call(self, event.stream_id, dict(cast(list[tuple[str, str]], event.headers)))
            self._calls[event.stream_id] = call
            headers = [(":status", "200"), ("content-type", "application/grpc")]
            self._h2.send_headers(event.stream_id, headers + [("grpc-encoding", "zstd")] * call.zstd)
        elif isinstance(event, events.DataReceived) and event.stream_id in self._calls:
            self._calls[event.stream_id].body += event.data
            self._h2.acknowledge_received_data(event.flow_controlled_length, event.stream_id)
            self._on_data(self._calls[event.stream_id])
        elif isinstance(event, events.ConnectionTerminated):
            self.abort()

    def _end_call(self, stream_id: int) -> None:
        if call := self._calls.pop(stream_id, None):
            self._on_end(call)

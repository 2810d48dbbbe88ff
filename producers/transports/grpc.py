"""Streaming gRPC calls, as bytes. grpcio does not support zstd, so connectrpc is used for that."""

import asyncio
import contextlib
import os
import re
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Mapping
from typing import Any, Protocol, cast
from urllib.parse import urlsplit

from .. import errors, timing
from ..errors import FeedError, InvalidRequestError, KeepaliveTimeout, PermanentError, RateLimitError
from .proxies import Proxy, proxy_for
from .rest import host_of

Metadata = Callable[[], Mapping[str, str]]
"""Gives the headers of each call."""

Request = bytes | AsyncIterator[bytes]
"""One message, or those of a bidirectional call."""

_ERRORS_BY_STATUS: dict[str, tuple[type[FeedError], str]] = {
    "PERMISSION_DENIED": (PermanentError, "no permission"),
    "INVALID_ARGUMENT": (InvalidRequestError, "rejected"),
    "NOT_FOUND": (InvalidRequestError, "rejected"),
    "UNIMPLEMENTED": (InvalidRequestError, "rejected"),
    "DATA_LOSS": (FeedError, "data loss"),
}


class GrpcChannel(Protocol):
    """A client with an HTTP/2 connection that it shares with no other."""

    def call(self, service: str, method: str, request: Request) -> AsyncGenerator[bytes]:
        """Yield each reply, serialized. Raises FeedError unless the call ends with status OK."""

    async def keep_alive(self) -> None:
        """Raise FeedError, or make the calls raise it, once the server stops responding."""

    async def close(self) -> None: ...


class GrpcioChannel:
    def __init__(self, url: str, metadata: Metadata, ca_certs: bytes | None, max_bytes: int) -> None:
        # gRPC's core would write each failed handshake to stderr.
        os.environ.setdefault("GRPC_VERBOSITY", "NONE")
        import grpc

        self._proxy = proxy_for(url, "grpcio")
        options = [
            ("grpc.max_receive_message_length", max_bytes),
            ("grpc.keepalive_time_ms", int(timing.GRPC_KEEPALIVE_INTERVAL * 1000)),
            ("grpc.keepalive_timeout_ms", int(timing.GRPC_KEEPALIVE_TIMEOUT * 1000)),
            ("grpc.http2.ping_timeout_ms", int(timing.GRPC_KEEPALIVE_TIMEOUT * 1000)),
            ("grpc.http2.max_pings_without_data", 0),
            ("grpc.use_local_subchannel_pool", 1),  # or channels would share a connection and its back-off
            ("grpc.http_proxy", self._proxy.url()) if self._proxy else ("grpc.enable_http_proxy", 0),
        ]
        self._metadata, self._max_bytes = metadata, max_bytes
        if urlsplit(url).scheme == "https":
            credentials = grpc.ssl_channel_credentials(ca_certs)
            self._channel = grpc.aio.secure_channel(f"dns:///{host_of(url)}", credentials, options)
        else:
            self._channel = grpc.aio.insecure_channel(f"dns:///{host_of(url)}", options)

    async def call(self, service: str, method: str, request: Request) -> AsyncGenerator[bytes]:
        import grpc

        make_stub = self._channel.unary_stream if isinstance(request, bytes) else self._channel.stream_stream
        stub: Any = make_stub(f"/{service}/{method}")
        call = stub(request, metadata=tuple(self._metadata().items()))
        try:
            while (message := await call.read()) is not grpc.aio.EOF:
                yield message
        except grpc.aio.AioRpcError as error:
            status, details = error.code().name, error.details() or ""
            raise _from_grpc_status(status, details, self._proxy, self._max_bytes) from None
        finally:
            call.cancel()

    async def keep_alive(self) -> None:
        """Return at once: grpcio sends its own pings."""

    async def close(self) -> None:
        await self._channel.close(None)


class ZstdChannel:
    def __init__(self, url: str, metadata: Metadata, ca_certs: bytes | None, max_bytes: int) -> None:
        import pyqwest
        from connectrpc.client import ConnectClient
        from connectrpc.compression.zstd import ZstdCompression
        from connectrpc.protocol import ProtocolType

        self._url = url
        self._metadata, self._max_bytes = metadata, max_bytes
        self._proxy = proxy = proxy_for(url, "zstd")
        self._transport = pyqwest.HTTPTransport(
            # pyqwest reads the environment unless given a proxy, so "no proxy" is one that exempts all hosts.
            proxy=proxy.url() if proxy else pyqwest.Proxy("http://localhost", no_proxy="*,0.0.0.0/0,::/0"),
            http_version=pyqwest.HTTPVersion.HTTP2,
            tls_ca_cert=ca_certs,
            tls_include_system_certs=ca_certs is None,
            connect_timeout=timing.CONNECT_TIMEOUT,
            use_system_dns=True,
            follow_redirects=False,
            enable_otel=False,
        )
        self._http = pyqwest.Client(self._transport)
        self._client = ConnectClient(
            url,
            codec=_PassthroughCodec(),
            protocol=ProtocolType.GRPC,
            accept_compression=[ZstdCompression()],
            send_compression=None,
            read_max_bytes=max_bytes,
            http_client=self._http,
        )

    async def call(self, service: str, method: str, request: Request) -> AsyncGenerator[bytes]:
        from connectrpc.errors import ConnectError
        from connectrpc.method import IdempotencyLevel, MethodInfo, StreamType

        info = MethodInfo(
            name=method,
            service_name=service,
            input=bytes,
            output=bytes,
            idempotency_level=IdempotencyLevel.UNKNOWN,
            stream_type=StreamType.SERVER_STREAM if isinstance(request, bytes) else StreamType.BIDI_STREAM,
        )
        headers = self._metadata()
        if isinstance(request, bytes):
            replies = self._client.execute_server_stream(request=request, method=info, headers=headers)
        else:
            replies = self._client.execute_bidi_stream(request=request, method=info, headers=headers)
        try:
            async with contextlib.aclosing(cast(AsyncGenerator[bytes], replies)):
                async for message in replies:
                    yield message
        except ConnectError as error:
            if isinstance(error.__cause__, asyncio.CancelledError):
                raise error.__cause__ from None
            raise _from_grpc_status(error.code.name, error.message, self._proxy, self._max_bytes) from None

    async def keep_alive(self) -> None:
        """Call gRPC's health check, since this client cannot ping. Any reply counts."""
        while True:
            await asyncio.sleep(timing.GRPC_KEEPALIVE_INTERVAL)
            headers = {**self._metadata(), "content-type": "application/grpc", "te": "trailers"}
            try:
                async with asyncio.timeout(timing.GRPC_KEEPALIVE_TIMEOUT):
                    await self._http.post(f"{self._url}/grpc.health.v1.Health/Check", headers, bytes(5))
            except TimeoutError:
                raise KeepaliveTimeout("silent", "the keepalive got no answer") from None
            except Exception:  # a reset is a reply too, and a broken connection ends the call itself
                continue

    async def close(self) -> None:
        await self._transport.aclose()


class _PassthroughCodec:
    def name(self) -> str:
        return "proto"

    def encode(self, message: bytes) -> bytes:
        return message

    def decode(self, data: bytes | bytearray, message_class: type[bytes]) -> bytes:
        return bytes(data)


def _from_grpc_status(status: str, details: str, proxy: Proxy | None, max_bytes: int) -> FeedError:
    if proxy and status == "UNAVAILABLE":
        if re.search(r"response code 407|proxy authori[sz]ation required", details):
            return proxy.refusal()
        details = f"through {proxy}: {details}"
    if re.search(r"larger than (configured )?max", details):
        return errors.frame_too_large(max_bytes)
    if re.search(r"(ping|keepalive).* timeout", details):
        return KeepaliveTimeout("silent", "the keepalive got no answer")
    if status == "UNAUTHENTICATED":
        return errors.AuthenticationError(f"{status} {details}")
    if status == "RESOURCE_EXHAUSTED":
        return RateLimitError(f"{status} {details}")
    error_class, cause = _ERRORS_BY_STATUS.get(status, (FeedError, "disconnected"))
    return error_class(cause, f"{status} {details}")

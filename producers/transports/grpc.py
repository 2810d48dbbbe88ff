"""Server-streaming gRPC calls, as bytes. grpcio cannot take zstd, so connectrpc stands in for that."""

import asyncio
import contextlib
import os
import re
from collections.abc import AsyncGenerator, Mapping
from typing import Any, Protocol, cast
from urllib.parse import urlsplit

from depthline.config.limits import FRAME_BYTES

from .. import failures, timing
from ..failures import Failure, RateLimited, Refused, Rejected, Silent
from .rest import host_of, is_local

_FAILURES: dict[str, tuple[type[Failure], str]] = {
    "UNAUTHENTICATED": (Refused, "not authenticated"),
    "PERMISSION_DENIED": (Refused, "no permission"),
    "INVALID_ARGUMENT": (Rejected, "rejected"),
    "NOT_FOUND": (Rejected, "rejected"),
    "UNIMPLEMENTED": (Rejected, "rejected"),
    "DATA_LOSS": (Failure, "data loss"),
}


class Channel(Protocol):
    """One HTTP/2 connection of its own."""

    def call(self, service: str, method: str, request: bytes) -> AsyncGenerator[bytes]:
        """Each reply, serialized. Raises Failure, unless the server ends the call in good order."""

    async def keep_alive(self) -> None:
        """Raises Failure, or has the calls raise it, once the server has stopped answering."""

    async def close(self) -> None: ...


class GrpcioChannel:
    def __init__(self, url: str, metadata: Mapping[str, str], authority: bytes | None) -> None:
        os.environ.setdefault(
            "GRPC_VERBOSITY", "NONE"
        )  # its core would write each failed handshake to stderr
        import grpc

        options = [
            ("grpc.max_receive_message_length", FRAME_BYTES),
            ("grpc.keepalive_time_ms", int(timing.GRPC_KEEPALIVE * 1000)),
            ("grpc.keepalive_timeout_ms", int(timing.GRPC_KEEPALIVE_TIMEOUT * 1000)),
            ("grpc.http2.ping_timeout_ms", int(timing.GRPC_KEEPALIVE_TIMEOUT * 1000)),
            ("grpc.http2.max_pings_without_data", 0),
            ("grpc.use_local_subchannel_pool", 1),  # or channels would share a connection and its back-off
            ("grpc.enable_http_proxy", int(not is_local(url))),
        ]
        self._metadata = tuple(metadata.items())
        if urlsplit(url).scheme == "https":
            credentials = grpc.ssl_channel_credentials(authority)
            self._channel = grpc.aio.secure_channel(f"dns:///{host_of(url)}", credentials, options)
        else:
            self._channel = grpc.aio.insecure_channel(f"dns:///{host_of(url)}", options)

    async def call(self, service: str, method: str, request: bytes) -> AsyncGenerator[bytes]:
        import grpc

        start: Any = self._channel.unary_stream(f"/{service}/{method}")
        call = start(request, metadata=self._metadata)
        try:
            while (message := await call.read()) is not grpc.aio.EOF:
                yield message
        except grpc.aio.AioRpcError as error:
            raise _failure(error.code().name, error.details() or "") from None
        finally:
            call.cancel()

    async def keep_alive(self) -> None:
        """grpcio pings by itself."""

    async def close(self) -> None:
        await self._channel.close(None)


class ZstdChannel:
    def __init__(self, url: str, metadata: Mapping[str, str], authority: bytes | None) -> None:
        import pyqwest
        from connectrpc.client import ConnectClient
        from connectrpc.compression.zstd import ZstdCompression
        from connectrpc.protocol import ProtocolType

        self._url = url
        self._metadata = dict(metadata)
        self._transport = pyqwest.HTTPTransport(
            http_version=pyqwest.HTTPVersion.HTTP2,
            tls_ca_cert=authority,
            tls_include_system_certs=authority is None,
            connect_timeout=timing.CONNECT,
            use_system_dns=True,
            follow_redirects=False,
            enable_otel=False,
        )
        self._http = pyqwest.Client(self._transport)
        self._client = ConnectClient(
            url,
            codec=_Serialized(),
            protocol=ProtocolType.GRPC,
            accept_compression=[ZstdCompression()],
            send_compression=None,
            read_max_bytes=FRAME_BYTES,
            http_client=self._http,
        )

    async def call(self, service: str, method: str, request: bytes) -> AsyncGenerator[bytes]:
        from connectrpc.errors import ConnectError
        from connectrpc.method import IdempotencyLevel, MethodInfo, StreamType

        info = MethodInfo(
            name=method,
            service_name=service,
            input=bytes,
            output=bytes,
            idempotency_level=IdempotencyLevel.UNKNOWN,
            stream_type=StreamType.SERVER_STREAM,
        )
        replies = self._client.execute_server_stream(request=request, method=info, headers=self._metadata)
        try:
            async with contextlib.aclosing(cast(AsyncGenerator[bytes], replies)):
                async for message in replies:
                    yield message
        except ConnectError as error:
            if isinstance(error.__cause__, asyncio.CancelledError):
                raise error.__cause__ from None
            raise _failure(error.code.name, error.message) from None

    async def keep_alive(self) -> None:
        """This client cannot ping, so it asks for gRPC's health check. Any reply at all will do."""
        headers = {**self._metadata, "content-type": "application/grpc", "te": "trailers"}
        while True:
            await asyncio.sleep(timing.GRPC_KEEPALIVE)
            try:
                async with asyncio.timeout(timing.GRPC_KEEPALIVE_TIMEOUT):
                    await self._http.post(f"{self._url}/grpc.health.v1.Health/Check", headers, bytes(5))
            except TimeoutError:
                raise Silent("silent", "the keepalive got no answer") from None
            except Exception:  # a reset is a reply too, and a broken connection ends the call itself
                continue

    async def close(self) -> None:
        await self._transport.aclose()


class _Serialized:
    """A codec that leaves messages as they are."""

    def name(self) -> str:
        return "proto"

    def encode(self, message: bytes) -> bytes:
        return message

    def decode(self, data: bytes | bytearray, message_class: type[bytes]) -> bytes:
        return bytes(data)


def _failure(status: str, details: str) -> Failure:
    if re.search(r"larger than (configured )?max", details):
        return failures.too_large()
    if re.search(r"(ping|keepalive).* timeout", details):
        return Silent("silent", "the keepalive got no answer")
    if status == "RESOURCE_EXHAUSTED":
        return RateLimited(f"{status} {details}")
    kind, cause = _FAILURES.get(status, (Failure, "disconnected"))
    return kind(cause, f"{status} {details}")

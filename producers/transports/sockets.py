"""A websocket client whose failures are FeedErrors."""

import asyncio
import contextlib
import logging
from collections.abc import Callable, Iterable, Mapping
from http import HTTPStatus
from typing import Self
from urllib.parse import quote, urlencode

import msgspec
from websockets import (
    CloseCode,
    ConnectionClosed,
    InvalidProxyStatus,
    InvalidStatus,
    Response,
    WebSocketException,
)
from websockets.asyncio.client import ClientConnection, connect

from .. import errors, timing
from ..errors import FeedError
from ..tasks import run_concurrently
from .proxies import proxy_for
from .rest import route

_NULL_LOGGER = logging.Logger("websockets", logging.CRITICAL + 1)  # the default would log the URL's key


class WebSocket:
    """The owner must always call `abort`, even after `close`."""

    def __init__(self, socket: ClientConnection, max_bytes: int) -> None:
        self._socket = socket
        self._max_bytes = max_bytes

    @classmethod
    async def connect(
        cls,
        url: str,
        query: Mapping[str, str],
        on_date: Callable[[str | None], None],
        max_bytes: int,
    ) -> Self:
        """`on_date` receives the `Date` header of the venue's reply. Raises FeedError."""
        if query:
            url += ("&" if "?" in url else "?") + urlencode(query, quote_via=quote)
        proxy = proxy_for(url, "websocket")
        try:
            socket = await connect(
                url,
                max_size=max_bytes,
                open_timeout=timing.CONNECT_TIMEOUT,
                ping_interval=None,
                proxy=proxy.url(escaped=False) if proxy else None,
                logger=_NULL_LOGGER,
            )
        except InvalidStatus as error:
            reply = error.response
            on_date(_header(reply, "Date"))
            retry_after = _header(reply, "Retry-After")
            raise errors.from_http_status(reply.status_code, bytes(reply.body or b""), retry_after) from None
        except (OSError, EOFError, WebSocketException) as error:
            status = error.response.status_code if isinstance(error, InvalidProxyStatus) else None
            if proxy and status == HTTPStatus.PROXY_AUTHENTICATION_REQUIRED:
                raise proxy.refusal() from None
            raise FeedError("cannot connect", f"{route(url, proxy)}: {error}") from None
        if socket.response:
            on_date(_header(socket.response, "Date"))
        return cls(socket, max_bytes)

    async def receive(self) -> bytes:
        """Return the next frame. Raises FeedError once the socket has closed."""
        try:
            return await self._socket.recv(decode=False)
        except ConnectionClosed as closed:
            if closed.sent and closed.sent.code == CloseCode.MESSAGE_TOO_BIG and not closed.rcvd_then_sent:
                raise errors.frame_too_large(self._max_bytes) from None
            details = f"the venue closed with code {closed.rcvd}" if closed.rcvd else "the connection broke"
            raise FeedError("disconnected", details) from None

    async def send(self, messages: Iterable[object]) -> None:
        """Send each as JSON."""
        with contextlib.suppress(ConnectionClosed):  # `receive` reports it, after the last frame
            for message in messages:
                await self._socket.send(msgspec.json.encode(message), text=True)

    async def send_pings(self, on_pong: Callable[[], None]) -> None:
        """Ping once a tick, unless the last ping is unanswered. Runs until cancelled."""

        def on_done(pong: "asyncio.Future[float]") -> None:
            if not pong.cancelled() and not pong.exception():
                on_pong()

        pong: asyncio.Future[float] | None = None
        while True:
            if pong is None or pong.done():
                with contextlib.suppress(ConnectionClosed, TimeoutError):
                    async with asyncio.timeout(timing.TICK_INTERVAL):
                        pong = asyncio.ensure_future(await self._socket.ping())
                        pong.add_done_callback(on_done)
            await asyncio.sleep(timing.TICK_INTERVAL)

    async def close(self, last_messages: Iterable[object]) -> None:
        """Send the messages and the closing handshake, within `timing.CLOSE_TIMEOUT`."""
        with contextlib.suppress(ConnectionClosed, TimeoutError):
            async with asyncio.timeout(timing.CLOSE_TIMEOUT):
                await self.send(last_messages)
                await run_concurrently(self._socket.close(), self._drain())

    def abort(self) -> None:
        self._socket.transport.abort()

    async def _drain(self) -> None:
        """Discard incoming frames: the venue's close frame is queued behind them."""
        while True:
            await self._socket.recv(decode=False)


def _header(reply: Response, name: str) -> str | None:
    return next(iter(reply.headers.get_all(name)), None)

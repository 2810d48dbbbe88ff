"""What all websocket feeds do alike: read, ping, subscribe until answered, and unsubscribe on leaving."""

import asyncio
import contextlib
import logging
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import ClassVar, Self, TypeVar
from urllib.parse import quote, urlencode

import msgspec
from websockets import CloseCode, ConnectionClosed, InvalidStatus, WebSocketException
from websockets.asyncio.client import connect

from depthline.config.limits import FRAME_BYTES
from depthline.config.secrets import scrub

from .. import failures, timing
from ..connection import Connection
from ..failures import Failure, Silent
from ..pacing import Pace
from ..settings import WebSettings
from ..tasks import Job, together
from .rest import host_of, is_local

W = TypeVar("W", bound=WebSettings)

_UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
_NO_LOG = logging.Logger("websockets", logging.CRITICAL + 1)  # it would quote the address, key and all


class WebSocketConnection(Connection[W]):
    message_pace: ClassVar[Pace] = Pace(per_second=25, burst=100)

    def prepare(self, previous: Self | None) -> None:
        self._heard = False

    async def query(self) -> Mapping[str, str]:
        """What to add to the address."""
        return {}

    @abstractmethod
    def jobs(self) -> Iterable[Job]:
        """What to do while connected."""

    @abstractmethod
    def inspect(self, frame: bytes) -> bool:
        """Act on a frame if it is about the connection, and say whether it is market data instead.

        It is published either way, also when this raises Failure or cannot decode it.
        """

    @abstractmethod
    def farewells(self) -> Iterable[object]:
        """The messages that unsubscribe."""

    def deliver(self, frame: bytes) -> None:
        self.publisher.publish("frame", frame)

    async def send(self, *messages: object) -> None:
        """Paced, and then with nothing between them."""
        for _ in messages:
            await self.feed.pacer(self.message_pace).turn()
        await self._write(messages)

    async def keep_saying(self, heartbeat: object) -> None:
        """For a venue that closes a socket whose client sends only protocol pings."""
        while True:
            await asyncio.sleep(timing.HEARTBEAT)
            await self.send(heartbeat)

    async def converse(self) -> None:
        await self._connect()
        try:
            self.open()
            await together(self._read(), self._ping(), *self.jobs())
        except asyncio.CancelledError:
            await self._leave()
            raise
        finally:
            self._socket.transport.abort()

    async def _connect(self) -> None:
        url = self.settings.socket_url
        if query := urlencode(await self.query(), quote_via=quote):
            url += ("&" if "?" in url else "?") + query
        try:
            self._socket = await connect(
                url,
                max_size=FRAME_BYTES,
                open_timeout=timing.CONNECT,
                ping_interval=None,
                proxy=None if is_local(url) else True,
                logger=_NO_LOG,
            )
        except InvalidStatus as error:
            reply = error.response
            retry_after = next(iter(reply.headers.get_all("Retry-After")), None)
            raise failures.from_status(reply.status_code, bytes(reply.body or b""), retry_after) from None
        except (OSError, EOFError, WebSocketException) as error:
            raise Failure("cannot connect", f"{host_of(url)}: {error}") from None

    async def _write(self, messages: Iterable[object]) -> None:
        with contextlib.suppress(ConnectionClosed):  # the reader says why, after the last frame
            for message in messages:
                await self._socket.send(msgspec.json.encode(message), text=True)

    async def _read(self) -> None:
        try:
            while True:
                frame = await self._socket.recv(decode=False)
                self._heard = True
                is_data = False
                try:
                    is_data = self.inspect(frame)
                except _UNREADABLE:
                    pass  # the processor decides what it spoils
                finally:
                    if is_data:
                        self.deliver(frame)
                    else:
                        self.publisher.publish("frame", _blanked(frame))
        except ConnectionClosed as closed:
            if closed.sent and closed.sent.code == CloseCode.MESSAGE_TOO_BIG and not closed.rcvd_then_sent:
                raise failures.too_large() from None
            how = f"the venue closed with code {closed.rcvd}" if closed.rcvd else "the connection broke"
            raise Failure("disconnected", how) from None

    async def _ping(self) -> None:
        # Missed ticks are counted, not timed, so that a stall of this process is not blamed on the venue.
        missed = 0
        pong: asyncio.Future[float] | None = None
        while missed < timing.SILENT_TICKS:
            if pong is None or pong.done():
                with contextlib.suppress(ConnectionClosed, TimeoutError):
                    async with asyncio.timeout(timing.TICK):
                        pong = asyncio.ensure_future(await self._socket.ping())
                        pong.add_done_callback(self._on_pong)
            await asyncio.sleep(timing.TICK)
            missed = 0 if self._heard else missed + 1
            self._heard = False
        raise Silent("silent", f"no frame and no pong for {timing.SILENT_TICKS * timing.TICK:g} s")

    def _on_pong(self, pong: "asyncio.Future[float]") -> None:
        if not pong.cancelled() and not pong.exception():
            self._heard = True
            self.publisher.publish("tick")

    async def _leave(self) -> None:
        with contextlib.suppress(ConnectionClosed, TimeoutError):
            async with asyncio.timeout(timing.FAREWELL):
                await self._write(self.farewells())
                await together(self._socket.close(), self._drain())

    async def _drain(self) -> None:
        """The venue's closing frame waits behind whatever it has already sent."""
        while True:
            await self._socket.recv(decode=False)


def _blanked(frame: bytes) -> bytes:
    return scrub(frame.decode(errors="surrogateescape")).encode(errors="surrogateescape")

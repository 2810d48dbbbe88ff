"""The base class for websocket feeds: connects, reads, pings, and unsubscribes on shutdown."""

import asyncio
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import ClassVar, Self, TypeVar

from depthline.config.limits import FRAME_BYTES
from depthline.config.secrets import redact

from .. import timing
from ..connection import Connection
from ..envelopes import DECODE_ERRORS
from ..errors import KeepaliveTimeout
from ..rate_limit import RateLimit
from ..settings import WebSettings
from ..tasks import Job, run_concurrently
from .sockets import WebSocket

W = TypeVar("W", bound=WebSettings)


class WebSocketConnection(Connection[W]):
    message_rate_limit: ClassVar[RateLimit] = RateLimit(per_second=25, burst=100)

    def init_state(self, previous: Self | None) -> None:
        self._silent_seconds = 0.0

    async def query_params(self) -> Mapping[str, str]:
        """Return the parameters to add to the websocket's URL."""
        return {}

    @abstractmethod
    def session_jobs(self) -> Iterable[Job]:
        """Return the coroutines to run while connected. If one raises, the connection ends."""

    @abstractmethod
    def inspect(self, frame: bytes) -> bool:
        """Handle a control frame, and return whether the frame is market data instead.

        The frame is published either way, even if this raises FeedError or cannot decode it. Secrets are
        redacted from all but market data.
        """

    @abstractmethod
    def unsubscribe_messages(self) -> Iterable[object]:
        """Return the messages to send before a graceful close."""

    def deliver(self, frame: bytes) -> None:
        """Publish a frame of market data."""
        self.publisher.publish("frame", frame)

    async def send(self, *messages: object, is_urgent: bool = True) -> None:
        """Wait for the rate limit to allow all the messages, then send them back to back as JSON.

        Those that are not urgent delay no others.
        """
        rate_limiter = self.feed.rate_limiter(self.message_rate_limit)
        for _ in messages:
            await (rate_limiter.acquire() if is_urgent else rate_limiter.acquire_spare())
        await self._socket.send(messages)

    async def send_heartbeats(self, heartbeat: object) -> None:
        """Send `heartbeat` periodically, for a venue that closes a socket that sends only protocol pings."""
        while True:
            await asyncio.sleep(timing.HEARTBEAT_INTERVAL)
            await self.send(heartbeat)

    async def run_session(self) -> None:
        self._socket = await WebSocket.connect(
            self.settings.websocket_url,
            await self.query_params(),
            self.feed.clock.compare_with_date,
            FRAME_BYTES,
        )
        try:
            self.publish_open()
            await run_concurrently(
                self._read_loop(),
                self._socket.send_pings(self._on_pong),
                self._watch_for_silence(),
                *self.session_jobs(),
            )
        except asyncio.CancelledError:
            await self._socket.close(self.unsubscribe_messages())
            raise
        finally:
            self._socket.abort()

    async def _read_loop(self) -> None:
        while True:
            frame = await self._socket.receive()
            self._silent_seconds = 0
            is_data = False
            try:
                is_data = self.inspect(frame)
            except DECODE_ERRORS:
                pass  # the processor decides which books it invalidates
            finally:
                if is_data:
                    self.deliver(frame)
                else:
                    self.publisher.publish("frame", _redact(frame))

    async def _watch_for_silence(self) -> None:
        step, timeout = timing.TICK_INTERVAL / 4, timing.MAX_MISSED_TICKS * timing.TICK_INTERVAL
        while self._silent_seconds < timeout:
            report_after = max(timing.VENUE_SILENCE, self.feed.silence_seconds - timing.SILENCE_LEAD)
            if self.feed.silence_seconds and self._silent_seconds >= report_after:
                self.publisher.report_silence()
            # Steps are counted, not timed, so that a stall of this process is not blamed on the venue.
            self._silent_seconds += step
            await asyncio.sleep(step)
        raise KeepaliveTimeout("silent", f"no frame and no pong for {timeout:g} s")

    def _on_pong(self) -> None:
        self._silent_seconds = 0
        self.publisher.publish("tick")


def _redact(frame: bytes) -> bytes:
    # A venue's keys are ASCII. As UTF-8, one wide character would make the text four times the frame's size.
    text = frame.decode("latin-1")
    redacted = redact(text)
    return frame if redacted == text else redacted.encode("latin-1")

"""Hydromancer's `l2BookDiff`: level diffs on a session that can be resumed, and snapshots over REST."""

import asyncio
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Literal, Self

import msgspec

from depthline.config.limits import FRAME_BYTES
from depthline.config.secrets import Secret, register_secret

from .. import errors, timing
from ..errors import FeedError, InvalidRequestError
from ..rate_limit import RateLimit
from ..scheduler import ALL_SYMBOLS
from ..settings import WebSettings, check_token
from ..tasks import Job, run_concurrently, wait_for_event
from ..transports.websocket import WebSocketConnection

CHANNEL = "l2BookDiff"


class HydromancerSettings(WebSettings, frozen=True, kw_only=True):
    token: Secret
    url: str = "wss://api.hydromancer.xyz/ws"
    market_types: list[Literal["perp", "spot", "outcome", "*"]] = []  # noqa: RUF012

    def __post_init__(self) -> None:
        super().__post_init__()
        check_token("token", self.token)
        if self.market_types and self.symbols:
            raise ValueError("market_types filters all markets, so it cannot go with symbols")
        if "*" in self.market_types and len(self.market_types) > 1:
            raise ValueError('market_types: "*" must stand alone')


class _Envelope(msgspec.Struct, rename="camel"):
    type: Any = None
    cursor: Any = None
    session_id: Any = None
    total_chunks: Any = None
    message: Any = None


_decode = msgspec.json.Decoder(_Envelope).decode


class Hydromancer(WebSocketConnection[HydromancerSettings]):
    Settings = HydromancerSettings
    message_rate_limit = RateLimit(per_second=4, burst=20)  # 300 a minute
    snapshot_rate_limit = RateLimit(per_second=0.95, burst=10)  # 300 in 5 minutes
    snapshot_batch_size = 100
    snapshot_concurrency = 1

    def init_state(self, previous: Self | None) -> None:
        super().init_state(previous)
        # Only a cursor shows that the session ever had the subscription.
        self._session_id: str = previous._session_id if previous and previous._cursor else ""
        self._cursor: str = previous._cursor if previous and self._session_id else ""
        self._greeting_received = asyncio.Event()
        self._diff_received = asyncio.Event()
        self._replay_complete = asyncio.Event()
        self._ping_received = asyncio.Event()
        self._replay_chunks = 0
        self._live_buffer: list[bytes] | None = None  # live frames that wait for a replay to end
        self._live_buffer_bytes = 0

    async def query_params(self) -> Mapping[str, str]:
        resume = {"sessionId": self._session_id, "cursor": self._cursor} if self._session_id else {}
        return {"token": str(self.settings.token), **resume}

    def session_jobs(self) -> Iterable[Job]:
        return self._subscribe_or_resume(), self._answer_pings()

    def unsubscribe_messages(self) -> Iterable[object]:
        return [self._subscription_message("unsubscribe")]

    def inspect(self, frame: bytes) -> bool:
        envelope = _decode(frame)
        # A buffered frame may never be published, so it must not advance the cursor.
        is_buffered = envelope.type == CHANNEL and self._live_buffer is not None
        if isinstance(envelope.cursor, str) and envelope.cursor and not is_buffered:
            self._cursor = envelope.cursor
        if envelope.type == CHANNEL:
            self._diff_received.set()
            return True
        if isinstance(envelope.session_id, str):
            self._session_id = envelope.session_id
            register_secret(self._session_id)
        match envelope.type:
            case "connected":
                self._cursor = ""
                self._greeting_received.set()
            case "reconnected":
                self._live_buffer = self._live_buffer or []
                self._greeting_received.set()
            case "replay":
                self._replay_chunks += 1
                if not isinstance(envelope.total_chunks, int) or self._replay_chunks >= envelope.total_chunks:
                    self._replay_complete.set()
            case "ping":
                self._ping_received.set()
            case "error" if "already" not in str(envelope.message).lower():
                error = errors.from_message(envelope.message)
                if not isinstance(error, InvalidRequestError):
                    raise error
                self.report_error("", error)
        return False

    def deliver(self, frame: bytes) -> None:
        if self._live_buffer is None:
            self.publisher.publish("frame", frame)
            return
        self._live_buffer.append(frame)
        self._live_buffer_bytes += len(frame)
        if self._live_buffer_bytes > FRAME_BYTES:
            raise FeedError("replay too slow", "too many live frames came before its end", reset_session=True)

    async def fetch_snapshots(self, symbols: list[str]) -> int:
        request = partial(
            self.feed.rest.request,
            f"{self.settings.rest_base_url}/info",
            json={
                "type": "l2BookDiffSnapshot",
                **self._market_filter([] if ALL_SYMBOLS in symbols else symbols),
            },
            headers={"Authorization": f"Bearer {self.settings.token}", "Accept-Encoding": "zstd"},
        )
        return await self.download_snapshot(request)

    async def _subscribe_or_resume(self) -> None:
        if not await wait_for_event(timing.ACK_TIMEOUT, self._greeting_received):
            raise FeedError(
                "no answer", f"the venue sent no greeting for {timing.ACK_TIMEOUT:g} s", reset_session=True
            )
        if self._live_buffer is not None:
            await self._finish_replay()
            await self.maintain_snapshots()
            return
        # The first diff is the only acknowledgement. A snapshot without an active subscription would look
        # live but never update, so wait briefly for a diff, and resubscribe first if none arrives.
        await self.send(self._subscription_message("subscribe"))
        if not await wait_for_event(timing.TICK_INTERVAL, self._diff_received):
            await self.send(self._subscription_message("subscribe"))
        await run_concurrently(self.maintain_snapshots(), self._retry_subscribe())

    async def _finish_replay(self) -> None:
        # If the replay never completes, the snapshots cover the gap.
        await wait_for_event(timing.ACK_TIMEOUT, self._replay_complete)
        buffered, self._live_buffer = self._live_buffer or [], None
        for frame in buffered:
            self.deliver(frame)

    async def _retry_subscribe(self) -> None:
        """Resubscribe until a diff arrives, with backoff, since the markets may only be quiet."""
        timeout = timing.ACK_TIMEOUT
        while not await wait_for_event(timeout, self._diff_received):
            await self.send(self._subscription_message("subscribe"))
            timeout = min(2 * timeout, timing.PERMANENT_ERROR_BACKOFF)

    async def _answer_pings(self) -> None:
        while await self._ping_received.wait():
            self._ping_received.clear()
            await self.send({"type": "pong", "method": "pong"})  # the vendor documents both forms

    def _subscription_message(self, method: str) -> object:
        return {"method": method, "subscription": {"type": CHANNEL, **self._market_filter(self.symbols)}}

    def _market_filter(self, coins: list[str]) -> dict[str, object]:
        return {"coins": coins} if coins else {"marketTypes": self.settings.market_types or ["perp"]}

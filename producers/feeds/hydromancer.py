"""Hydromancer's `l2BookDiff`: level diffs on a session that can be resumed, and snapshots over REST."""

import asyncio
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Literal, Self

from depthline.config.limits import FRAME_BYTES
from depthline.config.secrets import Secret, register_secret

from .. import errors, timing
from ..errors import FeedError, InvalidRequestError, PermanentError
from ..rate_limit import RateLimit
from ..scheduler import ALL_SYMBOLS
from ..settings import WebSettings
from ..tasks import Job, run_concurrently, wait_for_event
from ..transports.websocket import WebSocketConnection
from .hydromancer_fills import HydromancerFills
from .hydromancer_messages import MESSAGE_RATE_LIMIT, PONG, Envelope, coins_named, read_envelope

CHANNEL = "l2BookDiff"
_RESYNC_REQUIRED = "resync required"


class HydromancerSettings(WebSettings, frozen=True, kw_only=True):
    token: Secret
    url: str = "wss://api.hydromancer.xyz/ws"
    market_types: list[Literal["perp", "spot", "outcome", "*"]] = []  # noqa: RUF012
    trades: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_secret("token", self.token)
        if self.market_types and self.symbols:
            raise ValueError("market_types filters all markets, so it cannot be combined with symbols")
        if "*" in self.market_types and len(self.market_types) > 1:
            raise ValueError('market_types: "*" must be the only entry')


class Hydromancer(WebSocketConnection[HydromancerSettings]):
    Settings = HydromancerSettings
    message_rate_limit = MESSAGE_RATE_LIMIT
    snapshot_rate_limit = RateLimit(per_second=0.95, burst=10)  # 300 in 5 minutes
    snapshot_batch_size = 100
    snapshot_concurrency = 1

    def init_state(self, previous: Self | None) -> None:
        super().init_state(previous)
        # Only a cursor shows that the session ever had the subscription.
        self._session_id: str = previous._session_id if previous and previous._cursor else ""
        self._cursor: str = previous._cursor if previous and self._session_id else ""
        self._greeting_received = asyncio.Event()
        self._acknowledged = asyncio.Event()
        # These outlive the connection, since a resumed session acknowledges nothing.
        self._refused: set[str] = self.feed.shared((Hydromancer, *self.symbols), set)
        self._replay_complete = asyncio.Event()
        self._ping_received = asyncio.Event()
        self._replay_chunks = 0
        self._live_buffer: list[bytes] | None = None  # live frames that wait for a replay to end
        self._live_buffer_bytes = 0
        self.fills = HydromancerFills(self) if self.settings.trades else None

    async def query_params(self) -> Mapping[str, str]:
        resume = {"sessionId": self._session_id, "cursor": self._cursor} if self._session_id else {}
        return {"token": self.feed.secret("token"), **resume}

    async def run_session(self) -> None:
        try:
            await super().run_session()
        except FeedError as error:
            # A session can be refused by a message, a close frame or an HTTP status.
            if isinstance(error, PermanentError) or _RESYNC_REQUIRED in str(error).lower():
                error.reset_session = True
            raise
        finally:
            if self._live_buffer:
                self.feed.count_skipped("frame held for a replay", len(self._live_buffer))

    def session_jobs(self) -> Iterable[Job]:
        return self._subscribe_or_resume(), self._answer_pings()

    def select_symbols(self, symbols: list[str]) -> list[str]:
        """Leave out refused coins: with a snapshot and no diffs, a book would be live and never change."""
        return [symbol for symbol in super().select_symbols(symbols) if symbol not in self._refused]

    def unsubscribe_messages(self) -> Iterable[object]:
        return [self._subscription_message("unsubscribe", self.symbols)]

    def inspect(self, frame: bytes) -> bool:
        envelope = read_envelope(frame)
        # A buffered frame may never be published, so it must not advance the cursor.
        is_buffered = envelope.type == CHANNEL and self._live_buffer is not None
        if isinstance(envelope.cursor, str) and envelope.cursor and not is_buffered:
            self._cursor = envelope.cursor
        if envelope.type == CHANNEL:
            self._acknowledged.set()
            return True
        if isinstance(envelope.session_id, str):
            self._session_id = envelope.session_id
            register_secret(self._session_id)
        match envelope.type:
            case "connected" | "reconnected" if self._greeting_received.is_set():
                raise FeedError("session changed", "the venue greeted us again", reset_session=True)
            case "connected":
                self._cursor = ""
                self._greeting_received.set()
            case "reconnected":
                self._live_buffer = self._live_buffer or []
                self._greeting_received.set()
            case "replay":
                self._replay_chunks += 1
                if _ends_replay(envelope, self._replay_chunks):
                    self._replay_complete.set()
            case "subscriptionUpdate":
                self._on_subscription_update(envelope.subscribed, envelope.failed)
            case "ping":
                self._ping_received.set()
            case "error" if "already" not in str(envelope.message).lower():
                error = errors.from_message(envelope.message)
                if not isinstance(error, InvalidRequestError) or _RESYNC_REQUIRED in str(error).lower():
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
            headers={"Authorization": f"Bearer {self.feed.secret('token')}", "Accept-Encoding": "zstd"},
        )
        return await self.download_snapshot(request)

    async def _subscribe_or_resume(self) -> None:
        if not await wait_for_event(timing.ACK_TIMEOUT, self._greeting_received):
            raise FeedError(
                "no answer", f"the venue sent no greeting for {timing.ACK_TIMEOUT:g} s", reset_session=True
            )
        if self._live_buffer is not None:
            await self._finish_replay()
            self._acknowledged.set()
        else:
            # A snapshot without an active subscription would look live but never update, so wait briefly
            # for an acknowledgement or a diff, and resubscribe first if neither arrives.
            await self._subscribe(self.symbols)
            if not await wait_for_event(timing.TICK_INTERVAL, self._acknowledged):
                await self._subscribe(self.symbols)
        await run_concurrently(self.maintain_snapshots(), self._retry_subscribe())

    def _on_subscription_update(self, subscribed: object, failed: object) -> None:
        self._acknowledged.set()
        refused = coins_named(failed, CHANNEL, self.symbols)
        if failed and not refused:  # it names no coin, so any of them may be without diffs
            error = InvalidRequestError("subscription failed", failed)
            if not subscribed:
                raise error
            self.report_error("", error)
        granted = coins_named(subscribed, CHANNEL, self.symbols)
        accepted = self._refused & (granted or set(self.symbols if subscribed else ()))
        accepted -= refused
        newly_refused = refused - self._refused
        self._refused -= accepted
        self._refused |= refused
        self.snapshots.schedule(sorted(accepted), self.publisher.last_ts)
        if refused:
            error = InvalidRequestError("subscription failed", ", ".join(sorted(refused)))
            if not self.select_symbols([]):
                raise error
            self.report_error("", error)
            if newly_refused.intersection(self.snapshots.completed | self.snapshots.pending):
                # Such a book may be live, and only a `close` record can mark it down.
                raise FeedError("subscription ended", ", ".join(sorted(newly_refused)))

    async def _finish_replay(self) -> None:
        # If the replay never completes, the snapshots cover the gap.
        if not await wait_for_event(timing.ACK_TIMEOUT, self._replay_complete):
            self.report_error(
                "", FeedError("no answer", f"the replay did not end within {timing.ACK_TIMEOUT:g} s")
            )
        buffered, self._live_buffer = self._live_buffer or [], None
        for frame in buffered:
            self.deliver(frame)

    async def _retry_subscribe(self) -> None:
        """Resubscribe with backoff until that is acknowledged, and then only to refused coins."""
        timeout = timing.ACK_TIMEOUT
        while not await wait_for_event(timeout, self._acknowledged):
            self.report_error("", FeedError("no answer", "the venue has not acknowledged the subscription"))
            await self._subscribe(self.symbols)
            timeout = min(2 * timeout, timing.PERMANENT_ERROR_BACKOFF)
        while True:
            await asyncio.sleep(timing.PERMANENT_ERROR_BACKOFF)
            if self._refused:
                await self._subscribe(sorted(self._refused))

    async def _subscribe(self, coins: list[str]) -> None:
        await self.send(self._subscription_message("subscribe", coins))

    async def _answer_pings(self) -> None:
        while await self._ping_received.wait():
            self._ping_received.clear()
            await self.send(PONG)

    def _subscription_message(self, method: str, coins: list[str]) -> object:
        return {"method": method, "subscription": {"type": CHANNEL, **self._market_filter(coins)}}

    def _market_filter(self, coins: list[str]) -> dict[str, object]:
        return {"coins": coins} if coins else {"marketTypes": self.settings.market_types or ["perp"]}


def _ends_replay(chunk: Envelope, chunks_received: int) -> bool:
    if isinstance(chunk.total_chunks, int):
        return chunks_received >= chunk.total_chunks or chunk.has_more is False
    return not chunk.has_more

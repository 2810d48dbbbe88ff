"""Hydromancer's `l2BookDiff`: level diffs on a session that can be resumed, and snapshots over REST."""

import asyncio
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Literal, Self

import msgspec

from depthline.config.limits import FRAME_BYTES
from depthline.config.secrets import Secret, remember

from .. import failures, timing
from ..errands import ALL
from ..failures import Failure, Rejected
from ..pacing import Pace
from ..settings import WebSettings, check_token
from ..tasks import Job, together, within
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
    message_pace = Pace(per_second=4, burst=20)  # 300 a minute
    snapshot_pace = Pace(per_second=0.95, burst=10)  # 300 in 5 minutes
    symbols_per_snapshot = 100
    snapshots_at_once = 1

    def prepare(self, previous: Self | None) -> None:
        super().prepare(previous)
        # Only a cursor shows that the session ever had the subscription.
        self._session: str = previous._session if previous and previous._cursor else ""
        self._cursor: str = previous._cursor if previous and self._session else ""
        self._greeted = asyncio.Event()
        self._flowing = asyncio.Event()
        self._replayed = asyncio.Event()
        self._pinged = asyncio.Event()
        self._chunks = 0
        self._held: list[bytes] | None = None
        self._held_bytes = 0

    async def query(self) -> Mapping[str, str]:
        resume = {"sessionId": self._session, "cursor": self._cursor} if self._session else {}
        return {"token": str(self.settings.token), **resume}

    def jobs(self) -> Iterable[Job]:
        return self._start(), self._answer_pings()

    def farewells(self) -> Iterable[object]:
        return [self._subscription("unsubscribe")]

    def inspect(self, frame: bytes) -> bool:
        envelope = _decode(frame)
        is_held = envelope.type == CHANNEL and self._held is not None  # and may never be published
        if isinstance(envelope.cursor, str) and envelope.cursor and not is_held:
            self._cursor = envelope.cursor
        if envelope.type == CHANNEL:
            self._flowing.set()
            return True
        if isinstance(envelope.session_id, str):
            self._session = envelope.session_id
            remember(self._session)
        match envelope.type:
            case "connected":
                self._cursor = ""
                self._greeted.set()
            case "reconnected":
                self._held = self._held or []
                self._greeted.set()
            case "replay":
                self._chunks += 1
                if not isinstance(envelope.total_chunks, int) or self._chunks >= envelope.total_chunks:
                    self._replayed.set()
            case "ping":
                self._pinged.set()
            case "error" if "already" not in str(envelope.message).lower():
                failure = failures.from_words(envelope.message)
                if not isinstance(failure, Rejected):
                    raise failure
                self.report("", failure)
        return False

    def deliver(self, frame: bytes) -> None:
        if self._held is None:
            self.publisher.publish("frame", frame)
            return
        self._held.append(frame)
        self._held_bytes += len(frame)
        if self._held_bytes > FRAME_BYTES:
            raise Failure("replay too slow", "too many live frames came before its end", fresh=True)

    async def fetch(self, symbols: list[str]) -> int:
        request = partial(
            self.feed.rest.request,
            f"{self.settings.rest_base}/info",
            json={"type": "l2BookDiffSnapshot", **self._selection([] if ALL in symbols else symbols)},
            headers={"Authorization": f"Bearer {self.settings.token}", "Accept-Encoding": "zstd"},
        )
        return await self.download_snapshot(request)

    async def _start(self) -> None:
        if not await within(timing.ANSWER, self._greeted):
            raise Failure("no answer", f"the venue sent no greeting for {timing.ANSWER:g} s", fresh=True)
        if self._held is not None:
            await self._finish_replay()
            await self.keep_snapshots()
            return
        # There is no acknowledgement but a diff. A snapshot taken before the subscription holds would
        # look live and stand still, so wait a moment for one, and otherwise subscribe again first.
        await self.send(self._subscription("subscribe"))
        if not await within(timing.TICK, self._flowing):
            await self.send(self._subscription("subscribe"))
        await together(self.keep_snapshots(), self._insist())

    async def _finish_replay(self) -> None:
        await within(timing.ANSWER, self._replayed)  # if it never ends, the snapshots make up for it
        held, self._held = self._held or [], None
        for frame in held:
            self.deliver(frame)

    async def _insist(self) -> None:
        """The markets may only be quiet, so ask less and less often."""
        patience = timing.ANSWER
        while not await within(patience, self._flowing):
            await self.send(self._subscription("subscribe"))
            patience = min(2 * patience, timing.REFUSED)

    async def _answer_pings(self) -> None:
        while await self._pinged.wait():
            self._pinged.clear()
            await self.send({"type": "pong", "method": "pong"})  # the vendor's pages show each

    def _subscription(self, method: str) -> object:
        return {"method": method, "subscription": {"type": CHANNEL, **self._selection(self.symbols)}}

    def _selection(self, coins: list[str]) -> dict[str, object]:
        return {"coins": coins} if coins else {"marketTypes": self.settings.market_types or ["perp"]}

"""Hydromancer: level diffs and fills on a websocket whose session can be resumed, and snapshots over REST."""

import time
import uuid
from collections import deque
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import msgspec
from aiohttp import WSCloseCode, web

from . import hydromancer_frames as frames
from .book import Block, BookDelta
from .market import Market
from .venue import TOKEN, EventLog, run_on_loop, zstd_bomb
from .web import MALFORMED_REQUEST_ERRORS, WebSocketClient, WebVenue, http_error

MARKET_TYPES = {"perp", "spot", "outcome"}
FILLS_REFUSAL = f"Subscribing to {frames.FILLS_CHANNEL} requires permission"


@dataclass
class Session:
    id: str = field(default_factory=lambda: str(uuid.uuid4()))
    coins: set[str] = field(default_factory=set)
    market_types: set[str] = field(default_factory=set)
    fill_coins: set[str] = field(default_factory=set)
    all_fills: bool = False
    last_seen: float = field(default_factory=time.monotonic)
    needs_resync: bool = False

    def wanted_fills(self, block: "KeptBlock") -> dict[str, Any] | None:
        changes = [c for c in block.traded if self.all_fills or c.instrument.symbol in self.fill_coins]
        return frames.fills_batch(block.height, block.time_ms, changes) if changes else None


class KeptBlock(NamedTuple):
    height: int
    time_ms: int
    diffs: dict[str, msgspec.Raw]
    traded: list[BookDelta]


class HydromancerSocket(WebSocketClient):
    def __init__(self, request: web.Request) -> None:
        super().__init__(request)
        self.session = Session()
        self.seq = 0
        self.fills_seq = 0
        self.last_ping = self.last_received

    @property
    def carries_fills(self) -> bool:
        return self.session.all_fills or bool(self.session.fill_coins)


class Hydromancer(WebVenue[HydromancerSocket]):
    name = "hydromancer"

    def __init__(self, market: Market) -> None:
        super().__init__(market)
        self.token = TOKEN
        self.epoch = frames.FIRST_EPOCH
        self.max_coins: int | None = None  # for books, and for fills
        self.has_all_fills_add_on = True
        self.bare_snapshots = False  # send a one-coin snapshot uncompressed, as after HTTP decoding
        self.ping_seconds = 60.0
        self.replay_seconds = 30.0  # also how long a session outlives its socket
        self.replay_chunk_blocks = 5
        self.ends_replay_with_has_more = False  # in place of `totalChunks`
        self.resumes = EventLog()
        self.pongs = EventLog()
        self._sessions: dict[str, Session] = {}
        self._replay_buffer: deque[KeptBlock] = deque()
        self._cached_epoch = self.epoch
        self._bomb: bytes | None = None

    def feed_tables(self) -> dict[str, dict[str, Any]]:
        table = {"type": "hydromancer-l2", "symbols": list(self.market.books), "token": self.token}
        return {self.name: {**table, "url": self.url, "rest_url": self.rest_url}}

    def publish(self, block: Block) -> None:
        self._expire_sessions()
        if not self._sessions:
            self._replay_buffer.clear()
            return
        diffs = frames.coin_diffs(block, self.epoch)
        traded = [change for change in block.changes.values() if change.fills]
        self._replay_buffer.append(kept := KeptBlock(block.height, block.time_ms, diffs, traded))
        while self._replay_buffer[0].time_ms < block.time_ms - self.replay_seconds * 1000:
            self._replay_buffer.popleft()
        for socket in self.clients:
            coins = [
                coin
                for coin in diffs
                if self._is_subscribed(socket.session, coin) and coin not in socket.muted
            ]
            if coins:
                socket.seq += 1
                data = frames.batch(block.height, block.time_ms, (diffs[coin] for coin in coins))
                self._send_book_frame(socket, frames.batch_frame(data, socket.seq), coins)
            if fills := socket.session.wanted_fills(kept):
                self._send_fills(socket, fills)

    @run_on_loop
    def restart_epoch(self, announce: bool = True, coin: str | None = None) -> None:
        """Start a new epoch for every coin or for one, with or without a `resync` message for each."""
        books, old, new_id = (self.source.frozen or self.market).books, self.epoch, str(uuid.uuid4())
        first_seqs = {name: book.seq for name, book in books.items() if coin in (None, name)}
        if coin is None:
            self.epoch = frames.Epoch(new_id, first_seqs)
        else:
            self.epoch = frames.Epoch(old.id, old.first_seqs | first_seqs, old.coin_ids | {coin: new_id})
        self.forget_replay()
        for socket in self.clients if announce else ():
            for name in first_seqs:
                if self._is_subscribed(socket.session, name):
                    socket.send(frames.resync_frame(name, self.epoch))

    @run_on_loop
    def thaw(self) -> None:
        super().thaw()
        self.forget_replay()  # it has a hole

    @run_on_loop
    def serve_stale_snapshots(self) -> None:
        super().serve_stale_snapshots()
        self._cached_epoch = self.epoch

    @run_on_loop
    def forget_replay(self) -> None:
        """Clear the replay buffer, so that a client that resumes from an earlier cursor gets `hasGap`."""
        self._replay_buffer.clear()

    @run_on_loop
    def expire_sessions(self) -> None:
        """Disconnect every client and delete its session, so that it cannot resume."""
        self.disconnect()
        self._sessions.clear()

    @run_on_loop
    def require_resync(self) -> None:
        """Answer every attempt to resume one of the present sessions with the error `resync required`."""
        for session in self._sessions.values():
            session.needs_resync = True

    def send_zstd_bomb(self, size: int = 1 << 30) -> None:
        """Answer the next snapshot request with a frame that inflates to `size` bytes."""
        self._bomb = zstd_bomb(size)

    def _routes(self) -> list[web.RouteDef]:
        return [web.get("/ws", self._connect), web.post("/info", self._serve_snapshot)]

    async def _connect(self, request: web.Request) -> web.WebSocketResponse:
        return await self._serve(HydromancerSocket(request))

    def _on_connect(self, socket: HydromancerSocket) -> None:
        query = socket.request.query
        if query.get("token") != self.token:
            self._send_error(socket, "Authentication failed")
            socket.disconnect(WSCloseCode.POLICY_VIOLATION)
            return
        self._expire_sessions()
        session = self._sessions.get(query.get("sessionId", ""))
        if session is None:
            self._sessions[socket.session.id] = socket.session
            socket.send_json({"type": "connected", "sessionId": socket.session.id})
            return
        self.resumes.record()
        if session.needs_resync:
            session.last_seen = time.monotonic()  # so a client that keeps trying never gets past it
            self._send_error(socket, "resync required")
            socket.disconnect(WSCloseCode.OK)
            return
        socket.session = session
        socket.send_json({"type": "reconnected", "sessionId": session.id})
        cursor = query.get("cursor", "")
        if session.coins or session.market_types or not socket.carries_fills:
            self._replay_diffs(socket, cursor)
        if socket.carries_fills:
            self._replay_fills(socket, cursor)

    def _replay_diffs(self, socket: HydromancerSocket, cursor: str) -> None:
        cursor_height, batches = _height(cursor), []
        for height, time_ms, diffs, _ in self._replay_buffer:
            wanted = [
                diff
                for coin, diff in diffs.items()
                if height > cursor_height and self._is_subscribed(socket.session, coin)
            ]
            if wanted:
                batches.append(frames.batch(height, time_ms, wanted))
        self._send_replay(socket, frames.CHANNEL, batches, cursor)

    def _replay_fills(self, socket: HydromancerSocket, cursor: str) -> None:
        """It overlaps at both ends: it starts with the cursor's block, and its last comes again live."""
        session = socket.session
        if self._refuses_trades(*session.fill_coins):
            session.fill_coins, session.all_fills = set(), False
            self._send_error(socket, FILLS_REFUSAL)
            return
        blocks = (block for block in self._replay_buffer if block.height >= _height(cursor))
        batches = [fills for block in blocks if (fills := session.wanted_fills(block))]
        self._send_replay(socket, frames.FILLS_CHANNEL, batches, cursor)
        if batches:
            self._send_fills(socket, batches[-1])

    def _send_replay(
        self, socket: HydromancerSocket, channel: str, batches: list[dict[str, Any]], cursor: str
    ) -> None:
        oldest_kept = self._replay_buffer[0].height if self._replay_buffer else self.source.view().height + 1
        has_gap = _height(cursor) + 1 < oldest_kept
        for frame in frames.replay_frames(
            batches, cursor, has_gap, self.replay_chunk_blocks, self.ends_replay_with_has_more, channel
        ):
            socket.send(frame)

    def _send_fills(self, socket: HydromancerSocket, fills: dict[str, Any]) -> None:
        socket.fills_seq += 1
        self._send_fills_frame(socket, frames.fills_frame(fills, socket.fills_seq))

    def _handle_message(self, socket: HydromancerSocket, message: Any) -> None:
        method = message.get("method") or message["type"]
        if method == "pong":
            self.pongs.record()
        elif method == "ping":
            socket.send_json({"type": "pong"})
        else:
            handle = {
                ("subscribe", frames.CHANNEL): self._subscribe,
                ("unsubscribe", frames.CHANNEL): self._unsubscribe,
                ("subscribe", frames.FILLS_CHANNEL): self._subscribe_to_fills,
                ("unsubscribe", frames.FILLS_CHANNEL): self._unsubscribe_from_fills,
            }[method, message["subscription"]["type"]]
            handle(socket, message["subscription"])

    def _unsubscribe(self, socket: HydromancerSocket, subscription: dict[str, Any]) -> None:
        coins = subscription.get("coins") or []
        self.unsubscribes.record(frames.CHANNEL, *coins)
        socket.session.coins -= set(coins)
        if not coins:
            socket.session.market_types = set()

    def _unsubscribe_from_fills(self, socket: HydromancerSocket, subscription: dict[str, Any]) -> None:
        coins = subscription.get("coins") or []
        self.unsubscribes.record(frames.FILLS_CHANNEL, *coins)
        socket.session.fill_coins -= set(coins)
        if not coins:
            socket.session.all_fills = False

    def _subscribe_to_fills(self, socket: HydromancerSocket, subscription: dict[str, Any]) -> None:
        session, coins = socket.session, subscription.get("coins") or []
        if not self._admit_subscribe(frames.FILLS_CHANNEL, *coins):
            return
        if self.deny_permission or self._refuses_trades():
            self._send_error(socket, FILLS_REFUSAL)
        elif not coins and not self.has_all_fills_add_on:
            self._send_error(socket, "Subscribing to all markets requires permission")
        elif not coins:
            session.all_fills = True
            self._acknowledge(socket, [frames.FILLS_CHANNEL], [])
        elif self.max_coins is not None and len(session.fill_coins | set(coins)) > self.max_coins:
            self._send_error(socket, "Too many coins")
        else:
            listed = self.source.view().books
            granted = [coin for coin in coins if coin in listed and not self._refuses_trades(coin)]
            session.fill_coins.update(granted)
            self._acknowledge(socket, granted, [coin for coin in coins if coin not in granted])

    def _subscribe(self, socket: HydromancerSocket, subscription: dict[str, Any]) -> None:
        session, coins = socket.session, subscription.get("coins") or []
        if not self._admit_subscribe(frames.CHANNEL, *coins):
            return
        if self.deny_permission:
            subject = frames.CHANNEL if coins else "all markets"
            self._send_error(socket, f"Subscribing to {subject} requires permission")
        elif not coins:
            session.market_types = _market_types(subscription)
            socket.muted.clear()
            self._acknowledge(socket, [frames.CHANNEL], [])
        elif "marketTypes" in subscription:
            self._send_error(socket, "marketTypes cannot be combined with coins")
        elif self.max_coins is not None and len(session.coins | set(coins)) > self.max_coins:
            self._send_error(socket, "Too many coins")
        else:
            listed = self.source.view().books
            known = [coin for coin in coins if coin in listed]
            session.coins.update(known)
            socket.muted -= set(coins)
            self._acknowledge(socket, known, [coin for coin in coins if coin not in listed])

    def _acknowledge(self, socket: HydromancerSocket, subscribed: list[str], failed: list[str]) -> None:
        socket.send_json({"type": "subscriptionUpdate", "subscribed": subscribed, "failed": failed})

    def _send_error(self, socket: HydromancerSocket, text: str) -> None:
        socket.send_json({"type": "error", "message": text})

    def _run_timers(self, socket: HydromancerSocket, now: float) -> None:
        if now - socket.last_ping >= self.ping_seconds:
            socket.last_ping = now
            socket.send_json({"type": "ping"})
        socket.session.last_seen = time.monotonic()

    def _is_subscribed(self, session: Session, coin: str) -> bool:
        market_type = self.market.books[coin].instrument.market_type
        is_wanted = coin in session.coins or market_type in session.market_types
        return is_wanted and coin not in self.source.delisted

    def _expire_sessions(self) -> None:
        attached = {socket.session.id for socket in self.clients}
        oldest = time.monotonic() - self.replay_seconds
        self._sessions = {
            key: session
            for key, session in self._sessions.items()
            if key in attached or session.last_seen > oldest
        }

    async def _serve_snapshot(self, request: web.Request) -> web.Response:
        if request.headers.get("Authorization") != f"Bearer {self.token}":
            raise http_error(web.HTTPUnauthorized, "Authentication failed")
        if self.deny_permission:
            raise http_error(web.HTTPForbidden, "l2BookDiffSnapshot requires permission")
        try:
            requested = self._requested_coins(await request.json())
            coins = [coin for coin in requested if coin in self.market.books]
        except MALFORMED_REQUEST_ERRORS:
            raise http_error(web.HTTPBadRequest, "Invalid request") from None
        await self._gate_rest_snapshot(*requested)
        view, epoch = self.source.snapshot(), self._cached_epoch if self.source.cached else self.epoch
        coins = [coin for coin in coins if coin in view.books]
        if requested and not coins:
            raise http_error(web.HTTPBadRequest, f"Unknown coin: {requested[0]}")
        if self._bomb:
            body, self._bomb = self._bomb, None
        elif len(coins) != 1:
            return web.Response(body=frames.snapshot(view, coins, epoch))
        elif self.bare_snapshots:
            return web.Response(body=frames.bare_snapshot(view, coins[0], epoch))
        else:
            body = frames.snapshot(view, coins, epoch)
        return web.Response(body=body, headers={"Content-Encoding": "zstd"})

    def _requested_coins(self, body: dict[str, Any]) -> list[str]:
        if body["type"] != "l2BookDiffSnapshot":
            raise ValueError(body["type"])
        if "coin" in body:
            return [body["coin"]]
        if body.get("coins"):
            return list(body["coins"])
        everything = Session(market_types=_market_types(body))
        return [coin for coin in self.market.books if self._is_subscribed(everything, coin)]


def _height(cursor: str) -> int:
    digits = cursor.partition(":")[0]
    return int(digits) if digits.isdecimal() else 0


def _market_types(request: dict[str, Any]) -> set[str]:
    types = set(request.get("marketTypes") or ["perp"])
    if types == {"*"}:
        return MARKET_TYPES
    if not types <= MARKET_TYPES:
        raise ValueError(types)
    return types

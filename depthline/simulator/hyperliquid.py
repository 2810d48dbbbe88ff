"""Hyperliquid's keyless API: the top of each book on a timer, trades, quotes, statistics and metadata."""

import sys
import time
from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import Any

import msgspec
from aiohttp import web

from . import hyperliquid_frames as frames
from .book import Block, Sides
from .market import Market
from .source import View
from .statistics import FUNDING_HISTORY_MS, TrueFunding, settled_funding
from .venue import EventLog
from .web import MALFORMED_REQUEST_ERRORS, WebSocketClient, WebVenue, http_error, json_reply

DEPTH, FAST_DEPTH = 20, 5
CONTEXT, ALL_CONTEXTS = "activeAssetCtx", "allDexsAssetCtxs"
MAX_FUNDING_ROWS = 500
INFO_WEIGHT, ROWS_PER_WEIGHT = 20, 20


class HyperliquidSocket(WebSocketClient):
    def __init__(self, request: web.Request) -> None:
        super().__init__(request)
        self.subscriptions: set[tuple[str, str, bool]] = set()  # channel, coin, fast
        self.tops: dict[str, Sides] = {}
        self.last_push = {False: self.last_received, True: self.last_received}  # by `fast`
        self.last_contexts = self.last_received


class Hyperliquid(WebVenue[HyperliquidSocket]):
    name = "hyperliquid"

    def __init__(self, market: Market) -> None:
        super().__init__(market)
        self.idle_seconds = 60
        self.book_seconds = 1.0  # the venue takes about 5, which makes for slow tests
        self.fast_book_seconds = 0.5
        self.statistics_seconds = 1.0
        self.max_subscriptions = 1_000  # over all connections, as if they came from one address
        self.max_weight = 1_200  # of the info requests in any `weight_seconds`
        self.weight_seconds = 60.0
        self.fails_funding = False
        self.funding_requests = EventLog()
        self.depths: dict[str, int] = {}  # each coin's latest subscription
        self._weights: deque[tuple[float, int]] = deque()  # when each recent request came, and its weight

    def feed_tables(self) -> dict[str, dict[str, Any]]:
        table = {"type": "hyperliquid", "symbols": list(self.market.books)}
        return {self.name: {**table, "url": self.url, "rest_url": self.rest_url}}

    def publish(self, block: Block) -> None:
        for socket in self.clients:
            for coin, change in block.changes.items():
                if change.trades and ("trades", coin, False) in socket.subscriptions:
                    socket.send(frames.trades_frame(change.instrument, change.trades))
                if ("bbo", coin, False) in socket.subscriptions:
                    self._send_new_top(socket, coin)

    def push_books(self) -> None:
        """Send every subscribed book now, without waiting for its timer."""
        for socket in self.clients:
            for fast in (False, True):
                self._send_books(socket, fast)

    def settled_funding(
        self, coin: str, first_ms: int = 0, last_ms: int = sys.maxsize
    ) -> Iterator[TrueFunding]:
        listed_ms = self.market.start_ms - FUNDING_HISTORY_MS
        return settled_funding(coin, max(first_ms, listed_ms), min(last_ms, self.source.view().time_ms))

    def _resend_snapshots(self, client: HyperliquidSocket) -> None:
        for fast in (False, True):
            self._send_books(client, fast, use_cache=True)

    def _routes(self) -> list[web.RouteDef]:
        return [web.get("/ws", self._connect), web.post("/info", self._serve_info)]

    async def _connect(self, request: web.Request) -> web.WebSocketResponse:
        return await self._serve(HyperliquidSocket(request))

    def _on_connect(self, socket: HyperliquidSocket) -> None:
        socket.send(b"Websocket connection established.")

    def _handle_message(self, socket: HyperliquidSocket, message: Any) -> None:
        if message["method"] == "ping":
            socket.send_json({"channel": "pong"})
            return
        subscription = message["subscription"]
        channel = subscription["type"]
        coin = "" if channel == ALL_CONTEXTS else subscription["coin"]
        fast = channel == "l2Book" and bool(subscription.get("fast"))
        key, quoted = (channel, coin, fast), msgspec.json.encode(subscription).decode()
        if message["method"] == "unsubscribe":
            self.unsubscribes.record(channel, coin)
            socket.subscriptions.discard(key)
            socket.send_json({"channel": "subscriptionResponse", "data": message})
        elif message["method"] != "subscribe":
            self._send_error(socket, "Invalid request")
        elif not self._admit_subscribe(channel, coin):
            return
        elif self.deny_permission:
            self._send_error(socket, f"Permission denied: {quoted}")
        elif channel not in ("l2Book", "bbo", "trades", CONTEXT, ALL_CONTEXTS) or (
            channel == "trades" and self._refuses_trades(coin)
        ):
            self._send_error(socket, f"Invalid subscription {quoted}")
        elif channel != ALL_CONTEXTS and coin not in self.market.books:
            socket.disconnect()  # the client sees code 1006, and no message
        elif key not in socket.subscriptions and self._count_subscriptions() >= self.max_subscriptions:
            self.rate_limited.record(channel, coin)
            self._send_error(socket, f"Cannot subscribe to more than {self.max_subscriptions} channels.")
        elif channel == ALL_CONTEXTS or coin in self.source.view().books:
            socket.subscriptions.add(key)
            socket.send_json({"channel": "subscriptionResponse", "data": message})
            self._send_first_frame(socket, *key)

    def _count_subscriptions(self) -> int:
        return sum(len(socket.subscriptions) for socket in self.clients)

    def _send_first_frame(self, socket: HyperliquidSocket, channel: str, coin: str, fast: bool) -> None:
        if channel in (CONTEXT, ALL_CONTEXTS):
            self._send_context(socket, channel, coin)
        elif channel == "l2Book":
            self.depths[coin] = FAST_DEPTH if fast else DEPTH
            self.snapshot_requests.record("", coin)
            socket.muted.discard(coin)
            self._send_book(socket, self.source.snapshot(), coin, fast)
        elif channel == "bbo":
            socket.tops.pop(coin, None)
            self._send_new_top(socket, coin)
        elif (book := self.source.view().books[coin]).recent_trades:
            socket.send(frames.trades_frame(book.instrument, self.source.stamp(book.recent_trades)))

    def _send_context(self, socket: HyperliquidSocket, channel: str, coin: str) -> None:
        view = self.source.view()
        if channel == ALL_CONTEXTS:  # a delisted coin keeps its place
            socket.send(frames.all_contexts_frame((self.source.frozen or self.market).books, view.time_ms))
        elif channel == CONTEXT and coin in view.books:
            socket.send(frames.context_frame(view.books[coin], view.time_ms))

    def _send_new_top(self, socket: HyperliquidSocket, coin: str) -> None:
        view = self.source.view()
        book = view.books[coin]
        if (top := book.levels(1)) != socket.tops.get(coin):
            socket.tops[coin] = top
            socket.send(frames.bbo_frame(book, view.time_ms))

    def _send_books(self, socket: HyperliquidSocket, fast: bool, use_cache: bool = False) -> None:
        view = self.source.snapshot(use_cache=use_cache)
        for coin in view.books:
            if ("l2Book", coin, fast) in socket.subscriptions:
                self._send_book(socket, view, coin, fast)

    def _send_book(self, socket: HyperliquidSocket, view: View, coin: str, fast: bool) -> None:
        if coin in view.books and coin not in socket.muted and not self.withhold_snapshots:
            frame = frames.book_frame(view.books[coin], view.time_ms, FAST_DEPTH if fast else DEPTH)
            self._send_book_frame(socket, frame, [coin], coin)

    def _send_error(self, socket: HyperliquidSocket, text: str) -> None:
        socket.send_json({"channel": "error", "data": text})

    def _run_timers(self, socket: HyperliquidSocket, now: float) -> None:
        super()._run_timers(socket, now)
        for fast, interval in ((False, self.book_seconds), (True, self.fast_book_seconds)):
            if now - socket.last_push[fast] >= interval:
                socket.last_push[fast] = now
                self._send_books(socket, fast)
        if now - socket.last_contexts >= self.statistics_seconds:
            socket.last_contexts = now
            for channel, coin, _ in sorted(socket.subscriptions):
                self._send_context(socket, channel, coin)

    async def _serve_info(self, request: web.Request) -> web.Response:
        try:
            body = await request.json()
            self._spend_weight(body["type"])
            reply = self._funding_history(body) if body["type"] == "fundingHistory" else self._metadata(body)
        except MALFORMED_REQUEST_ERRORS:
            raise http_error(web.HTTPUnprocessableEntity, "Failed to deserialize the JSON body") from None
        return json_reply(reply)

    def _spend_weight(self, kind: str) -> None:
        """Raise HTTP 429, with no `Retry-After`, if one more request would exceed the limit."""
        now = time.monotonic()
        while self._weights and self._weights[0][0] <= now - self.weight_seconds:
            self._weights.popleft()
        if sum(weight for _, weight in self._weights) + INFO_WEIGHT > self.max_weight:
            self.rate_limited.record(kind)
            raise web.HTTPTooManyRequests(text="null", content_type="application/json")
        self._weights.append((now, INFO_WEIGHT))

    def _metadata(self, body: dict[str, Any]) -> object:
        reply = {
            "meta": frames.meta(self.market, body.get("dex", ""), self.source.delisted),
            "spotMeta": frames.spot_meta(self.market),
            "outcomeMeta": frames.outcome_meta(self.market),
            "perpDexs": [{"name": dex} if dex else None for dex in frames.dexes(self.market.books)],
        }[body["type"]]
        self.metadata_requests.record(body["type"])
        return reply

    def _funding_history(self, body: dict[str, Any]) -> object:
        coin, span = body["coin"], (body["startTime"], body.get("endTime") or sys.maxsize)
        if not all(isinstance(time_ms, int) and time_ms >= 0 for time_ms in span):
            raise ValueError(span)
        self.funding_requests.record("", coin)
        book = self.market.books.get(coin)
        if self.fails_funding or book is None or book.instrument.market_type != "perp":
            raise web.HTTPInternalServerError(text="null", content_type="application/json")
        rows = list(islice(self.settled_funding(coin, *span), MAX_FUNDING_ROWS))
        self._weights.append((time.monotonic(), len(rows) // ROWS_PER_WEIGHT))
        return frames.funding_history(coin, rows)

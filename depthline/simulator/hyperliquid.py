"""Hyperliquid's keyless API: the top of each book on a timer, trades, best bid and offer, and metadata."""

from typing import Any

import msgspec
from aiohttp import web

from . import hyperliquid_frames as frames
from .book import Block, Sides
from .market import Market
from .source import View
from .web import MALFORMED_REQUEST_ERRORS, WebSocketClient, WebVenue, http_error, json_reply

DEPTH, FAST_DEPTH = 20, 5


class HyperliquidSocket(WebSocketClient):
    def __init__(self, request: web.Request) -> None:
        super().__init__(request)
        self.subscriptions: set[tuple[str, str, bool]] = set()  # channel, coin, fast
        self.tops: dict[str, Sides] = {}
        self.last_push = {False: self.last_received, True: self.last_received}  # by `fast`


class Hyperliquid(WebVenue[HyperliquidSocket]):
    name = "hyperliquid"

    def __init__(self, market: Market) -> None:
        super().__init__(market)
        self.idle_seconds = 60
        self.book_seconds = 1.0  # the venue takes about 5, which makes for slow tests
        self.fast_book_seconds = 0.5
        self.depths: dict[str, int] = {}  # each coin's latest subscription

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
        channel, coin = subscription["type"], subscription["coin"]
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
        elif channel not in ("l2Book", "bbo", "trades"):
            self._send_error(socket, f"Invalid subscription {quoted}")
        elif coin not in self.market.books:
            socket.disconnect()  # the client sees code 1006, and no message
        elif coin in self.source.view().books:
            socket.subscriptions.add(key)
            socket.send_json({"channel": "subscriptionResponse", "data": message})
            self._send_first_frame(socket, *key)

    def _send_first_frame(self, socket: HyperliquidSocket, channel: str, coin: str, fast: bool) -> None:
        book = self.source.view().books[coin]
        if channel == "l2Book":
            self.depths[coin] = FAST_DEPTH if fast else DEPTH
            self.snapshot_requests.record("", coin)
            socket.muted.discard(coin)
            self._send_book(socket, self.source.snapshot(), coin, fast)
        elif channel == "bbo":
            socket.tops.pop(coin, None)
            self._send_new_top(socket, coin)
        elif book.recent_trades:
            socket.send(frames.trades_frame(book.instrument, self.source.stamp(book.recent_trades)))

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

    async def _serve_info(self, request: web.Request) -> web.Response:
        try:
            body = await request.json()
            reply = {
                "meta": frames.meta(self.market, body.get("dex", ""), self.source.delisted),
                "spotMeta": frames.spot_meta(self.market),
                "outcomeMeta": frames.outcome_meta(self.market),
            }[body["type"]]
        except MALFORMED_REQUEST_ERRORS:
            raise http_error(web.HTTPUnprocessableEntity, "Failed to deserialize the JSON body") from None
        self.metadata_requests.record(body["type"])
        return json_reply(reply)

"""SoDEX: spot and perps gateways, each with a window of levels, trades and quotes. Perps have mark prices."""

import time
import uuid
from typing import Any

from aiohttp import web

from . import sodex_frames as frames
from .book import Block, BookDelta, Sides
from .market import Market
from .source import View
from .symbols import is_cross_listed, market_symbol, sodex_symbol
from .web import WebSocketClient, WebVenue, json_reply

DEPTHS = (10, 20, 100, 500, 1000)
CHANNELS = {
    "spot": ("l4Book", "trade", "bookTicker"),
    "perps": ("l4Book", "trade", "bookTicker", "markPrice"),
}


class SodexSocket(WebSocketClient):
    def __init__(self, request: web.Request) -> None:
        super().__init__(request)
        self.id = f"0x{uuid.uuid4().hex}"
        self.market = request.match_info["market"]
        self.windows: dict[str, tuple[int, Sides]] = {}  # depth, and the levels last shown
        self.asked_depths: dict[str, int] = {}
        self.tickers: dict[str, Sides] = {}
        self.trades: set[str] = set()
        self.mark_prices: set[str] = set()
        self.last_mark_prices = self.last_received


class Sodex(WebVenue[SodexSocket]):
    name = "sodex"

    def __init__(self, market: Market) -> None:
        super().__init__(market)
        self.idle_seconds = 60
        self.statistics_seconds = 1.0
        self.granted_depth: int | None = None  # acknowledged and served, whatever `level` is asked for
        self.depths: dict[str, int] = {}  # each symbol's latest subscription

    @property
    def url(self) -> str:
        return f"{super().url}/perps"

    def feed_tables(self) -> dict[str, dict[str, Any]]:
        return {self.name: self.feed_table("perps")}

    def feed_table(self, market: str) -> dict[str, Any]:
        """The config table for `spot` or `perps`."""
        return {
            "type": "sodex",
            "symbols": [sodex_symbol(coin, market) for coin in self.market.books if is_cross_listed(coin)],
            "market": market,
            "url": f"{super().url}/{market}",
            "rest_url": self.rest_url,
        }

    def publish(self, block: Block) -> None:
        view = self.source.view()
        for socket in self.clients:
            for coin, change in block.changes.items():
                self._publish_change(socket, sodex_symbol(coin, socket.market), change, view)

    def _publish_change(self, socket: SodexSocket, symbol: str, change: BookDelta, view: View) -> None:
        book, time_ms = view.books[change.instrument.symbol], view.time_ms
        if symbol in socket.windows and symbol not in socket.muted:
            depth, before = socket.windows[symbol]
            after = book.levels(depth)
            socket.windows[symbol] = depth, after
            frame = frames.update_frame(symbol, change, time_ms, frames.window_changes(before, after))
            self._send_book_frame(socket, frame, [symbol], symbol)
        if symbol in socket.trades and change.trades:
            socket.send(frames.trades_frame(symbol, book.instrument, change.trades))
        if symbol in socket.tickers and (top := book.levels(1)) != socket.tickers[symbol]:
            socket.tickers[symbol] = top
            socket.send(frames.ticker_frame(symbol, book, time_ms))

    def _resend_snapshots(self, client: SodexSocket) -> None:
        for symbol in client.windows.keys() - client.muted:
            self._send_snapshot(client, symbol)

    def _routes(self) -> list[web.RouteDef]:
        return [
            web.get("/ws/{market:spot|perps}", self._connect),
            web.get("/api/v1/{market:spot|perps}/markets/symbols", self._serve_symbols),
        ]

    async def _connect(self, request: web.Request) -> web.WebSocketResponse:
        return await self._serve(SodexSocket(request))

    def _handle_message(self, socket: SodexSocket, message: Any) -> None:
        if message["op"] == "ping":
            socket.send_json({"op": "pong"})
            return
        if message["op"] not in ("subscribe", "unsubscribe"):
            self._send_error(socket, f"unknown op: {message['op']}")
            return
        params = message["params"]
        channel = params["channel"]
        if channel == "l4Book":
            params = {"level": DEPTHS[0], **params}
        symbols = [params["symbol"]] if channel == "l4Book" else params["symbols"]
        if message["op"] == "unsubscribe":
            self.unsubscribes.record(channel, *symbols)
            self._acknowledge(socket, message, params, self._unsubscribe(socket, params, symbols))
        elif self._admit_subscribe(channel, *symbols):
            error = self._subscribe_error(socket, params, symbols)
            granted = {"level": self.granted_depth} if channel == "l4Book" and self.granted_depth else {}
            self._acknowledge(socket, message, params | granted, error)
            for symbol in () if error else symbols:
                self._subscribe(socket, params, symbol)

    def _subscribe_error(self, socket: SodexSocket, params: dict[str, Any], symbols: list[str]) -> str | None:
        if self.deny_permission or (params["channel"] == "trade" and self._refuses_trades(*symbols)):
            return "permission denied"
        if params["channel"] not in CHANNELS[socket.market]:
            return f"unknown channel: {params['channel']}"
        for symbol in symbols:
            coin = market_symbol(symbol)
            if coin not in self.source.view().books or sodex_symbol(coin, socket.market) != symbol:
                return f"unknown symbol: {symbol}"
        if params["channel"] != "l4Book":
            return None
        if params["level"] not in DEPTHS:
            return f"invalid level: {params['level']}"
        return None if self._admit_snapshot(*symbols) else "rate limit exceeded"

    def _subscribe(self, socket: SodexSocket, params: dict[str, Any], symbol: str) -> None:
        view = self.source.view()
        book, time_ms = view.books[market_symbol(symbol)], view.time_ms
        if params["channel"] == "trade":
            socket.trades.add(symbol)
            recent = self.source.stamp(book.recent_trades)
            socket.send(frames.trades_frame(symbol, book.instrument, recent, "snapshot"))
        elif params["channel"] == "bookTicker":
            socket.tickers[symbol] = book.levels(1)
            socket.send(frames.ticker_frame(symbol, book, time_ms, "snapshot"))
        elif params["channel"] == "markPrice":
            socket.mark_prices.add(symbol)
            socket.send(frames.mark_price_frame({symbol: book}, time_ms, "snapshot"))
        else:
            socket.asked_depths[symbol] = params["level"]
            depth = self.depths[symbol] = self.granted_depth or params["level"]
            socket.windows[symbol] = depth, book.levels(depth)
            socket.muted.discard(symbol)
            if not self.withhold_snapshots:
                self._send_snapshot(socket, symbol)

    def _send_snapshot(self, socket: SodexSocket, symbol: str) -> None:
        view = self.source.snapshot()
        if book := view.books.get(market_symbol(symbol)):
            socket.send(frames.snapshot_frame(symbol, book, view.time_ms, socket.windows[symbol][0]))

    def _unsubscribe(self, socket: SodexSocket, params: dict[str, Any], symbols: list[str]) -> str | None:
        for symbol in symbols:
            if params["channel"] == "trade":
                socket.trades.discard(symbol)
            elif params["channel"] == "bookTicker":
                socket.tickers.pop(symbol, None)
            elif params["channel"] == "markPrice":
                socket.mark_prices.discard(symbol)
            elif symbol in socket.windows and socket.asked_depths[symbol] == params.get("level"):
                del socket.windows[symbol]
            else:
                return f"not subscribed: {symbol}"
        return None

    def _acknowledge(self, socket: SodexSocket, request: Any, params: Any, error: str | None) -> None:
        now_ms = time.time_ns() // 1_000_000
        socket.send_json(
            {
                "op": request["op"],
                "id": request.get("id"),
                "result": None if error else params,
                "success": not error,
                "connID": socket.id,
                "error": error,
                "time_in": now_ms,
                "time_out": now_ms,
            }
        )

    def _send_error(self, socket: SodexSocket, text: str) -> None:
        socket.send_json({"op": "error", "error": text})

    def _run_timers(self, socket: SodexSocket, now: float) -> None:
        super()._run_timers(socket, now)
        if socket.mark_prices and now - socket.last_mark_prices >= self.statistics_seconds:
            socket.last_mark_prices, view = now, self.source.view()
            listed = {sodex_symbol(coin): book for coin, book in view.books.items()}
            if books := {symbol: book for symbol, book in listed.items() if symbol in socket.mark_prices}:
                socket.send(frames.mark_price_frame(books, view.time_ms))

    async def _serve_symbols(self, request: web.Request) -> web.Response:
        market = request.match_info["market"]
        self.metadata_requests.record(market)
        data = [
            {
                "name": sodex_symbol(coin, market),
                "baseCoin": coin if market == "perps" else f"v{coin}",
                "quoteCoin": "vUSDC",
                "status": "TRADING",
                "tickSize": book.instrument.price(1),
                "stepSize": book.instrument.size(1),
            }
            for coin, book in self.source.view().books.items()
            if is_cross_listed(coin)
        ]
        return json_reply({"code": 0, "data": data})

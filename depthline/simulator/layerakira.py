"""LayerAkira: level diffs over a REST snapshot, quotes, trades and one account's private events."""

from collections import deque
from typing import Any

import msgspec
from aiohttp import WSCloseCode, WSMsgType, web

from . import layerakira_frames as frames
from .book import Block, Book, BookDelta, Sides
from .layerakira_account import Account
from .layerakira_auth import ACCOUNT, PRIVATE_KEY, SIGNER, AuthServer, same_address
from .market import Market
from .source import View
from .symbols import is_cross_listed, layerakira_symbol
from .venue import MAX_LOG_LENGTH, run_on_loop
from .web import WebSocketClient, WebVenue, http_error

FILLS = "fills"


class LayerAkiraSocket(WebSocketClient):
    frame_type = WSMsgType.BINARY

    def __init__(self, request: web.Request) -> None:
        super().__init__(request)
        self.listen_key = request.query.get("listenKey") or request.query.get("listen_key")
        self.subscriptions: set[tuple[str, str]] = set()  # stream and symbol
        self.tops: dict[str, Sides] = {}


class LayerAkira(WebVenue[LayerAkiraSocket]):
    name = "layerakira"

    def __init__(self, market: Market) -> None:
        super().__init__(market)
        self.auth = AuthServer()
        self.sign_ins = self.auth.sign_ins
        self.renewals = self.auth.renewals
        self.mislabeled: set[str] = set()  # symbols whose book frames name another pair
        self.fills_sent: deque[bytes] = deque(maxlen=MAX_LOG_LENGTH)  # the latest private frames
        self.fills_missed = 0  # private events that happened while nobody listened
        self._account = Account(ACCOUNT)

    def feed_tables(self) -> dict[str, dict[str, Any]]:
        coins = [coin for coin in self.market.books if is_cross_listed(coin)]
        router_books = [layerakira_symbol(coin, ecosystem=False) for coin in coins[:1]]
        table = {
            "type": "layerakira",
            "symbols": [layerakira_symbol(coin) for coin in coins] + router_books,
            "url": self.url,
            "rest_url": self.rest_url,
            "account": ACCOUNT,
            "signer": SIGNER,
            "private_key": PRIVATE_KEY,
            "fills": True,
        }
        return {self.name: table}

    def publish(self, block: Block) -> None:
        view = self.source.view()
        for socket in self.clients:
            for change in block.changes.values():
                for ecosystem in (True, False):
                    self._publish_change(socket, change, ecosystem, view)
        self._publish_fills(block, view)

    @run_on_loop
    def expire_listen_key(self) -> None:
        """Expire the listen key, which closes the sockets opened with it."""
        self.auth.listen_key_expiry = 0

    @run_on_loop
    def expire_jwt(self) -> None:
        """Expire every JWT issued so far and the listen key, which closes the sockets."""
        self.auth.jwts.clear()
        self.expire_listen_key()

    def _publish_change(
        self, socket: LayerAkiraSocket, change: BookDelta, ecosystem: bool, view: View
    ) -> None:
        book, time_ms = view.books[change.instrument.symbol], view.time_ms
        symbol = layerakira_symbol(book.instrument.symbol, ecosystem)
        if ("snap", symbol) in socket.subscriptions and symbol not in socket.muted:
            frame = frames.snap_frame(change, time_ms, ecosystem)
            if symbol in self.mislabeled:
                frame = frames.as_another_pair(frame)
            self._send_book_frame(socket, frame, [symbol], symbol)
        if ("trade", symbol) in socket.subscriptions:
            for trade in change.trades:
                socket.send(frames.trade_frame(book.instrument, trade, ecosystem))
        if ("bbo", symbol) in socket.subscriptions and (top := book.levels(1)) != socket.tops.get(symbol):
            socket.tops[symbol] = top
            socket.send(frames.bbo_frame(book, time_ms, ecosystem))

    def _publish_fills(self, block: Block, view: View) -> None:
        listeners = [one for one in self.clients if (FILLS, "") in one.subscriptions and not one.silent]
        for event in self._account.events(block, view.books):
            if not listeners:
                self.fills_missed += 1
                continue
            self.fills_sent.append(msgspec.json.encode(event))
            for socket in listeners:
                socket.send(self.fills_sent[-1])

    def _routes(self) -> list[web.RouteDef]:
        return [
            web.get("/ws", self._connect),
            web.get("/book/snapshot", self._serve_snapshot),
            *self.auth.routes(),
        ]

    async def _connect(self, request: web.Request) -> web.WebSocketResponse:
        socket = LayerAkiraSocket(request)
        if not (
            self.auth.is_valid_listen_key(socket.listen_key)
            and same_address(request.query.get("signer"), SIGNER)
        ):
            raise http_error(web.HTTPUnauthorized, "Invalid listen key or signer")
        return await self._serve(socket)

    def _handle_message(self, socket: LayerAkiraSocket, message: Any) -> None:
        stream, _, account = message["stream"].partition("_")
        ticker = message.get("ticker") or message
        book = self._book(ticker.get("base"), ticker.get("quote"))
        symbol = ""
        if stream != FILLS and "base" in ticker:
            symbol = f"{ticker['base']}/{ticker['quote']}" + ("" if ticker["ecosystem_book"] else ":router")
        symbols = [symbol] if symbol else []
        outcome: dict[str, Any] = {"result": "OK"}
        if message["action"] == "unsubscribe":
            self.unsubscribes.record(stream, *symbols)
            socket.subscriptions -= {
                key for key in socket.subscriptions if key[0] == stream and symbol in ("", key[1])
            }
        elif message["action"] != "subscribe" or stream not in ("snap", "bbo", "trade", FILLS):
            outcome = {"code": 400, "error": "Unknown action or stream"}
        elif not self._admit_subscribe(stream, *symbols):
            return
        elif (
            self.deny_permission
            or (stream == FILLS and not same_address(account, ACCOUNT))
            or (stream == "trade" and self._refuses_trades(symbol))
        ):
            outcome = {"code": 403, "error": "No permission for this stream"}
        elif stream != FILLS and book is None:
            outcome = {"code": 400, "error": f"Unknown ticker: {symbol}"}
        else:
            socket.subscriptions.add((stream, symbol))
            if stream == "snap":
                socket.muted.discard(symbol)
        socket.send_json({**outcome, "id": message.get("id")})

    def _send_error(self, socket: LayerAkiraSocket, text: str) -> None:
        socket.send_json({"code": 400, "error": text, "id": None})

    def _run_timers(self, socket: LayerAkiraSocket, now: float) -> None:
        if not self.auth.is_valid_listen_key(socket.listen_key):
            socket.disconnect(WSCloseCode.OK)

    def _book(self, base: str | None, quote: str | None) -> Book | None:
        is_pair = base and is_cross_listed(base) and quote == frames.QUOTE
        return self.source.view().books.get(base or "") if is_pair else None

    async def _serve_snapshot(self, request: web.Request) -> web.Response:
        self.auth.require_jwt(request)
        query = request.query
        base, quote = query.get("base", ""), query.get("quote")
        unknown = http_error(web.HTTPBadRequest, f"Unknown ticker: {base}/{quote}")
        if not self._book(base, quote) or query.get("to_ecosystem_book") not in ("0", "1"):
            raise unknown
        ecosystem, levels = query["to_ecosystem_book"] == "1", query.get("levels", "-1")
        await self._gate_rest_snapshot(layerakira_symbol(base, ecosystem))
        # A snapshot has no clock, so a frozen one would look like a quiet market. Only the socket freezes.
        view = self.source.snapshot(can_freeze=False)
        if base not in view.books:
            raise unknown
        depth = int(levels) if levels.isdecimal() else None
        body = frames.snapshot(view.books[base], view.time_ms, ecosystem, depth)
        return web.Response(body=body, content_type="application/json")

"""The HTTP and websocket server of every venue except QuickNode."""

import asyncio
import contextlib
from abc import abstractmethod
from typing import Any, TypeVar

import msgspec
from aiohttp import WSCloseCode, WSMsgType, web

from .market import Market
from .venue import MAX_BACKLOG_BYTES, Client, Venue

TIMER_INTERVAL_SECONDS = 0.05
# What a handler raises when a client's JSON lacks a field or has one of the wrong type.
MALFORMED_REQUEST_ERRORS = (ValueError, LookupError, TypeError, AttributeError, msgspec.DecodeError)


class WebSocketClient(Client):
    frame_type = WSMsgType.TEXT

    def __init__(self, request: web.Request) -> None:
        super().__init__()
        self.request = request
        self.silent = False
        # Pings are answered by hand, so that a silent socket can leave them unanswered.
        self.websocket = web.WebSocketResponse(autoping=False, compress=False)
        self.last_received = asyncio.get_running_loop().time()
        self._send_queue: asyncio.Queue[bytes | int] = asyncio.Queue()  # frames, then perhaps a close code
        self._backlog_bytes = 0
        self._flowing = asyncio.Event()
        self._flowing.set()

    def send(self, frame: bytes) -> None:
        if self._backlog_bytes > MAX_BACKLOG_BYTES:
            self.disconnect()
        elif not self.silent:
            self._backlog_bytes += len(frame)
            self._send_queue.put_nowait(frame)

    def send_json(self, message: object) -> None:
        self.send(msgspec.json.encode(message))

    def disconnect(self, code: int | None = None) -> None:
        if code is not None and not self.silent:
            self._send_queue.put_nowait(code)
        elif self.request.transport:
            self.request.transport.abort()
        self.silent = True

    def go_silent(self) -> None:
        self.silent = True

    @property
    def is_stalled(self) -> bool:
        return not self._flowing.is_set()

    def set_stalled(self, stalled: bool) -> None:
        if stalled:
            self._flowing.clear()
        else:
            self._flowing.set()

    async def write_loop(self) -> None:
        with contextlib.suppress(ConnectionError):
            while isinstance(item := await self._send_queue.get(), bytes):
                await self._flowing.wait()
                await self.websocket.send_frame(item, self.frame_type)
                self._backlog_bytes -= len(item)
            await self.websocket.send_frame(item.to_bytes(2, "big"), WSMsgType.CLOSE)


SocketT = TypeVar("SocketT", bound=WebSocketClient)


class WebVenue(Venue[SocketT]):
    def __init__(self, market: Market) -> None:
        super().__init__(market)
        self.idle_seconds: float | None = None  # close a socket whose client has sent nothing for this long

    @property
    def url(self) -> str:
        return f"ws://{self.address}/ws"

    @property
    def rest_url(self) -> str:
        return f"http://{self.address}"

    async def start(self, host: str, port: int) -> None:
        app = web.Application()
        app.add_routes(self._routes())
        self._runner = web.AppRunner(app, access_log=None, handler_cancellation=True, shutdown_timeout=0.1)
        await self._runner.setup()
        await web.TCPSite(self._runner, host, port).start()
        self.host, self.port = host, self._runner.addresses[0][1]
        self._timer_task = asyncio.create_task(self._timer_loop())

    async def stop(self) -> None:
        self._timer_task.cancel()
        self.disconnect()
        await self._runner.cleanup()

    @abstractmethod
    def _routes(self) -> list[web.RouteDef]: ...

    @abstractmethod
    def _handle_message(self, socket: SocketT, message: Any) -> None:
        """Handle one decoded message. Any of `MALFORMED_REQUEST_ERRORS` is sent back as an error."""

    @abstractmethod
    def _send_error(self, socket: SocketT, text: str) -> None:
        """Send an error in the venue's own format."""

    def _on_connect(self, socket: SocketT) -> None:
        """Send the venue's greeting, if it has one."""

    def _run_timers(self, socket: SocketT, now: float) -> None:
        """Do a socket's periodic work. Runs also while the market is paused."""
        if self.idle_seconds is not None and now - socket.last_received > self.idle_seconds:
            socket.disconnect(WSCloseCode.OK)

    async def _serve(self, socket: SocketT) -> web.WebSocketResponse:
        await socket.websocket.prepare(socket.request)
        self.connections.record(socket.request.path)
        self.clients.append(socket)
        writer = asyncio.create_task(socket.write_loop())
        try:
            if self.accept_then_close:
                socket.disconnect(WSCloseCode.OK)
            else:
                self._on_connect(socket)
            with contextlib.suppress(ConnectionError):
                await self._read_loop(socket)
        finally:
            writer.cancel()
            self.clients.remove(socket)
        return socket.websocket

    async def _read_loop(self, socket: SocketT) -> None:
        async for message in socket.websocket:
            if socket.silent:
                continue
            socket.last_received = asyncio.get_running_loop().time()
            if message.type is WSMsgType.PING and not socket.is_stalled:
                await socket.websocket.pong(message.data)
            elif message.type in (WSMsgType.TEXT, WSMsgType.BINARY):
                try:
                    self._handle_message(socket, msgspec.json.decode(message.data))
                except MALFORMED_REQUEST_ERRORS:
                    self._send_error(socket, "Invalid request")

    async def _timer_loop(self) -> None:
        while True:
            await asyncio.sleep(TIMER_INTERVAL_SECONDS)
            now = asyncio.get_running_loop().time()
            for socket in self.clients:
                if not socket.silent:
                    self._run_timers(socket, now)

    async def _gate_rest_snapshot(self, *symbols: str) -> None:
        """Raise HTTP 429 over the rate limit, then wait for as long as `withhold_snapshots` is set."""
        if not self._admit_snapshot(*symbols):
            raise http_error(web.HTTPTooManyRequests, "Rate limit exceeded", {"Retry-After": "1"})
        while self.withhold_snapshots:
            await asyncio.sleep(TIMER_INTERVAL_SECONDS)


def json_reply(body: object) -> web.Response:
    return web.Response(body=msgspec.json.encode(body), content_type="application/json")


def http_error(kind: type[web.HTTPError], error: str, headers: dict[str, str] | None = None) -> web.HTTPError:
    body = msgspec.json.encode({"code": kind.status_code, "error": error}).decode()
    return kind(text=body, content_type="application/json", headers=headers)

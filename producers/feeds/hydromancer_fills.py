"""Hydromancer's `allFills`. It has its own socket, since an error does not name its subscription."""

import asyncio

from depthline.config.secrets import register_secret

from .. import errors, timing
from ..envelopes import DECODE_ERRORS
from ..errors import FeedError, InvalidRequestError
from ..fills import MAX_MESSAGE_BYTES, SUBJECT, FillStream
from ..tasks import run_concurrently, wait_for_event
from ..transports.sockets import WebSocket
from ..transports.websocket import W
from .hydromancer_messages import MESSAGE_RATE_LIMIT, PONG, Envelope, coins_named, read_envelope

CHANNEL = "allFills"


class HydromancerFills(FillStream[W]):
    async def run_session(self) -> None:
        self._greeting_received, self._ping_received = asyncio.Event(), asyncio.Event()
        self._socket = await WebSocket.connect(
            self.settings.websocket_url,
            {"token": self.feed.secret("token")},
            self.feed.clock.compare_with_date,
            MAX_MESSAGE_BYTES,
        )
        try:
            await run_concurrently(
                self._read_loop(),
                self._socket.send_pings(self.on_alive),
                self._subscribe(),
                self._answer_pings(),
            )
        except asyncio.CancelledError:
            # The session outlives its socket. The closing handshake would hold up the books' reconnect.
            await self._socket.send([_subscription_message("unsubscribe", self.symbols)])
            raise
        finally:
            self._socket.abort()

    async def _read_loop(self) -> None:
        while True:
            frame = await self._socket.receive()
            try:
                envelope = read_envelope(frame)
            except DECODE_ERRORS as error:  # it may have held fills
                raise FeedError("unreadable", error) from None
            if envelope.type == CHANNEL:
                self.on_fills(frame)
            else:
                self._handle_control(envelope)
                self.on_alive()

    def _handle_control(self, envelope: Envelope) -> None:
        if isinstance(envelope.session_id, str):
            register_secret(envelope.session_id)
        match envelope.type:
            case "connected" | "reconnected" if self._greeting_received.is_set():
                raise FeedError("session changed", "the venue greeted us again")
            case "connected":
                self._greeting_received.set()
            case "subscriptionUpdate":
                self._on_subscription_update(envelope.subscribed, envelope.failed)
            case "ping":
                self._ping_received.set()
            case "error" if "already" not in str(envelope.message).lower():
                error = errors.from_message(envelope.message)
                if not (self.refused and isinstance(error, InvalidRequestError)):
                    raise error
                self.connection.report_error(SUBJECT, error)  # it answers a retry of the refused coins
            case "error" | "pong":
                pass
            case _:
                self.feed.count_skipped("message")

    def _on_subscription_update(self, subscribed: object, failed: object) -> None:
        refused = coins_named(failed, CHANNEL, self.symbols)
        is_all_refused = not subscribed and refused | self.refused == set(self.symbols)
        if failed and (is_all_refused or not refused):  # if it names no coin, any may be without fills
            raise InvalidRequestError("subscription failed", failed)
        if refused:
            self.on_coins_refused(
                refused, InvalidRequestError("subscription failed", ", ".join(sorted(refused)))
            )
        if subscribed:
            self.on_coins_granted((coins_named(subscribed, CHANNEL, self.symbols) or self.refused) - refused)
        if subscribed or not failed:
            self.on_granted()

    async def _subscribe(self) -> None:
        if not await wait_for_event(timing.ACK_TIMEOUT, self._greeting_received):
            raise FeedError("no answer", f"the venue sent no greeting for {timing.ACK_TIMEOUT:g} s")
        await self._send(_subscription_message("subscribe", self.symbols))
        await run_concurrently(self._require_answer(), self._retry_refused())

    async def _require_answer(self) -> None:
        await asyncio.sleep(timing.ACK_TIMEOUT)
        if not self.is_granted:
            raise FeedError("no answer", f"the venue ignored the subscription for {timing.ACK_TIMEOUT:g} s")

    async def _retry_refused(self) -> None:
        while True:
            await asyncio.sleep(timing.PERMANENT_ERROR_BACKOFF)
            if self.refused:
                await self._send(_subscription_message("subscribe", sorted(self.refused)))

    async def _answer_pings(self) -> None:
        while await self._ping_received.wait():
            self._ping_received.clear()
            await self._send(PONG)

    async def _send(self, message: object) -> None:
        await self.feed.rate_limiter(MESSAGE_RATE_LIMIT).acquire_spare()
        await self._socket.send([message])


def _subscription_message(method: str, coins: list[str]) -> object:
    return {"method": method, "subscription": {"type": CHANNEL, **({"coins": coins} if coins else {})}}

"""Websocket feeds on which each channel of each symbol is subscribed to and acknowledged separately."""

import asyncio
from abc import abstractmethod
from collections.abc import Iterable
from typing import ClassVar, Literal, NamedTuple, Self

from .. import errors, timing
from ..errors import FeedError
from ..tasks import Job
from .websocket import W, WebSocketConnection

Operation = Literal["subscribe", "unsubscribe"]


class ChannelKey(NamedTuple):
    """Identifies one subscription on a connection."""

    channel: str
    symbol: str


class ChannelConnection(WebSocketConnection[W]):
    """Retries each subscription until it is acknowledged. By default, resubscribes to get a snapshot."""

    book_channel: ClassVar[str]
    other_channels: ClassVar[tuple[str, ...]]

    def init_state(self, previous: Self | None) -> None:
        super().init_state(previous)
        self.pending_acks: dict[ChannelKey, list[asyncio.Future[int | FeedError]]] = {}
        self.subscribed: set[ChannelKey] = set()
        self._request_ids: dict[ChannelKey, int] = {}
        self._keys_by_request_id: dict[str, ChannelKey] = {}

    @abstractmethod
    def subscription_message(self, operation: Operation, key: ChannelKey, request_id: int) -> object:
        """Build the venue's subscribe or unsubscribe message, to be sent as JSON."""

    def session_jobs(self) -> Iterable[Job]:
        return self.maintain_snapshots(), *map(self._maintain_channel, self.other_channels)

    def unsubscribe_messages(self) -> Iterable[object]:
        return [self.subscription_message("unsubscribe", key, 0) for key in self._request_ids]

    async def fetch_snapshots(self, symbols: list[str]) -> int:
        (symbol,) = symbols
        key = ChannelKey(self.book_channel, symbol)
        return await self.subscribe(key, resubscribe=key in self._request_ids)

    def on_check_failure(self, symbols: list[str], error: FeedError) -> None:
        super().on_check_failure(symbols, error)
        if ChannelKey(self.book_channel, symbols[0]) not in self.subscribed:
            self._on_subscription_lost(symbols[0], "check failed", error)

    async def subscribe(self, key: ChannelKey, *, resubscribe: bool = False) -> int:
        """Subscribe, wait for `resolve_subscription`, and return the timestamp of that call.

        `resubscribe` unsubscribes first. Raises FeedError on a venue's error or after `timing.ACK_TIMEOUT`.
        """
        request_id = self._request_ids.setdefault(key, len(self._request_ids) + 1)
        self._keys_by_request_id[str(request_id)] = key
        unsubscribe = [self.subscription_message("unsubscribe", key, 0)] if resubscribe else []
        self.subscribed.discard(key)
        await self.send(*unsubscribe, self.subscription_message("subscribe", key, request_id))
        ack: asyncio.Future[int | FeedError] = asyncio.get_running_loop().create_future()
        waiting = self.pending_acks.setdefault(key, [])  # a check does not wait for an earlier attempt
        waiting.append(ack)
        try:
            await asyncio.wait([ack], timeout=timing.ACK_TIMEOUT)
        finally:
            waiting.remove(ack)
            if not waiting:
                del self.pending_acks[key]
        if not ack.done():
            raise FeedError("no answer", f"the venue ignored the subscription for {timing.ACK_TIMEOUT:g} s")
        if isinstance(outcome := ack.result(), FeedError):
            raise outcome
        return outcome

    def key_for_request(self, request_id: object) -> ChannelKey | None:
        return self._keys_by_request_id.get(str(request_id))

    def resolve_subscription(self, key: ChannelKey, error: FeedError | None = None) -> None:
        """Complete a pending `subscribe`, or fail it with `error`. Does nothing if none is pending."""
        for ack in self.pending_acks.get(key, ()):
            if not ack.done():
                ack.set_result(error or self.publisher.next_timestamp())
            if not error:
                self.subscribed.add(key)

    def on_error(self, key: ChannelKey | None, error: object) -> None:
        """Handle an error message from the venue. `key` is None if it names no known subscription."""
        if "already" in str(error).lower():
            if key and key.channel != self.book_channel:
                self.resolve_subscription(key)  # an earlier attempt succeeded, but its ack was late
        elif key and key.channel == self.book_channel and key in self.subscribed:
            self.subscribed.remove(key)
            self.report_error(key.symbol, errors.from_message(error))
            self._on_subscription_lost(key.symbol, "subscription ended", errors.from_message(error))
        elif key in self.pending_acks:
            self.resolve_subscription(key, errors.from_message(error))
        else:
            self.report_error("", errors.from_message(error))

    def _on_subscription_lost(self, symbol: str, cause: str, error: FeedError) -> None:
        """A book that has had a snapshot may be live, and only a `close` record can mark it down."""
        if symbol in self.snapshots.completed:
            self.terminate(FeedError(cause, f"{symbol}: {error}", retry_after=error.retry_after))

    async def _maintain_channel(self, channel: str) -> None:
        scheduler = self.add_scheduler(
            f"{channel} of", lambda symbols: self.subscribe(ChannelKey(channel, symbols[0])), concurrency=4
        )
        scheduler.schedule(self.symbols, self.publisher.connection_id)
        await scheduler.run()

"""Websocket feeds on which each channel of each symbol is subscribed to and acknowledged separately."""

import asyncio
from abc import abstractmethod
from collections.abc import Iterable
from typing import ClassVar, Literal, NamedTuple, Self

from depthline.records.references import TRADE_STATUS, TradeReport

from .. import errors, timing
from ..errors import FeedError
from ..scheduler import RequestScheduler
from ..tasks import Job, run_concurrently, wait_for_event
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
    trades_channel: ClassVar[str] = ""
    """One of `other_channels`. Its refusals are published."""
    statistics_channels: ClassVar[tuple[str, ...]] = ()
    """These use only the rate limit that the other channels leave unused."""

    def init_state(self, previous: Self | None) -> None:
        super().init_state(previous)
        self.pending_acks: dict[ChannelKey, list[asyncio.Future[int | FeedError]]] = {}
        self.subscribed: set[ChannelKey] = set()
        self.unanswered: set[ChannelKey] = set()
        """Sent, and not yet accepted, refused or timed out. Not cleared when the connection ends."""
        self._refused_trades: set[str] = set()
        self._requested: set[ChannelKey] = set()
        self._request_ids: dict[ChannelKey, int] = {}
        self._keys_by_request_id: dict[str, ChannelKey] = {}

    @abstractmethod
    def subscription_message(self, operation: Operation, key: ChannelKey, request_id: int) -> object:
        """Build the venue's subscribe or unsubscribe message, to be sent as JSON."""

    def wanted_symbols(self, channel: str) -> list[str]:
        """Return the symbols to subscribe to on a channel other than the book's. The result may change."""
        return self.symbols

    @property
    def served_symbols(self) -> list[str]:
        """The symbols for which the venue has sent a book, and which are therefore valid."""
        return [symbol for symbol in self.symbols if symbol in self.snapshots.completed]

    def session_jobs(self) -> Iterable[Job]:
        channels = *self.other_channels, *self.statistics_channels
        return self.maintain_snapshots(), *map(self._maintain_channel, channels)

    def unsubscribe_messages(self) -> Iterable[object]:
        return [self.subscription_message("unsubscribe", key, 0) for key in self._requested]

    async def fetch_snapshots(self, symbols: list[str]) -> int:
        (symbol,) = symbols
        key = ChannelKey(self.book_channel, symbol)
        return await self.subscribe(key, resubscribe=key in self._requested)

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
        message = self.subscription_message("subscribe", key, request_id)
        await self.send(*unsubscribe, message, is_urgent=key.channel not in self.statistics_channels)
        self._requested.add(key)
        self.unanswered.add(key)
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
            self.unanswered.discard(key)
            raise FeedError("no answer", f"the venue ignored the subscription for {timing.ACK_TIMEOUT:g} s")
        if isinstance(outcome := ack.result(), FeedError):
            raise outcome
        return outcome

    def key_for_request(self, request_id: object) -> ChannelKey | None:
        return self._keys_by_request_id.get(str(request_id))

    def resolve_subscription(self, key: ChannelKey, error: FeedError | None = None) -> None:
        """Complete a pending `subscribe`, or fail it with `error`."""
        self.unanswered.discard(key)
        if not error and key.channel == self.trades_channel and key.symbol in self._refused_trades:
            self._refused_trades.remove(key.symbol)
            self._report_trades(TradeReport("live", symbols=[key.symbol]))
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
        elif key in self.subscribed:
            self.subscribed.remove(key)
            self._on_channel_error(key, errors.from_message(error))
        elif key in self.pending_acks:
            self.resolve_subscription(key, errors.from_message(error))
        else:
            self.report_error("", errors.from_message(error))

    def _on_subscription_lost(self, symbol: str, cause: str, error: FeedError) -> None:
        """A book that has had a snapshot may be live, and only a `close` record can mark it down."""
        if symbol in self.snapshots.completed:
            self.terminate(FeedError(cause, f"{symbol}: {error}", retry_after=error.retry_after))

    async def _maintain_channel(self, channel: str) -> None:
        """Keep the channel's subscriptions as `wanted_symbols` has them, even after the venue ends one."""

        async def subscribe(symbols: list[str]) -> int:
            if symbols[0] not in self.wanted_symbols(channel):  # it changed while this waited for a retry
                return self.publisher.next_timestamp()
            return await self.subscribe(ChannelKey(channel, symbols[0]))

        async def reconcile() -> None:
            while True:
                wanted = self.wanted_symbols(channel)
                requested = {key.symbol for key in self._requested if key.channel == channel}
                for symbol in requested.difference(wanted):
                    await self._unsubscribe(ChannelKey(channel, symbol))
                missing = [symbol for symbol in wanted if ChannelKey(channel, symbol) not in self.subscribed]
                scheduler.schedule(missing, self.publisher.last_ts)
                await wait_for_event(timing.TICK_INTERVAL, self.feed.reconfigured)

        scheduler = RequestScheduler(
            subscribe,
            None,
            lambda symbols, error: self._on_channel_error(ChannelKey(channel, symbols[0]), error),
            concurrency=4,
        )
        if channel not in self.statistics_channels:
            self.schedulers.append(scheduler)
        await run_concurrently(scheduler.run(), reconcile())

    async def _unsubscribe(self, key: ChannelKey) -> None:
        await self.send(self.subscription_message("unsubscribe", key, 0))
        self._requested.discard(key)
        self.subscribed.discard(key)

    def _on_channel_error(self, key: ChannelKey, error: FeedError) -> None:
        self.report_error(" of ".join(filter(None, key)), error)
        if key.channel == self.trades_channel and key.symbol not in self._refused_trades:
            self._refused_trades.add(key.symbol)
            self._report_trades(TradeReport("refused", str(error), [key.symbol]))

    def _report_trades(self, report: TradeReport) -> None:
        self.publisher.publish("reference", report.encode(), TRADE_STATUS)

"""Hyperliquid's own keyless API: the top of each book, trades, best quotes, statistics and metadata."""

import asyncio
import logging
from collections.abc import Iterable
from functools import partial
from time import monotonic
from typing import Any, Self

import msgspec

from .. import timing
from ..envelopes import envelope_reader, read_value
from ..errors import FeedError
from ..rate_limit import RateLimit
from ..settings import Interval, WebSettings
from ..tasks import Job
from ..transports.channels import ChannelConnection, ChannelKey, Operation
from ..transports.rest import host_of
from .hyperliquid_funding import FundingCursors, FundingPoller
from .hyperliquid_limits import MAX_SUBSCRIPTIONS, SUBSCRIPTIONS_PER_SYMBOL, Allowance, Demand, allowance
from .hyperliquid_listings import Listings, is_perp, source_of

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 10
MAX_SYMBOLS = MAX_SUBSCRIPTIONS // SUBSCRIPTIONS_PER_SYMBOL

_COIN_STATISTICS, _ALL_STATISTICS = "activeAssetCtx", "allDexsAssetCtxs"


class HyperliquidSettings(WebSettings, frozen=True, kw_only=True):
    open_record_fields = ("fast",)

    url: str = "wss://api.hyperliquid.xyz/ws"
    fast: bool = False
    statistics: bool = True
    audit_seconds: Interval = 0  # every message is a whole book

    def __post_init__(self) -> None:
        self.require_symbols("BTC")
        super().__post_init__()
        if self.connections > MAX_CONNECTIONS or len(self.symbols) > MAX_SYMBOLS:
            raise ValueError(f"the venue allows {MAX_CONNECTIONS} connections and {MAX_SYMBOLS} symbols")


class _Envelope(msgspec.Struct):
    channel: Any = None
    data: msgspec.Raw = msgspec.Raw(b"null")


class _ChannelParams(msgspec.Struct):
    coin: str = ""
    type: str = ""


class _Acknowledgement(msgspec.Struct):
    method: str
    subscription: _ChannelParams


_read_envelope = envelope_reader(_Envelope)
_read_params = envelope_reader(_ChannelParams)
_read_acknowledgement = envelope_reader(_Acknowledgement)


class Hyperliquid(ChannelConnection[HyperliquidSettings]):
    Settings = HyperliquidSettings
    connect_rate_limit = RateLimit(per_second=1 / 3, burst=10)  # 30 a minute
    snapshot_rate_limit = RateLimit(per_second=20, burst=20)
    book_channel = "l2Book"
    other_channels = ("trades", "bbo")
    trades_channel = "trades"
    statistics_channels = (_COIN_STATISTICS, _ALL_STATISTICS)

    def init_state(self, previous: Self | None) -> None:
        super().init_state(previous)
        url = self.settings.rest_base_url
        self._listings = self.feed.shared((Listings, url), partial(Listings, self.feed.rest, url))
        self._started = monotonic()
        self._accepted: set[str] = set()
        self._unverified_lock = asyncio.Lock()
        self._unverified_coin = ""
        self._named_at_open = set(self.feed.settings.symbols)
        self._warnings: set[str] = self.feed.shared((Hyperliquid, "warnings"), set)
        last_ran = self.feed.clock.now() if self.feed.last_ran is None else self.feed.last_ran
        self._funding = self.feed.shared((FundingCursors, url), partial(FundingCursors, last_ran))
        # The venue refuses some subscriptions by dropping the socket. Once may be a coincidence.
        self._statistics_drops: int = previous._statistics_drops if previous else 0
        self._statistics_resume_at: float = previous._statistics_resume_at if previous else 0

    def on_records_lost(self) -> None:
        self._funding.rewind(self.symbols)

    async def run_session(self) -> None:
        try:
            await super().run_session()
        except FeedError as error:
            if self._unverified_coin and error.cause == "disconnected":
                self._listings.suspect(self._unverified_coin)
                raise FeedError(
                    "disconnected", f"on subscribing to {self._unverified_coin}; check its spelling"
                ) from None
            self._suspend_statistics_if_blamed(error)
            raise

    def wanted_symbols(self, channel: str) -> list[str]:
        if channel not in self.statistics_channels:
            return self.symbols
        if monotonic() < self._statistics_resume_at:
            return []
        mode = self._allowance().statistics
        if mode == "no room":
            self._warn_once(f"books and trades use all {MAX_SUBSCRIPTIONS:,} subscriptions allowed per IP")
        elif mode == "by coin" and channel == _COIN_STATISTICS:
            return self._served_perps()
        elif mode == "all markets" and channel == _ALL_STATISTICS and self.is_first_stream:
            # A processor publishes them for the symbols in this connection's `open` record.
            for coin in filter(is_perp, set(self.feed.settings.symbols) - self._named_at_open):
                self._warn_once(f"{coin} gets them when stream {self.shard.stream} next connects")
            return [""]
        return []

    async def subscribe(self, key: ChannelKey, *, resubscribe: bool = False) -> int:
        if not key.symbol:
            return await super().subscribe(key)
        since = max(self._started, monotonic() - timing.LISTINGS_MAX_AGE)
        if await self._listings.verify(key.symbol, since, self.report_error) or key.symbol in self._accepted:
            return await super().subscribe(key, resubscribe=resubscribe)
        # With no metadata, coins are tried one at a time, so that a disconnect identifies the bad one.
        async with self._unverified_lock:
            self._unverified_coin = key.symbol
            try:
                ts_ack = await super().subscribe(key, resubscribe=resubscribe)
            except FeedError:
                self._unverified_coin = ""
                raise
            self._unverified_coin = ""
            self._accepted.add(key.symbol)
            return ts_ack

    def session_jobs(self) -> Iterable[Job]:
        def sources() -> list[str]:
            return ["meta", "spotMeta", "outcomeMeta", *map(source_of, self.feed.settings.symbols)]

        return (
            *super().session_jobs(),
            self.send_heartbeats({"method": "ping"}),
            self.maintain_metadata(sources, self._listings.download),
            FundingPoller(
                self, self._funding, self._served_perps, lambda: self._allowance().funding_share
            ).run(),
        )

    def subscription_message(self, operation: Operation, key: ChannelKey, request_id: int) -> object:
        channel, coin = key
        fast = {"fast": True} if self.settings.fast and channel == self.book_channel else {}
        return {
            "method": operation,
            "subscription": {"type": channel, **({"coin": coin} if coin else {}), **fast},
        }

    def inspect(self, frame: bytes) -> bool:
        envelope = _read_envelope(frame)
        match envelope.channel:
            case "l2Book" if self.pending_acks:
                self.resolve_subscription(ChannelKey("l2Book", _read_params(envelope.data).coin))
            case "subscriptionResponse":
                ack = _read_acknowledgement(envelope.data)
                if ack.method == "subscribe" and ack.subscription.type != self.book_channel:
                    self.resolve_subscription(ChannelKey(ack.subscription.type, ack.subscription.coin))
            case "error":
                error = str(read_value(envelope.data))
                self.on_error(_key_in_error(error), error)
        return envelope.channel in (self.book_channel, *self.other_channels, *self.statistics_channels)

    def _served_perps(self) -> list[str]:
        return [*filter(is_perp, self.served_symbols)] if self.settings.statistics else []

    def _allowance(self) -> Allowance:
        host = host_of(self.settings.url)
        demands = {
            name: Demand.of(peer.symbols, statistics=peer.statistics)
            for name, peer in {**self.feed.peers, self.feed.name: self.feed.settings}.items()
            if isinstance(peer, HyperliquidSettings) and host_of(peer.url) == host
        }
        return allowance(self.feed.name, demands)

    def _suspend_statistics_if_blamed(self, error: FeedError) -> None:
        is_waiting = any(key.channel in self.statistics_channels for key in self.unanswered)
        self._statistics_drops = (
            self._statistics_drops + 1 if is_waiting and error.cause == "disconnected" else 0
        )
        if self._statistics_drops > 1:
            self._statistics_resume_at = monotonic() + timing.STATISTICS_SUSPENSION
            details = (
                f"the venue disconnects on subscribing; suspended for {timing.STATISTICS_SUSPENSION:g} s"
            )
            self.report_error("statistics", FeedError("rejected", details))

    def _warn_once(self, problem: str) -> None:
        if problem not in self._warnings:
            self._warnings.add(problem)
            log.warning("%s: statistics are missing: %s", self.feed.title, problem)


def _key_in_error(error: str) -> ChannelKey | None:
    """Parse the subscription that ends an error's text, as JSON."""
    try:
        params = msgspec.json.decode(error[error.find("{") :], type=_ChannelParams)
    except msgspec.DecodeError:
        return None
    return ChannelKey(params.type, params.coin)

"""Hyperliquid's own keyless API: the top of each book, trades, best quotes and market metadata."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import msgspec

from ..rate_limit import RateLimit
from ..settings import Interval, WebSettings
from ..tasks import Job
from ..transports.channels import ChannelConnection, ChannelKey, Operation

MAX_CONNECTIONS = 10
MAX_SYMBOLS = 333  # 1,000 subscriptions, three to a symbol


class HyperliquidSettings(WebSettings, frozen=True, kw_only=True):
    open_record_fields = ("fast",)

    url: str = "wss://api.hyperliquid.xyz/ws"
    fast: bool = False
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
    coin: str
    type: str = ""


class _Acknowledgement(msgspec.Struct):
    method: str
    subscription: _ChannelParams


_decode = msgspec.json.Decoder(_Envelope).decode


class Hyperliquid(ChannelConnection[HyperliquidSettings]):
    Settings = HyperliquidSettings
    connect_rate_limit = RateLimit(per_second=1 / 3, burst=10)  # 30 a minute
    snapshot_rate_limit = RateLimit(per_second=20, burst=20)
    book_channel = "l2Book"
    other_channels = ("trades", "bbo")

    def session_jobs(self) -> Iterable[Job]:
        dexes = sorted({symbol.partition(":")[0] for symbol in self.settings.symbols if ":" in symbol})
        bodies = {kind: {"type": kind} for kind in ("meta", "spotMeta", "outcomeMeta")}
        bodies |= {f"meta:{dex}": {"type": "meta", "dex": dex} for dex in dexes}
        post = partial(self.feed.rest.request, f"{self.settings.rest_base_url}/info")
        sources = {name: partial(post, json=body) for name, body in bodies.items()}
        return (
            *super().session_jobs(),
            self.send_heartbeats({"method": "ping"}),
            self.maintain_metadata(sources),
        )

    def subscription_message(self, operation: Operation, key: ChannelKey, request_id: int) -> object:
        channel, coin = key
        fast = {"fast": True} if self.settings.fast and channel == self.book_channel else {}
        return {"method": operation, "subscription": {"type": channel, "coin": coin, **fast}}

    def inspect(self, frame: bytes) -> bool:
        envelope = _decode(frame)
        match envelope.channel:
            case "l2Book" if self.pending_acks:
                self.resolve_subscription(
                    ChannelKey("l2Book", msgspec.json.decode(envelope.data, type=_ChannelParams).coin)
                )
            case "subscriptionResponse":
                ack = msgspec.json.decode(envelope.data, type=_Acknowledgement)
                if ack.method == "subscribe" and ack.subscription.type in self.other_channels:
                    self.resolve_subscription(ChannelKey(ack.subscription.type, ack.subscription.coin))
            case "error":
                error = str(msgspec.json.decode(envelope.data))
                self.on_error(_key_in_error(error), error)
        return envelope.channel in ("l2Book", "bbo", "trades")


def _key_in_error(error: str) -> ChannelKey | None:
    """Parse the subscription that ends an error's text, as JSON."""
    try:
        params = msgspec.json.decode(error[error.find("{") :], type=_ChannelParams)
    except msgspec.DecodeError:
        return None
    return ChannelKey(params.type, params.coin)

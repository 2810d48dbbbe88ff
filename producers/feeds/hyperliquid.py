"""Hyperliquid's own keyless API: the top of each book, trades, best quotes and market metadata."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import msgspec

from ..pacing import Pace
from ..settings import WebSettings
from ..tasks import Job
from ..transports.channels import ChannelConnection, Subscription, Verb

MAX_CONNECTIONS = 10
MAX_SYMBOLS = 333  # 1,000 subscriptions, three to a symbol


class HyperliquidSettings(WebSettings, frozen=True, kw_only=True):
    in_open = ("fast",)

    url: str = "wss://api.hyperliquid.xyz/ws"
    fast: bool = False

    def __post_init__(self) -> None:
        self.require_symbols("BTC")
        super().__post_init__()
        if self.connections > MAX_CONNECTIONS or len(self.symbols) > MAX_SYMBOLS:
            raise ValueError(f"the venue allows {MAX_CONNECTIONS} connections and {MAX_SYMBOLS} symbols")


class _Envelope(msgspec.Struct):
    channel: Any = None
    data: msgspec.Raw = msgspec.Raw(b"null")


class _Subject(msgspec.Struct):
    coin: str
    type: str = ""


class _Acknowledgement(msgspec.Struct):
    method: str
    subscription: _Subject


_decode = msgspec.json.Decoder(_Envelope).decode


class Hyperliquid(ChannelConnection[HyperliquidSettings]):
    Settings = HyperliquidSettings
    connect_pace = Pace(per_second=1 / 3, burst=10)  # 30 a minute
    snapshot_pace = Pace(per_second=20, burst=20)
    book_channel = "l2Book"
    other_channels = ("trades", "bbo")

    def jobs(self) -> Iterable[Job]:
        dexes = sorted({symbol.partition(":")[0] for symbol in self.settings.symbols if ":" in symbol})
        bodies = {kind: {"type": kind} for kind in ("meta", "spotMeta", "outcomeMeta")}
        bodies |= {f"meta:{dex}": {"type": "meta", "dex": dex} for dex in dexes}
        post = partial(self.feed.rest.request, f"{self.settings.rest_base}/info")
        sources = {name: partial(post, json=body) for name, body in bodies.items()}
        return *super().jobs(), self.keep_saying({"method": "ping"}), self.keep_metadata(sources)

    def message(self, verb: Verb, subscription: Subscription, request_id: int) -> object:
        channel, coin = subscription
        fast = {"fast": True} if self.settings.fast and channel == self.book_channel else {}
        return {"method": verb, "subscription": {"type": channel, "coin": coin, **fast}}

    def inspect(self, frame: bytes) -> bool:
        envelope = _decode(frame)
        match envelope.channel:
            case "l2Book" if self.awaited:
                self.settle(Subscription("l2Book", msgspec.json.decode(envelope.data, type=_Subject).coin))
            case "subscriptionResponse":
                answer = msgspec.json.decode(envelope.data, type=_Acknowledgement)
                if answer.method == "subscribe" and answer.subscription.type in self.other_channels:
                    self.settle(Subscription(answer.subscription.type, answer.subscription.coin))
            case "error":
                error = str(msgspec.json.decode(envelope.data))
                self.complain(_quoted_in(error), error)
        return envelope.channel in ("l2Book", "bbo", "trades")


def _quoted_in(error: str) -> Subscription | None:
    """An error ends with the subscription that it is about, as JSON."""
    try:
        subject = msgspec.json.decode(error[error.find("{") :], type=_Subject)
    except msgspec.DecodeError:
        return None
    return Subscription(subject.type, subject.coin)

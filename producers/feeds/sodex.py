"""SoDEX, spot or perps: `l4Book` (price levels, despite its name), trades and best quotes."""

from collections.abc import Iterable
from functools import partial
from typing import Any, Literal

import msgspec

from ..pacing import Pace
from ..settings import WebSettings
from ..tasks import Job
from ..transports.channels import ChannelConnection, Subscription, Verb

MAX_CONNECTIONS = 10


class SodexSettings(WebSettings, frozen=True, kw_only=True):
    in_open = ("market", "level", "continuity", "beyond_level")

    market: Literal["perps", "spot"] = "perps"
    level: Literal[10, 20, 100, 500, 1000] = 1000
    continuity: Literal["contiguous", "unchecked"] = "contiguous"
    beyond_level: Literal["keep", "drop"] = "keep"

    def __post_init__(self) -> None:
        self.require_symbols("BTC-USD" if self.market == "perps" else "vBTC_vUSDC")
        super().__post_init__()
        if self.connections > MAX_CONNECTIONS:
            raise ValueError(f"the venue allows {MAX_CONNECTIONS} connections")
        other = "spot" if self.market == "perps" else "perps"
        if self.url.rstrip("/").endswith(f"/{other}"):
            raise ValueError(f'url is the {other} gateway: set market = "{other}"')

    @property
    def socket_url(self) -> str:
        return self.url or f"wss://mainnet-gw.sodex.dev/ws/{self.market}"


class _Envelope(msgspec.Struct):
    channel: Any = None
    type: Any = None
    data: msgspec.Raw = msgspec.Raw(b"null")
    op: Any = None
    id: Any = None
    success: Any = None
    error: Any = None


class _Book(msgspec.Struct):
    s: str


_decode = msgspec.json.Decoder(_Envelope).decode


class Sodex(ChannelConnection[SodexSettings]):
    Settings = SodexSettings
    connect_pace = Pace(per_second=1 / 3, burst=10)  # 30 a minute
    book_channel = "l4Book"
    other_channels = ("trade", "bookTicker")

    def jobs(self) -> Iterable[Job]:
        url = f"{self.settings.rest_base}/api/v1/{self.settings.market}/markets/symbols"
        sources = {"symbols": partial(self.feed.rest.request, url)}
        return *super().jobs(), self.keep_saying({"op": "ping"}), self.keep_metadata(sources)

    def message(self, verb: Verb, subscription: Subscription, request_id: int) -> object:
        channel, symbol = subscription
        book = {"symbol": symbol, "level": self.settings.level}
        subject = book if channel == self.book_channel else {"symbols": [symbol]}
        return {"op": verb, "id": request_id, "params": {"channel": channel, **subject}}

    def inspect(self, frame: bytes) -> bool:
        envelope = _decode(frame)
        if envelope.op is None:
            if envelope.type == "snapshot" and envelope.channel == self.book_channel:
                self.settle(Subscription(self.book_channel, msgspec.json.decode(envelope.data, type=_Book).s))
            return envelope.channel is not None
        subscription = self.asked_as(envelope.id)
        if envelope.op == "error" or (envelope.op == "subscribe" and not envelope.success):
            self.complain(subscription, envelope.error)
        elif envelope.op == "subscribe" and subscription and subscription.channel in self.other_channels:
            self.settle(subscription)
        return False

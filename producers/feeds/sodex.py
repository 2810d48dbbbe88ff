"""SoDEX, spot or perps: `l4Book` (price levels, despite its name), trades and best quotes."""

from collections.abc import Iterable
from typing import Any, Literal

import msgspec

from ..envelopes import envelope_reader
from ..rate_limit import RateLimit
from ..settings import WebSettings
from ..tasks import Job
from ..transports.channels import ChannelConnection, ChannelKey, Operation

MAX_CONNECTIONS = 10


class SodexSettings(WebSettings, frozen=True, kw_only=True):
    open_record_fields = ("market", "level", "continuity", "beyond_level")

    market: Literal["perps", "spot"] = "perps"
    level: Literal[10, 20, 100, 500, 1000] = 1000
    continuity: Literal["contiguous", "unchecked"] = "contiguous"
    beyond_level: Literal["keep", "drop"] = "keep"
    statistics: bool = True

    def __post_init__(self) -> None:
        self.require_symbols("BTC-USD" if self.market == "perps" else "vBTC_vUSDC")
        super().__post_init__()
        if self.connections > MAX_CONNECTIONS:
            raise ValueError(f"the venue allows {MAX_CONNECTIONS} connections")
        other = "spot" if self.market == "perps" else "perps"
        if self.url.rstrip("/").endswith(f"/{other}"):
            raise ValueError(f'url is the {other} gateway: set market = "{other}"')

    @property
    def websocket_url(self) -> str:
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


_read_envelope, _read_book = envelope_reader(_Envelope), envelope_reader(_Book)


class Sodex(ChannelConnection[SodexSettings]):
    Settings = SodexSettings
    connect_rate_limit = RateLimit(per_second=1 / 3, burst=10)  # 30 a minute
    book_channel = "l4Book"
    other_channels = ("trade", "bookTicker")
    trades_channel = "trade"
    statistics_channels = ("markPrice",)

    def wanted_symbols(self, channel: str) -> list[str]:
        if channel not in self.statistics_channels:
            return self.symbols
        return self.served_symbols if self.settings.statistics and self.settings.market == "perps" else []

    def session_jobs(self) -> Iterable[Job]:
        url = f"{self.settings.rest_base_url}/api/v1/{self.settings.market}/markets/symbols"
        metadata = self.maintain_metadata(lambda: ["symbols"], lambda _: self.feed.rest.request(url))
        return *super().session_jobs(), self.send_heartbeats({"op": "ping"}), metadata

    def subscription_message(self, operation: Operation, key: ChannelKey, request_id: int) -> object:
        channel, symbol = key
        book = {"symbol": symbol, "level": self.settings.level}
        params = book if channel == self.book_channel else {"symbols": [symbol]}
        return {"op": operation, "id": request_id, "params": {"channel": channel, **params}}

    def inspect(self, frame: bytes) -> bool:
        envelope = _read_envelope(frame)
        if envelope.op is None:
            if envelope.type == "snapshot" and envelope.channel == self.book_channel:
                self.resolve_subscription(ChannelKey(self.book_channel, _read_book(envelope.data).s))
            return envelope.channel is not None
        key = self.key_for_request(envelope.id)
        if envelope.op == "error" or (envelope.op == "subscribe" and not envelope.success):
            self.on_error(key, envelope.error)
        elif envelope.op == "subscribe" and key and key.channel != self.book_channel:
            self.resolve_subscription(key)
        return False

"""LayerAkira: level diffs over a REST snapshot, quotes, trades, and an account's private events."""

import asyncio
import re
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Literal, Self

import msgspec

from depthline.config.secrets import Secret

from .. import timing
from ..envelopes import envelope_reader
from ..feed import Feed
from ..settings import WebSettings
from ..sharding import Shard
from ..tasks import Job, run_concurrently
from ..transports.channels import ChannelConnection, ChannelKey, Operation
from .layerakira_auth import CURVE_ORDER, Authenticator, Credentials

FILLS = "fills"
_SYMBOL = re.compile(r"([^/:]+)/([^/:]+)(:router)?")
_FELT = re.compile(r"0x[0-9a-fA-F]{1,64}")


class LayerAkiraSettings(WebSettings, frozen=True, kw_only=True):
    url: str = "wss://api.layerakira.xyz/ws"
    account: str = ""
    signer: str = ""
    private_key: Secret = msgspec.field(default_factory=Secret)
    jwt: Secret = msgspec.field(default_factory=Secret)
    chain: Literal["SN_MAIN", "SN_SEPOLIA"] = "SN_MAIN"
    fills: bool = False

    def __post_init__(self) -> None:
        if not self.fills:
            self.require_symbols("ETH/USDC")
        super().__post_init__()
        for symbol in self.symbols:
            if not _SYMBOL.fullmatch(symbol):
                raise ValueError(f"symbols: write {symbol} as BASE/QUOTE or BASE/QUOTE:router")
        for name in ("account", "signer"):
            if value := getattr(self, name):
                _check_felt(name, value)
        for name in self.secret_names():
            if value := getattr(self, name):
                self.check_secret(name, value)
        if not self.private_key and not (self.jwt and self.signer):
            raise ValueError("signing in needs account and private_key, or else jwt and signer")
        if (self.private_key or self.fills) and not self.account:
            raise ValueError(f"account is missing: {'fills' if self.fills else 'private_key'} needs it")

    def shards(self) -> list[Shard]:
        public = super().shards() if self.symbols else []
        return [*public, Shard(0, [], private=True)] if self.fills else public

    def of_stream(self, shard: Shard) -> dict[str, object]:
        ignored = {"fills", "quiet_check_seconds", "audit_seconds"} if shard.private else {"fills"}
        return {name: value for name, value in super().of_stream(shard).items() if name not in ignored}

    def check_secret(self, name: str, value: str) -> None:
        if name == "private_key":
            _check_felt(name, value)
            if not 0 < int(value, 16) < CURVE_ORDER:
                raise ValueError("private_key is not a Starknet key")
        super().check_secret(name, value)

    def options(self, shard: Shard) -> dict[str, object]:
        return super().options(shard) | ({"account": self.account} if shard.private else {})


class _Envelope(msgspec.Struct):
    id: Any = msgspec.UNSET
    stream: Any = None
    error: Any = None


_read_envelope = envelope_reader(_Envelope)


class LayerAkira(ChannelConnection[LayerAkiraSettings]):
    Settings = LayerAkiraSettings
    book_channel = "snap"
    other_channels = ("trade", "bbo")
    trades_channel = "trade"

    def init_state(self, previous: Self | None) -> None:
        super().init_state(previous)
        url = self.settings.rest_base_url
        self._auth = self.feed.shared(
            (Authenticator, url),
            partial(Authenticator, self.feed.rest, url, partial(_credentials, self.feed)),
        )

    async def query_params(self) -> Mapping[str, str]:
        listen_key = await self._auth.listen_key()
        # The vendor's docs spell it one way and its SDKs the other.
        return {"listenKey": listen_key, "listen_key": listen_key, "signer": await self._auth.signer()}

    def session_jobs(self) -> Iterable[Job]:
        return *super().session_jobs(), self._maintain_listen_key()

    def select_symbols(self, symbols: list[str]) -> list[str]:
        return [FILLS] if self.shard.private else super().select_symbols(symbols)

    def subscription_message(self, operation: Operation, key: ChannelKey, request_id: int) -> object:
        request = {"action": operation, "id": request_id, "stream": key.channel}
        if self.shard.private:
            return request
        base, quote, is_ecosystem = _parse_symbol(key.symbol)
        ticker = {"base": base, "quote": quote, "ecosystem_book": is_ecosystem}
        return {**request, **ticker, "ticker": ticker}  # flat in the docs, nested in the SDKs

    def inspect(self, frame: bytes) -> bool:
        envelope = _read_envelope(frame)
        if envelope.id is msgspec.UNSET and envelope.error is None:
            return envelope.stream is not None
        key = self.key_for_request(envelope.id)
        if envelope.error is not None and "already" not in str(envelope.error).lower():
            self.on_error(key, envelope.error)
        elif key:
            self.resolve_subscription(key)
        return False

    async def fetch_snapshots(self, symbols: list[str]) -> int:
        (symbol,) = symbols
        if self.shard.private:  # fills have no snapshot, only a subscription
            return await self.subscribe(ChannelKey(f"{FILLS}_{self.settings.account}", ""))
        if (key := ChannelKey(self.book_channel, symbol)) not in self.subscribed:
            await self.subscribe(key)  # the diffs must start before the snapshot
        base, quote, is_ecosystem = _parse_symbol(symbol)
        query = {"base": base, "quote": quote, "to_ecosystem_book": str(int(is_ecosystem)), "levels": "-1"}
        return await self.download_snapshot(partial(self._auth.get, "/book/snapshot", query), symbol)

    async def _maintain_listen_key(self) -> None:
        async def renew(_: list[str]) -> int:
            await self._auth.listen_key()
            return self.publisher.next_timestamp()

        async def schedule_renewals() -> None:
            while True:
                await asyncio.sleep(timing.LISTEN_KEY_RENEWAL_INTERVAL)
                scheduler.schedule(["renewal"], self.publisher.next_timestamp())

        scheduler = self.add_scheduler("listen key", renew)
        await run_concurrently(scheduler.run(), schedule_renewals())


def _credentials(feed: Feed[LayerAkiraSettings]) -> Credentials:
    settings = feed.settings
    return Credentials(
        settings.account, settings.signer, feed.secret("private_key"), feed.secret("jwt"), settings.chain
    )


def _check_felt(name: str, value: str) -> None:
    if not _FELT.fullmatch(value):
        raise ValueError(f"{name} must be 0x and up to 64 hexadecimal digits")


def _parse_symbol(symbol: str) -> tuple[str, str, bool]:
    """Return the base, the quote, and whether it is the ecosystem book rather than the router book."""
    pair, _, router = symbol.partition(":")
    base, _, quote = pair.partition("/")
    return base, quote, not router

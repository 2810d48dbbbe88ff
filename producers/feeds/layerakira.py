"""LayerAkira: level diffs over a REST snapshot, quotes, trades, and an account's private events."""

import asyncio
import re
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Literal, Self

import msgspec

from depthline.config.secrets import Secret

from .. import timing
from ..settings import Shard, WebSettings, check_token
from ..tasks import Job, together
from ..transports.channels import ChannelConnection, Subscription, Verb
from .layerakira_sign_in import CURVE_ORDER, Credentials, SignIn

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
        for name in ("account", "signer", "private_key"):
            if (value := getattr(self, name)) and not _FELT.fullmatch(value):
                raise ValueError(f"{name} must be 0x and up to 64 hexadecimal digits")
        if self.jwt:
            check_token("jwt", self.jwt)
        if self.private_key and not 0 < int(self.private_key, 16) < CURVE_ORDER:
            raise ValueError("private_key is not a Starknet key")
        if not self.private_key and not (self.jwt and self.signer):
            raise ValueError("signing in needs account and private_key, or else jwt and signer")
        if (self.private_key or self.fills) and not self.account:
            raise ValueError(f"account is missing: {'fills' if self.fills else 'private_key'} needs it")

    def shards(self) -> list[Shard]:
        public = super().shards() if self.symbols else []
        return [*public, Shard(0, [], private=True)] if self.fills else public

    def options(self, shard: Shard) -> dict[str, object]:
        return super().options(shard) | ({"account": self.account} if shard.private else {})


class _Envelope(msgspec.Struct):
    id: Any = msgspec.UNSET
    stream: Any = None
    error: Any = None


_decode = msgspec.json.Decoder(_Envelope).decode


class LayerAkira(ChannelConnection[LayerAkiraSettings]):
    Settings = LayerAkiraSettings
    book_channel = "snap"
    other_channels = ("trade", "bbo")

    def prepare(self, previous: Self | None) -> None:
        super().prepare(previous)
        own = self.settings
        credentials = Credentials(own.account, own.signer, own.private_key, own.jwt, own.chain)
        self._sign_in = self.feed.shared(SignIn, partial(SignIn, self.feed.rest, own.rest_base, credentials))
        self._subscribed: set[str] = set()

    async def query(self) -> Mapping[str, str]:
        key = await self._sign_in.listen_key()
        # The vendor's page spells it one way and its SDKs the other.
        return {"listenKey": key, "listen_key": key, "signer": await self._sign_in.signer()}

    def jobs(self) -> Iterable[Job]:
        return *super().jobs(), self._keep_listen_key()

    def own(self, symbols: list[str]) -> list[str]:
        return [FILLS] if self.shard.private else super().own(symbols)

    def message(self, verb: Verb, subscription: Subscription, request_id: int) -> object:
        request = {"action": verb, "id": request_id, "stream": subscription.channel}
        if self.shard.private:
            return request
        base, quote, is_ecosystem = _book(subscription.symbol)
        ticker = {"base": base, "quote": quote, "ecosystem_book": is_ecosystem}
        return {**request, **ticker, "ticker": ticker}  # the page has it flat, the SDKs nested

    def inspect(self, frame: bytes) -> bool:
        envelope = _decode(frame)
        if envelope.id is msgspec.UNSET and envelope.error is None:
            return envelope.stream is not None
        subscription = self.asked_as(envelope.id)
        if envelope.error is not None and "already" not in str(envelope.error).lower():
            self.complain(subscription, envelope.error)
        elif subscription:
            self.settle(subscription)
        return False

    async def fetch(self, symbols: list[str]) -> int:
        (symbol,) = symbols
        if self.shard.private:  # it has no snapshot: the subscription is all there is to get
            return await self.subscribe(Subscription(f"{FILLS}_{self.settings.account}", ""))
        if symbol not in self._subscribed:  # the diffs must start before the snapshot
            await self.subscribe(Subscription(self.book_channel, symbol))
            self._subscribed.add(symbol)
        base, quote, is_ecosystem = _book(symbol)
        query = {"base": base, "quote": quote, "to_ecosystem_book": str(int(is_ecosystem)), "levels": "-1"}
        return await self.download_snapshot(partial(self._sign_in.get, "/book/snapshot", query), symbol)

    async def _keep_listen_key(self) -> None:
        async def prolong(_: list[str]) -> int:
            await self._sign_in.listen_key()
            return self.publisher.next_timestamp()

        async def remind() -> None:
            while True:
                await asyncio.sleep(timing.LISTEN_KEY)
                errands.want(["listen key"], self.publisher.next_timestamp())

        errands = self.extras("prolonging the", prolong)
        await together(errands.run(), remind())


def _book(symbol: str) -> tuple[str, str, bool]:
    pair, _, router = symbol.partition(":")
    base, _, quote = pair.partition("/")
    return base, quote, not router

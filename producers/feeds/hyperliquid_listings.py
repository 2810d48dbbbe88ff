"""Which coins Hyperliquid lists. The venue drops a socket that subscribes to any other, with no message."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Callable
from time import monotonic

import msgspec

from depthline.config.limits import MIB
from depthline.runtime.errors import suggestion

from .. import timing
from ..envelopes import DECODE_ERRORS
from ..errors import FeedError, InvalidRequestError
from ..rate_limit import RateLimit, RateLimiter
from ..transports.rest import RestClient

_RATE_LIMIT = RateLimit(per_second=0.4, burst=10)  # with the instruments' refresh, under 60 a minute
_MAX_REPLY_BYTES = 4 * MIB


class _Market(msgspec.Struct, rename="camel"):
    name: str
    is_delisted: bool | None = None


class _Outcome(msgspec.Struct, rename="camel"):
    outcome: int
    side_specs: list[msgspec.Raw]


class _Metadata(msgspec.Struct):
    universe: list[_Market] | None = None
    outcomes: list[_Outcome] | None = None


def source_of(coin: str) -> str:
    """Name the metadata that would list the coin: `meta`, `meta:DEX`, `spotMeta` or `outcomeMeta`."""
    if coin.startswith("#"):
        return "outcomeMeta"
    if coin.startswith("@") or "/" in coin:
        return "spotMeta"
    return f"meta:{coin.partition(':')[0]}" if ":" in coin else "meta"


def is_perp(coin: str) -> bool:
    return source_of(coin).startswith("meta")


class Listings:
    """Shared by the streams of a feed."""

    def __init__(self, rest: RestClient, base_url: str) -> None:
        self._rest = rest
        self._url = f"{base_url}/info"
        self._rate_limiter = RateLimiter(_RATE_LIMIT)
        self._coins: dict[str, dict[str, bool]] = {}  # by source, and with whether each is delisted
        self._attempted_at: dict[str, float] = {}
        self._locks: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._suspected_at: dict[str, float] = {}

    async def download(self, source: str) -> bytes:
        """Fetch one source, note its coins if it can be read, and return it. Raises FeedError."""
        kind, _, dex = source.partition(":")
        body = await self._rest.request(self._url, json={"type": kind} | ({"dex": dex} if dex else {}))
        if (coins := _parse(body)) is not None:
            self._coins[source] = coins
        return body

    async def verify(self, coin: str, since: float, report_error: Callable[[str, FeedError], None]) -> bool:
        """Return whether the coin is known to be listed. Raises InvalidRequestError if it is known not to be.

        Metadata from before `since`, on the monotonic clock, is used only if a refresh fails.
        """
        source = source_of(coin)
        async with self._locks[source]:
            if self._attempted_at.get(source, -math.inf) < since:
                try:
                    await self._refresh(source)
                except FeedError as error:
                    report_error(f"cannot check symbols against {source}", error)
                self._attempted_at[source] = monotonic()
        if (coins := self._coins.get(source)) is None:
            if monotonic() - self._suspected_at.get(coin, -math.inf) < timing.METADATA_REFRESH_INTERVAL:
                raise InvalidRequestError("not listed", f"the venue dropped the connection when given {coin}")
            return False
        if coin not in coins:
            listed = [name for known in self._coins.values() for name in known if not known[name]]
            raise InvalidRequestError("not listed", f"the venue has no {coin}. {suggestion(coin, listed)}")
        if coins[coin]:
            raise InvalidRequestError("not listed", f"the venue has delisted {coin}")
        return True

    def suspect(self, coin: str) -> None:
        """Treat the coin as unlisted for a while, or until metadata is available."""
        self._suspected_at[coin] = monotonic()

    async def _refresh(self, source: str) -> None:
        try:
            async with asyncio.timeout(timing.LISTINGS_TIMEOUT):
                await self._rate_limiter.acquire()
                await self.download(source)
        except TimeoutError:
            raise FeedError("no answer", f"no metadata within {timing.LISTINGS_TIMEOUT:g} s") from None
        except FeedError as error:
            self._rate_limiter.pause(error.retry_after)
            raise
        if source not in self._coins:
            raise FeedError("unreadable", "the venue's reply is not what its API describes")


def _parse(body: bytes) -> dict[str, bool] | None:
    if len(body) > _MAX_REPLY_BYTES:
        return None
    try:
        metadata = msgspec.json.decode(body, type=_Metadata)
    except DECODE_ERRORS:
        return None
    if metadata.outcomes is not None:
        return {
            f"#{10 * outcome.outcome + side}": False
            for outcome in metadata.outcomes
            for side in range(len(outcome.side_specs))
        }
    if metadata.universe is not None:
        return {market.name: bool(market.is_delisted) for market in metadata.universe}
    return None

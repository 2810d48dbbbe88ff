"""Fetches Hyperliquid's settled funding: each coin's oldest first, with no page left out."""

import asyncio
from collections.abc import Callable, Iterable

import msgspec

from depthline.config.limits import MIB
from depthline.records.references import FUNDING
from depthline.records.times import SECOND

from .. import timing
from ..connection import AnyConnection
from ..envelopes import DECODE_ERRORS
from ..errors import FeedError, RateLimitError
from ..rate_limit import RateLimit, RateLimiter
from ..scheduler import RequestScheduler
from ..tasks import run_concurrently

PAGE_ROWS = 500
"""The venue truncates a reply at this many rows, without saying so."""
LOOKBACK = 20 * 86_400 * SECOND
"""How far before the feed's last record a producer starts. That is nearly a page, which is one request."""

_WEIGHT_PER_MINUTE = 360
"""Funding's share of the venue's limit of 1,200 per IP address."""
_REQUEST_WEIGHT = 20
_ROWS_PER_WEIGHT = 20
_BURST_REQUESTS = 6
_MAX_REPLY_BYTES = MIB
_MILLISECOND = SECOND // 1000


class _Row(msgspec.Struct):
    time: int


class FundingCursors:
    """How far each coin of a feed has been published. It outlives connections."""

    def __init__(self, last_ran: int) -> None:
        self.origin_ms = max(last_ran - LOOKBACK, 0) // _MILLISECOND
        self.next_ms: dict[str, int] = {}
        self.complete_at: dict[str, int] = {}
        """When each coin's last page was requested."""

    def rewind(self, coins: Iterable[str]) -> None:
        for coin in coins:
            self.next_ms.pop(coin, None)
            self.complete_at.pop(coin, None)


class FundingPoller:
    """Serves one connection. `coins` and `share`, the feed's part of the weight, may change as it runs."""

    def __init__(
        self,
        connection: AnyConnection,
        cursors: FundingCursors,
        coins: Callable[[], list[str]],
        share: Callable[[], float],
    ) -> None:
        self._connection, self._feed, self._publisher = connection, connection.feed, connection.publisher
        self._cursors = cursors
        self._coins, self._share = coins, share
        self._scheduler = RequestScheduler(self._fetch_page, None, self._on_error)
        self._scheduler.completed = cursors.complete_at

    async def run(self) -> None:
        """Runs until cancelled. Errors are reported and retried."""
        await run_concurrently(self._scheduler.run(), self._schedule_hourly())

    async def _schedule_hourly(self) -> None:
        while True:
            interval, delay = int(timing.FUNDING_INTERVAL * SECOND), int(timing.FUNDING_DELAY * SECOND)
            due = (self._feed.clock.now() - delay) // interval * interval + delay
            self._scheduler.schedule(self._coins(), due)
            await asyncio.sleep(timing.TICK_INTERVAL)

    async def _fetch_page(self, coins: list[str]) -> int:
        """Return 0 if there may be another page, which sends the coin to the back of the queue."""
        (coin,) = coins
        rate_limiter = self._rate_limiter()
        await rate_limiter.acquire()
        start_ms = self._cursors.next_ms.get(coin, self._cursors.origin_ms)
        ts_sent = self._publisher.next_timestamp()
        body = await self._feed.rest.request(
            f"{self._connection.settings.rest_base_url}/info",
            json={"type": "fundingHistory", "coin": coin, "startTime": start_ms},
        )
        times = _read_times(body)
        rate_limiter.charge(len(times) / _ROWS_PER_WEIGHT / _REQUEST_WEIGHT)
        # A row from the future must not hide those that are yet to come.
        next_ms = max([start_ms, *(ms + 1 for ms in times if ms <= ts_sent // _MILLISECOND)])
        if len(times) >= PAGE_ROWS and next_ms == start_ms:
            raise FeedError("unreadable", "a full page has no row of the time that was asked for")
        self._publisher.publish("snapshot", body, FUNDING, ts_sent)
        if not self._publisher.connection_id:
            raise FeedError("disconnected", "the stream closed before the page was published")
        self._cursors.next_ms[coin] = next_ms
        return ts_sent if len(times) < PAGE_ROWS else 0

    def _on_error(self, coins: list[str], error: FeedError) -> None:
        if isinstance(error, RateLimitError):  # what is left of the minute's weight is the metadata's
            self._rate_limiter().pause(max(error.retry_after, timing.PERMANENT_ERROR_BACKOFF))
        self._connection.report_error(f"funding of {coins[0]}", error)

    def _rate_limiter(self) -> RateLimiter:
        share = self._share() or 1  # 0 only for a stream that a reload is about to stop
        limit = RateLimit(
            share * _WEIGHT_PER_MINUTE / _REQUEST_WEIGHT / 60, int(share * _BURST_REQUESTS) or 1
        )
        return self._feed.shared((FundingPoller, share), lambda: RateLimiter(limit))


def _read_times(body: bytes) -> list[int]:
    if len(body) > _MAX_REPLY_BYTES:
        raise FeedError("unreadable", f"the reply is over {_MAX_REPLY_BYTES // MIB} MiB")
    try:
        return [row.time for row in msgspec.json.decode(body, type=list[_Row])]
    except DECODE_ERRORS as error:
        raise FeedError("unreadable", error) from None

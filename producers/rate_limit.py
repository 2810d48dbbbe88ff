"""Client-side rate limiting and retry backoff."""

import asyncio
import math
import random
from collections import defaultdict
from dataclasses import dataclass
from time import monotonic

from . import timing


@dataclass(frozen=True, eq=False)
class RateLimit:
    """One of a venue's limits. Compared by identity, and shared by the streams of a feed."""

    per_second: float
    burst: int = 1


class RateLimiter:
    def __init__(self, limit: RateLimit) -> None:
        self._interval = 1 / limit.per_second
        self._burst_seconds = (limit.burst - 1) * self._interval
        self._next_allowed = -math.inf
        self._lock = asyncio.Lock()
        self._lanes: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def acquire(self, lane: str = "") -> None:
        """Wait until one more request is allowed. Lanes take turns, and each is served in order."""
        async with self._lanes[lane], self._lock:
            while (wait := self._next_allowed - monotonic()) > 0:
                await asyncio.sleep(wait)
            self._next_allowed = max(self._next_allowed, monotonic() - self._burst_seconds) + self._interval

    async def acquire_spare(self) -> None:
        """Wait until the whole burst is unused, so that this request delays no other."""
        while (wait := self._next_allowed + self._burst_seconds - monotonic()) > 0:
            await asyncio.sleep(wait)
        self._next_allowed = monotonic() - self._burst_seconds + self._interval

    def charge(self, requests: float) -> None:
        """Count the last request as that many more, for a cost that only its reply shows."""
        self._next_allowed += requests * self._interval

    def pause(self, seconds: float) -> None:
        """Allow no request for that long, as after a `Retry-After`."""
        if seconds:
            self._next_allowed = max(self._next_allowed, monotonic() + seconds)


def backoff_delay(failure_count: int) -> float:
    """Return the seconds to wait after that many consecutive failures.

    The delay is exponential and capped. Jitter keeps streams from reconnecting at the same time.
    """
    ceiling = min(timing.INITIAL_BACKOFF * 2.0 ** min(failure_count - 1, 32), timing.MAX_BACKOFF)
    return random.uniform(0.6 * ceiling, ceiling)

"""Fetches the snapshots with which a processor checks live books."""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import count
from typing import NamedTuple

from depthline.config.limits import BOOKS_PER_STREAM

from . import timing
from .errors import FeedError, InvalidRequestError, PermanentError
from .rate_limit import RateLimiter, backoff_delay
from .scheduler import RequestScheduler, SendRequest
from .tasks import run_concurrently


class _Check(NamedTuple):
    has_deadline: bool
    since: int


class CheckScheduler:
    """Serves one connection's checks, those with a deadline first.

    Unlike a resync, a check times out after `timing.CHECK_TIMEOUT`, and `on_failure` is called. Checks share
    the venue's rate limit and each book's latest reply with `resyncs`, but not its queue.
    """

    def __init__(
        self,
        fetch: SendRequest,
        resyncs: RequestScheduler,
        rate_limiter: RateLimiter,
        on_failure: Callable[[list[str], FeedError], None],
        *,
        batch_size: int,
        concurrency: int,
    ) -> None:
        self._fetch = fetch
        self._resyncs = resyncs
        self._rate_limiter = rate_limiter
        self._on_failure = on_failure
        self._batch_size = batch_size
        self._concurrency = concurrency
        self._queued: dict[str, _Check] = {}
        self._has_queued = asyncio.Event()
        self._running: set[asyncio.Task[None]] = set()

    def schedule(self, symbols: Iterable[str], since: int, *, has_deadline: bool) -> None:
        """Queue a check of each symbol, which any snapshot requested after `since` answers."""
        for symbol in symbols:
            if earlier := self._queued.get(symbol):
                self._queued[symbol] = _Check(has_deadline or earlier.has_deadline, max(since, earlier.since))
            elif len(self._queued) < BOOKS_PER_STREAM:
                self._queued[symbol] = _Check(has_deadline, since)
        self._has_queued.set()

    async def run(self) -> None:
        """Serve the queue until cancelled."""
        try:
            await run_concurrently(*(self._run_worker() for _ in range(self._concurrency)))
        finally:
            for task in self._running:
                task.cancel()
            await asyncio.gather(*self._running, return_exceptions=True)

    async def _run_worker(self) -> None:
        while await self._has_queued.wait():
            self._has_queued.clear()
            while self._queued:
                await self._rate_limiter.acquire(lane="checks")
                if symbols := self._take_batch():
                    self._running.add(task := asyncio.create_task(self._check(symbols)))
                    await asyncio.wait([task], timeout=timing.CHECK_PATIENCE)
                for done in [*filter(asyncio.Task.done, self._running)]:
                    self._running.remove(done)
                    done.result()

    def _take_batch(self) -> list[str]:
        batch: list[str] = []
        for symbol in sorted(self._queued, key=lambda symbol: not self._queued[symbol].has_deadline):
            if not self._resyncs.is_completed(symbol, self._queued.pop(symbol).since):
                batch.append(symbol)
            if len(batch) == self._batch_size:
                break
        return batch

    async def _check(self, symbols: list[str]) -> None:
        unanswered = dict.fromkeys(
            symbols, FeedError("no answer", f"the venue sent no snapshot for {timing.CHECK_TIMEOUT:g} s")
        )
        with suppress(TimeoutError):
            async with asyncio.timeout(timing.CHECK_TIMEOUT):
                await self._fetch_with_retries(symbols, unanswered)
        if unanswered:
            self._on_failure([*unanswered], next(iter(unanswered.values())))

    async def _fetch_with_retries(self, symbols: list[str], unanswered: dict[str, FeedError]) -> None:
        """Remove each symbol that is answered from `unanswered`, and leave the others' last errors there."""
        for failure_count in count(1):
            try:
                as_of = await self._fetch(symbols)
            except FeedError as error:
                unanswered.update(dict.fromkeys(symbols, error))
                self._rate_limiter.pause(error.retry_after)
                if isinstance(error, InvalidRequestError) and len(symbols) > 1:
                    # Bisect, so that one unknown symbol does not fail the whole batch.
                    for half in (symbols[::2], symbols[1::2]):
                        await self._rate_limiter.acquire(lane="checks")
                        await self._fetch_with_retries(half, unanswered)
                if isinstance(error, PermanentError):
                    return
                await asyncio.sleep(backoff_delay(failure_count))
                await self._rate_limiter.acquire(lane="checks")
            else:
                for symbol in symbols:
                    self._resyncs.completed[symbol] = as_of
                    del unanswered[symbol]
                return

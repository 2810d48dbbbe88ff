"""Deduplicates, batches, rate-limits and retries requests to a venue."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable

from depthline.config.limits import BOOKS_PER_STREAM

from . import timing
from .errors import FeedError, InvalidRequestError, PermanentError
from .rate_limit import RateLimiter, backoff_delay
from .tasks import run_concurrently

ALL_SYMBOLS = "*"
"""A reply for this name completes the request for every other name too."""

SendRequest = Callable[[list[str]], Awaitable[int]]
"""Sends one request for some names. Returns a timestamp that precedes the reply, or raises FeedError."""


class RequestScheduler:
    """Schedules one kind of request on one connection, such as snapshots by symbol.

    A request is retried until it succeeds. `on_error` receives each failure, and may raise to end `run`.
    """

    def __init__(
        self,
        send_request: SendRequest,
        rate_limiter: RateLimiter | None,
        on_error: Callable[[list[str], FeedError], None],
        *,
        batch_size: int = 1,
        concurrency: int = 1,
    ) -> None:
        self.completed: dict[str, int] = {}
        """The timestamp of each name's latest successful request."""
        self.pending: dict[str, int] = {}
        """The `since` of each name that is queued, in flight or waiting for a retry."""
        self._send_request = send_request
        self._rate_limiter = rate_limiter
        self._on_error = on_error
        self._batch_size = batch_size
        self._concurrency = concurrency
        self._queue: asyncio.Queue[str] = asyncio.Queue()
        self._failure_counts: Counter[str] = Counter()

    def schedule(self, names: Iterable[str], since: int) -> None:
        """Queue a request for each name that has no reply newer than `since`. Does not block.

        New names are ignored while `BOOKS_PER_STREAM` are pending.
        """
        for name in names:
            if name in self.pending:
                self.pending[name] = max(self.pending[name], since)
            elif not self.is_completed(name, since) and len(self.pending) < BOOKS_PER_STREAM:
                self.pending[name] = since
                self._queue.put_nowait(name)

    def is_completed(self, name: str, since: int) -> bool:
        """Whether the name has a reply newer than `since`."""
        return since < max(self.completed.get(name, 0), self.completed.get(ALL_SYMBOLS, 0))

    async def run(self) -> None:
        """Send the queued requests until cancelled, or until `on_error` raises."""
        await run_concurrently(*(self._run_worker() for _ in range(self._concurrency)))

    async def _run_worker(self) -> None:
        while True:
            names = [await self._queue.get()]
            await self._acquire()
            while len(names) < self._batch_size and not self._queue.empty():
                names.append(self._queue.get_nowait())
            if names := self._drop_completed(names):
                await self._attempt(names)

    async def _attempt(self, names: list[str]) -> None:
        try:
            as_of = await self._send_request(names)
        except FeedError as error:
            if isinstance(error, InvalidRequestError) and len(names) > 1:
                # Bisect, so that one unknown symbol does not fail the whole batch.
                for half in (names[::2], names[1::2]):
                    await self._acquire()
                    await self._attempt(half)
            else:
                self._on_error(names, error)
                self._retry(names, error)
        else:
            for name in names:
                self.completed[name] = as_of
                del self._failure_counts[name]
            self._enqueue(self._drop_completed(names))

    def _retry(self, names: list[str], error: FeedError) -> None:
        self._failure_counts.update(names)
        if self._rate_limiter:
            self._rate_limiter.pause(error.retry_after)
        delay = (
            timing.PERMANENT_ERROR_BACKOFF
            if isinstance(error, PermanentError)
            else backoff_delay(self._failure_counts[names[0]])
        )
        asyncio.get_running_loop().call_later(max(delay, error.retry_after), self._enqueue, names)

    def _drop_completed(self, names: list[str]) -> list[str]:
        """Remove the completed names from `pending`, and return the rest."""
        for name in names:
            if self.is_completed(name, self.pending[name]):
                del self.pending[name]
        return [name for name in names if name in self.pending]

    def _enqueue(self, names: list[str]) -> None:
        for name in names:
            self._queue.put_nowait(name)

    async def _acquire(self) -> None:
        if self._rate_limiter:
            await self._rate_limiter.acquire()

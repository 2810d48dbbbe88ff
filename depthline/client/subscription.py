"""The iterator that `subscribe` and `messages` return, for both `for` and `async for`."""

import asyncio
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, Self, TypeVar

T = TypeVar("T", covariant=True)


class Subscription(Generic[T]):
    """Iterate with `for` or `async for`. It connects on entering `with`, or else at the first item.

    `batches` does the blocking work: it yields once when it has connected, then several times a second.
    `deliver` turns a fetched batch into the items to yield, and runs lazily, as the reader asks for them.
    """

    def __init__(
        self,
        batches: Generator[list[T], None, None],
        deliver: Callable[[list[T]], Iterable[T]] = iter,
    ) -> None:
        self._batches = batches
        self._deliver = deliver
        self._fetched: deque[list[T]] = deque()
        self._items = iter(deliver([]))
        self._fetch_lock = threading.RLock()
        self._is_closed = self._is_exhausted = False
        # Its own thread, since a few subscriptions would fill the event loop's shared pool.
        self._executor = ThreadPoolExecutor(1, "depthline")

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> T:
        while (item := self._next_buffered()) is None:
            if self._is_closed or self._is_exhausted:
                self.close()
                raise StopIteration
            self._fetch()
        return item

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> T:
        """Safe to cancel: no item is lost, so it may be given a timeout."""
        while (item := self._next_buffered()) is None:
            if self._is_closed or self._is_exhausted:
                await self._run_in_executor(self.close)
                raise StopAsyncIteration
            await self._run_in_executor(self._fetch)
        return item

    def __enter__(self) -> Self:
        self._fetch()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        await self._run_in_executor(self._fetch)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._run_in_executor(self.close)

    def close(self) -> None:
        """Disconnect and end the iteration. Any thread may call this; it waits for a fetch in progress."""
        self._is_closed = True
        with self._fetch_lock:
            if not self._batches.gi_running:  # type: ignore[attr-defined]  # as it may be under a signal handler
                self._batches.close()

    def _next_buffered(self) -> T | None:
        while not self._is_closed:
            if (item := next(self._items, None)) is not None:
                return item
            if not self._fetched:
                break
            self._items = iter(self._deliver(self._fetched.popleft()))
        return None

    def _fetch(self) -> None:
        with self._fetch_lock:
            if self._fetched:  # by a call that was cancelled
                return
            if (batch := next(self._batches, None)) is None:
                self._is_exhausted = True
            else:
                self._fetched.append(batch)

    async def _run_in_executor(self, work: Callable[[], None]) -> None:
        await asyncio.get_running_loop().run_in_executor(self._executor, work)

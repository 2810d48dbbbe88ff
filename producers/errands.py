"""What is to be asked of a venue: merged, paced, and asked again until it is answered."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable

from depthline.config.limits import BOOKS_PER_STREAM

from . import timing
from .failures import Failure, Refused, Rejected
from .pacing import Pacer, back_off
from .tasks import together

ALL = "*"
"""The name whose answer is also the answer for every other."""

Ask = Callable[[list[str]], Awaitable[int]]
"""Asks for some names. Returns the time that the answer is newer than, or raises Failure."""


class Errands:
    """One kind of request on one connection, such as snapshots by symbol.

    `on_failure` hears of each failed request, and may raise to end them all.
    """

    def __init__(
        self,
        ask: Ask,
        pacer: Pacer | None,
        on_failure: Callable[[list[str], Failure], None],
        *,
        per_request: int = 1,
        at_once: int = 1,
    ) -> None:
        self.answered: dict[str, int] = {}
        self.wanted: dict[str, int] = {}
        """Each is queued, being asked for, or waiting to be tried again."""
        self._ask = ask
        self._pacer = pacer
        self._on_failure = on_failure
        self._per_request = per_request
        self._at_once = at_once
        self._queue: asyncio.Queue[str] = asyncio.Queue()
        self._failures: Counter[str] = Counter()

    def want(self, names: Iterable[str], since: int) -> None:
        """Get an answer for each name that is newer than `since`, unless there is one already."""
        for name in names:
            if name in self.wanted:
                self.wanted[name] = max(self.wanted[name], since)
            elif not self._is_answered(name, since) and len(self.wanted) < BOOKS_PER_STREAM:
                self.wanted[name] = since
                self._queue.put_nowait(name)

    async def run(self) -> None:
        await together(*(self._work() for _ in range(self._at_once)))

    async def _work(self) -> None:
        while True:
            names = [await self._queue.get()]
            await self._turn()
            while len(names) < self._per_request and not self._queue.empty():
                names.append(self._queue.get_nowait())
            if names := self._still_wanted(names):
                await self._attempt(names)

    async def _attempt(self, names: list[str]) -> None:
        try:
            as_of = await self._ask(names)
        except Failure as failure:
            if isinstance(failure, Rejected) and len(names) > 1:
                # One unknown symbol must not cost the others their answer.
                for half in (names[::2], names[1::2]):
                    await self._turn()
                    await self._attempt(half)
            else:
                self._on_failure(names, failure)
                self._retry(names, failure)
        else:
            for name in names:
                self.answered[name] = as_of
                del self._failures[name]
            self._enqueue(self._still_wanted(names))

    def _retry(self, names: list[str], failure: Failure) -> None:
        self._failures.update(names)
        if self._pacer:
            self._pacer.hold(failure.wait)
        delay = timing.REFUSED if isinstance(failure, Refused) else back_off(self._failures[names[0]])
        asyncio.get_running_loop().call_later(max(delay, failure.wait), self._enqueue, names)

    def _still_wanted(self, names: list[str]) -> list[str]:
        for name in names:
            if self._is_answered(name, self.wanted[name]):
                del self.wanted[name]
        return [name for name in names if name in self.wanted]

    def _is_answered(self, name: str, since: int) -> bool:
        return since < max(self.answered.get(name, 0), self.answered.get(ALL, 0))

    def _enqueue(self, names: list[str]) -> None:
        for name in names:
            self._queue.put_nowait(name)

    async def _turn(self) -> None:
        if self._pacer:
            await self._pacer.turn()

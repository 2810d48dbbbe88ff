"""For venues where each channel of each symbol is subscribed to, and answered, by itself."""

import asyncio
from abc import abstractmethod
from collections.abc import Iterable
from typing import ClassVar, Literal, NamedTuple, Self

from depthline.records.control import Request

from .. import failures, timing
from ..failures import Failure
from ..tasks import Job
from .websocket import W, WebSocketConnection

Verb = Literal["subscribe", "unsubscribe"]


class Subscription(NamedTuple):
    channel: str
    symbol: str


class ChannelConnection(WebSocketConnection[W]):
    """By default, a snapshot is had by subscribing to the book's channel again."""

    book_channel: ClassVar[str]
    other_channels: ClassVar[tuple[str, ...]]

    def prepare(self, previous: Self | None) -> None:
        super().prepare(previous)
        self.awaited: dict[Subscription, asyncio.Future[int | Failure]] = {}
        self._ids: dict[Subscription, int] = {}
        self._by_id: dict[str, Subscription] = {}
        self._believed_live: set[str] = set()

    @abstractmethod
    def message(self, verb: Verb, subscription: Subscription, request_id: int) -> object: ...

    def jobs(self) -> Iterable[Job]:
        return self.keep_snapshots(), *map(self._keep_channel, self.other_channels)

    def farewells(self) -> Iterable[object]:
        return [self.message("unsubscribe", subscription, 0) for subscription in self._ids]

    async def fetch(self, symbols: list[str]) -> int:
        (symbol,) = symbols
        subscription = Subscription(self.book_channel, symbol)
        try:
            return await self.subscribe(subscription, afresh=subscription in self._ids)
        except Failure as failure:
            if symbol in self._believed_live:  # it has lost its subscription, and only a `close` can say so
                self.end(Failure("check failed", f"{symbol}: {failure}", wait=failure.wait))
            raise

    def answer(self, request: Request) -> None:
        if request.action == "check":
            self._believed_live.update(self.own(request.symbols))
        else:
            self._believed_live.difference_update(self.own(request.symbols))
        super().answer(request)

    async def subscribe(self, subscription: Subscription, *, afresh: bool = False) -> int:
        """Returns the time when `settle` was called for it, or raises Failure."""
        request_id = self._ids.setdefault(subscription, len(self._ids) + 1)
        self._by_id[str(request_id)] = subscription
        undo = [self.message("unsubscribe", subscription, 0)] if afresh else []
        await self.send(*undo, self.message("subscribe", subscription, request_id))
        answer: asyncio.Future[int | Failure] = asyncio.get_running_loop().create_future()
        self.awaited[subscription] = answer
        await asyncio.wait([answer], timeout=timing.ANSWER)
        del self.awaited[subscription]
        if not answer.done():
            raise Failure("no answer", f"the venue ignored the subscription for {timing.ANSWER:g} s")
        if isinstance(outcome := answer.result(), Failure):
            raise outcome
        return outcome

    def asked_as(self, request_id: object) -> Subscription | None:
        return self._by_id.get(str(request_id))

    def settle(self, subscription: Subscription, failure: Failure | None = None) -> None:
        answer = self.awaited.get(subscription)
        if answer and not answer.done():
            answer.set_result(failure or self.publisher.next_timestamp())

    def complain(self, subscription: Subscription | None, error: object) -> None:
        """Take an error from the venue, about one subscription or about none that can be told."""
        if "already" in str(error).lower():
            if subscription and subscription.channel != self.book_channel:
                self.settle(subscription)  # the first answer was only slow
        elif subscription in self.awaited:
            self.settle(subscription, failures.from_words(error))
        else:
            self.report("", failures.from_words(error))

    async def _keep_channel(self, channel: str) -> None:
        errands = self.extras(
            f"{channel} of", lambda symbols: self.subscribe(Subscription(channel, symbols[0])), at_once=4
        )
        errands.want(self.symbols, self.publisher.connection_id)
        await errands.run()

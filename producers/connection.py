"""One connection to a venue, from the attempt to its end. Each feed's file fills in the protocol."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import msgspec

from depthline.records.control import Request

from . import timing
from .errands import ALL, Ask, Errands
from .failures import Failure, Refused, Rejected
from .pacing import Pace, Pacer
from .publisher import Publisher
from .settings import FeedSettings, Shard
from .tasks import together
from .transports.rest import Rest

S = TypeVar("S", bound=FeedSettings)
T = TypeVar("T")

_METADATA_PACE = Pace(per_second=0.5, burst=10)


@dataclass
class Feed(Generic[S]):
    """What the streams of one feed share."""

    name: str
    settings: S
    rest: Rest = field(default_factory=Rest)
    _shared: dict[object, object] = field(default_factory=dict)

    def shared(self, key: object, make: Callable[[], T]) -> T:
        if key not in self._shared:
            self._shared[key] = make()
        return cast(T, self._shared[key])

    def pacer(self, pace: Pace) -> Pacer:
        return self.shared(pace, partial(Pacer, pace))


class Connection(ABC, Generic[S]):
    """`report` hears of trouble that the connection outlives. `previous` is there if it may be resumed."""

    Settings: ClassVar[type[FeedSettings]]
    connect_pace: ClassVar[Pace] = Pace(per_second=8, burst=2)
    snapshot_pace: ClassVar[Pace] = Pace(per_second=8, burst=2)
    symbols_per_snapshot: ClassVar[int] = 1
    snapshots_at_once: ClassVar[int] = 8

    def __init__(
        self,
        feed: Feed[S],
        shard: Shard,
        publisher: Publisher,
        report: Callable[[str, Failure], None],
        previous: Self | None = None,
    ) -> None:
        self.feed = feed
        self.settings = feed.settings
        self.shard = shard
        self.symbols = shard.symbols or []
        self.publisher = publisher
        self.report = report
        self.opened = asyncio.Event()
        self.snapshots = Errands(
            self.fetch,
            feed.pacer(self.snapshot_pace),
            self._snapshot_failed,
            per_request=self.symbols_per_snapshot,
            at_once=self.snapshots_at_once,
        )
        self._errands = [self.snapshots]
        self._rejected: set[str] = set()
        self._ended: asyncio.Future[Failure] = asyncio.get_running_loop().create_future()
        self.prepare(previous)

    def prepare(self, previous: Self | None) -> None:
        """Set up the feed's own state."""

    @abstractmethod
    async def converse(self) -> None:
        """Connect, call `open`, and publish what arrives. Ends only by raising Failure."""

    @abstractmethod
    async def fetch(self, symbols: list[str]) -> int:
        """Get fresh snapshots onto the stream. Returns the time that they are newer than."""

    @property
    def has_worked(self) -> bool:
        """The venue has given what was asked for, which an open socket alone does not show."""
        return bool(self.snapshots.answered)

    @property
    def is_settled(self) -> bool:
        return self.has_worked and not any(errands.wanted for errands in self._errands)

    async def run(self) -> None:
        async def until_ended() -> None:
            raise await self._ended

        await together(self.converse(), until_ended())

    def open(self) -> None:
        self.publisher.open(msgspec.json.encode(self.settings.options(self.shard)))
        self.opened.set()

    def end(self, failure: Failure) -> None:
        """End the connection from outside. The record comes first, as a farewell takes time."""
        if not self._ended.done():
            self._ended.set_result(failure)
            self.publisher.close(str(failure))

    def answer(self, request: Request) -> None:
        """Act on a processor's request about this connection."""
        if request.action == "reopen":
            self.end(Failure("reopened", request.reason or "a processor asked", fresh=True))
        else:
            self.snapshots.want(self.own(request.symbols), request.ts_recv)

    def own(self, symbols: list[str]) -> list[str]:
        """Those of the symbols that this stream carries. Naming none means all that it carries."""
        if self.shard.symbols is None:
            return symbols or [ALL]
        return [symbol for symbol in self.symbols if symbol in symbols] if symbols else self.symbols

    async def keep_snapshots(self) -> None:
        """Fetch every book now, and later whichever a processor asks for."""
        self.snapshots.want(self.own([]), self.publisher.connection_id)
        await self.snapshots.run()

    def extras(self, what: str, ask: Ask, pace: Pace | None = None, at_once: int = 1) -> Errands:
        """Errands that the books do not depend on, so that no failure of theirs ends the connection."""

        def on_failure(names: list[str], failure: Failure) -> None:
            self.report(f"{what} {names[0]}", failure)

        pacer = self.feed.pacer(pace) if pace else None
        self._errands.append(Errands(ask, pacer, on_failure, at_once=at_once))
        return self._errands[-1]

    async def keep_metadata(self, sources: Mapping[str, Callable[[], Awaitable[bytes]]]) -> None:
        """Publish each source's reply under its name, now and then. A feed's first stream does it for all."""

        async def download(names: list[str]) -> int:
            ts_sent = self.publisher.next_timestamp()
            self.publisher.publish("reference", await sources[names[0]](), names[0], ts_sent)
            return ts_sent

        async def refresh() -> None:
            while True:
                errands.want(sources, self.publisher.next_timestamp())
                await asyncio.sleep(timing.METADATA)

        if self.shard.stream == 0:
            errands = self.extras("metadata", download, _METADATA_PACE)
            await together(errands.run(), refresh())

    async def download_snapshot(self, request: Callable[[], Awaitable[bytes]], symbol: str = "") -> int:
        ts_sent = self.publisher.next_timestamp()
        self.publisher.publish("snapshot", await request(), symbol, ts_sent)
        return ts_sent

    def _snapshot_failed(self, symbols: list[str], failure: Failure) -> None:
        subject = f"snapshot of {symbols[0]}" + (f" and {len(symbols) - 1} more" if symbols[1:] else "")
        if isinstance(failure, Rejected):
            self._rejected.update(symbols)
            if self._rejected.issuperset(self.own([])) and not self.has_worked:
                raise failure
        elif isinstance(failure, Refused):
            raise failure
        self.report(subject, failure)


AnyConnection = Connection[Any]

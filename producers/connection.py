"""The base class for one connection to a venue. Each module in `feeds` adds a protocol."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable
from typing import Any, ClassVar, Generic, Self

import msgspec

from depthline.records.control import Request

from . import timing
from .checks import CheckScheduler
from .errors import AuthenticationError, FeedError, PermanentError, ReconnectRequested
from .feed import Feed, S
from .fills import FillStream
from .publisher import Publisher
from .rate_limit import RateLimit
from .scheduler import ALL_SYMBOLS, RequestScheduler, SendRequest
from .settings import FeedSettings
from .sharding import Shard
from .tasks import run_concurrently, wait_for_event

_METADATA_RATE_LIMIT = RateLimit(per_second=0.5, burst=10)
_CHECKS_WITHOUT_DEADLINE = ("audit", "early")


class Connection(ABC, Generic[S]):
    """One connection to a venue, from the connect attempt to the disconnect.

    `report_error(subject, error)` receives the errors that do not end the connection. `previous` is the
    stream's last connection, if its session may be resumed.
    """

    Settings: ClassVar[type[FeedSettings]]
    connect_rate_limit: ClassVar[RateLimit] = RateLimit(per_second=8, burst=2)
    snapshot_rate_limit: ClassVar[RateLimit] = RateLimit(per_second=8, burst=2)
    snapshot_batch_size: ClassVar[int] = 1
    snapshot_concurrency: ClassVar[int] = 8

    def __init__(
        self,
        feed: Feed[S],
        shard: Shard,
        publisher: Publisher,
        report_error: Callable[[str, FeedError], None],
        previous: Self | None = None,
    ) -> None:
        self.feed = feed
        self.settings = feed.settings
        self.shard = shard
        self.symbols = shard.symbols or []
        self.publisher = publisher
        self.report_error = report_error
        self.opened = asyncio.Event()
        self.snapshots = RequestScheduler(
            self.fetch_snapshots,
            feed.rate_limiter(self.snapshot_rate_limit),
            self._on_snapshot_error,
            batch_size=self.snapshot_batch_size,
            concurrency=self.snapshot_concurrency,
        )
        self.checks = CheckScheduler(
            self.fetch_snapshots,
            self.snapshots,
            feed.rate_limiter(self.snapshot_rate_limit),
            self.on_check_failure,
            batch_size=self.snapshot_batch_size,
            concurrency=self.snapshot_concurrency,
        )
        self.fills: FillStream[S] | None = None
        """Set by `init_state`, on a feed that collects fills."""
        self.schedulers = [self.snapshots]
        """The schedulers whose requests `is_synced` waits for."""
        self._rejected: set[str] = set()
        self._terminated: asyncio.Future[FeedError] = asyncio.get_running_loop().create_future()
        self.init_state(previous)

    def init_state(self, previous: Self | None) -> None:
        """Initialize the subclass's state. Called at the end of `__init__`."""

    @abstractmethod
    async def run_session(self) -> None:
        """Connect, call `publish_open`, and publish what arrives. Ends only by raising FeedError."""

    @abstractmethod
    async def fetch_snapshots(self, symbols: list[str]) -> int:
        """Get fresh snapshots published, and return a timestamp that precedes them. Raises FeedError."""

    @property
    def is_first_stream(self) -> bool:
        """Whether this stream collects the feed-wide data, such as metadata. A reload may change that."""
        return self.shard.stream == self.feed.shards[0].stream

    @property
    def has_succeeded(self) -> bool:
        """Whether the venue has delivered a snapshot. An open socket alone does not count."""
        return bool(self.snapshots.completed)

    @property
    def is_synced(self) -> bool:
        """Whether the connection has succeeded and no request is pending."""
        is_pending = any(scheduler.pending for scheduler in self.schedulers)
        return self.has_succeeded and not is_pending and not (self.fills and self.fills.is_pending)

    async def run(self) -> None:
        """Run the session until it fails or is terminated, and raise that FeedError."""

        async def raise_when_terminated() -> None:
            raise await self._terminated

        fills = [self.fills.run()] if self.fills else []
        await run_concurrently(self.run_session(), raise_when_terminated(), *fills)

    def publish_open(self) -> None:
        """Raises ClockError if the record would be in the wrong year."""
        self.feed.clock.require_usable(self.publisher.last_ts)
        self.publisher.open(msgspec.json.encode(self.feed.options(self.shard)))
        self.opened.set()

    def terminate(self, error: FeedError) -> None:
        """Make `run` raise `error`. Publishes the `close` record first, since unsubscribing takes time."""
        if not self._terminated.done():
            self._terminated.set_result(error)
            self.publisher.close(str(error))

    def on_records_lost(self) -> None:
        """Kafka has lost some of the stream's records, perhaps of an earlier connection."""

    def handle_request(self, request: Request) -> None:
        """Act on a processor's control request for this connection."""
        if request.action == "reopen":
            reason = request.reason or "a processor asked"
            self.terminate(ReconnectRequested("reopened", reason, reset_session=True))
            return
        symbols = self.select_symbols(request.symbols)
        if not_carried := set(request.symbols).difference(symbols):
            self.feed.count_skipped("request for a book that is not subscribed", len(not_carried))
        # No reply would be newer than a request from the future, so it would be fetched again and again.
        since = min(request.ts_recv, self.publisher.last_ts)
        if request.action == "check":
            self.checks.schedule(symbols, since, has_deadline=request.reason not in _CHECKS_WITHOUT_DEADLINE)
        elif symbols:
            self.resync(symbols, since, request.reason)

    def resync(self, symbols: list[str], since: int, reason: str) -> None:
        """Get snapshots newer than `since` for books that are not live, however long that takes."""
        self.snapshots.schedule(symbols, since)

    def on_check_failure(self, symbols: list[str], error: FeedError) -> None:
        """Report a failed check. The processor decides what that means for the books."""
        self.feed.count_skipped("unanswered check", len(symbols))
        self.report_error(f"check of {_abbreviate(symbols)}", error)
        if isinstance(error, AuthenticationError):
            self.terminate(error)

    def select_symbols(self, symbols: list[str]) -> list[str]:
        """Return those of `symbols` that this stream carries. An empty list selects all that it carries."""
        if self.shard.symbols is None:
            return symbols or [ALL_SYMBOLS]
        return [symbol for symbol in self.symbols if symbol in symbols] if symbols else self.symbols

    async def maintain_snapshots(self) -> None:
        """Fetch every book now, then each that a processor requests. Runs until cancelled or failed."""
        self.snapshots.schedule(self.select_symbols([]), self.publisher.connection_id)
        await run_concurrently(self.snapshots.run(), self.checks.run())

    def add_scheduler(
        self, label: str, send_request: SendRequest, limit: RateLimit | None = None
    ) -> RequestScheduler:
        """Add a scheduler for requests that the books do not depend on. The caller must run it.

        Its errors are reported under `label` and never end the connection.
        """

        def on_error(names: list[str], error: FeedError) -> None:
            self.report_error(f"{label} {names[0]}", error)

        rate_limiter = self.feed.rate_limiter(limit) if limit else None
        self.schedulers.append(RequestScheduler(send_request, rate_limiter, on_error))
        return self.schedulers[-1]

    async def maintain_metadata(
        self, sources: Callable[[], list[str]], download: Callable[[str], Awaitable[bytes]]
    ) -> None:
        """Publish each source's reply periodically, as a `reference` record under the source's name.

        Only the feed's first stream does so. A change of the feed's settings may add sources.
        """

        async def publish(names: list[str]) -> int:
            ts_sent = self.publisher.next_timestamp()
            self.publisher.publish("reference", await download(names[0]), names[0], ts_sent)
            return ts_sent

        async def refresh() -> None:
            since = self.publisher.next_timestamp()
            while True:
                if self.is_first_stream:
                    scheduler.schedule(sources(), since)
                if not await wait_for_event(timing.METADATA_REFRESH_INTERVAL, self.feed.reconfigured):
                    since = self.publisher.next_timestamp()

        scheduler = self.add_scheduler("metadata", publish, _METADATA_RATE_LIMIT)
        await run_concurrently(scheduler.run(), refresh())

    async def download_snapshot(self, request: Callable[[], Awaitable[bytes]], symbol: str = "") -> int:
        """Publish the reply to `request` as a `snapshot` record, and return the request's `ts_sent`."""
        ts_sent = self.publisher.next_timestamp()
        self.publisher.publish("snapshot", await request(), symbol, ts_sent)
        return ts_sent

    def _on_snapshot_error(self, symbols: list[str], error: FeedError) -> None:
        if isinstance(error, AuthenticationError):
            raise error
        if isinstance(error, PermanentError):  # it may concern only these books
            self._rejected.update(symbols)
            if self._rejected.issuperset(self.select_symbols([])) and not self.has_succeeded:
                raise error
        self.report_error(f"snapshot of {_abbreviate(symbols)}", error)


def _abbreviate(symbols: list[str]) -> str:
    return symbols[0] + (f" and {len(symbols) - 1} more" if symbols[1:] else "")


AnyConnection = Connection[Any]

"""The reconnect loop that every feed shares."""

import asyncio
import logging
from contextlib import suppress
from time import monotonic
from typing import Any

from depthline.records.control import Request
from depthline.runtime import metrics

from . import timing
from .connection import AnyConnection
from .errors import ClockError, FeedError, KeepaliveTimeout, PermanentError, ReconnectRequested
from .feed import Feed
from .publisher import Publisher
from .rate_limit import backoff_delay
from .raw_writer import RawWriter
from .registry import FEEDS
from .sharding import Shard
from .tasks import run_concurrently

log = logging.getLogger(__name__)


class StreamRunner:
    """Keeps one stream, a partition of a raw topic, connected to its venue. It starts when it is created."""

    def __init__(self, feed: Feed[Any], shard: Shard, writer: RawWriter, last_ts: int) -> None:
        self.source = feed.source(shard)
        self.fatal_error: str | None = None
        """The latest error, if it is permanent and the stream has never succeeded."""
        self.shard = shard
        self._feed = feed
        self._writer = writer
        self._connection_class = FEEDS[feed.settings.type]
        self._name = _display_name(feed, shard)
        send = writer.register_stream(self.source, self._on_loss)
        self._publisher = Publisher(
            self.source, send, asyncio.get_running_loop().call_later, last_ts, feed.clock.now
        )
        stream = "private" if shard.private else shard.stream
        self._labels = feed.name, f"{feed.leg}/{stream}" if feed.leg else stream
        self._connected_gauge = metrics.CONNECTED.labels(*self._labels)
        self._connection: AnyConnection | None = None
        self._has_succeeded = False
        self._last_error: FeedError | None = None
        self._worked_at = monotonic()
        self.task = asyncio.create_task(self._run())
        """Ends only if it is stopped, or with a DepthlineError if Kafka refuses the topic."""

    @property
    def last_ts(self) -> int:
        return self._publisher.last_ts

    @property
    def is_synced(self) -> bool:
        return bool(self._connection and self._publisher.connection_id and self._connection.is_synced)

    @property
    def problem(self) -> str | None:
        """Why the stream has made no progress for `timing.STALL_TIMEOUT`, or None."""
        if monotonic() - self._worked_at < timing.STALL_TIMEOUT:
            return None
        return f"{self._name}: {self._last_error or 'the venue has sent no snapshot'}"

    async def _run(self) -> None:
        """Connect, publish, back off and reconnect, until cancelled."""
        failure_count = 0
        last_error: FeedError | None = None
        while True:
            # 1. Wait until Kafka accepts writes and the rate limit allows a connection.
            await self._writer.wait_until_ready()
            await self._feed.rate_limiter(self._connection_class.connect_rate_limit).acquire()
            previous = None if last_error and last_error.reset_session else self._connection
            connection = self._connection_class(
                self._feed, self.shard, self._publisher, self._log_error, previous
            )
            self._connection = connection
            # 2. Publish until the connection fails.
            started, secrets = monotonic(), self._feed.secrets()
            error = await self._run_connection(connection)
            # 3. Publish the `close`. An attempt that never opened is recorded only if it is the first
            # failure, or a permanent error after a transient one. A wrong year may be why TLS failed.
            is_permanent = isinstance(error, PermanentError)
            was_permanent = isinstance(last_error, PermanentError)
            is_reportable = last_error is None or (is_permanent and not was_permanent)
            is_clock_trusted = not self._feed.clock.is_doubtful(self._publisher.last_ts)
            if is_reportable and is_clock_trusted and not connection.opened.is_set():
                with suppress(ClockError):
                    connection.publish_open()
            self._publisher.close(str(error), backdated=isinstance(error, KeepaliveTimeout))
            metrics.RECONNECTS.labels(self._feed.name).inc()
            self._log_error("", error)
            # 4. Back off. Only a connection that succeeded and stayed up resets the delay.
            self._has_succeeded |= connection.has_succeeded
            was_stable = connection.has_succeeded and monotonic() - started >= timing.BACKOFF_RESET_AFTER
            if was_stable:
                failure_count = 0
            if isinstance(error, ReconnectRequested):
                delay = backoff_delay(1)
            else:
                failure_count += 1
                delay = max(backoff_delay(failure_count), error.retry_after)
            # A key that has worked before gets one quick retry.
            if is_permanent and (was_permanent or not self._has_succeeded):
                delay = timing.PERMANENT_ERROR_BACKOFF
            self.fatal_error = f"{self._name}: {error}" if is_permanent and not self._has_succeeded else None
            last_error = error
            await (self._wait_for_new_secret(secrets, delay) if is_permanent else asyncio.sleep(delay))
            await self._wait_for_usable_clock()

    def handle_request(self, request: Request) -> None:
        """Pass a control request to the open connection, unless its `open` record supersedes the request."""
        if self._connection and 0 < self._publisher.connection_id <= request.ts_recv:
            log.debug("%s: asked for %s %s: %s", self._name, request.action, request.symbols, request.reason)
            self._connection.handle_request(request)
        else:
            self._feed.count_skipped("request for an earlier connection")

    def flush(self) -> None:
        self._publisher.flush()

    def stop(self, reason: str) -> None:
        """Publish a `close` record at once. `task` ends when the connection has unsubscribed."""
        self._publisher.close(reason)
        self._connection = None
        self.task.cancel()
        # A connection may still open before the cancellation reaches it.
        self.task.add_done_callback(lambda _: self._publisher.close(reason))
        metrics.CONNECTED.remove(*self._labels)

    async def _run_connection(self, connection: AnyConnection) -> FeedError:
        """Run the connection, and return the error that ended it."""

        async def monitor() -> None:
            await connection.opened.wait()
            self.fatal_error = None
            self._connected_gauge.set(1)
            log.info("%s: connected", self._name)
            while True:
                await asyncio.sleep(timing.TICK_INTERVAL)
                # A correction of the clock can leave the stream in the future.
                self._feed.clock.require_usable(self._publisher.last_ts)
                if connection.has_succeeded:
                    self._worked_at = monotonic()

        try:
            await run_concurrently(connection.run(), monitor())
            raise AssertionError("a connection ends only by failing")
        except FeedError as error:
            return error
        except Exception as error:  # one feed's bug must not stop the others
            log.exception("%s: internal error", self._name)
            return FeedError("internal error", repr(error), reset_session=True)
        finally:
            self._connected_gauge.set(0)

    async def _wait_for_new_secret(self, refused: list[str], seconds: float) -> None:
        """Wait for a secret to change: at least the shortest backoff, and about `seconds` at most."""
        await asyncio.sleep(min(backoff_delay(1), seconds))
        deadline = monotonic() + seconds
        while monotonic() < deadline and self._feed.secrets() == refused:
            await asyncio.sleep(min(timing.SECRET_POLL_INTERVAL, seconds))

    async def _wait_for_usable_clock(self) -> None:
        """Wait for a usable clock. With the venue's time known, a reconnect is useless and may be billed."""
        while self._feed.clock.is_confirmed:
            try:
                self._feed.clock.require_usable(self._publisher.last_ts)
                break
            except ClockError as error:
                self._log_error("", error)
                await asyncio.sleep(timing.PERMANENT_ERROR_BACKOFF)

    def _on_loss(self, error: FeedError) -> None:
        self._publisher.abort()
        if self._connection:
            self._connection.on_records_lost()
            self._connection.terminate(error)
            self._connection = None  # its session is ahead of Kafka, so it must not be resumed

    def _log_error(self, subject: str, error: FeedError) -> None:
        self._last_error = error
        level = logging.ERROR if isinstance(error, PermanentError) else logging.WARNING
        log.log(level, "%s", ": ".join(filter(None, (self._name, subject, str(error)))))


def _display_name(feed: Feed[Any], shard: Shard) -> str:
    if shard.private:
        return f"{feed.title} (private)"
    has_others = any(other.stream for other in feed.shards)
    return f"{feed.title} (stream {shard.stream})" if has_others else feed.title

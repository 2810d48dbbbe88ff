"""The loop that every feed shares: connect, publish until that fails, say why, back off, and again."""

import asyncio
import logging
from time import monotonic
from typing import Any

from depthline.records.control import Request
from depthline.records.record import Source
from depthline.runtime import metrics

from . import timing
from .connection import AnyConnection, Feed
from .failures import Failure, Refused, Silent
from .outlet import Outlet
from .pacing import back_off
from .publisher import Publisher
from .registry import FEEDS
from .settings import Shard
from .tasks import together

log = logging.getLogger(__name__)


class Stream:
    def __init__(self, feed: Feed[Any], shard: Shard, outlet: Outlet, last_ts: int) -> None:
        self.source = Source(feed.name, feed.settings.type, shard.stream, shard.private)
        self.hopeless: str | None = None
        """Why the venue refuses this stream, if it has done so from the start."""
        self._feed = feed
        self._shard = shard
        self._outlet = outlet
        self._kind = FEEDS[feed.settings.type]
        self._name = _name(feed, shard)
        send = outlet.attach(self.source, self._on_loss)
        self._publisher = Publisher(self.source, send, asyncio.get_running_loop().call_later, last_ts)
        self._connected = metrics.CONNECTED.labels(feed.name, "private" if shard.private else shard.stream)
        self._connection: AnyConnection | None = None
        self._has_worked = False

    async def run(self) -> None:
        """Until cancelled."""
        failures = 0
        last: Failure | None = None
        while True:
            # 1. Connect only when Kafka can take what comes, and the venue allows it.
            await self._outlet.until_ready()
            await self._feed.pacer(self._kind.connect_pace).turn()
            previous = None if last and last.fresh else self._connection
            connection = self._kind(self._feed, self._shard, self._publisher, self._report, previous)
            self._connection = connection
            # 2. Publish for as long as it lasts.
            started = monotonic()
            failure = await self._follow(connection)
            # 3. Put its end on record. An attempt that never opened is recorded only if it is news.
            is_refused, was_refused = isinstance(failure, Refused), isinstance(last, Refused)
            if not connection.opened.is_set() and (last is None or (is_refused and not was_refused)):
                connection.open()
            self._publisher.close(str(failure), backdated=isinstance(failure, Silent))
            metrics.RECONNECTS.labels(self._feed.name).inc()
            self._report("", failure)
            # 4. Back off. Only a connection that worked, and for a while, resets the delay.
            self._has_worked |= connection.has_worked
            is_steady = connection.has_worked and monotonic() - started >= timing.STEADY
            failures = 1 if is_steady else failures + 1
            delay = max(back_off(failures), failure.wait)
            if is_refused and (was_refused or not self._has_worked):  # a key that worked gets a second try
                delay = timing.REFUSED
            self.hopeless = f"{self._name}: {failure}" if is_refused and not self._has_worked else None
            last = failure
            await asyncio.sleep(delay)

    def answer(self, request: Request) -> None:
        """A request from before the present `open` was answered by it."""
        if self._connection and 0 < self._publisher.connection_id <= request.ts_recv:
            log.debug("%s: asked for %s %s: %s", self._name, request.action, request.symbols, request.reason)
            self._connection.answer(request)

    def stop(self) -> None:
        self._publisher.close("stopped: the producer was shut down")

    async def _follow(self, connection: AnyConnection) -> Failure:
        async def announce() -> None:
            await connection.opened.wait()
            self.hopeless = None
            self._connected.set(1)
            log.info("%s: connected", self._name)

        try:
            await together(connection.run(), announce())
            raise AssertionError("a connection ends only by failing")
        except Failure as failure:
            return failure
        except Exception as error:  # one feed's bug must not stop the others
            log.exception("%s: internal error", self._name)
            return Failure("internal error", repr(error), fresh=True)
        finally:
            self._connected.set(0)

    def _on_loss(self, failure: Failure) -> None:
        self._publisher.abort()
        if self._connection:
            self._connection.end(failure)
            self._connection = None  # its session has gone past what Kafka holds

    def _report(self, subject: str, failure: Failure) -> None:
        level = logging.ERROR if isinstance(failure, Refused) else logging.WARNING
        log.log(level, "%s", ": ".join(filter(None, (self._name, subject, str(failure)))))


def _name(feed: Feed[Any], shard: Shard) -> str:
    if shard.private:
        return f"feed {feed.name} (private)"
    has_others = any(other.stream for other in feed.settings.shards())
    return f"feed {feed.name} (stream {shard.stream})" if has_others else f"feed {feed.name}"

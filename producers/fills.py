"""A vendor's stream of fills, which runs beside a book's connection and can never end or delay it."""

import asyncio
import logging
from abc import ABC, abstractmethod
from dataclasses import dataclass
from time import monotonic
from typing import TYPE_CHECKING, Generic

from depthline.config.limits import MIB
from depthline.records.references import FILLS, TRADE_STATUS, TradeReport
from depthline.runtime import metrics

from . import timing
from .errors import FeedError, KeepaliveTimeout, PermanentError, RateLimitError
from .feed import S
from .rate_limit import backoff_delay
from .tasks import run_concurrently

if TYPE_CHECKING:
    from .connection import Connection

log = logging.getLogger(__name__)

SUBJECT = "fills"
"""The label under which its errors are reported."""

MAX_MESSAGE_BYTES = 16 * MIB
"""A busy block's fills are under 1 MiB. They share the feed's Kafka buffer, whose overflow ends the books."""


@dataclass
class _Backoff:
    """Outlives the book's connection, so that a resync does not retry a refusal."""

    failure_count: int = 0
    retry_at: float = 0
    refusal: FeedError | None = None


class FillStream(ABC, Generic[S]):
    """Keeps a second socket or call connected, and publishes its fills and its status."""

    def __init__(self, connection: "Connection[S]") -> None:
        self.connection = connection
        self.feed, self.settings, self.symbols = connection.feed, connection.settings, connection.symbols
        self.is_pending = True
        """True until the subscription is first accepted or fails."""
        self.is_granted = False
        self.refused: set[str] = set()
        """The coins that the venue has left out of a granted subscription."""
        self._backoff = self.feed.shared((FillStream, *self.symbols), _Backoff)
        self._last_report: TradeReport | None = None
        self._reported_live_at = 0.0
        self._silent_ticks = 0

    @abstractmethod
    async def run_session(self) -> None:
        """Connect, subscribe, and ping at least every `timing.FILLS_REPORT_INTERVAL`.

        Calls the `on_` methods. Ends only by raising FeedError, and at once if it is cancelled.
        """

    async def run(self) -> None:
        """Connect, back off and reconnect, until cancelled. Raises nothing."""
        backoff = self._backoff
        await self.connection.opened.wait()
        if backoff.refusal:
            self._report_end(backoff.refusal)
        while True:
            await asyncio.sleep(backoff.retry_at - monotonic())
            await self.feed.rate_limiter(self.connection.connect_rate_limit).acquire_spare()
            started = monotonic()
            error = await self._run_once()
            if self.is_granted and monotonic() - started >= timing.BACKOFF_RESET_AFTER:
                backoff.failure_count = 0
            backoff.failure_count += 1
            backoff.refusal = error if isinstance(error, PermanentError | RateLimitError) else None
            delay = (
                timing.PERMANENT_ERROR_BACKOFF if backoff.refusal else backoff_delay(backoff.failure_count)
            )
            backoff.retry_at = monotonic() + max(delay, error.retry_after)
            self._report_end(error)
            metrics.RECONNECTS.labels(self.feed.name).inc()
            self.connection.report_error(SUBJECT, error)

    def on_granted(self) -> None:
        """The venue has acknowledged the subscription."""
        if not self.is_granted:
            self.is_granted, self.is_pending = True, False
            self._backoff.refusal, self._reported_live_at = None, -float("inf")
        self.on_alive()

    def on_alive(self) -> None:
        """A frame or a pong has just arrived."""
        self._silent_ticks = 0
        # The slack keeps a pong that comes a little early from halving the rate.
        if self.is_granted and monotonic() - self._reported_live_at >= 0.75 * timing.FILLS_REPORT_INTERVAL:
            self._reported_live_at = monotonic()
            self._report(TradeReport("live"))

    def on_fills(self, message: bytes) -> None:
        self.on_granted()
        self.connection.publisher.publish("reference", message, FILLS)

    def on_coins_refused(self, coins: set[str], error: FeedError) -> None:
        if new := coins - self.refused:
            self.refused |= new
            self._report(TradeReport("refused", str(error), sorted(new)))
        self.connection.report_error(SUBJECT, error)

    def on_coins_granted(self, coins: set[str]) -> None:
        if granted := coins & self.refused:
            self.refused -= granted
            self._report(TradeReport("live", symbols=sorted(granted)))

    async def _run_once(self) -> FeedError:
        try:
            await run_concurrently(self.run_session(), self._watch_for_silence())
            raise AssertionError("a session ends only by failing")
        except FeedError as error:
            return error
        except Exception as error:  # a bug here must not stop the books
            log.exception("%s: %s: internal error", self.feed.title, SUBJECT)
            return FeedError("internal error", repr(error))

    async def _watch_for_silence(self) -> None:
        # Ticks are counted, not timed, so that a stall of this process is not blamed on the venue.
        self._silent_ticks = 0
        while self._silent_ticks <= timing.MAX_MISSED_TICKS:
            self._silent_ticks += 1
            await asyncio.sleep(timing.TICK_INTERVAL)
        seconds = timing.MAX_MISSED_TICKS * timing.TICK_INTERVAL
        raise KeepaliveTimeout("silent", f"no frame and no pong for {seconds:g} s")

    def _report_end(self, error: FeedError) -> None:
        """Report the end of a session. Repeated identical failures are reported once."""
        if self.is_granted or self.refused:  # only `down` tells a decoder to forget that socket
            self._report(TradeReport("down", str(error)))
        self.is_granted = self.is_pending = False
        self.refused.clear()
        report = TradeReport("refused" if self._backoff.refusal else "down", str(error))
        if report != self._last_report:
            self._report(report)

    def _report(self, report: TradeReport) -> None:
        self._last_report = report
        self.connection.publisher.publish("reference", report.encode(), TRADE_STATUS)

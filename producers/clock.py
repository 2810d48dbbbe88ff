"""The clock behind a feed's `ts_recv`: the system's, with its steps checked before they are followed."""

import logging
import time
from email.utils import mktime_tz, parsedate_tz
from functools import partial

from depthline.config.limits import LAST_TS_RECV
from depthline.records.times import SECOND, format_iso
from depthline.runtime import metrics

from . import timing
from .errors import ClockError

log = logging.getLogger(__name__)

system_ns = time.time_ns
# Unlike `time.monotonic`, this keeps running during a suspend, so a suspend does not look like a step.
uptime_ns = partial(time.clock_gettime_ns, getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))

_READ_INTERVAL = SECOND // 20
_MAX_READ_TIME = SECOND // 1000
_STEP = SECOND // 4
"""A smaller change of the system clock is followed at once."""
_NOTICEABLE_SKEW = 30 * SECOND
_WRONG_SKEW = 1800 * SECOND
"""Past this, a clock is wrong rather than inexact."""
_DAY = 86_400 * SECOND
_MAX_NODE_LAG = 30 * _DAY
_EARLIEST = 1_735_689_600 * SECOND
"""The start of 2025, which is before this code was written."""


class Clock:
    """Uptime plus an offset. The system clock and the venue's each propose an offset of their own."""

    def __init__(self, feed: str) -> None:
        self.last_recorded = 0
        """The highest `ts_recv` that the feed's raw topics held at the start."""
        self._feed = feed
        self._jumps = metrics.CLOCK_JUMPS.labels(feed, "producer")
        while (offset := _read_system_offset()) is None:
            pass
        self._offset = self._system_offset = offset
        self._plausible: range | None = None  # the offsets that agree with the venue
        self._next_read = self._settles_at = 0
        self._is_skewed = False

    @property
    def is_confirmed(self) -> bool:
        """Whether the venue has agreed with it, or corrected it."""
        return self._plausible is not None

    def now(self) -> int:
        """Return ns since the epoch. It can step either way, once a step has been confirmed."""
        uptime = uptime_ns()
        if uptime >= self._next_read:
            self._follow_system(uptime)
        return uptime + self._offset

    def is_doubtful(self, last_ts: int) -> bool:
        """Whether it is over a day past a stream's last record, and no venue has confirmed that."""
        return not self.is_confirmed and 0 < last_ts < self.now() - _DAY

    def require_usable(self, last_ts: int) -> None:
        """Raise ClockError unless a stream whose last record has `last_ts` can go on from now."""
        now = self.now()
        if now < _EARLIEST:
            raise ClockError(f"this machine's clock says {format_iso(now)}; set it")
        if last_ts > now + _DAY:
            advice = "See" if self.is_confirmed else "If this machine's clock is right, see"
            raise ClockError(
                f"the raw topic's last record is dated {format_iso(last_ts)}, far in the future, so nothing "
                f'is collected. {advice} "A wrong clock" in docs/runbook.md'
            )

    def compare_with_date(self, header: str | None) -> None:
        """Take an HTTP reply's `Date` as the venue's time. An unreadable one is ignored."""
        if (date := parsedate_tz(header or "")) and 0 < date[0] < 9999:
            self._compare(mktime_tz(date) * SECOND, _NOTICEABLE_SKEW, _WRONG_SKEW, may_overrule=True)

    def compare_with_block(self, ts_block: int) -> None:
        """Take a block's time as the venue's. That is weak evidence: a node can lag, and its time can jump.

        In doubt the earlier clock wins, since `ts_recv` can step forward later but never back.
        """
        now = self.now()
        if ts_block > now:
            may_overrule = now < max(_EARLIEST, self.last_recorded - _DAY)
        else:
            may_overrule = self.last_recorded - _DAY < ts_block < now - _MAX_NODE_LAG
        self._compare(ts_block, _DAY, _DAY, may_overrule=may_overrule)

    def _compare(self, ts_venue: int, noticeable: int, wrong: int, *, may_overrule: bool) -> None:
        if not _EARLIEST < ts_venue < LAST_TS_RECV:
            return
        uptime = uptime_ns()
        self._follow_system(uptime)
        offset = ts_venue - uptime
        skew = self._offset - offset
        plausible = range(offset - wrong, offset + wrong)
        outcome = "keeping the producer's"
        if self._offset in plausible:
            self._plausible = plausible
        elif self._system_offset in plausible:
            self._plausible, self._offset = plausible, self._system_offset
            outcome = "following the system clock, which agrees with the venue"
        elif may_overrule and not self.is_confirmed:
            self._plausible, self._offset = plausible, offset
            outcome = "using the venue's until this machine's clock is set"
        if abs(skew) > noticeable and not self._is_skewed:
            self._report(
                f"the producer's clock differs from the venue's by {skew / SECOND:+,.0f} s; {outcome}"
            )
        self._is_skewed = abs(self._offset - offset) > noticeable

    def _follow_system(self, uptime: int) -> None:
        if (offset := _read_system_offset()) is None:
            return
        self._next_read = uptime + _READ_INTERVAL
        step, self._system_offset = offset - self._system_offset, offset
        if abs(step) > _STEP:
            self._settles_at = uptime + int(timing.CLOCK_SETTLE_TIME * SECOND)
            self._report(
                f"the system clock jumped by {step / SECOND:+,.1f} s; ts_recv follows only if that lasts "
                f"for {timing.CLOCK_SETTLE_TIME:g} s and the venue's clock does not contradict it"
            )
        correction = offset - self._offset
        if abs(correction) <= _STEP:
            if abs(correction) > _MAX_READ_TIME:  # anything smaller is measurement error
                self._offset = offset
        elif uptime >= self._settles_at and not self._contradicts_venue(offset):
            self._offset = offset
            log.warning("feed %s: following the system clock, by %+.1f s", self._feed, correction / SECOND)

    def _contradicts_venue(self, offset: int) -> bool:
        return self._plausible is not None and offset not in self._plausible

    def _report(self, event: str) -> None:
        self._jumps.inc()
        log.warning("feed %s: %s", self._feed, event)


def _read_system_offset() -> int | None:
    """Return the system clock less the uptime, or None if this thread was interrupted between the two."""
    before, now, after = uptime_ns(), system_ns(), uptime_ns()
    return now - after if after - before <= _MAX_READ_TIME else None

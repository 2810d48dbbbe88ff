"""Tracks whether a stream's source is advancing, which keepalives do not show. Survives reconnects."""

from msgspec import Struct

from depthline.records.times import SECOND

MIN_SILENCE = 5 * SECOND
_INTERVALS_OF_SILENCE = 8
"""A stream is silent after this many of its mean intervals, or MIN_SILENCE if that is longer."""

_MIN_SAMPLES, _MAX_SAMPLES = 4, 16
CLOCK_JUMP = 5 * SECOND
_MIN_RETRY, _MAX_RETRY = 5 * SECOND, 60 * SECOND


class Watchdog(Struct):
    position: int = 0
    """The source's block height or, if it has none, its clock."""
    ts_update: int = 0
    """When the stream last advanced."""
    ts_event: int = 0
    """The venue's time at `ts_update`."""
    ts_answer: int = 0
    """When a snapshot last showed that the source had moved on."""

    mean_interval: int = 0
    """The mean time between advances, as sampled by the sweep."""
    samples: int = 0
    ts_sampled: int = 0

    ts_checked: int = 0
    """When the stream was last checked for its silence."""
    checked_symbols: list[str] = []
    """The books that were checked to probe a silent stream. Cleared when it advances."""
    ts_frozen: int = 0
    """Since when the source is known to have stopped, or 0."""
    ts_next_retry: int = 0

    @property
    def ts_advance(self) -> int:
        return max(self.ts_update, self.ts_answer)

    @property
    def is_awaiting_check(self) -> bool:
        return self.ts_checked > self.ts_advance and not self.ts_frozen

    def reconnected(self, now: int) -> None:
        self.ts_answer, self.ts_event, self.ts_sampled, self.checked_symbols = now, 0, 0, []
        if not self.ts_frozen:
            self.position = 0

    def note_update(self, now: int, position: int | None, ts_event: int | None) -> int:
        """Records an update. Returns how far the venue's clock has jumped, which is normally 0."""
        jump = 0
        if ts_event:
            if abs(ts_event - self.ts_event) > CLOCK_JUMP:
                jump = self._jump(now, ts_event)
            self.ts_event = ts_event
        self.position, self.ts_update, self.ts_frozen = position or 0, now, 0
        return jump

    def note_snapshot(self, now: int, position: int | None) -> bool:
        """Returns whether the source has advanced. One that gives no position is assumed to have."""
        if has_moved := position is None or position > self.position:
            self.position, self.ts_answer, self.ts_frozen = position or 0, now, 0
        return has_moved

    def sample(self) -> None:
        """Updates the mean interval. Answers count, so the checks of a quiet market become rarer."""
        if self.ts_sampled and (interval := self.ts_advance - self.ts_sampled):
            if self.samples >= _MIN_SAMPLES:
                interval = min(interval, self._silence)
            self.samples = min(self.samples + 1, _MAX_SAMPLES)
            self.mean_interval += (interval - self.mean_interval) // self.samples
        self.ts_sampled = self.ts_advance if self.ts_update else 0

    def start_check_if_due(self, now: int) -> bool:
        """Whether the stream has just been silent for far longer than its mean interval."""
        is_silent = self.samples >= _MIN_SAMPLES and now - self.ts_advance >= self._silence
        if is_due := is_silent and not self.is_awaiting_check:
            self.ts_checked = now
        return is_due

    def start_retry_if_due(self, now: int) -> bool:
        """Whether a frozen stream should reconnect now, to try another node. The wait doubles each time."""
        if is_due := now >= self.ts_next_retry:
            self.ts_next_retry = now + min(max(now - self.ts_frozen, _MIN_RETRY), _MAX_RETRY)
        return is_due

    def _jump(self, now: int, ts_event: int) -> int:
        step = ts_event - self.ts_event
        # A stream that was quiet or late also steps forward, but not past our own clock.
        is_ahead = ts_event - now > CLOCK_JUMP and step - (now - self.ts_update) > CLOCK_JUMP
        return step if self.ts_event and (step < 0 or is_ahead) else 0

    @property
    def _silence(self) -> int:
        return max(_INTERVALS_OF_SILENCE * self.mean_interval, MIN_SILENCE)

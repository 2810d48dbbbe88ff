"""One book's status: its state machine and its resync policy.

The only clock is the `ts_recv` of the stream's records.
"""

from typing import Literal

from msgspec import Struct

from depthline.records.times import SECOND

Status = Literal["live", "syncing", "crossed", "down"]
Trigger = Literal["synchronized", "fault", "crossed", "disconnected"]

TRANSITIONS: dict[Trigger, dict[Status, Status]] = {
    # The book holds a snapshot and everything since.
    "synchronized": {"live": "live", "syncing": "live", "crossed": "live", "down": "live"},
    # Its contents cannot be trusted. A book that already waits for a snapshot keeps its first reason.
    "fault": {"live": "syncing", "down": "syncing"},
    "crossed": {"live": "crossed", "syncing": "crossed", "down": "crossed"},
    # The connection has ended or fallen silent, or the book is retired.
    "disconnected": {"live": "down", "syncing": "down", "crossed": "down", "down": "down"},
}

SNAPSHOT_WAIT = 5 * SECOND
"""How long the producer is given to fetch snapshots, which it does by itself after an open."""

_BACKOFF_SECONDS = (0, 2, 4, 8, 16, 30, 120, 480, 900)
"""The wait before the next resync, by the number of attempts so far."""

_QUARANTINE_ATTEMPTS = 5

_PROBATION, _PROBATION_AFTER_RECONNECT = 10 * SECOND, 30 * SECOND


class StatusMachine(Struct):
    """Only `fire` changes the status."""

    status: Status = "down"
    reason: str = ""
    ts_live: int = 0
    """When a snapshot last made it live."""
    is_suspended: bool = False
    """Down only because of silence, so still correct if the connection resumes without a gap."""

    ts_last_update: int = 0
    """When the stream last updated the book."""
    ts_verified: int = 0
    """When a snapshot last equalled it."""

    ts_next_request: int = 0
    snapshot_attempts: int = 0
    probation: int = _PROBATION
    """The attempts reset once the book has been healthy this long. These three survive a reconnect."""
    is_quarantined: bool = False
    """Whether the published reason says that the book is quarantined."""

    @property
    def ts_evidence(self) -> int:
        return max(self.ts_live, self.ts_last_update, self.ts_verified)

    def fire(self, trigger: Trigger, reason: str, now: int) -> bool:
        """Applies the trigger. Returns False if it has no transition from the current status."""
        if (status := TRANSITIONS[trigger].get(self.status)) is None:
            return False
        if self.status == "live":
            if status != "live" and self.ts_evidence - self.ts_live > self.probation:
                self.snapshot_attempts = self.ts_next_request = 0
        elif status == "live" and not self.is_suspended:
            self.ts_live = now
        self.status, self.reason, self.is_suspended, self.is_quarantined = status, reason, False, False
        return True

    def start_request_if_due(self, now: int, ends_stream: bool) -> bool:
        """Whether a book that is not live is to be resynced now.

        A resync that needs a reconnect interrupts the other books too, so it counts as two attempts.
        """
        if is_due := now >= self.ts_next_request:
            self.snapshot_attempts += 2 if ends_stream else 1
            self.ts_next_request = now + self._backoff
            self.probation = _PROBATION_AFTER_RECONNECT if ends_stream else _PROBATION
        return is_due

    def start_quarantine_if_due(self, now: int) -> bool:
        """Quarantines a book that is still not live after repeated resyncs. Returns whether it just did."""
        if self.is_quarantined or self.snapshot_attempts < _QUARANTINE_ATTEMPTS:
            return False
        self.is_quarantined = now >= self.ts_next_request - self._backoff + SNAPSHOT_WAIT
        return self.is_quarantined

    @property
    def _backoff(self) -> int:
        return _BACKOFF_SECONDS[min(self.snapshot_attempts, len(_BACKOFF_SECONDS) - 1)] * SECOND

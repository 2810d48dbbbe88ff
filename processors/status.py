"""One book's status: its state machine, its timers and its resync policy.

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
    "crossed": {"live": "crossed", "syncing": "crossed", "crossed": "crossed", "down": "crossed"},
    # The connection has ended or fallen silent.
    "disconnected": {"live": "down", "syncing": "down", "crossed": "down", "down": "down"},
}

FIRST_REQUEST = 5 * SECOND
"""The producer fetches snapshots by itself after an open, and is given this long to."""

_FIRST_BACKOFF, _MAX_BACKOFF = 2 * SECOND, 30 * SECOND

_STABLE = 10 * SECOND
"""A book that fails sooner than this after going live keeps its back-off."""

_EARLY_CHECK = 5 * SECOND
"""For a book that the socket has never mentioned, or only with old ids: its subscription may be broken."""

_MISMATCH_GRACE = 2 * SECOND
"""How far a fetched snapshot may be ahead of the stream."""


class StatusMachine(Struct):
    """Only `fire` changes the status."""

    status: Status = "down"
    reason: str = ""
    ts_live: int = 0
    """When it last became live."""
    is_suspended: bool = False
    """Down through silence alone, so still right if the connection turns out to be unbroken."""

    ts_next_request: int = 0
    snapshot_attempts: int = 0

    ts_last_update: int = 0
    ts_last_stale: int = 0
    """When an update with an old id last came. If only those come, the ids have restarted."""
    ts_checked: int = 0
    """When a snapshot was last requested to check a quiet book."""
    ts_mismatch: int = 0
    """When such a snapshot last differed from the book."""

    def fire(self, trigger: Trigger, reason: str, now: int) -> bool:
        """Makes the trigger's transition, and returns whether it has one from the present status."""
        if (status := TRANSITIONS[trigger].get(self.status)) is None:
            return False
        was_live = self.status == "live"
        if status == "live" and not was_live:
            self.ts_live, self.ts_mismatch = now, 0
        elif was_live and trigger in ("fault", "crossed") and now - self.ts_live > _STABLE:
            self.snapshot_attempts = 0
        self.status, self.reason, self.is_suspended = status, reason, False
        return True

    @property
    def is_awaiting_check(self) -> bool:
        return self.ts_checked > self.ts_last_update

    def note_mismatch(self, now: int) -> None:
        """A fetched snapshot differs. If it answers a check and no update follows in 2 s, the book stalls."""
        if self.is_awaiting_check and self.ts_last_update >= self.ts_mismatch:
            self.ts_mismatch = now

    def has_stalled(self, now: int) -> bool:
        return self.status == "live" and self.ts_last_update < self.ts_mismatch <= now - _MISMATCH_GRACE

    def start_check_if_due(self, now: int, quiet_period: int) -> bool:
        """Whether a live book has been quiet for so long that it is to be checked now. 0 turns checks off."""
        ts_evidence = max(self.ts_last_update, self.ts_checked)
        if not ts_evidence or self.ts_last_stale > ts_evidence:
            quiet_period = min(quiet_period, _EARLY_CHECK)
        if is_due := 0 < quiet_period <= now - max(ts_evidence, self.ts_live):
            self.ts_checked = now
        return is_due

    def start_request_if_due(self, now: int) -> bool:
        """Whether a snapshot is to be requested now for a book that is not live. Each attempt backs off."""
        if is_due := now >= self.ts_next_request:
            self.ts_next_request = now + min(_FIRST_BACKOFF << min(self.snapshot_attempts, 8), _MAX_BACKOFF)
            self.snapshot_attempts += 1
        return is_due

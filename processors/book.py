"""One book's sequencing and check state. Its contents are in the engine."""

from typing import Literal

from msgspec import Struct, field

from ._engine import Levels
from .status import StatusMachine

Check = Literal["", "quiet", "early", "audit"]
"""Why a snapshot of a live book was requested. Only an unanswered `quiet` check ends `live`."""

_REFUSALS_BEFORE_REOPEN = 3


class Update(Struct, gc=False):
    """Level changes, or a snapshot, that take a book from the venue's id `prev_seq` to its id `seq`."""

    prev_seq: int
    seq: int
    levels: Levels
    ts_event: int | None
    height: int | None


class Reference(Struct):
    """A snapshot's digest, to be compared once the stream reaches its height."""

    height: int
    digest: int
    ts_recv: int


class Drops(Struct):
    """Consecutive updates that were dropped for stale ids, with no accepted update between them."""

    ts_first: int
    ts_last: int = 0
    last_seq: int = 0
    newer: int = 0
    """How many had a later `ts_event` than the book, and so were not duplicates."""


class Book(StatusMachine, kw_only=True, eq=False):
    symbol: str
    ts_active: int = 0
    """When the market was last known to be active. Kept across connections."""

    # The position in the venue's sequence, maintained by `sequencing`.
    epoch: str = ""
    last_seq: int = 0
    """The last id that was applied or lost. A snapshot from before it is too old."""
    buffer: list[Update] = field(default_factory=list)
    """Updates buffered until a snapshot arrives."""
    buffered_changes: int = 0
    ts_lost: int = 0
    """When a change with no readable id was lost."""
    drops: Drops | None = None
    refused_snapshots: int = 0
    """Consecutive snapshots that could not be used."""

    # Maintained by `checks`.
    check: Check = ""
    """The pending check, if any."""
    ts_checked: int = 0
    """When the last check was requested."""
    ts_deadline: int = 0
    ts_suspect: int = 0
    """When the book was last flagged as suspect, without proof that it is wrong."""
    ts_mismatch: int = 0
    """When a snapshot last showed a change that the stream had not sent yet."""
    reference: Reference | None = None
    ts_stalled: int = 0
    """When the stream was found to have stopped updating the book."""

    @property
    def is_stalled(self) -> bool:
        """Whether the stream has stopped updating it. It cannot go live until an update or a reconnect."""
        return self.ts_stalled > self.ts_last_update

    @property
    def needs_reopen(self) -> bool:
        return self.is_stalled or self.refused_snapshots >= _REFUSALS_BEFORE_REOPEN

    @property
    def recent_drops(self) -> Drops | None:
        return self.drops if self.drops and self.drops.ts_last > self.ts_last_update else None

    def has_reached(self, seq: int) -> bool:
        """Whether it is live at that id or beyond, with no sign that the ids have restarted."""
        return self.status == "live" and seq <= self.last_seq and not self.recent_drops

    def inherit(self, earlier: "Book") -> None:
        """Copies the state that is kept across connections."""
        self.ts_active = max(earlier.ts_active, earlier.ts_last_update) or self.ts_active
        self.snapshot_attempts, self.probation = earlier.snapshot_attempts, earlier.probation
        self.ts_next_request = max(self.ts_next_request, earlier.ts_next_request)

    def suspect(self, now: int) -> None:
        """Schedules an early check of a live book, unless an update arrives first."""
        if self.ts_suspect <= max(self.ts_evidence, self.ts_checked):
            self.ts_suspect = now

    def restart_ids(self, epoch: str = "") -> None:
        """Resets sequencing after the venue's ids have restarted."""
        self.epoch, self.last_seq, self.buffer, self.buffered_changes, self.drops = epoch, 0, [], 0, None

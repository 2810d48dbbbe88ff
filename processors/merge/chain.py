"""Tracks the blocks that the legs deliver, to detect a leg that lags or is on another network."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

from msgspec import Struct

from depthline.records.times import SECOND

from .leg import Leg, Position

MAX_LAG = 5 * SECOND
_CAUGHT_UP_LAG = 4 * SECOND
"""Hysteresis: otherwise a leg that hovers at the limit would cause a full order snapshot each time."""

_MAX_DISTANCE = 1_000_000
_SHORTEST_BLOCK = SECOND // 20
_CHANGES_KEPT = 2048

_height = attrgetter("height")


class Change(NamedTuple):
    """A block that changed a level, when its first leg delivered it."""

    height: int
    ts_event: int
    ts_recv: int
    """The `ts_recv` with which it was published."""
    ts_heard: int
    """Its arrival time on the feed's clock."""


class Chain(Struct):
    changes: list[Change] = []
    ts_known: int = 0
    """The block time from which `changes` is complete."""

    def extend(self, legs: Sequence[Leg], ts_recv: int, ts_heard: int) -> None:
        """Call it when a leg's position has changed."""
        changes = self.changes
        self.ts_known = self.ts_known or max(leg.position.ts_event for leg in legs if leg.position)
        if not (newest := max((leg.last_change for leg in legs if leg.last_change), default=None)):
            return
        while changes and changes[-1].height > newest.height:  # the leg that reported it has rewound
            changes.pop()
        if not changes or changes[-1].height < newest.height:
            changes.append(Change(*newest, ts_recv, ts_heard))
        if len(changes) > _CHANGES_KEPT:
            self.ts_known = changes.pop(0).ts_event

    def is_behind(self, leg: Leg, now: int) -> bool:
        """Lag counts from the first change that the leg lacks, since venues leave out empty blocks."""
        if not leg.position:
            return False
        lag = self.ts_known - leg.position.ts_event
        if (at := bisect_right(self.changes, leg.position.height, key=_height)) < len(self.changes):
            missing = self.changes[at]
            lag = max(lag, self.changes[-1].ts_event - missing.ts_event, now - missing.ts_heard)
        return lag > (_CAUGHT_UP_LAG if leg.is_behind else MAX_LAG)

    def ts_published(self, height: int) -> int | None:
        """When the first leg reached this height. None if no level has changed since."""
        at = bisect_left(self.changes, height, key=_height)
        return self.changes[at].ts_recv if at < len(self.changes) else None


def leader(legs: Sequence[Leg]) -> tuple[Position, str] | None:
    """The position and name of the most advanced leg, though it may have stopped since."""
    return max(((leg.position, leg.name) for leg in legs if leg.position), default=None)


def is_same_network(one: Position, other: Position) -> bool:
    """Whether two positions fit one chain, allowing for the blocks that an outage may have hidden."""
    earlier, later = sorted((one, other), key=attrgetter("ts_event"))
    hidden = (later.ts_event - earlier.ts_event) // _SHORTEST_BLOCK
    return -_MAX_DISTANCE <= later.height - earlier.height <= _MAX_DISTANCE + hidden

"""Puts the events of several partitions in order, by holding each for a window. No I/O and no clock.

An event is due once every partition has been read as far as a window after it. Within a backlog that is
judged by Kafka's timestamps. A quiet partition has none to go by, so it counts as read up to each moment at
which the broker was asked for its end.
"""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

from .events import Event, Place, place
from .following import Partition

MAX_HELD = 5000
"""A partition that is ahead of the others waits for them once this many of its events are not due."""


class _Held(NamedTuple):
    place: Place
    number: int
    ts_written: int
    ts_read: int
    event: Event


class _End(NamedTuple):
    offset: int
    ts_asked: int
    ts_written: int
    """The latest timestamp that had been read by then, from any partition."""


_NO_END = _End(0, 0, 0)


@dataclass(slots=True)
class _Progress:
    waiting: deque[_Held] = field(default_factory=deque)
    ts_written: int = 0
    """The timestamp of the last message that was read."""
    reached: _End = _NO_END
    ahead: _End | None = None


class ReorderBuffer:
    """Times are in ns: `ts_written` is Kafka's timestamp, and `now` is on the reader's clock."""

    def __init__(self, partitions: Iterable[Partition], window: int) -> None:
        self._window = window
        self._progress = {partition: _Progress() for partition in partitions}
        self._opening = _Progress()
        self._heap: list[_Held] = []
        self._numbers = count()
        self.paused: frozenset[Partition] = frozenset()
        """The partitions that should not be read for now."""
        self.ts_settled = 0
        """All that was written before then has been released."""

    @property
    def earliest(self) -> int | None:
        """The lowest `ts_recv` that is held."""
        return self._heap[0].event.ts_recv if self._heap else None

    def open_with(self, events: Iterable[Event], now: int) -> None:
        self._hold(self._opening, events, now, now)

    def add(self, partition: Partition, events: Iterable[Event], ts_written: int, now: int) -> None:
        """Note that a message was read, which may have given no event."""
        progress = self._progress[partition]
        progress.ts_written = ts_written
        self._hold(progress, events, ts_written, now)

    def note_ends(self, offsets: Mapping[Partition, int], now: int) -> None:
        """A partition that is omitted, because its broker is down, does not hold back the others."""
        ts_written = min(max(progress.ts_written for progress in self._progress.values()), now)
        for partition, progress in self._progress.items():
            if not progress.ahead or partition not in offsets:
                progress.ahead = _End(offsets.get(partition, 0), now, ts_written)

    def release(self, positions: Mapping[Partition, int]) -> list[Event]:
        """The events that are due, and all that sort before them. A position is the next offset to read."""
        partitions = self._progress.values()
        for partition, progress in self._progress.items():
            if progress.ahead and progress.ahead.offset <= positions[partition]:
                progress.reached, progress.ahead = progress.ahead, None
        frontier = min(max(each.ts_written, each.reached.ts_written) for each in partitions)
        written_by = frontier - self._window
        read_by = min(each.reached.ts_asked for each in partitions) - self._window

        due = []
        self.ts_settled = max(written_by, read_by)
        for waiting in (each.waiting for each in (self._opening, *partitions)):
            while waiting and (waiting[0].ts_written <= written_by or waiting[0].ts_read <= read_by):
                due.append(waiting.popleft())
            if waiting:
                self.ts_settled = min(self.ts_settled, waiting[0].ts_written)
        self.paused = frozenset(
            partition
            for partition, progress in self._progress.items()
            if progress.ts_written > frontier
            and len(progress.waiting) > (MAX_HELD // 2 if partition in self.paused else MAX_HELD)
        )

        released, last = [], max(due, default=None)
        while last and self._heap and self._heap[0] <= last:
            released.append(heappop(self._heap).event)
        return released

    def _hold(self, progress: _Progress, events: Iterable[Event], ts_written: int, now: int) -> None:
        for event in events:
            progress.waiting.append(held := _Held(place(event), next(self._numbers), ts_written, now, event))
            heappush(self._heap, held)

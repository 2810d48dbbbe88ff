"""When one stream's records in a set of captures arrived, and whether they are in order.

A session skips a record that is dated no later than its last. That is right for a duplicate and for producers
that overlap. Anything else would be lost silently, so it is rejected here.
"""

from array import array
from bisect import bisect_left
from collections import defaultdict
from pathlib import Path

from depthline.records.capture import Entry
from depthline.records.record import Record
from depthline.records.times import SECOND, format_iso
from depthline.runtime.errors import DepthlineError

_FIRST_TS = 10**18
"""In 2001. Any time in seconds, ms or µs is below it."""

_MAX_PRODUCER_LAG = 60 * SECOND
"""How far one of two overlapping producers may be behind the other, unless its lines are marked `late`."""

_MAX_SHIFT = 2
"""How many ns a message can be dated from the record that caused it."""

_MAX_MERGED_SHIFT = 10_000
"""While a merged feed follows the leg with the slower clock, each message is dated 1 ns after the last."""


class _Connection:
    """The times and hashes of a connection's records. Records that name none count as connection 0."""

    def __init__(self, first: Record) -> None:
        self.ts_open = first.ts_recv if first.kind == "open" else first.connection
        self.times, self.hashes = array("q"), array("q")
        self.n = -1

    def append(self, record: Record) -> bool:
        """Adds the record if it comes after the last, and returns whether it did."""
        if (self.times and record.ts_recv <= self.times[-1]) or (record.connection and record.n <= self.n):
            return False
        self.times.append(record.ts_recv)
        self.hashes.append(_hash(record))
        self.n = record.n
        return True

    def holds(self, record: Record) -> bool:
        at = bisect_left(self.times, record.ts_recv)
        if at < len(self.times) and (self.times[at], self.hashes[at]) == (record.ts_recv, _hash(record)):
            return True
        return bool(record.connection) and _hash(record) in self.hashes  # its `n` identifies it

    def has_record_between(self, first: int, last: int) -> bool:
        at = bisect_left(self.times, first)
        return at < len(self.times) and self.times[at] <= last


def _hash(record: Record) -> int:
    return hash((record.kind, record.n, record.symbol, record.payload))


class Timeline:
    """Of a whole stream. A merged feed's legs have a clock each, so each has an order of its own."""

    def __init__(self) -> None:
        self._legs: dict[str, _Leg] = defaultdict(_Leg)

    @property
    def first(self) -> int:
        return min(leg.first for leg in self._legs.values())

    @property
    def last(self) -> int:
        return max(leg.last for leg in self._legs.values())

    def add(self, path: Path, entry: Entry) -> None:
        """Raises DepthlineError if the record is out of order."""
        self._legs[entry.source.leg].add(path, entry)

    def finish(self) -> None:
        """Raises DepthlineError if a whole connection came after a later one."""
        for leg in self._legs.values():
            for _, error in leg.doubted.values():
                raise error

    def has_record_at(self, ts: int) -> bool:
        """Whether one of these records can have caused a message with this `ts_recv`."""
        return any(
            connection.has_record_between(ts - (_MAX_MERGED_SHIFT if name else _MAX_SHIFT), ts + _MAX_SHIFT)
            for name, leg in self._legs.items()
            for connection in leg.connections.values()
        )

    def has_run(self, run: int) -> bool:
        """Whether a run began on one of these connections, even before its first record here."""
        return self.has_record_at(run) or any(
            connection.ts_open <= run <= connection.times[0]
            for leg in self._legs.values()
            for connection in leg.connections.values()
        )


class _Leg:
    """The records of one leg, or of a stream that has none."""

    def __init__(self) -> None:
        self.first, self.last = 2**63 - 1, 0
        self.connections: dict[int, _Connection] = {}
        self._path: Path | None = None
        self._ts_newest_open = 0
        self.doubted: dict[int, tuple[int, DepthlineError]] = {}
        """Connections that turned up after a newer one opened, until they prove to overlap it."""

    def add(self, path: Path, entry: Entry) -> None:
        record, ts = entry.record, entry.record.ts_recv
        for name, value in (("ts_recv", ts), ("ts_sent", record.ts_sent or ts)):
            if value < _FIRST_TS and not (entry.late and record.kind == "silence"):
                raise _refusal(path, entry, f"its {name}, {value}, is before 2001: give nanoseconds")
        if record.kind == "silence":  # it is dated by the record before it, and may arrive after later ones
            return
        if is_new := record.connection not in self.connections:
            self.connections[record.connection] = _Connection(record)
        connection = self.connections[record.connection]
        starts_file, self._path = path != self._path, path

        if not connection.append(record):
            if not (entry.late or connection.holds(record)):
                raise self._disorder(path, entry)
            return
        if ts <= self.last and not entry.late:
            if not record.connection or self.last - ts > _MAX_PRODUCER_LAG or (is_new and starts_file):
                raise self._disorder(path, entry)
            if is_new and ts < self._ts_newest_open:
                self.doubted[record.connection] = self._ts_newest_open, self._disorder(path, entry)
        if record.connection in self.doubted and ts >= self.doubted[record.connection][0]:
            del self.doubted[record.connection]
        self._ts_newest_open = max(self._ts_newest_open, connection.ts_open if record.connection else ts)
        self.first, self.last = min(self.first, ts), max(self.last, ts)

    def _disorder(self, path: Path, entry: Entry) -> DepthlineError:
        ts = entry.record.ts_recv
        if ts > self.last:
            cause = f"its n, {entry.record.n}, is not above that of the connection's last record"
        elif ts == self.last:
            cause = f"it has the ts_recv of another record of its stream, {ts}: each needs a unique ts_recv"
        else:
            cause = (
                f"it is dated {format_iso(ts)}, after a record of its stream from {format_iso(self.last)}: "
                "join captures oldest first, and without overlapping time ranges"
            )
        return _refusal(path, entry, cause)


def _refusal(path: Path, entry: Entry, cause: str) -> DepthlineError:
    return DepthlineError(f"{path}, line {entry.number}, is refused, as {cause}. Nothing was loaded")

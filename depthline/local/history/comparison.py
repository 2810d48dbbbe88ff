"""Compares the periods that captures rebuild with what is stored of the same time."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

from clickhouse_connect.driver import Client

from depthline.records.record import Source
from depthline.records.times import SECOND

from ..timeline import Timeline
from .periods import CHECKSUM_SQL, PRESUMED_DOWN, Book, Period

_IN_RANGE = """feed = {feed:String}
    AND ts_recv BETWEEN fromUnixTimestamp64Nano({first:Int64}) AND fromUnixTimestamp64Nano({last:Int64})"""
_DIFFS = f"""
SELECT toUnixTimestamp64Nano(ts_recv), is_snapshot, run, seq, status = 'live', sum({CHECKSUM_SQL})
FROM stored_book_diffs FINAL
WHERE {_IN_RANGE} AND symbol = {{symbol:String}}
GROUP BY ts_recv, is_snapshot, run, seq, status
HAVING count() = max(parts)
ORDER BY ts_recv, is_snapshot
"""
_FILLS = f"""
SELECT toUnixTimestamp64Nano(ts_recv), false, run, seq, kind != 'outage', 0
FROM fills WHERE {_IN_RANGE} ORDER BY ts_recv, seq
"""
_TOPS = f"""
SELECT run, min(toUnixTimestamp64Nano(ts_recv) AS ns), max(ns)
FROM top_of_book WHERE {_IN_RANGE} AND symbol = {{symbol:String}} GROUP BY run
"""
_FILLS_APART = 30 * 86_400 * SECOND
"""Fills have no heartbeat, so the next one may be a long way off."""


class _Message(NamedTuple):
    ts: int
    is_snapshot: bool
    run: int
    seq: int
    is_live: bool
    checksum: int


@dataclass
class Segment:
    """A period in which a stored book has one run, one liveness and no missing message."""

    run: int
    is_live: bool
    first: int
    last: int


@dataclass
class Comparison:
    book: Book
    period: Period
    stored: list[Segment] = field(default_factory=list)
    """Those that overlap the period."""
    matches: int = 0
    differs: bool = False
    """The two cannot be mixed. The same records may give other messages in another release."""
    is_foreign: bool = False
    """What is stored did not come from these records."""
    is_bridged: bool = False
    """It ends so soon after another collector's last message that the book still counts as live."""


def has_stored_rows(client: Client, timelines: Mapping[Source, Timeline]) -> bool:
    """Whether there can be anything to compare with."""
    for source, timeline in timelines.items():
        tables, margin = (
            (["fills"], _FILLS_APART) if source.private else (["book_diffs", "top_of_book"], PRESUMED_DOWN)
        )
        bounds = {"feed": source.feed, "first": timeline.first - margin, "last": timeline.last + margin}
        for table in tables:
            if client.query(f"SELECT 1 FROM stored_{table} WHERE {_IN_RANGE} LIMIT 1", bounds).row_count:
                return True
    return False


def compare(client: Client, book: Book, periods: list[Period], timeline: Timeline) -> list[Comparison]:
    """One comparison for each period. Blocks; raises ClickHouseError."""
    margin = _FILLS_APART if book.source.private else PRESUMED_DOWN
    groups: list[list[Comparison]] = []
    for period in periods:  # one query for each group, so that the days between two captures are not read
        if not groups or period.first - groups[-1][-1].period.last > margin:
            groups.append([])
        groups[-1].append(Comparison(book, period))
    for group in groups:
        _compare_group(client, group, timeline, margin)
    return [comparison for group in groups for comparison in group]


def _compare_group(client: Client, group: list[Comparison], timeline: Timeline, margin: int) -> None:
    book = group[0].book
    first, last = group[0].period.first - margin, group[-1].period.last + margin
    bounds = {"feed": book.source.feed, "symbol": book.symbol, "first": first, "last": last}
    segments: list[Segment] = []
    previous = None
    with client.query_rows_stream(_FILLS if book.source.private else _DIFFS, bounds) as rows:
        for message in map(_Message._make, rows):
            follows = (
                previous is not None
                and (previous.run, previous.seq + 1) == (message.run, message.seq)
                and message.ts - previous.ts < margin
            )
            if follows:
                segments[-1].last = max(segments[-1].last, message.ts - 1)
            if not follows or segments[-1].is_live != message.is_live:
                segments.append(Segment(message.run, message.is_live, message.ts, message.ts))
            segments[-1].last, previous = message.ts, message
            for comparison in _overlapping(group, message.ts, message.ts):
                _compare_message(comparison, message, timeline)

    for segment in segments:
        for comparison in _overlapping(group, segment.first, segment.last):
            comparison.stored.append(segment)
        if segment.is_live and not timeline.has_run(segment.run):
            for comparison in _overlapping(group, segment.last, segment.last + PRESUMED_DOWN):
                comparison.is_bridged |= comparison.period.last < segment.last + PRESUMED_DOWN
    for comparison in group:
        times, stored = comparison.period.times, comparison.stored
        expected = sum(bisect_right(times, each.last) - bisect_left(times, each.first) for each in stored)
        comparison.differs |= comparison.matches != expected
        comparison.is_foreign |= not all(map(timeline.has_run, {each.run for each in stored}))

    if not segments and not book.source.private:  # the diffs' retention may be shorter than the tops'
        for run, first, last in client.query(_TOPS, bounds).result_rows:
            if not timeline.has_run(run):
                for comparison in _overlapping(group, first, last):
                    comparison.stored.append(Segment(run, False, first, last))
                    comparison.differs = comparison.is_foreign = True


def _overlapping(group: list[Comparison], first: int, last: int) -> Iterator[Comparison]:
    at = bisect_left(group, first, key=attrgetter("period.last"))
    while at < len(group) and group[at].period.first <= last:
        yield group[at]
        at += 1


def _compare_message(comparison: Comparison, stored: _Message, timeline: Timeline) -> None:
    period = comparison.period
    for at in range(bisect_left(period.times, stored.ts), bisect_right(period.times, stored.ts)):
        if (period.snapshots[at], period.is_live) == (stored.is_snapshot, stored.is_live):
            if period.checksums[at] != stored.checksum:
                comparison.is_foreign = True
            elif (period.run, period.first_seq + at) == (stored.run, stored.seq):
                comparison.matches += 1
                return
    comparison.differs = True
    comparison.is_foreign = comparison.is_foreign or not timeline.has_record_at(stored.ts)

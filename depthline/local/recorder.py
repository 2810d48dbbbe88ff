"""Reads a time range of a feed's raw topics, for writing to a capture."""

import heapq
import logging
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from typing import NamedTuple

from depthline.config.settings import Settings
from depthline.kafka import topics
from depthline.kafka.cluster import Cluster
from depthline.kafka.reader import PartitionReader
from depthline.records import avro, raw, times
from depthline.records.record import Record, Source
from depthline.runtime.errors import DepthlineError, suggestion

log = logging.getLogger(__name__)

_MAX_SKEW = 60 * times.SECOND
"""How far apart the clocks of a merged feed's legs are taken to be, at most."""


class Line(NamedTuple):
    source: Source
    record: Record
    late: bool
    """Dated no later than a record of its leg or stream ahead of it, as when two producers overlap."""


def read_range(settings: Settings, feed: str, first: int, last: int, *, private: bool) -> Iterator[Line]:
    """Yield the feed's records up to `last`, each partition's in Kafka's order.

    Each stream and leg starts at the `open` before `first`, which holds its settings and is followed by its
    snapshots. Blocks; raises DepthlineError or KafkaException.
    """
    cluster = Cluster(settings)
    counts = cluster.partition_counts()
    if topics.raw(feed) not in counts:
        known = [topics.feed_of(name)[0] for name in counts if name.startswith(topics.raw(""))]
        raise DepthlineError(f"there is no raw topic for feed {feed}. {suggestion(feed, known)}")
    names = [topics.raw(feed), topics.raw(feed, private=True)] if private else [topics.raw(feed)]
    with ExitStack() as stack:
        streams = []
        for topic in names:
            for number in range(counts.get(topic, 0)):
                reader = stack.enter_context(PartitionReader(settings.kafka, topic, number))
                offsets = range(cluster.first_offset(topic, number), cluster.end_offset(topic, number))
                streams.append(_RawPartition(reader, offsets, f"{topic}[{number}]").lines(first, last))
        yield from heapq.merge(*streams, key=lambda line: line.record.ts_recv)


class _RawPartition:
    def __init__(self, reader: PartitionReader, offsets: range, name: str) -> None:
        self._reader, self._offsets, self._name = reader, offsets, name

    def lines(self, first: int, last: int) -> Iterator[Line]:
        opens = self._opens(first)
        ts_start = min(opens.values(), default=first) - (_MAX_SKEW if any(opens) else 0)
        chunks: dict[str, list[Record]] = defaultdict(list)
        ts_latest: dict[str, int] = {}
        for source, piece in self._read(self._offset_before(ts_start), warn=True):
            leg = source.leg
            if piece.ts_recv > last + (_MAX_SKEW if leg else 0):
                return
            if opens.get(leg, first) <= piece.ts_recv <= last and (record := raw.join(chunks[leg], piece)):
                if leg not in ts_latest and record.kind != "open":
                    log.warning(
                        "%s: retention has removed the snapshots that this range starts from. The capture "
                        "starts at %s, and its books are not live until their next snapshots",
                        self._name,
                        times.format_iso(record.ts_recv),
                    )
                yield Line(source, record, late=record.ts_recv <= ts_latest.get(leg, 0))
                ts_latest[leg] = max(ts_latest.get(leg, 0), record.ts_recv)

    def _opens(self, ts: int) -> dict[str, int]:
        """By leg, when the connection began that it had at `ts`, or else had next."""
        source, record = self._first_record_from(self._offset_before(ts)) or (None, None)
        if not (source and record):
            return {}
        if not source.leg:
            return {"": record.connection or record.ts_recv}
        opens: dict[str, int] = {}
        for source, record in self._read(self._offset_before(ts - _MAX_SKEW)):
            if record.ts_recv > ts + _MAX_SKEW:
                break
            if record.kind != "silence" and (record.ts_recv <= ts or source.leg not in opens):
                opens[source.leg] = record.connection or record.ts_recv
        return opens

    def _offset_before(self, ts: int) -> int:
        """The last message that starts before `ts`, by bisection: Kafka's timestamps use another clock."""

        def is_at_or_after(offset: int) -> bool:
            found = self._first_record_from(offset)
            return found is None or found[1].ts_recv >= ts

        return self._offsets.start + max(bisect_left(self._offsets, True, key=is_at_or_after) - 1, 0)

    def _first_record_from(self, offset: int) -> tuple[Source, Record] | None:
        """The first record at or after `offset`. Skips `silence` records, which can arrive out of order."""
        return next((found for found in self._read(offset) if found[1].kind != "silence"), None)

    def _read(self, start: int, warn: bool = False) -> Iterator[tuple[Source, Record]]:
        for message in self._reader.read(start, self._offsets.stop):
            try:
                source, unpacked = raw.unpack(message.value() or b"")
            except avro.Malformed as error:
                if warn:
                    log.warning("%s: skipped offset %s: %s", self._name, message.offset(), error)
            else:
                yield from ((source, record) for record in unpacked)

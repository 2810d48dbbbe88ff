"""Reads a time range of a feed's raw topics, for writing to a capture."""

import heapq
import logging
from bisect import bisect_left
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


class Line(NamedTuple):
    source: Source
    record: Record
    late: bool
    """Dated no later than a record ahead of it on the partition, as when two producers overlap."""


def read_range(settings: Settings, feed: str, first: int, last: int, *, private: bool) -> Iterator[Line]:
    """Yield the feed's records up to `last`, merged by `ts_recv`.

    Each stream starts at the `open` before `first`, which holds its settings and is followed by its
    snapshots. Blocks; raises DepthlineError or KafkaException.
    """
    cluster = Cluster(settings)
    counts = cluster.partition_counts()
    if topics.raw(feed) not in counts:
        known = [topics.feed_of(name)[0] for name in counts if name.startswith(topics.raw(""))]
        raise DepthlineError(f"there is no raw topic of a feed {feed}. {suggestion(feed, known)}")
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
        start = self._offset_before(first)
        if (first_record := self._first_record_from(start)) is None:
            return
        ts_open = first_record.connection or first_record.ts_recv
        chunks: list[Record] = []
        is_first = True
        ts_latest = 0
        for source, piece in self._read(self._offset_before(ts_open), warn=True):
            if piece.ts_recv > last:
                return
            if piece.ts_recv >= ts_open and (record := raw.join(chunks, piece)):
                if is_first and record.kind != "open":
                    log.warning(
                        "%s: retention has removed the snapshots that this range starts from. The capture "
                        "starts at %s, and its books are not live until their next snapshots",
                        self._name,
                        times.format_iso(record.ts_recv),
                    )
                is_first = False
                yield Line(source, record, late=record.ts_recv <= ts_latest)
                ts_latest = max(ts_latest, record.ts_recv)

    def _offset_before(self, ts: int) -> int:
        """The last message that starts before `ts`, by bisection: Kafka's timestamps use another clock."""

        def is_at_or_after(offset: int) -> bool:
            record = self._first_record_from(offset)
            return record is None or record.ts_recv >= ts

        return self._offsets.start + max(bisect_left(self._offsets, True, key=is_at_or_after) - 1, 0)

    def _first_record_from(self, offset: int) -> Record | None:
        """The first record at or after `offset`. Skips `silence` records, which can arrive out of order."""
        return next((record for _, record in self._read(offset) if record.kind != "silence"), None)

    def _read(self, start: int, warn: bool = False) -> Iterator[tuple[Source, Record]]:
        for message in self._reader.read(start, self._offsets.stop):
            try:
                source, unpacked = raw.unpack(message.value() or b"")
            except avro.Malformed as error:
                if warn:
                    log.warning("%s: offset %s is left out, as it is %s", self._name, message.offset(), error)
            else:
                yield from ((source, record) for record in unpacked)

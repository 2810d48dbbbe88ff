"""Restores a raw partition's state when a worker takes it over."""

import logging
from contextlib import suppress
from functools import cache
from time import time_ns
from typing import NamedTuple

from depthline.config.limits import PRESUMED_DOWN_SECONDS
from depthline.config.settings import Settings
from depthline.kafka import topics
from depthline.kafka.cluster import Cluster
from depthline.kafka.reader import PartitionReader
from depthline.records import avro, raw, times
from depthline.records.record import MERGED, Source
from depthline.runtime import metrics

from ..checkpoint import codec
from ..decoders.registry import DECODERS
from ..partition import Partition
from ..sessions import AnySession, new_session
from .later_formats import check_checkpoint, check_message
from .writer import CheckpointRef, Progress, TransactionalWriter

log = logging.getLogger(__name__)

_TAIL_MESSAGES = 100
"""How far back to look for the latest raw record. The last message may be unreadable, or a late `silence`."""


class Recovered(NamedTuple):
    partition: Partition
    topic_id: str
    offset: int
    """The first raw message whose output is still to be sent."""
    checkpoint: CheckpointRef | None


class Recovery:
    def __init__(
        self, settings: Settings, cluster: Cluster, writer: TransactionalWriter, topic: str, number: int
    ) -> None:
        self._settings, self._cluster, self._writer = settings, cluster, writer
        self._topic, self._number = topic, number
        self._feed, self._private = topics.feed_of(topic)
        self._name = f"{topic}[{number}]"

    def run(self) -> Recovered:
        """Restores the state as of the last commit, or marks it as lost. Blocks.

        Raises LaterFormat if only a later release can restore it.
        """
        cluster, writer, topic, number = self._cluster, self._writer, self._topic, self._number
        read = cache(writer.read_checkpoint)
        load = cache(lambda checkpoint: codec.load(read(checkpoint)))
        waits = not self._settings.processor.skip_unknown_formats

        # 1. Fence any earlier owner before reading its progress. Aborting its open transaction takes half
        #    a second, which is time to load the checkpoint that will most likely be needed.
        writer.start_fencing()
        if (likely := writer.read_progress()) and likely.checkpoint:
            with suppress(codec.Unusable):
                load(likely.checkpoint)
        writer.fence()
        progress = writer.read_progress()
        topic_id = cluster.topic_ids([topic])[topic]
        first, end = cluster.first_offset(topic, number), cluster.end_offset(topic, number)

        # 2. Look for output that the progress does not account for. A checkpoint is committed with output.
        reached = progress.offset if progress and progress.topic_id == topic_id else 0
        if writer.watermark.read(topic_id) > reached:
            return self._skip_to_end(topic_id, first, end, writer.find_checkpoint())
        if progress is None:
            if orphan := writer.find_checkpoint():
                return self._skip_to_end(topic_id, first, end, orphan)
            self._log_expired(0, first)
            metrics.RECOVERIES.labels("start").inc()
            return Recovered(self._partition(None), topic_id, first, None)

        # 3. Load the checkpoint.
        try:
            checkpoint = _usable_checkpoint(progress, topic_id, first, end)
            if waits:
                check_checkpoint(read(checkpoint), topic_id, checkpoint.raw_offset)
            partition = self._partition(load(checkpoint))
        except codec.Unusable as cause:
            log.warning("%s: the checkpoint cannot be used: %s. The books will resync", self._name, cause)
            return self._without_checkpoint(progress, topic_id, first, end)

        # 4. Replay the raw records after it, with output suppressed.
        with PartitionReader(self._settings.kafka, topic, number) as reader:
            for message in reader.read(checkpoint.raw_offset, progress.offset):
                offset, value = message.offset() or 0, message.value() or b""
                _, notes = partition.process(offset, value)
                if notes and waits:
                    check_message(value, topic_id, offset)
        metrics.RECOVERIES.labels("checkpoint").inc()
        return Recovered(partition, topic_id, progress.offset, checkpoint)

    def _without_checkpoint(self, progress: Progress, topic_id: str, first: int, end: int) -> Recovered:
        metrics.RECOVERIES.labels("lost").inc()
        is_same_log = progress.topic_id == topic_id and progress.offset <= end
        if not is_same_log and progress.ts_last > time_ns() + PRESUMED_DOWN_SECONDS * times.SECOND:
            # Carried over, that time would make every record of the new topic look like a repeat.
            log.warning(
                "%s: the old raw topic ended in the future, at %s. The new topic starts with a lower run id",
                *(self._name, times.format_iso(progress.ts_last)),
            )
            return Recovered(self._partition(None), topic_id, first, None)
        if is_same_log:
            self._log_expired(progress.offset, first)
        offset = max(progress.offset, first) if is_same_log else first
        return Recovered(self._lost_partition(progress), topic_id, offset, None)

    def _log_expired(self, wanted: int, first: int) -> None:
        if first > wanted:
            log.error(
                "%s: Kafka removed offsets %d to %d before they were processed; "
                "raise the topic's retention in time or in bytes",
                *(self._name, wanted, first - 1),
            )

    def _skip_to_end(self, topic_id: str, first: int, end: int, checkpoint: bytes) -> Recovered:
        """Skips to `end`, since earlier messages may have had output. The checkpoint only lists the books."""
        symbols: list[str] = []
        with suppress(codec.Unusable):
            symbols = [book.symbol for book in codec.load(checkpoint).all_books]
        ts_last, feed_type = self._latest_record(first, end)
        progress = Progress(topic_id, end, None, feed_type, ts_last, symbols)
        self._writer.commit(progress)  # at once, or the next owner would skip to a later end
        log.error(
            "%s: the partition has output, but its progress record is lost. To avoid duplicates, "
            "a new run starts at the raw topic's end, offset %d. Rebuild the history of any gap before it",
            *(self._name, end),
        )
        metrics.PROGRESS_LOST.labels(self._feed).inc()
        return self._without_checkpoint(progress, topic_id, first, end)

    def _latest_record(self, first: int, end: int) -> tuple[int, str]:
        """The latest raw record's `ts_recv`, which the new run must follow, and its feed type."""
        latest = (0, "")
        with PartitionReader(self._settings.kafka, self._topic, self._number) as reader:
            for message in reader.read(max(first, end - _TAIL_MESSAGES), end):
                with suppress(avro.Malformed, avro.UnknownSchema):
                    source, records = raw.unpack(message.value() or b"")
                    if (whole := source.whole) == self._source(whole.type):
                        latest = max([latest, *((record.ts_recv, whole.type) for record in records)])
        return latest

    def _lost_partition(self, progress: Progress) -> Partition:
        """A partition whose next record starts a new run, in which the books report `state lost`."""
        if progress.type not in (*DECODERS, MERGED):
            return self._partition(None)
        symbols = self._writer.read_symbols(progress)
        return self._partition(new_session(self._source(progress.type), progress.ts_last, symbols))

    def _source(self, feed_type: str) -> Source:
        return Source(self._feed, feed_type, self._number, self._private)

    def _partition(self, session: AnySession | None) -> Partition:
        return Partition(self._feed, self._number, self._private, session)


def _usable_checkpoint(progress: Progress, topic_id: str, first: int, end: int) -> CheckpointRef:
    """`first` and `end` bound the raw partition. Raises Unusable."""
    if progress.topic_id != topic_id or progress.offset > end:
        raise codec.Unusable("the raw topic has been recreated")
    if progress.checkpoint is None:
        raise codec.Unusable("none was written")
    if progress.checkpoint.raw_offset < first:
        raise codec.Unusable("retention has removed the raw records after it")
    return progress.checkpoint

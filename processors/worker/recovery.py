"""Restores a raw partition's state when a worker takes it over."""

import logging
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from depthline.config.settings import Settings
from depthline.kafka import topics
from depthline.kafka.cluster import Cluster
from depthline.kafka.reader import PartitionReader
from depthline.records.record import Source
from depthline.runtime import metrics

from ..checkpoint import codec
from ..decoders.registry import DECODERS
from ..partition import Partition
from ..session import Session
from .writer import CheckpointRef, Progress, TransactionalWriter

log = logging.getLogger(__name__)


class Recovered(NamedTuple):
    partition: Partition
    topic_id: str
    offset: int
    """The first raw message whose output is still to be sent."""
    checkpoint: CheckpointRef | None


def recover(
    settings: Settings, cluster: Cluster, writer: TransactionalWriter, topic: str, number: int
) -> Recovered:
    """Blocks. The state is what the last owner had at its last commit, or else says that it is lost."""
    feed, private = topics.feed_of(topic)

    load = cache(lambda checkpoint: codec.load(writer.read_checkpoint(checkpoint)))

    # 1. Stop any earlier owner, and only then ask how far it got. Aborting what it left open takes half a
    #    second, which is time to load the checkpoint that will most likely be needed.
    writer.start_fencing()
    if (likely := writer.read_progress()) and likely.checkpoint:
        with suppress(codec.Unusable):
            load(likely.checkpoint)
    writer.fence()
    progress = writer.read_progress()
    topic_id, first = cluster.topic_ids([topic])[topic], cluster.first_offset(topic, number)
    if progress is None:
        metrics.RECOVERIES.labels("start").inc()
        return Recovered(Partition(feed, number, private), topic_id, first, None)

    # 2. Load its checkpoint.
    try:
        checkpoint = _usable_checkpoint(progress, topic_id, first, cluster.end_offset(topic, number))
        session = load(checkpoint)
    except codec.Unusable as cause:
        log.warning(
            "%s[%d]: the checkpoint cannot be used, as %s. Its books will resync", topic, number, cause
        )
        metrics.RECOVERIES.labels("lost").inc()
        source = Source(feed, progress.type, number, private)
        lost = Session.new(source, progress.ts_last, progress.symbols) if progress.type in DECODERS else None
        is_same_log = progress.topic_id == topic_id and progress.offset <= cluster.end_offset(topic, number)
        offset = max(progress.offset, first) if is_same_log else first
        return Recovered(Partition(feed, number, private, lost), topic_id, offset, None)

    # 3. Replay the raw records after it, with output suppressed.
    partition = Partition(feed, number, private, session)
    with PartitionReader(settings.kafka, topic, number) as reader:
        for message in reader.read(checkpoint.raw_offset, progress.offset):
            partition.process(message.offset() or 0, message.value() or b"")
    metrics.RECOVERIES.labels("checkpoint").inc()
    return Recovered(partition, topic_id, progress.offset, checkpoint)


def _usable_checkpoint(progress: Progress, topic_id: str, first: int, end: int) -> CheckpointRef:
    """`first` and `end` bound the raw partition. Raises Unusable."""
    if progress.topic_id != topic_id or progress.offset > end:
        raise codec.Unusable("the raw topic has been created again")
    if progress.checkpoint is None:
        raise codec.Unusable("none was written")
    if progress.checkpoint.raw_offset < first:
        raise codec.Unusable("retention has removed the raw records after it")
    return progress.checkpoint

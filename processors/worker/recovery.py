"""How a worker comes by a raw partition's state."""

import logging
from typing import NamedTuple

from depthline.config.settings import Settings
from depthline.kafka import topics
from depthline.kafka.cluster import Cluster
from depthline.kafka.reader import PartitionReader
from depthline.records.record import Source
from depthline.runtime import metrics

from .. import checkpoint
from ..decoders.registry import DECODERS
from ..partition import Partition
from ..stream import Stream
from .writer import CheckpointRef, Progress, TransactionalWriter

log = logging.getLogger(__name__)


class Recovered(NamedTuple):
    partition: Partition
    topic_id: str
    offset: int
    """The first raw message whose output is still to be sent."""
    checkpoint: CheckpointRef | None


def recover(
    settings: Settings, cluster: Cluster, journal: TransactionalWriter, topic: str, number: int
) -> Recovered:
    """Blocks. The state is what the last owner had at its last commit, or else says that it is lost."""
    feed, private = topics.feed_of(topic)

    # 1. Stop any earlier owner, and only then ask how far it got.
    journal.fence()
    progress = journal.read_progress()
    topic_id, first = cluster.topic_ids([topic])[topic], cluster.first_offset(topic, number)
    if progress is None:
        metrics.RECOVERIES.labels("start").inc()
        return Recovered(Partition(feed, number, private), topic_id, first, None)

    # 2. Load its checkpoint.
    try:
        stream, bookmark = _load(journal, progress, topic_id, first, cluster.end_offset(topic, number))
    except checkpoint.Unusable as cause:
        log.warning("%s[%d]: the checkpoint is of no use, as %s. Its books will resync", topic, number, cause)
        metrics.RECOVERIES.labels("lost").inc()
        source = Source(feed, progress.type, number, private)
        blind = Stream.new(source, progress.ts_last, progress.symbols) if progress.type in DECODERS else None
        is_same_log = progress.topic_id == topic_id and progress.offset <= cluster.end_offset(topic, number)
        offset = max(progress.offset, first) if is_same_log else first
        return Recovered(Partition(feed, number, private, blind), topic_id, offset, None)

    # 3. Repeat what it did after that, with no output.
    partition = Partition(feed, number, private, stream)
    with PartitionReader(settings.kafka, topic, number) as reader:
        for message in reader.read(bookmark.raw_offset, progress.offset):
            partition.process(message.offset() or 0, message.value() or b"")
    metrics.RECOVERIES.labels("checkpoint").inc()
    return Recovered(partition, topic_id, progress.offset, bookmark)


def _load(
    journal: TransactionalWriter, progress: Progress, topic_id: str, first: int, end: int
) -> tuple[Stream, CheckpointRef]:
    if progress.topic_id != topic_id or progress.offset > end:
        raise checkpoint.Unusable("the raw topic has been created again")
    if progress.checkpoint is None:
        raise checkpoint.Unusable("none was written")
    if progress.checkpoint.raw_offset < first:
        raise checkpoint.Unusable("retention has removed the raw records after it")
    return checkpoint.load(journal.read_checkpoint(progress.checkpoint)), progress.checkpoint

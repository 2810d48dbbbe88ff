"""Tells whether everything that was published has reached ClickHouse."""

from contextlib import closing

from confluent_kafka import TopicPartition

from depthline.config.settings import Settings
from depthline.kafka import clients, topics
from depthline.kafka.cluster import Cluster
from depthline.kafka.reader import PartitionReader
from depthline.processors.worker.writer import read_progress
from depthline.sinks.consumer import group_id


class Backlog:
    """Every method blocks, and may raise KafkaException or Unreachable."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._cluster = Cluster(settings)

    def is_empty(self) -> bool:
        return self.is_processed() and self.is_loaded()

    def is_processed(self) -> bool:
        """Whether the processors have committed every raw partition to its end."""
        counts = self._cluster.partition_counts()
        if topics.PROGRESS not in counts:
            return False
        for topic in topics.of_feeds(self._settings):
            for number in range(counts.get(topic, 0)):
                end = self._cluster.end_offset(topic, number)
                progress = read_progress(self._settings, self._cluster, f"{topic}.{number}")
                if (progress.offset if progress else 0) < end:
                    return False
        return True

    def is_loaded(self) -> bool:
        """Whether the sinks have committed every output message.

        Offsets alone do not tell: a partition ends in transaction markers, which a sink never commits past.
        """
        prefix, count = self._settings.kafka.topic_prefix, self._settings.kafka.partitions
        wanted = [
            TopicPartition(prefix + topic, number) for topic in topics.OUTPUTS for number in range(count)
        ]
        with closing(
            clients.consumer(self._settings.kafka, {"group.id": group_id(self._settings)})
        ) as consumer:
            committed = consumer.committed(wanted, timeout=10)
        for position in committed:
            topic = position.topic.removeprefix(prefix)
            start = max(position.offset, self._cluster.first_offset(topic, position.partition))
            if start < (end := self._cluster.end_offset(topic, position.partition)):
                with PartitionReader(self._settings.kafka, topic, position.partition) as reader:
                    if next(reader.read(start, end), None) is not None:
                        return False
        return True

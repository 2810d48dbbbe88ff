"""The sink's Kafka consumer: group membership, batching and offset commits."""

import logging
import threading
from contextlib import suppress
from time import monotonic

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, Message, TopicPartition

from depthline.config.limits import MIB
from depthline.config.settings import Settings
from depthline.kafka import clients, topics
from depthline.kafka.cluster import Cluster
from depthline.runtime import metrics

log = logging.getLogger(__name__)

_MAX_BATCH_BYTES = 64 * MIB
_CHECK_INTERVAL_SECONDS = 2
_CLOSE_TIMEOUT_SECONDS = 10


def group_id(settings: Settings) -> str:
    return f"{settings.kafka.topic_prefix}sink"


class SinkConsumer:
    """Consumes the output topics, which it creates if they are missing.

    Offsets restart when a topic is recreated, so replace the consumer once `is_valid` is false. The
    constructor blocks, and may raise Unreachable, KafkaException or DepthlineError.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._prefix = settings.kafka.topic_prefix
        self._cluster = Cluster(settings)
        self._cluster.ensure_topics(topics.OUTPUTS)
        self._topic_ids = self._cluster.topic_ids(topics.OUTPUTS)
        self._last_check = monotonic()
        self._failed = False
        group = {
            "group.id": group_id(settings),
            "partition.assignment.strategy": "roundrobin",
            "session.timeout.ms": clients.SESSION_TIMEOUT_SECONDS * 1000,
            "heartbeat.interval.ms": 500,
            "socket.timeout.ms": 10_000,
        }
        self._consumer = clients.consumer(settings.kafka, group)
        self._consumer.subscribe([self._prefix + name for name in topics.OUTPUTS], on_assign=self._on_assign)

    def poll_batch(self) -> list[Message]:
        """The messages that arrive within one flush interval, up to a full batch. Blocks that long."""
        deadline = monotonic() + self._settings.sink.flush_seconds
        batch: list[Message] = []
        size = 0
        while (remaining := self._settings.sink.batch_messages - len(batch)) and size < _MAX_BATCH_BYTES:
            if (wait := deadline - monotonic()) <= 0:
                break
            for message in self._consumer.consume(min(remaining, 200), min(wait, 0.25)):
                if error := message.error():
                    log.warning("Kafka: %s", clients.describe(error))
                    self._failed |= error.fatal()
                else:
                    batch.append(message)
                    size += len(message)
        return batch

    def commit(self, stored: list[Message]) -> None:
        """Commit past `stored`, asynchronously.

        If that fails, the next owner only loads some messages again.
        """
        ends = {
            (str(message.topic()), message.partition() or 0): (message.offset() or 0) + 1
            for message in stored
        }
        offsets = [
            TopicPartition(topic, partition, end, self._topic_id(topic))
            for (topic, partition), end in ends.items()
        ]
        if offsets:
            self._consumer.commit(offsets=offsets, asynchronous=True)

    def is_valid(self) -> bool:
        """False once a topic has been recreated or the client has failed.

        Every few seconds, this blocks to ask the broker and updates the lag metric.
        """
        if monotonic() - self._last_check > _CHECK_INTERVAL_SECONDS:
            self._last_check = monotonic()
            self._update_lag()
            try:
                self._failed |= self._cluster.topic_ids(topics.OUTPUTS) != self._topic_ids
            except KafkaException as error:
                log.warning("Kafka: %s", clients.describe(error.args[0]))
                self._failed = True
        return not self._failed

    def close(self) -> None:
        """Leave the group.

        The wait is bounded, since librdkafka can block for ever while the broker is down.
        """
        closer = threading.Thread(target=self._consumer.close, daemon=True)
        closer.start()
        closer.join(_CLOSE_TIMEOUT_SECONDS)
        if closer.is_alive():
            log.warning("sink: Kafka did not confirm the last commit; some messages may be loaded again")

    def _on_assign(self, consumer: Consumer, assigned: list[TopicPartition]) -> None:
        """Start from the committed offsets, or from the beginning of a topic that was recreated since."""
        try:
            starts = consumer.committed(assigned, timeout=10)
        except KafkaException:
            self._failed = True
            return
        for start in starts:
            if start.metadata and start.metadata != self._topic_id(start.topic):
                start.offset = OFFSET_BEGINNING
            elif start.offset >= 0:
                self._log_expired_offsets(start)
        consumer.assign(starts)
        log.info("sink: has %d partitions", len(starts))

    def _log_expired_offsets(self, start: TopicPartition) -> None:
        with suppress(KafkaException):
            first = self._cluster.first_offset(start.topic.removeprefix(self._prefix), start.partition)
            if first > start.offset + 1:  # one offset may be the marker that ends a transaction
                log.error(
                    "sink: Kafka removed offsets %d to %d of %s[%d] before they were loaded; "
                    "replay a capture of that time, and raise the topic's retention",
                    *(start.offset, first - 1, start.topic, start.partition),
                )

    def _update_lag(self) -> None:
        metrics.LAG.remove_by_labels({"stage": "sink"})
        for position in self._consumer.position(self._consumer.assignment()):
            _, end = self._consumer.get_watermark_offsets(position, cached=True)
            if end >= 0 and position.offset >= 0:
                name = position.topic.removeprefix(self._prefix)
                metrics.LAG.labels("sink", name, position.partition).set(max(end - position.offset, 0))

    def _topic_id(self, topic: str) -> str:
        return self._topic_ids[topic.removeprefix(self._prefix)]

"""The sink's Kafka consumer: group membership, batching and offset commits."""

import logging
import threading
from collections.abc import Callable
from time import monotonic

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, Message, TopicPartition

from depthline.config.limits import MIB
from depthline.config.settings import Settings
from depthline.kafka import clients, errors, topics
from depthline.kafka.cluster import Cluster
from depthline.runtime import metrics

log = logging.getLogger(__name__)

# A sink's memory is two batches, one copy of a batch on its way out, and what librdkafka has fetched ahead.
_MAX_BATCH_BYTES = 24 * MIB
_MESSAGE_OVERHEAD_BYTES = 300  # the Python objects around a value, which outweigh a small one
_PREFETCH = {
    "queued.max.messages.kbytes": 8192,
    "queued.min.messages": 20_000,
    "fetch.max.bytes": 2 * MIB,  # still compressed, and it may arrive on top of a full queue
}
_STALL_SECONDS = 45
"""Longer than a rebalance takes or a transaction stays open."""
_CHECK_INTERVAL_SECONDS = 2
_CLOSE_TIMEOUT_SECONDS = 10


def group_id(settings: Settings) -> str:
    return f"{settings.kafka.topic_prefix}sink"


class SinkConsumer:
    """Consumes the output topics in `names`. It creates every output topic that is missing.

    Offsets restart when a topic is recreated, so replace the consumer once `is_valid` is false. The
    constructor blocks, and may raise Unreachable or KafkaException. It and the methods raise DepthlineError
    for a permanent error.
    """

    def __init__(self, settings: Settings, names: list[str], is_current: Callable[[], bool]) -> None:
        self._settings = settings
        self._is_current = is_current
        self._prefix = settings.kafka.topic_prefix
        self._cluster = Cluster(settings)
        self._cluster.ensure_topics(topics.OUTPUTS)
        self._topic_ids = self._cluster.topic_ids(topics.OUTPUTS)
        self._next_check = monotonic() + _CHECK_INTERVAL_SECONDS
        self._failed = self._is_out_of_range = self._is_paused = self._has_joined = False
        self._joining_since: float | None = monotonic()
        self._unread_since: dict[tuple[str, int, int], float] = {}
        """When each (topic, partition, offset) was first seen unread, with messages waiting."""
        self._errors: list[KafkaError] = []
        """From callbacks, which must not raise."""
        group = {
            "group.id": group_id(settings),
            "partition.assignment.strategy": "roundrobin",
            "session.timeout.ms": clients.SESSION_TIMEOUT_SECONDS * 1000,
            "heartbeat.interval.ms": 500,
            "socket.timeout.ms": 10_000,
            "auto.offset.reset": "error",  # so that it is reported
            "on_commit": self._on_commit,
        }
        self._consumer = clients.consumer(settings.kafka, group | _PREFETCH)
        full_names = [self._prefix + name for name in names]
        self._consumer.subscribe(full_names, on_assign=self._on_assign, on_revoke=self._on_revoke)

    def poll_batch(self) -> list[Message]:
        """The messages that arrive within one flush interval, up to a full batch. Blocks that long."""
        if self._is_out_of_range:
            # Only an assignment restarts that partition. By now, all that was read is on its way to storage.
            self._failed = True
            return []
        self._set_paused(False)
        deadline = monotonic() + self._settings.sink.flush_seconds
        batch: list[Message] = []
        size = 0
        while (remaining := self._settings.sink.batch_messages - len(batch)) and size < _MAX_BATCH_BYTES:
            if (wait := deadline - monotonic()) <= 0:
                return batch
            messages = self._consume(min(remaining, 200), min(wait, 0.25))
            batch += messages
            size += sum(map(len, messages)) + len(messages) * _MESSAGE_OVERHEAD_BYTES
        self._unread_since.clear()  # behind a backlog, a partition may just be waiting its turn
        return batch

    def keep_alive(self) -> list[Message]:
        """Stay in the group and answer its rebalances, with fetching paused until the next `poll_batch`.

        Returns any messages that arrived despite the pause.
        """
        self._set_paused(True)
        self._unread_since.clear()
        return self._consume(200, 0.1)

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
        """False once a topic has been recreated, `is_current` has returned False, or the client has failed.

        Every few seconds, and after an assignment, this blocks to ask the broker and updates the lag metric.
        """
        if monotonic() >= self._next_check:
            self._next_check = monotonic() + _CHECK_INTERVAL_SECONDS
            try:
                self._update_lag()
                self._failed |= self._cluster.topic_ids(topics.OUTPUTS) != self._topic_ids
                self._failed |= not self._is_current()
            except (KafkaException, errors.Unreachable) as error:
                _report(error)
                self._failed = True
        return not self._failed

    def is_progressing(self) -> bool:
        """False until it has joined the group, and while it is stalled, which it logs."""
        long_ago = monotonic() - _STALL_SECONDS
        if self._joining_since is not None and self._joining_since < long_ago:
            log.warning(
                "sink: cannot join consumer group %s; check the brokers and the group's ACL",
                group_id(self._settings),
            )
            return False
        for (topic, partition, offset), since in self._unread_since.items():
            if since < long_ago:
                log.warning(
                    "sink: cannot fetch %s[%d] from offset %d: "
                    "the partition is offline, or a transaction on it is hanging",
                    *(topic, partition, offset),
                )
                return False
        return self._has_joined

    def close(self) -> None:
        """Leave the group.

        The wait is bounded, since librdkafka can block for ever while the broker is down.
        """
        closer = threading.Thread(target=self._consumer.close, daemon=True)
        closer.start()
        closer.join(_CLOSE_TIMEOUT_SECONDS)
        if closer.is_alive():
            log.warning("sink: Kafka did not confirm the last commit; some messages may be loaded again")

    def _consume(self, count: int, seconds: float) -> list[Message]:
        messages = []
        for message in self._consumer.consume(count, seconds):
            if (error := message.error()) is None:
                messages.append(message)
            elif error.code() == KafkaError._AUTO_OFFSET_RESET:
                self._is_out_of_range = True
            else:
                self._errors.append(error)
        while self._errors:
            _report(error := self._errors.pop())
            self._failed |= error.fatal()
        return messages

    def _set_paused(self, is_paused: bool) -> None:
        if is_paused != self._is_paused:
            self._is_paused = is_paused
            self._apply_pause(self._consumer.assignment())

    def _apply_pause(self, partitions: list[TopicPartition]) -> None:
        (self._consumer.pause if self._is_paused else self._consumer.resume)(partitions)

    def _on_assign(self, consumer: Consumer, assigned: list[TopicPartition]) -> None:
        try:
            starts = [self._start(committed) for committed in consumer.committed(assigned, timeout=10)]
        except KafkaException as error:
            self._errors.append(error.args[0])
            self._failed = True
            return
        consumer.assign(starts)
        self._apply_pause(starts)  # librdkafka remembers a pause from an earlier assignment
        self._has_joined, self._joining_since, self._next_check = True, None, 0
        log.info("sink: assigned %d partitions", len(starts))

    def _on_revoke(self, *_: object) -> None:
        self._joining_since = monotonic()

    def _on_commit(self, error: KafkaError | None, offsets: list[TopicPartition]) -> None:
        if error := error or next(filter(None, (offset.error for offset in offsets)), None):
            self._errors.append(error)

    def _start(self, committed: TopicPartition) -> TopicPartition:
        """The committed offset if the partition has it, or else its beginning. Logs what has expired."""
        if committed.error:
            raise KafkaException(committed.error)
        topic, partition = committed.topic, committed.partition
        was_recreated = committed.metadata and committed.metadata != self._topic_id(topic)
        offset = 0 if was_recreated else max(committed.offset, 0)
        name = topic.removeprefix(self._prefix)
        try:
            first, end = (
                self._cluster.first_offset(name, partition),
                self._cluster.end_offset(name, partition),
            )
        except KafkaException as error:  # one offline partition must not hold up the rest
            self._errors.append(error.args[0])
            return TopicPartition(topic, partition, offset)
        if first > offset + 1:  # one offset may be the marker that ends a transaction
            log.error(
                "sink: Kafka removed offsets %d to %d of %s[%d] before they were loaded; "
                "replay a capture of that time, and raise kafka.retention_hours or kafka.retention_bytes",
                *(offset, first - 1, topic, partition),
            )
        if offset <= first:
            offset = OFFSET_BEGINNING
        elif offset > end:
            log.error(
                "sink: %s[%d] has lost its newest messages, so it is reloaded from the beginning",
                topic,
                partition,
            )
            offset = OFFSET_BEGINNING
        return TopicPartition(topic, partition, offset)

    def _update_lag(self) -> None:
        metrics.LAG.remove_by_labels({"stage": "sink"})
        unread = []
        for position in self._consumer.position(self._consumer.assignment()):
            _, end = self._consumer.get_watermark_offsets(position, cached=True)
            if end >= 0 and position.offset >= 0:
                name = position.topic.removeprefix(self._prefix)
                metrics.LAG.labels("sink", name, position.partition).set(max(end - position.offset, 0))
                if position.offset < end:
                    unread.append((position.topic, position.partition, position.offset))
        self._unread_since = {place: self._unread_since.get(place, monotonic()) for place in unread}

    def _topic_id(self, topic: str) -> str:
        return self._topic_ids[topic.removeprefix(self._prefix)]


def _report(error: KafkaError | Exception) -> None:
    errors.raise_if_permanent(error, "serve the sink")
    log.warning("Kafka: %s", errors.describe(error))

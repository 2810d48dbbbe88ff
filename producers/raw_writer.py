"""Writes a feed's raw records to Kafka."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import closing
from functools import partial
from time import monotonic

from confluent_kafka import KafkaError, KafkaException, Message, Producer, TopicPartition

from depthline.config.limits import FRAME_BYTES, MIB
from depthline.config.settings import Settings
from depthline.kafka import clients, topics
from depthline.kafka.cluster import Cluster, Unreachable
from depthline.records import avro, raw
from depthline.records.record import Source
from depthline.runtime.errors import DepthlineError

from .errors import FeedError
from .settings import Shard

log = logging.getLogger(__name__)

BUFFER_BYTES = FRAME_BYTES + 32 * MIB
"""Each feed's buffer for a Kafka outage. The largest frame must fit."""

_MAX_IDLE_BACKLOG = 64
"""With at most this many messages queued, the buffer counts as drained: other streams may be sending."""
_LOOKBACK_MESSAGES = 8
"""The last message alone may be a processor's late `silence`, or from a producer that was being replaced."""
_READ_TIMEOUT_SECONDS = 20


class RawWriter:
    """One feed's Kafka producer. Its buffer is bounded, and a stream that loses a message is notified."""

    def __init__(self, settings: Settings, feed: str, shards: list[Shard]) -> None:
        self._settings = settings
        self._feed = feed
        self._shards = shards
        self._loss_callbacks: dict[tuple[str | None, int | None], Callable[[FeedError], None]] = {}
        self._needs_recovery = False
        self._has_fatal_error = False
        self._recovery_lock = asyncio.Lock()
        self._producer = self._new_producer()

    def create_topics(self, cluster: Cluster) -> None:
        """Ensure the feed's raw topics, with a partition for each stream. Blocks."""
        public = sum(not shard.private for shard in self._shards)
        cluster.ensure_topics([topics.raw(self._feed)], max(public, 1))
        if public < len(self._shards):
            cluster.ensure_topics([topics.raw(self._feed, private=True)])

    def register_stream(
        self, source: Source, on_loss: Callable[[FeedError], None]
    ) -> Callable[[bytes], None]:
        """Return a function that sends one stream's messages, and never blocks or raises.

        `on_loss` is called, from that function or from `poll`, when one of them is lost.
        """
        topic = self._settings.kafka.topic_prefix + topics.of_source(source)
        self._loss_callbacks[topic, source.stream] = on_loss
        return partial(self._send, topic, source.stream)

    def poll(self) -> None:
        """Serve delivery reports. Does not block."""
        try:
            self._producer.poll(0)
        except KafkaException as error:  # poll raises only fatal errors
            self._has_fatal_error = True
            for topic, partition in self._loss_callbacks:
                self._notify_loss(topic, partition, clients.describe(error.args[0]))

    async def wait_until_ready(self) -> None:
        """After a loss, wait until the backlog has drained: a new snapshot would be lost too.

        Recreates missing topics, and replaces the producer after a fatal error.
        """
        async with self._recovery_lock:
            while self._needs_recovery:
                if self._has_fatal_error:
                    self._producer, self._has_fatal_error = self._new_producer(), False
                try:
                    await asyncio.to_thread(lambda: self.create_topics(Cluster(self._settings)))
                    self._needs_recovery = len(self._producer) > _MAX_IDLE_BACKLOG
                except (DepthlineError, KafkaException) as error:
                    log.warning("feed %s: %s; trying again", self._feed, error)
                await asyncio.sleep(0.2)

    def close(self, deadline: float) -> None:
        """Flush and close. Blocks until `deadline` on the monotonic clock at most, then drops the rest."""
        if not self._has_fatal_error and (
            undelivered := self._producer.flush(max(deadline - monotonic(), 0))
        ):
            log.warning("feed %s: Kafka did not take the last %d messages", self._feed, undelivered)
        self._loss_callbacks.clear()
        self._producer.purge()
        self._producer.close()

    def _send(self, topic: str, partition: int, message: bytes) -> None:
        try:
            self._producer.produce(topic, message, partition=partition)
        except BufferError:
            self._notify_loss(topic, partition, "it is away or too slow, and the buffer is full")
        except KafkaException as error:
            self._has_fatal_error |= error.args[0].code() == KafkaError._FATAL
            self._notify_loss(topic, partition, clients.describe(error.args[0]))

    def _on_delivery(self, error: KafkaError | None, message: Message) -> None:
        if error:
            self._notify_loss(message.topic(), message.partition(), clients.describe(error))

    def _notify_loss(self, topic: str | None, partition: int | None, details: str) -> None:
        self._needs_recovery = True
        # A message for a deleted topic may be reported without its partition.
        for (stream_topic, stream_partition), on_loss in self._loss_callbacks.items():
            if stream_topic == topic and partition in (stream_partition, None, -1):
                on_loss(FeedError("not taken by Kafka", details, reset_session=True))

    def _new_producer(self) -> Producer:
        return clients.producer(
            self._settings.kafka,
            {
                "linger.ms": 0,  # the publisher has done the batching
                "socket.nagle.disable": True,
                "message.timeout.ms": 0,  # an outage that fits the buffer loses nothing
                "queue.buffering.max.kbytes": BUFFER_BYTES // 1024,
                "delivery.report.only.error": True,
                "on_delivery": self._on_delivery,
            },
        )


def read_last_timestamps(settings: Settings, cluster: Cluster, feed: str, shards: list[Shard]) -> list[int]:
    """Return each stream's highest `ts_recv`, or 0. Blocks; raises Unreachable or KafkaException."""
    timestamps: dict[tuple[str | None, int | None], int] = {}
    starts = []
    for shard in shards:
        topic = topics.raw(feed, shard.private)
        timestamps[settings.kafka.topic_prefix + topic, shard.stream] = 0
        if end := cluster.end_offset(topic, shard.stream):
            start = max(end - _LOOKBACK_MESSAGES, cluster.first_offset(topic, shard.stream))
            starts.append(TopicPartition(settings.kafka.topic_prefix + topic, shard.stream, start))
    if not starts:
        return list(timestamps.values())
    overrides = {"isolation.level": "read_uncommitted", "enable.partition.eof": True}
    with closing(clients.consumer(settings.kafka, overrides)) as consumer:
        consumer.assign(starts)
        unread: set[tuple[str | None, int | None]] = {(start.topic, start.partition) for start in starts}
        deadline = monotonic() + _READ_TIMEOUT_SECONDS
        while unread:
            if monotonic() > deadline:
                raise Unreachable(f"Kafka does not give the last records of feed {feed}")
            if (message := consumer.poll(0.2)) is None:
                continue
            key = message.topic(), message.partition()
            if (error := message.error()) is None:
                timestamps[key] = max(timestamps[key], _max_ts_recv(message.value() or b""))
            elif error.code() == KafkaError._PARTITION_EOF:
                unread.discard(key)
    return list(timestamps.values())


def _max_ts_recv(message: bytes) -> int:
    try:
        return max((record.ts_recv for record in raw.unpack(message)[1]), default=0)
    except (avro.Malformed, avro.UnknownSchema):
        return 0
